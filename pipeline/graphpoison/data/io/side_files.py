"""A file of labels or of features that goes with another file."""

from dataclasses import dataclass, replace

import numpy as np

from graphpoison.core.arrays import Ints
from graphpoison.core.errors import GraphPoisonError
from graphpoison.core.options import option
from graphpoison.data.dataset import ReadOptions
from graphpoison.data.io.assemble import describe
from graphpoison.data.io.contents import Contents
from graphpoison.data.io.matrices import label_vector
from graphpoison.data.io.tables.assemble import label_column
from graphpoison.data.io.tables.numerals import NumberReader
from graphpoison.data.io.tables.repeats import could_name_items, repeats
from graphpoison.data.io.tables.roles import find_annotator, find_target
from graphpoison.data.io.tables.table import (
    ID_NAMES,
    ITEM_NAMES,
    LABEL_NAMES,
    NODE_NAMES,
    WEAK_ID_NAMES,
    Column,
    Table,
    names,
)
from graphpoison.data.labels import LabelColumn
from graphpoison.data.remarks import Remarks, hint, quoted, row_place
from graphpoison.data.spelling import name_key, node_name, spell


@dataclass(frozen=True)
class Side:
    contents: Contents
    n_rows: int
    ids: list[str] | None  # each once, as `node_name` spells it
    id_name: str | None = None
    # For a single column: each line's row, and -1 for an empty line, which may be a row without a label.
    rows_by_line: Ints | None = None
    annotator_name: str | None = None

    @property
    def source(self) -> str:
        return self.contents.source

    def with_empty_lines(self, n_wanted: int) -> "Side":
        """Count empty lines as rows without a label, unless there are `n_wanted` rows without them."""
        rows, labels = self.rows_by_line, self.contents.labels
        if rows is None or labels is None or self.n_rows == n_wanted:
            return self
        rows = rows[: max(n_wanted, int(rows.argmax()) + 1)]
        return Side(replace(self.contents, labels=labels.take(rows)), len(rows), None)


def labels_of(contents: Contents, options: ReadOptions, remarks: Remarks, known: set[str]) -> Side:
    """`known` are the ids in the main file: a first line that names one is not a header."""
    table, source = contents.arranged(options.header, remarks, known).table, contents.source
    if table is None:
        labels = contents.labels
        if contents.matrix is not None:
            labels = LabelColumn(label_vector(contents.matrix, source), row_place(source))
        if labels is None:
            raise GraphPoisonError(f"{source} holds no labels. Give a table, or an array saved as .npy.")
        return Side(
            Contents(source, labels=labels, annotators=contents.annotators), len(labels.values), contents.ids
        )
    target = None if options.target is None else table.find(options.target, "target")
    annotator = find_annotator(table, target, options, must_be_here=False) if len(table.columns) > 1 else None
    id_column = _id_column(table, target, annotator, options)
    if target is None:
        others = [column for column in table.columns if column not in (id_column, annotator)]
        if not others:
            raise GraphPoisonError(f"{source} has no column left for the labels. Add one.")
        target = others[0] if len(others) == 1 else find_target(table, others, options, remarks)
    labels = label_column(target, NumberReader(table, options.decimal, remarks), options)
    n_rows, ids = table.n_rows, None
    if annotator is not None:
        labels = labels.given_by(annotator.cells)
    if id_column is not None and annotator is None:
        advice = hint("annotator", " If a row has several labels, name who gave each with {}=...")
        ids = _ids(id_column.texts, table, advice)
    elif id_column is not None:
        ids, places = _ids(id_column.texts, table, may_recur=True), dict[str, int]()
        rows = np.array([places.setdefault(node, len(places)) for node in ids])
        if len(places) < n_rows:
            labels, ids, n_rows = replace(labels, rows=rows), list(places), len(places)
        elif options.id_column is None:  # an export may number its lines, and name the rows in another column
            remarks.warnings += [
                f"The rows of {source} were matched by {quoted(id_column.name)}. If {quoted(column.name)} names "
                f"them, set {option('id_column', column.name)}."
                for column in table.columns
                if column not in (target, annotator) and could_name_items(column) and repeats(column)
            ]
    return Side(
        Contents(source, labels=labels),
        n_rows,
        ids,
        id_column.name if id_column else None,
        None if id_column else table.rows_by_line,
        annotator.name if annotator else None,
    )


