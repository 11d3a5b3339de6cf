"""What to do next, and the whole of an audit's printed verdict.

Throughout, `files` is whether the reader has a run's folder. Without it, they have a `Result` in hand.
"""

from dataclasses import dataclass, replace
from textwrap import fill

import numpy as np

from graphpoison.audit.assessment import Assessment, Candidate
from graphpoison.audit.verdict import Verdict, verdict_of
from graphpoison.core.options import in_library, option
from graphpoison.data.premises import caveats
from graphpoison.data.remarks import counted
from graphpoison.report.findings import findings
from graphpoison.report.headline import headline
from graphpoison.report.rounding import proven
from graphpoison.report.wording import class_name, joined, verifying_lowers_bound

_NOTABLY_LOWER = 0.99  # of an error; a smaller difference hardly shows in its printed digits


@dataclass(frozen=True)
class Step:
    text: str
    command: str = ""


def _table(name: str, files: bool) -> str:
    return f"{name}.csv" if files else f"result.{name}"


def _n_listed_suspects(result: Assessment) -> int:
    """How many of the labels to check look wrong."""
    assert result.review is not None
    assert result.defence is not None
    return int(np.isin(result.defence.positions, result.review.suspects.positions).sum())


def _has_labels_to_check(result: Assessment) -> bool:
    """Whether any are listed, and either look wrong or could do harm."""
    if result.defence is None or not len(result.defence.positions):
        return False
    return _n_listed_suspects(result) > 0 or result.upper_bound != result.score.error.clean


def _labels_to_check(result: Assessment, files: bool) -> str:
    assert result.defence is not None
    return f"the {counted(len(result.defence.positions), 'label')} in {_table('verify', files)}"


def _lower_worst_case(result: Assessment) -> str:
    """What the worst case falls to once the listed labels are verified. Nothing if it stays."""
    if not _has_labels_to_check(result):
        return ""
    assert result.review is not None
    assert result.defence is not None
    bounds = []
    if verifying_lowers_bound(result):
        bounds.append(proven(result.defence.bound, result.metric))
    risks = result.classes
    class_bound = result.review.verified_class_bound
    if risks is not None and class_bound is not None and class_bound < risks.bound[risks.most_at_risk]:
        bounds.append(f"{proven(class_bound, result.metric)} of {class_name(result, risks.most_at_risk)}")
    return ", and to ".join(bounds)


def _best_use_of_effort(result: Assessment) -> str:
    """One of check, label and stop: what is estimated to pay most, unless the verdict overrules that."""
    if result.label_next is None:
        return "check"
    verdict = verdict_of(result)
    if verdict is Verdict.TOO_MANY_WRONG and _has_labels_to_check(result):
        return "check"  # the proof needs it
    advice = result.label_next.payoff.advice
    if advice == "stop" and result.is_stranded:
        return "label"  # the labels that there are say nothing of such rows
    if advice == "stop" and verdict is Verdict.LEAK:
        return "check"  # the estimates are void
    return advice


def _how_to_go_on(result: Assessment, files: bool) -> str:
    if not result.plan.review.gives_advice:
        key = "verified" if in_library() else "defense.verified"
        return f"Fill in verified_label, and pass the list back as {key}."
    if files:
        return "Fill in verified_label, and audit again:"
    return "Fill in verified_label, and pass that table back:"


def _label_step(result: Assessment, files: bool) -> Step:
    assert result.label_next is not None
    rows = f"the {counted(len(result.label_next.nodes), 'row')} in {_table('label_next', files)}"
    text = f"Label {rows}, which should now lower the error more than checking."
    lower = _lower_worst_case(result)
    if lower:
        text += f" Checking {_labels_to_check(result, files)} can lower the worst case to {lower}."
    return Step(joined(text, _how_to_go_on(result, files)), result.plan.request.rerun(verified="both"))


def _stop_step(result: Assessment, files: bool) -> Step:
    text = "More checks or labels are unlikely to lower the error, so you can stop"
    lower = _lower_worst_case(result)
    if not lower or verdict_of(result) is Verdict.WITHSTANDS:
        return Step(f"{text}.")
    text += f", unless you need a lower worst case. Checking {_labels_to_check(result, files)} can bring it to {lower}."
    return Step(joined(text, _how_to_go_on(result, files)), result.plan.request.rerun(verified=True))


