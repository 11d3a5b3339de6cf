"""From a column of labels to the task, the classes, the target and the split."""

import re
from collections import Counter
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from graphpoison.core.arrays import Bools, Floats, Ints
from graphpoison.core.errors import GraphPoisonError
from graphpoison.core.options import in_library, option
from graphpoison.data.dataset import ReadOptions
from graphpoison.data.io import limits
from graphpoison.data.remarks import Place, Remarks, counted, hint, listed, quoted
from graphpoison.data.spelling import (
    GAPS,
    GAPS_AMONG_NUMBERS,
    LITERAL_GAPS,
    fold,
    identities,
    identity,
    loose_identity,
    name_key,
    spell,
    tidy,
    to_number,
)
from graphpoison.data.task import Verdict, classes_or_amounts, task_premise

NO_LABEL = GAPS | {"unlabeled", "unlabelled", "[]"}  # what people write for a row without a label
# People and programs write these too, but each could be a real class. In the form that `name_key` gives.
_PLACEHOLDER = re.compile(
    r"(un|not)(assigned|annotated|classified|determined|defined|identified|decided|label+ed|known|sure)(cells?)?"
    r"|no(label|class)|tbd|todo|skip(ped)?|pending"
)
# Zeros that a number can do without, and a code cannot: 3.10 and 007.
_PADDED = re.compile(r"\d+\.\d*[1-9]0+|0\d+(\.\d+)?")
_JOINERS = re.compile(r"\s*[#|;,]\s*")  # between several labels in one cell; doccano writes a#b
_TASKS = ("auto", "classification", "regression")  # the values of the option `task`


@dataclass(frozen=True)
class LabelColumn:
    """Labels of any type, as the input gives them."""

    values: NDArray[Any]
    place: Place
    name: str = "label"
    are_classes: bool = False  # declared so by the input
    numbers: Floats | None = None  # where a table has read them from spellings such as 1.234,5
    annotators: NDArray[Any] | None = None  # who gave each
    rows: Ints | None = None  # each label's row, where a row may have several; every row occurs
    is_literal: bool = False  # the input declares its classes: each spelling is one, even `NA`

    def given_by(self, annotators: NDArray[Any] | None) -> "LabelColumn":
        """With one annotator for each row, unless the labels have their own."""
        if annotators is None or self.annotators is not None:
            return self
        return replace(self, annotators=annotators if self.rows is None else annotators[self.rows])

    def take(self, rows: Ints) -> "LabelColumn":
        """The labels of these rows, and no label for -1."""
        entries, owners = rows, None
        if self.rows is not None:
            # The last group holds only the entry -1, which is no label.
            counts = np.append(np.bincount(self.rows), 1)
            order, starts = np.append(np.argsort(self.rows, kind="stable"), -1), np.cumsum(counts) - counts
            owners = np.repeat(np.arange(len(rows)), counts[rows])
            entries = order[starts[rows][owners] + np.arange(len(owners)) - np.searchsorted(owners, owners)]

        def taken(cells: NDArray[Any]) -> NDArray[Any]:
            return np.append(cells.astype(object), "")[entries] if entries.min() < 0 else cells[entries]

        return replace(
            self,
            values=taken(self.values),
            numbers=None if self.numbers is None else np.append(self.numbers, np.nan)[entries],
            annotators=None if self.annotators is None else taken(self.annotators),
            rows=owners,
            place=lambda entry: self.place(int(entries[entry])),
        )


@dataclass(frozen=True)
class Labels:
    target: Floats
    classes: tuple[str, ...] | None
    labeled: Bools | None


