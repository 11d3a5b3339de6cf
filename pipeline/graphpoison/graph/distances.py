"""Squared Euclidean distances between blocks of rows, accurate even where rows are close."""

import numpy as np
from scipy import sparse
from scipy.linalg.blas import dgemm
from scipy.spatial.distance import cdist

from graphpoison.core.arrays import Floats, Ints, Matrix, row_blocks
from graphpoison.core.errors import GraphPoisonError
from graphpoison.core.resources import in_threads

CACHE_CELLS = 1 << 16  # element-wise passes over this many numbers stay in a core's cache
_FEW_COLUMNS = 12  # up to here, plain differences are as fast as a matrix product
_COMMON_COLUMN = 0.04  # sparse columns filled above this share are faster in a dense product
_CANCELLATION = 1e-3  # below this share of the norms, |a|^2 + |b|^2 - 2ab has lost three digits


def squared_norms(features: Matrix) -> Floats:
    if sparse.issparse(features):
        return np.asarray(features.multiply(features).sum(axis=1)).ravel()
    return np.einsum("ij,ij->i", features, features)


class Distances:
    """Rows prepared for `between`: well-filled columns dense and centred, the others sparse."""

    def __init__(self, features: Matrix) -> None:
        self.features = features
        self.rare: Matrix | None = None
        common = features
        if sparse.issparse(features):
            filled = np.bincount(features.indices, minlength=features.shape[1])
            is_common = filled > _COMMON_COLUMN * features.shape[0]
            common = features[:, np.flatnonzero(is_common)].toarray()
            rare = features[:, np.flatnonzero(~is_common & (filled > 0))]
            self.rare = rare if rare.nnz else None
        self.direct = self.rare is None and common.shape[1] <= _FEW_COLUMNS
        with np.errstate(over="ignore", invalid="ignore"):
            if not self.direct:
                varies = np.ptp(common, axis=0) > 0
                common = common.compress(varies, axis=1)
                common -= common.mean(axis=0)
            self.norms = squared_norms(common) + (0 if self.rare is None else squared_norms(self.rare))
            if not np.isfinite(4 * self.norms).all():
                raise GraphPoisonError(
                    "Features are so large that their distances overflow. Scale them down."
                )
        # Rows (a, |a|^2, 1) times rows (-2b, 1, |b|^2) give whole distances, with no further pass over them.
        self.common = np.empty((len(common), common.shape[1] + (0 if self.direct else 2)))
        self.common[:, : common.shape[1]] = common
        if not self.direct:
            self.common[:, -2], self.common[:, -1] = self.norms, 1.0

    def between(self, rows: slice, columns: slice) -> Floats:
        """The (rows, columns) block of squared distances, C-ordered. Both slices need a start."""
        left, right = self.common[rows], self.common[columns]
        block = np.empty((len(left), len(right)))
        if not block.size:
            return block
        parts = list(row_blocks(*block.shape, 4 * CACHE_CELLS))
        if self.direct:
            in_threads(lambda part: cdist(left[part], right, "sqeuclidean", out=block[part]), parts)
            return block
        if self.rare is not None:
            rare_left, rare_right = self.rare[rows], -2 * self.rare[columns].T.tocsr()
            in_threads(lambda part: (rare_left[part] @ rare_right).toarray(out=block[part]), parts)
        right = np.hstack([-2 * right[:, :-2], right[:, :-3:-1]])
        dgemm(1.0, right.T, left.T, float(self.rare is not None), block.T, trans_a=True, overwrite_c=True)
        row_limits, column_limits = _CANCELLATION * self.norms[rows], _CANCELLATION * self.norms[columns]

        def fix(part: slice) -> None:
            out, limits = block[part], row_limits[part]
            doubtful = np.flatnonzero(out.min(axis=1) <= limits + column_limits.max())
            if len(doubtful):
                found, others = np.nonzero(out[doubtful] <= limits[doubtful, None] + column_limits)
                self._recompute(out, doubtful[found], others, rows.start + part.start, columns.start)

        in_threads(fix, parts)
        return block

    def _recompute(self, out: Floats, rows: Ints, columns: Ints, first_row: int, first_column: int) -> None:
        for part in row_blocks(len(rows), self.common.shape[1] + 100):
            differences = self.features[first_row + rows[part]] - self.features[first_column + columns[part]]
            out[rows[part], columns[part]] = squared_norms(differences)


def cross_distances(left: Matrix, right: Matrix) -> Floats:
    """Squared distances from each row of `left` to each row of `right`."""
    if sparse.issparse(left) or sparse.issparse(right):
        both = sparse.vstack([sparse.csr_array(left), sparse.csr_array(right)], format="csr")
    else:
        both = np.vstack([left, right])
    return Distances(both).between(slice(0, left.shape[0]), slice(left.shape[0], both.shape[0]))