def _check_step(result: Assessment, files: bool) -> Step:
    assert result.defence is not None
    text = f"Check {_labels_to_check(result, files)}"
    if result.label_next is not None:
        n_worth_checking = result.label_next.payoff.n_worth_checking
        if 0 < n_worth_checking < len(result.defence.positions):
            text += f", or at least the first {n_worth_checking:,},"
        text += " before you label more"
    text += "."
    n_suspects = _n_listed_suspects(result)
    if n_suspects:
        look = "looks" if n_suspects == 1 else "look"
        text += f" {n_suspects} of them {look} wrong already."
    lower = _lower_worst_case(result)
    if lower:
        text += f" If all turn out right, the worst case falls to {lower}."
    return Step(joined(text, _how_to_go_on(result, files)), result.plan.request.rerun(verified=True))


def _step_on_labels(result: Assessment, files: bool) -> Step | None:
    match _best_use_of_effort(result):
        case "label":
            return _label_step(result, files)
        case "stop":
            return _stop_step(result, files)
        case "check" if _has_labels_to_check(result):
            return _check_step(result, files)
    return None


def _estimated_error(model: Candidate) -> str:
    """A clause on its leave-one-out error, if it has one."""
    errors = model.quality.leave_one_out
    if errors is None:
        return ""
    with_suspects = errors.plain if errors.balanced is None else errors.balanced
    error = with_suspects if model.compared_error is None else model.compared_error
    if errors.balanced is None:
        clause = f", with an estimated RMSE of {error:.3g}"
    else:
        clause = f", with an estimated balanced error of {error:.1%}"
    if error < _NOTABLY_LOWER * with_suspects:
        clause += ", suspect labels aside"
    return clause


def _step_on_model(result: Assessment) -> Step | None:
    comparison = result.comparison
    if comparison is None or len(comparison.candidates) == 1:
        return None
    best = comparison.recommended
    compared = f"of the {len(comparison.candidates)} models compared"
    if not comparison.advises_switch:
        if best.quality.leave_one_out is None:
            return None
        text = f"Keep this model, {best.name}: no other {compared} is clearly better. To fix that choice:"
        return Step(text, best.command)

    change = "shift" if result.split.classes is None else "change"
    text = f"Switch to {best.name}, the best choice {compared}."
    text += f" Its predictions {change} by at most {proven(best.bound, result.metric)}"
    if best.attack < best.bound:
        text += " (a quick bound)"
    text += _estimated_error(best)
    further_premises = [premise for premise in best.premises if premise not in result.premises.failed]
    if further_premises:
        text = joined(f"{text}.", *caveats(further_premises, "That bound"), "To switch")
    return Step(f"{text}:", best.command)


def left_out(result: Assessment) -> str:
    """Which models the comparison could not afford, if any."""
    if result.comparison is None or not result.comparison.too_costly:
        return ""
    names = result.comparison.too_costly
    return (
        f"Not compared, as too costly for data of this size: {', '.join(names)}. "
        f"To audit one all the same, name it, as in {option('victim', names[0])}."
    )


def next_steps(result: Assessment, files: bool) -> list[Step]:
    """At most two. The model is settled first, as it decides which labels matter."""
    on_labels = _step_on_labels(result, files)
    if on_labels is not None and result.comparison is not None and result.comparison.advises_switch:
        on_labels = replace(on_labels, text=f"Or stay with {result.plan.model.name}. {on_labels.text}")
    return [step for step in (_step_on_model(result), on_labels) if step is not None]


def _wrapped(text: str, bullet: str = "") -> str:
    return fill(text, 110, initial_indent=bullet, subsequent_indent=" " * len(bullet), break_on_hyphens=False)


def as_text(result: Assessment, files: bool) -> str:
    """The headline, the findings and the next steps, wrapped for a terminal."""
    lines = [_wrapped(headline(result).text)]
    lines += [_wrapped(point, "  - ") for point in findings(result, files)]
    steps = next_steps(result, files)
    if steps:
        lines += ["", "What to do next"]
    for number, step in enumerate(steps, start=1):
        lines.append(_wrapped(step.text, f"  {number}. "))
        if step.command:
            lines.append(f"       {step.command}")  # on one line, so that it can be copied
    note = left_out(result)
    if note:
        lines += ["", _wrapped(note)]
    return "\n".join(lines)