def settle_labels(
    column: LabelColumn, options: ReadOptions, remarks: Remarks, labeled: Bools | None = None
) -> Labels:
    """`labeled` is the input's own mask, where it brings one."""
    if options.task not in _TASKS:
        raise GraphPoisonError(f"{option('task', options.task)} is not one of {', '.join(_TASKS)}.")
    values, place, numbers = column.values, column.place, column.numbers
    distinct, codes = _distinct(values)
    counts = np.bincount(codes)
    is_label = _find_labels(distinct, column, options)
    known = is_label[codes]
    _note_gaps(distinct, counts, is_label, remarks)
    _check_split(known, labeled, place)

    if numbers is None:
        numbers = np.array([to_number(text) for text in distinct], dtype=np.float64)[codes]
    numbers = np.where(known, numbers, np.nan)
    if np.isinf(numbers).any():
        row = int(np.isinf(numbers).argmax())
        raise GraphPoisonError(f"{place(row)}: the label is infinite. Correct it, or leave it empty.")
    words = known & np.isnan(numbers)
    mostly_numbers = 2 * words.sum() < known.sum() and not column.are_classes
    if words.any() and (options.task == "regression" or (options.task == "auto" and mostly_numbers)):
        row = int(words.argmax())
        raise GraphPoisonError(
            f"{place(row)}: the label {quoted(distinct[codes[row]])} is not a number. Correct it, "
            + hint("no_label", "list it in {}=[...], ")
            + f"or set {option('task', 'classification')} if it is a class."
        )

    verdict = Verdict(options.task != "regression")
    if options.task == "auto" and not words.any() and not column.are_classes:
        verdict = classes_or_amounts(numbers[known])
        remarks.premises.append(task_premise(numbers[known], verdict.are_classes))
    target, classes = numbers, None
    if verdict.are_classes:
        indices, classes = _name_classes(distinct, counts, is_label, column, remarks)
        target = indices[codes]
    _check_variety(target[known if labeled is None else labeled], classes)
    if options.task == "auto":
        note = _task_note(target, classes, bool(words.any()) or column.are_classes)
        if verdict.is_doubtful:
            remarks.warnings.append(f"The labels could be classes or amounts. {note}")
        else:
            remarks.notes.append(note)
    if not (classes and column.are_classes):
        _warn_of_merged_codes(distinct, column.name, remarks)
    if classes:
        warn_of_doubtful_classes(classes, bool(known.all()) and labeled is None, remarks)
    return Labels(target, classes, known if labeled is None and not known.all() else labeled)


def are_labels(column: LabelColumn, options: ReadOptions) -> Bools:
    """Which entries hold a label."""
    if column.values.dtype.kind in "biuf" and not options.no_label:  # without spelling a million amounts
        return np.asarray(column.values == column.values)
    distinct, codes = _distinct(column.values)
    return _find_labels(distinct, column, options)[codes]


def _distinct(values: NDArray[Any]) -> tuple[list[str], Ints]:
    """The different spellings, and each row's position among them."""
    if values.dtype.kind in "biuf":
        unique, codes = np.unique(values, return_inverse=True)
        return ["" if value != value else spell(value) for value in unique], codes.astype(np.int64)
    positions: dict[str, int] = {}
    found = [positions.setdefault(spell(value), len(positions)) for value in values.tolist()]
    return list(positions), np.array(found, dtype=np.int64)


def _find_labels(distinct: list[str], column: LabelColumn, options: ReadOptions) -> Bools:
    gaps = (LITERAL_GAPS if column.is_literal else NO_LABEL) | identities(options.no_label)
    keys = [identity(text) for text in distinct]
    if not column.is_literal and all(
        isinstance(key, float) or key in gaps or key in GAPS_AMONG_NUMBERS for key in keys
    ):
        gaps |= GAPS_AMONG_NUMBERS
    return np.array([key not in gaps for key in keys], dtype=bool)


def _note_gaps(distinct: list[str], counts: Ints, is_label: Bools, remarks: Remarks) -> None:
    spellings: Counter[str] = Counter()
    for position in np.flatnonzero(~is_label):
        text = tidy(distinct[position])
        spellings[quoted(text) if text else "empty"] += int(counts[position])
    if spellings:
        found = ", ".join(f"{text} ({counted(count, 'row')})" for text, count in sorted(spellings.items()))
        remarks.notes.append(f'Taken as "no label": {found}.')


