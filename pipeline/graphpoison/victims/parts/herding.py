"""Kernel herding (Chen, Welling and Smola, 2010): a few equal votes that stand in for kernel ridge regression.

Ridge regression gives a row x the weights w that minimise `|sum_j w_j phi(x_j) - phi(x)|^2 + ridge |w|^2`, and they
are dense. Here that cost is lowered greedily, one vote at a time. Each vote goes to the label that best offsets the
votes before it, so the voters surround the row, where its nearest labels may all lie to one side. Some votes count
against their label, since a row with many columns lies outside the hull of any labels.

Rows choose from a pool: all labels if they are few, else those in and around the row's k-means cell.
"""

from dataclasses import dataclass
from operator import matmul

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.spatial.distance import pdist

from graphpoison.core.arrays import Bools, Ints, Singles, Sparse, row_blocks
from graphpoison.core.compiled import compiled
from graphpoison.core.progress import progress
from graphpoison.core.resources import in_threads, one_blas_thread
from graphpoison.victims.parts.new_rows import Product

MOST_VOTES = 1000  # so that the gains stay within 32 bits

_GAMMA = 0.35  # over the median squared distance within a pool, as in the blend
_FAR = 1e-3  # where the kernel is below this for every label, the votes have nothing to go by
_AGAINST_EVERY = 5  # votes. With none against, image embeddings lose a point, and a rare class loses recall.
# Few votes fall short towards the pool's mean, where the common class wins, so they aim beyond.
_OVERSHOOT = 0.1
_LEAST_RIDGE, _RIDGE_PER_VOTE = 0.2, 0.008  # it grows so that further votes go to further labels
_POOL_PER_AXIS, _POOL_RANGE = 64, (2048, 4096)  # with more axes, good voters lie farther away
_CELLS_PER_POOL = 3  # so most of a pool lies around its cell, and rows at the edge are surrounded too
_LLOYD_STEPS = 8  # cells need only be compact
_SAMPLE = 256  # labels; enough for a pool's medians and means
_UNIT = 1 << 14  # the kernel's height. Small integers halve the reading, and add up without rounding.
_LEAST_EXPONENT = -20  # the kernel rounds to 0 well before, and far below it `exp` is slow
_STRETCH = 512  # labels whose best gain is found at once, so that only one stretch is searched for its place
_BARRED = -(1 << 29)  # a gain that no number of votes makes up
_BLOCK_CELLS = 1 << 18  # a block's passes then stay in the cache

Shorts = NDArray[np.int16]
Gains = NDArray[np.int32]


@compiled
def _advance(gains: Gains, aim: Shorts, taken: Shorts, turn: np.int32) -> np.int32:
    """Update the gains for the vote just taken, and return the best. `turn` is -1 where the sign changes, or 0."""
    top = np.int32(2 * _BARRED)
    for place in range(len(gains)):
        gain = np.int32(((gains[place] - taken[place]) ^ turn) - turn + aim[place])
        gains[place] = gain
        top = max(top, gain)
    return top


@compiled
def _herd(gram: Shorts, aims: Shorts, own: Ints, signs: Ints, ridge: int, gains: Gains, picks: Ints) -> None:
    """Fill each row of `picks` with places in the pool, one for each sign. A row never picks its place in `own`."""
    for row in range(len(aims)):
        aim, taken = aims[row], gram[0]
        for place in range(len(gains)):
            gains[place] = taken[place]  # which the first pass takes off again
        for vote in range(len(signs)):
            turn = np.int32(-1 if vote and signs[vote] != signs[vote - 1] else 0)
            if own[row] >= 0:
                gains[own[row]] = -_BARRED if turn else _BARRED
            best, pick = np.int32(2 * _BARRED), 0
            for start in range(0, len(gains), _STRETCH):
                top = _advance(gains[start : start + _STRETCH], aim[start:], taken[start:], turn)
                if top > best:
                    best, pick = top, start
            while gains[pick] != best:
                pick += 1
            picks[row, vote], taken = pick, gram[pick]
            gains[pick] -= ridge


def _as_left(points: Singles) -> Singles:
    """Such rows times those of `_as_right` give minus the squared distances, with no further pass."""
    return np.column_stack([points, np.sum(points**2, axis=1), np.ones(len(points), np.float32)])


def _as_right(points: Singles) -> Singles:
    return np.column_stack([2 * points, -np.ones(len(points), np.float32), -np.sum(points**2, axis=1)])


def _nearest(points: Singles, centres: Singles, multiply: Product = matmul) -> Ints:
    right, blocks = _as_right(centres).T, row_blocks(len(points), sum(centres.shape), _BLOCK_CELLS)
    return np.concatenate(
        in_threads(lambda block: multiply(_as_left(points[block]), right).argmax(axis=1), blocks)
    )


