"""From a column of labels, as the input spells them, to the task, the classes and the labelled rows."""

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
    positions_of,
    spell,
    tidy,
    to_number,
)
from graphpoison.data.task import TaskGuess, guess_task, task_premise

NO_LABEL = GAPS | {"unlabeled", "unlabelled", "[]"}  # what people write for a row without a label
NO_CLASS = "(none)"  # as a verified label, it sets the row aside
# People and programs write these too, but each could be a real class. In the form that `name_key` gives.
_PLACEHOLDER = re.compile(
    r"(un|not)(assigned|annotated|classified|determined|defined|identified|decided|label+ed|known|sure)(cells?)?"
    r"|no(label|class)|tbd|todo|skip(ped)?|pending"
)
# Zeros that a number can do without, and a code cannot: 3.10 and 007.
_PADDED = re.compile(r"\d+\.\d*[1-9]0+|0\d+(\.\d+)?")
_JOINERS = re.compile(r"\s*[#|;,]\s*")  # between several labels in one cell; doccano writes a#b
_OTHER_COLUMN = " Or name another column with {}=..."
_TASKS = ("auto", "classification", "regression")  # the values of the option `task`


@dataclass(frozen=True)
class LabelColumn:
    values: NDArray[Any]  # of any type, as the input gives them
    place: Place
    name: str = "label"
    are_classes: bool = False  # declared so by the input
    numbers: Floats | None = None  # where a table has read them from spellings such as 1.234,5
    annotators: NDArray[Any] | None = None  # who gave each
    rows: Ints | None = None  # each label's row, where a row may have several; every row occurs
    is_literal: bool = False  # the input declares its classes: each spelling is one, even `NA`

    def take(self, rows: Ints) -> "LabelColumn":
        """The labels of these rows, and no label for -1."""
        entries = rows
        new_rows = None
        if self.rows is not None:
            entries_of_row = positions_of(self.rows.tolist())
            groups = [entries_of_row.get(row, [-1]) for row in rows.tolist()]
            entries = np.array([entry for group in groups for entry in group])
            new_rows = np.repeat(np.arange(len(rows)), list(map(len, groups)))

        def taken(cells: NDArray[Any]) -> NDArray[Any]:
            if entries.min() < 0:
                cells = np.append(cells.astype(object), "")
            return cells[entries]

        return replace(
            self,
            values=taken(self.values),
            numbers=None if self.numbers is None else np.append(self.numbers, np.nan)[entries],
            annotators=None if self.annotators is None else taken(self.annotators),
            rows=new_rows,
            place=lambda entry: self.place(int(entries[entry])),
        )


@dataclass(frozen=True)
class Labels:
    """The fields of `Dataset` that the labels settle."""

    target: Floats
    classes: tuple[str, ...] | None
    labeled: Bools | None


class _Spellings:
    """The different texts in a column of labels. Each is examined once, however many rows have it."""

    def __init__(self, column: LabelColumn, options: ReadOptions) -> None:
        if column.values.dtype.kind in "biuf":
            unique, self.of_rows = np.unique(column.values, return_inverse=True)
            self.texts = ["" if value != value else spell(value) for value in unique]
        else:
            positions: dict[str, int] = {}
            found = [positions.setdefault(spell(value), len(positions)) for value in column.values.tolist()]
            self.of_rows = np.array(found, dtype=np.int64)
            self.texts = list(positions)
        self.counts = np.bincount(self.of_rows)

        keys = list(map(identity, self.texts))
        gaps = identities(options.no_label)
        if column.is_literal:
            gaps |= LITERAL_GAPS
        else:
            gaps |= NO_LABEL
            if all(isinstance(key, float) or key in gaps or key in GAPS_AMONG_NUMBERS for key in keys):
                gaps |= GAPS_AMONG_NUMBERS
        self.is_label: Bools = np.array([key not in gaps for key in keys], dtype=bool)

    def note_gaps(self, remarks: Remarks) -> None:
        gaps: Counter[str] = Counter()
        for position in np.flatnonzero(~self.is_label):
            text = tidy(self.texts[position])
            gaps[quoted(text) if text else "empty"] += int(self.counts[position])
        if gaps:
            found = ", ".join(f"{text} ({counted(count, 'row')})" for text, count in sorted(gaps.items()))
            remarks.note(f'Taken as "no label": {found}.')


