"""The attacker's quadratic for a sparse K with many labels, where K'K is applied but never formed.

Lanczos's method builds a Krylov subspace from the gradient, which holds the minimiser for every radius (Gould, Lucidi,
Roma and Toint, 1999). The attack and its proof need that whole subspace. `scipy.sparse.linalg.eigsh` returns only its
top vectors, with which the attack misses the optimum and the bound is loose.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from graphpoison.attacks.labels.shifts.ball import OPTIMALITY_TOLERANCE, Quadratic, Spectrum
from graphpoison.core.arrays import Floats, Ints, Sparse, dense
from graphpoison.core.progress import progress
from graphpoison.victims.influence import InfluenceMatrix

Product = Callable[[Floats], Floats]  # with a symmetric matrix

FEW_LABELS = 400  # up to here K'K is diagonalised in a few hundredths of a second, which is exact
_FEW_SIGNED_LABELS = 2000  # the same if K has negative entries, where the proof without K'K is loose
_MOST_STEPS = 250  # each keeps a vector. This many settle a top eigenvalue that leads the next by 0.2%.
_SETTLED = OPTIMALITY_TOLERANCE / 1000  # leaves the proof room to come within 1e-8 of the attack
_SPANNED = 1e-12  # what is left of a vector that the basis spans already, relative to its length


def _remainder(vector: Floats, basis: Floats) -> Floats:
    for _ in range(2):  # the second pass removes what rounding left of the first
        vector = vector - (basis @ vector) @ basis
    return vector


def ritz_pairs(times: Product, start: Floats, tolerance: float, extra: Floats | None = None) -> Spectrum:
    """The eigenpairs of the matrix within a subspace that holds `start` and `extra`.

    The subspace grows until the top pair's relative residual is below `tolerance`. These are estimates: a
    value may lie below the true one by any amount, so no proof may rest on them.
    """
    basis = np.empty((_MOST_STEPS + 1, len(start)))
    projected = np.zeros((_MOST_STEPS + 1, _MOST_STEPS + 1))  # only the lower triangle, which `eigh` reads
    size = 0

    def extend_by(vector: Floats) -> Floats:
        """Returns the next vector: the part of this one's image that the basis does not span."""
        nonlocal size
        basis[size] = vector / np.linalg.norm(vector)
        image = times(basis[size])
        projected[size, : size + 1] = basis[: size + 1] @ image
        size += 1
        return _remainder(image, basis[:size])

    vector = start / np.abs(start).max()  # or its squares could underflow
    with progress("Finding the most harmful shift", unit="step") as bar:
        while size < min(_MOST_STEPS, len(start)):
            vector = extend_by(vector)
            values, vectors = np.linalg.eigh(projected[:size, :size])
            length = np.linalg.norm(vector)
            residual = length * abs(vectors[-1, -1])
            if length <= _SPANNED * values[-1] or residual < tolerance * values[-1]:
                break
            bar.update()
    if extra is not None:
        vector = _remainder(extra, basis[:size])
        if np.linalg.norm(vector) > _SPANNED:
            extend_by(vector)
    values, vectors = np.linalg.eigh(projected[:size, :size])
    return Spectrum(values, basis[:size].T @ vectors)


@dataclass(frozen=True)
class Gram:
    """The matrix `weight * F'F`, which is multiplied with vectors and never formed."""

    factor: Sparse
    weight: float = 1.0

    def __matmul__(self, vector: Floats) -> Floats:
        return np.asarray(self.weight * (self.factor.T @ (self.factor @ vector)))

    def __mul__(self, number: float) -> "Gram":
        return Gram(self.factor, self.weight * number)

    def diagonal(self) -> Floats:
        return self.weight * self._column_squares

    @cached_property
    def _column_squares(self) -> Floats:
        return np.asarray(self.factor.power(2).sum(axis=0))

    @cached_property
    def columns(self) -> Sparse:
        """F', from which a few labels are taken at the cost of their own entries."""
        return sparse.csr_array(self.factor.T)

    @cached_property
    def unit(self) -> float:
        """F's largest entry, but never so small that dividing by it overflows."""
        return float(np.abs(self.factor.data).max(initial=1e-300))

    def in_units(self, vector: Floats) -> Floats:
        """The product with `F'F / unit^2`, which neither underflows nor overflows."""
        return np.asarray(self.factor.T @ (self.factor @ vector / self.unit) / self.unit)

    @cached_property
    def leading(self) -> Spectrum:
        """The Ritz pairs of `in_units` from `positive_start`, of which the last is the top eigenpair."""
        return ritz_pairs(self.in_units, self.positive_start, _SETTLED)

    @property
    def positive_start(self) -> Floats:
        """Uneven, so that no symmetry of K hides an eigenvector from it."""
        return np.random.default_rng(0).uniform(1, 2, self.factor.shape[1])

    def absolute(self) -> "Gram":
        """That of |F|, or itself if F has no negative entry. The weight stays."""
        if self.factor.data.min(initial=0) >= 0:
            return self
        return Gram(abs(self.factor), self.weight)


@dataclass(frozen=True)
class FactoredQuadratic(Quadratic):
    """Its `spectrum` is that of a subspace, which holds the minimiser for every radius."""

    hessian: Gram

    @cached_property
    def spectrum(self) -> Spectrum:
        gram = self.hessian
        is_concave = gram.weight < 0
        if not self.gradient.any():
            values = gram.leading.values[-1:]
            vectors = gram.leading.vectors[:, -1:]
        elif is_concave:  # in the hard case, the gradient alone never leads to the top eigenvector
            values, vectors = ritz_pairs(gram.in_units, self.gradient, _SETTLED, gram.leading.vectors[:, -1])
        else:
            values, vectors = ritz_pairs(gram.in_units, self.gradient, tolerance=0)
        values = values.clip(min=0) * (gram.weight * gram.unit**2)
        if is_concave:
            return Spectrum(values[::-1], np.asfortranarray(vectors[:, ::-1]))
        return Spectrum(values, vectors)

    def restricted(self, support: Ints) -> Quadratic:
        gram = self.hessian
        is_most = 2 * len(support) > len(self.gradient)  # then `columns`, a second copy of K, saves little
        factor = gram.factor[:, support] if is_most else gram.columns[support].T
        return _quadratic(factor, gram.weight, self.gradient[support], FEW_LABELS)


def _quadratic(factor: Sparse, sign: float, gradient: Floats, few_labels: int) -> Quadratic:
    if len(gradient) <= few_labels:
        return Quadratic(sign * dense(factor.T @ factor), gradient)
    return FactoredQuadratic(Gram(factor, sign), gradient)


def sparse_quadratic(matrix: InfluenceMatrix, sign: float, gradient: Floats) -> Quadratic:
    """The one whose Hessian is `sign * K'K`. A row that occurs n times counts as one row, times the root of n."""
    distinct = matrix.distinct_rows()
    factor = distinct.rows
    if (distinct.counts != 1).any():
        factor = sparse.diags_array(np.sqrt(distinct.counts)) @ factor
    few_labels = FEW_LABELS if factor.data.min(initial=0) >= 0 else _FEW_SIGNED_LABELS
    return _quadratic(factor.astype(np.float64, copy=False), sign, gradient, few_labels)
