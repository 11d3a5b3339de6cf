"""A file of labels or of features that goes with a main file.

`labels_of` and `features_of` find its values and its ids. `attach` then matches its rows
to the main file's: by id, by row number, or else in order.
"""

from collections.abc import Collection
from dataclasses import dataclass, replace
from itertools import compress

import numpy as np
from scipy import sparse

from graphpoison.core.arrays import Ints
from graphpoison.core.errors import GraphPoisonError
from graphpoison.core.options import option
from graphpoison.data.dataset import ReadOptions, take
from graphpoison.data.io.assemble import describe
from graphpoison.data.io.contents import Contents
from graphpoison.data.io.matrices import label_vector, reordered
from graphpoison.data.io.tables.assemble import could_name_items, has_repeats, label_column
from graphpoison.data.io.tables.cell_values import NumberReader
from graphpoison.data.io.tables.roles import find_annotator, find_target
from graphpoison.data.io.tables.table import (
    ID_NAMES,
    ITEM_NAMES,
    LABEL_NAMES,
    WEAK_ID_NAMES,
    Column,
    Table,
    names,
    without,
)
from graphpoison.data.labels import LabelColumn
from graphpoison.data.remarks import Remarks, counted, hint, listed, quoted, row_place
from graphpoison.data.spelling import name_key, node_name, spell

_NODE_NAMES = frozenset({"node", "nodeid", "vertex"})  # the column that names a graph's nodes
_FEW_NODES = 0.05  # may lack features, as in published graphs; more, and the files do not belong together


@dataclass(frozen=True)
class SideFile:
    contents: Contents
    n_rows: int
    ids: list[str] | None = None  # each once, as `node_name` spells it
    id_name: str | None = None
    # For a single column: each line's row, and -1 for an empty line, which may be a row without a label.
    rows_by_line: Ints | None = None
    annotator_name: str | None = None

    @property
    def source(self) -> str:
        return self.contents.source

    def with_empty_lines(self, n_wanted: int) -> "SideFile":
        """Count empty lines as rows without a label, unless there are `n_wanted` rows without them."""
        labels = self.contents.labels
        if self.rows_by_line is None or labels is None or self.n_rows == n_wanted:
            return self
        last_filled = int(self.rows_by_line.argmax())
        rows = self.rows_by_line[: max(n_wanted, last_filled + 1)]  # spare empty lines at the end are no rows
        return SideFile(replace(self.contents, labels=labels.take(rows)), len(rows))


def labels_of(contents: Contents, options: ReadOptions, remarks: Remarks, known_ids: set[str]) -> SideFile:
    """`known_ids` are those of the main file: a first line that names one is not a header."""
    table = contents.arranged(options.header, remarks, known_ids).table
    if table is not None:
        return _labels_of_table(table, options, remarks)
    source = contents.source
    labels = contents.labels
    if contents.matrix is not None:
        labels = LabelColumn(label_vector(contents.matrix, source), row_place(source))
    if labels is None:
        raise GraphPoisonError(f"{source} holds no labels. Give a table, or an array saved as .npy.")
    only_labels = Contents(source, labels=labels, annotators=contents.annotators)
    return SideFile(only_labels, len(labels.values), contents.ids)


