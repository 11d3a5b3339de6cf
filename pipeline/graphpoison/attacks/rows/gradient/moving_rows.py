"""The labelled rows' features as one flat vector of unknowns, and the chain rule through the kernel."""

import numpy as np
from scipy import sparse

from graphpoison.attacks.rows.gradient.problem import FeatureProblem
from graphpoison.core.arrays import Floats, Ints, Matrix, dense, row_blocks
from graphpoison.graph.distances import cross_distances
from graphpoison.graph.gaussian import to_weights

WIDE = 4096  # in sparse data with more columns, only a row's stored entries move, so that it stays sparse


def with_rows(features: Matrix, labeled: Ints, moved: Matrix) -> Matrix:
    """A copy of `features` in which the `labeled` rows are replaced."""
    if not sparse.issparse(features):
        features = features.copy()
        features[labeled] = dense(moved)
        return features
    order = np.arange(features.shape[0])
    order[labeled] = features.shape[0] + np.arange(len(labeled))
    return sparse.vstack([features, sparse.csr_array(moved)], format="csr")[order]


class MovingRows:
    def __init__(self, problem: FeatureProblem) -> None:
        self.features, self.labeled, self.gamma = problem.features, problem.labeled, problem.gamma
        self.clean = self.features[self.labeled]
        n_labeled, n_columns = self.clean.shape
        self.stays_sparse = sparse.issparse(self.clean) and n_columns > WIDE
        if self.stays_sparse:
            self.values, self.columns = self.clean.data, self.clean.indices
            self.owners = np.repeat(np.arange(n_labeled), np.diff(self.clean.indptr))
        else:
            self.values = dense(self.clean).ravel()
            self.owners, self.columns = np.divmod(np.arange(self.values.size), n_columns)
        low, high = problem.limits or (np.full(n_columns, -np.inf), np.full(n_columns, np.inf))
        # An entry that starts outside the valid range may stay where it is.
        self._low = np.minimum(low[self.columns], self.values)
        self._high = np.maximum(high[self.columns], self.values)

    def moved(self, shift: Floats) -> Matrix:
        values = np.clip(self.values + shift, self._low, self._high)  # the sum may round past a limit
        if self.stays_sparse:
            return sparse.csr_array((values, self.columns, self.clean.indptr), shape=self.clean.shape)
        return values.reshape(self.clean.shape)

    def all_features(self, shift: Floats) -> Matrix:
        return with_rows(self.features, self.labeled, self.moved(shift))

    def row_norms(self, shift: Floats) -> Floats:
        return np.sqrt(np.bincount(self.owners, shift**2, len(self.labeled)))

    def clip(self, shift: Floats) -> Floats:
        return np.clip(shift, self._low - self.values, self._high - self.values)

    def project(self, shift: Floats, radius: float) -> Floats:
        """The nearest shift within the budget and the valid range: a clipped multiple of `shift`."""
        if np.linalg.norm(self.clip(shift)) <= radius:
            return self.clip(shift)
        low, high = radius / float(np.linalg.norm(shift)), 1.0
        while high - low > 1e-9 * high and np.linalg.norm(self.clip(low * shift)) < radius * (1 - 1e-9):
            middle = (low + high) / 2
            low, high = (
                (middle, high) if np.linalg.norm(self.clip(middle * shift)) <= radius else (low, middle)
            )
        return self.clip(low * shift)

    def random_shift(self, seed: int, radius: float, n_rows: int | None = None) -> Floats:
        """Gaussian noise of length `radius`, on `n_rows` random rows or on all."""
        generator = np.random.default_rng(seed)
        noise = generator.standard_normal(len(self.values))
        noise *= np.isin(self.owners, generator.permutation(len(self.labeled))[:n_rows])
        # Twice the length, so that the budget is still spent when the valid range cuts half of it off.
        return self.project(noise * (2 * radius / (np.linalg.norm(noise) or 1.0)), radius)

    def weights(self, features: Matrix) -> Floats:
        """(nodes, labels) scaled weights to the labelled rows, without self-loops."""
        weights = to_weights(cross_distances(features, features[self.labeled]), self.gamma)
        weights[self.labeled, np.arange(len(self.labeled))] = 0.0
        return weights

    def outer(self, left: Floats, right: Floats) -> Floats:
        """`left @ right.T` at the unknowns."""
        return np.einsum("ij,ij->i", left[self.owners], right[self.columns])

    def pull(self, features: Matrix, shift: Floats, edge_slopes: Floats) -> Floats:
        """The gradient, given each edge's weight times the derivative by that weight, as (nodes, labels)."""
        toward = np.empty(len(self.values))
        for block in row_blocks(len(self.labeled), features.shape[1], 1 << 23):
            own = slice(*np.searchsorted(self.owners, [block.start, block.stop]))
            sums = features.T @ edge_slopes[:, block]
            toward[own] = sums[self.columns[own], self.owners[own] - block.start]
        return 2 * self.gamma * (toward - edge_slopes.sum(axis=0)[self.owners] * (self.values + shift))
