"""Which labels are closest to a row, by a measure in which no label is a hub.

A *hub* is a label on which far more than its share of the rows rest, so that flipping it does great harm. Hubs are
taken out of propagation's weights by scaling the rows and the columns in turn (Sinkhorn and Knopp, 1967). A row's
labels are then ranked by the sum of two terms:

    closeness  the square roots of the row's balanced weights, centred and of unit length
    agreement  the cosine between the row's weights and those of the other rows that rest on the label

The first is sharp among the few heaviest labels. Further down it compares negligible weights, and the second
takes over: it gives the rows of one cluster nearly the same voters, so that a flip has no weak row to find.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from graphpoison.core.arrays import Floats, Ints
from graphpoison.victims.influence import as_shares
from graphpoison.victims.parts.embedding import unit_rows

# Hubs are gone after a few steps. Further ones force weight across the gaps between clusters whose shares of
# the rows and of the labels differ.
_BALANCING_STEPS = 5
# Later steps may change the first step's factors by this much at most. Otherwise a cluster with more than its share
# of the labels' weight is lowered again in every step, until the faintest leak from outside outweighs its labels.
_MOST_REFINED = 8.0
_SAMPLE_ROWS = 10_000  # of K, by which the labels are measured; and at least ten for each label


def balancing_factors(matrix: Floats, steps: int) -> Floats:
    """Factors for the columns of a non-negative K, after which its rows' shares rest on all labels about equally.

    Each label also counts as a row that rests on that label alone. That keeps its mass above zero, and keeps
    a handful of unlabelled rows from being shared out evenly wherever they lie.
    """

    def step(factors: Floats) -> Floats:
        row_factors = 1 / (matrix @ factors)
        masses = 1 + factors * (row_factors @ matrix)
        return np.asarray(factors * masses.mean() / masses)

    first = step(np.ones(matrix.shape[1]))
    factors = first
    for _ in range(steps - 1):
        factors = np.clip(step(factors), first / _MOST_REFINED, first * _MOST_REFINED)
    return factors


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
    """Fourth roots, so that a row's light labels count too in which rows are alike."""
    return np.sqrt(np.sqrt(shares))


class Terms(NamedTuple):
    """The two terms of the ranking, both (rows, labels)."""

    closeness: Floats  # -inf for a label that does not reach the row
    agreement: Floats

    def best_labels(self, count: int) -> Ints:
        """(rows, count) labels, best first. The larger the share of labels that vote, the more agreement counts."""
        scores = self.closeness + count / self.closeness.shape[1] * self.agreement
        chosen = np.sort(np.argpartition(-scores, count - 1, axis=1)[:, :count], axis=1)
        order = np.argsort(-np.take_along_axis(scores, chosen, axis=1), axis=1, kind="stable")
        return np.take_along_axis(chosen, order, axis=1)


@dataclass(frozen=True)
class Ranking:
    """What the ranking learns from K. A row's *profile* is its flattened shares, balanced once more."""

    factors: Floats  # (labels,) they balance the weights
    flat_means: Floats  # (labels,) the mean flattened share, by which profiles are balanced
    mean_profile: Floats  # (labels,)
    label_profiles: Floats  # (labels, labels) for each label, the direction of the profiles that rest on it

    @classmethod
    def of(cls, matrix: Floats) -> "Ranking":
        factors = balancing_factors(matrix, _BALANCING_STEPS)
        flat = _flattened(as_shares(sample_of(matrix) * factors))
        # As in balancing, each label counts as one more row.
        flat_means = (1 + flat.sum(axis=0)) / (1 + len(flat))
        profiles = as_shares(flat / flat_means)
        mean_profile = (1 / len(factors) + profiles.sum(axis=0)) / (1 + len(flat))
        directions = _directions(profiles - mean_profile)
        return cls(factors, flat_means, mean_profile, unit_rows(directions.T @ directions))

    def terms(self, weights: Floats) -> Terms:
        """For any rows with these (rows, labels) weights from propagation."""
        shares = as_shares(weights * self.factors)
        closeness = np.where(shares > 0, _directions(np.sqrt(shares)), -np.inf)
        profiles = as_shares(_flattened(shares) / self.flat_means)
        agreement = _directions(profiles - self.mean_profile) @ self.label_profiles.T
        return Terms(closeness, agreement)
