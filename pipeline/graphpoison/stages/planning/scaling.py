"""Whether to standardise the features. Columns that share a unit, as pixels or word counts do, stay as they are."""

from dataclasses import replace
from math import prod

import numpy as np
from scipy import sparse

from graphpoison.core.arrays import Floats, Ints, Matrix, dense
from graphpoison.core.options import option
from graphpoison.data.dataset import Dataset
from graphpoison.data.premises import Premise, row_premise

_MANY_COLUMNS = 50  # a table of separate measurements seldom has more, and pixels or words seldom fewer
_SAMPLE = 5000  # rows; enough to tell what kind the columns are
_MOSTLY_ZERO = 0.5  # of the entries; standardising such columns would blow up the rarest
_ONE_RANGE = 2  # the widest column's range over the median one's; pixels all span about the same

# How principal components are told. Standardising them would make the noisy last ones count as much as the first.
_LEAST_FALL = 1.5  # in spread, from the first column to the last; with less, standardising changes little
_SURELY_ORDERED = 10  # columns; fewer may fall in variance by chance, and must be exact components
_EXACT = 1e-3  # for a correlation, or a mean in spreads: zero, but for the rounding of a text file
# More columns may be components of a larger data set, and so be only roughly ordered, uncorrelated and centred.
_ROUGH_ORDER = 0.9  # the least correlation between a column's place and its rank by variance
_ROUGH_CORRELATION = 0.2  # the most, between two typical columns
_ROUGH_OFFSET = 0.5  # the most, for a typical column's mean in spreads


def with_scale_chosen(dataset: Dataset, rows: Ints | None) -> tuple[str, Dataset]:
    """The scale that suits these `rows`, or all of them, and the data set with a note of it."""
    features = dataset.features
    measured = dataset
    if features is not None and rows is not None and len(rows):
        measured = replace(dataset, features=features[rows])
    scale, notes = choose_scale(measured)
    return scale, replace(dataset, notes=(*dataset.notes, *notes))


def scaling_premises(dataset: Dataset, asked: str | float, scale: str | float) -> tuple[Premise, ...]:
    """Where the labelled rows sway the scaling, even if only the others are measured.

    A sparse format's width and density follow from all rows, and decide both the choice and whether the features
    are centred. Beside a graph, the choice reads the sign of every value.
    """
    layout = None if dataset.encoding is None else dataset.encoding.layout
    is_sparse_format = sparse.issparse(dataset.features) or getattr(layout, "first_index", None) is not None
    claim = "the features keep their scaling"
    if is_sparse_format and asked in ("auto", "standard"):
        return (
            row_premise(claim, f"Set {option('scale', 'none')}, and scale them yourself if they need it."),
        )
    if dataset.weights is not None and asked == "auto":
        return (row_premise(claim, f"Set {option('scale', scale)}."),)
    return ()


def choose_scale(dataset: Dataset) -> tuple[str, tuple[str, ...]]:
    """`standard` or `none`, and a note."""
    if dataset.features is None or dataset.features.shape[1] == 1:
        return "none", ()
    reason = None
    if dataset.shared_unit:
        reason = "share one unit"
    elif dataset.indicator_columns is None or not dataset.indicator_columns.any():
        reason = _evidence_of_one_unit(dataset.features)
    if reason is None:
        return "standard", (f"Features are standardised ({option('scale', 'none')} keeps them as they are).",)
    return "none", (f"Features {reason} and stay unscaled ({option('scale', 'standard')} changes this).",)


def _evidence_of_one_unit(features: Matrix) -> str | None:
    is_wide = features.shape[1] >= _MANY_COLUMNS
    if is_wide and sparse.issparse(features) and features.nnz < _MOSTLY_ZERO * prod(features.shape):
        return "are sparse"
    step = max(1, features.shape[0] // _SAMPLE) if is_wide else 1
    sample = dense(features[::step])
    if _are_principal_components(sample):
        return "look like principal components"
    ranges = np.ptp(sample, axis=0)
    if is_wide and ranges.any() and ranges.max() <= _ONE_RANGE * np.median(ranges[ranges > 0]):
        return "share one range"
    return None


def _are_principal_components(sample: Floats) -> bool:
    """Centred, uncorrelated, and falling in variance. A subset of the rows shows this only roughly."""
    sample = sample / (np.abs(sample).max() or 1.0)
    spreads = sample.std(axis=0)
    if len(sample) <= _SURELY_ORDERED or not spreads.all() or spreads[0] < _LEAST_FALL * spreads[-1]:
        return False
    first = sample[:, :_MANY_COLUMNS]
    correlations = np.abs(np.asarray(np.corrcoef(first.T)))[np.triu_indices(first.shape[1], 1)]
    offsets = np.abs(sample.mean(axis=0)) / spreads
    if len(spreads) < _SURELY_ORDERED:
        return bool(max(correlations.max(), offsets.max()) < _EXACT and (np.diff(spreads) < 0).all())
    order = np.corrcoef(np.argsort(-spreads), np.arange(len(spreads)))[0, 1]
    return bool(
        order > _ROUGH_ORDER
        and np.median(correlations) < _ROUGH_CORRELATION
        and np.median(offsets) < _ROUGH_OFFSET
    )
