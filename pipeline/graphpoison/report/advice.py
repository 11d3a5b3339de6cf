"""The result for a reader who has not met the method: can it be trusted, which part, and what to do next."""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from graphpoison.core.options import in_library, option
from graphpoison.data.remarks import counted
from graphpoison.report import wording
from graphpoison.study.assessment import Assessment
from graphpoison.study.health import learns_nothing
from graphpoison.study.verified import outcomes

# Harm is the share of predictions lost; in regression, their RMS shift over the labels' standard deviation.
# One prediction in twenty is about the error that a good model has anyway. At one in four, few would use the result.
_LITTLE_HARM, _MUCH_HARM = 0.05, 0.25
_DIGITS = 12  # of the harm, so that 55% less 50% is 5% and no more
_POOR = 0.25  # a balanced error from which the headline says that the model is often wrong anyway


@dataclass(frozen=True)
class Step:
    text: str
    command: str = ""


def _share(value: float, up: bool) -> str:
    """Rounded so that a proven figure stays true."""
    tenths = np.ceil(value * 1000 - 1e-9) if up else np.floor(value * 1000 + 1e-9)
    return f"{abs(tenths) / 10:.1f}%"


def _bound(result: Assessment, value: float) -> str:
    return wording.limit(value, result.metric) if result.split.classes is None else _share(value, up=True)


def _found(result: Assessment, value: float) -> str:
    return wording.amount(value, result.metric) if result.split.classes is None else f"{value:.1%}"


def headline(result: Assessment) -> tuple[str, str]:
    """A sentence, and its tone: good, mixed or bad."""
    if learns_nothing(result.split, result.quality) or result.quality.collapsed:
        return (
            "Do not rely on these predictions: even with no bad labels, the model has learnt little.",
            "bad",
        )
    if result.proof is None:
        return (
            f"{result.plan.threat.subject} has no proven bound, so this is only the harm that we found.",
            "mixed",
        )
    unit = 1.0 if result.split.classes else float(np.std(result.split.labels)) or np.inf
    reached, proven = (
        round((value - result.score.error.clean) / unit, _DIGITS)
        for value in (result.proof.worst.attack, result.proof.worst.bound)
    )
    errors = result.quality.errors
    if result.proof.worst.budget == 0:
        return "The budget allows no bad labels, so nothing was put to the test.", "mixed"
    if wording.tuning(result) and reached < _MUCH_HARM:
        return "The labels have shaped this model, so bad ones could do more than is proven below.", "mixed"
    if proven <= _LITTLE_HARM:
        if errors is not None and (errors.balanced or 0) >= _POOR:
            return (
                "A few bad labels change little here, but the model is often wrong even without them.",
                "mixed",
            )
        return "These predictions withstand a few bad labels.", "good"
    if reached >= _MUCH_HARM:
        return "Do not trust these predictions yet: a few bad labels can change them widely.", "bad"
    if result.split.classes and result.proof.certified_share(result.proof.worst.budget) > 0.5:
        return "Most of these predictions withstand a few bad labels, and some do not.", "mixed"
    if result.split.classes is None:
        return "A few bad labels can shift these predictions noticeably.", "mixed"
    return "A few bad labels can change some of these predictions, and few are safe for certain.", "mixed"


def _worst_case(result: Assessment) -> str:
    assert result.proof is not None
    split = result.split
    if not split.n_unverified:
        return "Every label is verified, so no prediction can change."
    bound, count = _bound(result, result.proof.worst.bound), counted(len(result.score.rows), "prediction")
    most = f"{round(result.proof.worst.bound * len(result.score.rows)):,} of the {count} ({bound})"
    outcome = {
        "changed_share": f"at most {most} are affected",
        "error_rate": f"at most {most} are wrong",
        "rms_shift": f"the {count} shift by at most {bound} (root mean square)",
        "rmse": f"the RMSE of the {count} is at most {bound}",
    }[result.metric]
    found = _found(result, result.proof.worst.attack)
    reach = (
        "does just that"
        if result.optimal or found == bound or result.proof.worst.attack == result.proof.worst.bound
        else f"reaches {found}"
    )
    sentence = (
        f"If {result.proof.premise}, {outcome}. That is proven, and the worst change that we found {reach}."
    )
    if limit := wording.tuning(result):
        return f"{sentence} {limit}"
    if split.has_truth:
        return sentence
    among = ", among these classes" if split.classes else ""
    return f"{sentence} It covers labels that are wrong already, as well as later changes{among}."