def features_of(
    contents: Contents,
    options: ReadOptions,
    remarks: Remarks,
    known: set[str],
    labels: Side | None,
    find_labels: bool,
) -> Side:
    """The features, with the column that holds `known` ids or those of `labels` as their ids."""
    known = known.union(labels.ids or ()) if labels else known
    contents = contents.arranged(options.header, remarks)
    table, own = contents.table, replace(options, id_column=None)
    if table is not None:
        if options.id_column is not None and (labels is None or table.has(options.id_column)):
            own = options
        elif (key := _key_position(table, known, labels.id_name if labels else None)) is not None:
            own = replace(options, id_column=key)
        if not find_labels:
            own = replace(own, drop=(*own.drop, *_label_positions(table, labels, remarks)))
    contents = describe(replace(contents, weights=None), own, remarks, find_labels)
    if contents.features is None:
        raise GraphPoisonError(f"{contents.source} holds no features. Give a table or a matrix.")
    if contents.ids is None or table is None or not known:
        return Side(contents, contents.n_rows, contents.ids)
    return Side(contents, contents.n_rows, _ids(contents.ids, table))


def _id_column(
    table: Table, target: Column | None, annotator: Column | None, options: ReadOptions
) -> Column | None:
    others = [column for column in table.columns if column is not annotator]
    if len(others) == 1:
        return table.index
    if options.id_column is not None:
        return table.find(options.id_column, "id_column")
    others = [column for column in others if column is not target]
    if table.index is not None and table.index.name != "index":
        others.insert(0, table.index)
    for known in (NODE_NAMES, ID_NAMES, WEAK_ID_NAMES - {"unnamed0"}, ITEM_NAMES if annotator else ()):
        for column in others:
            if name_key(column.name) in known:
                return column
    return next((column for column in others if name_key(column.name) not in LABEL_NAMES), others[0])


def _key_position(table: Table, known: set[str], id_name: str | None) -> int | None:
    """The first column, or one named like the labels' ids, if its cells differ and hold most known ids."""
    for position, column in enumerate(table.columns if len(table.columns) > 1 else ()):
        if position == 0 or (column.is_named and column.name == id_name):
            ids = set(map(node_name, column.texts))
            if len(ids) == table.n_rows and 2 * len(ids & known) > min(len(known), table.n_rows):
                return position
    return None


def _label_positions(table: Table, labels: Side | None, remarks: Remarks) -> list[int]:
    """A copy of the labels among the features would give the answers away."""
    own = labels.contents.labels if labels else None

    def is_copy(column: Column) -> bool:
        if own is None or name_key(column.name) != name_key(own.name) or column.name.isdigit():
            return name_key(column.name) in LABEL_NAMES
        if not column.is_named:
            return bool(column.cells.tolist() == own.values.tolist())
        # `y` may be a coordinate in one file and the label in the other.
        return name_key(column.name) != "y" or set(map(spell, own.values.tolist())) <= {"", *column.texts}

    copies = list(filter(is_copy, table.columns))
    if copies:
        remarks.notes.append(
            f"Left out of {table.source}, as the labels come from elsewhere: {names(copies)}."
        )
    return [table.columns.index(column) for column in copies]


def _ids(texts: list[str], table: Table, advice: str = "", may_recur: bool = False) -> list[str]:
    ids, seen = list(map(node_name, texts)), set()
    for row, node in enumerate(ids):
        if not node or (node in seen and not may_recur):
            fault = f"the id {quoted(node)} is listed twice" if node else "the id is empty"
            raise GraphPoisonError(
                f"{table.place(row)}: {fault}. Give each id one row, or name the ids' column with "
                f"{option('id_column')}=...{advice * bool(node)}"
            )
        seen.add(node)
    return ids