def settle_labels(
    column: LabelColumn, options: ReadOptions, remarks: Remarks, labeled: Bools | None = None
) -> Labels:
    """Decide the task, and turn the labels into numbers. `labeled` is the input's own mask, where it brings one."""
    if options.task not in _TASKS:
        raise GraphPoisonError(f"{option('task', options.task)} is not one of {', '.join(_TASKS)}.")
    spellings = _Spellings(column, options)
    spellings.note_gaps(remarks)
    known = spellings.is_label[spellings.of_rows]
    if not known.any():
        raise GraphPoisonError("No row has a label. Label a few rows." + hint("target", _OTHER_COLUMN))
    if labeled is None:
        labeled = None if known.all() else known
    elif not labeled.any():
        raise GraphPoisonError("No row has a label: `labeled` is false everywhere. Mark the labelled rows.")
    elif (labeled & ~known).any():
        row = int((labeled & ~known).argmax())
        raise GraphPoisonError(f"{column.place(row)}: `labeled` is true, but there is no label. Fix either.")

    numbers = _numbers(column, spellings, known, options.task)
    are_names = column.are_classes or bool(np.isnan(numbers[known]).any())
    guess = TaskGuess(are_classes=options.task != "regression")
    if options.task == "auto" and not are_names:
        guess = guess_task(numbers[known])
        remarks.premises.append(task_premise(numbers[known], guess.are_classes))

    labels = Labels(numbers, None, labeled)
    if guess.are_classes:
        indices, classes = _name_classes(spellings, column, remarks)
        labels = Labels(indices[spellings.of_rows], classes, labeled)
    _check_variety(labels)

    if options.task == "auto":
        _note_task(labels, are_names, guess.is_doubtful, remarks)
    if not (labels.classes and column.are_classes):
        _warn_of_merged_codes(spellings.texts, column.name, remarks)
    if labels.classes:
        warn_of_doubtful_classes(labels.classes, labeled is None, remarks)
    return labels


def has_label(column: LabelColumn, options: ReadOptions) -> Bools:
    if column.values.dtype.kind in "biuf" and not options.no_label:  # spelling a million numbers is slow
        return np.asarray(~np.isnan(column.values))
    spellings = _Spellings(column, options)
    return spellings.is_label[spellings.of_rows]


def _numbers(column: LabelColumn, spellings: _Spellings, known: Bools, task: str) -> Floats:
    """The labels as numbers, with NaN for gaps and words. A word where a number is due is refused."""
    numbers = column.numbers
    if numbers is None:
        numbers = np.array(list(map(to_number, spellings.texts)), dtype=np.float64)[spellings.of_rows]
    numbers = np.where(known, numbers, np.nan)
    if np.isinf(numbers).any():
        row = int(np.isinf(numbers).argmax())
        raise GraphPoisonError(f"{column.place(row)}: the label is infinite. Correct it, or leave it empty.")

    is_word = known & np.isnan(numbers)
    mostly_numbers = 2 * is_word.sum() < known.sum() and not column.are_classes
    needs_numbers = task == "regression" or (task == "auto" and mostly_numbers)
    if needs_numbers and is_word.any():
        row = int(is_word.argmax())
        word = spellings.texts[spellings.of_rows[row]]
        raise GraphPoisonError(
            f"{column.place(row)}: the label {quoted(word)} is not a number. Correct it, "
            + hint("no_label", "list it in {}=[...], ")
            + f"or set {option('task', 'classification')} if it is a class."
        )
    return numbers