def _labels_of_table(table: Table, options: ReadOptions, remarks: Remarks) -> SideFile:
    target = None if options.target is None else table.find(options.target, "target")
    annotator = None
    if len(table.columns) > 1:
        annotator = find_annotator(table, target, options, must_be_here=False)
    id_column = _id_column(table, target, annotator, options)
    if target is None:
        others = without(table.columns, id_column, annotator)
        if not others:
            raise GraphPoisonError(f"{table.source} has no column left for the labels. Add one.")
        target = others[0] if len(others) == 1 else find_target(table, others, options, remarks)
    labels = label_column(target, NumberReader(table, options.decimal, remarks), options)
    annotator_name = None
    if annotator is not None:
        labels = replace(labels, annotators=annotator.cells)
        annotator_name = annotator.name
    if id_column is None:
        contents = Contents(table.source, labels=labels)
        return SideFile(
            contents, table.n_rows, rows_by_line=table.rows_by_line, annotator_name=annotator_name
        )

    advice = hint("annotator", " If a row has several labels, name who gave each with {}=...")
    ids_of_lines = _checked_ids(
        id_column.texts, table, may_recur=annotator is not None, advice_on_repeat=advice
    )
    row_of_id = {name: row for row, name in enumerate(dict.fromkeys(ids_of_lines))}
    if len(row_of_id) < table.n_rows:
        labels = replace(labels, rows=np.array([row_of_id[name] for name in ids_of_lines]))
    elif annotator is not None and options.id_column is None:
        # An export may number its lines, and name the rows in another column.
        for column in without(table.columns, target, annotator):
            if could_name_items(column) and has_repeats(column):
                remarks.warn(
                    f"The rows of {table.source} were matched by {quoted(id_column.name)}. If "
                    f"{quoted(column.name)} names them, set {option('id_column', column.name)}."
                )
    contents = Contents(table.source, labels=labels)
    return SideFile(contents, len(row_of_id), list(row_of_id), id_column.name, annotator_name=annotator_name)


def features_of(
    contents: Contents,
    options: ReadOptions,
    remarks: Remarks,
    known_ids: set[str],
    labels: SideFile | None,
    find_labels: bool,
) -> SideFile:
    """The features. Their ids are in the column that holds `known_ids`, or those of `labels`."""
    if labels is not None:
        known_ids = known_ids.union(labels.ids or ())
    contents = contents.arranged(options.header, remarks)
    table = contents.table
    if table is None:
        options = replace(options, id_column=None)
    else:
        # The user's id column may be one of the labels file only.
        if options.id_column is None or (labels is not None and not table.has(options.id_column)):
            options = replace(options, id_column=_id_position(table, known_ids, labels))
        if not find_labels:
            options = replace(options, drop=(*options.drop, *_label_positions(table, labels, remarks)))
    contents = describe(replace(contents, weights=None), options, remarks, find_labels)
    if contents.features is None:
        raise GraphPoisonError(f"{contents.source} holds no features. Give a table or a matrix.")
    ids = contents.ids
    if ids is not None and table is not None and known_ids:
        ids = _checked_ids(ids, table)
    return SideFile(contents, contents.n_rows, ids)


def _id_column(
    table: Table, target: Column | None, annotator: Column | None, options: ReadOptions
) -> Column | None:
    """A labels file's ids: the best named column, or else the first that is not named as labels are."""
    if len(without(table.columns, annotator)) == 1:
        return table.index
    if options.id_column is not None:
        return table.find(options.id_column, "id_column")
    others = without(table.columns, annotator, target)
    if table.index is not None and table.index.name != "index":
        others.insert(0, table.index)
    for usual_names in (_NODE_NAMES, ID_NAMES, WEAK_ID_NAMES - {"unnamed0"}, ITEM_NAMES if annotator else ()):
        for column in others:
            if column.key in usual_names:
                return column
    return next((column for column in others if column.key not in LABEL_NAMES), others[0])


def _id_position(table: Table, known_ids: set[str], labels: SideFile | None) -> int | None:
    """The first column, or one named like the labels' ids, if its cells differ and hold most known ids."""
    if len(table.columns) == 1:
        return None
    id_name = labels.id_name if labels else None
    for position, column in enumerate(table.columns):
        if position == 0 or (column.is_named and column.name == id_name):
            ids = set(map(node_name, column.texts))
            if len(ids) == table.n_rows and 2 * len(ids & known_ids) > min(len(known_ids), table.n_rows):
                return position
    return None


