"""The proofs of `certify`, gathered into one `Proof`: for all rows together, for each row and for each class."""

from dataclasses import replace
from typing import TypeAlias

import numpy as np

from graphpoison.attacks.labels.threats import LabelThreat
from graphpoison.attacks.problem import FlipProblem, LabelProblem
from graphpoison.attacks.threat import Certificate, FittedVictim, Poison
from graphpoison.certify.classes import LOST, ClassRisks, class_risks
from graphpoison.certify.labeled_rows import RowBound, row_bound
from graphpoison.certify.parts import PartBound
from graphpoison.certify.per_row import fewest_flips
from graphpoison.certify.regression import largest_shifts
from graphpoison.certify.worst_case import Variants, WorstCase, damage_curve
from graphpoison.data.remarks import counted
from graphpoison.stages.evaluation.result import LabelProblems, Proof, Score
from graphpoison.stages.plan import Plan
from graphpoison.victims.parts.copies import Votes

VoteBound: TypeAlias = RowBound | PartBound

_SMALL = 20_000  # entries of K up to which the whole curve gets the full effort, in about a second


def problem_against_clean(plan: Plan, victim: FittedVictim) -> LabelProblem:
    """The certificate's problem with the victim's own predictions as the reference, as a user has no truth."""
    certificate = plan.threat.certificate(replace(victim, split=victim.split.without_truth()))
    assert certificate is not None
    return certificate.problem


def label_proof(
    plan: Plan, victim: FittedVictim, certificate: Certificate, poison: Poison
) -> tuple[Proof, LabelProblems]:
    """Bound every attack within the certificate's budget, starting from the run's own."""
    request = plan.request
    problem = certificate.problem
    known = poison.labels
    if request.curve:
        variants = Variants.up_to_curve(problem, request.seed, known)
    else:
        variants = Variants(problem, request.seed, known)
    worst = variants.prove(problem, known, request.effort)

    curve: list[WorstCase] = []
    curve_effort = request.effort if len(problem.reference) * plan.n_labeled <= _SMALL else 0
    if request.curve:
        curve = damage_curve(problem, worst, variants, curve_effort)
        worst = next(point for point in curve if point.budget == worst.budget)

    if isinstance(problem, FlipProblem):
        fragility = fewest_flips(
            problem.influence, problem.labels, problem.n_classes, problem.protected, problem.solve_error
        )
    else:
        fragility = largest_shifts(problem)
    against_clean = problem_against_clean(plan, victim) if victim.split.has_truth else problem
    classes = None
    if isinstance(against_clean, FlipProblem):
        # A bound on the error against the truth does not limit how many predictions change.
        most_turned = worst.bound if against_clean is problem else 1.0
        classes = class_risks(
            against_clean, fragility, [known, worst.labels], request.seed, request.effort, most_turned
        )
    proof = Proof(certificate.scope, worst, curve, fragility, classes, curve_is_quick=curve_effort < 1)
    return proof, LabelProblems(problem, against_clean, variants)


def vote_bound(plan: Plan, victim: FittedVictim) -> VoteBound | None:
    """The bound that counts votes, if one covers the plan's threat on this victim."""
    threat = plan.threat
    scores = victim.influence.matrix
    if isinstance(scores, Votes) and (threat.spares_verified or threat.counts_labeled_rows):
        return PartBound.of(victim.split, scores, threat.counts_labeled_rows)
    if threat.has_row_bound(plan.model):
        return row_bound(victim.split, plan.model, victim.kernel, victim.influence)
    return None


def _on_scored_rows(bound: VoteBound, victim: FittedVictim, score: Score) -> VoteBound:
    return bound[np.searchsorted(victim.influence.rows, score.rows)]


def most_error(bound: VoteBound, victim: FittedVictim, score: Score, budget: int, effort: float = 0) -> float:
    """The bound on the error of the scored rows, after `budget` changes."""
    is_right = np.ones(len(score.rows), bool)
    if victim.split.has_truth:
        is_right = score.clean == victim.split.targets_of(score.rows)
    n_turned = _on_scored_rows(bound, victim, score).most_turned(is_right, budget, effort)
    return (int(np.sum(~is_right)) + n_turned) / len(is_right)


def vote_proof(bound: VoteBound, victim: FittedVictim, score: Score, poison: Poison, effort: float) -> Proof:
    """The proof from counting votes. The run's own attack may make only some of the changes that it covers."""
    split = victim.split
    threat = poison.threat
    budget = threat.c_max or 0
    n_changed = threat.n_changed(split, poison)
    assert split.n_classes is not None
    scored = _on_scored_rows(bound, victim, score)
    clean = score.clean
    worst = WorstCase(
        budget, score.error.poisoned, most_error(bound, victim, score, budget, effort), poison.labels
    )

    n_rows = np.bincount(clean, minlength=split.n_classes)
    most_taken = np.array([scored.most_turned(clean == index, budget) for index in range(split.n_classes)])
    n_taken = np.bincount(clean[score.poisoned != clean], minlength=split.n_classes)
    attack = n_taken / np.maximum(n_rows, 1)
    cost = np.where(attack >= LOST, n_changed, np.inf)  # the changes that are known to lose each class
    classes = ClassRisks(n_rows, attack, most_taken / np.maximum(n_rows, 1), cost)
    are = "is" if budget == 1 else "are"
    scope = f"up to {counted(budget, 'labelled row')} {are} relabelled, moved by any distance, inserted or deleted"
    if isinstance(threat, LabelThreat):
        scope = threat.scope(split)
    return Proof(scope, worst, [], scored.fewest_by_row, classes, row_bound=bound)
