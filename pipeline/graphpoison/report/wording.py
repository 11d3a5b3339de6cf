"""The result in sentences, for the terminal, the report and the library alike."""

from collections.abc import Iterator, Sequence
from functools import partial
from math import ceil, floor, inf, log10

from graphpoison.audit.assessment import Assessment
from graphpoison.core.options import option
from graphpoison.data.premises import caveats
from graphpoison.data.remarks import counted
from graphpoison.stages.evaluation.quality import Errors

METRIC_NAMES = {
    "error_rate": "error rate",
    "rmse": "RMSE",
    "changed_share": "share of predictions changed",
    "rms_shift": "RMS shift of predictions",
}
SHARES = ("error_rate", "changed_share")
# A cliff both doubles the harm and adds a tenth of the predictions: either alone is common, and no news.
_CLIFF_FACTOR, _CLIFF_RISE = 2, 0.1
_LAST_DIGITS = 1e-9  # relative; a regression bound is itself raised by a tenth of this, to allow for rounding


def amount(value: float, metric: str) -> str:
    if metric in SHARES:
        return f"{value:.2%}"
    return f"{value:,.0f}" if 1e4 <= abs(value) < 1e12 else f"{value:.5g}"


def rounded_up(value: float, step: float) -> float:
    """So that a printed bound is still proven. Rounding in the last digits does not lift a round one."""
    return ceil(value / step * (1 - _LAST_DIGITS)) * step


def limit(value: float, metric: str) -> str:
    """A proven bound as `amount` spells it, rounded up.

    >>> limit(1 / 3, "error_rate"), limit(0.25, "error_rate"), limit(1.23451, "rmse"), limit(123456.1, "rmse")
    ('33.34%', '25.00%', '1.2346', '123,457')
    """
    if not 0 < value < inf:
        return amount(value, metric)
    step = 1e-4 if metric in SHARES else 1.0 if 1e4 <= value < 1e12 else 10.0 ** (floor(log10(value)) - 4)
    return amount(rounded_up(value, step), metric)


def at_least(share: float) -> str:
    """A proven share, rounded down."""
    return f"{abs(floor(1000 * share * (1 + _LAST_DIGITS))) / 10:.1f}%"


def proven(result: Assessment, value: float) -> str:
    """A bound in a sentence, where a share has one decimal."""
    return f"{rounded_up(value, 1e-3):.1%}" if result.metric in SHARES else limit(value, result.metric)


def found(result: Assessment, value: float) -> str:
    return f"{value:.1%}" if result.metric in SHARES else amount(value, result.metric)


def verdict(result: Assessment) -> str:
    """We reach X; nothing can exceed Y; verify these labels and it falls to Z."""
    metric, reached = result.metric, amount(result.score.error.poisoned, result.metric)
    action, aimed = result.plan.threat.action(result.split), result.score.on_targets
    if aimed is not None:
        before, after = amount(aimed.clean, metric), amount(aimed.poisoned, metric)
        rows = counted(len(result.plan.threat.goal.rows), "row")
        return f"{action} takes the error against the targets, on {rows}, from {before} to {after}."
    if metric == "changed_share":
        sentence = f"{action} changes {reached} of the predictions"
    elif metric == "rms_shift":
        sentence = f"{action} shifts the predictions by {reached} (RMS)"
    else:
        clean = amount(result.score.error.clean, metric)
        sentence = f"{action} takes the {METRIC_NAMES[metric]} from {clean} to {reached}"
    if result.optimal:
        sentence += ", which is optimal: nothing within this budget can exceed it"
    elif result.upper_bound is not None:
        sentence += f"; nothing within this budget can exceed {limit(result.upper_bound, metric)}"
    defence = result.defence
    if defence is not None and len(defence.positions) and defence.bound < (result.upper_bound or 0):
        labels = counted(len(defence.positions), "label")
        sentence += f"; if {labels} can be verified, that bound falls to {limit(defence.bound, metric)}"
        sentence += ", though our attack does not" if defence.attack >= result.score.error.poisoned else ""
    return sentence + "."


def cliff(result: Assessment) -> str:
    """A sentence if a slightly larger budget does far more harm, which the verdict alone would hide."""
    if result.metric not in SHARES or result.proof is None:
        return ""
    own = result.proof.worst
    for point in result.proof.curve:
        if point.budget > own.budget and point.attack >= max(
            own.attack + _CLIFF_RISE, _CLIFF_FACTOR * own.attack
        ):
            labels = counted(int(point.budget), "bad label")
            return f"Beware: with {labels}, the harm can already reach {point.attack:.1%}."
    return ""


