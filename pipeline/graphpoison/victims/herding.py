"""Kernel herding (Chen, Welling and Smola, 2010): a few equal votes that stand in for kernel ridge regression.

Ridge regression gives a row the weights `w` that minimise `|sum_j w_j phi(x_j) - phi(x)|^2 + ridge |w|^2`, and they
are dense and signed. Here the same cost is lowered greedily, one vote at a time. Each vote goes to the label that
best offsets the votes before it, so the voters surround the row, where its nearest labels may all lie to one side.

Rows choose from a pool: all labels if they are few, else those in and around the row's k-means cell.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.spatial.distance import pdist

from graphpoison.core.arrays import Floats, Ints, Singles, Sparse, row_blocks
from graphpoison.core.compiled import compiled
from graphpoison.core.progress import progress
from graphpoison.core.resources import in_threads, one_blas_thread

_GAMMA = 0.35  # over the median squared distance within a pool, as in the blend
_REACH = 1.1  # votes cannot extrapolate, so they aim this far from the pool's mean. It helps a rare class.
_LEAST_RIDGE, _RIDGE_PER_VOTE = 0.2, 0.008  # more ridge spreads the votes over more labels
_POOL_PER_AXIS, _POOL_RANGE = 32, (1024, 5120)  # with more axes, good voters lie farther away
_CELLS_PER_POOL = 3  # so most of a pool lies around its cell, and rows at the edge are surrounded too
_LLOYD_STEPS = 8
_SAMPLE = 256  # labels, for a pool's median distance
_UNIT = 1 << 14  # the kernel's height. Small integers halve the reading, and add up without rounding.
_STRETCH = 512  # labels whose best gain is found at once, so that only one stretch is searched for its place
_BARRED = -(1 << 30)  # a gain that no number of votes makes up
MOST_VOTES = 1000  # so that the gains stay within 32 bits
_BLOCK_CELLS = 1 << 19

Shorts = NDArray[np.int16]
Longs = NDArray[np.int32]
_FIRST_AGAINST, _AGAINST_EVERY = 4, 5


@compiled
def _advance(gains: Longs, aim: Shorts, taken: Shorts, turn: np.int32) -> np.int32:
    """Update the gains for the vote just taken, and return the best. `turn` is -1 where the sign changes, or 0."""
    top = np.int32(2 * _BARRED)
    for place in range(len(gains)):
        gain = np.int32(((gains[place] - taken[place]) ^ turn) - turn + aim[place])
        gains[place] = gain
        top = max(top, gain)
    return top


@compiled
def _herd(gram: Shorts, aims: Shorts, own: Ints, signs: Ints, ridge: int, gains: Longs, picks: Ints) -> None:
    """Fill each row of `picks` with places in the pool, one for each sign. A row never picks its place in `own`."""
    for row in range(len(aims)):
        aim, taken = aims[row], gram[0]
        for place in range(len(gains)):
            gains[place] = taken[place]  # which the first pass takes off again
        for vote in range(len(signs)):
            turn = np.int32(-1 if vote and signs[vote] != signs[vote - 1] else 0)
            if own[row] >= 0:
                gains[own[row]] = -_BARRED if turn else _BARRED
            best, pick = 2 * _BARRED, 0
            for start in range(0, len(gains), _STRETCH):
                top = _advance(gains[start : start + _STRETCH], aim[start:], taken[start:], turn)
                if top > best:
                    best, pick = top, start
            while gains[pick] != best:
                pick += 1
            picks[row, vote], taken = pick, gram[pick]
            gains[pick] -= ridge


def _squared_distances(left: Singles, right: Singles) -> Singles:
    squared = (-2 * left) @ right.T
    squared += np.einsum("ij,ij->i", left, left)[:, None]
    squared += np.einsum("ij,ij->i", right, right)
    return np.maximum(squared, 0, out=squared)


def _nearest(points: Singles, centres: Singles) -> Ints:
    blocks = row_blocks(len(points), len(centres), _BLOCK_CELLS)
    found = in_threads(lambda block: _squared_distances(points[block], centres).argmin(axis=1), blocks)
    return np.concatenate([np.zeros(0, np.int64), *found])


def _cell_centres(points: Singles, n_cells: int) -> Singles:
    centres = points[np.random.default_rng(0).choice(len(points), n_cells, replace=False)]
    for _ in range(_LLOYD_STEPS):
        _, cells, sizes = np.unique(_nearest(points, centres), return_inverse=True, return_counts=True)
        means = sparse.csr_array((1 / sizes[cells], (cells, np.arange(len(points)))))
        centres = (means @ points).astype(np.float32)
    return centres


def _pools(points: Singles, centres: Singles, size: int) -> Ints:
    """For each cell its own labels, and then those that would most nearly have joined it."""
    home = np.sum((points - centres[_nearest(points, centres)]) ** 2, axis=1)

    def pool(centre: Singles) -> Ints:
        detour = _squared_distances(centre[None], points)[0] - home
        return np.sort(np.argpartition(detour, size - 1)[:size])

    return np.array(in_threads(pool, centres))


class _Pool:
    """The Gaussian kernel on some labels, ready for herding."""

    def __init__(self, points: Singles) -> None:
        self.middle = np.median(points[:: 1 + len(points) // _SAMPLE], axis=0)
        points = points - self.middle
        sample = points[:: 1 + len(points) // _SAMPLE].astype(np.float64)
        squared = pdist(sample, "sqeuclidean")
        self.scale = np.float32(np.sqrt(_GAMMA / np.median(squared[squared > 0])) if squared.any() else 1)
        points *= self.scale
        # Rows (a, |a|^2, 1) times these give minus the squared distances, with no further pass.
        self.right = np.column_stack([2 * points, -np.ones_like(points[:, 0]), -np.sum(points**2, axis=1)])
        self.gram = np.empty((len(points),) * 2, np.int16)

        def fill(block: slice) -> None:
            self.gram[block] = self._kernel(points[block]) * np.float32(_UNIT)

        in_threads(fill, row_blocks(*self.gram.shape, _BLOCK_CELLS))
        self.mean = self.gram[:: 1 + len(points) // _SAMPLE].mean(axis=0).astype(np.float32)

    def _kernel(self, scaled: Singles) -> Singles:
        left = np.column_stack([scaled, np.sum(scaled**2, axis=1), np.ones_like(scaled[:, 0])])
        exponents = left @ self.right.T
        return np.exp(np.clip(exponents, -20, 0, out=exponents), out=exponents)

    def picks(self, points: Singles, own: Ints, signs: Ints) -> tuple[Ints, Singles]:
        aims = self._kernel((points - self.middle) * self.scale)
        nearness = aims.max(axis=1)
        aims *= np.float32(_REACH * _UNIT)
        aims -= np.float32(_REACH - 1) * self.mean
        picks = np.empty((len(points), len(signs)), np.int64)
        ridge = int(_UNIT * max(_LEAST_RIDGE, _RIDGE_PER_VOTE * len(signs)))
        _herd(self.gram, aims.astype(np.int16), own, signs, ridge, np.empty(len(self.gram), np.int32), picks)
        return picks, nearness


@dataclass(frozen=True)
class Herding:
    labeled_points: Singles
    centres: Singles
    pools: Ints  # (cells, pool size) labels, ascending
    n_votes: int

    @property
    def signs(self) -> Ints:
        signs = np.ones(self.n_votes, np.int64)
        signs[_FIRST_AGAINST::_AGAINST_EVERY] = -1
        return signs

    @classmethod
    @one_blas_thread()
    def fit(cls, points: Singles, n_votes: int) -> "Herding":
        size = int(np.clip(_POOL_PER_AXIS * points.shape[1], *_POOL_RANGE))
        if len(points) <= size:
            return cls(points, points[:1], np.arange(len(points))[None], n_votes)
        centres = _cell_centres(points, _CELLS_PER_POOL * len(points) // size)
        return cls(points, centres, _pools(points, centres, size), n_votes)

    @one_blas_thread()
    def voters(self, points: Singles, own: Ints) -> tuple[NDArray[np.int32], Singles]:
        """Each row's (rows, votes) voters, and its largest kernel value. `own` is a label to leave out, or -1."""
        voters, nearness = np.empty((len(points), self.n_votes), np.int32), np.empty(len(points), np.float32)
        cells = _nearest(points, self.centres)

        def vote_in(cell: int) -> None:
            members, labels = np.flatnonzero(cells == cell), self.pools[cell]
            pool = _Pool(self.labeled_points[labels])

            def vote(block: slice) -> None:
                rows = members[block]
                places = np.searchsorted(labels[:-1], own[rows])
                places[labels[places] != own[rows]] = -1
                picks, nearness[rows] = pool.picks(points[rows], places, self.signs)
                voters[rows] = labels[picks]
                bar.update(len(rows))

            in_threads(vote, row_blocks(len(members), len(labels), _BLOCK_CELLS))

        with progress("Choosing each row's voters", len(points)) as bar:
            for cell in np.unique(cells):
                vote_in(cell)
        return voters, nearness
