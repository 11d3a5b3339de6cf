"""Which column holds the labels, and which only name the rows.

A wrong guess gives a model that looks fine and means nothing. So each guess is told to the user, with a warning
where the evidence is thin, and the table is refused where several columns are equally likely.
"""

import re
from collections.abc import Callable
from itertools import filterfalse
from typing import NamedTuple

import numpy as np

from graphpoison.core.errors import GraphPoisonError
from graphpoison.core.options import option
from graphpoison.data.dataset import ReadOptions
from graphpoison.data.io.tables.coding import is_prose
from graphpoison.data.io.tables.exports import answer_columns, tool_columns
from graphpoison.data.io.tables.table import (
    ID_NAMES,
    LABEL_NAMES,
    MOSTLY,
    SAMPLE_CELLS,
    WEAK_ID_NAMES,
    Column,
    Table,
    is_word,
    names,
    without,
)
from graphpoison.data.labels import NO_LABEL
from graphpoison.data.remarks import Remarks, hint, quoted
from graphpoison.data.spelling import GAPS, identities

# These also name ordinary features, so gaps elsewhere outweigh them.
_WEAK_LABEL_NAMES = frozenset({"y", "outcome", "response"})
# As a word of its own, so that `valid` and `humid` are no ids.
_ENDS_IN_ID = re.compile(r"[\W_](id|ID|Id)$|[a-z](Id|ID)$|^(id|ID|Id)[\W_]")
_MOST_LISTED = 20  # candidates in a refusal
_FEW_VALUES = 30  # a column with no more could hold classes
_ROWS_TO_TRUST_A_COUNTER = 10  # in fewer rows, a feature may count upwards by chance


class Chosen(NamedTuple):
    """The columns that the user's options name."""

    target: Column | None
    annotator: Column | None
    dropped: list[Column]


def chosen_columns(table: Table, options: ReadOptions, find_labels: bool) -> Chosen:
    target = None
    if find_labels and options.target is not None:
        target = table.find(options.target, "target")
    dropped = [table.find(name, "drop") for name in options.drop]
    return Chosen(target, find_annotator(table, target, options, must_be_here=find_labels), dropped)


def find_annotator(
    table: Table, target: Column | None, options: ReadOptions, must_be_here: bool
) -> Column | None:
    """The column that the user named. Unless it `must_be_here`, it may be another file's."""
    if options.annotator is None or not (must_be_here or table.has(options.annotator)):
        return None
    column = table.find(options.annotator, "annotator")
    if column.vectors is not None:
        raise GraphPoisonError(
            f"The annotators in {quoted(column.name)} are lists. Give each label a line of its own."
        )
    if column is target:
        raise GraphPoisonError(
            f"{option('annotator')} and {option('target')} name the same column. Change one."
        )
    return column


def find_target(table: Table, columns: list[Column], options: ReadOptions, remarks: Remarks) -> Column:
    """The label column among `columns`: by its name, its gaps, or what the other columns hold."""
    answers = answer_columns(table)
    columns = without(columns, *tool_columns(table)) or columns
    candidates = _prefer(columns, lambda column: column in answers or _could_be_labels(column))
    candidates = _prefer(candidates, lambda column: not _is_overflow(column, table))
    gaps = _Gaps(candidates, options)

    named = [column for column in candidates if column in answers]
    named = named or [column for column in candidates if column.key in LABEL_NAMES]
    if not answers:
        named = _prefer(named, gaps.suggest_labels)
    weakly_named = [column for column in candidates if column.key in _WEAK_LABEL_NAMES]
    if len(candidates) > 2 and any(column.key == "x" for column in candidates):  # `y` may be a coordinate
        weakly_named = [column for column in weakly_named if column.key != "y" or gaps.suggest_labels(column)]
    customary = []
    if table.ends_with_labels and table.columns[-1] in candidates:
        customary = table.columns[-1:]

    found = (  # the strongest evidence first
        named
        or customary
        or list(filter(gaps.suggest_labels, weakly_named))
        or gaps.columns + weakly_named
        or _odd_one_out([column for column in columns if not _is_overflow(column, table)])
    )
    if len(found) != 1:
        if not found and len(candidates) > _MOST_LISTED:
            found = list(dict.fromkeys([candidates[-1], candidates[0], *filter(_has_few_values, candidates)]))
        raise GraphPoisonError(
            f"Which column of {table.source} holds the labels? Candidates: {names(found or candidates, _MOST_LISTED)}. "
            f"Set {option('target')}= to a name, or to a position from 0 (-1 is the last)."
        )
    target = found[0]
    _tell_of_target(target, target in named + weakly_named, bool(customary), gaps, remarks)
    return target