def attacker(result: Assessment) -> str:
    request = result.plan.request
    solver = "your own code" if request.threat.is_user_code else f"solver {request.solver.name}"
    believed = [
        request.attacker_victim and request.attacker_victim.model.name.replace("_", " "),
        request.attacker_gamma and f"gamma {request.attacker_gamma:g}",
        request.attacker_k and counted(request.attacker_k, "neighbour"),
    ]
    belief = f", assuming {' with '.join(map(str, filter(None, believed)))}" * any(believed)
    return f"{solver}, {'true' if result.plan.knows_truth else 'estimated'} labels{belief}"


def graph_phrase(result: Assessment) -> str:
    kernel = result.kernel
    if kernel.gamma is not None:
        return f"a Gaussian graph with gamma {kernel.gamma:g}"
    shortcuts = " with shortcuts" if kernel.name == "small_world" else ""
    return f"a {kernel.k}-nearest-neighbour graph{shortcuts}" if kernel.k else "the given graph"


def setting(result: Assessment) -> str:
    split = result.split
    task = "regression" if split.classes is None else f"{len(split.classes)} classes"
    victim = result.plan.model.name.replace("_", " ")
    victim += "" if result.kernel.name == "none" else f" on {graph_phrase(result)}"
    answers = "" if split.answers is None else f" with {len(split.labeled):,} labels"
    return f"{len(split.rows):,} rows, {len(split.labeled_once):,} labelled{answers}, {task}; {victim}"


def choices(result: Assessment) -> list[str]:
    """How the data was read, and what was picked."""
    threat = result.plan.threat
    budgets = [
        f"{option(key)}={value:g}"
        for key in ("c_max", "d_max")
        if (value := getattr(threat, key)) is not None
    ]
    victim = f"The victim is {result.plan.model.name} ({option('victim')}=NAME changes it)."
    budget = f"The budget is {' and '.join(budgets)}; give another to change it."
    return [*result.split.notes, *result.kernel.notes, victim, budget]


def _rows(numbers: Sequence[int], most: int = 10) -> str:
    return ", ".join(map(str, numbers[:most])) + (
        f" and {len(numbers) - most} more" if len(numbers) > most else ""
    )


def _balanced(errors: Errors | None) -> str:
    return "" if errors is None or errors.balanced is None else f"{errors.balanced:.2%} balanced"


def _figures(result: Assessment) -> Iterator[tuple[str, str, str]]:
    """The summary's lines: what each figure is, the figure, and a remark."""
    split, score, quality, metric = result.split, result.score, result.quality, result.metric
    spell = partial(amount, metric=metric)
    if split.has_truth:
        yield f"clean {METRIC_NAMES[metric]}", spell(score.error.clean), _balanced(quality.on_truth)
    elif quality.leave_one_out is not None:
        yield "leave-one-out error", spell(quality.leave_one_out.plain), _balanced(quality.leave_one_out)
    yield (
        "poisoned" if split.has_truth else METRIC_NAMES[metric],
        spell(score.error.poisoned),
        attacker(result),
    )
    if score.other_sign_error is not None and split.has_truth:
        yield "with the other sign", spell(score.other_sign_error), ""
    if result.proof is not None:
        worst = result.proof.worst
        if worst.attack > score.error.poisoned * (1 + _LAST_DIGITS):
            yield "strongest attack met", spell(worst.attack), "while proving the bound"
        yield "proven bound", limit(worst.bound, metric), "optimal" if result.optimal else ""
    if (defence := result.defence) is not None:
        rows = split.rows[split.labeled[defence.positions]].tolist()
        yield (
            f"bound with {len(rows)} verified",
            limit(defence.bound, metric),
            f"rows {_rows(rows)}" if rows else "",
        )
        by_chance = f"{spell(defence.random_attack)} if chosen at random"
        yield f"attack with {len(rows)} verified", spell(defence.attack), by_chance
    if score.held_out is not None:
        yield (
            "held-out rows",
            spell(score.held_out.poisoned),
            f"{spell(score.held_out.clean)} before the attack",
        )
    for own in result.transfer:
        before = f"; {spell(own.error.clean)} before the attack" * split.has_truth
        yield own.model, spell(own.error.poisoned), f"on the same poisoned data{before}"


def summary(result: Assessment) -> str:
    """The verdict, with the figures behind it."""
    sentences = verdict(result), cliff(result), *caveats(result.premises.failed)
    table = [f"  {name:<30}{figure:>10}   {remark}".rstrip() for name, figure, remark in _figures(result)]
    return "\n".join([" ".join(filter(None, sentences)), *table])
