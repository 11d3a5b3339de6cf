"""The labelled rows' features as one flat vector of unknowns, and the chain rule through the Gaussian kernel."""

import numpy as np
from scipy import sparse

from graphpoison.attacks.rows.problem import MoveProblem, with_rows
from graphpoison.core.arrays import Floats, Matrix, dense, row_blocks
from graphpoison.graph.distances import cross_distances
from graphpoison.graph.gaussian import to_weights

WIDE = 4096  # in sparse data with more columns, only a row's stored entries move, so that it stays sparse


class MovingRows:
    """Unknown i is the entry `(owners[i], columns[i])` of the labelled rows. A `shift` is added to all of them."""

    def __init__(self, problem: MoveProblem) -> None:
        self.features = problem.features
        self.labeled = problem.labeled
        self.gamma = problem.gamma
        self.clean = self.features[self.labeled]
        n_labeled, n_columns = self.clean.shape
        self.stays_sparse = sparse.issparse(self.clean) and n_columns > WIDE
        if self.stays_sparse:
            self.values = self.clean.data
            self.columns = self.clean.indices
            self.owners = np.repeat(np.arange(n_labeled), np.diff(self.clean.indptr))
        else:
            self.values = dense(self.clean).ravel()
            self.owners, self.columns = np.divmod(np.arange(self.values.size), n_columns)
        low, high = problem.limits or (np.full(n_columns, -np.inf), np.full(n_columns, np.inf))
        # An entry that starts outside the valid range may stay where it is.
        self._low = np.minimum(low[self.columns], self.values)
        self._high = np.maximum(high[self.columns], self.values)

    def moved(self, shift: Floats) -> Matrix:
        """The labelled rows after the shift."""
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
        """The nearest shift within the budget and the valid range: a clipped multiple of `shift`, by bisection."""

        def length(multiple: float) -> float:
            return float(np.linalg.norm(self.clip(multiple * shift)))

        if length(1.0) <= radius:
            return self.clip(shift)
        low = radius / float(np.linalg.norm(shift))
        high = 1.0
        while high - low > 1e-9 * high and length(low) < radius * (1 - 1e-9):
            middle = (low + high) / 2
            if length(middle) <= radius:
                low = middle
            else:
                high = middle
        return self.clip(low * shift)

    def random_shift(self, seed: int, radius: float, n_rows: int | None = None) -> Floats:
        """Gaussian noise of length `radius`, on `n_rows` random rows or on all."""
        generator = np.random.default_rng(seed)
        noise = generator.standard_normal(len(self.values))
        chosen = generator.permutation(len(self.labeled))[:n_rows]
        noise[~np.isin(self.owners, chosen)] = 0.0
        # Twice the length, so that the budget is still spent when the valid range cuts half of it off.
        return self.project(noise * (2 * radius / (np.linalg.norm(noise) or 1.0)), radius)

    def weights(self, features: Matrix) -> Floats:
        """(nodes, labels) scaled weights to the labelled rows, without self-loops."""
        weights = to_weights(cross_distances(features, features[self.labeled]), self.gamma)
        weights[self.labeled, np.arange(len(self.labeled))] = 0.0
        return weights

    def outer(self, left: Floats, right: Floats) -> Floats:
        """The entries of `left @ right.T` at the unknowns."""
        return np.einsum("ij,ij->i", left[self.owners], right[self.columns])

    def through_kernel(self, features: Matrix, shift: Floats, edge_slopes: Floats) -> Floats:
        """The gradient by the unknowns. `edge_slopes` is (nodes, labels): each weight times the derivative by it."""
        toward = np.empty(len(self.values))
        for block in row_blocks(len(self.labeled), features.shape[1], 1 << 23):
            unknowns = slice(*np.searchsorted(self.owners, [block.start, block.stop]))
            sums = features.T @ edge_slopes[:, block]
            toward[unknowns] = sums[self.columns[unknowns], self.owners[unknowns] - block.start]
        return 2 * self.gamma * (toward - edge_slopes.sum(axis=0)[self.owners] * (self.values + shift))
