"""Which column holds the labels, and which only name the rows."""

import re

import numpy as np

from graphpoison.core.errors import GraphPoisonError
from graphpoison.core.options import option
from graphpoison.data.dataset import ReadOptions
from graphpoison.data.io.tables.exports import answer_columns, tool_columns
from graphpoison.data.io.tables.header import is_word
from graphpoison.data.io.tables.table import (
    ID_NAMES,
    LABEL_NAMES,
    WEAK_ID_NAMES,
    WEAK_LABEL_NAMES,
    Column,
    Table,
    names,
)
from graphpoison.data.io.tables.words import is_prose
from graphpoison.data.labels import NO_LABEL
from graphpoison.data.remarks import Remarks, hint, quoted
from graphpoison.data.spelling import GAPS, identities, name_key

# As a word of its own, so that `valid` and `humid` are no ids.
_ENDS_IN_ID = re.compile(r"[\W_](id|ID|Id)$|[a-z](Id|ID)$|^(id|ID|Id)[\W_]")
_FEW_VALUES = 30  # a column with no more could hold classes
_NEARLY_ALL = 0.9  # of the cells
_ROWS_TO_TRUST_A_COUNTER = 10  # in fewer rows, a feature may count upwards by chance


def find_target(table: Table, columns: list[Column], options: ReadOptions, remarks: Remarks) -> Column:
    """The label column among `columns`: by its name, its gaps, or what the other columns hold."""
    no_label, answers = identities(options.no_label) | (NO_LABEL - GAPS), answer_columns(table)
    own = tool_columns(table)
    others = [column for column in columns if column not in own] or columns
    columns = [column for column in others if column in answers or _could_be_labels(column)] or others
    columns = [column for column in columns if not _is_overflow(column, table)] or columns
    gaps = {column: float(column.gaps(no_label).mean()) for column in columns}
    # A feature may have a few gaps too. Labels are mostly gaps, or stand at an edge of the table.
    filled = [column for column in columns if gaps[column] < 1]
    varied = [column for column in filled if gaps[column] or (column.cells != column.cells[0]).any()]
    edges = varied[:1] + varied[-1:]
    gappy = [
        column
        for column in filled
        if gaps[column] >= (0.1 if column in edges else 0.5) and not _is_free_text(column)
    ]
    named = [column for column in columns if name_key(column.name) in LABEL_NAMES]
    named = [column for column in columns if column in answers] or named
    if len(named) > 1 and not answers:
        named = [column for column in named if column in gappy] or named
    weak = [column for column in columns if name_key(column.name) in WEAK_LABEL_NAMES]
    if len(columns) > 2 and any(name_key(column.name) == "x" for column in columns):
        weak = [column for column in weak if name_key(column.name) != "y" or column in gappy]  # a coordinate
    customary = [column for column in table.columns[-1:] if table.ends_with_labels and column in columns]
    found = named or customary or [column for column in weak if column in gappy] or gappy + weak
    found = found or _odd_one_out([column for column in others if not _is_overflow(column, table)])
    if len(found) != 1:
        raise _undecided(table, found, columns)
    target = found[0]
    reason = (
        "its name" if target in named + weak else "its gaps" if target in gappy else "its place and content"
    )
    note = f"The label column is {quoted(target.name)}, by {reason}." + hint(
        "target", " Change it with {}=..."
    )
    is_guess = target.is_named and target not in named + weak + gappy
    if (
        target in gappy
        and target not in named + weak + customary
        and (rivals := _rivals(target, gaps, edges))
    ):
        is_guess = True
        note += f" A feature can have gaps too: the labels may be in {names(rivals)}."
    (remarks.warnings if is_guess else remarks.notes).append(note)
    if not gaps[target] and (rivals := [column for column in gappy if gaps[column] >= 0.5]):
        remarks.warnings.append(
            f"The labels were taken from {quoted(target.name)}, which is full, while {names(rivals)} is "
            "mostly empty." + hint("target", " If the labels are there, set {}=...")
        )
    return target


def _could_be_labels(column: Column) -> bool:
    return column.vectors is None or (column.vectors.shape[1] == 1 and name_key(column.name) in LABEL_NAMES)


def _has_few_values(column: Column) -> bool:
    return 1 < len(set(column.cells[:1000].tolist())) <= _FEW_VALUES


def _rivals(target: Column, gaps: dict[Column, float], edges: list[Column]) -> list[Column]:
    """The columns at the table's edges that could be the labels, unless `target` looks just as labels do."""
    if target in edges and gaps[target] >= 0.5 and (target is edges[-1] or _has_few_values(target)):
        return []
    others = [column for column in edges if column is not target and not _is_id(column, False, True)]
    likely = [c for c in others if _has_few_values(c) and 2 * len(c.distinct[0]) <= len(c.cells)]
    return likely or ([] if target in edges else others)


