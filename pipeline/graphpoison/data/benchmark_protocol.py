"""The two steps by which papers on graphs differ from a plain run: they keep one component, and score test nodes."""

from dataclasses import replace

import numpy as np
from scipy.sparse.csgraph import connected_components

from graphpoison.core.arrays import Ints
from graphpoison.core.errors import GraphPoisonError
from graphpoison.core.options import option
from graphpoison.data.dataset import Dataset
from graphpoison.data.premises import row_premise
from graphpoison.data.remarks import counted
from graphpoison.data.split import Split


def with_largest_component(dataset: Dataset) -> Dataset:
    """The data set, with only that component's rows left to draw from. They keep their numbers."""
    chosen = option("largest_component", True)
    if dataset.weights is None:
        raise GraphPoisonError(f"{chosen} needs a ready graph, and this data has none. Leave it out.")
    components = connected_components(dataset.weights > 0, directed=False)[1]
    rows = np.flatnonzero(components == np.bincount(components).argmax())
    if dataset.labeled is not None and not dataset.labeled[rows].any():
        raise GraphPoisonError(
            f"The largest component has no label. Label some of it, or leave out {chosen}."
        )
    note = f"The graph's largest component is kept: {len(rows):,} of its {len(components):,} nodes."
    premise = row_premise("the largest component keeps its nodes", f"Leave out {chosen}.")
    return replace(
        dataset, usable_rows=rows, notes=(*dataset.notes, note), premises=(*dataset.premises, premise)
    )


def with_test_rows(split: Split, test_rows: Ints | None) -> Split:
    """The split, with only those of these rows scored that it holds without a label."""
    chosen = option("score", "test")
    if test_rows is None:
        raise GraphPoisonError(
            f"{chosen} needs a graph with test nodes, and none could be read. Give their numbers from 0 in "
            "`idx_test`, or one mask in `test_mask`."
        )
    scored_rows = np.intersect1d(test_rows, split.rows[split.scored_nodes])
    if not len(scored_rows):
        raise GraphPoisonError("None of the test nodes is an unlabelled row of this run. Score other rows.")
    note = f"The errors are those on {counted(len(scored_rows), 'test node')}. The other nodes stay in the graph."
    return replace(split, test_rows=scored_rows, notes=(*split.notes, note))
