"""Compare a few models that really differ, and advise a switch only on clear evidence.

Each label is predicted from the others by every model. Two models are then compared label by label, as in a paired
t-test, so that what both get wrong, such as a mistaken label, adds no noise. This reads the labels, so it is advice
and no proof.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from graphpoison.attacks.threat import FittedVictim
from graphpoison.audit.assessment import Candidate, Comparison
from graphpoison.audit.verdict import MUCH_HARM
from graphpoison.certify.worst_case import worst_case
from graphpoison.core.arrays import Floats
from graphpoison.core.errors import GraphPoisonError, TooLargeError
from graphpoison.core.progress import progress
from graphpoison.data.split import Split
from graphpoison.stages.evaluation.premises import check_premises
from graphpoison.stages.evaluation.proofs import problem_against_clean, vote_bound
from graphpoison.stages.evaluation.quality import error_between, quality_of
from graphpoison.stages.evaluation.result import Evaluation
from graphpoison.stages.fit import fit_victim
from graphpoison.stages.kernel import kernel as build_kernel
from graphpoison.stages.plan import Plan, make_plan
from graphpoison.stages.planning.defaults import rivals
from graphpoison.stages.planning.refusals import shape_of
from graphpoison.stages.solves import Solves
from graphpoison.victims.black_box import BlackBox
from graphpoison.victims.influence import InfluenceMatrix
from graphpoison.victims.model import Model
from graphpoison.victims.parts.decision import Rule

# A lead of so many standard errors is clear. It is more than the usual two, as several rivals each get two chances.
_STANDARD_ERRORS = 2.5
_MAY_LOSE = 0.01  # of the predictions; a rival that leaves out more would be judged on an easier job
_MOST_WORK = 8.0  # seconds for a rival, by its own estimate, which is the same on every machine


class Entry(NamedTuple):
    candidate: Candidate
    losses: Floats  # see `losses_of`


def losses_of(split: Split, leave_one_out: InfluenceMatrix) -> Floats:
    """(2, labels): each label's loss by two measures, or NaN if the others do not predict it.

    With classes they are the plain and the balanced error, and in regression the absolute and the squared one.
    """
    labels = split.labels
    predicted = Rule.of(split).predict(leave_one_out, labels)
    is_judged = leave_one_out.has_entries()
    if split.classes is None:
        misses = np.abs(predicted - labels) / (np.std(labels) or 1.0)
        return np.where(is_judged, [misses, misses**2], np.nan)
    class_sizes = np.bincount(labels)[labels]
    is_missed = predicted != labels
    return np.where(is_judged & (class_sizes > 1), [is_missed, is_missed / class_sizes], np.nan)


def _lead(rival: Entry, other: Entry) -> Floats:
    """By how many standard errors the rival's error is the lower one, for each measure."""
    gains = other.losses - rival.losses
    gains = gains[:, ~np.isnan(gains[0])]
    if gains.shape[1] < 2:
        return np.full(2, -np.inf)
    noise = np.sqrt(np.square(gains).sum(axis=1))
    return np.divide(gains.sum(axis=1), noise, out=np.zeros(2), where=noise > 0)


def _is_clearly_better(rival: Entry, other: Entry) -> bool:
    """By one measure, and no worse by the other. So a model cannot win by giving up a rare class."""
    lead = _lead(rival, other)
    return bool(lead.max() >= _STANDARD_ERRORS and lead.min() >= 0)


def _is_far_sturdier(rival: Entry, in_use: Entry, unit: float) -> bool:
    """No less accurate than a fragile model, and proven to lose under half of what an attack takes from that."""
    attack = in_use.candidate.attack or 0.0
    bound = rival.candidate.bound
    if bound is None or rival.candidate.premises or attack < MUCH_HARM * unit:
        return False
    return bound < attack / 2 and bool(_lead(rival, in_use).min() >= 0)


def recommend(entries: list[Entry], may_lose: float = 0, unit: float = 1.0) -> Comparison:
    """The model in use comes first. A rival may leave `may_lose` more rows unpredicted, and `unit` is that of harm."""
    in_use = entries[0]
    candidates = [entry.candidate for entry in entries]
    most_unreachable = in_use.candidate.quality.n_unreachable + may_lose
    sound = [
        entry
        for entry in entries[1:]
        if not entry.candidate.quality.collapsed and entry.candidate.quality.n_unreachable <= most_unreachable
    ]
    # The labels cannot show that a model has collapsed on the other rows, so any sound one beats it.
    better = [
        entry for entry in sound if in_use.candidate.quality.collapsed or _is_clearly_better(entry, in_use)
    ]
    if better:
        unbeaten = [
            entry for entry in better if not any(_is_clearly_better(other, entry) for other in better)
        ]
        # Among models that the labels cannot tell apart, one with a proof is preferred.
        best = max(
            unbeaten or better, key=lambda entry: (entry.candidate.bound is not None, _lead(entry, in_use)[0])
        )
        return Comparison(candidates, best.candidate)
    sturdier = [entry.candidate for entry in sound if _is_far_sturdier(entry, in_use, unit)]
    if sturdier:
        return Comparison(
            candidates, min(sturdier, key=lambda candidate: candidate.bound or 0), is_for_sturdiness=True
        )
    return Comparison(candidates, in_use.candidate)


