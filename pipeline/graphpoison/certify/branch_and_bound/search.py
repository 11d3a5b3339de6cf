"""Best-first branch and bound. The open regions cover every attack that could beat the referee's floor."""

import heapq
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from graphpoison.arrays import Bools, Floats, Ints
from graphpoison.certify.branch_and_bound.cut_pool import Bundle
from graphpoison.certify.branch_and_bound.enumeration import enumerate_attacks, enumeration_cost
from graphpoison.certify.branch_and_bound.incumbent import Referee
from graphpoison.certify.branch_and_bound.limits import Plan, Work
from graphpoison.certify.branch_and_bound.presolve import Contest, narrow
from graphpoison.certify.branch_and_bound.pricing import LARGEST_TERM, RowCuts
from graphpoison.certify.branch_and_bound.region import Region
from graphpoison.certify.branch_and_bound.relaxation import relax
from graphpoison.certify.branch_and_bound.thresholds import Thresholds

_UNTRIED = 1.0  # a split's score if it closed the whole gap


@dataclass(frozen=True)
class Node:
    """A region with its bound, and what its parts can start from."""

    region: Region
    bound: int
    relaxed: int  # the relaxation's own bound: it shows a split's worth even while a count bounds better
    rows: Bools  # undecided, as in `Contest`
    lost: Ints
    bundle: Bundle
    hints: Floats  # (3, all labels): the relaxation's point and slopes, and the labels' stakes


