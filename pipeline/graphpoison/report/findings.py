"""The result for a reader who has not met the method: can it be trusted, and which part."""

import re
from collections import Counter

import numpy as np

from graphpoison.audit.assessment import Assessment
from graphpoison.audit.verdict import Verdict, harm, verdict_of
from graphpoison.core.options import option
from graphpoison.data.premises import caveats
from graphpoison.data.remarks import counted, listed, quoted
from graphpoison.data.verified import outcomes
from graphpoison.report import wording
from graphpoison.report.wording import found, proven
from graphpoison.stages.evaluation.health import missed_class

_FEW_SAFE, _MOST_SAFE = 0.25, 0.5  # shares of the predictions, up to which they are few, and past which most
_MOST_NAMED = 3  # lost classes; of more, the headline gives the number and the cheapest
_STURDY_BUT = "A few bad labels change little here, but "
_HEADLINES = {
    Verdict.LEARNT_LITTLE: "Do not rely on these predictions: even with no bad labels, the model has learnt little.",
    Verdict.POOR: "Do not rely on these predictions: with these labels, the model is wrong as often as right.",
    Verdict.STRANDED: "Do not rely on these predictions: most of the rows lie apart from every label.",
    Verdict.TOO_MANY_WRONG: "Do not rely on the proof yet: more labels look wrong than it allows for.",
    Verdict.SHAPED: "The labels have shaped this model, so bad ones could do more than is proven below.",
    Verdict.PREMISE_FAILS: "These predictions are not proven safe yet: the proof assumes something that may not hold.",
    Verdict.BROKEN: "Do not trust these predictions yet: a few bad labels can change them widely.",
    Verdict.CLASS_LOST: "Do not trust every class yet.",
    Verdict.NO_BUDGET: "The budget allows no bad labels, so nothing was put to the test.",
    Verdict.OFTEN_WRONG: f"{_STURDY_BUT}the model is often wrong even without them.",
    Verdict.DOUBTFUL: f"{_STURDY_BUT}more than a few may be wrong already.",
    Verdict.UNFAMILIAR: f"{_STURDY_BUT}many rows resemble no labelled one.",
    Verdict.WITHSTANDS: "These predictions withstand a few bad labels.",
}
_TONES = {"withstands": "good", "uncertain": "mixed", "fragile": "bad", "unreliable": "bad"}


def class_name(result: Assessment, own: int | None) -> str:
    assert result.split.classes is not None
    assert own is not None
    return quoted(result.split.classes[own])


def _some_harm(result: Assessment) -> str:
    assert result.proof is not None
    worst = result.proof.worst
    can = "can" if harm(result, worst.attack) > 0 else "may"
    if result.split.classes is None:
        return f"A few bad labels {can} shift these predictions noticeably."
    safe = 0 if result.premises.failed else result.proof.certified_share(worst.budget)
    if safe > _MOST_SAFE:
        return f"Most of these predictions withstand a few bad labels, and some {'do' if can == 'can' else can} not."
    some = "none is" if safe == 0 else "few are" if safe <= _FEW_SAFE else "no more than half are"
    return f"A few bad labels {can} change some of these predictions, and {some} safe for certain."


def _lead(result: Assessment, verdict: Verdict) -> str:
    match verdict:
        case Verdict.UNPROVEN | Verdict.BROKEN_UNPROVEN:
            return (
                f"{result.plan.threat.subject} has no proven bound, so this is only the harm that we found."
            )
        case Verdict.LEAK:
            return f"These figures may be too good: the column {result.leaking_column} gives the label away."
        case Verdict.SOME_HARM:
            return _some_harm(result)
        case Verdict.CLASS_AT_RISK if result.classes is not None:
            name = class_name(result, result.classes.most_at_risk)
            return f"A few bad labels change little in all, but they may take much of class {name}."
        case Verdict.CLASS_MISSED:
            name = class_name(result, missed_class(result.quality))
            return f"{_STURDY_BUT}the model misses most of class {name} even without them."
    return _HEADLINES[verdict]