def _label_positions(table: Table, side: SideFile | None, remarks: Remarks) -> list[int]:
    """A copy of the labels among the features would give the answers away."""
    labels = side.contents.labels if side else None

    def is_copy(column: Column) -> bool:
        if labels is None or column.key != name_key(labels.name) or column.name.isdigit():
            return column.key in LABEL_NAMES
        if not column.is_named:
            return bool(column.cells.tolist() == labels.values.tolist())
        if column.key == "y":  # it may be a coordinate in one file and the label in the other
            return set(map(spell, labels.values.tolist())) <= {"", *column.texts}
        return True

    copies = list(filter(is_copy, table.columns))
    if copies:
        remarks.note(f"Left out of {table.source}, as the labels come from elsewhere: {names(copies)}.")
    return [table.columns.index(column) for column in copies]


def _checked_ids(
    texts: list[str], table: Table, may_recur: bool = False, advice_on_repeat: str = ""
) -> list[str]:
    ids = list(map(node_name, texts))
    fix = f"Give each id one row, or name the ids' column with {option('id_column')}=..."
    seen = set()
    for row, name in enumerate(ids):
        if not name:
            raise GraphPoisonError(f"{table.place(row)}: the id is empty. {fix}")
        if name in seen and not may_recur:
            raise GraphPoisonError(
                f"{table.place(row)}: the id {quoted(name)} is listed twice. {fix}{advice_on_repeat}"
            )
        seen.add(name)
    return ids


def attach(
    main: Contents,
    labels: SideFile | None,
    features: SideFile | None,
    remarks: Remarks,
    is_bare_graph: bool = False,
) -> Contents:
    """The main file with its side files. A graph that brings no ids or features takes the labels file's order."""
    if features is not None:
        main = _with_features(main, features, remarks)
    return main if labels is None else _with_labels(main, labels, remarks, is_bare_graph)


def _with_labels(main: Contents, side: SideFile, remarks: Remarks, in_their_order: bool) -> Contents:
    side = side.with_empty_lines(main.n_rows)
    assert side.contents.labels is not None
    match = _match(main, side, remarks)
    if absent := match.absent_ids:
        remarks.note(
            f"Not in {side.source}, and so unlabelled: {counted(len(absent), 'row')}, such as {listed(absent[:3])}."
        )
    labels = side.contents.with_annotators(side.contents.labels, side.n_rows).take(match.positions)
    labels = main.with_annotators(labels, main.n_rows)  # now, as the rows may yet be reordered
    contents = replace(main, labels=labels, labeled=None, public_split=False, ids=match.ids)
    if not in_their_order:
        return contents
    # As an edge list's nodes are ordered: those of the labels file, then the others.
    order = np.argsort(np.where(match.positions < 0, main.n_rows, match.positions), kind="stable")
    return replace(
        contents,
        weights=reordered(main.weights, order),
        features=take(main.features, order),
        previews=take(main.previews, order),
        labels=labels.take(order),
        is_test=take(main.is_test, order),
        ids=None if match.ids is None else [match.ids[row] for row in order],
    )


def _with_features(graph: Contents, side: SideFile, remarks: Remarks) -> Contents:
    features = side.contents.features
    assert features is not None
    match = _match(graph, side, remarks)
    if absent := match.absent_ids:
        lack = f"{side.source} has no row for {counted(len(absent), 'node')}, such as {listed(absent[:3])}."
        if len(absent) > _FEW_NODES * graph.n_rows:
            raise GraphPoisonError(
                f"{lack} Add their features, or remove them from the graph and the labels."
            )
        remarks.warn(f"{lack} They get the median of each feature, or zeros if those are sparse.")
        # A last row, which the position -1 picks.
        if sparse.issparse(features):
            features = sparse.vstack([features, sparse.csr_array((1, features.shape[1]))], format="csr")
        else:
            features = np.vstack([features, np.median(features, axis=0)])
    return replace(
        graph,
        features=features[match.positions],
        previews=take(side.contents.previews, match.positions),
        indicator_columns=side.contents.indicator_columns,
        shared_unit=side.contents.shared_unit,
        layout=side.contents.layout,
        ids=match.ids,
    )