def _name_classes(
    spellings: _Spellings, column: LabelColumn, remarks: Remarks
) -> tuple[Floats, tuple[str, ...]]:
    """Each spelling's class index, and the classes under their most common spellings."""
    # Spellings that mean the same share a group, unless the input declares them as different classes.
    groups: dict[tuple[str | float, str], list[int]] = {}
    for position in np.flatnonzero(spellings.is_label).tolist():
        text = tidy(spellings.texts[position])
        stands_apart = column.is_literal or (column.are_classes and _PADDED.fullmatch(text))
        groups.setdefault((loose_identity(text), text if stands_apart else ""), []).append(position)
    if len(groups) > limits.MAX_CLASSES:
        raise GraphPoisonError(
            f"The labels take {len(groups):,} values; the limit is {limits.MAX_CLASSES:,} classes. "
            f"For regression targets, set {option('task', 'regression')}." + hint("target", _OTHER_COLUMN)
        )
    if all(isinstance(meaning, float) for meaning, _ in groups):
        keys = sorted(groups)
    else:
        keys = sorted(groups, key=lambda key: tuple(map(str, key)))

    indices = np.full(len(spellings.texts), np.nan)
    classes = []
    for index, key in enumerate(keys):
        group = groups[key]
        indices[group] = index
        commonest = group[spellings.counts[group].argmax()]
        classes.append(tidy(spellings.texts[commonest]))
        if len(group) > 1:
            merged = listed(spellings.texts[position] for position in group)
            remarks.note(f"The labels {merged} are one class, {quoted(classes[-1])}.")
    return indices, tuple(classes)


def _check_variety(labels: Labels) -> None:
    given = labels.target if labels.labeled is None else labels.target[labels.labeled]
    if (given != given[0]).any():
        return
    if labels.classes:
        raise GraphPoisonError(
            f"There is only one class among the labels, {quoted(labels.classes[int(given[0])])}. "
            "Label rows of at least two classes."
        )
    raise GraphPoisonError(f"Every label is {given[0]:g}. Label rows with at least two different values.")


def _note_task(labels: Labels, are_names: bool, is_doubtful: bool, remarks: Remarks) -> None:
    classes = labels.classes
    if classes is None:
        note = (
            f"The task is regression: the labels are numbers from {np.nanmin(labels.target):g} to "
            f"{np.nanmax(labels.target):g}. If they are classes, set {option('task', 'classification')}."
        )
    else:
        note = f"The task is classification, with {len(classes)} classes: {listed(classes, 10)}."
        if not are_names and len(classes) > 2:
            note += f" If they are regression targets, set {option('task', 'regression')}."
    if is_doubtful:
        remarks.warn(f"The labels could be classes or regression targets. {note}")
    else:
        remarks.note(note)


def _warn_of_merged_codes(spellings: list[str], name: str, remarks: Remarks) -> None:
    """As numbers, 3.1 and 3.10 are one label. As codes they are two."""
    texts = [text.strip() for text in spellings]
    padded: dict[float | None, str] = {float(text): text for text in texts if _PADDED.fullmatch(text)}
    if not padded:
        return
    for text in texts:
        twin = padded.get(to_number(text), text)
        if twin != text:
            fix = hint("categorical", f"set {{}}=[{name}]") or "make the labels a categorical Series"
            remarks.warn(
                f"The labels {listed([text, twin])} were read as one number. If they are different codes, {fix}."
            )
            return


def is_placeholder(name: str) -> bool:
    """Whether it may mean "no label", though it could be a class."""
    return fold(name) in GAPS_AMONG_NUMBERS or bool(_PLACEHOLDER.fullmatch(name_key(name)))


def warn_of_doubtful_classes(classes: tuple[str, ...], fully_labeled: bool, remarks: Remarks) -> None:
    """Warn of classes that may mean "no label", and of those that may be several labels in one cell."""
    doubtful = list(filter(is_placeholder, classes))
    if fully_labeled and len(classes) > 2 and -1 in map(to_number, classes):
        doubtful.append("-1")  # scikit-learn's mark for no label
    words = [name for name in classes if to_number(name) is None]
    if len(words) <= 2 and len(classes) - len(words) >= 2:  # a word or two among numbered classes
        doubtful += words
    for name in dict.fromkeys(doubtful):
        written = repr(name) if in_library() and name in words else name
        advice = hint("no_label", f' If it means "no label", set {{}}=[{written}].')
        remarks.warn(f"{quoted(name)} was read as a class.{advice}")

    known = set(classes)
    parts = {name: set(_JOINERS.split(name)) for name in classes}
    joined = [name for name in classes if len(parts[name]) > 1 and parts[name] <= known]
    if joined:
        remarks.warn(
            f"A cell with several labels was read as a class of its own: {listed(joined, 3)}. If it is not one, "
            "give each row one label."
        )
