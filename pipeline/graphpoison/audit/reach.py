"""Whether most of the unlabelled rows lie apart from the labels."""

import numpy as np
from scipy.sparse.csgraph import connected_components

from graphpoison.audit.estimates.trust import Trust
from graphpoison.core.options import option
from graphpoison.data.encoding import MatrixLayout
from graphpoison.data.split import Split
from graphpoison.graph.kernel import Kernel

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
