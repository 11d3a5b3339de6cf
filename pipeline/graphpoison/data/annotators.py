"""Labels with the names of those who gave them, where a row may have several."""

import numpy as np
from numpy.typing import NDArray

from graphpoison.core.arrays import Bools, Floats, Ints
from graphpoison.data.dataset import Answers
from graphpoison.data.labels import Labels
from graphpoison.data.premises import Premise
from graphpoison.data.remarks import Remarks, counted
from graphpoison.data.spelling import GAPS, fold, node_name


def gather_answers(
    labels: Labels,
    rows: Ints,
    annotators: NDArray[np.generic],
    first_rows: Ints,
    has_mask: bool,
    remarks: Remarks,
) -> tuple[Labels, Answers]:
    """Each row's consensus, and the single answers of the labelled rows.

    `labels`, `rows` and `annotators` have one entry for each answer. `first_rows` has, for each row, the first that
    shares its id, which gets the answers of all. `has_mask` tells that the input chose the labelled rows itself.
    """
    n_rows = len(first_rows)
    rows = first_rows[rows]
    names = _names(annotators)
    values = labels.target

    known = ~np.isnan(values)
    given = known if labels.labeled is None else labels.labeled
    labeled: Bools = np.bincount(rows[given], minlength=n_rows) > 0
    # A labelled row has only the answers that are marked as given. Any other row's answers are its truth.
    usable = np.flatnonzero(np.where(labeled[rows], given, known))
    distinct = usable[_first_occurrences(rows[usable], names[usable], values[usable])]
    if n_repeats := len(usable) - len(distinct):
        remarks.note(
            f"Left out {counted(n_repeats, 'label')} that the same annotator had given the row before."
        )
    if len(_first_occurrences(rows[usable], names[usable], np.zeros(len(usable)))) < len(usable):
        # Two such answers count once if they are equal, and twice if not. So their values decide K's columns.
        claim = "an annotator's several labels for one row stay equal or unequal, as they are"
        remarks.premises.append(Premise(claim, "Keep one line for each annotator and row."))
    consensus = _mean if labels.classes is None else _commonest
    target = consensus(rows[distinct], values[distinct], n_rows)

    kept = distinct[labeled[rows[distinct]]]
    kept = kept[np.argsort(rows[kept], kind="stable")]
    n_people = len(set(names[kept].tolist()) - {""})
    remarks.note(
        f"{counted(n_people, 'annotator')} gave {counted(len(kept), 'label')} to {counted(int(labeled.sum()), 'row')}."
    )
    labeled = labeled[first_rows]
    has_split = has_mask or not labeled.all()
    by_row = Labels(target[first_rows], labels.classes, labeled if has_split else None)
    return by_row, Answers(rows[kept], values[kept], names[kept])


def _names(cells: NDArray[np.generic]) -> NDArray[np.str_]:
    """Each annotator under their first spelling, and "" for a gap."""
    first_spellings = dict.fromkeys(GAPS, "")
    names = {}
    for cell in dict.fromkeys(cells.tolist()):
        name = node_name(cell)
        names[cell] = first_spellings.setdefault(fold(name), name)
    return np.array([names.get(cell, "") for cell in cells.tolist()], dtype=np.str_)  # NaN is never found


def _first_occurrences(rows: Ints, names: NDArray[np.str_], values: Floats) -> Ints:
    """The answers that do not repeat an earlier one. Those without a name may be different people's, so all count."""
    people = np.unique(names, return_inverse=True)[1]
    people = np.where(names == "", -1 - np.arange(len(names)), people)
    answers = np.column_stack([rows, people, np.unique(values, return_inverse=True)[1]])
    return np.sort(np.unique(answers, axis=0, return_index=True)[1])


def _mean(rows: Ints, values: Floats, n_rows: int) -> Floats:
    """Each row's mean regression target. NaN if it has none."""
    counts = np.bincount(rows, minlength=n_rows)
    sums = np.bincount(rows, values, n_rows)
    return np.divide(sums, counts, out=np.full(n_rows, np.nan), where=counts > 0)


def _commonest(rows: Ints, classes: Floats, n_rows: int) -> Floats:
    """Each row's commonest class, and the earliest among equals. NaN if it has none."""
    row_and_class = rows * (int(classes.max()) + 1) + classes.astype(np.int64)
    _, firsts, counts = np.unique(row_and_class, return_index=True, return_counts=True)
    ranked = firsts[np.lexsort((firsts, -counts))]
    answered, best = np.unique(rows[ranked], return_index=True)
    target = np.full(n_rows, np.nan)
    target[answered] = classes[ranked[best]]
    return target
