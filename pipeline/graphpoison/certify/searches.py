"""Bound some `ProofRows` by the search that suits them, or share the work between both.

`any_classes` bounds a region quickly, but counts help only from flips that the region has fixed. `two_classes` takes
some thirty times as long over one, and counts all help. With two classes either can be far the better, so each
gets a trial, and the one with the lower bound gets the rest of the work.
"""

from functools import cached_property

from graphpoison.certify.any_classes import search as any_classes
from graphpoison.certify.any_classes.tiles import Tiles
from graphpoison.certify.limits import Limits, Outcome
from graphpoison.certify.rows import ProofRows
from graphpoison.certify.two_classes import search as two_classes
from graphpoison.certify.two_classes.layout import Layout
from graphpoison.core.arrays import Bools, Ints

BYTES_PER_CELL = 28  # a vote takes 8 in `ProofRows`, 8 more in `Layout` and 12 in `Tiles`
# Shares of the work. Two thirds are left for the better search, and the quicker one needs less to show its worth.
_TWO_CLASS_TRIAL, _ANY_CLASS_TRIAL = 1 / 4, 1 / 12


class Searches:
    """Holds the rows, and lays them out for each search when that first runs."""

    def __init__(self, rows: ProofRows) -> None:
        self.rows = rows

    @cached_property
    def _tiles(self) -> Tiles:
        return Tiles.of(self.rows)

    @cached_property
    def _layout(self) -> Layout:
        return Layout.of(self.rows)

    def bound(self, flippable: Bools, budget: int, known: Ints, limits: Limits) -> Outcome:
        """Search until the bound is close enough to the best attack met, or the work is spent."""
        if len(self.rows.held) == 0:
            return Outcome(0, known, 0, 0, True)
        if self.rows.n_classes > 2:
            return any_classes.Search(self._tiles, flippable, budget, known, limits).run(limits.work)
        for_two = two_classes.Search(self._layout, flippable, budget, known, limits)
        first = for_two.run(limits.work * (_TWO_CLASS_TRIAL if limits.both_searches else 1))
        if first.finished or not limits.both_searches:
            return first
        for_any = any_classes.Search(self._tiles, flippable, budget, first.labels, limits)
        second = for_any.run(limits.work * _ANY_CLASS_TRIAL)
        rest = limits.work * (1 - _TWO_CLASS_TRIAL - _ANY_CLASS_TRIAL)
        if second.bound < first.bound:
            second = for_any.run(rest)
        else:
            first = for_two.run(rest)
        best, nodes = max(first, second, key=lambda found: found.won), first.nodes + second.nodes
        return Outcome(
            min(first.bound, second.bound), best.labels, best.won, nodes, first.finished or second.finished
        )
