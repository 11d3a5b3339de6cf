"""The evaluate step: score the attack and, if its threat has a certificate, prove the bound and plan a defence."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from graphpoison.attacks.problem import FlipProblem, LabelProblem
from graphpoison.certify.per_row import fewest_flips
from graphpoison.certify.regression import largest_shifts
from graphpoison.certify.worst_case import Variants, WorstCase, damage_curve
from graphpoison.core.arrays import Floats
from graphpoison.data.split import Split
from graphpoison.defense.plan import Defence, plan_defence
from graphpoison.defense.suspects import SuspectFinder, Suspects
from graphpoison.graph.kernel import Kernel
from graphpoison.study import health
from graphpoison.study.assessment import Assessment, Proof, Review
from graphpoison.study.audit import blind_problem, compare_models
from graphpoison.study.plan import Plan
from graphpoison.study.quality import error_between, quality_of
from graphpoison.study.scoring import score
from graphpoison.study.solves import Solves
from graphpoison.study.steps import fit_victim
from graphpoison.study.verified import before_verification
from graphpoison.threats.threat import Certificate, Poison, Scene
from graphpoison.victims.decision import Rule
from graphpoison.victims.influence import Influence

_SMALL = 20_000  # entries of K up to which the whole curve gets the full effort, in about a second
# Unless a number is given, the list holds twice the budget, so that an attacker's first and second choices
# both go. It has at least five labels, which are soon checked, and never more than a fifth of them all.
_LISTED_PER_BAD_LABEL, _SHORTEST_LIST, _LABELS_PER_LISTED = 2, 5, 5


def _for(problem: LabelProblem, labels: NDArray[Any]) -> NDArray[Any]:
    """The labels, followed by those that stand for thresholds in the problem."""
    return np.append(labels, problem.labels[len(labels) :])


def _fragility(problem: LabelProblem) -> Floats:
    if isinstance(problem, FlipProblem):
        return fewest_flips(
            problem.influence, problem.labels, problem.n_classes, problem.protected, problem.solve_error
        )
    return largest_shifts(problem)


def _suspects(scene: Scene, problem: LabelProblem, poison: Poison) -> tuple[Suspects, float | None]:
    """Those among the labels as given, and the `repaired_error`."""
    split, influence, repaired_error = scene.split, scene.influence, None
    finder = SuspectFinder(
        influence.matrix, influence.peers, split.n_classes, split.features, split.labeled, split.protected
    )
    if (n_changed := int(np.sum(poison.labels != split.labels))) and poison.threat.c_max is not None:
        checked, repaired = finder.among(poison.labels).positions[:n_changed], poison.labels.copy()
        repaired[checked] = split.labels[checked]
        repaired_error = problem.damage(_for(problem, repaired))
    return finder.among(split.labels), repaired_error


def _defence(
    plan: Plan, scene: Scene, problem: LabelProblem, variants: Variants, worst: WorstCase, suspects: Suspects
) -> Defence:
    """In an audit, likely mistakes lead the list: as many again as are usual, or half of a number given."""
    request, wanted = plan.request, max(_SHORTEST_LIST, _LISTED_PER_BAD_LABEL * (plan.threat.c_max or 0))
    usual = max(1, min(plan.n_labeled // _LABELS_PER_LISTED, wanted))
    first = suspects.positions[
        : (request.n_verify // 2 if request.n_verify else usual) if request.is_audit else 0
    ]
    count = (
        request.n_verify - len(first)
        if request.n_verify
        else usual
        if request.tolerable_error is None
        else None
    )
    blind = blind_problem(plan, scene) if scene.split.has_truth else problem
    return plan_defence(
        problem, blind, worst, count, request.tolerable_error, variants, request.effort, first
    )


def _moved_by_verifying(plan: Plan, solves: Solves, scene: Scene) -> float:
    split, before, influence = scene.split, before_verification(scene.split), scene.influence
    now = Rule.of(split).predict(influence.matrix, split.labels)
    if len(before.labeled) < len(split.labeled):
        influence = fit_victim(plan, solves, before, scene.kernel, whose=None)
    _, old, new = np.intersect1d(influence.rows, scene.influence.rows, True, return_indices=True)
    earlier = Rule.of(split).predict(influence.matrix, before.labels)
    return error_between(earlier[old], now[new], before.n_classes) if len(new) else 0.0


def _prove_and_review(
    plan: Plan, solves: Solves, scene: Scene, certificate: Certificate, poison: Poison
) -> tuple[Proof, Review]:
    request, problem, curve = plan.request, certificate.problem, list[WorstCase]()
    known = _for(problem, poison.labels)
    variants = (Variants.up_to_curve if request.curve else Variants)(problem, request.seed, known)
    worst = variants.prove(problem, known, request.effort)
    if request.curve:
        curve = damage_curve(
            problem,
            worst,
            variants,
            request.effort if len(problem.reference) * plan.n_labeled <= _SMALL else 0,
        )
        worst = next(point for point in curve if point.budget == worst.budget)
    suspects, repaired_error = _suspects(scene, problem, poison)
    defence = None if request.n_verify == 0 else _defence(plan, scene, problem, variants, worst, suspects)

    def strongest(point: WorstCase) -> WorstCase:
        """An attack that spares the verified labels works without them too, and is sometimes the best found."""
        if defence is None or point.budget < worst.budget or defence.attack <= point.attack:
            return point
        return replace(point, attack=defence.attack, labels=defence.labels)

    proof = Proof(certificate.premise, strongest(worst), list(map(strongest, curve)), _fragility(problem))
    moved = None if scene.split.verified is None else _moved_by_verifying(plan, solves, scene)
    return proof, Review(suspects, repaired_error, defence, moved)


def assess(
    plan: Plan, solves: Solves, split: Split, kernel: Kernel, influence: Influence, poison: Poison
) -> Assessment:
    scene, found = Scene(split, plan.model, kernel, influence), score(plan, split, influence, poison)
    quality, certificate = quality_of(split, influence), plan.threat.certificate(scene)
    warnings = [
        *health.pipeline_warnings(plan.request.tuned_steps),
        *split.warnings,
        *health.victim_warnings(split, plan.model, influence, kernel, quality),
        *health.attack_warnings(
            len(influence.rows) - len(found.rows), poison.details, plan.request.solver.name
        ),
    ]
    proof = review = comparison = None
    if certificate is not None:
        proof, review = _prove_and_review(plan, solves, scene, certificate, poison)
        left = None if review.defence is None else review.defence.bound
        warnings += health.class_count_warnings(split, plan.model, plan.threat.c_max or 0)
        warnings += health.defence_warnings(plan.request.tolerable_error, left)
        if plan.request.is_audit:
            comparison = compare_models(plan, solves, scene, quality, proof.worst, review.suspects)
    return Assessment(
        plan, split, kernel, influence, poison, quality, found, tuple(warnings), proof, review, comparison
    )
