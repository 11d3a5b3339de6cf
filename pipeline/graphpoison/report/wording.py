"""A run in words: what the attack did and in which setting. The terminal, the page and the library share them."""

from collections.abc import Iterator
from functools import partial

from graphpoison.audit.assessment import Assessment
from graphpoison.core.options import in_library, option
from graphpoison.data.premises import caveats
from graphpoison.data.remarks import counted, listed, quoted
from graphpoison.report.rounding import LAST_DIGITS, METRIC_NAMES, SHARES, limit, rounded
from graphpoison.stages.evaluation.quality import Errors
from graphpoison.stages.evaluation.result import Harm
from graphpoison.victims.black_box import UserEstimator

# A *cliff* is a larger budget that both doubles the harm and adds a tenth of the predictions. Either alone is common.
_CLIFF_FACTOR = 2
_CLIFF_RISE = 0.1


def joined(*sentences: str) -> str:
    """One text, without the empty sentences."""
    return " ".join(filter(None, sentences))


def class_name(result: Assessment, index: int | None) -> str:
    assert result.split.classes is not None
    assert index is not None
    return quoted(result.split.classes[index])


def verifying_lowers_bound(result: Assessment) -> bool:
    defence = result.defence
    if defence is None or not len(defence.positions):
        return False
    return defence.bound < (result.upper_bound or 0)


def _effect(error: Harm, metric: str, rows: str) -> str:
    """What an attack does, as a sentence's predicate. `rows` names those that are measured, unless all are."""
    reached = rounded(error.poisoned, metric)
    on_rows = f" on {rows}" if rows else ""
    if metric == "changed_share":
        return f"changes {reached} of the predictions{on_rows}"
    if metric == "rms_shift":
        return f"shifts the predictions{on_rows} by {reached} (RMS)"
    return f"takes the {METRIC_NAMES[metric]}{on_rows} from {rounded(error.clean, metric)} to {reached}"


def verdict(result: Assessment) -> str:
    """We reach X; nothing can exceed Y; verify these labels and it falls to Z."""
    metric = result.metric
    error = result.score.error
    action = result.plan.threat.action(result.split)
    goal = result.plan.threat.goal
    on_targets = result.score.on_targets
    if on_targets is not None:
        if not goal.values:
            return f"{action} {_effect(on_targets, metric, counted(len(goal.rows), 'targeted row'))}."
        change = f"from {rounded(on_targets.clean, metric)} to {rounded(on_targets.poisoned, metric)}"
        return f"{action} takes the error against the targets, on {counted(len(goal.rows), 'row')}, {change}."

    rows = "" if result.split.test_rows is None else counted(len(result.score.rows), "test node")
    sentence = f"{action} {_effect(error, metric, rows)}"
    if result.optimal:
        sentence += ", which is optimal: nothing within this budget can exceed it"
    elif result.upper_bound is not None:
        sentence += f"; nothing within this budget can exceed {limit(result.upper_bound, metric)}"
    defence = result.defence
    if defence is not None and verifying_lowers_bound(result):
        labels = counted(len(defence.positions), "label")
        sentence += f"; if {labels} can be verified, that bound falls to {limit(defence.bound, metric)}"
        if defence.attack >= error.poisoned:
            sentence += ", though our attack does not"
    return f"{sentence}."


def no_bound(result: Assessment) -> str:
    """Why a black box has none, and how to get one."""
    model = result.plan.model
    threat = result.plan.threat
    if (
        model.is_linear
        or result.proof is not None
        or not (threat.spares_verified or threat.counts_labeled_rows)
    ):
        return ""
    text = (
        f"There is no bound, because {model.name} is not linear in its labels: a stronger attack may exist."
    )
    if result.split.classes is None or model.uses_graph:
        return f"{text} Our own models, such as {option('victim', 'blend')}, have one."
    named = "{_target_:...}" if isinstance(model, UserEstimator) else model.name
    vote = "partition_vote: PartitionVote(model)"
    if not in_library():
        vote = f"victim=partition_vote 'victim.model={named}'"
    return f"{text} For a proof, let copies of it vote, by {vote}."


def cliff(result: Assessment) -> str:
    """A sentence if a slightly larger budget does far more harm, which the verdict alone would hide."""
    if result.metric not in SHARES or result.proof is None:
        return ""
    worst = result.proof.worst
    far_more = max(worst.attack + _CLIFF_RISE, _CLIFF_FACTOR * worst.attack)
    for point in result.proof.curve:
        if point.budget > worst.budget and point.attack >= far_more:
            budget = counted(int(point.budget), result.plan.threat.noun)
            return f"Beware: with {budget}, the harm can already reach {point.attack:.1%}."
    return ""


