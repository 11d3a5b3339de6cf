"""What to do next, and the whole of an audit's printed verdict.

Throughout, `files` is whether the reader has a run's folder. Without it, they have a `Result` in hand.
"""

from textwrap import fill
from typing import NamedTuple

import numpy as np

from graphpoison.audit.assessment import Assessment
from graphpoison.audit.verdict import Verdict, verdict_of
from graphpoison.core.options import in_library, option
from graphpoison.data.premises import caveats
from graphpoison.data.remarks import counted
from graphpoison.report.findings import estimated_error, findings, headline, key_figures
from graphpoison.report.rounding import proven
from graphpoison.report.wording import class_name, joined, verifying_lowers_bound


class Step(NamedTuple):
    text: str
    command: str = ""


class _Checks(NamedTuple):
    """The listed labels, and what checking them would bring."""

    n_labels: int = 0
    n_suspects: int = 0
    lower_worst_case: str = ""  # what the worst case would fall to; empty if it would stay


def _worthwhile_checks(result: Assessment) -> _Checks:
    """There are none unless some labels are listed, and either look wrong or could do harm."""
    defence = result.defence
    if defence is None or not len(defence.positions):
        n_listed = 0 if result.to_verify is None else len(result.to_verify)
        return _Checks(n_listed, n_listed)
    assert result.review is not None
    n_suspects = int(np.isin(defence.positions, result.review.suspects.positions).sum())
    if not n_suspects and result.upper_bound == result.score.error.clean:
        return _Checks()
    bounds = []
    if verifying_lowers_bound(result):
        bounds.append(proven(defence.bound, result.metric))
    risks = result.classes
    class_bound = result.review.verified_class_bound
    if risks is not None and class_bound is not None and class_bound < risks.bound[risks.most_at_risk]:
        bounds.append(f"{proven(class_bound, result.metric)} of {class_name(result, risks.most_at_risk)}")
    return _Checks(len(defence.positions), n_suspects, ", and to ".join(bounds))


def _best_use_of_effort(result: Assessment, checks: _Checks) -> str:
    """One of check, label and stop: what is estimated to pay most, unless the verdict overrules that."""
    if result.label_next is None:
        return "check"
    verdict = verdict_of(result)
    if verdict is Verdict.TOO_MANY_WRONG and checks.n_labels:
        return "check"  # the proof needs it
    advice = result.label_next.payoff.advice
    if advice == "stop" and result.is_stranded:
        return "label"  # the estimates come from the labels, which say nothing of rows far from them
    if advice == "stop" and verdict is Verdict.LEAK:
        return "check"  # the leaking column makes the estimates too good
    return advice


def _how_to_go_on(result: Assessment, files: bool) -> str:
    if not result.plan.review.gives_advice:
        key = "verified" if in_library() else "defense.verified"
        return f"Fill in verified_label, and pass the list back as {key}."
    if files:
        return "Fill in verified_label, and audit again:"
    return "Fill in verified_label, and pass that table back:"


def _asking_to_check(result: Assessment, checks: _Checks, labels: str) -> str:
    text = f"Check {labels}"
    if result.label_next is not None:
        n_worth_checking = result.label_next.payoff.n_worth_checking
        if 0 < n_worth_checking < checks.n_labels:
            text += f", or at least the first {n_worth_checking:,},"
        text += " before you label more"
    text += "."
    if checks.n_suspects:
        text += f" The other labels cast doubt on {checks.n_suspects:,} of them."
    if checks.lower_worst_case:
        text += f" If all turn out right, the worst case falls to {checks.lower_worst_case}."
    return text


def _step_on_labels(result: Assessment, files: bool) -> Step | None:
    checks = _worthwhile_checks(result)
    lower = checks.lower_worst_case
    table = "{}.csv" if files else "result.{}"
    labels = f"the {counted(checks.n_labels, 'label')} in {table.format('verify')}"
    command = result.plan.request.rerun(verified=True)
    match _best_use_of_effort(result, checks):
        case "label" if result.label_next is not None:
            rows = f"the {counted(len(result.label_next.nodes), 'row')} in {table.format('label_next')}"
            text = f"Label {rows}, which should now lower the error more than checking."
            if lower:
                text += f" Checking {labels} can lower the worst case to {lower}."
            command = result.plan.request.rerun(verified="both")
        case "stop":
            text = "More checks or labels are unlikely to lower the error, so you can stop"
            if not lower or verdict_of(result) is Verdict.WITHSTANDS:
                return Step(f"{text}.")
            text += f", unless you need a lower worst case. Checking {labels} can bring it to {lower}."
        case "check" if checks.n_labels:
            text = _asking_to_check(result, checks, labels)
        case _:
            return None
    return Step(joined(text, _how_to_go_on(result, files)), command)


def _step_on_model(result: Assessment) -> Step | None:
    comparison = result.comparison
    if comparison is None or not comparison.advises_switch:
        return None
    in_use = comparison.candidates[0]
    best = comparison.recommended
    reason = "is far sturdier" if comparison.is_for_sturdiness else "is clearly more accurate"
    if in_use.quality.collapsed:
        reason = "has not collapsed onto one class"
    errors = f"{estimated_error(best, result.metric)}, against {estimated_error(in_use, result.metric)}"
    sentences = [f"Switch to {best.name}, which {reason}. Its estimated error is {errors}."]
    if best.bound is None:
        sentences.append("It has no proven bound.")
    else:
        change = "shift" if result.split.classes is None else "change"
        quick = "" if best.attack == best.bound else " (a quick bound)"
        sentences.append(f"Its predictions {change} by at most {proven(best.bound, result.metric)}{quick}.")
        sentences += caveats(
            [premise for premise in best.premises if premise not in result.premises.failed], "That bound"
        )
    return Step(joined(*sentences, "To switch:"), best.command)


def left_out(result: Assessment) -> str:
    """Which models the comparison could not afford, if any."""
    if result.comparison is None or not result.comparison.too_costly:
        return ""
    names = result.comparison.too_costly
    return (
        f"Not compared, as too costly for data of this size: {', '.join(names)}. "
        f"To audit one all the same, name it, as in {option('victim', names[0])}."
    )


def _step_to_all_labels(result: Assessment) -> Step | None:
    split = result.split
    if not split.hides_labels or result.review is None or split.held_out_features is not None:
        return None
    text = (
        f"Use all your labels. This audit kept only {len(split.labeled_once):,} of the {len(split.rows):,}, so the "
        "others are not checked, and the model has not learnt from them:"
    )
    return Step(text, result.plan.request.rerun(n_labeled="all"))


def next_steps(result: Assessment, files: bool) -> list[Step]:
    """A change of model comes before the labels, as the model decides which of them matter."""
    on_labels = _step_on_labels(result, files)
    on_model = _step_on_model(result)
    if on_labels is not None and on_model is not None:
        on_labels = Step(f"Or stay with {result.plan.model.name}. {on_labels.text}", on_labels.command)
    return [step for step in (_step_to_all_labels(result), on_model, on_labels) if step is not None]


def _wrapped(text: str, bullet: str = "") -> str:
    return fill(text, 110, initial_indent=bullet, subsequent_indent=" " * len(bullet), break_on_hyphens=False)


def as_text(result: Assessment, files: bool) -> str:
    """The headline, the findings and the next steps, wrapped for a terminal."""
    lines = [_wrapped(headline(result).text)]
    points = [f"{figure.title}: {figure.text}" for figure in key_figures(result)]
    lines += [_wrapped(point, "  - ") for point in (*points, *findings(result, files))]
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