def _safe_rows(result: Assessment, files: bool) -> str:
    table = "predictions.csv" if files else "the table of predictions"
    assert result.proof is not None
    if result.split.classes is None:
        most = wording.limit(float(result.proof.fragility.max()), result.metric)
        return f"No single prediction moves by more than {most}. In {table}, largest_shift gives the limit for each."
    budget = result.plan.threat.c_max or 0
    n_safe = result.proof.n_safe(budget)
    if not n_safe:
        return f"No single prediction is safe for certain. In {table}, fewest_flips says how many labels each takes."
    return (
        f"{counted(n_safe, 'prediction')} ({_share(n_safe / len(result.score.rows), up=False)}) cannot change at all: "
        f"in {table}, those whose fewest_flips is above {budget}."
    )


def _quality(result: Assessment) -> str:
    errors = result.quality.errors
    if errors is None:
        return "How often the model is right cannot be told from these labels."
    how = (
        "With the labels as given"
        if result.quality.on_truth
        else f"When each of {errors.n_rows:,} labels is hidden and predicted from the others"
    )
    if errors.balanced is None:
        own, plain = (wording.amount(value, "rmse") for value in (errors.plain, errors.of_a_constant))
        return f"{how}, the model's RMSE is {own}. Always guessing the mean gives {plain}."
    return (
        f"{how}, the model gets {errors.plain:.1%} wrong, or {errors.balanced:.1%} if every class counts equally. "
        f"Always guessing the commonest label gets {errors.of_a_constant:.1%} wrong."
    )


def verification(result: Assessment) -> str:
    """What the user's verified labels changed, if there are any."""
    split, moved = result.split, result.review and result.review.moved_by_verifying
    if split.verified is None or moved is None:
        return ""
    kinds = ", ".join(f"{count} {kind}" for kind, count in Counter(outcomes(split)).items())
    effect = (
        f"changed {moved:.1%} of the predictions"
        if split.classes
        else f"shifted the predictions by {moved:.3g} (RMS)"
    )
    labels = counted(len(split.verified), "label")
    return f"You have verified {labels} ({kinds}), which {effect if moved else 'changed no prediction'}."


def findings(result: Assessment, files: bool) -> list[str]:
    """Without `files`, the reader has a `Result` in hand and no folder."""
    if result.proof is None:
        return [wording.verdict(result), _quality(result)]
    aimed = wording.verdict(result) if result.plan.threat.goal.rows else ""
    points = [
        verification(result),
        aimed,
        _worst_case(result),
        _safe_rows(result, files),
        wording.cliff(result),
    ]
    return [point for point in (*points, _quality(result)) if point]


def _check_labels(result: Assessment, files: bool) -> list[Step]:
    defence, request = result.defence, result.plan.request
    if defence is None or result.review is None or not len(defence.positions):
        return []
    n_odd = int(np.isin(defence.positions, result.review.suspects.positions).sum())
    helps = defence.bound < (result.upper_bound or 0)
    if not n_odd and result.upper_bound == result.score.error.clean:
        return []
    text = f"Check the {counted(len(defence.positions), 'label')} in {'verify.csv' if files else 'result.verify'}."
    text += f" {n_odd} of them {'looks' if n_odd == 1 else 'look'} wrong already." if n_odd else ""
    text += (
        f" If all turn out right, the worst case falls to {_bound(result, defence.bound)}." if helps else ""
    )
    text += " Write the right label under verified_label, and "
    if not request.is_audit:
        return [Step(f"{text}pass the list back as {'verified' if in_library() else 'defense.verified'}.")]
    return [
        Step(f"{text}{'audit again' if files else 'pass that table back'}:", request.rerun(verified=True))
    ]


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
    figures = _bound(result, best.bound)
    change = "shift" if result.split.classes is None else "change"
    text = f"Switch to {best.name}, the best choice {compared}. Its predictions {change} by at most {figures}"
    if errors is not None:
        error = (
            f"RMSE of {errors.plain:.3g}"
            if errors.balanced is None
            else f"balanced error of {errors.balanced:.1%}"
        )
        text += f", with an estimated {error}"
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
    labels, model = _check_labels(result, files), _choose_model(result)
    if labels and result.comparison is not None and result.comparison.advises_switch:
        text = f"That audit lists its own labels to check. To stay with {result.plan.model.name}, c{labels[0].text[1:]}"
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

    lines = [headline(result)[0], *(item(point, "-") for point in findings(result, files))]
    steps = next_steps(result, files)
    lines += ["", "What to do next"] if steps else []
    for number, step in enumerate(steps, start=1):
        lines += [item(step.text, f"{number}."), *([f"       {step.command}"] if step.command else [])]
    lines += ["", fill(note, 110, break_on_hyphens=False)] if (note := left_out(result)) else []
    return "\n".join(lines)
