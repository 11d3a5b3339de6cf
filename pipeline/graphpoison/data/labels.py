"""From a column of labels to the task, the classes, the target and the split."""

from collections import Counter
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from graphpoison.arrays import Bools, Floats, Ints
from graphpoison.data.dataset import ReadOptions
from graphpoison.data.io import limits
from graphpoison.data.remarks import Place, Remarks, counted, listed, quoted
from graphpoison.data.spelling import (
    GAPS,
    GAPS_AMONG_NUMBERS,
    fold,
    identities,
    identity,
    loose_identity,
    spell,
    tidy,
    to_number,
)
from graphpoison.errors import GraphPoisonError

NO_LABEL = GAPS | {"unlabeled", "unlabelled"}
_TASKS = ("auto", "classification", "regression")
_MOST_NUMBERED_CLASSES = 30


@dataclass(frozen=True)
class Labels:
    target: Floats
    classes: tuple[str, ...] | None
    labeled: Bools | None


def settle_labels(
    values: NDArray[Any],
    options: ReadOptions,
    place: Place,
    remarks: Remarks,
    labeled: Bools | None = None,
    numbers: Floats | None = None,
) -> Labels:
    """Read labels of any type.

    `labeled` is the input's own mask, where it brings one. `numbers` are the rows' values, where the
    caller has read them from spellings such as 1.234,5.
    """
    if options.task not in _TASKS:
        raise GraphPoisonError(f"task={options.task} is not one of {', '.join(_TASKS)}.")
    distinct, codes = _distinct(values)
    counts = np.bincount(codes)
    is_label = _find_labels(distinct, counts, options, remarks)
    known = is_label[codes]
    _check_split(known, labeled, place)

    if numbers is None:
        numbers = np.array([to_number(text) for text in distinct], dtype=np.float64)[codes]
    numbers = np.where(known, numbers, np.nan)
    if np.isinf(numbers).any():
        row = int(np.isinf(numbers).argmax())
        raise GraphPoisonError(f"{place(row)}: the label is infinite. Correct it, or leave it empty.")
    words = known & np.isnan(numbers)
    mostly_numbers = 2 * words.sum() < known.sum()
    if words.any() and (options.task == "regression" or (options.task == "auto" and mostly_numbers)):
        row = int(words.argmax())
        raise GraphPoisonError(
            f"{place(row)}: the label {quoted(distinct[codes[row]])} is not a number. Correct it, list it in "
            "dataset.no_label=[...], or set task=classification if it is a class."
        )

    task = options.task
    if task == "auto":
        task = "classification" if words.any() or _are_class_numbers(numbers[known]) else "regression"
    target, classes = numbers, None
    if task == "classification":
        indices, classes = _name_classes(distinct, counts, is_label, remarks)
        target = indices[codes]
    _check_variety(target[known if labeled is None else labeled], classes)
    if options.task == "auto":
        remarks.notes.append(_task_note(target, classes, bool(words.any())))
    if classes:
        _warn_of_doubtful_classes(classes, bool(known.all()) and labeled is None, remarks)
    return Labels(target, classes, known if labeled is None and not known.all() else labeled)


def _distinct(values: NDArray[Any]) -> tuple[list[str], Ints]:
    """The different spellings, and each row's position among them."""
    if values.dtype.kind in "biuf":
        unique, codes = np.unique(values, return_inverse=True)
        return ["" if value != value else spell(value) for value in unique], codes.astype(np.int64)
    positions: dict[str, int] = {}
    found = [positions.setdefault(spell(value), len(positions)) for value in values.tolist()]
    return list(positions), np.array(found, dtype=np.int64)


def _find_labels(distinct: list[str], counts: Ints, options: ReadOptions, remarks: Remarks) -> Bools:
    gaps = NO_LABEL | identities(options.no_label)
    keys = [identity(text) for text in distinct]
    if all(isinstance(key, float) or key in gaps or key in GAPS_AMONG_NUMBERS for key in keys):
        gaps |= GAPS_AMONG_NUMBERS
    is_label = np.array([key not in gaps for key in keys], dtype=bool)
    spellings: Counter[str] = Counter()
    for position in np.flatnonzero(~is_label):
        text = tidy(distinct[position])
        spellings[quoted(text) if text else "empty"] += int(counts[position])
    if spellings:
        found = ", ".join(f"{text} ({counted(count, 'row')})" for text, count in sorted(spellings.items()))
        remarks.notes.append(f'Taken as "no label": {found}.')
    return is_label


