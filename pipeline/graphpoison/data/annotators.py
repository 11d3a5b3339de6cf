"""Labels with the names of those who gave them, where a row may have several."""

import numpy as np
from numpy.typing import NDArray

from graphpoison.core.arrays import Bools, Floats, Ints
from graphpoison.data.dataset import Answers
from graphpoison.data.labels import Labels
from graphpoison.data.remarks import Remarks, counted
from graphpoison.data.spelling import GAPS, fold, node_name


def _names(cells: NDArray[np.generic]) -> NDArray[np.str_]:
    """Each annotator under their first spelling, and "" for a gap."""
    first = dict.fromkeys(GAPS, "")
    names = {cell: node_name(cell) for cell in dict.fromkeys(cells.tolist()) if cell == cell}
    names = {cell: first.setdefault(fold(name), name) for cell, name in names.items()}
    return np.array([names.get(cell, "") for cell in cells.tolist()], dtype=np.str_)


def _consensus(rows: Ints, values: Floats, n_rows: int, are_classes: bool) -> Floats:
    """Each row's commonest class, the earliest among equals, or its mean amount. NaN if it has none."""
    target = np.full(n_rows, np.nan)
    if not are_classes:
        counts = np.bincount(rows, minlength=n_rows)
        return np.divide(np.bincount(rows, values, n_rows), counts, out=target, where=counts > 0)
    pairs = rows * (int(values.max()) + 1) + values.astype(np.int64)
    _, firsts, counts = np.unique(pairs, return_index=True, return_counts=True)
    ranked = firsts[np.lexsort((firsts, -counts))]
    answered, best = np.unique(rows[ranked], return_index=True)
    target[answered] = values[ranked[best]]
    return target


def gather_answers(
    labels: Labels,
    rows: Ints,
    annotators: NDArray[np.generic],
    first_rows: Ints,
    has_mask: bool,
    remarks: Remarks,
) -> tuple[Labels, Answers]:
    """From one entry for each label given, with its row and annotator, to one entry for each row.

    `first_rows` has the row that stands for each row. `has_mask` tells that the input chose the labelled ones.
    """
    n_rows, rows, names, values = len(first_rows), first_rows[rows], _names(annotators), labels.target
    known = ~np.isnan(values)
    given = known if labels.labeled is None else labels.labeled
    labeled: Bools = np.bincount(rows[given], minlength=n_rows) > 0
    # The other rows' labels are their truth.
    usable = np.flatnonzero(np.where(labeled[rows], given, known))
    # Labels without a name may come from different people, so each counts.
    people = np.where(names == "", -1 - np.arange(len(names)), np.unique(names, return_inverse=True)[1])
    triples = np.column_stack([rows, people, np.unique(values, return_inverse=True)[1]])[usable]
    kept = usable[np.sort(np.unique(triples, axis=0, return_index=True)[1])]
    if n_twice := len(usable) - len(kept):
        remarks.notes.append(
            f"Left out {counted(n_twice, 'label')} that the same annotator had given the row before."
        )
    target = _consensus(rows[kept], values[kept], n_rows, labels.classes is not None)
    kept = kept[labeled[rows[kept]]]
    kept = kept[np.argsort(rows[kept], kind="stable")]
    n_people = len(set(names[kept].tolist()) - {""})
    remarks.notes.append(
        f"{counted(n_people, 'annotator')} gave {counted(len(kept), 'label')} to {counted(int(labeled.sum()), 'row')}."
    )
    labeled = labeled[first_rows]
    by_row = Labels(target[first_rows], labels.classes, labeled if has_mask or not labeled.all() else None)
    return by_row, Answers(rows[kept], values[kept], names[kept])
