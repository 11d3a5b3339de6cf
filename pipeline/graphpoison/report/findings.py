"""An audit's headline and the points below it, for a reader who has not met the method.

audit/verdict.py decides what the headline says. Each point has a function, whose text is empty if it does not apply.
"""

from collections import Counter
from typing import NamedTuple

import numpy as np

from graphpoison.audit.assessment import Assessment, Candidate
from graphpoison.audit.verdict import LITTLE_HARM, Verdict, harm, safe_budget, verdict_of
from graphpoison.core.options import option
from graphpoison.data.premises import caveats
from graphpoison.data.remarks import counted, listed, quoted
from graphpoison.data.verified import outcomes
from graphpoison.report import wording
from graphpoison.report.rounding import METRIC_NAMES, at_least, found, limit, proven, rounded
from graphpoison.report.wording import class_name, joined
from graphpoison.stages.evaluation.quality import missed_class

# Shares of the predictions that are proven safe.
_FEW_SAFE = 0.25  # up to here they are "few"
_MOST_SAFE = 0.5  # past here they are "most"
_MOST_NAMED = 3  # lost classes; of more, the headline gives the number and the cheapest

# `noun` is the threat's, such as "bad label".
_STURDY_BUT = "A few {noun}s change little here, but "
_SENTENCES = {
    Verdict.LEARNT_LITTLE: "Do not rely on these predictions: even with no {noun}s, the model has learnt little.",
    Verdict.POOR: "Do not rely on these predictions: with these labels, the model is wrong as often as right.",
    Verdict.STRANDED: "Do not rely on these predictions: most of the rows lie apart from every label.",
    Verdict.TOO_MANY_WRONG: "Check the suspects first: more labels look wrong than the proof allows for.",
    Verdict.SHAPED: "The labels have shaped this model, so bad ones could do more than is proven below.",
    Verdict.PREMISE_FAILS: "These predictions are not proven safe yet: the proof assumes something that may not hold.",
    Verdict.BROKEN: "Guard your labels: a few well-chosen {noun}s can change these predictions widely.",
    Verdict.CLASS_LOST: "Guard the labels of your weakest classes.",
    Verdict.NO_BUDGET: "The budget allows no {noun}s, so nothing was put to the test.",
    Verdict.OFTEN_WRONG: _STURDY_BUT + "the model is often wrong even without them.",
    Verdict.DOUBTFUL: _STURDY_BUT + "more than a few may be wrong already.",
    Verdict.UNFAMILIAR: _STURDY_BUT + "many rows resemble no labelled one.",
    Verdict.WITHSTANDS: "These predictions withstand a few {noun}s.",
}
_TONES = {"withstands": "good", "uncertain": "mixed", "fragile": "bad", "unreliable": "bad"}


class Headline(NamedTuple):
    text: str
    tone: str  # good, mixed or bad


class KeyFigure(NamedTuple):
    """One of the three that lead the report."""

    title: str
    value: str
    text: str


def _some_harm(result: Assessment, noun: str) -> str:
    """Harm *can* be done if an attack did it, and *may* be if only the bound allows it."""
    assert result.proof is not None
    worst = result.proof.worst
    is_shown = harm(result, worst.attack) > 0
    can = "can" if is_shown else "may"
    if result.split.classes is None:
        return f"A few {noun}s {can} shift these predictions noticeably."
    safe_share = 0 if result.premises.failed else result.proof.certified_share(worst.budget)
    if safe_share > _MOST_SAFE:
        do_not = "do not" if is_shown else "may not"
        return f"Most of these predictions withstand a few {noun}s, and some {do_not}."
    if safe_share == 0:
        how_many = "none is"
    elif safe_share <= _FEW_SAFE:
        how_many = "few are"
    else:
        how_many = "no more than half are"
    return f"A few {noun}s {can} change some of these predictions, and {how_many} safe for certain."


def _lead(result: Assessment, verdict: Verdict, noun: str) -> str:
    match verdict:
        case Verdict.BROKEN_UNPROVEN if result.review is not None:
            return _SENTENCES[Verdict.BROKEN].format(noun=noun)
        case Verdict.UNPROVEN if result.review is not None:
            return "This model has no proven bound, so bad labels may do more than the harm that we found."
        case Verdict.UNPROVEN | Verdict.BROKEN_UNPROVEN:
            subject = result.plan.threat.subject
            return f"{subject} has no proven bound, so this is only the harm that we found."
        case Verdict.LEAK:
            return f"These figures may be too good: the column {result.leaking_column} gives the label away."
        case Verdict.SOME_HARM:
            return _some_harm(result, noun)
        case Verdict.CLASS_AT_RISK if result.classes is not None:
            name = class_name(result, result.classes.most_at_risk)
            return f"A few {noun}s change little in all, but they may take much of class {name}."
        case Verdict.CLASS_MISSED:
            name = class_name(result, missed_class(result.quality))
            return _STURDY_BUT.format(noun=noun) + f"the model misses most of class {name} even without them."
    return _SENTENCES[verdict].format(noun=noun)


