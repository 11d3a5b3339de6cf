"""An audit's headline and the points below it, for a reader who has not met the method.

audit/verdict.py decides what the headline says. Each point has a function, whose text is empty if it does not apply.
"""

from collections import Counter
from typing import NamedTuple

import numpy as np

from graphpoison.audit.assessment import Assessment
from graphpoison.audit.verdict import Verdict, harm, verdict_of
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
    Verdict.TOO_MANY_WRONG: "Do not rely on the proof yet: more labels look wrong than it allows for.",
    Verdict.SHAPED: "The labels have shaped this model, so bad ones could do more than is proven below.",
    Verdict.PREMISE_FAILS: "These predictions are not proven safe yet: the proof assumes something that may not hold.",
    Verdict.BROKEN: "Do not trust these predictions yet: a few {noun}s can change them widely.",
    Verdict.CLASS_LOST: "Do not trust every class yet.",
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
    lost = [names[index] for index in risks.weakest_first[: risks.lost.sum()]]
    if len(lost) <= _MOST_NAMED:
        classes = "class" if len(lost) == 1 else "the classes"
        return f"{noun.capitalize()}s can take half or more of {classes} {listed(lost)}."
    how_many = "Any" if len(lost) == len(names) else len(lost)
    return f"{how_many} of the {len(names):,} classes can be lost, such as {quoted(lost[0])}."


def headline(result: Assessment) -> Headline:
    """A sentence or two. A class that can be lost is always named."""
    verdict = verdict_of(result)
    # Without a bound, a sentence can only speak of the labels as they were given.
    noun = "bad label" if result.proof is None else result.plan.threat.noun
    text = joined(_lead(result, verdict, noun), _lost_classes(result, noun))
    return Headline(text, _TONES[verdict.word])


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
        return f"Any one prediction could be among them. In {table}, fewest_flips says how many labels each takes."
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


def _mistakes(result: Assessment, in_full: bool) -> str:
    """How many labels seem wrong already, and what correcting them would change."""
    assert result.review is not None
    estimate = result.review.mistakes
    # A reader who sees more suspects than the budget allows for will ask how many labels are wrong.
    has_many_suspects = len(result.review.suspects.positions) > (result.plan.threat.c_max or np.inf)
    is_news = in_full or estimate.exceed_budget or has_many_suspects
    if not is_news or not estimate.n_corrected:
        return ""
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


def findings(result: Assessment, files: bool, in_full: bool = False) -> list[str]:
    """The points that apply, in the order in which they are read.

    Without `files`, the reader has a `Result` in hand and no folder. A page has room for the points `in_full`.
    """
    if result.proof is None:
        points = [verification(result), wording.verdict(result), wording.no_bound(result)]
        if result.review is not None:
            points += [_mistakes(result, in_full), _annotators(result)]
    elif result.review is None:  # the proof is against changed labelled rows
        points = [
            wording.verdict(result),
            _worst_case(result, with_coverage=False),
            _safe_rows(result, files, in_full),
            _classes(result),
        ]
    else:
        is_targeted = bool(result.plan.threat.goal.rows)
        points = [
            verification(result),
            wording.verdict(result) if is_targeted else "",
            _worst_case(result, with_coverage=in_full),
            _safe_rows(result, files, in_full),
            _classes(result),
            wording.cliff(result),
            _mistakes(result, in_full),
            _annotators(result),
        ]
    points += [_transfer(result), _unfamiliar(result), _quality(result)]
    return [point for point in points if point]