def _lost_classes(result: Assessment) -> str:
    risks, names = result.classes, result.split.classes
    if risks is None or names is None or not (n_lost := int(risks.lost.sum())):
        return ""
    lost = [names[own] for own in risks.weakest_first[:n_lost]]
    if n_lost <= _MOST_NAMED:
        return (
            f"Bad labels can take half or more of {'class' if n_lost == 1 else 'the classes'} {listed(lost)}."
        )
    some = "Any" if n_lost == len(names) else n_lost
    return f"{some} of the {len(names):,} classes can be lost, such as {quoted(lost[0])}."


def _of_the_threat(result: Assessment, text: str) -> str:
    """These sentences speak of bad labels, and serve bad labelled rows too."""
    if not result.plan.threat.counts_labeled_rows or result.proof is None:
        return text
    return re.sub(r"\b([Bb]ad) label(s?)\b", r"\1 labelled row\2", text)


def headline(result: Assessment) -> tuple[str, str]:
    """A sentence or two, and their tone: good, mixed or bad. A class that can be lost is always named."""
    verdict = verdict_of(result)
    text = f"{_lead(result, verdict)} {_lost_classes(result)}".strip()
    return _of_the_threat(result, text), _TONES[verdict.word]


def _worst_case(result: Assessment, in_full: bool) -> str:
    assert result.proof is not None
    split = result.split
    if not split.n_unverified:
        return "Every label is verified, so no prediction can change."
    bound, count = proven(result, result.proof.worst.bound), counted(len(result.score.rows), "prediction")
    most = f"{round(result.proof.worst.bound * len(result.score.rows)):,} of the {count} ({bound})"
    outcome = {
        "changed_share": f"at most {most} are affected",
        "error_rate": f"at most {most} are wrong",
        "rms_shift": f"the {count} shift by at most {bound} (root mean square)",
        "rmse": f"the RMSE of the {count} is at most {bound}",
    }[result.metric]
    reached = found(result, result.proof.worst.attack)
    reach = (
        "does just that"
        if result.optimal or reached == bound or result.proof.worst.attack == result.proof.worst.bound
        else f"reaches {reached}"
    )
    sentence = (
        f"If {result.proof.scope}, {outcome}. That is proven, and the worst change that we found {reach}."
    )
    if result.plan.request.effort < 1 and result.proof.row_bound is None and reach != "does just that":
        sentence += f" This is a quick bound, which {option('effort', 1)} may lower."
    if result.premises.failed:
        return " ".join([sentence, *caveats(result.premises.failed)])
    if split.has_truth or not in_full:
        return sentence
    among = ", among these classes" if split.classes else ""
    return f"{sentence} It covers labels that are wrong already, as well as later changes{among}."


