"""Kernel herding (Chen, Welling and Smola, 2010): a few equal votes that stand in for kernel ridge regression.

Ridge regression gives a row x the weights w that minimise `|sum_j w_j phi(x_j) - phi(x)|^2 + ridge |w|^2`, and they
are dense. Here that cost is lowered greedily, one vote at a time. Each vote goes to the label that best offsets the
votes before it, so the voters surround the row, where its nearest labels may all lie to one side. Some votes count
against their label, since a row with many columns lies outside the hull of any labels.

Rows choose from a *pool*: all labels if they are few, else those in and around the row's k-means cell.
The kernel is held as 16-bit integers, which halve the reading and add up without rounding.
"""

from dataclasses import dataclass
from functools import cached_property
from operator import matmul
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.spatial.distance import pdist

from graphpoison.core.arrays import PRODUCT_CELLS, Bools, Ints, Singles, Sparse, row_blocks
from graphpoison.core.compiled import compiled
from graphpoison.core.csr import from_lists
from graphpoison.core.progress import progress
from graphpoison.core.resources import in_threads, one_blas_thread
from graphpoison.victims.parts.new_rows import Product
from graphpoison.victims.parts.ridge import FAR, wide_gamma

# The votes.
_AGAINST_EVERY = 5  # every fifth vote counts against its label
# The mean of a few voters lies too near the pool's mean, where the commonest class wins. So they aim beyond the row.
_OVERSHOOT = 0.1
_LEAST_RIDGE = 0.2
_RIDGE_PER_VOTE = 0.008  # the penalty grows with the votes, so that further votes go to further labels

# The pools.
_POOL_PER_AXIS = 64  # labels; with more axes, good voters lie farther away
_POOL_RANGE = (2048, 4096)
_CELLS_PER_POOL = 3  # so most of a pool lies around its cell, and rows at the cell's edge are surrounded too
_LLOYD_STEPS = 8  # cells need only be compact
_SAMPLE = 256  # labels from which a pool's medians and means are taken
_KEPT_CELLS = 1 << 30  # of the pools' kernels, 2 GB, may be kept between calls

# The arithmetic.
_UNIT = 1 << 14  # the integer that stands for a kernel value of 1
MOST_VOTES = 1000  # so that the gains stay within 32 bits
_BARRED = -(1 << 29)  # a gain that no number of votes makes up
_LEAST_EXPONENT = -20  # the kernel rounds to 0 well before, and far below it `exp` is slow
_STRETCH = 512  # a maximum vectorises and its place does not, so only the best stretch of labels is searched

Shorts = NDArray[np.int16]
Gains = NDArray[np.int32]


class Voters(NamedTuple):
    labels: NDArray[np.int32]  # (rows, votes), in the order of `Herding.signs`
    is_near: Bools  # (rows,) whether any label is near enough for the votes to mean something


