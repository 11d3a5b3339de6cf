"""A two-layer graph convolutional network, with the settings of Kipf and Welling (2017), but no early stopping."""

from typing import Any

import numpy as np
import torch
from scipy import sparse
from torch.nn import functional

HIDDEN, DROPOUT, EPOCHS, LEARNING_RATE, WEIGHT_DECAY = 16, 0.5, 200, 0.01, 5e-4


class _Product(torch.autograd.Function):
    """A SciPy matrix times a tensor, which on a CPU is faster than torch's sparse product."""

    @staticmethod
    def forward(context: Any, matrix: Any, values: Any) -> Any:
        context.matrix = matrix
        return torch.from_numpy(matrix @ values.detach().numpy())

    @staticmethod
    def backward(context: Any, gradient: Any) -> Any:
        return None, torch.from_numpy(context.matrix.T @ gradient.numpy())


def _logits(outer: Any, inner: Any, features: Any, first: Any, second: Any, dropout: float) -> Any:
    hidden = torch.relu(_Product.apply(inner, _Product.apply(features, first)))
    return _Product.apply(outer, functional.dropout(hidden, dropout) @ second)


class Network:
    """`softmax(S relu(S X W1) W2)`. Each training starts from the same seed, so only the labels differ."""

    def __init__(self, split: Any, seed: int) -> None:
        self.split, self.seed = split, seed
        looped = split.weights + sparse.eye_array(len(split.rows))
        roots = sparse.diags_array(looped.sum(axis=1) ** -0.5)
        self.smoother = sparse.csr_array(roots @ looped @ roots, dtype=np.float32)
        per_word = sparse.diags_array(1 / np.maximum(split.features.sum(axis=1), 1))
        self.features = sparse.csr_array(per_word @ split.features, dtype=np.float32)

    def accuracy(self, labels: Any) -> float:
        """On the unlabelled nodes, after training on these labels."""
        torch.manual_seed(self.seed)
        split, generator = self.split, np.random.default_rng(self.seed)
        # The loss depends only on the nodes within two hops of a label.
        near = np.unique(self.smoother[split.labeled].indices)
        far = np.unique(self.smoother[near].indices)
        outer, inner, words = (
            self.smoother[split.labeled][:, near],
            self.smoother[near][:, far],
            self.features[far],
        )
        shapes = (words.shape[1], HIDDEN), (HIDDEN, split.n_classes)
        first, second = (
            torch.nn.init.xavier_uniform_(torch.empty(shape)).requires_grad_() for shape in shapes
        )
        groups = [{"params": [first], "weight_decay": WEIGHT_DECAY}, {"params": [second]}]
        optimiser, dropped = torch.optim.Adam(groups, lr=LEARNING_RATE), words.copy()
        for _ in range(EPOCHS):
            dropped.data = words.data * (generator.random(words.nnz, np.float32) >= DROPOUT) / (1 - DROPOUT)
            optimiser.zero_grad()
            logits = _logits(outer, inner, dropped, first, second, DROPOUT)
            functional.cross_entropy(logits, torch.from_numpy(labels)).backward()
            optimiser.step()
        with torch.no_grad():
            logits = _logits(self.smoother, self.smoother, self.features, first, second, 0.0)
        return float(np.delete(logits.argmax(dim=1).numpy() == split.target, split.labeled).mean())
