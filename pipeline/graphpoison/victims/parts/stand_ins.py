"""Linear models that resemble a victim with no K, so that the searches for label attacks can run on them.

None is right for every victim, so there are several, and real fits decide between their attacks. Unlike a linear
victim's K, a stand-in may read the labels' values: nothing is proved on it.
"""

from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Any

import numpy as np
from scipy import linalg, sparse

from graphpoison.core.arrays import Floats, Ints, Matrix, dense, sample_rows
from graphpoison.core.errors import GraphPoisonError
from graphpoison.data.split import Split
from graphpoison.graph.distances import cross_distances, total_variance
from graphpoison.graph.kernel import Kernel
from graphpoison.victims.black_box import BlackBox
from graphpoison.victims.influence import InfluenceMatrix
from graphpoison.victims.label_propagation import LabelPropagation
from graphpoison.victims.model import Model, for_answers
from graphpoison.victims.parts.estimators import Learnt, last_step
from graphpoison.victims.sgc import SGC

_MOST_CELLS = 4_000_000  # of a stand-in's K, which is kept within this by a sample of the rows
_SAMPLE_SIZES = (200, 2000)  # the range of that sample
_LANDMARKS = 800  # labelled rows, through which a kernel between any others is approximated
_PENALTIES = (0.3, 3.0)  # of the ridge regressions, as shares of the kernel's mean diagonal
_GAMMA = 2.0  # of the Gaussian kernel, over the median squared distance
_LEAST_CURVATURE = 0.02  # a flip is no small change, so even a label that is fitted exactly resists one
_N_TREES = 30