def _prefer(columns: list[Column], passes: Callable[[Column], bool]) -> list[Column]:
    return list(filter(passes, columns)) or columns


class _Gaps:
    """What empty cells say of some columns. In semi-supervised data, the label column has many."""

    def __init__(self, columns: list[Column], options: ReadOptions) -> None:
        no_label = identities(options.no_label) | (NO_LABEL - GAPS)
        self.share = {column: float(column.gaps(no_label).mean()) for column in columns}
        used = [column for column in columns if self.share[column] < 1]
        varied = [column for column in used if self.share[column] or (column.cells != column.cells[0]).any()]
        self.edges = varied[:1] + varied[-1:]
        # A feature may have a few gaps too. Labels are half gaps, or a tenth at an edge of the table.
        gappy = [column for column in used if self.share[column] >= (0.1 if column in self.edges else 0.5)]
        self.columns = list(filterfalse(_is_free_text, gappy))
        self.mostly_empty = [column for column in self.columns if self.share[column] >= 0.5]

    def suggest_labels(self, column: Column) -> bool:
        return column in self.columns

    def rivals_of(self, target: Column) -> list[Column]:
        """The columns at the table's edges that could be the labels, unless `target` looks just as labels do."""
        is_at_edge = target in self.edges
        stands_out = is_at_edge and target in self.mostly_empty
        if stands_out and (target is self.edges[-1] or _has_few_values(target)):
            return []
        others = [column for column in without(self.edges, target) if not _is_id_by_name(column)]
        recurring = [column for column in others if 2 * len(column.values) <= len(column.cells)]
        like_classes = list(filter(_has_few_values, recurring))
        return like_classes if like_classes or is_at_edge else others


def _tell_of_target(target: Column, by_name: bool, by_custom: bool, gaps: _Gaps, remarks: Remarks) -> None:
    rivals = []
    is_guess = False
    if by_name:
        reason = "its name"
    elif gaps.suggest_labels(target):
        reason = "its gaps"
        if not by_custom:
            rivals = gaps.rivals_of(target)
    else:
        reason = "its place and content"
        is_guess = target.is_named

    note = f"The label column is {quoted(target.name)}, by {reason}."
    note += hint("target", " Change it with {}=...")
    if rivals:
        remarks.warn(f"{note} A feature can have gaps too: the labels may be in {names(rivals)}.")
    elif is_guess:
        remarks.warn(note)
    else:
        remarks.note(note)

    if gaps.mostly_empty and not gaps.share[target]:
        remarks.warn(
            f"The labels were taken from {quoted(target.name)}, which is full, while {names(gaps.mostly_empty)} is "
            "mostly empty." + hint("target", " If the labels are there, set {}=...")
        )


def _could_be_labels(column: Column) -> bool:
    return column.vectors is None or (column.vectors.shape[1] == 1 and column.key in LABEL_NAMES)


def _has_few_values(column: Column) -> bool:
    return 1 < len(set(column.cells[:SAMPLE_CELLS].tolist())) <= _FEW_VALUES


def _is_free_text(column: Column) -> bool:
    if column.plain_numbers is not None:
        return False
    n_different_words = sum(map(is_word, column.values))
    return bool(n_different_words > max(_FEW_VALUES, (~column.gaps()).sum() / 2))