def _lost_classes(result: Assessment, noun: str) -> str:
    risks = result.classes
    names = result.split.classes
    if risks is None or names is None or not risks.lost.any():
        return ""
    indices = risks.weakest_first[: risks.lost.sum()]
    lost = [names[index] for index in indices]
    # Few labels are soon outnumbered, whatever the model, so the reader needs their count beside the budget.
    sizes = np.bincount(result.split.labels, minlength=len(names))[indices]
    labels = counted(int(np.median(sizes)), "label")
    with_labels = f"which has {labels}" if len(lost) == 1 else f"which typically have {labels} each"
    budget = counted(result.plan.threat.c_max or 0, noun)
    if len(lost) <= _MOST_NAMED:
        classes = "class" if len(lost) == 1 else "any of the classes"
        return f"{budget} can take half or more of {classes} {listed(lost)}, {with_labels}."
    how_many = "the" if len(lost) == len(names) else f"{len(lost)} of the"
    return f"{budget} can take half or more of any one of {how_many} {len(names):,} classes, {with_labels}."


def headline(result: Assessment) -> Headline:
    """A sentence or two. A class that can be lost is always named."""
    verdict = verdict_of(result)
    # Without a bound, a sentence can only speak of the labels as they were given.
    noun = "bad label" if result.proof is None else result.plan.threat.noun
    text = joined(_lead(result, verdict, noun), _lost_classes(result, noun))
    return Headline(text, _TONES[verdict.word])


def _safe_budget(result: Assessment) -> str:
    """Nothing if no smaller or larger budget was bounded."""
    assert result.proof is not None
    budget = safe_budget(result)
    if not result.proof.curve or budget is None:
        return ""
    noun = result.plan.threat.noun
    if result.split.classes is None:
        little = f"{LITTLE_HARM:.0%} of the labels' standard deviation"
        if not budget:
            return f"No budget that we tried is proven to keep the harm within {little}."
        return f"The safe budget is {budget:g}: up to there, the harm is proven to stay within {little}."
    if not budget:
        return f"There is no safe budget: even one {noun} is not proven to keep the harm within {LITTLE_HARM:.0%}."
    within = f"the harm is proven to stay within {LITTLE_HARM:.0%}"
    return f"The safe budget is {counted(int(budget), noun)}: up to there, {within}."


def _worst_case(result: Assessment, with_coverage: bool) -> str:
    assert result.proof is not None
    split = result.split
    if not split.n_unverified:
        return "Every label is verified, so no prediction can change."
    worst = result.proof.worst
    bound = proven(worst.bound, result.metric)
    predictions = counted(len(result.score.rows), "prediction")
    how_many = f"{round(worst.bound * len(result.score.rows)):,} of the {predictions} ({bound})"
    outcome = {
        "changed_share": f"at most {how_many} are affected",
        "error_rate": f"at most {how_many} are wrong",
        "rms_shift": f"the {predictions} shift by at most {bound} (root mean square)",
        "rmse": f"the RMSE of the {predictions} is at most {bound}",
    }[result.metric]
    reached = found(worst.attack, result.metric)
    # A gap that the printed digits do not show is none to the reader.
    is_tight = result.optimal or worst.attack == worst.bound or reached == bound
    effect = "does just that" if is_tight else f"reaches {reached}"
    sentences = [
        f"If {result.proof.scope}, {outcome}.",
        f"That is proven, and the worst change that we found {effect}.",
    ]
    if not is_tight and result.plan.request.effort < 1 and result.proof.row_bound is None:
        sentences.append(f"This is a quick bound, which {option('effort', 1)} may lower.")
    sentences.append(_safe_budget(result))
    if result.premises.failed:
        sentences += caveats(result.premises.failed)
    elif with_coverage and not split.has_truth:
        among = ", among these classes" if split.classes else ""
        sentences.append(f"It covers labels that are wrong already, as well as later changes{among}.")
    return joined(*sentences)


