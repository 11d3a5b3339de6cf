"""Which labels are worth checking, how many seem wrong, and what checking does."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from graphpoison.attacks.problem import FlipProblem, LabelProblem
from graphpoison.attacks.threat import FittedVictim, Poison
from graphpoison.audit.assessment import Mistakes, Review
from graphpoison.audit.suspects.finder import SuspectFinder, Suspects
from graphpoison.audit.verdict import MUCH_HARM
from graphpoison.audit.verification.defence import Defence, plan_defence, protect
from graphpoison.audit.verification.ranking import rank_labels
from graphpoison.certify.classes import class_problem
from graphpoison.certify.worst_case import worst_case
from graphpoison.core.arrays import Ints, sample_rows
from graphpoison.data.split import Split
from graphpoison.data.verified import before_verification
from graphpoison.stages.evaluation.quality import error_between
from graphpoison.stages.evaluation.result import LabelProblems, Proof
from graphpoison.stages.fit import solve_influence
from graphpoison.stages.plan import Plan
from graphpoison.stages.refit import Predictions
from graphpoison.stages.solves import Solves
from graphpoison.victims.black_box import BlackBox
from graphpoison.victims.influence import InfluenceMatrix
from graphpoison.victims.parts.decision import Rule
from graphpoison.victims.parts.stand_ins import affordable_rows, stand_ins


class _GuardedClass(NamedTuple):
    """The class most at risk, for which some of the labels to verify are chosen."""

    problem: FlipProblem  # to turn its predictions
    n_rows: int
    bound: float  # the share of them that could be lost before any label is verified


class _Lead(NamedTuple):
    """The start of the list of labels to verify."""

    positions: Ints
    n_following: int | None  # which guard all the rows together; None for as many as a tolerable error needs


def _repaired_error(
    finder: SuspectFinder, problem: LabelProblem, split: Split, poison: Poison
) -> float | None:
    """The attack's error, once as many suspects as it changed labels are checked and corrected."""
    n_changed = int(np.sum(poison.labels != split.labels))
    if n_changed == 0 or poison.threat.c_max is None:
        return None
    checked = finder.among(poison.labels).positions[:n_changed]
    repaired = poison.labels.copy()
    repaired[checked] = split.labels[checked]
    return problem.damage(repaired)


def _mistakes(
    plan: Plan, labels: NDArray[Any], suspects: Suspects, moved_by: Callable[[Any], float]
) -> Mistakes:
    """`moved_by` tells how far other labels move the predictions."""
    threat = plan.threat

    def exceed_budget(count: int) -> bool:
        if threat.c_max is not None and count > threat.c_max:
            return True
        offsets = suspects.suggested[:count] - labels[suspects.positions[:count]]
        return threat.d_max is not None and bool(np.linalg.norm(offsets) > threat.d_max)

    n_wrong = round(suspects.n_wrong)
    likeliest = suspects.positions[:n_wrong]
    corrected = labels.copy()
    corrected[likeliest] = suspects.suggested[:n_wrong]
    return Mistakes(
        count=n_wrong,
        exceed_budget=exceed_budget(n_wrong),
        surely_exceed_budget=exceed_budget(round(suspects.n_wrong_at_least)),
        n_corrected=len(likeliest),
        moved_by_correcting=moved_by(corrected),
    )


def _moved_by_verifying(plan: Plan, solves: Solves, victim: FittedVictim) -> float | None:
    """How far the predictions are from those of the labels as they were before the user verified some."""
    split = victim.split
    if split.verified is None:
        return None
    before = before_verification(split)
    influence_before = victim.influence
    if not np.array_equal(before.labeled, split.labeled) or not plan.model.is_linear:
        influence_before = solve_influence(plan, solves, before, victim.kernel)
    _, old_places, new_places = np.intersect1d(
        influence_before.rows, victim.influence.rows, assume_unique=True, return_indices=True
    )
    if not len(new_places):
        return 0.0
    old = Rule.of(split).predict(influence_before.matrix, before.labels)
    new = Rule.of(split).predict(victim.influence.matrix, split.labels)
    return error_between(old[old_places], new[new_places], before.n_classes)


def _guarded_class(plan: Plan, against_clean: LabelProblem, proof: Proof) -> _GuardedClass | None:
    """None unless it could lose much."""
    if not plan.review.guards_weakest_class:
        return None
    if proof.classes is None or not isinstance(against_clean, FlipProblem):
        return None
    weakest = proof.classes.most_at_risk
    if proof.classes.bound[weakest] < MUCH_HARM:
        return None
    problem = class_problem(against_clean, proof.fragility, weakest)
    return _GuardedClass(problem, proof.classes.n_rows[weakest], proof.classes.bound[weakest])


