"""The evaluate step: score the attack, prove the bound, and advise."""

from dataclasses import replace

import numpy as np

from graphpoison.attacks.problem import FlipProblem, LabelProblem
from graphpoison.certify.per_row import fewest_flips
from graphpoison.certify.regression import largest_shifts
from graphpoison.certify.worst_case import Variants, WorstCase, damage_curve
from graphpoison.data.split import Split
from graphpoison.defense.plan import plan_defence
from graphpoison.defense.suspects import SuspectFinder
from graphpoison.graph.kernel import Kernel
from graphpoison.study.assessment import Assessment
from graphpoison.study.comparison import compare_models
from graphpoison.study.poison import Poison, label_problem
from graphpoison.study.quality import error_between, predict
from graphpoison.study.scoring import score
from graphpoison.study.solves import Solves
from graphpoison.study.spec import Spec
from graphpoison.study.verified import before_verification
from graphpoison.victims.influence import Influence

_SMALL = 20_000  # entries of K up to which the whole curve gets the full proof effort


def _with_proof(spec: Spec, result: Assessment, problem: LabelProblem, variants: Variants) -> Assessment:
    worst, curve, extras = variants.prove(problem, result.poison.labels, spec.effort), [], dict(result.extras)
    if spec.curve:
        curve = damage_curve(problem, worst, variants, spec.effort if problem.influence.size <= _SMALL else 0)
        worst = next(point for point in curve if point.budget == worst.budget)
    if isinstance(problem, FlipProblem):
        fragility = fewest_flips(
            problem.influence, problem.labels, problem.n_classes, problem.protected, problem.solve_error
        )
        extras["certified_share"] = float(np.mean(fragility > problem.budget))
    else:
        fragility = largest_shifts(problem)
    return replace(result, worst=worst, curve=curve, fragility=fragility, extras=extras)


def _with_suspects(result: Assessment, problem: LabelProblem) -> Assessment:
    split, influence, poisoned = result.split, result.influence, result.poison.labels
    finder = SuspectFinder(
        influence.matrix, influence.peers, split.n_classes, split.features, split.labeled, split.protected
    )
    # What a user would undo by checking as many suspects of the poisoned labels as the attacker changed.
    extras, n_changed = dict(result.extras), int(np.sum(poisoned != split.labels))
    if n_changed and result.poison.threat.c_max is not None:
        checked, repaired = finder.among(poisoned).positions[:n_changed], poisoned.copy()
        repaired[checked] = split.labels[checked]
        extras["repaired_error"] = problem.damage(repaired)
    return replace(result, suspects=finder.among(split.labels), extras=extras)


def _with_defence(
    spec: Spec, result: Assessment, problem: LabelProblem, blind: LabelProblem, variants: Variants
) -> Assessment:
    """In an audit, likely mistakes lead the list: as many again as are usual, or half of a number given."""
    assert result.worst is not None
    assert result.suspects is not None
    usual = max(1, min(len(problem.labels) // 5, max(5, 2 * (result.poison.threat.c_max or 0))))
    suspects = result.suspects.positions[: 0 if spec.rerun is None else None]
    count: int | None
    if spec.n_verify:
        first = suspects[: spec.n_verify // 2]
        count = spec.n_verify - len(first)
    else:
        first = suspects[:usual]
        count = usual if spec.tolerable_error is None else None
    defence = plan_defence(
        problem, blind, result.worst, count, spec.tolerable_error, variants, spec.effort, first=first
    )
    warnings = result.warnings
    if spec.tolerable_error is not None and defence.bound > spec.tolerable_error:
        warnings += (
            f"No verification proves an error of {spec.tolerable_error:g}: with every label verified "
            f"it is still {defence.bound:.4g}.",
        )
    budget = result.worst.budget

    def with_its_attack(point: WorstCase) -> WorstCase:
        """An attack that spares the verified labels works without them too, and is sometimes the best found."""
        stronger = point.budget >= budget and defence.attack > point.attack
        return replace(point, attack=defence.attack, labels=defence.labels) if stronger else point

    worst, curve = with_its_attack(result.worst), list(map(with_its_attack, result.curve))
    return replace(result, worst=worst, curve=curve, defence=defence, warnings=warnings)


def _moved_by_verifying(spec: Spec, solves: Solves, result: Assessment) -> float:
    before, influence = before_verification(result.split), result.influence
    if len(before.labeled) < len(result.split.labeled):
        influence = solves.influence(before, result.kernel, spec.victim(before))
    _, then, now = np.intersect1d(influence.rows, result.scored, True, return_indices=True)
    earlier = predict(influence.matrix, before.labels, before.n_classes)
    return error_between(earlier[then], result.clean[now], before.n_classes) if len(now) else 0.0


def assess(
    spec: Spec, solves: Solves, split: Split, kernel: Kernel, influence: Influence, poison: Poison
) -> Assessment:
    result = score(split, spec.victim(split), kernel, influence, poison)
    result = replace(result, rerun=spec.rerun, tuned=spec.gamma == "auto" and kernel.gamma is not None)
    if spec.tuned_steps:
        warning = (
            f"{spec.tuned_steps[0]} learns from the labels, so bad labels could change the features too."
        )
        result = replace(result, tuned_steps=spec.tuned_steps, warnings=(warning, *result.warnings))
    if poison.moved is not None:
        return result
    # The bound speaks of the victim: it takes no account of the attacker's knowledge or goal.
    threat = replace(poison.threat, target_rows=())
    problem = label_problem(split, influence, threat)
    variants = (Variants.up_to_curve if spec.curve else Variants)(problem, spec.seed, poison.labels)
    result = _with_suspects(_with_proof(spec, result, problem, variants), problem)
    if spec.n_verify != 0:
        blind = label_problem(split.without_truth(), influence, threat) if split.has_truth else problem
        result = _with_defence(spec, result, problem, blind, variants)
    del variants  # its tables are large, and the comparison makes its own
    if split.verified is not None:
        result = replace(result, moved_by_verifying=_moved_by_verifying(spec, solves, result))
    return result if spec.rerun is None else replace(result, models=compare_models(spec, solves, result))
