"""Faults of the data that make a model look better on its labels than it is on the other rows.

A column may *leak*: it is the label in disguise. Labelled rows may repeat, and vouch for each other. Or the unlabelled
rows may be *stranded*, apart from every label, as they are if a column marks them. These checks only warn, and never
change the model.
"""

from collections.abc import Iterator
from math import comb, log
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from graphpoison.audit.estimates.trust import Trust
from graphpoison.core.arrays import Floats, Ints, dense, ranks
from graphpoison.core.options import if_offered, option
from graphpoison.data.encoding import CategoryCoder, DateCoder, MatrixLayout, NumberCoder, TableLayout
from graphpoison.data.remarks import quoted
from graphpoison.data.split import Split
from graphpoison.graph.kernel import Kernel
from graphpoison.graph.neighbors.duplicates import RowIndex

_SAMPLE = 1000  # rows with a label, and as many others; a copy of the label shows in far fewer
_MISMATCHES = 0.05  # of the rarest class's rows, as some labels were corrected after the copy was made
_BY_CHANCE = 1e-3  # the chance that any of the columns would fit so well by accident
_SAME_ORDER = 0.9999  # a rank correlation with a regression target that no measurement reaches
_REPEATED = 0.2  # of the different rows; public tables, such as that of wines, repeat up to a sixth
_FEWEST_VALUES = 12  # fewer could be in the same order by accident


class _Column(NamedTuple):
    name: str  # ready for a message
    values: Floats
    is_categorical: bool = False


def _columns(split: Split, nodes: Ints) -> Iterator[_Column]:
    """The input's columns of numbers or categories, at these nodes. A sole column does not count."""
    if split.features is None or split.encoding is None or split.columns is not None:
        return
    rows = split.features[nodes]
    layout = split.encoding.layout
    if not isinstance(layout, TableLayout):
        if not sparse.issparse(rows) and rows.shape[1] > 1:
            names = [quoted(gene) for gene in layout.genes] or range(rows.shape[1])
            for name, values in zip(names, rows.T, strict=True):
                yield _Column(str(name), values)
    elif len(layout.features) > 1:
        for column in layout.features:
            first = column.first_feature
            if isinstance(column.coder, NumberCoder | DateCoder):
                yield _Column(quoted(column.name), dense(rows[:, [first]])[:, 0])
            elif isinstance(column.coder, CategoryCoder):
                width = len(column.coder.categories) + int(column.coder.has_gap_slot)
                codes = dense(rows[:, first : first + width]).argmax(axis=1)
                yield _Column(quoted(column.name), codes.astype(float), is_categorical=True)


def _log_chance_of_accident(column: _Column, labels: Ints) -> float:
    """That a column tells the class so well by accident; 0 if it does not tell it. Labelled rows come first.

    Numbers must take just one value for each class. Categories may be finer, if none of them holds two classes.
    """
    sizes = np.bincount(labels)
    n_classes = np.count_nonzero(sizes)
    if len(np.unique(column.values)) <= n_classes:
        most_mismatches = _MISMATCHES * sizes[sizes > 0].min() * n_classes
    elif column.is_categorical:
        most_mismatches = 0
    else:
        return 0.0
    codes = np.unique(column.values[: len(labels)], return_inverse=True)[1]
    counts = sparse.csr_array((np.ones(len(labels)), (codes, labels))).toarray()
    n_mismatches = int(len(labels) - counts.max(axis=1).sum())
    if n_mismatches > most_mismatches:
        return 0.0
    n_matches = counts.max(axis=1) - 1  # the first row of each value matches by construction
    chance_of_match = sizes[counts.argmax(axis=1)] / len(labels)
    return float(n_matches @ np.log(chance_of_match) + log(comb(len(labels), n_mismatches)))


def _has_same_order(column: _Column, labels: Floats) -> bool:
    values = column.values[: len(labels)]
    if column.is_categorical or len(labels) < _FEWEST_VALUES:
        return False
    if not np.ptp(values) or not np.ptp(labels):
        return False
    return bool(abs(np.corrcoef(ranks(values), ranks(labels))[0, 1]) >= _SAME_ORDER)


