"""The attacker's quadratic for a sparse K with many labels, where K'K is applied but never formed."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from graphpoison.attacks.labels.shifts.ball import OPTIMALITY_TOLERANCE, Quadratic
from graphpoison.attacks.labels.shifts.lanczos import ritz_pairs
from graphpoison.core.arrays import Floats, Ints, Sparse, dense
from graphpoison.victims.influence import InfluenceMatrix

FEW_LABELS = 400  # up to here K'K is diagonalised in a few hundredths of a second, which is exact
_FEW_SIGNED_LABELS = 2000  # worth some seconds, as the proof without K'K is loose where weights cancel
_SETTLED = OPTIMALITY_TOLERANCE / 1000  # leaves the proof room to come within 1e-8 of the attack
_FAINTEST = 1e-300  # the unit of a K whose entries are all smaller, so that dividing by it is safe


@dataclass(frozen=True)
class Gram:
    """`weight * F'F`, as far as products go."""

    factor: Sparse
    weight: float = 1.0

    def __matmul__(self, vector: Floats) -> Floats:
        return np.asarray(self.weight * (self.factor.T @ (self.factor @ vector)))

    def __mul__(self, number: float) -> "Gram":
        return Gram(self.factor, self.weight * number)

    def diagonal(self) -> Floats:
        return self.weight * self._squares

    @cached_property
    def _squares(self) -> Floats:
        return np.asarray(self.factor.power(2).sum(axis=0))

    @cached_property
    def columns(self) -> Sparse:
        """F', from which a few labels are taken at the cost of their own entries."""
        return sparse.csr_array(self.factor.T)

    @cached_property
    def unit(self) -> float:
        return float(np.abs(self.factor.data).max(initial=_FAINTEST))

    def in_units(self, vector: Floats) -> Floats:
        """The product with `F'F / unit^2`, which neither underflows nor overflows."""
        return np.asarray(self.factor.T @ (self.factor @ vector / self.unit) / self.unit)

    @cached_property
    def leading(self) -> tuple[Floats, Floats]:
        """The Ritz pairs of `in_units` from `positive_start`, of which the last is the top eigenpair."""
        return ritz_pairs(self.in_units, self.positive_start, _SETTLED)

    @property
    def positive_start(self) -> Floats:
        """Uneven, so that no symmetry of K hides an eigenvector from it."""
        return np.random.default_rng(0).uniform(1, 2, self.factor.shape[1])

    def absolute(self) -> "Gram":
        """That of |F|, or itself if F has no negative entry. The weight stays."""
        return self if self.factor.data.min(initial=0) >= 0 else Gram(abs(self.factor), self.weight)


@dataclass(frozen=True)
class FactoredQuadratic(Quadratic):
    """Its `spectrum` is that of a subspace, which holds the minimiser for every radius."""

    hessian: Gram

    @cached_property
    def spectrum(self) -> tuple[Floats, Floats]:
        gram, concave = self.hessian, self.hessian.weight < 0
        if not self.gradient.any():
            values, vectors = (part[..., -1:] for part in gram.leading)
        elif concave:  # in the hard case, the gradient alone never leads to the top eigenvector
            values, vectors = ritz_pairs(gram.in_units, self.gradient, _SETTLED, gram.leading[1][:, -1])
        else:
            values, vectors = ritz_pairs(gram.in_units, self.gradient, tolerance=0)
        values = values.clip(min=0) * (gram.weight * gram.unit**2)
        return (values[::-1], np.asfortranarray(vectors[:, ::-1])) if concave else (values, vectors)

    def restricted(self, support: Ints) -> Quadratic:
        gram, is_most = self.hessian, 2 * len(support) > len(self.gradient)
        factor = gram.factor[:, support] if is_most else gram.columns[support].T
        return _quadratic(factor, gram.weight, self.gradient[support], FEW_LABELS)


def _quadratic(factor: Sparse, sign: float, gradient: Floats, few: int) -> Quadratic:
    if len(gradient) <= few:
        return Quadratic(sign * dense(factor.T @ factor), gradient)
    return FactoredQuadratic(Gram(factor, sign), gradient)


def sparse_quadratic(matrix: InfluenceMatrix, sign: float, gradient: Floats) -> Quadratic:
    """The one whose Hessian is `sign * K'K`. A row that occurs n times counts as one row, times the root of n."""
    distinct = matrix.distinct_rows()
    counts, factor = distinct.counts, distinct.rows
    if (counts != 1).any():
        factor = sparse.diags_array(np.sqrt(counts)) @ factor
    few = FEW_LABELS if factor.data.min(initial=0) >= 0 else _FEW_SIGNED_LABELS
    return _quadratic(factor.astype(np.float64, copy=False), sign, gradient, few)
