"""A small weighted graph with three communities, and a solve on it that shares no code with the package."""

import numpy as np
from scipy import sparse

GROUPS = np.arange(36) % 3
LABELED = np.arange(6)
UNLABELED = np.arange(6, 36)


def communities(seed=0):
    generator = np.random.default_rng(seed)
    joined = generator.random((36, 36)) < np.where(GROUPS[:, None] == GROUPS, 0.25, 0.02)
    joined[np.arange(33), np.arange(3, 36)] = True
    upper = np.triu(joined * generator.uniform(0.5, 2, (36, 36)), 1)
    return sparse.csr_array(upper + upper.T)


def targets(task):
    return GROUPS if task == "classification" else GROUPS + np.sin(np.arange(36)) / 3


def given(task):
    return np.where(np.arange(36) < 6, targets(task), np.nan)


def harmonic(weights, values):
    weights = sparse.csr_array(weights).toarray()
    laplacian = np.diag(weights.sum(axis=1)) - weights
    return np.linalg.solve(laplacian[6:, 6:], weights[6:, :6] @ values)
