"""Bound and branch for two classes, on one region at a time."""

import heapq
import math
from dataclasses import replace

import numpy as np

from graphpoison.certify.best_first import BestFirst
from graphpoison.certify.limits import Limits
from graphpoison.certify.two_classes.ascent import chances
from graphpoison.certify.two_classes.layout import Layout
from graphpoison.certify.two_classes.node import Node, Visit, visit
from graphpoison.certify.two_classes.region import Region
from graphpoison.core.arrays import Bools, Ints
from graphpoison.core.resources import in_threads

# Each kind of split keeps a score, much like a pseudocost: the share of the gap that it has lately closed.
_UNTRIED_SCORE = 1.0  # as if it closed the whole gap, so that every kind is tried
_LEAST_DROP = 0.01  # added to each part's drop in bound, so that lowering one part scores above lowering none
_SKIPPED_GROWTH = 1.05  # of the score of a kind that is passed over, so that it is tried again in time
# Branching prefers a label whose chance of being flipped is near this. The usual 0.5 (most fractional) would pass
# over labels that the relaxation nearly always flips, though forbidding one of those tends to lower the bound most.
_PREFERRED_CHANCE = 0.75
_THREAD_CELLS = 1 << 17  # below this, a region's work is mostly Python's, which threads do not speed up


class Search(BestFirst):
    """The open regions are a heap: the highest bound first, and of equal ones the newest."""

    def __init__(self, layout: Layout, flippable: Bools, budget: int, known: Ints, limits: Limits) -> None:
        self._layout, free = layout, np.flatnonzero(flippable)
        second = layout.labels[free] == 1
        self._root = Node.root(layout, Region.everything(free, second, layout.shifts[free], budget))
        incumbent = layout.best_of(np.array([known, layout.labels]), self._root.rows)
        super().__init__(limits, self._root.bound, layout.n_covered, *incumbent)
        self._prices = np.zeros((3, len(layout.held)), dtype=np.float32)  # each row's, as last learnt
        self._scores = dict.fromkeys(limits.splits, _UNTRIED_SCORE)
        self._open: list[tuple[int, int, Node]] = []
        self._pushed = 0

    def _bound_root(self) -> None:
        self._push(self._visit([self._root.region], self._root))

    def _highest_bound(self) -> float:
        return self._open[0][2].bound if self._open else 0

    def _branch(self) -> None:
        self._push(self._best_children(heapq.heappop(self._open)[2]))

    def _push(self, nodes: list[Node | None]) -> None:
        for node in filter(None, nodes):
            self._pushed += 1
            heapq.heappush(self._open, (-node.bound, -self._pushed, node))

    def _best_children(self, node: Node) -> list[Node | None]:
        """Strong branching: try the kinds of split in order of score, until one reaches half of the next's."""
        best: list[Node | None] = []
        best_score = 0.0
        for kind in sorted(self._scores, key=lambda kind: -self._scores[kind]):
            expected = self._scores[kind]
            if best and (best_score >= expected / 2 or self._work_left <= 0):
                self._scores[kind] *= _SKIPPED_GROWTH
            elif children := self._visit(self._split(node, kind), node):
                gap = max(node.relaxed - self._won, 1)
                drops = [(node.relaxed - child.relaxed) / gap if child else 1.0 for child in children]
                score = math.prod(min(max(drop, 0), 1) + _LEAST_DROP for drop in drops) ** (1 / len(drops))
                score += _LEAST_DROP * (kind == "label")  # where nothing helps, this at least comes to an end
                self._scores[kind] = score if expected >= _UNTRIED_SCORE else (score + expected) / 2
                if not best or score > best_score:
                    best, best_score = children, score
        return best or self._visit(self._split(node, "label"), node)

    def _split(self, node: Node, kind: str) -> list[Region]:
        region, layout = node.region, self._layout
        point = chances(node.logits[region.free])
        if kind == "count":
            return region.split_on_count(point)
        if kind == "shift":
            return region.split_on_shift(point)
        if region.budget > 0:
            slopes = np.abs(node.linear.slopes[region.free]) if node.linear else 0.0
            preference = point * (2 * _PREFERRED_CHANCE - point)
            place = int(np.argmax(preference * (1 + slopes) * layout.total_votes[region.free]))
            return region.split_on_label(place)
        return [region]  # a single attack, left when its last free labels were dropped

    def _visit(self, regions: list[Region], parent: Node) -> list[Node | None]:
        """Bound the regions side by side. What they find is taken in order, whichever ends first."""
        share = replace(self._limits, work=self._work_left / max(len(regions), 1))

        def bound(region: Region) -> Visit:
            return visit(self._layout, region, parent, self._won, self._prices, share)

        large = len(parent.rows) * len(parent.region.free) >= _THREAD_CELLS
        visits = in_threads(bound, regions) if large else [bound(region) for region in regions]
        for done in visits:
            self._charge(done.work, 1)
            if done.attack:
                self._offer(*done.attack)
            for block in done.blocks:
                block.save_prices(self._prices)
        return [done.node for done in visits]