def leaking_column(split: Split) -> str | None:
    """Its name, ready for a message. Where the truth is known, that counts as labels."""
    order = np.random.default_rng(0).permutation(len(split.rows))
    is_known = ~np.isnan(split.target[order])
    known = order[is_known][:_SAMPLE]
    labels = split.targets_of(known)
    columns = list(_columns(split, np.append(known, order[~is_known][:_SAMPLE])))
    for column in columns:
        if split.classes is None:
            leaks = _has_same_order(column, labels)
        else:
            leaks = _log_chance_of_accident(column, labels) < log(_BY_CHANCE / len(columns))
        if leaks:
            return column.name
    return None


def leak_warning(column: str | None) -> str | None:
    if column is None:
        return None
    fix = if_offered("drop", f" with {option('drop')}=[...]")
    return f"The column {column} gives the label away. If new rows will not have it, leave it out{fix}."


def repeats_warning(split: Split) -> str | None:
    """If many rows with a label have a copy, although their features are too fine to agree by chance."""
    if split.features is None:
        return None
    rows = split.features[
        np.flatnonzero(~np.isnan(split.target))[: 10 * _SAMPLE]
    ]  # copies tend to be adjacent
    firsts, counts = np.unique(RowIndex(rows, np.arange(rows.shape[0])).find(rows), return_counts=True)
    n_repeated = int(np.sum(counts > 1))
    if n_repeated < max(_FEWEST_VALUES, _REPEATED * len(firsts)):
        return None
    distinct = rows[firsts[:_SAMPLE]]
    if len(np.unique(distinct.data if sparse.issparse(distinct) else distinct)) <= distinct.shape[0]:
        return None
    fix = if_offered("annotator", f", and name who gave each label with {option('annotator')}=...") or "."
    return (
        f"Lines repeat: {rows.shape[0]:,} rows with a label are only {len(firsts):,} different ones. A label is then "
        f"judged by its own copies, so the errors look too low. Give the lines of one item the same id{fix}"
    )


def marker_warning(split: Split) -> str | None:
    """If a feature has one value on the unlabelled rows alone. A table that holds its labels has lost such columns."""
    labeled = split.labeled_once[:_SAMPLE]
    others = np.setdiff1d(np.arange(len(split.rows)), split.labeled)[:_SAMPLE]
    if min(len(labeled), len(others)) < _FEWEST_VALUES:
        return None
    for column in _columns(split, np.append(labeled, others)):
        has_mark = column.values == column.values[-1]
        if has_mark[len(labeled) :].all() and has_mark[: len(labeled)].mean() <= _MISMATCHES:
            fix = if_offered("drop", f" with {option('drop')}=[...]")
            return f"The column {column.name} tells the labelled rows from the others. Leave it out{fix}."
    return None


def _count_cut_off(split: Split, kernel: Kernel) -> int:
    """The unlabelled rows that no path joins to a label. A victim that reads features may predict them all the same."""
    if kernel.weights is None:
        return 0
    components = connected_components(kernel.weights, directed=False)[1]
    return int(np.sum(~np.isin(components, components[split.labeled])))


def stranded_warning(split: Split, kernel: Kernel, trust: Trust | None) -> str | None:
    """If most of the unlabelled rows lie apart from the labels, errors on the labels say nothing of them."""
    n_unlabeled = len(split.rows) - len(split.labeled_once)
    n_cut_off = _count_cut_off(split, kernel)
    most_cut_off = n_cut_off > n_unlabeled / 2
    most_unfamiliar = trust is not None and trust.many_unfamiliar and trust.unfamiliar_share > 1 / 2
    # In a graph of nearest neighbours, copies form islands that may lie right beside a label.
    is_apart = most_cut_off and not kernel.k
    if not is_apart and not most_unfamiliar:
        return None
    if most_cut_off:
        fact = f"No edge joins {n_cut_off:,} of the {n_unlabeled:,} unlabelled rows to a label"
    else:
        fact = "Most of the unlabelled rows resemble no labelled one"
    fix = "Label some of them, or use features that are measured alike on both kinds of row"
    layout = None if split.encoding is None else split.encoding.layout
    if isinstance(layout, MatrixLayout) and layout.embedding is not None and not kernel.k:
        fix += f", as {option('embedding', 'X')} may be"
    return f"{fact}, so their predictions are guesses. {fix}."