def _listed_suspects(plan: Plan, suspects: Suspects) -> Ints:
    """Unless the user has limited the list, it has room for all the labels that seem wrong."""
    room = plan.review.n_suspects
    if not room or plan.review.suspects_count_towards_list:
        return suspects.positions[:room]
    if plan.task == "regression":
        return suspects.positions
    # Where classes overlap, a third of the labels can be suspects, and most of those are right. The count
    # is doubled, as right labels stand among the wrong ones.
    return suspects.positions[: max(room, 2 * round(suspects.n_wrong))]


def _leading_labels(plan: Plan, suspects: Suspects, guarded: _GuardedClass | None) -> _Lead:
    """Likely mistakes lead the list. Up to half of the rest guard the weakest class, but no more than it has labels."""
    request = plan.request
    first = _listed_suspects(plan, suspects)
    if request.tolerable_error is not None:
        return _Lead(first, None)
    count = plan.review.n_verify
    if plan.review.suspects_count_towards_list:
        count -= len(first)
    if guarded is None:
        return _Lead(first, count)
    n_in_class = int(np.sum(guarded.problem.labels == guarded.problem.reference[0]))
    effort = 1.0 if request.effort >= 1 else 0.0
    guards = rank_labels(protect(guarded.problem, first), min(count // 2, n_in_class), request.seed, effort)
    return _Lead(np.append(first, guards), count - len(guards))


def _class_bound_after(defence: Defence, guarded: _GuardedClass, seed: int) -> float:
    found = worst_case(protect(guarded.problem, defence.positions), seed, 0)
    n_taken = round(found.bound * len(guarded.problem.reference))
    return float(min(n_taken / guarded.n_rows, guarded.bound))


def _finder(victim: FittedVictim, matrix: InfluenceMatrix) -> SuspectFinder:
    split = victim.split
    left_out = victim.influence.leave_one_out
    return SuspectFinder(matrix, left_out, split.n_classes, split.features, split.labeled, split.protected)


def review_black_box(plan: Plan, solves: Solves, victim: FittedVictim) -> Review:
    """The suspects, from out-of-fold predictions. With no K, a stand-in estimates what rests on each label."""
    assert isinstance(plan.model, BlackBox)
    split = victim.split
    rows = victim.influence.rows
    sample = rows[sample_rows(len(rows), affordable_rows(split))]
    stand_in = next(stand_ins(plan.model, split, victim.kernel, sample, plan.request.seed))
    suspects = _finder(victim, stand_in).among(split.labels)

    def moved_by(labels: NDArray[Any]) -> float:
        if np.array_equal(labels, split.labels):
            return 0.0
        relabeled = split.with_labels(labels)
        after = replace(
            victim, split=relabeled, influence=solve_influence(plan, solves, relabeled, victim.kernel)
        )
        return error_between(Predictions.of(victim).values, Predictions.of(after).values, split.n_classes)

    mistakes = _mistakes(plan, split.labels, suspects, moved_by)
    return Review(suspects, None, None, _moved_by_verifying(plan, solves, victim), mistakes)


def review_labels(
    plan: Plan, solves: Solves, victim: FittedVictim, problems: LabelProblems, proof: Proof, poison: Poison
) -> Review:
    """The suspects among the labels as given, and the labels to verify if the plan asks for any."""
    split = victim.split
    finder = _finder(victim, victim.influence.matrix)
    repaired_error = _repaired_error(finder, problems.scored, split, poison)
    suspects = finder.among(split.labels)
    del finder  # its regressions are large, and the searches below need the memory

    moved_by_verifying = _moved_by_verifying(plan, solves, victim)
    mistakes = _mistakes(plan, split.labels, suspects, problems.against_clean.damage)
    if plan.review.n_verify == 0:
        return Review(suspects, repaired_error, None, moved_by_verifying, mistakes)
    guarded = _guarded_class(plan, problems.against_clean, proof)
    lead = _leading_labels(plan, suspects, guarded)
    defence = plan_defence(
        problems.scored,
        problems.against_clean,
        proof.worst,
        lead.n_following,
        plan.request.tolerable_error,
        problems.variants,
        plan.request.effort,
        lead.positions,
    )
    class_bound = None if guarded is None else _class_bound_after(defence, guarded, plan.request.seed)
    return Review(suspects, repaired_error, defence, moved_by_verifying, mistakes, class_bound)