def _is_overflow(column: Column, table: Table) -> bool:
    """Whether the column lies past the header's end, and holds bits of a text whose commas were not quoted."""
    if column.is_named or not table.columns[0].is_named:
        return False
    texts = [text for text in column.texts if text]
    mostly_differ = 2 * len(set(texts)) > len(texts)
    mostly_phrases = 2 * sum(" " in text for text in texts) >= len(texts)
    return mostly_differ and mostly_phrases


def _odd_one_out(columns: list[Column]) -> list[Column]:
    """The one column beside texts and embeddings, or the last if it alone holds a few words that recur."""
    columns = [column for column in columns if column.key not in ID_NAMES]
    plain = [column for column in columns if column.vectors is None and not is_prose(column)]
    if len(plain) == 1 and len(columns) > 1:
        return plain
    wordy = list(filter(_has_recurring_words, plain))
    if wordy and wordy == columns[-1:] and not _is_free_text(wordy[0]):
        return wordy
    return []


def _has_recurring_words(column: Column) -> bool:
    if column.plain_numbers is not None or len(column.values) == len(column.cells):
        return False
    sample = column.cells[:SAMPLE_CELLS]
    return 2 * sum(map(is_word, sample)) > len(sample)


def find_ids(columns: list[Column], remarks: Remarks) -> list[Column]:
    """The columns that name rows and must not become features; the best id first."""
    ids = [
        column
        for column in columns
        if column.vectors is None and (_is_id_by_name(column) or _is_id_by_place(column, columns))
    ]
    if len(ids) == len(columns):  # something must be left to describe the rows
        ids = [column for column in ids if column.key in ID_NAMES]
    fix = hint("id_column", "name it in {}=...") or "make it the index."
    for column in without(columns, *ids):
        if len(column.cells) >= 2 * _ROWS_TO_TRUST_A_COUNTER and _counts_rows(column):
            doubt = "counts the rows, but is used as a feature"
        elif _nearly_names_rows(column):
            doubt = "is used as a feature, because a few of its values repeat"
        else:
            continue
        remarks.warn(f"{quoted(column.name)} {doubt}. If it is an id, {fix}")
    exported = [column for column in ids if not column.is_named or column.key in ("unnamed0", "index")]
    return sorted(ids, key=lambda column: (column.key not in ID_NAMES, column in exported))


def is_named_like_id(column: Column) -> bool:
    return column.key in WEAK_ID_NAMES or bool(_ENDS_IN_ID.search(column.name))


def _is_id_by_name(column: Column) -> bool:
    if column.key in ID_NAMES or column.key == "unnamed0":
        return True
    return is_named_like_id(column) and _could_name_rows(column, share=1)


def _is_id_by_place(column: Column, columns: list[Column]) -> bool:
    if column is not columns[0] or column.is_named:
        return False
    if any(other.is_named for other in columns):  # pandas and R leave the name of an exported index empty
        return True
    return len(column.cells) >= _ROWS_TO_TRUST_A_COUNTER and _counts_rows(column)


def _could_name_rows(column: Column, share: float) -> bool:
    """Whether it holds no fractions, and at least this `share` of its cells differ."""
    numbers = column.plain_numbers
    if numbers is not None and (numbers != np.round(numbers)).any():
        return False
    return len(column.values) >= share * len(column.cells)


def _nearly_names_rows(column: Column) -> bool:
    """Whether it is a column of numbers that would be an id, but for a few repeats."""
    if column.vectors is not None or column.plain_numbers is None:
        return False
    return is_named_like_id(column) and _could_name_rows(column, MOSTLY)


def _counts_rows(column: Column) -> bool:
    numbers = column.plain_numbers
    if numbers is None or numbers[0] not in (0, 1):
        return False
    return bool((numbers == numbers[0] + np.arange(len(numbers))).all())