def attacker(result: Assessment) -> str:
    """The attacker's solver, what it knows, and what it believes."""
    request = result.plan.request
    solver = "your own code" if request.threat.is_user_code else f"solver {request.solver.name}"
    labels = "true labels" if result.plan.knows_truth else "estimated labels"
    beliefs = []
    if request.attacker_victim:
        beliefs.append(request.attacker_victim.model.name.replace("_", " "))
    if request.attacker_gamma:
        beliefs.append(f"gamma {request.attacker_gamma:g}")
    if request.attacker_k:
        beliefs.append(counted(request.attacker_k, "neighbour"))
    if beliefs:
        labels += f", assuming {' with '.join(beliefs)}"
    return f"{solver}, {labels}"


def _graph(result: Assessment) -> str:
    kernel = result.kernel
    if kernel.gamma is not None:
        return f"a Gaussian graph with gamma {kernel.gamma:g}"
    if not kernel.k:
        return "the given graph"
    if kernel.name == "small_world":
        return f"a {kernel.k}-nearest-neighbour graph with shortcuts"
    return f"a {kernel.k}-nearest-neighbour graph"


def setting(result: Assessment) -> str:
    """The data, the task and the victim, in one line."""
    split = result.split
    labelled = f"{len(split.labeled_once):,} labelled"
    if split.answers is not None:
        labelled += f" with {len(split.labeled):,} labels"
    task = "regression" if split.classes is None else f"{len(split.classes)} classes"
    victim = result.plan.model.name.replace("_", " ")
    if result.kernel.name != "none":
        victim += f" on {_graph(result)}"
    return f"{len(split.rows):,} rows, {labelled}, {task}; {victim}"


def choices(result: Assessment) -> list[str]:
    """How the data was read, and what was picked."""
    budgets = {"c_max": result.plan.threat.c_max, "d_max": result.plan.threat.d_max}
    settings = [f"{option(key)}={value:g}" for key, value in budgets.items() if value is not None]
    victim = f"The model is {result.plan.model.name} ({option('victim')}=NAME changes it)."
    budget = f"The budget is {' and '.join(settings)}; give another to change it."
    return [*result.split.notes, *result.kernel.notes, victim, budget]


def _line(name: str, figure: str, remark: str = "") -> str:
    return f"  {name:<30}{figure:>10}   {remark}".rstrip()


def _balanced(errors: Errors | None) -> str:
    if errors is None or errors.balanced is None:
        return ""
    return f"{errors.balanced:.2%} balanced"


def _attack_lines(result: Assessment) -> Iterator[str]:
    spell = partial(rounded, metric=result.metric)
    metric_name = METRIC_NAMES[result.metric]
    score = result.score
    if result.split.has_truth:
        yield _line(f"clean {metric_name}", spell(score.error.clean), _balanced(result.quality.on_truth))
        yield _line("poisoned", spell(score.error.poisoned), attacker(result))
        if score.other_sign_error is not None:
            yield _line("with the other sign", spell(score.other_sign_error))
    else:
        leave_one_out = result.quality.leave_one_out
        if leave_one_out is not None:
            yield _line("leave-one-out error", spell(leave_one_out.plain), _balanced(leave_one_out))
        yield _line(metric_name, spell(score.error.poisoned), attacker(result))


def _proof_lines(result: Assessment) -> Iterator[str]:
    spell = partial(rounded, metric=result.metric)
    if result.proof is not None:
        worst = result.proof.worst
        if worst.attack > result.score.error.poisoned * (1 + LAST_DIGITS):
            yield _line("strongest attack met", spell(worst.attack), "while proving the bound")
        yield _line("proven bound", limit(worst.bound, result.metric), "optimal" if result.optimal else "")
    defence = result.defence
    if defence is not None:
        rows = result.split.rows[result.split.labeled[defence.positions]].tolist()
        which = f"rows {listed(rows, 10, str)}" if rows else ""
        yield _line(f"bound with {len(rows)} verified", limit(defence.bound, result.metric), which)
        by_chance = f"{spell(defence.random_attack)} if chosen at random"
        yield _line(f"attack with {len(rows)} verified", spell(defence.attack), by_chance)


def _carry_over_lines(result: Assessment) -> Iterator[str]:
    """What the same poison does to rows outside the graph, and to other models."""
    spell = partial(rounded, metric=result.metric)
    held_out = result.score.held_out
    if held_out is not None:
        yield _line("held-out rows", spell(held_out.poisoned), f"{spell(held_out.clean)} before the attack")
    for other in result.transfer:
        remark = "on the same poisoned data"
        if result.split.has_truth:
            remark += f"; {spell(other.error.clean)} before the attack"
        yield _line(other.model, spell(other.error.poisoned), remark)


def summary(result: Assessment) -> str:
    """The verdict, with the figures behind it."""
    sentences = joined(verdict(result), no_bound(result), cliff(result), *caveats(result.premises.failed))
    lines = [*_attack_lines(result), *_proof_lines(result), *_carry_over_lines(result)]
    return "\n".join([sentences, *lines])
