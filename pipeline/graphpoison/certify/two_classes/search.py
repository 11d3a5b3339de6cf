"""Best-first branch and bound. The open regions cover every attack that could beat the incumbent."""

import heapq
import math
from dataclasses import replace

import numpy as np

from graphpoison.certify.limits import Limits, Outcome
from graphpoison.certify.two_classes.ascent import chances
from graphpoison.certify.two_classes.layout import Layout
from graphpoison.certify.two_classes.node import Node, Visit, visit
from graphpoison.certify.two_classes.region import Region
from graphpoison.core.arrays import Bools, Ints
from graphpoison.core.resources import in_threads

_UNTRIED = 1.0  # a split's score if it closed the whole gap
_LEAST_DROP = 0.01  # added to each part's drop, so that helping one part scores above helping none
_RECOVERY = 1.05  # of a kind of split that is passed over, so that none is given up for good
# Above 1, labels that are nearly always changed are split on too: without them, the bound tends to collapse.
_LEANING = 1.5
_THREAD_CELLS = 1 << 17  # below this, a region's work is mostly Python's, which threads do not speed up


class Search:
    """A search of one table. The incumbent is the attack `labels`, which wins `won` rows."""

    def __init__(self, table: Layout, flippable: Bools, budget: int, known: Ints, limits: Limits) -> None:
        self._table, self._limits, self._work, free = table, limits, 0.0, np.flatnonzero(flippable)
        second = table.labels[free] == 1
        self._root = Node.root(table, Region.everything(free, second, table.shifts[free], budget))
        self._prices = np.zeros((3, len(table.held)), dtype=np.float32)  # each row's, as last learnt
        self._promise = dict.fromkeys(limits.splits, _UNTRIED)
        self._open: list[tuple[int, int, Node]] = []
        self._pushed = self.nodes = 0
        self.won, self.labels = table.best_of(np.array([known, table.labels]), self._root.rows)

    def run(self, work: float) -> Outcome:
        """Go on for this much more `work`, or until the bound is close enough to the incumbent."""
        tolerance, self._work = int(self._limits.close_enough * self._table.n_covered), self._work + work
        if not self.nodes:
            self._push(self._visit([self._root.region], self._root))
        while not (finished := self._bound() <= self.won + tolerance) and self._work > 0:
            self._push(self._branch(heapq.heappop(self._open)[2]))
        return Outcome(self._bound(), self.labels, self.won, self.nodes, finished)

    def _bound(self) -> int:
        return max(self.won, self._open[0][2].bound if self._open else 0)

    def _push(self, nodes: list[Node | None]) -> None:
        for node in filter(None, nodes):
            self._pushed += 1
            heapq.heappush(self._open, (-node.bound, -self._pushed, node))

    def _branch(self, node: Node) -> list[Node | None]:
        """Split in the way that has lately closed most of the gap, and try the others if it disappoints."""
        best: list[Node | None] = []
        best_score = 0.0
        for kind in sorted(self._promise, key=lambda kind: -self._promise[kind]):
            promise = self._promise[kind]
            if best and (best_score >= promise / 2 or self._work <= 0):
                self._promise[kind] *= _RECOVERY
            elif children := self._visit(self._split(node, kind), node):
                gap = max(node.relaxed - self.won, 1)
                drops = [(node.relaxed - child.relaxed) / gap if child else 1.0 for child in children]
                score = math.prod(min(max(drop, 0), 1) + _LEAST_DROP for drop in drops) ** (1 / len(drops))
                score += _LEAST_DROP * (kind == "label")  # where nothing helps, this at least comes to an end
                self._promise[kind] = score if promise >= _UNTRIED else (score + promise) / 2
                if not best or score > best_score:
                    best, best_score = children, score
        return best or self._visit(self._split(node, "label"), node)

    def _split(self, node: Node, kind: str) -> list[Region]:
        region, table = node.region, self._table
        point = chances(node.logits[region.free])
        if kind == "count":
            return region.split_on_count(point)
        if kind == "shift":
            return region.split_on_shift(point)
        if region.budget > 0:
            worth = np.abs(node.linear.slopes[region.free]) if node.linear else 0.0
            place = int(np.argmax(point * (_LEANING - point) * (1 + worth) * table.mass[region.free]))
            return region.split_on_label(place)
        return [region]  # a single attack, left when its last free labels were dropped

    def _visit(self, regions: list[Region], parent: Node) -> list[Node | None]:
        """Bound the regions side by side. What they find is taken in order, whichever ends first."""

        share = replace(self._limits, work=self._work / max(len(regions), 1))

        def bound(region: Region) -> Visit:
            return visit(self._table, region, parent, self.won, self._prices, share)

        large = len(parent.rows) * len(parent.region.free) >= _THREAD_CELLS
        visits = in_threads(bound, regions) if large else [bound(region) for region in regions]
        for done in visits:
            self._work, self.nodes = self._work - done.work, self.nodes + 1
            if done.attack and done.attack[0] > self.won:
                self.won, self.labels = done.attack
            for block in done.blocks:
                block.save_prices(self._prices)
        return [done.node for done in visits]