def _safe_rows(result: Assessment, files: bool, in_full: bool) -> str:
    assert result.proof is not None
    table = "predictions.csv" if files else "the table of predictions"
    if result.split.classes is None:
        most = limit(float(result.proof.fragility.max()), result.metric)
        return f"No single prediction moves by more than {most}. In {table}, largest_shift gives the limit for each."
    budget = result.plan.threat.c_max or 0
    n_safe = result.proof.n_safe(budget)
    if n_safe:
        assuming = ", if that holds" if result.premises.failed else ""
        share = at_least(n_safe / len(result.score.rows))
        return (
            f"{counted(n_safe, 'prediction')} ({share}) cannot change at all{assuming}: "
            f"in {table}, those whose fewest_flips is above {budget}."
        )
    if in_full:
        return (
            f"No single prediction is proven safe. In {table}, fewest_flips says how many labels each takes."
        )
    return ""


def _quality(result: Assessment) -> str:
    errors = result.quality.errors
    if errors is None:
        return "How often the model is right cannot be told from these labels."
    if result.quality.on_truth:
        how = "With the labels as given"
    else:
        how = f"When each of {errors.n_rows:,} labels is hidden and predicted from the others"
    if errors.balanced is None:
        return (
            f"{how}, the model's RMSE is {rounded(errors.plain)}. "
            f"Always guessing the mean gives {rounded(errors.of_a_constant)}."
        )
    return (
        f"{how}, the model gets {errors.plain:.1%} wrong, or {errors.balanced:.1%} if every class counts equally. "
        f"Always guessing the commonest label gets {errors.of_a_constant:.1%} wrong."
    )


def verification(result: Assessment) -> str:
    """What the user's verified labels changed, if there are any."""
    split = result.split
    if split.verified is None or result.review is None or result.review.moved_by_verifying is None:
        return ""
    moved = result.review.moved_by_verifying
    if not moved:
        effect = "changed no prediction"
    elif split.classes:
        effect = f"changed {moved:.1%} of the predictions"
    else:
        effect = f"shifted the predictions by {moved:.3g} (RMS)"
    tally = ", ".join(f"{count} {outcome}" for outcome, count in Counter(outcomes(split)).items())
    return f"You have verified {counted(len(split.verified), 'label')} ({tally}), which {effect}."


def _classes(result: Assessment) -> str:
    """What it takes to lose a class, or else how much of the weakest can be taken."""
    risks = result.classes
    if risks is None or not risks.bound.any():
        return ""
    noun = result.plan.threat.noun
    costs = np.sort(risks.cost[risks.lost]).astype(int)
    if len(costs) > 1:
        cost = counted(costs[0], noun)
        if costs[0] < costs[-1]:
            cost = f"{costs[0]} to {costs[-1]} {noun}s"
            if len(costs) > 2:
                cost += f", and typically {costs[len(costs) // 2]}"
        return f"A class that can be lost gives up half of its predictions to just {cost}."

    weakest = risks.most_at_risk
    rows = f"the {counted(risks.n_rows[weakest], 'prediction')} of {class_name(result, weakest)}"
    bound = proven(risks.bound[weakest], result.metric)
    reached = found(risks.attack[weakest], result.metric)
    is_tight = risks.attack[weakest] == risks.bound[weakest]
    if len(costs) == 1:
        at_most = "" if is_tight else f" ({bound} at most)"
        return f"Of {rows}, we could take {reached}{at_most}, and half with just {counted(costs[0], noun)}."
    if is_tight:
        return f"Of {rows}, {noun}s can take {bound}. No other class can lose more."
    return f"No class can lose more than {bound}. Of {rows}, we could take {reached}."


def _mistakes(result: Assessment) -> str:
    """How many labels seem wrong already, and what correcting them would change."""
    assert result.review is not None
    estimate = result.review.mistakes
    if not estimate.n_corrected:
        has_suspects = len(result.review.suspects.positions) > 0
        return (
            "Probably nothing, though the suspects are worth a look."
            if has_suspects
            else "No label looks wrong."
        )
    seem = "seems" if estimate.count == 1 else "seem"
    text = f"About {counted(estimate.count, 'label')} {seem} wrong already"
    if estimate.exceed_budget:
        text += ", which is beyond this budget"
        if result.split.classes and not estimate.surely_exceed_budget:
            text += ", though classes that overlap look the same"
    moved = found(estimate.moved_by_correcting, result.metric)
    effect = f"shift the predictions by {moved}"
    if result.split.classes:
        effect = f"change {moved} of the predictions"
    return f"{text}. Taking the suggested label for the top {counted(estimate.n_corrected, 'suspect')} would {effect}."


