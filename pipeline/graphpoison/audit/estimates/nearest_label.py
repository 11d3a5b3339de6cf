"""The distance from any row to the nearest label, at a cost that hardly grows with the labels.

The search is an inverted file: the labels are grouped in cells around a few of them, and a row searches its nearest
cells. It may miss the nearest label, and then gives the distance to one that is nearly as near.
"""

import numpy as np
from scipy import sparse

from graphpoison.core.arrays import (
    PRODUCT_CELLS,
    Floats,
    Ints,
    Matrix,
    dense,
    row_blocks,
    rows_of,
    sample_rows,
)
from graphpoison.graph.distances import paired_distances, squared_norms

_LABELS_PER_CELL = 512
_SEARCHED_CELLS = 4  # so the search is exact up to 2,048 labels


class _Points:
    """Some of the labels, prepared for products with other rows."""

    def __init__(self, labels: Matrix, numbers: Ints) -> None:
        self.numbers = numbers  # ascending
        self._points = labels[numbers]
        self._half_norms = squared_norms(self._points) / 2

    def costs(self, rows: Matrix) -> Floats:
        """(rows, points): half the squared distance, less a constant for each row."""
        if sparse.issparse(rows) and rows.shape[0] == 1:  # a product with an array is far quicker
            return np.asarray(self._half_norms - self._points @ rows.toarray()[0])[None]
        costs = dense(self._points @ rows.T).T if sparse.issparse(rows) else rows @ self._points.T
        return np.asarray(np.subtract(self._half_norms, costs, out=costs))

    def nearest(self, rows: Matrix, left_out: Ints) -> tuple[Ints, Floats]:
        """Each row's nearest label, and its cost."""
        costs = self.costs(rows)
        places = np.searchsorted(self.numbers[:-1], left_out)
        is_here = self.numbers[places] == left_out
        costs[is_here, places[is_here]] = np.inf
        best = costs.argmin(axis=1)
        return self.numbers[best], costs[np.arange(len(best)), best]


class NearestLabel:
    def __init__(self, labels: Matrix) -> None:
        """`labels` are the labels' points."""
        self._labels = labels
        # An offset would use up the digits of the products.
        self._origin = None if sparse.issparse(labels) else np.median(labels, axis=0).astype(np.float64)
        centred = self._centred(labels)
        n_labels = labels.shape[0]
        centres = np.zeros(1, np.int64)
        if n_labels > _SEARCHED_CELLS * _LABELS_PER_CELL:
            centres = sample_rows(n_labels, n_labels // _LABELS_PER_CELL)
        self._centres = _Points(centred, centres)
        homes = self._cells_near(centred, 1)[:, 0]
        self._cells = [_Points(centred, np.flatnonzero(homes == cell)) for cell in range(len(centres))]

    def _centred(self, points: Matrix) -> Matrix:
        if self._origin is None:
            return sparse.csr_array(points, dtype=np.float64)
        return dense(points) - self._origin

    def _cells_near(self, centred: Matrix, count: int) -> Ints:
        n_cells = len(self._centres.numbers)
        if n_cells <= count:
            return np.tile(np.arange(n_cells), (centred.shape[0], 1))
        cells = np.empty((centred.shape[0], count), np.int64)
        for block in row_blocks(len(cells), n_cells):
            cells[block] = np.argpartition(self._centres.costs(centred[block]), count - 1, axis=1)[:, :count]
        return cells

    def _nearest(self, centred: Matrix, left_out: Ints) -> Ints:
        searched = self._cells_near(centred, _SEARCHED_CELLS)
        nearest = np.full(len(searched), -1)
        least_costs = np.full(len(searched), np.inf)
        for number in np.unique(searched):
            cell = self._cells[number]
            if not len(cell.numbers):  # its centre is a copy of another
                continue
            visitors = np.flatnonzero(searched == number) // searched.shape[1]
            for block in row_blocks(len(visitors), len(cell.numbers), PRODUCT_CELLS):
                rows = visitors[block]
                labels, costs = cell.nearest(centred[rows], left_out[rows])
                is_nearer = costs < least_costs[rows]
                nearest[rows[is_nearer]] = labels[is_nearer]
                least_costs[rows[is_nearer]] = costs[is_nearer]
        return nearest

    def distances(self, points: Matrix, left_out: Ints | None = None) -> Floats:
        """To the nearest label, or infinite if there is none. `left_out` has a label to ignore for each row, or -1."""
        n_rows = points.shape[0]
        if left_out is None:
            left_out = np.full(n_rows, -1)
        squares = np.empty(n_rows)
        for block in row_blocks(n_rows, points.size // max(1, n_rows)):
            rows = rows_of(points, block)
            rows = sparse.csr_array(rows) if self._origin is None else dense(rows)
            nearest = self._nearest(self._centred(rows), left_out[block])
            # A product rounds a row by its place in the batch, so the distance is taken again, by differences.
            exact = paired_distances(rows, np.arange(len(nearest)), self._labels, nearest)
            squares[block] = np.where(nearest >= 0, exact, np.inf)
        return np.sqrt(squares)
