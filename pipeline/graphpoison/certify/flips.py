"""The certificate of the whole set: a bound on the damage of every attack within the budget."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from graphpoison.attacks.labels.flips.votes import stays_sparse
from graphpoison.attacks.problem import FlipProblem
from graphpoison.certify.limits import Limits
from graphpoison.certify.rows import GROUP_CELLS, read_groups
from graphpoison.certify.searches import BYTES_PER_CELL, Searches
from graphpoison.certify.sparse.relaxation import Relaxation
from graphpoison.core.arrays import Ints
from graphpoison.core.errors import GraphPoisonError
from graphpoison.core.resources import free_memory, one_blas_thread

_KEPT_SHARE = 0.25  # of the free memory may hold groups between calls; the searches need the rest
# Up to so many flips, the dense searches narrow a sparse K's gap, if it is small enough for them.
_WORTH_BRANCHING = 10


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
    return FlipProofs(problem).bound(problem, effort, known)


class FlipProofs:
    """Bounds for a problem and its variants with a smaller budget or other protection, which read K only once.

    If the rows within reach fill more than one group, each group is bounded on its own. The sum is sound, as
    it grants the attacker a separate attack on each.
    """

    def __init__(self, problem: FlipProblem, group_cells: int = GROUP_CELLS) -> None:
        self._problem, self._group_cells = problem, group_cells
        self._kept: list[Searches] = []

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
        _check(variant, known)
        labels, n_rows = (
            np.array(variant.labels if known is None else known, np.int64),
            len(variant.reference),
        )
        enough = round(variant.damage(labels) * n_rows) + limits.close_enough * n_rows
        won = self._relaxation.bound(variant, share * effort, enough)
        if (
            won > enough
            and effort >= 1
            and variant.budget <= _WORTH_BRANCHING
            and variant.n_cells <= GROUP_CELLS // 4
        ):
            branched = self.bound_within(variant, limits, labels)
            return replace(branched, upper_bound=min(branched.upper_bound, won / n_rows))
        return FlipBound(won / n_rows, labels, 1)

    @cached_property
    def _relaxation(self) -> Relaxation:
        return Relaxation(self._problem)

    @one_blas_thread()
    def bound_within(self, variant: FlipProblem, limits: Limits, known: Ints | None = None) -> FlipBound:
        """The same, with the limits of the search given."""
        _check(variant, known)
        if not self._serves(variant):
            return FlipProofs(variant, self._group_cells).bound_within(variant, limits, known)
        n_rows, known = len(variant.reference), np.array(variant.labels if known is None else known, np.int64)
        if variant.n_classes == 1:
            return FlipBound(0.0, known, 0)
        attacks, won, nodes = [known], 0, 0
        for searches in self._groups():
            share = replace(limits, work=limits.work * searches.rows.n_covered / n_rows)
            found = searches.bound(variant.flippable, variant.budget, known, share)
            won, nodes = won + found.bound, nodes + found.nodes
            if not np.array_equal(found.labels, known):
                attacks.append(found.labels)
        # The search counts rows in doubt as lost, and sees one group at a time. The victim has the last word.
        return FlipBound(won / n_rows, max(attacks, key=variant.damage) if attacks[1:] else known, nodes)

    def _serves(self, variant: FlipProblem) -> bool:
        shared = ("influence", "labels", "n_classes", "reference", "solve_error")
        same = all(getattr(variant, name) is getattr(self._problem, name) for name in shared)
        return same and variant.budget <= self._problem.budget

    def _groups(self) -> Iterable[Searches]:
        """Kept for the next call, if memory allows. That changes no result."""
        if not self._kept:
            groups = map(Searches, read_groups(self._problem, self._group_cells))
            if BYTES_PER_CELL * self._problem.n_cells > _KEPT_SHARE * free_memory():
                return groups
            self._kept = list(groups)
        return self._kept


def _check(problem: FlipProblem, known: Ints | None) -> None:
    if problem.targeted:
        raise GraphPoisonError("The bound is for untargeted attacks only.")
    if problem.budget < 0 or len(problem.reference) == 0:
        raise GraphPoisonError("The bound needs a budget of 0 or more, and at least one unlabelled row.")
    if known is None:
        return
    if known.shape != problem.labels.shape or not np.isin(known, np.arange(problem.n_classes)).all():
        raise GraphPoisonError("The known attack must give one class index for each label.")
    changed = known != problem.labels
    if changed.sum() > problem.budget or (changed & ~problem.flippable).any():
        raise GraphPoisonError("The known attack exceeds the budget, or changes a protected label.")
