"""The certificate of the whole set: a bound on the damage of every attack within the budget.

A large sparse K is bounded by the relaxation in `sparse`, and any other by branch and bound. `any_classes` bounds a
region quickly, but counts help only from flips that the region has fixed. `two_classes` takes some thirty times as long
over one, and counts all help. With two classes either can be far the better, so each gets a trial, and the one with the
lower bound gets the rest of the work.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from graphpoison.attacks.labels.flips.votes import stays_sparse
from graphpoison.attacks.problem import FlipProblem
from graphpoison.certify.any_classes import search as any_classes
from graphpoison.certify.any_classes.needs import Tiles
from graphpoison.certify.best_first import Outcome
from graphpoison.certify.limits import Limits
from graphpoison.certify.rows import GROUP_CELLS, ProofRows, read_groups
from graphpoison.certify.sparse.relaxation import Relaxation
from graphpoison.certify.two_classes import search as two_classes
from graphpoison.certify.two_classes.needs import Layout
from graphpoison.core.arrays import Bools, Ints
from graphpoison.core.errors import GraphPoisonError
from graphpoison.core.resources import free_memory, one_blas_thread

_BYTES_PER_CELL = 28  # a vote takes 8 in `ProofRows`, 8 more in `Layout` and 12 in `Tiles`
_KEPT_SHARE = 0.25  # of the free memory may hold groups between calls; the searches need the rest

# Shares of the work. Two thirds are left for the better search, and the quicker one needs less to show its worth.
_TWO_CLASS_TRIAL = 1 / 4
_ANY_CLASS_TRIAL = 1 / 12

# Up to so many flips and entries, branching narrows the gap that the relaxation of a sparse K leaves.
_BRANCHING_FLIPS = 10
_BRANCHING_CELLS = GROUP_CELLS // 4


@dataclass(frozen=True)
class FlipBound:
    """The attack `labels` is optimal exactly where its damage equals `upper_bound`."""

    upper_bound: float  # a count of rows over the number of rows, as `FlipProblem.damage` is
    labels: Ints  # the best attack met on the way
    nodes: int  # the regions that were bounded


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
    return FlipProofs(problem).bound(problem, effort, known)


class FlipProofs:
    """Bounds for a problem and its variants with a smaller budget or other protection, which read K only once.

    If the rows within reach fill more than one group, each group is bounded on its own. The sum is sound, as
    it grants the attacker a separate attack on each.
    """

    def __init__(self, problem: FlipProblem, group_cells: int = GROUP_CELLS) -> None:
        self._problem = problem
        self._group_cells = group_cells
        self._kept_groups: list[_Group] = []

    def bound(
        self, variant: FlipProblem, effort: float = 1.0, known: Ints | None = None, share: float = 1
    ) -> FlipBound:
        """`flip_bound` for a variant, with only this `share` of the work."""
        if not 0 <= effort < math.inf:
            raise GraphPoisonError(
                f"The effort of the proof must be a finite number, 0 or more; got {effort}."
            )
        limits = Limits.for_effort(effort, variant.n_cells, variant.n_classes)
        limits = replace(limits, work=share * limits.work)
        if not stays_sparse(variant) or not self._serves(variant) or variant.n_classes == 1:
            return self.bound_within(variant, limits, known)

        known = _checked_start(variant, known)
        n_rows = len(variant.reference)
        low_enough = round(variant.damage(known) * n_rows) + limits.close_enough * n_rows
        most_won = self._relaxation.bound(variant, share * effort, low_enough)
        can_branch = variant.budget <= _BRANCHING_FLIPS and variant.n_cells <= _BRANCHING_CELLS
        if most_won > low_enough and effort >= 1 and can_branch:
            branched = self.bound_within(variant, limits, known)
            return replace(branched, upper_bound=min(branched.upper_bound, most_won / n_rows))
        return FlipBound(most_won / n_rows, known, 1)

    @one_blas_thread()
    def bound_within(self, variant: FlipProblem, limits: Limits, known: Ints | None = None) -> FlipBound:
        """The bound by branch and bound, within these limits."""
        known = _checked_start(variant, known)
        if not self._serves(variant):
            return FlipProofs(variant, self._group_cells).bound_within(variant, limits, known)
        if variant.n_classes == 1:
            return FlipBound(0.0, known, 0)
        n_rows = len(variant.reference)
        outcomes = []
        for group in self._groups():
            group_limits = replace(limits, work=limits.work * group.rows.n_covered / n_rows)
            outcomes.append(group.search(variant.flippable, variant.budget, known, group_limits))
        # A search counts rows in doubt as lost, and sees one group. So the victim decides which attack is best.
        others = [outcome.labels for outcome in outcomes if not np.array_equal(outcome.labels, known)]
        return FlipBound(
            upper_bound=sum(outcome.bound for outcome in outcomes) / n_rows,
            labels=max([known, *others], key=variant.damage) if others else known,
            nodes=sum(outcome.nodes for outcome in outcomes),
        )

    @cached_property
    def _relaxation(self) -> Relaxation:
        return Relaxation(self._problem)

    def _serves(self, variant: FlipProblem) -> bool:
        """Whether the rows that were read for the problem hold for this variant too."""
        shared = ("influence", "labels", "n_classes", "reference", "solve_error")
        has_same_rows = all(getattr(variant, name) is getattr(self._problem, name) for name in shared)
        return has_same_rows and variant.budget <= self._problem.budget

    def _groups(self) -> Iterable["_Group"]:
        """Kept for the next call, if memory allows. That changes no result."""
        if not self._kept_groups:
            groups = map(_Group, read_groups(self._problem, self._group_cells))
            if _BYTES_PER_CELL * self._problem.n_cells > _KEPT_SHARE * free_memory():
                return groups
            self._kept_groups = list(groups)
        return self._kept_groups


class _Group:
    """Holds some rows, and lays them out for each search when that first runs."""

    def __init__(self, rows: ProofRows) -> None:
        self.rows = rows

    @cached_property
    def _tiles(self) -> Tiles:
        return Tiles.of(self.rows)

    @cached_property
    def _layout(self) -> Layout:
        return Layout.of(self.rows)

    def search(self, flippable: Bools, budget: int, known: Ints, limits: Limits) -> Outcome:
        """Search until the bound is close enough to the best attack met, or the work is spent."""
        if len(self.rows.held) == 0:
            return Outcome(bound=0, labels=known, won=0, nodes=0, finished=True)
        if self.rows.n_classes > 2:
            return any_classes.Search(self._tiles, flippable, budget, known, limits).run(limits.work)
        two_class_search = two_classes.Search(self._layout, flippable, budget, known, limits)
        if not limits.both_searches:
            return two_class_search.run(limits.work)

        first = two_class_search.run(limits.work * _TWO_CLASS_TRIAL)
        if first.finished:
            return first
        any_class_search = any_classes.Search(self._tiles, flippable, budget, first.labels, limits)
        second = any_class_search.run(limits.work * _ANY_CLASS_TRIAL)
        rest = limits.work * (1 - _TWO_CLASS_TRIAL - _ANY_CLASS_TRIAL)
        if second.bound < first.bound:
            second = any_class_search.run(rest)
        else:
            first = two_class_search.run(rest)
        return replace(
            max(first, second, key=lambda outcome: outcome.won),
            bound=min(first.bound, second.bound),
            nodes=first.nodes + second.nodes,
            finished=first.finished or second.finished,
        )


def _checked_start(problem: FlipProblem, known: Ints | None) -> Ints:
    """A copy of the `known` attack, or else of the clean labels. Refuses what cannot be proved."""
    if problem.targeted:
        raise GraphPoisonError("The bound is for untargeted attacks only.")
    if problem.budget < 0 or len(problem.reference) == 0:
        raise GraphPoisonError("The bound needs a budget of 0 or more, and at least one unlabelled row.")
    if known is None:
        return np.array(problem.labels, np.int64)
    if known.shape != problem.labels.shape or not np.isin(known, np.arange(problem.n_classes)).all():
        raise GraphPoisonError("The known attack must give one class index for each label.")
    changed = known != problem.labels
    if changed.sum() > problem.budget or (changed & ~problem.flippable).any():
        raise GraphPoisonError("The known attack exceeds the budget, or changes a protected label.")
    return np.array(known, np.int64)
