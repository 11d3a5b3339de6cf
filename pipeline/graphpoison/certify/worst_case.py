"""The worst case, from both sides: the strongest attack found, and the proven bound.

The true worst case lies between the two. This module pairs each kind of label problem with its search and its proof,
for one budget or for a curve of them.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from graphpoison.attacks.labels.flips.communities import best_flips, votes_by_community
from graphpoison.attacks.labels.flips.exhaustive import exhaustive
from graphpoison.attacks.labels.flips.local_search import cheap_to_enumerate, flip_search
from graphpoison.attacks.labels.flips.votes import stays_sparse
from graphpoison.attacks.labels.shifts.support_search import strongest_shift
from graphpoison.attacks.problem import FlipProblem, LabelAttack, LabelProblem, ShiftProblem
from graphpoison.certify.flips import FlipProofs
from graphpoison.certify.regression import shift_bounds
from graphpoison.core.arrays import Bools
from graphpoison.core.progress import progress

_QUICK_TO_ATTACK = 2_000_000  # entries of K up to which a quick attack costs less than a quick proof
_NOTHING_LEFT = 0.99  # once an attack does this much, a quick proof has no gap worth narrowing

_CURVE_POINTS = 8  # each costs an attack and a proof
_CURVE_SPACING = 1.5  # a power that puts more points at small budgets, where the curve bends
_SHORTEST_CURVE = 5  # flips
_DOWNWARD_EFFORT = 0.4  # of the second search at each budget; see `_searched_downwards`


@dataclass(frozen=True)
class WorstCase:
    """The damage within one budget. It is known exactly where `attack` equals `bound`."""

    budget: float  # flips, or the l2 radius
    attack: float
    bound: float
    labels: NDArray[Any]  # those that reach `attack`


def free_labels(problem: LabelProblem) -> Bools:
    """Those that the attacker may change."""
    return problem.flippable if isinstance(problem, FlipProblem) else problem.movable


class Variants:
    """The worst cases of a problem with a smaller budget or more labels protected, which share their work.

    K is read once for all of them. `known` is any attack on the problem, for the others to start from.
    """

    def __init__(self, problem: LabelProblem, seed: int, known: NDArray[Any] | None = None) -> None:
        self.seed = seed
        if isinstance(problem, FlipProblem):
            if known is not None:
                known = problem.for_columns(known)
            self._search = flip_search(problem, seed, known)
            self._proofs = FlipProofs(problem)

    @classmethod
    def up_to_curve(cls, problem: LabelProblem, seed: int, known: NDArray[Any]) -> "Variants":
        """Those that serve every budget of the `damage_curve` too."""
        return cls(_with_budget(problem, _curve_budgets(problem)[-1]), seed, known)

    def attack(
        self, variant: LabelProblem, effort: float, starts: Sequence[NDArray[Any]] = ()
    ) -> LabelAttack:
        """The strongest attack found. It is no weaker than any of the `starts`, which are poisoned labels."""
        if isinstance(variant, FlipProblem):
            return self._search.attack(variant, effort, starts)
        if not variant.movable.any():
            return LabelAttack(variant.labels)
        return LabelAttack(max([strongest_shift(variant, effort).labels, *starts], key=variant.damage))

    def worst_case(
        self,
        variant: LabelProblem,
        effort: float,
        starts: Sequence[NDArray[Any]] = (),
        proof_share: float = 1,
    ) -> WorstCase:
        """Attack, and then prove with `proof_share` of the usual work. On a sparse K that limits the attack too."""
        attack_effort = effort
        if isinstance(variant, FlipProblem) and stays_sparse(variant):
            attack_effort *= proof_share
        found = self.attack(variant, attack_effort, starts)
        if isinstance(variant, FlipProblem) and found.details["enumerated"] and variant.solve_error is None:
            return _optimal(variant, [found.labels])
        return self.prove(variant, found.labels, effort, proof_share)

    def prove(self, variant: LabelProblem, known: NDArray[Any], effort: float, share: float = 1) -> WorstCase:
        """Bound the damage. `known` is any attack within the budget; the proof may come upon a better one."""
        if isinstance(variant, ShiftProblem):
            (bound,) = shift_bounds(variant, [variant.radius])
            return WorstCase(variant.radius, variant.damage(known), bound, known)
        known = variant.for_columns(known)
        if votes_by_community(variant):
            return _optimal(variant, [known, best_flips(variant)])
        if effort >= 1 and variant.solve_error is None and cheap_to_enumerate(variant, effort):
            return _optimal(variant, [known, exhaustive(variant).labels])
        if 0 < effort < 1 and variant.influence.size <= _QUICK_TO_ATTACK:
            # A strong incumbent closes more regions than the same work spent on bounds would.
            known = self.attack(variant, 0, [known]).labels
            if variant.damage(known) >= _NOTHING_LEFT:
                effort = 0
        found = self._proofs.bound(variant, effort, known, share)
        return WorstCase(variant.budget, variant.damage(found.labels), found.upper_bound, found.labels)


def _optimal(problem: FlipProblem, attacks: list[NDArray[Any]]) -> WorstCase:
    """One of the `attacks` must be known to be optimal. Of equally strong ones, the first is taken."""
    damages = [problem.damage(labels) for labels in attacks]
    best = int(np.argmax(damages))
    return WorstCase(problem.budget, damages[best], damages[best], attacks[best])


def strongest_attack(
    problem: LabelProblem, seed: int, effort: float, starts: Sequence[NDArray[Any]] = ()
) -> NDArray[Any]:
    """The poisoned labels of `Variants.attack`, for a problem that has no variants."""
    return Variants(problem, seed).attack(problem, effort, starts).labels


def worst_case(
    problem: LabelProblem, seed: int, effort: float, starts: Sequence[NDArray[Any]] = ()
) -> WorstCase:
    """`Variants.worst_case`, for a problem that has no variants."""
    return Variants(problem, seed).worst_case(problem, effort, starts)


def damage_curve(
    problem: LabelProblem, known: WorstCase, variants: Variants, effort: float
) -> list[WorstCase]:
    """The worst cases at rising budgets, from nothing to twice the problem's.

    `known` is the one at the problem's budget, and `variants` are from `Variants.up_to_curve`.
    """
    budgets = _curve_budgets(problem)
    points: list[WorstCase] = []
    starts: list[NDArray[Any]] = []
    with progress("Sweeping the budget", len(budgets)) as bar:
        for budget in budgets:
            variant = _with_budget(problem, budget)
            if budget == known.budget:
                labels = variants.attack(variant, 0, [*starts, known.labels]).labels
                point = WorstCase(budget, variant.damage(labels), known.bound, labels)
            else:
                point = variants.worst_case(variant, effort, starts)
            points.append(point)
            starts = [point.labels]
            bar.update()
    if isinstance(problem, FlipProblem) and problem.n_classes > 2 and not stays_sparse(problem):
        points = _searched_downwards(problem, points, variants)
    # What holds for a larger budget holds for a smaller one.
    bounds = np.minimum.accumulate([point.bound for point in reversed(points)])[::-1]
    return [replace(point, bound=float(bound)) for point, bound in zip(points, bounds, strict=True)]


def _curve_budgets(problem: LabelProblem) -> list[float]:
    """The problem's budget is among them."""
    if isinstance(problem, ShiftProblem):
        return sorted({2 * problem.radius * step / _CURVE_POINTS for step in range(_CURVE_POINTS + 1)})
    most = min(max(2 * problem.budget, _SHORTEST_CURVE), int(problem.flippable.sum()))
    if most <= _CURVE_POINTS + 2:
        return sorted({1, problem.budget, *range(most + 1)})
    steps = np.linspace(0, 1, _CURVE_POINTS) ** _CURVE_SPACING * most
    return sorted({1, problem.budget, *map(round, steps)})


def _with_budget(problem: LabelProblem, budget: float) -> LabelProblem:
    if isinstance(problem, FlipProblem):
        return replace(problem, budget=int(budget))
    return replace(problem, radius=budget)


def _searched_downwards(problem: FlipProblem, points: list[WorstCase], variants: Variants) -> list[WorstCase]:
    """Search again, from the largest budget down.

    An attack that grows from small budgets keeps to their classes, where a larger budget may find better ones.
    """
    found: list[WorstCase] = []
    with progress("Searching the budgets again", len(points)) as bar:
        for point in reversed(points):
            if point.attack < point.bound:
                variant = replace(problem, budget=int(point.budget))
                labels = variants.attack(variant, _DOWNWARD_EFFORT, [point.labels]).labels
                point = replace(point, attack=variant.damage(labels), labels=labels)
            found.insert(0, point)
            bar.update()
    # An attack within a smaller budget is within a larger one too.
    for place in range(1, len(found)):
        smaller = found[place - 1]
        if smaller.attack > found[place].attack:
            found[place] = replace(found[place], attack=smaller.attack, labels=smaller.labels)
    return found
