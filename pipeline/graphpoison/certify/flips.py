"""The certificate of the whole set: a bound on the damage of every attack within the budget."""

import math
from dataclasses import dataclass

import numpy as np

from graphpoison.arrays import Ints
from graphpoison.attacks.problem import FlipProblem
from graphpoison.certify.branch_and_bound.incumbent import Referee
from graphpoison.certify.branch_and_bound.limits import Plan, Work
from graphpoison.certify.branch_and_bound.search import Search
from graphpoison.certify.branch_and_bound.thresholds import build_thresholds, on_rows
from graphpoison.errors import GraphPoisonError


@dataclass(frozen=True)
class FlipBound:
    """The attack `labels` is optimal exactly where its damage equals `upper_bound`."""

    upper_bound: float  # a count of rows over the number of rows, as `FlipProblem.damage` is
    labels: Ints  # the best attack met on the way
    nodes: int  # the sets of attacks that were bounded


def flip_bound(problem: FlipProblem, effort: float = 1.0, known: Ints | None = None) -> FlipBound:
    """Prove that no change of at most `problem.budget` unprotected labels does more than some damage.

    With `problem.solve_error` the bound holds for every K within that error. `effort` scales the work, which
    is counted and not timed; 0 is a quick bound with little or no branching. `known` is an attack within
    the budget, weak or strong. It prunes the search, and the attack returned is never worse.

    >>> influence = np.array([[0.6, 0.2, 0.2], [0.2, 0.6, 0.2], [0.1, 0.1, 0.8], [0.1, 0.1, 0.8]])
    >>> problem = FlipProblem(influence, np.array([0, 0, 1]), 2, np.array([0, 0, 1, 1]), budget=1)
    >>> flip_bound(problem).upper_bound
    0.5
    """
    if not 0 <= effort < math.inf:
        raise GraphPoisonError(f"The effort of the proof must be a finite number, 0 or more; got {effort}.")
    return bound_by_plan(problem, Plan.for_effort(effort, problem.influence.size), known)


def bound_by_plan(problem: FlipProblem, plan: Plan, known: Ints | None = None) -> FlipBound:
    """`flip_bound`, with each method's limits given.

    If the contested rows are too many to hold, K is cut into runs of rows that are bounded one by one.
    The sum is sound, as it grants the attacker a separate attack on each run.
    """
    _check(problem, known)
    n_rows = len(problem.influence)
    attacks = np.array([problem.labels] if known is None else [known, problem.labels], dtype=np.int64)
    budget = min(problem.budget, int(problem.flippable.sum())) if problem.n_classes > 1 else 0
    if budget == 0:
        referee = Referee(problem, attacks, Work(0))
        return FlipBound(referee.floor / n_rows, referee.labels, 0)
    start = won = nodes = 0
    while start < n_rows:
        system, length = build_thresholds(on_rows(problem, slice(start, None)), plan.held_cells)
        work = Work(plan.work * length / n_rows)
        referee = Referee(on_rows(problem, slice(start, start + length)), attacks, work)
        search = Search(system, budget, referee, plan, work)
        won += search.run(int(plan.close_enough * length))
        referee.try_unsettled()
        attacks = np.vstack([attacks, referee.labels])
        start, nodes = start + length, nodes + search.nodes
        del system, search  # before the next run's table is built
    if length < n_rows:
        referee = Referee(problem, attacks, Work(0))
    return FlipBound(won / n_rows, referee.labels, nodes)


def _check(problem: FlipProblem, known: Ints | None) -> None:
    if problem.targeted:
        raise GraphPoisonError("The bound is for untargeted attacks only.")
    if problem.budget < 0 or len(problem.influence) == 0:
        raise GraphPoisonError("The bound needs a budget of 0 or more, and at least one unlabelled row.")
    if known is None:
        return
    if known.shape != problem.labels.shape or not np.isin(known, np.arange(problem.n_classes)).all():
        raise GraphPoisonError("The known attack must give one class index for each label.")
    changed = known != problem.labels
    if changed.sum() > problem.budget or (changed & ~problem.flippable).any():
        raise GraphPoisonError("The known attack exceeds the budget, or changes a protected label.")
