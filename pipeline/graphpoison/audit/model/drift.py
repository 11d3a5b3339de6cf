"""Compare new rows with the audit's, column by column, and warn where they are unlike them.

Cells can be well formed and still mean something else: a fraction for a percentage, pounds for kilograms, or raw
counts for normalised ones. Any one row may be odd, so each warning needs more evidence the fewer rows there are.
"""

import warnings
from math import ceil
from typing import TYPE_CHECKING

import numpy as np
from scipy import sparse
from scipy.special import bdtrc

from graphpoison.core.arrays import Bools, Floats, Matrix, dense, sample_rows
from graphpoison.data.encoding import CategoryCoder, Encoding, MatrixLayout, VectorCoder, WordCoder
from graphpoison.data.remarks import Remarks, counted, listed, quoted
from graphpoison.data.scaling import unscaled
from graphpoison.data.split import Split

if TYPE_CHECKING:
    from graphpoison.data.io.new_rows import NewRows

_AUDIT_SAMPLE = 1000  # rows, enough to place the 1% at either end
_BATCH_SAMPLE = 200  # rows of each batch, enough for a median
_MOST_COLUMNS = 1000  # a wider matrix holds words or genes, and is judged by the lengths of its rows alone
_FEWEST_VALUES = 10  # of the audit's in a column, to tell its scale
_LEAST_RATIO = 1.5  # between two typical values; common units differ by more, and kinds of row often by less


def _are_most(count: Floats | int, n_rows: int, usual_share: Floats | float) -> Bools:
    """Whether these are over half of the rows, and more than chance gives once in 1,000 at the audit's share."""
    chance = bdtrc(count - 1, n_rows, np.maximum(usual_share, 0.15))  # so that it takes four rows at least
    return np.asarray((count > n_rows / 2) & (chance < 1e-3))


def _log_sizes(values: Floats) -> Floats:
    """NaN for a zero, which is the same in any unit."""
    return np.log(np.abs(np.where(values == 0, np.nan, values)))


def _lengths(rows: Matrix) -> Floats:
    """NaN for a row of gaps."""
    if sparse.issparse(rows):
        return np.asarray(np.sqrt(rows.multiply(rows).sum(axis=1)))
    return np.where(np.isnan(rows).all(axis=1), np.nan, np.sqrt(np.nansum(rows * rows, axis=1)))