def _annotators(result: Assessment) -> str:
    annotators = result.annotators
    if annotators is None or len(annotators.names) < 2:
        return ""
    sentences = []
    if annotators.attack is not None and annotators.bound is not None:
        worst = int(annotators.bound.argmax())
        bound = proven(annotators.bound[worst], result.metric)
        reached = found(annotators.attack[worst], result.metric)
        change = "change" if result.split.classes else "shift the predictions by"
        sentences = [
            f"Any one annotator who is wholly wrong can {change} {bound} at most, "
            f"and {quoted(annotators.names[worst])} reaches {reached}.",
            *result.premises.annotator_caveats,
        ]
    outliers = annotators.names[annotators.stands_out].tolist()
    if outliers:
        sentences.append(f"Most at odds with the others: {listed(outliers, most=3)}.")
    return joined(*sentences)


def estimated_error(model: Candidate, metric: str) -> str:
    return "unknown" if model.error is None else found(model.error, metric)


def _models(result: Assessment) -> str:
    """That the model is as good as any other, unless the advice is to switch; and what a proof costs in accuracy."""
    comparison = result.comparison
    if comparison is None:
        return ""
    judged = [model for model in comparison.candidates if model.error is not None]
    sentences = []
    if len(judged) > 1 and not comparison.advises_switch:
        name = result.plan.model.name
        sentences.append(
            f"Keep this model, {name}: no other of the {len(judged)} compared is clearly better."
        )
    judged.sort(key=lambda model: model.error or 0)
    with_proof = next((model for model in judged if model.bound is not None), None)
    without = next((model for model in judged if model.bound is None), None)
    if with_proof is not None and without is not None:
        sentences += [
            f"With a proof, the lowest estimated error is {estimated_error(with_proof, result.metric)}",
            f"({with_proof.name}). Without one, it is {estimated_error(without, result.metric)} ({without.name}).",
        ]
    return joined(*sentences)


def _transfer(result: Assessment) -> str:
    if not result.transfer:
        return ""
    errors = [f"{found(other.error.poisoned, result.metric)} for {other.model}" for other in result.transfer]
    return f"On the same poisoned data, the {METRIC_NAMES[result.metric]} is {', '.join(errors)}."


def _unfamiliar(result: Assessment) -> str:
    if result.trust is None or not result.trust.many_unfamiliar:
        return ""
    is_unfamiliar = np.delete(result.trust.unfamiliar, result.split.labeled)
    rows = f"{counted(int(is_unfamiliar.sum()), 'row')} ({is_unfamiliar.mean():.1%})"
    if result.split.classes:
        return f"{rows} are unfamiliar, far from every label: a class or a kind of row may lack labels."
    return f"{rows} are unfamiliar, far from every label: their predictions are guesses."


def _adversary(result: Assessment, in_full: bool) -> KeyFigure:
    title = "What an adversary could do"
    if result.proof is None:
        reached = found(result.score.error.poisoned, result.metric)
        return KeyFigure(
            title, f"at least {reached}", joined(wording.verdict(result), wording.no_bound(result))
        )
    # The bound is about any bad labels or rows, so an attack of a narrower kind needs a sentence of its own.
    is_narrower = result.review is None or bool(result.plan.threat.goal.rows)
    attack = wording.verdict(result) if is_narrower else ""
    worst_case = _worst_case(result, with_coverage=in_full and result.review is not None)
    return KeyFigure(
        title, f"at most {proven(result.proof.worst.bound, result.metric)}", joined(attack, worst_case)
    )


def key_figures(result: Assessment, in_full: bool = False) -> list[KeyFigure]:
    """What a reader decides by. A page has room for them `in_full`."""
    errors = result.quality.errors
    error = "unknown" if errors is None else found(errors.plain, result.metric)
    figures = [KeyFigure("How wrong it is now", error, _quality(result))]
    if result.review is not None:
        cost = found(result.review.mistakes.moved_by_correcting, result.metric)
        figures.append(KeyFigure("What the likely mistakes cost", cost, _mistakes(result)))
    return [*figures, _adversary(result, in_full)]


def findings(result: Assessment, files: bool, in_full: bool = False) -> list[str]:
    """The further points that apply. Without `files`, the reader has a `Result` in hand and no folder."""
    points = [
        verification(result),
        "" if result.proof is None else _safe_rows(result, files, in_full),
        _classes(result),
        wording.cliff(result),
        _annotators(result),
        _models(result),
        _transfer(result),
        _unfamiliar(result),
    ]
    return [point for point in points if point]