def first_number(ids: Collection[str], n_rows: int) -> int | None:
    """0 or 1, if the ids are row numbers that count from it. From 1 only if `n_rows` is among them."""
    if not ids or not all(node.isascii() and node.isdigit() and len(node) < 12 for node in ids):
        return None
    numbers = set(map(int, ids))
    first = 1 if n_rows in numbers else 0
    if len(numbers) == len(ids) and min(numbers) >= first and max(numbers) < n_rows + first:
        return first
    return None


def nothing_shared(source: str, ids: Collection[str], side: SideFile, noun: str) -> GraphPoisonError:
    return GraphPoisonError(
        f"{source} and {side.source} share no {noun}: one has {listed(ids, 3)}, the other "
        f"{listed(side.ids or (), 3)}. Use the same ids in both."
    )


@dataclass(frozen=True)
class _Match:
    positions: Ints  # for each row of the main file, its row in the side file, or -1
    ids: list[str] | None  # of the main file's rows

    @property
    def absent_ids(self) -> list[str]:
        return list(compress(self.ids or (), self.positions < 0))


def _match(main: Contents, side: SideFile, remarks: Remarks) -> _Match:
    if side.ids is not None:
        if main.ids is not None:
            return _by_id(main.source, main.ids, side, remarks)
        first = first_number(side.ids, main.n_rows)
        if first is not None:
            return _by_row_number(main, side, first, remarks)
    if side.n_rows != main.n_rows:
        refusal = (
            f"{main.source} has {counted(main.n_rows, 'row')}, and {side.source} has {side.n_rows:,}. Give both "
            "the same rows, with ? for no label, or give both a column of ids."
        )
        if abs(side.n_rows - main.n_rows) == 1:
            refusal += f" To say whether the files start with a header, set {option('header')}=true or false."
        raise GraphPoisonError(refusal)
    remarks.note(f"The rows of {side.source} were matched to those of {main.source} in order.")
    return _Match(np.arange(main.n_rows), main.ids or side.ids)


def _by_row_number(main: Contents, side: SideFile, first: int, remarks: Remarks) -> _Match:
    n_rows = main.n_rows
    rows = np.array(side.ids, dtype=np.int64) - first
    if main.counts_from_1 and first == 0 and rows.min() > 0:
        raise GraphPoisonError(
            f"The nodes in {side.source} may count from 0 or from 1. Add a row, with an empty label, for "
            f"the node 0 or the node {n_rows}."
        )
    remarks.note(f"The ids in {side.source} are the rows of {main.source}, counted from {first}.")
    # Both files may have been shuffled together, and only this one kept its old index.
    is_shuffled = len(rows) == n_rows and (np.diff(rows) < 0).any()
    ids_recur = side.contents.labels is not None and side.contents.labels.rows is not None
    if is_shuffled and main.weights is None and not ids_recur:
        remarks.warn(
            f"The ids in {side.source} are not in order, and were taken for row numbers. If both files "
            "list the rows in the same order, remove the ids."
        )
    positions = np.full(n_rows, -1)
    positions[rows] = np.arange(len(rows))
    return _Match(positions, [str(row + first) for row in range(n_rows)])


def _by_id(source: str, ids: list[str], side: SideFile, remarks: Remarks) -> _Match:
    places = {node_name(node): row for row, node in enumerate(side.ids or ())}
    wanted = list(map(node_name, ids))
    positions = np.array([places.get(node, -1) for node in wanted], dtype=np.int64)
    if (positions < 0).all():
        raise nothing_shared(source, ids, side, "id")
    if unused := sorted(places.keys() - wanted, key=places.__getitem__):
        remarks.warn(
            f"Left out {counted(len(unused), 'row')} of {side.source} that {source} does not have: "
            f"{listed(unused, 3)}."
        )
    return _Match(positions, ids)
