"""Best-first branch and bound. The open regions cover every attack that could beat the incumbent."""

import heapq
import math
from dataclasses import replace

import numpy as np

from graphpoison.arrays import Ints
from graphpoison.certify.branch_and_bound.ascent import chances
from graphpoison.certify.branch_and_bound.limits import Limits
from graphpoison.certify.branch_and_bound.node import Node, Visit, visit
from graphpoison.certify.branch_and_bound.region import UNDECIDED, Region
from graphpoison.certify.branch_and_bound.table import Table
from graphpoison.resources import in_threads

_UNTRIED = 1.0  # a split's score if it closed the whole gap
_LEAST_DROP = 0.01  # added to each part's drop, so that helping one part scores above helping none
_RECOVERY = 1.05  # of a kind of split that is passed over, so that none is given up for good
# Above 1, labels that are nearly always changed are split on too: without them, the bound tends to collapse.
_LEANING = 1.5
_THREAD_CELLS = 1 << 17  # below this, a region's work is mostly Python's, which threads do not speed up


class Search:
    """One run over a table. The incumbent is the attack `labels`, which wins `won` rows."""

    def __init__(self, table: Table, free: Ints, budget: int, known: Ints, limits: Limits) -> None:
        self._table, self._limits, self._work = table, limits, limits.work
        second = (table.labels[free] == 1) & (table.n_classes == 2)
        self._root = Node.root(table, Region.everything(free, second, table.shifts[free], budget))
        self._prices = np.zeros((3, len(table.held)), dtype=np.float32)  # each row's, as last learnt
        self._promise = dict.fromkeys(limits.splits if table.n_classes == 2 else ["label"], _UNTRIED)
        self._open: list[tuple[int, int, Node]] = []
        self._pushed = self.nodes = 0
        self.won, self.labels = table.best_of(np.array([known, table.labels]), self._root.rows)

    def run(self) -> int:
        """A bound on the rows won, once it is close enough to the incumbent or the work is spent."""
        tolerance = int(self._limits.close_enough * self._table.n_covered)
        self._push(self._visit([self._root.region], self._root))
        while self._work > 0 and self._bound() > self.won + tolerance:
            self._push(self._branch(heapq.heappop(self._open)[2]))
        return self._bound()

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
            new_class = 1 - int(region.second[place]) if table.n_classes == 2 else UNDECIDED
            return region.split_on_label(place, new_class)
        # The classes come last, as each choice multiplies the regions, and most sets of labels fail without.
        if undecided := [label for label, new_class in region.flips if new_class == UNDECIDED]:
            label = max(undecided, key=lambda label: table.mass[label])
            return region.split_on_class(
                label, [c for c in range(table.n_classes) if c != table.labels[label]]
            )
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