class Search:
    """One run over a system of thresholds. `nodes` counts the regions that were bounded."""

    def __init__(self, system: Thresholds, budget: int, referee: Referee, plan: Plan, work: Work) -> None:
        self._system, self._referee, self._plan, self._work = system, referee, plan, work
        self._everything = Region.everything(system, budget)
        self._prices = np.zeros((3, len(system.needs)), dtype=np.float32)
        self._promise = dict.fromkeys(plan.splits, _UNTRIED)
        self._open: list[tuple[int, int, Node]] = []
        self._pushed = self.nodes = 0
        self._most = int(system.lost.sum()) + len(system.needs)
        # Each row adds a limited term to each coefficient of a linear bound, which float64 rounds under 2**14 times.
        self._rounding = 2.0**-39 * LARGEST_TERM * self._most * (2 * len(system.columns) + 2)

    def run(self, tolerance: int) -> int:
        """A bound on the rows won, once it is within `tolerance` of the floor or the work is spent."""
        system, n_labels = self._system, len(self._system.columns)
        rows, hints = np.ones(len(system.needs), dtype=bool), np.zeros((3, n_labels))
        hints[0] = _first_point(system, self._everything)
        root = Node(
            self._everything, self._most, self._most, rows, system.lost, Bundle.empty(n_labels), hints
        )
        self._push(self._visit(root.region, root))
        while self._work.left > 0 and self._bound() > self._referee.floor + tolerance:
            node = heapq.heappop(self._open)[2]
            share = min(self._plan.enumeration_work, self._work.left / (1 + len(self._open)) ** 2)
            if node.region.budget == 0 or enumeration_cost(node.region, int(node.rows.sum())) <= share:
                self._enumerate(node.region, narrow(system, node.region, node.rows, node.lost, self._work))
            else:
                for child in self._branch(node):
                    self._push(child)
        return self._bound()

    def _bound(self) -> int:
        return max(self._referee.floor, self._open[0][2].bound if self._open else 0)

    def _push(self, node: Node | None) -> None:
        if node is not None:
            self._pushed += 1
            heapq.heappush(self._open, (-node.bound, -self._pushed, node))

    def _branch(self, node: Node) -> list[Node | None]:
        """Split in the way that has lately closed most of the gap, and try the others if it disappoints."""
        best: list[Node | None] = []
        best_score = 0.0
        for kind in sorted(self._promise, key=lambda kind: -self._promise[kind]):
            promise = self._promise[kind]
            if best and (best_score >= promise / 2 or self._work.left <= 0):
                self._promise[kind] *= 1.05  # so that no way is given up for good
            elif children := [self._visit(region, node) for region in _split(node, kind)]:
                gap = max(node.relaxed - self._referee.floor, 1)
                drops = [
                    1.0 if child is None else max(node.relaxed - child.relaxed, 0) / gap for child in children
                ]
                score = math.sqrt(math.prod(min(drop, 1.0) + 0.01 for drop in drops))
                self._promise[kind] = score if promise >= _UNTRIED else (score + promise) / 2
                if score > best_score:
                    best, best_score = children, score
        return best or [self._visit(region, node) for region in _split(node, "label")]

    def _visit(self, region: Region, parent: Node) -> Node | None:
        """Bound a part of the parent's region. None if no attack in it can beat the floor."""
        low, high = region.shift_range()
        if low > high:
            return None
        self.nodes += 1
        contest = narrow(self._system, region, parent.rows, parent.lost, self._work)
        bound, bundle = min(parent.bound, contest.bound), parent.bundle.within(parent.region, region)
        if bound <= self._referee.floor:
            return None
        cheap = min(200 * contest.gains.size + 1e8, self._plan.enumeration_work)  # as one relaxation is
        if region.budget == 0 or enumeration_cost(region, len(contest.needs)) <= cheap:
            self._enumerate(region, contest)
            return None
        node = Node(region, bound, parent.relaxed, contest.rows, contest.lost, bundle, parent.hints)
        if len(contest.needs) == 0:
            self._settle(region, (), bound)
        elif self._work.left > 0:
            node = self._relax(node, contest)
        return node if node.bound > self._referee.floor else None

    def _relax(self, node: Node, contest: Contest) -> Node:
        """Tighten the bound, try the attack that the relaxation points to, and drop hopeless labels."""
        region, (point, slopes, _) = node.region, node.hints[:, node.region.free]
        cuts = RowCuts(contest, region, self._prices[:, contest.rows])
        start = 0.7 * point + 0.3 * region.maximise(slopes).point if slopes.any() else point
        relaxed = relax(cuts, node.bundle, start, self._referee.floor, self._rounding, self._work)
        self._prices[:, contest.rows] = cuts.prices
        attack = max(
            (region.best_attack(guide) for guide in (relaxed.point, relaxed.slopes)), key=contest.count
        )
        self._settle(region, np.flatnonzero(attack).tolist(), contest.count(attack))
        hints = np.zeros_like(node.hints)
        hints[:, region.free] = relaxed.point, relaxed.slopes, cuts.stakes
        kept = region.keeping(relaxed.forced > self._referee.floor)
        bound, bundle = min(node.bound, relaxed.bound), relaxed.bundle.within(region, kept)
        return replace(node, region=kept, bound=bound, relaxed=relaxed.bound, bundle=bundle, hints=hints)

    def _enumerate(self, region: Region, contest: Contest) -> None:
        enumerate_attacks(contest, region, partial(self._settle, region), self._work)

    def _settle(self, region: Region, places: Sequence[int], count: int) -> int:
        changed = [*region.taken, *region.free[list(places)]]
        self._referee.settle(self._system.columns[changed].tolist(), count)
        return self._referee.floor


def _first_point(system: Thresholds, region: Region) -> Floats:
    """Spread the budget over the labels that do most harm on their own."""
    needs = np.maximum(system.needs, 1).astype(np.float32)
    harm = np.array([np.clip(gains / needs, 0, 1).sum() for gains in system.gains])
    point = np.zeros(len(harm))
    point[np.argsort(-harm, kind="stable")[: 2 * region.budget]] = 0.5
    return point


def _split(node: Node, kind: str) -> list[Region]:
    point, _, stakes = node.hints[:, node.region.free]
    if kind == "count":
        return node.region.split_on_count(point)
    if kind == "shift":
        return node.region.split_on_shift(point)
    # Labels that are nearly always changed count too: without them the bound tends to collapse.
    doubt = point * (1.3 - point) + 1e-3
    return node.region.split_on_label(int(np.argmax(doubt * (stakes + 1e-3))))
