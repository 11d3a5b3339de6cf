"""Bound and branch for two classes, on one region at a time.

A region is split on a label or on the shift. Either can be far the better, so both are tried where it seems worth it
(*strong branching*), and each kind keeps a score of how much of the gap it has lately closed (a *pseudocost*).
"""

import heapq
import math
from dataclasses import dataclass, field, replace

import numpy as np

from graphpoison.certify.best_first import BestFirst, ScoredAttack
from graphpoison.certify.limits import PER_ATTACK, PER_CALL, PER_COPY, PER_ROW, Limits
from graphpoison.certify.two_classes.needs import Layout, presolve
from graphpoison.certify.two_classes.pricing import Prices, RowCuts
from graphpoison.certify.two_classes.region import LinearBound, Region
from graphpoison.certify.two_classes.relaxation import chances, relax
from graphpoison.core.arrays import Bools, Floats, Ints
from graphpoison.core.resources import in_threads

_UNTRIED_SCORE = 1.0  # as if a kind of split closed the whole gap, so that every kind is tried
_LEAST_DROP = 0.01  # added to each part's drop in bound, so that lowering one part scores above lowering none

_BLOCK_CELLS = 1 << 21  # votes in a block of rows: some milliseconds for each round, which is worth a thread
_ROW_CELLS = 100  # a row's bookkeeping costs as much as this many votes
_THREAD_CELLS = 1 << 17  # below this, a region's work is mostly Python's, which threads do not speed up


@dataclass(frozen=True)
class Node:
    """A region with its bound, and what its parts can start from."""

    region: Region
    bound: int
    relaxed: float  # the relaxation's bound, which shows a split's worth even while `bound` stays the same
    rows: Ints  # those that are still open
    lost: int  # rows of K that every attack in the region wins
    logits: Floats  # (all labels,) of the point at which the relaxation stopped
    linear: LinearBound | None = None  # over all labels; a slope is 0 unless the label was free

    @classmethod
    def root(cls, layout: Layout, region: Region) -> "Node":
        """What is known before any work."""
        n_rows = int(layout.weights.sum())
        # Heavy labels tend to do most harm, so the first odds grow as the square of a label's total votes.
        heaviest = layout.total_votes[region.free].max(initial=layout.total_votes.min())
        logits = 2 * (1 + np.log(layout.total_votes / heaviest))
        return cls(region, n_rows, n_rows, np.arange(len(layout.held)), 0, logits)

    def linear_on(self, part: Region) -> LinearBound | None:
        """The linear bound, over the free labels of a part of the region."""
        if self.linear is None:
            return None
        slopes = self.linear.slopes
        return LinearBound(self.linear.constant + slopes[list(part.flips)].sum(), slopes[part.free])


@dataclass(frozen=True)
class Visit:
    """What came of bounding a region."""

    work: float
    node: Node | None = None  # None if no attack in the region beats both the incumbent and `attack`
    attack: ScoredAttack | None = None
    blocks: list[RowCuts] = field(default_factory=list)  # with the prices that they have learnt


def visit(
    layout: Layout, region: Region, parent: Node, incumbent: int, prices: Prices, limits: Limits
) -> Visit:
    """Bound a part of the parent's region. It changes nothing, so several can run at once."""
    least_shift, largest_shift = region.shift_range
    if least_shift > largest_shift:
        return Visit(PER_CALL)

    n_blocks = 1 + len(parent.rows) * (len(region.free) + _ROW_CELLS) // _BLOCK_CELLS
    parts = in_threads(lambda rows: presolve(layout, region, rows), np.array_split(parent.rows, n_blocks))
    work = sum(part.work for part in parts)
    lost = parent.lost + sum(part.lost for part in parts)
    rows = np.concatenate([part.rows for part in parts])
    # An attack divides its flips between the classes in one way for all rows.
    in_reach = lost + int(np.sum([part.within_reach for part in parts], axis=0).max())
    if min(parent.bound, in_reach) <= incumbent:
        return Visit(work)
    if len(rows) == 0:
        return Visit(work, attack=ScoredAttack(lost, region.labels_after(layout.labels)))

    enumeration_work = PER_CALL / 2 + region.n_attacks * (PER_ATTACK + PER_COPY * len(rows))
    if enumeration_work <= limits.enumeration_work:
        best = layout.best_of(region.list_attacks(layout.labels), rows, lost)
        return Visit(work + enumeration_work, attack=best)

    open_parts = [part for part in parts if len(part.rows)]
    blocks = in_threads(lambda part: RowCuts(layout, region, part, prices), open_parts)
    work += PER_CALL + len(rows) * (PER_COPY * len(region.free) + 4 * PER_ROW)
    logits = parent.logits.copy()
    known = parent.linear_on(region)
    relaxed = relax(
        region, blocks, lost, logits[region.free], known, incumbent, limits.work - work, limits.rounds
    )
    work += relaxed.work

    likeliest_flips = region.free[region.best_attack(chances(relaxed.logits)) > 0]
    attack = layout.best_of(region.labels_after(layout.labels, likeliest_flips)[None], rows, lost)
    bound = min(parent.bound, in_reach, math.floor(relaxed.bound))
    if bound <= incumbent:
        return Visit(work, None, attack, blocks)

    logits[region.free] = relaxed.logits
    slopes = np.zeros(len(logits))
    slopes[region.free] = relaxed.linear.slopes
    node = Node(
        region=region.keeping(relaxed.if_flipped >= incumbent + 1),
        bound=bound,
        relaxed=min(relaxed.bound, lost + int(layout.weights[rows].sum())),
        rows=rows,
        lost=lost,
        logits=logits,
        linear=LinearBound(relaxed.linear.constant, slopes),
    )
    return Visit(work, node, attack, blocks)


