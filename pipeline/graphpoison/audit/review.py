"""Which labels are worth checking, how many seem wrong, and what checking does."""

from dataclasses import replace

import numpy as np

from graphpoison.attacks.problem import FlipProblem, LabelProblem
from graphpoison.attacks.threat import FittedVictim, Poison
from graphpoison.audit.assessment import Mistakes, Review
from graphpoison.audit.suspects.finder import SuspectFinder, Suspects
from graphpoison.audit.verdict import MUCH_HARM
from graphpoison.audit.verification.defence import Defence, plan_defence, protect
from graphpoison.audit.verification.ranking import rank_labels
from graphpoison.certify.classes import class_problem
from graphpoison.certify.worst_case import Variants, worst_case
from graphpoison.core.arrays import Ints
from graphpoison.data.verified import before_verification
from graphpoison.stages.evaluation.quality import error_between
from graphpoison.stages.evaluation.result import Proof
from graphpoison.stages.fit import fit_victim
from graphpoison.stages.plan import Plan
from graphpoison.stages.solves import Solves
from graphpoison.victims.parts.decision import Rule


def _suspects(victim: FittedVictim, problem: LabelProblem, poison: Poison) -> tuple[Suspects, float | None]:
    """Those among the labels as given, and the `repaired_error`."""
    split, influence, repaired_error = victim.split, victim.influence, None
    finder = SuspectFinder(
        influence.matrix,
        influence.leave_one_out,
        split.n_classes,
        split.features,
        split.labeled,
        split.protected,
    )
    if (n_changed := int(np.sum(poison.labels != split.labels))) and poison.threat.c_max is not None:
        checked, repaired = finder.among(poison.labels).positions[:n_changed], poison.labels.copy()
        repaired[checked] = split.labels[checked]
        repaired_error = problem.damage(repaired)
    return finder.among(split.labels), repaired_error


def _mistakes(plan: Plan, victim: FittedVictim, against_clean: LabelProblem, suspects: Suspects) -> Mistakes:
    labels, c_max, d_max = victim.split.labels, plan.threat.c_max, plan.threat.d_max

    def exceed_budget(count: float) -> bool:
        offsets = (suspects.suggested - labels[suspects.positions])[: round(count)]
        too_far = d_max is not None and np.linalg.norm(offsets) > d_max
        return bool(too_far or (c_max is not None and round(count) > c_max))

    corrected, likeliest = labels.copy(), slice(round(suspects.n_wrong))
    corrected[suspects.positions[likeliest]] = suspects.suggested[likeliest]
    return Mistakes(
        round(suspects.n_wrong),
        exceed_budget(suspects.n_wrong),
        exceed_budget(suspects.n_wrong_at_least),
        len(suspects.positions[likeliest]),
        against_clean.damage(corrected),
    )


def _guarded_class(plan: Plan, against_clean: LabelProblem, proof: Proof) -> tuple[int, FlipProblem] | None:
    """The weakest class and its problem, if it could lose much."""
    if (
        not plan.review.guards_weakest_class
        or proof.classes is None
        or not isinstance(against_clean, FlipProblem)
    ):
        return None
    weakest = proof.classes.most_at_risk
    if proof.classes.bound[weakest] < MUCH_HARM:
        return None
    return weakest, class_problem(against_clean, proof.fragility, weakest)


def _leading_labels(plan: Plan, suspects: Suspects, guarded: FlipProblem | None) -> tuple[Ints, int | None]:
    """The labels that lead the list, and how many follow to guard all the rows together.

    Likely mistakes lead. Up to half of the rest guard the weakest class, but no more than it has labels.
    """
    request = plan.request
    first = suspects.positions[: plan.review.n_suspects]
    if request.tolerable_error is not None:
        return first, None
    count = plan.review.n_verify
    if plan.review.suspects_count_towards_list:
        count -= len(first)
    if guarded is None:
        return first, count
    share = min(count // 2, int(np.sum(guarded.labels == guarded.reference[0])))
    guards = rank_labels(protect(guarded, first), share, request.seed, float(request.effort >= 1))
    return np.append(first, guards), count - len(guards)


def _moved_by_verifying(plan: Plan, solves: Solves, victim: FittedVictim) -> float:
    split, before, influence = victim.split, before_verification(victim.split), victim.influence
    now = Rule.of(split).predict(influence.matrix, split.labels)
    if len(before.labeled) < len(split.labeled):
        influence = fit_victim(plan, solves, before, victim.kernel, whose=None)
    _, old, new = np.intersect1d(influence.rows, victim.influence.rows, True, return_indices=True)
    earlier = Rule.of(split).predict(influence.matrix, before.labels)
    return error_between(earlier[old], now[new], before.n_classes) if len(new) else 0.0


def _class_bound_after(plan: Plan, proof: Proof, own: int, problem: FlipProblem, defence: Defence) -> float:
    assert proof.classes is not None
    found = worst_case(protect(problem, defence.positions), plan.request.seed, 0)
    n_taken = round(found.bound * len(problem.reference))
    return float(min(n_taken / proof.classes.n_rows[own], proof.classes.bound[own]))


def review_labels(
    plan: Plan,
    solves: Solves,
    victim: FittedVictim,
    problems: tuple[LabelProblem, LabelProblem],
    variants: Variants,
    proof: Proof,
    poison: Poison,
) -> Review:
    """`problems` are the certificate's, and the same with the model's own predictions as the reference."""
    request, (problem, against_clean) = plan.request, problems
    suspects, repaired_error = _suspects(victim, problem, poison)
    moved = None if victim.split.verified is None else _moved_by_verifying(plan, solves, victim)
    review = Review(suspects, repaired_error, None, moved, _mistakes(plan, victim, against_clean, suspects))
    if plan.review.n_verify == 0:
        return review
    guarded = _guarded_class(plan, against_clean, proof)
    first, count = _leading_labels(plan, suspects, guarded and guarded[1])
    defence = plan_defence(
        problem, against_clean, proof.worst, count, request.tolerable_error, variants, request.effort, first
    )
    class_bound = None if guarded is None else _class_bound_after(plan, proof, *guarded, defence)
    return replace(review, defence=defence, verified_class_bound=class_bound)
