"""Influence matrices of large sparse graphs, each row with a proven bound on its error.

Label propagation and label spreading each become a system `X = P X + B`. It is solved once for `K`, and once more,
with the residuals as its right side, for the vector that proves the error.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from graphpoison.core.arrays import Floats, Ints, Sparse, row_blocks
from graphpoison.core.csr import compact, is_symmetric, off_diagonal
from graphpoison.core.errors import GraphPoisonError
from graphpoison.core.options import option
from graphpoison.graph.base import SMALLEST_TOTAL, Reach
from graphpoison.graph.iterative.fixed_point import EPSILON, NEGLIGIBLE, FixedPoint, Series, alpha_too_large
from graphpoison.graph.iterative.refinement import Refinement, band_order

_TOLERANCE = 1e-7  # the error aimed at
_REFUSED = 1000  # an error of so many tolerances is refused; rounding alone may keep it above one
_FITS_CACHE = 20_000  # nodes; below this their order in memory makes no difference


def _reach(weights: Sparse, labeled: Ints, matrix: Floats, rows: Ints, error: Floats) -> Reach:
    """Labels are tied by their direct edges, and through each unlabelled neighbour by its row of `matrix`."""
    outgoing = sparse.csr_array(weights, dtype=np.float64)[labeled]
    between_labels = outgoing[:, labeled].toarray()
    to_rows = outgoing[:, rows].tocsc()
    neighbours = np.flatnonzero(np.diff(to_rows.indptr))
    for block in row_blocks(len(neighbours), len(labeled)):
        between_labels += to_rows[:, neighbours[block]] @ matrix[neighbours[block]]
    np.fill_diagonal(between_labels, 0.0)
    return Reach(matrix, rows, between_labels, error, to_rows @ error)


def _no_rows(weights: Sparse, labeled: Ints) -> Reach:
    return _reach(weights, labeled, np.zeros((0, len(labeled))), np.zeros(0, np.int64), np.zeros(0))


def _checked_edges(weights: Sparse) -> Sparse:
    """A copy of the weights without self-loops and stored zeros."""
    edges = off_diagonal(sparse.csr_array(weights, dtype=np.float64))
    edges.sum_duplicates()
    with np.errstate(over="ignore", invalid="ignore"):
        has_finite_sum = np.isfinite(edges.data.sum())
    if not has_finite_sum or (edges.data < 0).any():
        raise GraphPoisonError("Edge weights must be non-negative, with a finite sum. Fix or rescale them.")
    return compact(edges)


def _reaching(edges: Sparse, labeled: Ints) -> Ints:
    """The nodes with a path to a label, labels included, ordered so that neighbours are close in memory."""
    if not len(labeled):
        return np.zeros(0, np.int64)
    hops = dijkstra(edges.T.tocsr(), indices=labeled, unweighted=True, min_only=True)
    order = band_order(edges) if len(hops) > _FITS_CACHE else np.arange(len(hops))
    return order[np.isfinite(hops[order])]


def _divided(matrix: Sparse, by_row: Floats, by_column: Floats | float = 1.0) -> Sparse:
    """Entry by entry, as a reciprocal of tiny weights would overflow."""
    matrix = compact(matrix)
    row_divisors = np.repeat(by_row, np.diff(matrix.indptr))
    column_divisors = np.broadcast_to(by_column, matrix.shape[1])[matrix.indices]
    matrix.data = matrix.data / (row_divisors * column_divisors)
    return matrix.sorted_indices()


def _require_small(error: Floats, tolerance: float, cause: str) -> None:
    if error.max() <= _REFUSED * tolerance:
        return
    size = f"may be {error.max():.1g}" if np.isfinite(error).all() else "has no bound"
    raise GraphPoisonError(f"The sparse solve did not converge: its error {size}. {cause}")


def _normalise(matrix: Floats, error: Floats) -> Floats:
    """Clip at 0 and scale rows to sum to 1, in place. Returns the error against exact rows scaled alike.

    Clipping only moves towards the exact, non-negative row g. And |x / |x| - g / |g|| <= 2 |x - g| / |x|.
    """
    sums = np.empty(len(matrix))
    with np.errstate(divide="ignore", invalid="ignore"):  # an empty row has no bound, and is refused
        for part in row_blocks(len(matrix), matrix.shape[1]):
            block = np.maximum(matrix[part], 0, out=matrix[part])
            sums[part] = block.sum(axis=1)
            block /= sums[part, None]
        rounding = (matrix.shape[1] + 4) * EPSILON
        return 2 * error / sums * (1 + rounding) + rounding


def _random_walk(edges: Sparse, nodes: Ints, labeled: Ints) -> tuple[FixedPoint, Refinement]:
    """The system of a walk that steps between `nodes` until it steps onto a label, and its solver."""
    outgoing = edges[nodes]
    to_nodes = outgoing[:, nodes]
    to_labels = outgoing[:, labeled]
    degrees = to_nodes.sum(axis=1) + to_labels.sum(axis=1)
    # A row's degree and its product with X each round once per edge.
    slack = (np.diff(outgoing.indptr) + 4) * EPSILON
    system = FixedPoint(_divided(to_nodes, degrees), _divided(to_labels, degrees).tocsc(), slack)
    return system, Refinement(system, degrees, is_symmetric(to_nodes))


def harmonic_weights(weights: Sparse, labeled: Ints, tolerance: float = _TOLERANCE) -> Reach:
    """Label propagation: `K = (D - W)_uu^-1 W_ul`, with columns in the order of `labeled`.

    The diagonal of `weights` is ignored. They may be directed: row i lists the nodes whose mean node i takes, and
    `D` holds the row sums once the nodes that cannot reach a label are removed.
    """
    edges = _checked_edges(weights)
    nodes = _reaching(edges, labeled)
    nodes = nodes[~np.isin(nodes, labeled)]
    if not len(nodes):
        return _no_rows(weights, labeled)
    system, refinement = _random_walk(edges, nodes, labeled)
    del edges  # the solve needs the memory
    likely_cause = (
        "Part of the graph is joined to the labels very weakly, or by very long paths. Label a row in that part, "
        f"drop the weakest edges, or in a graph of nearest neighbours raise {option('k')}."
    )

    def error_from(residuals: Floats) -> Floats:
        # Lifting the small residuals lets a rough solve pass the check in every row.
        lifted = residuals / residuals.mean() + 1
        guess = refinement.solve(lifted[:, None], aim=1e-3)[:, 0]
        return system.proven_error(residuals, guess)

    # A residual grows into an error by the number of steps that a walk takes to reach a label.
    walk_lengths = error_from(np.ones(len(nodes)))
    _require_small(walk_lengths * EPSILON, tolerance, likely_cause)
    aim = tolerance / (4 * walk_lengths.max())
    ascending = np.argsort(nodes)
    matrix, residuals = system.solve(lambda right, share: refinement.solve(right, share * aim), ascending)
    error = _normalise(matrix, error_from(residuals)[ascending])
    _require_small(error, tolerance, likely_cause)
    return _reach(weights, labeled, matrix, nodes[ascending], error)


def _spreading(edges: Sparse, nodes: Ints, labeled: Ints, alpha: float) -> tuple[FixedPoint, Series]:
    """The system `X = alpha S X + E` on `nodes`, where `E` has a 1 at each label, and its solver."""
    degrees = edges.sum(axis=0)
    roots = np.sqrt(np.where(degrees > 0, degrees, 1.0))[nodes]
    between_nodes = edges[nodes][:, nodes]
    # An entry of S carries the rounding of two column sums, and of their roots' product if that is subnormal.
    longest_column = np.bincount(edges.indices).max()
    slack = (np.diff(between_nodes.indptr) + longest_column + 8) * EPSILON
    if roots.min() < 1e-150:  # its square is nearly subnormal
        slack += np.finfo(float).smallest_subnormal / roots.min() ** 2
    sources = sparse.eye_array(len(degrees), format="csc")[:, labeled][nodes].tocsc()
    system = FixedPoint(alpha * _divided(between_nodes, roots, roots), sources, slack)
    return system, Series(system, alpha, is_symmetric(between_nodes))


def spreading_weights(weights: Sparse, labeled: Ints, alpha: float, tolerance: float = _TOLERANCE) -> Reach:
    """Label spreading: the (unlabelled, labelled) block of `(I - alpha S)^-1`, each row scaled to sum to 1.

    `S = D^-1/2 W D^-1/2`, where `D` holds the column sums of `W` without its diagonal, and 1 in place of 0.
    The weights may be directed. Rows so far from every label that their sum underflows are left out.
    """
    edges = _checked_edges(weights)
    nodes = _reaching(edges, labeled)
    is_unlabeled = ~np.isin(nodes, labeled)
    if not is_unlabeled.any():
        return _no_rows(weights, labeled)
    system, series = _spreading(edges, nodes, labeled, alpha)

    # Each row must be accurate relative to its sum, so the sums come first, to about a hundredth.
    all_sources = system.sources.sum(axis=1)[:, None]
    row_sums = np.abs(series.solve(all_sources, allowed=0.0, share=0.01 * (1 - alpha))[:, 0])
    kept = np.flatnonzero(is_unlabeled & (row_sums >= SMALLEST_TOTAL))
    kept = kept[np.argsort(nodes[kept])]
    if not len(kept):
        return _no_rows(weights, labeled)

    # A residual grows by the length of a path from a label: the hops to the smallest sum, plus detours.
    smallest_sum = min(row_sums[kept].min(), 1.0)
    path_length = (1 - np.log(smallest_sum)) / np.sqrt(1 - alpha) + 1 / (1 - alpha)
    aim = row_sums * (tolerance / (4 * path_length))
    matrix, residuals = system.solve(lambda right, share: series.solve(right, share * aim), kept)

    lifted = residuals + aim / 4 + 10 * NEGLIGIBLE  # so that a rough solve passes the check in every row
    guess = series.solve(lifted[:, None], allowed=lifted / 4)[:, 0]
    error = _normalise(matrix, system.proven_error(residuals, guess)[kept])
    _require_small(error, tolerance, alpha_too_large())
    return _reach(weights, labeled, matrix, nodes[kept], error)
