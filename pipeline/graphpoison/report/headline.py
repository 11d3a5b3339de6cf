"""An audit's first sentence: whether its predictions can be trusted. audit/verdict.py decides that."""

from typing import NamedTuple

from graphpoison.audit.assessment import Assessment
from graphpoison.audit.verdict import Verdict, harm, verdict_of
from graphpoison.data.remarks import listed, quoted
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
