"""Gradient ascent on the sketch, which frees labelled rows from the lines between anchors.

The gradient is that of a blend of propagation and kernel ridge regression, by the adjoint method. It is a guess for
other victims, so the sketch judges every step.
"""

from math import inf, sqrt
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from graphpoison.attacks.rows.problem import Limits
from graphpoison.attacks.rows.sketch import NewRows, Sketch, SketchedFit
from graphpoison.core.arrays import Floats, Matrix, dense
from graphpoison.graph.distances import squared_norms
from graphpoison.victims.blend import Blend, regression_from_distances
from graphpoison.victims.label_propagation import LabelPropagation

_FIRST_STEP = 0.15  # times the usual distance between rows
_GROWTH = 1.2  # of the step after one that gains
_SHRINKAGE = 0.6  # and after one that loses
_PATIENCE = 4  # steps without a new best


def ascended(
    sketch: Sketch, rows: NewRows, limits: Limits | None, radius: float, n_steps: int
) -> Matrix | None:
    """Better features for these labelled rows, or None if it finds none. Moved rows keep within `radius`."""
    features = sketch.features
    in_form = sparse.csr_array if sparse.issparse(features) else np.asarray
    points = dense(rows.points())
    origins = dense(features[sketch.labeled[rows.moved]])
    low, high = limits or (-inf, inf)
    if len(origins):  # a feature that starts outside the limits goes no further out
        low = np.minimum(low, origins)
        high = np.maximum(high, origins)

    step = _FIRST_STEP * sqrt(np.median(sketch.shown_to_labels))
    fit = sketch.fit(rows)
    gains = [sketch.gain(fit)]
    direction = np.zeros(points.shape)
    best = None
    while len(gains) <= n_steps and len(gains) - np.argmax(gains) <= _PATIENCE:
        gradient = _gradient(sketch, rows, fit, points)
        gradient[np.where(gradient < 0, points <= low, points >= high)] = 0.0
        gradient /= np.sqrt(squared_norms(gradient))[:, None] + 1e-300
        direction = (direction + gradient) / 2 if direction.any() else gradient
        points = points + step * direction
        points = np.clip(points, low, high)
        if len(origins):
            length = np.linalg.norm(points - origins) / (1 - 1e-9)  # rounding must not pass the budget
            points = np.clip(origins + (points - origins) * radius / max(radius, length), low, high)
        rows = sketch.rows_at(in_form(points), rows.labels, rows.moved)
        fit = sketch.fit(rows)
        gain = sketch.gain(fit)
        if gain > max(gains):
            best = in_form(points)
        step *= _GROWTH if gain > gains[-1] else _SHRINKAGE
        gains.append(gain)
    return best


def _gradient(sketch: Sketch, rows: NewRows, fit: SketchedFit, points: Floats) -> Floats:
    """By the features of the new rows. It goes through the squared distances to the nodes and among those rows."""
    slopes, labels = _score_slopes(sketch, fit)
    graph_share = float(sketch.model.uses_graph)
    if isinstance(sketch.model, Blend):
        graph_share = sketch.model.share(sketch.rule.n_classes)
    by_nodes = np.zeros(rows.to_nodes.shape)
    by_new = np.zeros(rows.apart.shape)
    if graph_share > 0:
        by_nodes += graph_share * _through_graph(sketch, rows, fit, slopes @ labels.T)
    if graph_share < 1:
        by_shown = (1 - graph_share) * _through_regression(sketch, rows, slopes, labels)
        by_nodes[:, sketch.shown[sketch.staying(rows)]] += by_shown[:, : -len(points)]
        by_new += by_shown[:, -len(points) :]
    totals = by_nodes.sum(axis=1) + by_new.sum(axis=1)
    return np.asarray(totals[:, None] * points - by_nodes @ sketch.features - by_new @ points)


def _score_slopes(sketch: Sketch, fit: SketchedFit) -> tuple[Floats, NDArray[Any]]:
    """The gain's derivatives by the watched rows' scores, up to a factor; and the labels, with the same columns."""
    if sketch.rule.n_classes is None:
        errors = fit.matrix @ fit.labels - sketch.reference
        return -sketch.sign * errors[:, None], fit.labels[:, None]
    leads = sketch.leads(fit)
    one_hot = np.eye(sketch.rule.n_classes)
    # Twice the sketch's own width, so that a step also heeds the rows that later steps could win.
    sizes = sketch.sign / (np.abs(leads.min(axis=1)) + 2 * sketch.softness) ** 2
    return sizes[:, None] * (one_hot[sketch.reference] - one_hot[leads.argmin(axis=1)]), one_hot[fit.labels]


def _through_graph(sketch: Sketch, rows: NewRows, fit: SketchedFit, slopes: Floats) -> Floats:
    """(new rows, nodes), from the `slopes` by K."""
    assert fit.solution is not None
    if not isinstance(sketch.model, LabelPropagation):
        # The others balance the labels, so that what a label gains in one row it loses in the rest.
        weights = fit.solution.reach.matrix
        masses = 1 + weights.sum(axis=0)
        slopes = slopes - np.sum(weights * slopes, axis=1, keepdims=True)
        slopes = (slopes - np.sum(weights * slopes, axis=0) / masses) * masses.mean() / masses
    by_edges = sketch.graph.edge_slopes(fit.solution, slopes)[-len(rows.apart) :]
    return np.asarray(by_edges * sketch.rewiring.slopes(rows.to_nodes))


def _through_regression(sketch: Sketch, rows: NewRows, slopes: Floats, labels: Floats) -> Floats:
    """(new rows, the watched rows and then the labels)."""
    to_labels, among_labels = sketch.to_labels(rows)
    gamma, ridge = regression_from_distances(among_labels)
    kernel = np.exp(-gamma * to_labels)
    coefficients = ridge.weights @ labels
    by_gram = ridge.influence(kernel).T @ slopes @ coefficients.T
    by_watched = -gamma * kernel * (slopes @ coefficients.T)
    by_labels = gamma * np.exp(-gamma * among_labels) * (by_gram + by_gram.T)
    return np.vstack([by_watched, by_labels]).T[-len(rows.apart) :]
