"""The worst case, from both sides: the strongest attack found, and the proven bound."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from graphpoison.attacks.flips.exhaustive import exhaustive
from graphpoison.attacks.flips.local_search import cheap_to_enumerate, local_search
from graphpoison.attacks.problem import FlipProblem, LabelProblem, ShiftProblem
from graphpoison.attacks.regression.shift import exact_shift
from graphpoison.attacks.regression.support_search import search_support
from graphpoison.certify.flips import flip_bound
from graphpoison.certify.regression import shift_bounds
from graphpoison.progress import progress

CURVE_POINTS = 8
_QUICK_TO_ATTACK = 2_000_000  # entries of K
_NOTHING_LEFT = 0.99  # once an attack does this much, a quick proof has no gap worth narrowing


@dataclass(frozen=True)
class WorstCase:
    budget: float  # flips, or the l2 radius
    attack: float
    bound: float
    labels: NDArray[Any]  # those that reach `attack`


def strongest_attack(
    problem: LabelProblem, seed: int, effort: float, starts: Sequence[NDArray[Any]] = ()
) -> NDArray[Any]:
    if not (problem.flippable if isinstance(problem, FlipProblem) else problem.movable).any():
        return problem.labels
    if isinstance(problem, FlipProblem):
        return local_search(problem, seed, effort, starts).labels
    found = exact_shift(problem) if problem.budget is None else search_support(problem, effort)
    return max([found.labels, *starts], key=problem.damage)


def prove(problem: LabelProblem, known: NDArray[Any], effort: float) -> WorstCase:
    """Bound the damage. `known` is any attack within the budget; the proof may come upon a better one."""
    if isinstance(problem, ShiftProblem):
        return WorstCase(
            problem.radius, problem.damage(known), shift_bounds(problem, [problem.radius])[0], known
        )
    if effort >= 1 and problem.solve_error is None and cheap_to_enumerate(problem, effort):
        best = max([known, exhaustive(problem).labels], key=problem.damage)
        return WorstCase(problem.budget, problem.damage(best), problem.damage(best), best)
    if 0 < effort < 1 and problem.influence.size <= _QUICK_TO_ATTACK:
        quick = strongest_attack(problem, 0, 0, [known])
        if problem.damage(quick) >= _NOTHING_LEFT:
            known, effort = quick, 0
    found = flip_bound(problem, effort, known)
    return WorstCase(problem.budget, problem.damage(found.labels), found.upper_bound, found.labels)


def worst_case(
    problem: LabelProblem, seed: int, effort: float, starts: Sequence[NDArray[Any]] = ()
) -> WorstCase:
    return prove(problem, strongest_attack(problem, seed, effort, starts), effort)


def curve_budgets(problem: LabelProblem) -> list[float]:
    """From nothing to twice the problem's budget, which is among them."""
    if isinstance(problem, ShiftProblem):
        return sorted({problem.radius * step / 4 for step in range(9)})
    most = min(max(2 * problem.budget, 5), len(problem.labels))
    steps = np.linspace(0, 1, CURVE_POINTS) ** 1.5 * most if most > CURVE_POINTS + 2 else np.arange(most + 1)
    return sorted({1, problem.budget, *map(round, steps)})


def damage_curve(problem: LabelProblem, own: WorstCase, seed: int, effort: float) -> list[WorstCase]:
    """The worst case over `curve_budgets`. `own` is what is already known at the problem's budget."""
    budgets, points = curve_budgets(problem), list[WorstCase]()
    with progress("Sweeping the budget", len(budgets)) as bar:
        for budget in budgets:
            here: LabelProblem = (
                replace(problem, budget=int(budget))
                if isinstance(problem, FlipProblem)
                else replace(problem, radius=budget)
            )
            starts = [point.labels for point in points[-1:]]
            if budget == own.budget:
                labels = strongest_attack(here, seed, 0, [*starts, own.labels])
                points.append(WorstCase(budget, here.damage(labels), own.bound, labels))
            else:
                points.append(worst_case(here, seed, effort, starts))
            bar.update()
    # What holds for a larger budget holds for a smaller one.
    bounds = np.minimum.accumulate([point.bound for point in reversed(points)])[::-1]
    return [replace(point, bound=float(bound)) for point, bound in zip(points, bounds, strict=True)]
