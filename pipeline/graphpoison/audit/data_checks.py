"""Whether one column is the label in disguise. This reads the labels, so it may warn, and never changes the model."""

from collections.abc import Iterator
from math import comb, log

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

_SAMPLE = 1000  # rows with a label, and as many others; a copy of the label shows in far fewer
_MISMATCHES = 0.05  # of the rarest class's rows, as some labels were corrected after the copy was made
_BY_CHANCE = 1e-3  # the chance that any of the columns would fit so well by accident
_SAME_ORDER, _FEWEST_AMOUNTS = (
    0.9999,
    12,
)  # a rank correlation that no measurement reaches, and the labels to show it


def _columns(split: Split, nodes: Ints) -> Iterator[tuple[str, Floats, bool]]:
    """Each of the input's columns of numbers or categories: its name, its values, and whether they are categories."""
    if split.features is None or split.encoding is None or split.columns is not None:
        return
    rows, layout = split.features[nodes], split.encoding.layout
    if not isinstance(layout, TableLayout):
        if not sparse.issparse(rows) and rows.shape[1] > 1:
            names = list(map(quoted, layout.genes)) or range(rows.shape[1])
            yield from ((str(name), values, False) for name, values in zip(names, rows.T, strict=True))
        return
    for column in layout.features if len(layout.features) > 1 else ():
        first, coder = column.first_feature, column.coder
        if isinstance(coder, NumberCoder | DateCoder):
            yield quoted(column.name), dense(rows[:, [first]])[:, 0], False
        elif isinstance(coder, CategoryCoder):
            block = dense(rows[:, first : first + len(coder.categories) + coder.has_gap_slot])
            yield quoted(column.name), block.argmax(axis=1).astype(float), True


def _log_chance_of_classes(values: Floats, labels: Ints, are_categories: bool) -> float:
    """That a column tells the class so well by accident; 0 if it does not. Labelled rows come first in `values`.

    Numbers must take just one value for each class. Categories may be finer, if none of them holds two classes.
    """
    sizes = np.bincount(labels)
    is_coarse = len(np.unique(values)) <= np.count_nonzero(sizes)
    if not is_coarse and not are_categories:
        return 0.0
    codes = np.unique(values[: len(labels)], return_inverse=True)[1]
    counts = sparse.csr_array((np.ones(len(labels)), (codes, labels))).toarray()
    n_astray, said = int(len(labels) - counts.max(axis=1).sum()), counts.argmax(axis=1)
    if n_astray > _MISMATCHES * sizes[sizes > 0].min() * np.count_nonzero(sizes) * is_coarse:
        return 0.0
    # The first row of each value is right by construction.
    agreeing = (counts.max(axis=1) - 1) @ np.log(sizes[said] / len(labels))
    return float(agreeing + log(comb(len(labels), n_astray)))


def _has_their_order(values: Floats, labels: Floats) -> bool:
    if len(labels) < _FEWEST_AMOUNTS or not np.ptp(values) or not np.ptp(labels):
        return False
    return bool(abs(np.corrcoef(ranks(values), ranks(labels))[0, 1]) >= _SAME_ORDER)


def leaking_column(split: Split) -> str | None:
    """Its name, ready for a message. Where the truth is known, that counts as labels."""
    order = np.random.default_rng(0).permutation(len(split.rows))
    is_known = ~np.isnan(split.target[order])
    known, others = order[is_known][:_SAMPLE], order[~is_known][:_SAMPLE]
    labels, columns = split.targets_of(known), list(_columns(split, np.append(known, others)))
    for name, values, are_categories in columns:
        if split.classes is None:
            leaks = not are_categories and _has_their_order(values[: len(known)], labels)
        else:
            leaks = _log_chance_of_classes(values, labels, are_categories) < log(_BY_CHANCE / len(columns))
        if leaks:
            return name
    return None


def leak_warnings(column: str | None) -> list[str]:
    if column is None:
        return []
    fix = if_offered("drop", f" with {option('drop')}=[...]")
    return [f"The column {column} gives the label away. If new rows will not have it, leave it out{fix}."]


_MOST = 0.5  # of the unlabelled rows


def count_cut_off(split: Split, kernel: Kernel) -> int:
    """The unlabelled rows that no path joins to a label. A victim that reads features may predict them all the same."""
    if kernel.weights is None:
        return 0
    pieces = connected_components(kernel.weights, directed=False)[1]
    return int(np.sum(~np.isin(pieces, pieces[split.labeled])))


def stranded_warning(split: Split, kernel: Kernel, trust: Trust | None) -> str | None:
    """If most of the unlabelled rows lie apart from the labels, errors on the labels say nothing of them."""
    n_unlabeled, n_cut_off = len(split.rows) - len(split.labeled_once), count_cut_off(split, kernel)
    # In a graph of neighbours, copies form islands that may lie right beside a label.
    is_apart = n_cut_off > _MOST * n_unlabeled and not kernel.k
    if not is_apart and not (trust and trust.many_unfamiliar and trust.unfamiliar_share > _MOST):
        return None
    if n_cut_off > _MOST * n_unlabeled:
        fact = f"No edge joins {n_cut_off:,} of the {n_unlabeled:,} unlabelled rows to a label"
    else:
        fact = "Most of the unlabelled rows resemble no labelled one"
    layout = None if split.encoding is None else split.encoding.layout
    are_cells = isinstance(layout, MatrixLayout) and layout.embedding is not None
    other = f", as {option('embedding', 'X')} may be" if are_cells and not kernel.k else ""
    return (
        f"{fact}, so their predictions are guesses. Label some of them, or use features that are measured "
        f"alike on both kinds of row{other}."
    )