def _check_split(known: Bools, labeled: Bools | None, place: Place) -> None:
    if not known.any():
        raise GraphPoisonError(
            "No row has a label. Label a few rows, or name another column with dataset.target=..."
        )
    if labeled is not None and not labeled.any():
        raise GraphPoisonError("No row has a label: `labeled` is false everywhere. Mark the labelled rows.")
    if labeled is not None and (labeled & ~known).any():
        row = int((labeled & ~known).argmax())
        raise GraphPoisonError(f"{place(row)}: `labeled` is true, but there is no label. Mend either.")


def _are_class_numbers(numbers: Floats) -> bool:
    """Few values that recur or are consecutive are classes; prices, ages and counts are not."""
    values = np.unique(numbers)
    recur = 2 * len(values) <= len(numbers)
    if (values != np.round(values)).any():
        return len(values) <= 2 and recur
    consecutive = values[-1] - values[0] == len(values) - 1
    return len(values) <= 2 or (len(values) <= _MOST_NUMBERED_CLASSES and (recur or bool(consecutive)))


def _name_classes(
    distinct: list[str], counts: Ints, is_label: Bools, remarks: Remarks
) -> tuple[Floats, tuple[str, ...]]:
    """Each spelling's class index, and the classes under their most common spellings."""
    groups: dict[Any, list[int]] = {}
    for position in np.flatnonzero(is_label).tolist():
        groups.setdefault(loose_identity(distinct[position]), []).append(position)
    if len(groups) > limits.MAX_CLASSES:
        raise GraphPoisonError(
            f"The labels take {len(groups):,} values; the limit is {limits.MAX_CLASSES:,} classes. "
            "Set task=regression, or name another column with dataset.target=..."
        )
    all_numbers = all(isinstance(key, float) for key in groups)
    indices = np.full(len(distinct), np.nan)
    classes = []
    for index, key in enumerate(sorted(groups, key=None if all_numbers else str)):
        group = groups[key]
        indices[group] = index
        classes.append(tidy(distinct[max(group, key=lambda position: counts[position])]))
        if len(group) > 1:
            spellings = listed(distinct[position] for position in group)
            remarks.notes.append(f"The labels {spellings} are one class, {quoted(classes[-1])}.")
    return indices, tuple(classes)


def _check_variety(given: Floats, classes: tuple[str, ...] | None) -> None:
    if (given != given[0]).any():
        return
    if classes:
        raise GraphPoisonError(
            f"There is only one class among the labels, {quoted(classes[int(given[0])])}. "
            "Label rows of at least two classes."
        )
    raise GraphPoisonError(f"Every label is {given[0]:g}. Label rows with at least two different values.")


def _task_note(target: Floats, classes: tuple[str, ...] | None, are_words: bool) -> str:
    if classes is None:
        return (
            f"The task is regression: the labels are numbers from {np.nanmin(target):g} to "
            f"{np.nanmax(target):g}. If they are classes, set task=classification."
        )
    other = "" if are_words or len(classes) == 2 else " If they are amounts, set task=regression."
    return f"The task is classification, with {len(classes)} classes: {listed(classes, 10)}.{other}"


def _warn_of_doubtful_classes(classes: tuple[str, ...], fully_labeled: bool, remarks: Remarks) -> None:
    numbers = [to_number(name) for name in classes]
    doubtful = [name for name in classes if fold(name) in GAPS_AMONG_NUMBERS]
    if fully_labeled and len(classes) > 2 and -1 in numbers:
        doubtful.append("-1")  # scikit-learn's mark for no label
    n_words = numbers.count(None)
    if 0 < n_words <= 2 and len(classes) - n_words >= 2:
        doubtful += [name for name, number in zip(classes, numbers, strict=True) if number is None]
    for name in dict.fromkeys(doubtful):
        remarks.warnings.append(
            f'{quoted(name)} was read as a class. If it means "no label", set dataset.no_label=[{name}].'
        )
