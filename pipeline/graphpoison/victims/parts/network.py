"""Kipf and Welling's (2017) graph convolutional network, on SciPy's sparse products.

Its outputs are `S relu(S X W1 + b1) W2 + b2`, with `S = D^-1/2 (W + I) D^-1/2`. Adam minimises their cross-entropy on
the labels, or half their squared error in regression, with dropout on the hidden layer and a decay of the parameters.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.special import softmax
from sklearn.base import BaseEstimator

from graphpoison.core.arrays import Bools, Ints, Matrix, Singles, Sparse
from graphpoison.core.csr import normalized_with_loops
from graphpoison.core.errors import GraphPoisonError
from graphpoison.core.options import option
from graphpoison.core.resources import one_blas_thread, require_memory


class ReceptiveField(NamedTuple):
    """All that some nodes' outputs depend on: their rows of S, their neighbours' rows, and the features in reach."""

    outer: Sparse
    inner: Sparse
    features: Matrix

    @classmethod
    def of(cls, nodes: Ints, smoother: Sparse, features: Matrix) -> "ReceptiveField":
        near = np.unique(smoother[nodes].indices)
        far = np.unique(smoother[near].indices)
        return cls(smoother[nodes][:, near], smoother[near][:, far], features[far])

    def forward(self, parameters: list[Singles], kept: Singles | float = 1.0) -> tuple[Singles, Singles]:
        """The hidden layer, times the dropout's factors `kept`, and the outputs."""
        first, first_bias, second, second_bias = parameters
        hidden = np.maximum(self.inner @ (self.features @ first) + first_bias, 0) * kept
        return hidden, self.outer @ (hidden @ second) + second_bias

    def gradients(
        self, parameters: list[Singles], kept: Singles, targets: Singles, has_classes: bool
    ) -> list[Singles]:
        """Of the mean loss, by each parameter."""
        hidden, outputs = self.forward(parameters, kept)
        predictions = softmax(outputs, axis=1) if has_classes else outputs
        by_outputs = (predictions - targets) / len(targets)
        spread = self.outer.T @ by_outputs
        by_hidden = (spread @ parameters[2].T) * kept * (hidden > 0)
        by_first = self.features.T @ (self.inner.T @ by_hidden)
        return [by_first, by_hidden.sum(axis=0), hidden.T @ spread, by_outputs.sum(axis=0)]


class Adam:
    """Kingma and Ba's (2015) optimiser, with their constants. It changes the parameters in place."""

    def __init__(self, parameters: list[Singles], learning_rate: float, weight_decay: float) -> None:
        self.state = [(values, np.zeros_like(values), np.zeros_like(values)) for values in parameters]
        self.learning_rate = learning_rate
        self.weight_decay = weight_decay
        self.n_steps = 0

    def step(self, gradients: list[Singles]) -> None:
        self.n_steps += 1
        rate = self.learning_rate / (1 - 0.9**self.n_steps)
        for (values, mean, square), gradient in zip(self.state, gradients, strict=True):
            gradient += self.weight_decay * values
            mean += 0.1 * (gradient - mean)
            square += 0.001 * (gradient**2 - square)
            values -= rate * mean / (np.sqrt(square / (1 - 0.999**self.n_steps)) + 1e-8)
            values[np.abs(values) < 1e-15] = 0  # decayed further, their squares are subnormal and slow


def _unit_scaled(features: Matrix) -> Matrix:
    """In single precision, and times the one factor that gives the rows a mean squared length of 1."""
    features = features / (abs(features).max() or 1.0)
    length = np.sqrt((features * features).sum() / features.shape[0])
    return (features / (length or 1.0)).astype(np.float32)


@dataclass(repr=False, eq=False)
class Network(BaseEstimator):  # type: ignore[misc, unused-ignore]
    """An estimator that asks for the graph, as a user's own would. `GCN` describes its options."""

    has_classes: bool
    hidden: int
    epochs: int
    dropout: float
    learning_rate: float
    weight_decay: float
    random_state: int | None = None

    def first_parameters(
        self, n_columns: int, n_outputs: int, generator: np.random.Generator
    ) -> list[Singles]:
        """Glorot and Bengio's (2010) weights, and biases of zero."""
        parameters = []
        for shape in (n_columns, self.hidden), (self.hidden, n_outputs):
            limit = np.sqrt(6 / sum(shape))
            parameters += [generator.uniform(-limit, limit, shape), np.zeros(shape[1])]
        return [values.astype(np.float32) for values in parameters]

    def _train(self, field: ReceptiveField, targets: Singles) -> list[Singles]:
        generator = np.random.default_rng(self.random_state)
        parameters = self.first_parameters(field.features.shape[1], targets.shape[1], generator)
        optimiser = Adam(parameters, self.learning_rate, self.weight_decay)
        for _ in range(self.epochs):
            is_kept = generator.random((field.inner.shape[0], self.hidden), np.float32) >= self.dropout
            kept = np.divide(is_kept, 1 - self.dropout, dtype=np.float32)
            optimiser.step(field.gradients(parameters, kept, targets, self.has_classes))
        return parameters

    @one_blas_thread()
    def fit(self, X: Matrix, y: NDArray[Any], graph: Matrix, labeled: Bools) -> Self:
        require_memory(24 * self.hidden * sum(X.shape), "The GCN", f"Lower {option('victim.hidden')}.")
        smoother = normalized_with_loops(sparse.csr_array(graph)).astype(np.float32)
        features = _unit_scaled(sparse.csr_array(X) if sparse.issparse(X) else X)
        labels = y[labeled]
        mean = labels.mean()
        spread = labels.std() or 1.0
        targets = np.eye(labels.max() + 1)[labels] if self.has_classes else (labels[:, None] - mean) / spread
        field = ReceptiveField.of(np.flatnonzero(labeled), smoother, features)
        with np.errstate(all="ignore"):
            parameters = self._train(field, targets.astype(np.float32))
            outputs = ReceptiveField(smoother, smoother, features).forward(parameters)[1].astype(np.float64)
        if not np.isfinite(outputs).all():
            raise GraphPoisonError(f"The GCN's training overflowed. Lower {option('victim.learning_rate')}.")
        if self.has_classes:
            self.label_distributions_ = softmax(outputs, axis=1)
            self.transduction_ = outputs.argmax(axis=1)
        else:
            self.transduction_ = mean + spread * outputs[:, 0]
        return self