def _quick_worst_case(plan: Plan, victim: FittedVictim) -> tuple[float | None, float | None]:
    """An attack and a bound, measured from the model's own predictions. With no K, an attack costs too many fits."""
    if victim.model.is_linear:
        found = worst_case(problem_against_clean(plan, victim), plan.request.seed, 0)
        return found.attack, found.bound
    bound = vote_bound(plan, victim)
    if bound is None:
        return None, None
    scored = victim.split.scored_among(victim.influence.rows)
    return None, bound[scored].most_turned(np.ones(len(scored), bool), plan.threat.c_max or 0) / len(scored)


def _worst_case_in_use(result: Evaluation, victim: FittedVictim) -> tuple[float | None, float | None]:
    """The audit's own, unless that is measured from the truth."""
    score = result.score
    if not result.split.has_truth:
        return score.error.poisoned if result.proof is None else result.proof.worst.attack, result.upper_bound
    attack, bound = _quick_worst_case(result.plan, victim)
    if attack is None:
        attack = error_between(score.poisoned, score.clean, result.split.n_classes)
    return attack, bound


def _entry(
    plan: Plan, victim: FittedVictim, command: str, attack: float | None, bound: float | None
) -> Entry:
    split = victim.split
    failed = check_premises(plan, split, victim.influence, has_bound=bound is not None).failed
    candidate = Candidate(
        plan.model.name, command, quality_of(split, victim.influence), attack, bound, failed
    )
    return Entry(candidate, losses_of(split, victim.influence.leave_one_out))


def _rival(plan: Plan, solves: Solves, split: Split, model: Model, fixed: dict[str, Any]) -> Entry:
    """The model as an audit with `victim=NAME` would fit it."""
    request = plan.request
    rival_plan = make_plan(replace(request, model=model, own_graph=None, **fixed), solves, split)
    if rival_plan.kernel.gamma is None and request.attacker_gamma is not None:
        raise GraphPoisonError("It has no gamma for the attacker to be wrong about.")
    if model.cost(shape_of(split, rival_plan.kernel.name)).work > _MOST_WORK:
        raise TooLargeError(model.name)
    kernel = build_kernel(rival_plan, solves, split)
    influence = fit_victim(rival_plan, solves, split, kernel)
    if isinstance(model, BlackBox) and not split.predicts_labeled:
        influence = replace(influence, leave_one_out=model.out_of_fold(split, kernel, request.seed))
    victim = FittedVictim(split, model, kernel, influence)
    command = request.rerun(victim=model.name, **fixed)
    return _entry(rival_plan, victim, command, *_quick_worst_case(rival_plan, victim))


def compare_models(result: Evaluation, solves: Solves) -> Comparison:
    """The audit's model beside its rivals. `solves` has the audit's graph, for them to share."""
    plan = result.plan
    request = plan.request
    split = result.split
    if request.own_graph is not None:  # the rivals' graphs are ours, and must not be taken for the user's
        solves = Solves()
    fixed: dict[str, Any] = {"gamma": plan.kernel.gamma} if plan.tuned else {}
    chosen: dict[str, Any] = {"victim": plan.model.name} if request.model is None else {}
    models = [model for model in rivals(split.without_labels()) if model.name != plan.model.name]
    too_costly = []
    with progress("Comparing models", len(models)) as bar:
        victim = FittedVictim(split, plan.model, result.kernel, result.influence)
        command = request.rerun(**chosen, **fixed)
        entries = [_entry(plan, victim, command, *_worst_case_in_use(result, victim))]
        for model in models:
            try:
                entries.append(_rival(plan, solves, split, model, fixed))
            except (TooLargeError, MemoryError):  # a rival must not cost the audit its result
                too_costly.append(model.name)
            except GraphPoisonError:
                pass  # it does not suit this data
            bar.update()
    unit = 1.0 if split.classes else float(np.std(split.labels))
    found = recommend(entries, _MAY_LOSE * len(result.influence.rows), unit)
    return replace(found, too_costly=tuple(too_costly))
