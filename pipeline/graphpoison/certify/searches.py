"""Bound one table, by the search that suits it.

`any_classes` bounds a region quickly, but counts help only from flips that the region has fixed. `two_classes` takes
some thirty times as long over one, and counts all help. With two classes, either can be far the better, so they race.
"""

from functools import cached_property

from graphpoison.certify.any_classes import search as any_classes
from graphpoison.certify.any_classes.tiles import Tiles
from graphpoison.certify.limits import Limits, Outcome
from graphpoison.certify.table import ProofRows
from graphpoison.certify.two_classes import search as two_classes
from graphpoison.certify.two_classes.layout import Layout
from graphpoison.core.arrays import Bools, Ints

BYTES_PER_CELL = 28  # of a table and both of its layouts
_USUAL_HEAT, _RIVAL_HEAT = 1 / 4, 1 / 12  # the shares of the work after which the race is decided


class Searches:
    """Holds a table, and lays it out for each search when that first runs."""

    def __init__(self, table: ProofRows) -> None:
        self.table = table

    @cached_property
    def _tiles(self) -> Tiles:
        return Tiles.of(self.table)

    @cached_property
    def _layout(self) -> Layout:
        return Layout.of(self.table)

    def bound(self, flippable: Bools, budget: int, known: Ints, limits: Limits) -> Outcome:
        """Search until the bound is close enough to the best attack met, or the work is spent."""
        if len(self.table.held) == 0:
            return Outcome(0, known, 0, 0, True)
        if self.table.n_classes > 2:
            return any_classes.Search(self._tiles, flippable, budget, known, limits).run(limits.work)
        usual = two_classes.Search(self._layout, flippable, budget, known, limits)
        first = usual.run(limits.work * (_USUAL_HEAT if limits.race else 1))
        if first.finished or not limits.race:
            return first
        rival = any_classes.Search(self._tiles, flippable, budget, first.labels, limits)
        second = rival.run(limits.work * _RIVAL_HEAT)
        rest = limits.work * (1 - _USUAL_HEAT - _RIVAL_HEAT)
        if second.bound < first.bound:
            second = rival.run(rest)
        else:
            first = usual.run(rest)
        best, nodes = max(first, second, key=lambda found: found.won), first.nodes + second.nodes
        return Outcome(
            min(first.bound, second.bound), best.labels, best.won, nodes, first.finished or second.finished
        )
