"""Poisson learning (Calder, Cook, Thorpe and Slepcev, 2020).

Solve `L u = y - mean(y)` on the labelled nodes and `L u = 0` elsewhere, with `sum_i d_i u_i = 0`. Labels are sources
and sinks and not fixed values, so the scores do not flatten out when labels are very few.

Off the labels u is harmonic, so `u = H u_l` with label propagation's H, and `u_l` solves the same equation
on the small graph that elimination leaves between the labels. Each connected component stands alone.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.sparse.csgraph import connected_components

from graphpoison.core.arrays import Floats, Ints, row_blocks
from graphpoison.core.errors import GraphPoisonError
from graphpoison.core.options import option
from graphpoison.core.resources import allocate
from graphpoison.graph.base import Graph, Reach
from graphpoison.graph.direct.dense import eliminate_small
from graphpoison.victims.influence import Influence, InfluenceMatrix
from graphpoison.victims.model import Fit, Model, on_graph
from graphpoison.victims.parts.cost import Cost, Shape, dense_cost

# Where a component's labels all agree, every score is zero. Adding this much of their mean gives it their class.
# It also settles exact ties, for the commonest label of the component.
_MEAN_SHARE = 2.0**-30


@dataclass(frozen=True)
class Poisson(Model):
    """Labels are sources and sinks, which suits very few of them (Calder et al., 2020)."""

    name = "poisson"
    tasks = ("classification",)  # its scores have no scale
    reads_only_graph = True
    sketched_as = None

    def cost(self, shape: Shape) -> Cost:
        # Propagation's arrays, and those of the inverse between the labels.
        return dense_cost(shape, copies=2, squares=7)

    def fit(self, graph: Graph, labeled_sets: Sequence[Ints], n_classes: int | None) -> list[Fit]:
        degrees = graph.degrees()
        fits = []
        for reach, labeled in zip(graph.harmonic(labeled_sets), labeled_sets, strict=True):
            Influence.of(reach)  # raises if the solve is faulty
            centring = np.eye(len(labeled)) - (1 - _MEAN_SHARE) / len(labeled)
            fits.append(on_graph(graph, _influence(reach, degrees, labeled), labeled, centring))
        return fits


def _influence(reach: Reach, degrees: Floats, labeled: Ints) -> Influence:
    """K, up to a positive factor for each component, from the harmonic solution H of the same labels."""
    harmonic = reach.matrix
    weights = (reach.between_labels + reach.between_labels.T) / 2
    n_components, label_component = connected_components(weights > 0, directed=False)
    row_component = np.zeros(len(harmonic), dtype=np.int64)
    for block in row_blocks(*harmonic.shape):
        row_component[block] = label_component[harmonic[block].argmax(axis=1)]
    row_degrees = degrees[reach.rows]
    volumes = degrees[labeled] + row_degrees @ harmonic  # `sum_i d_i u_i` is `volumes @ u_l`

    matrix = allocate(*harmonic.shape)
    leave_one_out = np.zeros(weights.shape)
    error = None if reach.error is None else np.zeros(len(harmonic))
    for component in range(n_components):
        columns = np.flatnonzero(label_component == component)
        rows = np.flatnonzero(row_component == component)
        if len(columns) == 1 and not len(rows):  # a label without any edge, whose volume may be 0
            continue
        between = np.ix_(columns, columns)
        volume = volumes[columns].sum()
        inverse = _grounded_inverse(weights[between], ground=int(volumes[columns].argmax()))
        offset = volumes[columns] / volume @ inverse  # less this, the scores meet `sum_i d_i u_i = 0`
        leave_one_out[between] = _leave_one_out(inverse - offset)
        if not len(rows):
            continue

        resistances = np.diag(inverse)  # from each label to the ground; they set a scale near 1 for K
        scale = 1 / np.median(resistances[resistances > 0]) if inverse.any() else 1.0
        row_norms = np.zeros(len(rows))
        for block in row_blocks(len(rows), len(columns)):
            cells = np.ix_(rows[block], columns)
            # The second centring takes out the rounding of the first, which could outweigh that share of the mean.
            values = _centred(_centred(harmonic[cells] @ inverse - offset)) * scale
            row_norms[block] = np.abs(values).sum(axis=1)
            mean_weight = np.where(row_norms[block] > 0, _MEAN_SHARE * row_norms[block], 1.0)
            matrix[cells] = values + mean_weight[:, None] / len(columns)

        if error is not None and reach.error is not None and reach.between_labels_error is not None:
            relative, absolute = _error_growth(inverse, reach.between_labels_error[columns])
            offset_error = row_degrees[rows] @ reach.error[rows] / volume
            values_error = relative * row_norms + absolute * scale * (reach.error[rows] + offset_error)
            error[rows] = values_error * (1 + 2 * _MEAN_SHARE)
    return Influence(InfluenceMatrix(matrix), reach.rows, InfluenceMatrix(leave_one_out), error)


def _centred(matrix: Floats) -> Floats:
    return matrix - matrix.mean(axis=1, keepdims=True)


def _grounded_inverse(weights: Floats, ground: int) -> Floats:
    """The Laplacian's inverse with one node held at zero."""
    others = np.delete(np.arange(len(weights)), ground)
    inverse = np.zeros_like(weights)
    if len(others):
        factor = eliminate_small(weights, np.append(others, ground), len(others))
        inverse[np.ix_(others, others)] = factor.solve(np.eye(len(others)))
    return inverse


def _leave_one_out(potentials: Floats) -> Floats:
    """Each label's row of K were it unlabelled, from the potential that each other label raises at its node."""
    n_labeled = len(potentials)
    mean_of_others = (1 - np.eye(n_labeled)) / max(1, n_labeled - 1)
    values = potentials - np.sum(potentials * mean_of_others, axis=1, keepdims=True)
    np.fill_diagonal(values, 0.0)
    scales = np.abs(values).sum(axis=1, keepdims=True) / 2  # scores then lie between -1 and 1
    weights = np.divide(values, scales, out=mean_of_others.copy(), where=scales > 0)
    return np.asarray(weights + _MEAN_SHARE * mean_of_others)


def _error_growth(inverse: Floats, weight_errors: Floats) -> tuple[float, float]:
    """(a, b) such that a row of K is off by at most `a * its l1 norm + b * the l1 error of its row of H`.

    This follows from `S+ - T+ = T+ (T - S) S+`, for the pseudo-inverses of the exact Laplacian S between the labels
    and the computed one T.
    """
    pseudo_inverse = _centred(_centred(inverse).T)
    norm = float(np.abs(pseudo_inverse).sum(axis=1).max())
    drift = norm * float(weight_errors.max() + weight_errors.sum())
    if drift >= 0.5:
        raise GraphPoisonError(
            "Parts of this graph are joined so weakly that Poisson learning cannot be solved reliably. "
            f"Raise {option('k')}, or choose another model."
        )
    return drift / (1 - drift), norm / (1 - drift)