class UsualValues:
    """What the audit's rows hold: the numbers in each column, its gaps, and the length of each vector."""

    def __init__(self, encoding: Encoding, split: Split) -> None:
        assert split.features is not None
        layout = encoding.layout
        vectors = []  # each as its name and its features
        columns = []  # each as its name and its feature
        marks = []  # the same for the features that mark a gap among categories
        if isinstance(layout, MatrixLayout):
            vectors.append(("the length of a row", slice(None)))
            if layout.n_columns <= _MOST_COLUMNS and split.columns is None:
                names = list(map(quoted, layout.genes)) or [f"column {at}" for at in range(layout.n_columns)]
                columns = list(zip(names, range(layout.n_columns), strict=True))
        elif split.columns is None:
            for column in layout.features:
                assert column.coder is not None
                name = quoted(column.name)
                stop = column.first_feature + column.coder.n_features
                if isinstance(column.coder, VectorCoder):
                    vectors.append((name, slice(column.first_feature, stop)))
                elif not isinstance(column.coder, CategoryCoder | WordCoder):
                    columns.append((name, column.first_feature))
                elif isinstance(column.coder, CategoryCoder) and column.coder.has_gap_slot:
                    marks.append((name, stop - 1))
        self.names = [name for name, _ in (*columns, *marks, *vectors)]
        self._vectors = [features for _, features in vectors]
        self._features = np.array([feature for _, feature in columns + marks], dtype=np.int64)
        self._marks = slice(len(columns), len(self._features))

        values = self.measure(unscaled(split, split.features[sample_rows(len(split.rows), _AUDIT_SAMPLE)]))
        sizes = _log_sizes(values)
        # The audit's gaps were filled with the median, so they are no more than the cells that hold it.
        is_gap = values == np.median(values, axis=0)
        is_gap[:, self._marks] = np.isnan(values[:, self._marks])
        self.gap_share = is_gap.mean(axis=0)
        sizes[:, np.isfinite(sizes).sum(axis=0) < _FEWEST_VALUES] = np.nan
        with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # of those columns
            self.low, self.typical, self.high = np.nanquantile(sizes, [0.01, 0.5, 0.99], axis=0).reshape(
                3, -1
            )

    def measure(self, rows: Matrix) -> Floats:
        """(rows, names) values of unscaled rows, with NaN for gaps."""
        values = dense(rows[:, self._features])
        values[:, self._marks] = np.where(values[:, self._marks] > 0.5, np.nan, 0)
        return np.column_stack([values, *(_lengths(rows[:, features]) for features in self._vectors)])

    def rescaled(self, values: Floats) -> list[str]:
        """The columns whose typical value lies outside nearly all of the audit's, each with both typical values."""
        sizes = np.sort(_log_sizes(values), axis=0)  # NaN comes last
        counts = np.maximum(np.isfinite(sizes).sum(axis=0), 1)
        every = np.arange(len(counts))
        typical = (sizes[(counts - 1) // 2, every] + sizes[counts // 2, every]) / 2
        edge = np.where(typical < self.typical, self.low, self.high)
        reach = np.abs(edge - self.typical)
        # A single value must be ten times past the edge, and more where the audit's values spread widely.
        margin = np.maximum(2 * reach, np.log(10)) / counts
        is_rescaled = np.abs(typical - self.typical) > np.maximum(reach + margin, np.log(_LEAST_RATIO))
        return [
            f"{self.names[at]} (about {np.exp(typical[at]):.3g}, against {np.exp(self.typical[at]):.3g})"
            for at in np.flatnonzero(is_rescaled)
        ]


class Drift:
    """Watches the batches of one file or request."""

    def __init__(self, usual: UsualValues) -> None:
        self._usual = usual
        self._source = ""
        self._samples: list[Floats] = []
        self._n_blank = 0

    def watch(self, batch: "NewRows") -> "NewRows":
        self._source = batch.source
        self._n_blank += int(batch.is_blank.sum())
        step = ceil(len(batch.is_blank) / _BATCH_SAMPLE)
        self._samples.append(self._usual.measure(batch.as_given[::step] if step > 1 else batch.as_given))
        return batch

    def report(self, remarks: Remarks) -> None:
        source = self._source
        values = np.vstack(self._samples)
        if rescaled := self._usual.rescaled(values):
            remarks.warn(
                f"On another scale in {source} than in the audit: {listed(rescaled, 5, str)}. Give new rows the "
                "units and the preparation that the audit's had."
            )
        is_empty = _are_most(np.isnan(values).sum(axis=0), len(values), self._usual.gap_share)
        if empty := [self._usual.names[at] for at in np.flatnonzero(is_empty)]:
            remarks.warn(
                f"Mostly empty in {source}, unlike in the audit: {listed(empty, 5, str)}. Fill in the gaps, or "
                "audit without such a column."
            )
        if self._n_blank:
            remarks.warn(
                f"Every feature is missing in {counted(self._n_blank, 'row')} of {source}. The prediction for "
                "such a row is a guess, and it is marked as unfamiliar."
            )

    def report_unfamiliar(self, count: int, n_rows: int, usual_share: float, remarks: Remarks) -> None:
        if _are_most(count, n_rows, usual_share):
            remarks.warn(
                f"Most rows of {self._source} are unfamiliar ({count:,} of {n_rows:,}), so their predictions are "
                "guesses. Check their columns and units, or label some of them and audit again."
            )