class Search(BestFirst):
    """The open regions are a heap: the highest bound first, and of equal ones the newest."""

    def __init__(self, layout: Layout, flippable: Bools, budget: int, known: Ints, limits: Limits) -> None:
        free = np.flatnonzero(flippable)
        self._layout = layout
        self._root = Node.root(layout, Region.everything(free, layout.shifts[free], budget))
        incumbent = layout.best_of(np.array([known, layout.labels]), self._root.rows)
        super().__init__(limits, self._root.bound, layout.n_covered, incumbent)
        self._prices = Prices.zeros(len(layout.held))
        self._scores = dict.fromkeys(limits.splits, _UNTRIED_SCORE)
        self._open: list[tuple[int, int, Node]] = []
        self._n_pushed = 0

    def _bound_root(self) -> None:
        self._push(self._visit([self._root.region], self._root))

    def _highest_bound(self) -> float:
        if not self._open:
            return 0
        *_, node = self._open[0]
        return node.bound

    def _branch(self) -> None:
        *_, node = heapq.heappop(self._open)
        self._push(self._best_children(node))

    def _push(self, nodes: list[Node | None]) -> None:
        for node in filter(None, nodes):
            self._n_pushed += 1
            heapq.heappush(self._open, (-node.bound, -self._n_pushed, node))

    def _best_children(self, node: Node) -> list[Node | None]:
        """The parts of the best split, with None for one that is closed.

        The kinds of split are tried in order of score, until one reaches half of what the next is expected to.
        """
        best: list[Node | None] = []
        best_score = 0.0
        for kind in sorted(self._scores, key=lambda kind: -self._scores[kind]):
            expected = self._scores[kind]
            if best and (best_score >= expected / 2 or self._work_left <= 0):
                break
            children = self._visit(self._split(node, kind), node)
            if not children:
                continue
            score = self._score(node, children)
            if kind == "label":
                score += _LEAST_DROP  # where nothing helps, these splits at least come to an end
            self._scores[kind] = score if expected >= _UNTRIED_SCORE else (score + expected) / 2
            if score > best_score:
                best = children
                best_score = score
        return best or self._visit(self._split(node, "label"), node)

    def _score(self, node: Node, children: list[Node | None]) -> float:
        """The geometric mean of the shares of the node's gap that its children have closed."""
        gap = max(node.relaxed - self._incumbent.won, 1)
        drops = [(node.relaxed - child.relaxed) / gap if child else 1.0 for child in children]
        return float(math.prod(min(max(drop, 0), 1) + _LEAST_DROP for drop in drops) ** (1 / len(drops)))

    def _split(self, node: Node, kind: str) -> list[Region]:
        region = node.region
        point = chances(node.logits[region.free])
        if kind == "shift":
            return region.split_on_shift(point)
        if region.budget == 0:
            return [region]  # a single attack, left when its last free labels were dropped
        # Forbidding a heavy label that the relaxation nearly always flips tends to lower the bound most.
        return region.split_on_label(int(np.argmax(point * self._layout.total_votes[region.free])))

    def _visit(self, regions: list[Region], parent: Node) -> list[Node | None]:
        """Bound the regions side by side. What they find is taken in order, whichever ends first."""
        limits = replace(self._limits, work=self._work_left / max(len(regions), 1))

        def bound(region: Region) -> Visit:
            return visit(self._layout, region, parent, self._incumbent.won, self._prices, limits)

        if len(parent.rows) * len(parent.region.free) >= _THREAD_CELLS:
            visits = in_threads(bound, regions)
        else:
            visits = [bound(region) for region in regions]
        for done in visits:
            self._charge(done.work, 1)
            if done.attack:
                self._offer(done.attack)
            for block in done.blocks:
                block.save_prices(self._prices)
        return [done.node for done in visits]
