"""What a solver for moved or inserted rows is given and returns, and arithmetic on dense or sparse rows."""

from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from graphpoison.attacks.objectives import RefitObjective, SmoothGain
from graphpoison.attacks.problem import Answer, Problem
from graphpoison.core.arrays import Floats, Ints, Matrix, dense

Limits: TypeAlias = tuple[Floats, Floats]  # each feature's lowest and highest valid value


@dataclass(frozen=True)
class MoveProblem(Problem, SmoothGain):
    """Move the labelled rows by at most `radius` in Frobenius norm, and at most `budget` of them.

    The aim is to take the predictions for the nodes `rows` away from `reference`, or to it if `targeted`.
    """

    model: Any  # for the gradient attack, one that declares `has_feature_attack`
    features: Matrix
    gamma: float  # of the Gaussian graph; 0 if there is no gradient to follow
    labeled: Ints
    labels: NDArray[Any]
    n_classes: int | None
    rows: Ints
    reference: NDArray[Any]
    radius: float
    budget: int | None = None
    targeted: bool = False
    limits: Limits | None = None  # a feature that starts outside them goes no further out
    objective: RefitObjective = field(kw_only=True)  # the gradient attack does without it

    @property
    def label_columns(self) -> Floats:
        """The labels as the victim propagates them. Two classes need one column, of -1 and 1."""
        if self.n_classes is None:
            return self.labels[:, None].astype(float)
        if self.n_classes == 2:
            return 2.0 * self.labels[:, None] - 1
        return np.eye(self.n_classes)[self.labels]


@dataclass(frozen=True)
class FeatureAttack(Answer):
    moved: Matrix  # the features of all the labelled rows, moved or not


@dataclass(frozen=True)
class InsertProblem(Problem):
    """Add at most `budget` rows, within `limits`. In regression, their targets lie within the range of the labels."""

    objective: RefitObjective
    budget: int
    are_labeled: bool
    limits: Limits


@dataclass(frozen=True)
class InsertedAttack(Answer):
    features: Matrix  # (inserted, columns)
    labels: NDArray[Any] | None = None  # None for unlabelled rows


def between(starts: Matrix, ends: Matrix, shares: Floats) -> Matrix:
    """Each start, moved that share of the way to its end. Sparse rows stay sparse."""
    if sparse.issparse(starts):
        return starts + sparse.csr_array(sparse.diags_array(shares) @ (ends - starts))
    return starts + shares[:, None] * (ends - starts)


def on_the_way(starts: Matrix, ends: Matrix, shares: Floats) -> Matrix:
    """The same for shares up to 1. Rounding takes no entry past its end, and so none out of a valid range."""
    points = between(starts, ends, shares)
    if sparse.issparse(points):
        return sparse.csr_array(points.maximum(starts.minimum(ends)).minimum(starts.maximum(ends)))
    return np.clip(points, np.minimum(starts, ends), np.maximum(starts, ends))


def within(rows: Matrix, limits: Limits | None) -> Matrix:
    """The nearest rows inside the limits."""
    if limits is None:
        return rows
    low, high = limits
    if not sparse.issparse(rows):
        return np.clip(rows, low, high)
    if (low > 0).any() or (high < 0).any():  # the entries that are not stored must change too
        return sparse.csr_array(np.clip(rows.toarray(), low, high))
    values = np.clip(rows.data, low[rows.indices], high[rows.indices])
    return sparse.csr_array((values, rows.indices, rows.indptr), shape=rows.shape)


def with_rows(features: Matrix, places: Ints, replacements: Matrix) -> Matrix:
    """A copy of `features` in which the rows at `places` are replaced."""
    if not sparse.issparse(features):
        features = features.copy()
        features[places] = dense(replacements)
        return features
    order = np.arange(features.shape[0])
    order[places] = features.shape[0] + np.arange(len(places))
    return sparse.vstack([features, sparse.csr_array(replacements)], format="csr")[order]
