"""Bound one region: presolve, relax, and drop the labels that no better attack changes."""

import math
from dataclasses import dataclass, field

import numpy as np

from graphpoison.certify.limits import PER_CALL, PER_COPY, PER_ROW, Limits
from graphpoison.certify.two_classes.enumeration import enumeration_work, list_attacks
from graphpoison.certify.two_classes.layout import Layout
from graphpoison.certify.two_classes.presolve import presolve
from graphpoison.certify.two_classes.pricing import LinearBound, RowCuts
from graphpoison.certify.two_classes.region import Region
from graphpoison.certify.two_classes.relaxation import relax
from graphpoison.core.arrays import Floats, Ints, Singles
from graphpoison.core.resources import in_threads

_BLOCK_CELLS = 1 << 21  # some milliseconds for each round, which is worth a thread
_ROW_CELLS = 100  # a row's bookkeeping costs as much as this many votes
# The first point's odds grow as this power of a label's total votes, as heavy labels tend to do most harm.
_START_POWER = 2.0


@dataclass(frozen=True)
class Node:
    """A region with its bound, and what its parts can start from."""

    region: Region
    bound: int
    relaxed: float  # the relaxation's own bound: it shows a split's worth even while a count bounds better
    rows: Ints  # those that are still open
    lost: int  # rows of K that every attack in the region wins
    logits: Floats  # (all labels,) the point at which the relaxation stopped
    linear: LinearBound | None = None  # over all labels; a slope is 0 unless the label was free

    @classmethod
    def root(cls, layout: Layout, region: Region) -> "Node":
        """What is known before any work."""
        most, heaviest = (
            int(layout.weights.sum()),
            layout.total_votes[region.free].max(initial=layout.total_votes.min()),
        )
        logits = _START_POWER * (1 + np.log(layout.total_votes / heaviest))
        return cls(region, most, most, np.arange(len(layout.held)), 0, logits)


@dataclass(frozen=True)
class Visit:
    """What came of bounding a region."""

    work: float
    node: Node | None = None  # None if no attack in the region can beat the incumbent, or `attack`
    attack: tuple[int, Ints] | None = None  # the rows that it wins, and its labels
    blocks: list[RowCuts] = field(default_factory=list)  # with the prices that they have learnt


def visit(
    layout: Layout, region: Region, parent: Node, incumbent: int, prices: Singles, limits: Limits
) -> Visit:
    """Bound a part of the parent's region. It changes nothing, so several can run at once."""
    if region.shift_range[0] > region.shift_range[1]:
        return Visit(PER_CALL)
    n_blocks = 1 + len(parent.rows) * (len(region.free) + _ROW_CELLS) // _BLOCK_CELLS
    parts = in_threads(lambda rows: presolve(layout, region, rows), np.array_split(parent.rows, n_blocks))
    work = sum(part.work for part in parts)
    lost = parent.lost + sum(part.lost for part in parts)
    # Each row on its own, under the division of the budget that reaches most.
    bound = min(parent.bound, lost + int(np.sum([part.within_reach for part in parts], axis=0).max()))
    rows = np.concatenate([part.rows for part in parts])
    if bound <= incumbent:
        return Visit(work)
    if len(rows) == 0:
        return Visit(work, attack=(lost, region.attack(layout.labels)))
    if (cost := enumeration_work(region, len(rows))) <= limits.enumeration_work:
        won, labels = layout.best_of(list_attacks(layout.labels, region), rows)
        return Visit(work + cost, attack=(lost + won, labels))

    blocks = in_threads(
        lambda part: RowCuts(layout, region, part, prices), [part for part in parts if len(part.rows)]
    )
    work += PER_CALL + len(rows) * (PER_COPY * len(region.free) + 4 * PER_ROW)
    known = parent.linear
    if known:
        known = LinearBound(
            known.constant + known.slopes[list(region.flips)].sum(), known.slopes[region.free]
        )
    relaxed = relax(
        region,
        blocks,
        lost,
        parent.logits[region.free],
        known,
        incumbent,
        limits.work - work,
        limits.rounds,
    )
    logits, slopes = parent.logits.copy(), np.zeros(len(parent.logits))
    logits[region.free], slopes[region.free] = relaxed.logits, relaxed.linear.slopes
    node = Node(
        region.keeping(relaxed.if_changed >= incumbent + 1),
        min(bound, math.floor(relaxed.bound)),
        min(relaxed.bound, lost + sum(block.n_rows for block in blocks)),
        rows,
        lost,
        logits,
        LinearBound(relaxed.linear.constant, slopes),
    )
    labels = region.attack(layout.labels, region.free[region.best_attack(np.exp(relaxed.logits)) > 0])
    attack = lost + layout.best_of(labels[None], rows)[0], labels
    return Visit(work + relaxed.work, node if node.bound > incumbent else None, attack, blocks)
