"""What a study comes to, in one word, and why. report/findings.py says it in sentences."""

from enum import Enum

import numpy as np

from graphpoison.audit.assessment import Assessment
from graphpoison.stages.evaluation.quality import is_often_wrong, is_poor, learns_nothing, missed_class

# Harm is the share of predictions lost; in regression, their RMS shift over the labels' standard deviation.
# One prediction in twenty is about the error that a good model has anyway. At one in four, few would use the result.
LITTLE_HARM = 0.05
MUCH_HARM = 0.25
_DIGITS = 12  # of the harm, so that 55% less 50% is 5% and no more


class Verdict(Enum):
    """Each is a headline, and starts with its word in metrics.json."""

    LEARNT_LITTLE = "unreliable: the model is no better than a constant"
    POOR = "unreliable: the model is wrong as often as right"
    STRANDED = "unreliable: most rows lie apart from the labels"
    TOO_MANY_WRONG = "unreliable: more labels are wrong than the proof assumes"
    SHAPED = "unreliable: the labels have shaped the model"
    BROKEN = "fragile: an attack does much harm"
    CLASS_LOST = "fragile: an attack takes half of a class"
    BROKEN_UNPROVEN = "fragile: an attack does much harm, and there is no bound"
    UNPROVEN = "uncertain: there is no bound"
    NO_BUDGET = "uncertain: nothing was tested"
    LEAK = "uncertain: a column gives the label away"
    SOME_HARM = "uncertain: the bound allows more than a little harm"
    PREMISE_FAILS = "uncertain: bad labels could overturn what a bound assumes"
    CLASS_AT_RISK = "uncertain: the bound allows much harm to one class"
    OFTEN_WRONG = "uncertain: the model is sturdy, and often wrong"
    CLASS_MISSED = "uncertain: the model is sturdy, and misses a class"
    DOUBTFUL = "uncertain: more labels may be wrong than the proof assumes"
    UNFAMILIAR = "uncertain: many rows resemble no label"
    WITHSTANDS = "withstands"

    @property
    def word(self) -> str:
        return self.value.partition(":")[0]


def harm(result: Assessment, error: float) -> float:
    """What an attack or a bound adds to the clean error, as a share."""
    unit = 1.0 if result.split.classes else float(np.std(result.split.labels))
    if unit == 0:
        return 0.0
    return round((error - result.score.error.clean) / unit, _DIGITS)


def proven_harm(result: Assessment) -> float | None:
    return None if result.upper_bound is None else harm(result, result.upper_bound)


def safe_budget(result: Assessment) -> float | None:
    """The largest of the budgets that the run bounded whose proven harm is little. None without a proof."""
    if result.proof is None:
        return None
    worst = result.proof.worst
    bounds = {point.budget: point.bound for point in result.curve if point.bound is not None}
    bounds[worst.budget] = worst.bound
    return max((budget for budget in bounds if harm(result, bounds[budget]) <= LITTLE_HARM), default=0)


def verdict_of(result: Assessment) -> Verdict:
    """The first that applies, so the worst news leads."""
    split = result.split
    quality = result.quality
    proof = result.proof
    if result.is_stranded and not split.has_truth:  # a truth would show the error
        return Verdict.STRANDED
    if learns_nothing(split, quality) or quality.collapsed:
        return Verdict.LEARNT_LITTLE
    # Against a known truth, the bound speaks of further changes only, and holds whatever is wrong already.
    mistakes = None if result.review is None or split.has_truth else result.review.mistakes
    too_many_wrong = mistakes is not None and mistakes.surely_exceed_budget
    if is_poor(split, quality):  # wrong labels count against the model when they are left out
        return Verdict.TOO_MANY_WRONG if too_many_wrong else Verdict.POOR
    if proof is None:
        is_broken = harm(result, result.score.error.poisoned) >= MUCH_HARM
        return Verdict.BROKEN_UNPROVEN if is_broken else Verdict.UNPROVEN
    if proof.worst.budget == 0:
        return Verdict.NO_BUDGET
    applies = {
        Verdict.TOO_MANY_WRONG: too_many_wrong,
        Verdict.BROKEN: harm(result, proof.worst.attack) >= MUCH_HARM,
        Verdict.SHAPED: any(premise.is_tuned for premise in result.premises.failed),
        Verdict.CLASS_LOST: proof.classes is not None and proof.classes.lost.any(),
        Verdict.LEAK: result.leaking_column is not None,
        Verdict.SOME_HARM: harm(result, proof.worst.bound) > LITTLE_HARM,
        Verdict.PREMISE_FAILS: bool(result.premises.failed or result.premises.by_annotator),
        Verdict.CLASS_AT_RISK: proof.classes is not None and proof.classes.bound.max() >= MUCH_HARM,
        Verdict.OFTEN_WRONG: is_often_wrong(quality),
        Verdict.CLASS_MISSED: missed_class(quality) is not None,
        Verdict.DOUBTFUL: mistakes is not None and mistakes.exceed_budget,
        Verdict.UNFAMILIAR: result.trust is not None and result.trust.many_unfamiliar,
    }
    return next((verdict for verdict in applies if applies[verdict]), Verdict.WITHSTANDS)