def find_annotator(
    table: Table, target: Column | None, options: ReadOptions, must_be_here: bool
) -> Column | None:
    """Where the labels come from elsewhere, so may their annotators."""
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


def find_ids(columns: list[Column], remarks: Remarks) -> list[Column]:
    """The columns that name rows and must not become features; the best id first."""
    has_header = any(column.is_named for column in columns)
    plain = [column for column in columns if column.vectors is None]
    found = [column for column in plain if _is_id(column, column is columns[0], has_header)]
    if len(found) == len(columns):
        found = [column for column in found if name_key(column.name) in ID_NAMES]
    for column in columns:
        if column not in found and len(column.cells) >= 2 * _ROWS_TO_TRUST_A_COUNTER and _counts_rows(column):
            remarks.warnings.append(
                f"{quoted(column.name)} counts the rows, but is used as a feature. If it is an id, "
                + (hint("id_column", "name it in {}=...") or "make it the index.")
            )
        elif column not in found and _nearly_names_rows(column):
            remarks.warnings.append(
                f"{quoted(column.name)} is used as a feature, because a few of its values repeat. If it is an id, "
                + (hint("id_column", "name it in {}=...") or "make it the index.")
            )
    return sorted(found, key=lambda column: (name_key(column.name) not in ID_NAMES, _is_index(column)))


def _odd_one_out(columns: list[Column]) -> list[Column]:
    """The one column beside texts and embeddings, or the last if it alone holds a few words that recur."""
    columns = [column for column in columns if name_key(column.name) not in ID_NAMES]
    plain = [column for column in columns if column.vectors is None and not is_prose(column)]
    if len(plain) == 1 < len(columns):
        return plain
    wordy = [
        column
        for column in plain
        if column.plain_numbers is None
        and len(column.distinct[0]) < len(column.cells)
        and 2 * sum(map(is_word, column.cells[:1000])) > len(column.cells[:1000])
    ]
    return wordy if wordy and wordy == columns[-1:] and not _is_free_text(wordy[0]) else []


def _undecided(table: Table, found: list[Column], columns: list[Column]) -> GraphPoisonError:
    if not found:
        few = filter(_has_few_values, columns)
        found = columns if len(columns) <= 20 else list(dict.fromkeys([columns[-1], columns[0], *few]))
    return GraphPoisonError(
        f"Which column of {table.source} holds the labels? Candidates: {names(found, 20)}. "
        f"Set {option('target')}= to a name, or to a position from 0 (-1 is the last)."
    )


def _is_free_text(column: Column) -> bool:
    if column.plain_numbers is not None:
        return False
    cells, _ = column.distinct
    n_words = sum(map(is_word, cells))
    return n_words > max(_FEW_VALUES, (~column.gaps(set())).sum() / 2)


def _is_overflow(column: Column, table: Table) -> bool:
    """Whether the column lies past the header's end, and holds bits of a text whose commas were not quoted."""
    if column.is_named or not table.columns[0].is_named:
        return False
    filled = [text for text in column.texts if text]
    return 2 * len(set(filled)) > len(filled) <= 2 * sum(" " in text for text in filled)


def _is_index(column: Column) -> bool:
    return not column.is_named or name_key(column.name) in ("unnamed0", "index")


def is_named_like_id(column: Column) -> bool:
    return name_key(column.name) in WEAK_ID_NAMES or bool(_ENDS_IN_ID.search(column.name))


def _is_id(column: Column, is_first: bool, has_header: bool) -> bool:
    key = name_key(column.name)
    if key in ID_NAMES or key == "unnamed0":
        return True
    if is_named_like_id(column):
        return _could_name_rows(column)
    if not is_first or column.is_named:
        return False
    if has_header:  # pandas and R leave the name of an exported index empty
        return True
    return len(column.cells) >= _ROWS_TO_TRUST_A_COUNTER and _counts_rows(column)


def _could_name_rows(column: Column, share: float = 1) -> bool:
    """Whether it holds no fractions, and at least this `share` of its cells differ."""
    numbers = column.plain_numbers
    if numbers is not None and (numbers != np.round(numbers)).any():
        return False
    return len(column.distinct[0]) >= share * len(column.cells)


def _nearly_names_rows(column: Column) -> bool:
    """Whether it is a column of numbers that would be an id, but for a few repeats."""
    if column.vectors is not None or column.plain_numbers is None:
        return False
    return is_named_like_id(column) and _could_name_rows(column, _NEARLY_ALL)


def _counts_rows(column: Column) -> bool:
    numbers = column.plain_numbers
    return (
        numbers is not None
        and numbers[0] in (0, 1)
        and bool((numbers == numbers[0] + np.arange(len(numbers))).all())
    )