def affordable_rows(split: Split) -> int:
    """How many unlabelled rows a stand-in should predict."""
    return int(np.clip(_MOST_CELLS // len(split.labeled), *_SAMPLE_SIZES))


def _kernel_ridge(of_rows: Floats, of_labels: Floats, landmarks: Ints) -> Callable[..., InfluenceMatrix]:
    """From a kernel's values with the landmarks (Nyström's method), the K for any penalty and labels' weights."""
    values, vectors = linalg.eigh(of_labels[landmarks])
    is_kept = values > 1e-10 * values[-1]
    basis = vectors[:, is_kept] / np.sqrt(values[is_kept])
    rows = of_rows @ basis
    labels = of_labels @ basis

    def influence(penalty: float, weights: Floats | float = 1.0) -> InfluenceMatrix:
        curvature = (labels.T * weights) @ labels + penalty * np.eye(basis.shape[1])
        return InfluenceMatrix(np.linalg.solve(curvature, rows.T).T @ labels.T)

    return influence


def _linear_kernel(points: Matrix, landmarks: Matrix, variance: float) -> Floats:
    """Inner products about the landmarks' mean, and a constant that stands for an intercept."""
    if not sparse.issparse(points):
        mean = landmarks.mean(axis=0)
        return np.asarray((points - mean) @ (landmarks - mean).T + variance)
    return dense(points @ landmarks.T) + variance


def _leaf_shares(forest: Any, rows: Matrix, labeled: Matrix) -> InfluenceMatrix:
    """With its splits held fixed, a tree predicts the mean of the labels in a row's leaf."""
    leaves = forest.apply(labeled).reshape(labeled.shape[0], -1).astype(np.int64)
    leaves_of_rows = forest.apply(rows).reshape(rows.shape[0], -1).astype(np.int64)
    n_trees = leaves.shape[1]
    width = max(leaves.max(), leaves_of_rows.max()) + 1

    def indicators(found: Ints) -> Any:
        columns = (found + width * np.arange(n_trees)).ravel()
        starts = n_trees * np.arange(len(found) + 1)
        return sparse.csr_array((np.ones(len(columns)), columns, starts), (len(found), width * n_trees))

    members = indicators(leaves)
    shares = members / (n_trees * np.maximum(members.sum(axis=0), 1))
    return InfluenceMatrix(dense(indicators(leaves_of_rows) @ shares.T))


def _forest(split: Split, labeled: Matrix, seed: int) -> Any:
    from sklearn.ensemble import RandomForestClassifier, RandomForestRegressor

    kind = RandomForestRegressor if split.classes is None else RandomForestClassifier
    forest = kind(_N_TREES, min_samples_leaf=2, max_features="sqrt", random_state=seed % 2**32)
    return forest.fit(labeled, split.labels)


def _curvatures(learnt: Learnt, split: Split) -> Floats | float:
    """Of the loss at each label. The logistic loss is flat where a fit is sure, and the squared one nowhere."""
    if split.classes is None:
        return 1.0
    probabilities = np.nan_to_num(learnt.scores.distinct)
    return np.asarray((1 - np.square(probabilities).sum(axis=1)) / 2 + _LEAST_CURVATURE)


def _own_penalty(estimator: Any, variance: float) -> float:
    """As scikit-learn's linear models state theirs, or else a light one."""
    stated = getattr(estimator, "alpha", None)
    if isinstance(getattr(estimator, "C", None), int | float):
        stated = 1 / estimator.C
    if hasattr(estimator, "coef_") and isinstance(stated, int | float):
        return max(float(stated), 1e-6 * variance)
    return _PENALTIES[0] * variance / 10


def _on_features(
    model: BlackBox, split: Split, kernel: Kernel, nodes: Ints, seed: int
) -> Iterator[InfluenceMatrix]:
    assert split.features is not None
    rows = split.features[nodes]
    labeled = split.features[split.labeled]
    places = sample_rows(len(split.labeled), _LANDMARKS)
    landmarks = labeled[places]
    variance = total_variance(labeled) or 1.0
    products = _linear_kernel(labeled, landmarks, variance)
    ridge = _kernel_ridge(_linear_kernel(rows, landmarks, variance), products, places)

    # The victim's own linearisation: one Newton step from its fit, as in an influence function (Koh and Liang, 2017).
    learnt = model.learn_rows(split, kernel, split.labeled, seed)
    yield ridge(_own_penalty(last_step(learnt.estimator), variance), _curvatures(learnt, split))
    for penalty in _PENALTIES:
        yield ridge(penalty * variance)

    squared = cross_distances(labeled, landmarks)
    if squared.any():
        gamma = _GAMMA / np.median(squared[squared > 0])
        of_rows = np.exp(-gamma * cross_distances(rows, landmarks))
        yield _kernel_ridge(of_rows, np.exp(-gamma * squared), places)(_PENALTIES[0])

    with suppress(ValueError, TypeError):  # trees refuse a few kinds of features, such as huge ones
        has_own_leaves = hasattr(learnt.estimator, "apply")
        yield _leaf_shares(
            learnt.estimator if has_own_leaves else _forest(split, labeled, seed), rows, labeled
        )


def _on_graph(model: Model, split: Split, kernel: Kernel, nodes: Ints) -> InfluenceMatrix:
    """A row that no label reaches gets zeros."""
    (fit,) = model.fit(kernel.graph(split.features), [split.labeled_once], split.n_classes)
    influence = for_answers(fit, split.labeled).influence
    if split.predicts_labeled:
        influence = influence.with_labeled_rows(split.labeled)
    is_reached = np.isin(nodes, influence.rows)
    matrix = np.zeros((len(nodes), len(split.labeled)))
    matrix[is_reached] = influence.matrix[np.searchsorted(influence.rows, nodes[is_reached])].toarray()
    return InfluenceMatrix(matrix)


def stand_ins(
    model: BlackBox, split: Split, kernel: Kernel, nodes: Ints, seed: int
) -> Iterator[InfluenceMatrix]:
    """A K for the predicted `nodes` from each stand-in, made when it is asked for. The likeliest comes first."""
    if model.uses_graph and split.features is not None:
        with suppress(GraphPoisonError):  # those on the features remain
            yield _on_graph(SGC(), split, kernel, nodes)
    if model.uses_graph:
        yield _on_graph(LabelPropagation(), split, kernel, nodes)
    if split.features is not None:
        is_of_other_row = (
            nodes[:, None] != split.labeled
        )  # a labelled node is predicted without its own label
        for matrix in _on_features(model, split, kernel, nodes, seed):
            yield InfluenceMatrix(matrix.toarray() * is_of_other_row)
