"""Influence matrices of sparse graphs, each row with a proven bound on its error."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from graphpoison.core.arrays import Floats, Ints, Sparse, row_blocks
from graphpoison.core.errors import GraphPoisonError
from graphpoison.core.options import option
from graphpoison.graph.iterative.coarsening import local_order
from graphpoison.graph.iterative.correctors import ladder
from graphpoison.graph.iterative.fixed_point import EPSILON, FixedPoint, compact
from graphpoison.graph.iterative.refinement import Refinement
from graphpoison.graph.iterative.series import NEGLIGIBLE, Series

TOLERANCE = 1e-7  # the error aimed at
_REFUSED = 1000  # times the tolerance: rounding may keep a bound above the aim, but not by more
_SMALLEST_SUM = 1e-280  # below this, underflow takes a row's digits


@dataclass(frozen=True)
class Solution:
    matrix: Floats  # K >= 0, (len(rows), number of labels), rows summing to 1; may be mapped onto a file
    rows: Ints  # the unlabelled nodes that a label reaches, ascending
    error: Floats  # per row, a proven bound on sum_j |K_ij - exact K_ij|


def _edges(weights: Sparse) -> Sparse:
    """A copy of the weights without self-loops and stored zeros."""
    edges = sparse.csr_array(weights, dtype=np.float64, copy=True)
    edges.sum_duplicates()
    edges.data[edges.indices == np.repeat(np.arange(edges.shape[0]), np.diff(edges.indptr))] = 0
    edges.eliminate_zeros()
    with np.errstate(over="ignore", invalid="ignore"):
        if (edges.data < 0).any() or not np.isfinite(edges.data.sum()):
            raise GraphPoisonError(
                "Edge weights must be non-negative, with a finite sum. Fix or rescale them."
            )
    return compact(edges)


def _reaching(edges: Sparse, labeled: Ints) -> Ints:
    """The nodes with a path to a label, labels included, ordered so that neighbours are close in memory."""
    if not len(labeled):
        return np.zeros(0, np.int64)
    hops = dijkstra(edges.T.tocsr(), indices=labeled, unweighted=True, min_only=True)
    order = local_order(edges)
    return order[np.isfinite(hops[order])]


def _divided(matrix: Sparse, by_row: Floats, by_column: Floats | float = 1.0) -> Sparse:
    """Entry by entry, as a reciprocal of tiny weights would overflow."""
    matrix = compact(matrix)
    columns = np.broadcast_to(by_column, matrix.shape[1])[matrix.indices]
    matrix.data = matrix.data / (np.repeat(by_row, np.diff(matrix.indptr)) * columns)
    return matrix.sorted_indices()


def _no_rows(labeled: Ints) -> Solution:
    return Solution(np.zeros((0, len(labeled))), np.zeros(0, np.int64), np.zeros(0))


def _require(error: Floats, tolerance: float, cause: str) -> None:
    if not error.max() <= _REFUSED * tolerance:
        found = (
            f"its error may be {error.max():.1g}" if np.isfinite(error).all() else "its error has no bound"
        )
        raise GraphPoisonError(f"The sparse solve did not converge: {found}. {cause}")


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


def _weak_links() -> str:
    return (
        "Part of the graph is joined to the labels very weakly, or by very long paths. Label a row in that part, "
        f"drop the weakest edges, or in a graph of nearest neighbours raise {option('k')}."
    )


def _random_walk(weights: Sparse, labeled: Ints) -> tuple[Refinement, Ints] | None:
    """The walk on the unlabelled nodes that reach a label, and those nodes in the walk's order."""
    edges = _edges(weights)
    nodes = _reaching(edges, labeled)
    nodes = nodes[~np.isin(nodes, labeled)]
    if not len(nodes):
        return None
    edges = edges[nodes]
    inner, outer = edges[:, nodes], edges[:, labeled]
    degrees = inner.sum(axis=1) + outer.sum(axis=1)
    # A row's degree and its product with X each round once per edge.
    slack = (np.diff(edges.indptr) + 4) * EPSILON
    system = FixedPoint(_divided(inner, degrees), _divided(outer, degrees).tocsc(), slack)
    return Refinement(system, ladder(system.steps, degrees, symmetric=(inner != inner.T).nnz == 0)), nodes