def _check_split(known: Bools, labeled: Bools | None, place: Place) -> None:
    if not known.any():
        raise GraphPoisonError(
            "No row has a label. Label a few rows." + hint("target", " Or name another column with {}=...")
        )
    if labeled is not None and not labeled.any():
        raise GraphPoisonError("No row has a label: `labeled` is false everywhere. Mark the labelled rows.")
    if labeled is not None and (labeled & ~known).any():
        row = int((labeled & ~known).argmax())
        raise GraphPoisonError(f"{place(row)}: `labeled` is true, but there is no label. Fix either.")


def _name_classes(
    distinct: list[str], counts: Ints, is_label: Bools, column: LabelColumn, remarks: Remarks
) -> tuple[Floats, tuple[str, ...]]:
    """Each spelling's class index, and the classes under their most common spellings."""
    groups: dict[Any, list[int]] = {}
    for position in np.flatnonzero(is_label).tolist():
        text = tidy(distinct[position])
        stands_apart = column.is_literal or (column.are_classes and bool(_PADDED.fullmatch(text)))
        groups.setdefault((loose_identity(text), text * stands_apart), []).append(position)
    if len(groups) > limits.MAX_CLASSES:
        raise GraphPoisonError(
            f"The labels take {len(groups):,} values; the limit is {limits.MAX_CLASSES:,} classes. "
            f"For amounts, set {option('task', 'regression')}."
            + hint("target", " Or name another column with {}=...")
        )
    all_numbers = all(isinstance(key, float) for key, _ in groups)
    indices = np.full(len(distinct), np.nan)
    classes = []
    for index, key in enumerate(
        sorted(groups, key=None if all_numbers else lambda key: (str(key[0]), key[1]))
    ):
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


def _task_note(target: Floats, classes: tuple[str, ...] | None, are_names: bool) -> str:
    if classes is None:
        return (
            f"The task is regression: the labels are numbers from {np.nanmin(target):g} to "
            f"{np.nanmax(target):g}. If they are classes, set {option('task', 'classification')}."
        )
    other = (
        "" if are_names or len(classes) == 2 else f" If they are amounts, set {option('task', 'regression')}."
    )
    return f"The task is classification, with {len(classes)} classes: {listed(classes, 10)}.{other}"


def _warn_of_merged_codes(distinct: list[str], name: str, remarks: Remarks) -> None:
    padded = {float(text): text for text in map(str.strip, distinct) if _PADDED.fullmatch(text)}
    for text in map(str.strip, distinct if padded else ()):
        if (twin := padded.get(to_number(text) or 0, text)) != text and to_number(text) is not None:
            fix = hint("categorical", f"set {{}}=[{name}]") or "make the labels a categorical Series"
            remarks.warnings.append(
                f"The labels {listed([text, twin])} were read as one number. If they are different codes, {fix}."
            )
            return


def warn_of_doubtful_classes(classes: tuple[str, ...], fully_labeled: bool, remarks: Remarks) -> None:
    numbers = [to_number(name) for name in classes]
    doubtful = [
        name for name in classes if fold(name) in GAPS_AMONG_NUMBERS or _PLACEHOLDER.fullmatch(name_key(name))
    ]
    if fully_labeled and len(classes) > 2 and -1 in numbers:
        doubtful.append("-1")  # scikit-learn's mark for no label
    n_words = numbers.count(None)
    if 0 < n_words <= 2 and len(classes) - n_words >= 2:
        doubtful += [name for name, number in zip(classes, numbers, strict=True) if number is None]
    for name in dict.fromkeys(doubtful):
        written = repr(name) if in_library() and to_number(name) is None else name
        advice = hint("no_label", f' If it means "no label", set {{}}=[{written}].')
        remarks.warnings.append(f"{quoted(name)} was read as a class.{advice}")
    known = set(classes)
    if joined := [name for name in classes if len(parts := set(_JOINERS.split(name))) > 1 and parts <= known]:
        remarks.warnings.append(
            f"A cell with several labels was read as a class of its own: {listed(joined, 3)}. If it is not one, "
            "give each row one label."
        )