def _safe_rows(result: Assessment, files: bool, in_full: bool) -> str:
    table = "predictions.csv" if files else "the table of predictions"
    assert result.proof is not None
    if result.split.classes is None:
        most = wording.limit(float(result.proof.fragility.max()), result.metric)
        return f"No single prediction moves by more than {most}. In {table}, largest_shift gives the limit for each."
    budget = result.plan.threat.c_max or 0
    n_safe = result.proof.n_safe(budget)
    if not n_safe:
        text = f"Any one prediction could be among them. In {table}, fewest_flips says how many labels each takes."
        return text if in_full else ""
    assuming = ", if that holds" if result.premises.failed else ""
    share = wording.at_least(n_safe / len(result.score.rows))
    return (
        f"{counted(n_safe, 'prediction')} ({share}) cannot change at all{assuming}: "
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


def _classes(result: Assessment) -> str:
    if (risks := result.classes) is None or not risks.bound.any():
        return ""
    own, costs = risks.most_at_risk, np.sort(risks.cost[risks.lost]).astype(int)
    if len(costs) > 1:
        each = (
            counted(costs[0], "bad label")
            if costs[0] == costs[-1]
            else f"{costs[0]} to {costs[-1]} bad labels"
        )
        usually = f", and typically {costs[len(costs) // 2]}" * bool(len(costs) > 2 and costs[0] < costs[-1])
        return f"A class that can be lost gives up half of its predictions to just {each}{usually}."
    rows = f"the {counted(risks.n_rows[own], 'prediction')} of {class_name(result, own)}"
    bound, reached = proven(result, risks.bound[own]), found(result, risks.attack[own])
    if not len(costs) and risks.attack[own] == risks.bound[own]:
        return f"Of {rows}, bad labels can take {bound}. No other class can lose more."
    if not len(costs):
        return f"No class can lose more than {bound}. Of {rows}, we could take {reached}."
    at_most = "" if risks.attack[own] == risks.bound[own] else f" ({bound} at most)"
    return (
        f"Of {rows}, we could take {reached}{at_most}, and half with just {counted(costs[0], 'bad label')}."
    )


def mistakes(result: Assessment) -> str:
    """How many labels seem wrong already, and what correcting them would change."""
    if result.review is None or not (estimate := result.review.mistakes).n_corrected:
        return ""
    text = (
        f"About {counted(estimate.count, 'label')} {'seems' if estimate.count == 1 else 'seem'} wrong already"
    )
    text += ", which is beyond this budget" * estimate.exceed_budget
    if estimate.exceed_budget and not estimate.surely_exceed_budget and result.split.classes:
        text += ", though classes that overlap look the same"
    moved = found(result, estimate.moved_by_correcting)
    effect = (
        f"change {moved} of the predictions" if result.split.classes else f"shift the predictions by {moved}"
    )
    return f"{text}. Taking the suggested label for the top {counted(estimate.n_corrected, 'suspect')} would {effect}."


def _transfer(result: Assessment) -> str:
    figures = ", ".join(f"{found(result, own.error.poisoned)} for {own.model}" for own in result.transfer)
    return figures and f"On the same poisoned data, the {wording.METRIC_NAMES[result.metric]} is {figures}."


def _unfamiliar(result: Assessment) -> str:
    if result.trust is None or not result.trust.many_unfamiliar:
        return ""
    marks = np.delete(result.trust.unfamiliar, result.split.labeled)
    cause = (
        "a class or a kind of row may lack labels"
        if result.split.classes
        else "their predictions are guesses"
    )
    return f"{counted(int(marks.sum()), 'row')} ({marks.mean():.1%}) are unfamiliar, far from every label: {cause}."


def _annotators(result: Assessment) -> str:
    if (people := result.annotators) is None or len(people.names) < 2:
        return ""
    worst = int(people.bound.argmax())
    effect = "change" if result.split.classes else "shift the predictions by"
    text = (
        f"Any one annotator who is wholly wrong can {effect} {proven(result, people.bound[worst])} at most, "
        f"and {quoted(people.names[worst])} reaches {found(result, people.attack[worst])}."
    )
    text = " ".join([text, *result.premises.annotator_caveats])
    odd = people.names[people.stands_out].tolist()
    return f"{text} Most at odds with the others: {listed(odd, _MOST_NAMED)}." if odd else text


def findings(result: Assessment, files: bool, in_full: bool = False) -> list[str]:
    """Without `files`, the reader has a `Result` in hand and no folder. A page has room for them `in_full`."""
    if result.proof is None:
        points = [wording.verdict(result)]
    elif result.review is None:  # the proof is against changed labelled rows
        points = [
            wording.verdict(result),
            _worst_case(result, False),
            _safe_rows(result, files, in_full),
            _classes(result),
        ]
    else:
        # The number of suspects is printed too, and above the budget it would raise the same doubt.
        is_doubtful = result.review.mistakes.exceed_budget or (
            len(result.review.suspects.positions) > (result.plan.threat.c_max or np.inf)
        )
        points = [
            verification(result),
            wording.verdict(result) if result.plan.threat.goal.rows else "",
            _worst_case(result, in_full),
            _safe_rows(result, files, in_full),
            _classes(result),
            wording.cliff(result),
            mistakes(result) if in_full or is_doubtful else "",
            _annotators(result),
        ]
    points += [_transfer(result), _unfamiliar(result), _quality(result)]
    return [_of_the_threat(result, point) for point in points if point]