def harmonic_weights(weights: Sparse, labeled: Ints, tolerance: float = TOLERANCE) -> Solution:
    """Label propagation: `K = (D - W)_uu^-1 W_ul`, with columns in the order of `labeled`.

    The diagonal of `weights` is ignored. They may be directed: row i lists the nodes that i listens to, and
    `D` holds the row sums once the nodes that cannot reach a label are removed.
    """
    walk = _random_walk(weights, labeled)
    if walk is None:
        return _no_rows(labeled)
    refinement, nodes = walk
    system = refinement.system

    def error_from(residuals: Floats) -> Floats:
        # Lifting the small residuals lets a rough solve pass the check in every row.
        lifted = residuals / residuals.mean() + 1
        return system.proven_error(residuals, refinement.solve(lifted[:, None], 1e-3)[:, 0])

    # A residual grows into an error by the number of steps that a walk takes to reach a label.
    walk_lengths = error_from(np.ones(len(nodes)))
    _require(walk_lengths * EPSILON, tolerance, _weak_links())
    aim = tolerance / (4 * walk_lengths.max())
    ascending = np.argsort(nodes)
    matrix, residuals = system.solve(lambda right, share: refinement.solve(right, share * aim), ascending)
    error = _normalise(matrix, error_from(residuals)[ascending])
    _require(error, tolerance, _weak_links())
    return Solution(matrix, nodes[ascending], error)


def spreading_weights(weights: Sparse, labeled: Ints, alpha: float, tolerance: float = TOLERANCE) -> Solution:
    """Label spreading: the (unlabelled, labelled) block of `(I - alpha S)^-1`, each row scaled to sum to 1.

    `S = D^-1/2 W D^-1/2`, where `D` holds the column sums of `W` without its diagonal, and 1 in place of 0.
    The weights may be directed. Rows so far from every label that their sum underflows are left out.
    """
    if not 0 < alpha < 1:
        raise GraphPoisonError(f"{option('victim.alpha')} is {alpha}, but must lie strictly between 0 and 1.")
    edges = _edges(weights)
    nodes = _reaching(edges, labeled)
    is_unlabeled = ~np.isin(nodes, labeled)
    if not is_unlabeled.any():
        return _no_rows(labeled)
    degrees = edges.sum(axis=0)
    roots = np.sqrt(np.where(degrees > 0, degrees, 1.0))[nodes]
    inner = edges[nodes][:, nodes]
    # An entry of S carries the rounding of two column sums, and of their roots' product if that is subnormal.
    slack = (np.diff(inner.indptr) + np.bincount(edges.indices).max() + 8) * EPSILON
    slack += np.finfo(float).smallest_subnormal / roots.min() ** 2 if roots.min() < 1e-150 else 0.0
    sources = sparse.eye_array(len(degrees), format="csc")[:, labeled][nodes].tocsc()
    system = FixedPoint(alpha * _divided(inner, roots, roots), sources, slack)
    series = Series(system, alpha, symmetric=(inner != inner.T).nnz == 0)

    sums = np.abs(series.solve(sources.sum(axis=1)[:, None], 0.0, share=0.01 * (1 - alpha))[:, 0])
    kept = np.flatnonzero(is_unlabeled & (sums >= _SMALLEST_SUM))
    kept = kept[np.argsort(nodes[kept])]
    if not len(kept):
        return _no_rows(labeled)
    # A residual grows by the length of a path from a label: the hops to the smallest sum, plus detours.
    path_length = (1 - np.log(min(sums[kept].min(), 1.0))) / np.sqrt(1 - alpha) + 1 / (1 - alpha)
    aim = sums * (tolerance / (4 * path_length))
    matrix, residuals = system.solve(lambda right, share: series.solve(right, share * aim), kept)
    lifted = residuals + aim / 4 + 10 * NEGLIGIBLE
    guess = series.solve(lifted[:, None], lifted / 4)[:, 0]
    error = _normalise(matrix, system.proven_error(residuals, guess)[kept])
    _require(error, tolerance, f"alpha is too close to 1 for this graph. Lower {option('victim.alpha')}.")
    return Solution(matrix, nodes[kept], error)
