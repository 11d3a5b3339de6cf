"""Which labels are closest to a row, by a measure in which no label is a hub.

Propagation's weights are balanced, and a row's labels are ranked by the sum of two terms:

    own        the square roots of the row's weights, centred and of unit length
    agreement  the cosine between the row's weights and those of the rows that listen to the label

The first is sharp among the few heaviest labels. Further down it compares negligible weights, and the second
takes over: it gives the rows of one cluster nearly the same voters, so that a flip has no weak row to find.
"""

from dataclasses import dataclass

import numpy as np

from graphpoison.core.arrays import Floats, Ints
from graphpoison.victims.influence import as_shares
from graphpoison.victims.parts.balancing import balancing_factors
from graphpoison.victims.parts.smoothing import unit_rows

# Hubs are gone after a few steps. Further ones force weight across the gaps between clusters whose shares of
# the rows and of the labels differ.
_BALANCING_STEPS = 5
_SAMPLE_ROWS = 10_000  # and at least ten for each label


def sample_size(n_labeled: int) -> int:
    return max(_SAMPLE_ROWS, 10 * n_labeled)


def sample_of(matrix: Floats) -> Floats:
    """Enough rows of K to measure the labels by, and the same ones each time."""
    size = sample_size(matrix.shape[1])
    if len(matrix) <= size:
        return matrix
    return matrix[np.sort(np.random.default_rng(0).choice(len(matrix), size, replace=False))]


def _directions(values: Floats) -> Floats:
    return unit_rows(values - values.mean(axis=1, keepdims=True))


def _flattened(shares: Floats) -> Floats:
    """Fourth roots, so that the light labels of a row have a say in which rows are alike."""
    return np.sqrt(np.sqrt(shares))


def largest(scores: Floats, count: int) -> Ints:
    """The columns of each row's `count` largest scores, largest first."""
    chosen = np.sort(np.argpartition(-scores, count - 1, axis=1)[:, :count], axis=1)
    order = np.argsort(-np.take_along_axis(scores, chosen, axis=1), axis=1, kind="stable")
    return np.take_along_axis(chosen, order, axis=1)


@dataclass(frozen=True)
class Ranking:
    factors: Floats  # (labels,) they balance the weights
    flat_means: Floats  # (labels,) of the flattened shares
    mean_profile: Floats  # (labels,) of the flattened shares, once those are balanced too
    listeners: Floats  # (labels, labels) for each label, the direction of the rows that listen to it

    @classmethod
    def of(cls, matrix: Floats) -> "Ranking":
        factors = balancing_factors(matrix, _BALANCING_STEPS)
        flat = _flattened(as_shares(sample_of(matrix) * factors))
        # As in balancing, each label counts as a row of its own.
        means = (1 + flat.sum(axis=0)) / (1 + len(flat))
        profiles = as_shares(flat / means)
        centre = (1 / len(means) + profiles.sum(axis=0)) / (1 + len(flat))
        profiles = _directions(profiles - centre)
        return cls(factors, means, centre, unit_rows(profiles.T @ profiles))

    def shares(self, weights: Floats) -> Floats:
        return as_shares(weights * self.factors)

    def terms(self, weights: Floats) -> tuple[Floats, Floats]:
        """(own, agreement), both (rows, labels). A label that does not reach the row comes last."""
        shares = self.shares(weights)
        profiles = as_shares(_flattened(shares) / self.flat_means)
        agreement = _directions(profiles - self.mean_profile) @ self.listeners.T
        return np.where(shares > 0, _directions(np.sqrt(shares)), -np.inf), agreement


def best_labels(terms: tuple[Floats, Floats], count: int) -> Ints:
    """(rows, count) labels, best first. The larger the share of labels that vote, the more agreement counts."""
    own, agreement = terms
    return largest(own + count / own.shape[1] * agreement, count)