def _cell_centres(points: Singles, n_cells: int) -> Singles:
    """Lloyd's k-means. The rounding of scikit-learn's depends on the number of threads."""
    centres = points[np.random.default_rng(0).choice(len(points), n_cells, replace=False)]
    for _ in range(_LLOYD_STEPS):
        _, cells, sizes = np.unique(_nearest(points, centres), return_inverse=True, return_counts=True)
        means = sparse.csr_array((1 / sizes[cells], (cells, np.arange(len(points)))))
        centres = (means @ points).astype(np.float32)
    return centres


def _pools(points: Singles, centres: Singles, size: int) -> Ints:
    """For each cell its own labels, and then those that would most nearly have joined it."""
    left, home = _as_left(points), np.sum((points - centres[_nearest(points, centres)]) ** 2, axis=1)

    def pool(centre: Singles) -> Ints:
        return np.sort(np.argpartition(left @ centre + home, -size)[-size:])

    return np.array(in_threads(pool, _as_right(centres)))


class _Pool:
    """The Gaussian kernel on some labels, ready for herding."""

    def __init__(self, points: Singles) -> None:
        sample = slice(None, None, 1 + len(points) // _SAMPLE)
        squared = pdist(points[sample], "sqeuclidean")
        self.middle = np.median(points[sample], axis=0)
        self.gamma = np.float32(_GAMMA / np.median(squared[squared > 0]) if squared.any() else 1.0)
        self.right = self.gamma * _as_right(points - self.middle).T
        self.gram = np.empty((len(points),) * 2, np.int16)

        def fill(block: slice) -> None:
            self.gram[block] = self._kernel(points[block]) * np.float32(_UNIT)

        in_threads(fill, row_blocks(*self.gram.shape, _BLOCK_CELLS))
        self.mean = self.gram[sample].mean(axis=0).astype(np.float32)

    def _kernel(self, points: Singles, multiply: Product = matmul) -> Singles:
        exponents = multiply(_as_left(points - self.middle), self.right)
        return np.asarray(np.exp(np.clip(exponents, _LEAST_EXPONENT, 0, out=exponents), out=exponents))

    def picks(self, points: Singles, own: Ints, signs: Ints, multiply: Product) -> tuple[Ints, Bools]:
        aims = self._kernel(points, multiply)
        is_near = aims.max(axis=1) > _FAR
        aims *= np.float32((1 + _OVERSHOOT) * _UNIT)
        aims -= np.float32(_OVERSHOOT) * self.mean
        picks = np.empty((len(points), len(signs)), np.int64)
        ridge = int(_UNIT * max(_LEAST_RIDGE, _RIDGE_PER_VOTE * len(signs)))
        _herd(self.gram, aims.astype(np.int16), own, signs, ridge, np.empty(len(self.gram), np.int32), picks)
        return picks, is_near


@dataclass(frozen=True)
class Herding:
    labeled_points: Singles
    centres: Singles
    pools: Ints  # (cells, pool size) labels, ascending
    signs: Ints  # of the votes, in the order in which they are cast

    @classmethod
    @one_blas_thread()
    def fit(cls, points: Singles, n_votes: int) -> "Herding":
        size = int(np.clip(_POOL_PER_AXIS * points.shape[1], *_POOL_RANGE))
        signs = np.where(np.arange(1, n_votes + 1) % _AGAINST_EVERY, 1, -1)
        if len(points) <= size:
            return cls(points, points[:1], np.arange(len(points))[None], signs)
        centres = _cell_centres(points, _CELLS_PER_POOL * len(points) // size)
        return cls(points, centres, _pools(points, centres, size), signs)

    @one_blas_thread()
    def voters(
        self, points: Singles, own: Ints, multiply: Product = matmul
    ) -> tuple[NDArray[np.int32], Bools]:
        """Each row's (rows, votes) voters, and whether any label is near it. `own` is a label to leave out, or -1."""
        voters, is_near = np.empty((len(points), len(self.signs)), np.int32), np.empty(len(points), bool)
        cells = _nearest(points, self.centres, multiply)

        def vote_in(cell: int) -> None:
            members, labels = np.flatnonzero(cells == cell), self.pools[cell]
            pool = _Pool(self.labeled_points[labels])

            def vote(block: slice) -> None:
                rows = members[block]
                places = np.searchsorted(labels[:-1], own[rows])
                places[labels[places] != own[rows]] = -1
                picks, is_near[rows] = pool.picks(points[rows], places, self.signs, multiply)
                voters[rows] = labels[picks]
                bar.update(len(rows))

            in_threads(vote, row_blocks(len(members), len(labels), _BLOCK_CELLS))

        with progress("Choosing each row's voters", len(points)) as bar:
            for cell in np.unique(cells):
                vote_in(cell)
        return voters, is_near

    def tally(self, voters: NDArray[np.int32]) -> Sparse:
        """(rows, labels) each label's votes, less those against it."""
        starts = np.arange(len(voters) + 1, dtype=np.int32) * len(self.signs)
        signs, shape = np.tile(self.signs * 1.0, len(voters)), (len(voters), len(self.labeled_points))
        counts = sparse.csr_array((signs, voters.flatten(), starts), shape)
        counts.sum_duplicates()
        return counts
