"""What each named victim predicts on built-in data, through the public names alone."""

import warnings

import numpy as np
from sklearn.datasets import load_diabetes, load_digits
from sklearn.preprocessing import scale

import graphpoison

# For each victim, settings other than its defaults.
SETTINGS = {
    "LabelPropagation": {"kernel": "knn", "k": 7},
    "LabelSpreading": {"gamma": 0.5, "alpha": 0.9},
    "PoissonLearning": {"kernel": "small_world"},
    "ManifoldRegularization": {"gamma": 0.5, "ridge": 0.1, "beta": 0.01},
    "BalancedVote": {"votes": 3},
    "Blend": {"graph_share": 0.7},
    "NeighborVote": {"n_neighbors": 3, "weights": "distance"},
    "SGC": {"hops": 1, "ridge": 0.1},
    "LocalBlend": {"votes": 7},
    "RidgeRegression": {"ridge": 0.5},
    "CommunityVote": {"communities_from": "unlabeled", "n_neighbors": 7},
}
ONLY_CLASSES = ("PoissonLearning", "CommunityVote")
WITHOUT_GRAPH = ("NeighborVote", "RidgeRegression")
N_ROWS, N_LABELED, N_NEW = 240, 40, 30


def _data(task):
    X, y = (load_digits if task == "classification" else load_diabetes)(return_X_y=True)
    # Whole-numbered pixels tie in their distances, and rounding would then pick the neighbours.
    X = X / 16 + np.random.default_rng(0).normal(0, 0.01, X.shape) if task == "classification" else scale(X)
    return X[:N_ROWS], y[:N_ROWS], X[-N_NEW:]


def _ready_graph(X):
    """Each row is joined to its eight nearest, by the inverse of the distance."""
    distances = np.linalg.norm(X[:, None] - X, axis=2) + np.diag(np.full(len(X), np.inf))
    weights = (distances <= np.sort(distances)[:, [7]]) / distances
    return np.maximum(weights, weights.T)


def predictions(name):
    found, kind, labeled = {}, getattr(graphpoison, name), np.arange(N_ROWS) < N_LABELED
    for task in ("classification", "regression")[: 1 if name in ONLY_CLASSES else 2]:
        X, y, new = _data(task)
        with warnings.catch_warnings(action="ignore", category=graphpoison.GraphPoisonWarning):
            for case, settings in {"defaults": {}, "settings": SETTINGS[name]}.items():
                victim = kind(task=task, **settings).fit(X, y, labeled)
                found[f"{task}, {case}"] = victim.transduction_
                found[f"{task}, {case}, new points"] = victim.predict(new)
            if name not in WITHOUT_GRAPH:
                victim = kind(task=task).fit(X, y, labeled, graph=_ready_graph(X))
                found[f"{task}, features and graph"] = victim.transduction_
            if name not in (*WITHOUT_GRAPH, "ManifoldRegularization", "SGC", "Blend"):
                victim = kind(task=task, kernel="precomputed").fit(_ready_graph(X), y, labeled)
                found[f"{task}, graph alone"] = victim.transduction_
    return {f"{name}, {case}": values.astype(float) for case, values in found.items()}
