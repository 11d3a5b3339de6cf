"""What to do next, and the whole of an audit's printed verdict."""

from dataclasses import dataclass

import numpy as np

from graphpoison.audit.assessment import Assessment
from graphpoison.audit.verdict import Verdict, verdict_of
from graphpoison.core.options import in_library, option
from graphpoison.data.premises import caveats
from graphpoison.data.remarks import counted
from graphpoison.report.findings import class_name, findings, headline
from graphpoison.report.wording import proven

_NOTABLY_LOWER = 0.99  # of an error; a smaller difference hardly shows in its printed digits


@dataclass(frozen=True)
class Step:
    text: str
    command: str = ""


def _checks(result: Assessment, files: bool) -> str:
    """The labels to check, as the object of a verb. Nothing if there are none worth it."""
    defence = result.defence
    if defence is None or not len(defence.positions):
        return ""
    if not _n_odd(result) and result.upper_bound == result.score.error.clean:
        return ""
    return f"the {counted(len(defence.positions), 'label')} in {'verify.csv' if files else 'result.verify'}"


def _n_odd(result: Assessment) -> int:
    assert result.review is not None
    assert result.defence is not None
    return int(np.isin(result.defence.positions, result.review.suspects.positions).sum())


def _falls_to(result: Assessment) -> str:
    """What becomes of the worst case once the listed labels are verified. Nothing if it stays."""
    assert result.review is not None
    assert result.defence is not None
    parts, risks, after = [], result.classes, result.review.verified_class_bound
    if result.defence.bound < (result.upper_bound or 0):
        parts.append(proven(result, result.defence.bound))
    if risks is not None and after is not None and after < risks.bound[risks.most_at_risk]:
        parts.append(f"{proven(result, after)} of {class_name(result, risks.most_at_risk)}")
    return ", and to ".join(parts)


def _spend_effort(result: Assessment, files: bool) -> list[Step]:
    """One step: check, label or stop, whichever pays most."""
    request, checks, more = result.plan.request, _checks(result, files), result.label_next
    pays, falls_to = more.payoff.advice if more else "check", _falls_to(result) if checks else ""
    if pays == "stop" and result.is_stranded:
        pays = "label"  # the labels that there are say nothing of such rows
    verdict = verdict_of(result)
    if (checks and verdict is Verdict.TOO_MANY_WRONG) or (pays == "stop" and verdict is Verdict.LEAK):
        pays = "check"  # the proof needs it, or the estimates are void
    again = "audit again:" if files else "pass that table back:"
    if not result.plan.review.gives_advice:
        again = f"pass the list back as {'verified' if in_library() else 'defense.verified'}."
    if more is not None and pays == "label":
        rows = (
            f"the {counted(len(more.nodes), 'row')} in {'label_next.csv' if files else 'result.label_next'}"
        )
        text = f"Label {rows}, which should now lower the error more than checking."
        text += f" Checking {checks} can lower the worst case to {falls_to}." if falls_to else ""
        return [Step(f"{text} Fill in verified_label, and {again}", request.rerun(verified="both"))]
    if pays == "stop":
        text = "More checks or labels are unlikely to lower the error, so you can stop"
        if not falls_to or verdict is Verdict.WITHSTANDS:
            return [Step(f"{text}.")]
        text += f", unless you need a lower worst case. Checking {checks} can bring it to {falls_to}."
    elif checks:
        n_odd, n_worth = _n_odd(result), more.payoff.n_worth_checking if more else 0
        is_part = result.defence is not None and 0 < n_worth < len(result.defence.positions)
        first = f", or at least the first {n_worth:,}," * is_part
        text = f"Check {checks}{first}{' before you label more' if more else ''}."
        text += f" {n_odd} of them {'looks' if n_odd == 1 else 'look'} wrong already." if n_odd else ""
        text += f" If all turn out right, the worst case falls to {falls_to}." if falls_to else ""
    else:
        return []
    return [Step(f"{text} Fill in verified_label, and {again}", request.rerun(verified=True))]


def _choose_model(result: Assessment) -> list[Step]:
    if result.comparison is None:
        return []
    candidates, best = result.comparison.candidates, result.comparison.recommended
    errors, compared = best.quality.leave_one_out, f"of the {len(candidates)} models compared"
    if len(candidates) == 1 or (errors is None and not result.comparison.advises_switch):
        return []
    if not result.comparison.advises_switch:
        return [
            Step(
                f"Keep this model, {best.name}: no other {compared} is clearly better. To fix that choice:",
                best.command,
            )
        ]
    figures = proven(result, best.bound) + " (a quick bound)" * (best.attack < best.bound)
    change = "shift" if result.split.classes is None else "change"
    text = f"Switch to {best.name}, the best choice {compared}. Its predictions {change} by at most {figures}"
    if errors is not None:
        own = errors.plain if errors.balanced is None else errors.balanced
        value = own if best.compared_error is None else best.compared_error
        error = f"RMSE of {value:.3g}" if errors.balanced is None else f"balanced error of {value:.1%}"
        text += (
            f", with an estimated {error}{', suspect labels aside' if value < _NOTABLY_LOWER * own else ''}"
        )
    if unnamed := [premise for premise in best.premises if premise not in result.premises.failed]:
        text += f". {' '.join(caveats(unnamed, 'That bound'))} To switch"
    return [Step(f"{text}:", best.command)]


def left_out(result: Assessment) -> str:
    """Which models the comparison could not afford, if any."""
    if result.comparison is None or not (names := result.comparison.too_costly):
        return ""
    return (
        f"Not compared, as too costly for data of this size: {', '.join(names)}. "
        f"To audit one all the same, name it, as in {option('victim', names[0])}."
    )


def next_steps(result: Assessment, files: bool) -> list[Step]:
    """The model is settled first, as it decides which labels matter."""
    labels, model = _spend_effort(result, files), _choose_model(result)
    if labels and result.comparison is not None and result.comparison.advises_switch:
        text = f"Or stay with {result.plan.model.name}. {labels[0].text}"
        labels = [Step(text, labels[0].command)]
    return model + labels


def as_text(result: Assessment, files: bool) -> str:
    from textwrap import fill

    def item(text: str, mark: str) -> str:
        return fill(
            text,
            110,
            initial_indent=f"  {mark} ",
            subsequent_indent=" " * (3 + len(mark)),
            break_on_hyphens=False,
        )

    lines = [
        fill(headline(result)[0], 110, break_on_hyphens=False),
        *(item(point, "-") for point in findings(result, files)),
    ]
    steps = next_steps(result, files)
    lines += ["", "What to do next"] if steps else []
    for number, step in enumerate(steps, start=1):
        lines += [item(step.text, f"{number}."), *([f"       {step.command}"] if step.command else [])]
    lines += ["", fill(note, 110, break_on_hyphens=False)] if (note := left_out(result)) else []
    return "\n".join(lines)