@dataclass(frozen=True)
class Herding:
    """The labels' points, divided into pools."""

    labeled_points: Singles
    centres: Singles  # of the cells
    pools: Ints  # (cells, pool size) labels, ascending
    signs: Ints  # 1 for a vote for its label and -1 for one against, in the order in which they are cast

    @classmethod
    @one_blas_thread()
    def fit(cls, points: Singles, n_votes: int) -> "Herding":
        size = int(np.clip(_POOL_PER_AXIS * points.shape[1], *_POOL_RANGE))
        signs = np.ones(n_votes, np.int64)
        signs[_AGAINST_EVERY - 1 :: _AGAINST_EVERY] = -1
        if len(points) <= size:
            return cls(points, points[:1], np.arange(len(points))[None], signs)
        centres = _cell_centres(points, _CELLS_PER_POOL * len(points) // size)
        return cls(points, centres, _pools(points, centres, size), signs)

    @one_blas_thread()
    def voters(self, points: Singles, left_out: Ints, multiply: Product = matmul) -> Voters:
        """The voters of the rows at `points`. `left_out` holds for each a label that may not vote, or -1."""
        found = Voters(np.empty((len(points), len(self.signs)), np.int32), np.empty(len(points), bool))
        cells = _nearest(points, self.centres, multiply)

        def vote_in(cell: int) -> None:
            members = np.flatnonzero(cells == cell)
            labels = self.pools[cell]
            pool = self._pool(cell, keep=len(points) < len(labels))

            def vote(block: slice) -> None:
                rows = members[block]
                barred = np.searchsorted(labels[:-1], left_out[rows])
                barred[labels[barred] != left_out[rows]] = -1
                picks, is_near = pool.picks(points[rows], barred, self.signs, multiply)
                found.labels[rows] = labels[picks]
                found.is_near[rows] = is_near
                bar.update(len(rows))

            in_threads(vote, row_blocks(len(members), len(labels), PRODUCT_CELLS))

        with progress("Choosing each row's voters", len(points)) as bar:
            for cell in np.unique(cells):
                vote_in(cell)
        return found

    @cached_property
    def _kept_pools(self) -> dict[int, "_Pool"]:
        return {}

    def _pool(self, cell: int, keep: bool) -> "_Pool":
        """Making a pool takes far longer than a few rows' votes, so it pays to `keep` it for the next few."""
        pool = self._kept_pools.get(cell) or _Pool(self.labeled_points[self.pools[cell]])
        if keep and len(self._kept_pools) * self.pools.shape[1] ** 2 < _KEPT_CELLS:
            self._kept_pools[cell] = pool
        return pool

    def tally(self, voters: NDArray[np.int32]) -> Sparse:
        """(rows, labels): the votes for each label, less those against it."""
        votes = np.broadcast_to(self.signs.astype(np.float64), voters.shape)
        counts = from_lists(voters, votes, len(self.labeled_points))
        counts.sum_duplicates()
        return counts


class _Pool:
    """The Gaussian kernel on some labels, ready for herding."""

    def __init__(self, points: Singles) -> None:
        sample = slice(None, None, 1 + len(points) // _SAMPLE)
        gamma = np.float32(wide_gamma(pdist(points[sample], "sqeuclidean")) or 1.0)
        self._middle = np.median(points[sample], axis=0)  # distances from products lose digits far from 0
        self._right = gamma * _as_right(points - self._middle).T
        self._gram = np.empty((len(points), len(points)), np.int16)

        def fill(block: slice) -> None:
            self._gram[block] = self._kernel(points[block]) * np.float32(_UNIT)

        in_threads(fill, row_blocks(*self._gram.shape, PRODUCT_CELLS))
        self._mean = self._gram[sample].mean(axis=0).astype(np.float32)

    def _kernel(self, points: Singles, multiply: Product = matmul) -> Singles:
        exponents = multiply(_as_left(points - self._middle), self._right)
        np.clip(exponents, _LEAST_EXPONENT, 0, out=exponents)
        return np.asarray(np.exp(exponents, out=exponents))

    def picks(self, points: Singles, barred: Ints, signs: Ints, multiply: Product) -> tuple[Ints, Bools]:
        """Each row's voters as places in the pool, and whether any label is near that row."""
        aims = self._kernel(points, multiply)
        is_near = aims.max(axis=1) > FAR
        aims *= np.float32((1 + _OVERSHOOT) * _UNIT)
        aims -= np.float32(_OVERSHOOT) * self._mean
        ridge = int(_UNIT * max(_LEAST_RIDGE, _RIDGE_PER_VOTE * len(signs)))
        gains = np.empty(len(self._gram), np.int32)
        picks = np.empty((len(points), len(signs)), np.int64)
        _herd(self._gram, aims.astype(np.int16), barred, signs, ridge, gains, picks)
        return picks, is_near


@compiled
def _advance(gains: Gains, aim: Shorts, taken: Shorts, negate: np.int32) -> np.int32:
    """Set the gains to `aim + (gains - taken)`, or `aim - (gains - taken)` if `negate` is -1, and return the best.

    `(x ^ -1) + 1` is `-x`. Negating so needs no branch, which lets the compiler vectorise the loop.
    """
    best = np.int32(2 * _BARRED)
    for place in range(len(gains)):
        gain = np.int32(((gains[place] - taken[place]) ^ negate) - negate + aim[place])
        gains[place] = gain
        best = max(best, gain)
    return best


@compiled
def _herd(
    gram: Shorts, aims: Shorts, barred: Ints, signs: Ints, ridge: int, gains: Gains, picks: Ints
) -> None:
    """Fill each row of `picks` with places in the pool, one for each sign, but never with its place in `barred`.

    `aims` is the kernel between the rows and the pool. A label's *gain* is how much the next vote lowers the cost
    if that label gets it, up to a constant and a factor. `gains` is scratch space.
    """
    for row in range(len(aims)):
        aim = aims[row]
        taken = gram[0]  # the kernel of the last voter. Before the first vote any will do, as it cancels.
        for place in range(len(gains)):
            gains[place] = taken[place]
        for vote in range(len(signs)):
            changes_sign = vote > 0 and signs[vote] != signs[vote - 1]
            negate = np.int32(-1 if changes_sign else 0)
            if barred[row] >= 0:
                gains[barred[row]] = -_BARRED if changes_sign else _BARRED
            best = np.int32(2 * _BARRED)
            pick = 0
            for start in range(0, len(gains), _STRETCH):
                best_of_stretch = _advance(
                    gains[start : start + _STRETCH], aim[start:], taken[start:], negate
                )
                if best_of_stretch > best:
                    best = best_of_stretch
                    pick = start
            while gains[pick] != best:
                pick += 1
            picks[row, vote] = pick
            taken = gram[pick]
            gains[pick] -= ridge


def _as_left(points: Singles) -> Singles:
    """Such rows times those of `_as_right` give minus the squared distances, with no further pass."""
    return np.column_stack([points, np.sum(points**2, axis=1), np.ones(len(points), np.float32)])


def _as_right(points: Singles) -> Singles:
    return np.column_stack([2 * points, -np.ones(len(points), np.float32), -np.sum(points**2, axis=1)])


def _nearest(points: Singles, centres: Singles, multiply: Product = matmul) -> Ints:
    right = _as_right(centres).T

    def nearest_in(block: slice) -> Ints:
        return np.asarray(multiply(_as_left(points[block]), right).argmax(axis=1))

    return np.concatenate(in_threads(nearest_in, row_blocks(len(points), sum(centres.shape), PRODUCT_CELLS)))


def _cell_centres(points: Singles, n_cells: int) -> Singles:
    """Lloyd's k-means. The rounding of scikit-learn's depends on the number of threads."""
    centres = points[np.random.default_rng(0).choice(len(points), n_cells, replace=False)]
    for _ in range(_LLOYD_STEPS):
        _, cells, sizes = np.unique(_nearest(points, centres), return_inverse=True, return_counts=True)
        averaging = sparse.csr_array((1 / sizes[cells], (cells, np.arange(len(points)))))
        centres = (averaging @ points).astype(np.float32)
    return centres


def _pools(points: Singles, centres: Singles, size: int) -> Ints:
    """For each cell its own labels, and then those that would most nearly have joined it."""
    left = _as_left(points)
    to_nearest_centre = np.sum((points - centres[_nearest(points, centres)]) ** 2, axis=1)

    def pool(centre: Singles) -> Ints:
        nearness = left @ centre + to_nearest_centre  # 0 for the cell's own labels, and negative for others
        return np.sort(np.argpartition(nearness, -size)[-size:])

    return np.array(in_threads(pool, _as_right(centres)))
