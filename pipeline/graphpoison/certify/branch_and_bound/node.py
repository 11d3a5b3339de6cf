"""Bound one region: presolve, relax, and drop the labels that no better attack changes."""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from graphpoison.arrays import Floats, Ints
from graphpoison.certify.branch_and_bound.enumeration import enumeration_work, list_attacks
from graphpoison.certify.branch_and_bound.limits import PER_CALL, PER_COPY, PER_ROW, Limits
from graphpoison.certify.branch_and_bound.presolve import presolve
from graphpoison.certify.branch_and_bound.pricing import LinearBound, RowCuts
from graphpoison.certify.branch_and_bound.region import UNDECIDED, Region
from graphpoison.certify.branch_and_bound.relaxation import relax
from graphpoison.certify.branch_and_bound.table import Singles, Table
from graphpoison.resources import in_threads

_BLOCK_CELLS = 1 << 21  # some milliseconds for each round, which is worth a thread
_ROW_CELLS = 100  # a row's bookkeeping costs as much as this many votes
_FAVOUR = 2.0  # the first point gives a label odds in proportion to this power of its mass


@dataclass(frozen=True)
class Node:
    """A region with its bound, and what its parts can start from."""

    region: Region
    bound: int
    relaxed: float  # the relaxation's own bound: it shows a split's worth even while a count bounds better
    rows: Ints  # of the table, still undecided
    lost: int  # rows of K that every attack in the region wins
    logits: Floats  # (all labels,) the point at which the relaxation stopped
    linear: LinearBound | None = None  # over all labels; a slope is 0 unless the label was free

    @classmethod
    def root(cls, table: Table, region: Region) -> "Node":
        """What is known before any work."""
        most, heaviest = int(table.weights.sum()), table.mass[region.free].max(initial=table.mass.min())
        logits = _FAVOUR * (1 + np.log(table.mass / heaviest))
        return cls(region, most, most, np.arange(len(table.held)), 0, logits)


@dataclass(frozen=True)
class Visit:
    """What came of bounding a region."""

    work: float
    node: Node | None = None  # None if no attack in the region can beat the incumbent, or `attack`
    attack: tuple[int, Ints] | None = None  # the rows that it wins, and its labels
    blocks: list[RowCuts] = field(default_factory=list)  # with the prices that they have learnt


def visit(
    table: Table, region: Region, parent: Node, incumbent: int, prices: Singles, limits: Limits
) -> Visit:
    """Bound a part of the parent's region. It changes nothing, so several can run at once."""
    if region.shift_range[0] > region.shift_range[1]:
        return Visit(PER_CALL)
    n_blocks = 1 + len(parent.rows) * (len(region.free) + _ROW_CELLS + table.n_classes) // _BLOCK_CELLS
    parts = in_threads(lambda rows: presolve(table, region, rows), np.array_split(parent.rows, n_blocks))
    work = sum(part.work for part in parts)
    lost = parent.lost + sum(part.lost for part in parts)
    counted = lost + sum(part.exposed for part in parts)
    # Each row on its own, under the division of the budget that reaches most.
    bound = min(parent.bound, counted + int(np.sum([part.within_reach for part in parts], axis=0).max()))
    rows = np.concatenate([part.undecided for part in parts])
    contested = [part for part in parts if len(part.rows)]
    if bound <= incumbent:
        return Visit(work)
    if len(rows) == 0:
        return Visit(work, attack=(lost, _some_attack(table, region, region.free[:0])))
    if (cost := enumeration_work(region, len(rows), table.n_classes)) <= limits.enumeration_work:
        won, labels = table.best_of(list_attacks(table, region), rows)
        return Visit(work + cost, attack=(lost + won, labels))
    node = replace(parent, region=region, bound=bound, relaxed=bound, rows=rows, lost=lost)
    if not contested:
        return Visit(work, node)

    blocks = in_threads(lambda part: RowCuts(table, region, part, prices), contested)
    work += PER_CALL + sum(len(part.rows) for part in contested) * (PER_COPY * len(region.free) + 4 * PER_ROW)
    known = parent.linear
    if known:
        flipped = [label for label, _ in region.flips]
        known = LinearBound(known.constant + known.slopes[flipped].sum(), known.slopes[region.free])
    relaxed = relax(
        region,
        blocks,
        counted,
        parent.logits[region.free],
        known,
        incumbent,
        limits.work - work,
        limits.rounds,
    )
    logits, slopes = parent.logits.copy(), np.zeros(len(parent.logits))
    logits[region.free], slopes[region.free] = relaxed.logits, relaxed.linear.slopes
    node = replace(
        node,
        region=region.keeping(relaxed.if_changed >= incumbent + 1),
        bound=min(bound, math.floor(relaxed.bound)),
        relaxed=min(relaxed.bound, counted + sum(block.n_rows for block in blocks)),
        logits=logits,
        linear=LinearBound(relaxed.linear.constant, slopes),
    )
    attack = None
    if table.n_classes == 2:  # with more, the likeliest labels make no attack until their classes are chosen
        labels = _some_attack(table, region, region.free[region.best_attack(np.exp(relaxed.logits)) > 0])
        attack = lost + table.best_of(labels[None], rows)[0], labels
    return Visit(work + relaxed.work, node if node.bound > incumbent else None, attack, blocks)


def _some_attack(table: Table, region: Region, more: Ints) -> Ints:
    """The labels after the region's flips, and those of `more`. An undecided label takes the next class."""
    labels = table.labels.copy()
    for label, new_class in [*region.flips, *((label, UNDECIDED) for label in more)]:
        labels[label] = (labels[label] + 1) % table.n_classes if new_class == UNDECIDED else new_class
    return labels
