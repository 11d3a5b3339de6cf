"""A table that may be an edge list: whether it is one, which nodes it names, and its weight matrix.

An edge list holds no labels, so it always comes with a side file. The ids in that file settle much that the list
alone leaves open: whether its first line is a header, and whether its numbers are nodes or features.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from graphpoison.core.arrays import Bools, Floats, Ints
from graphpoison.core.errors import GraphPoisonError
from graphpoison.data.dataset import ReadOptions
from graphpoison.data.io.contents import Contents
from graphpoison.data.io.graphs.node_numbers import NEARLY_ALL, warn_of_guessed_graph
from graphpoison.data.io.matrices import are_whole, as_weights, warn_of_unused_weights, weights_of_edges
from graphpoison.data.io.side_files import SideFile, attach, first_number, nothing_shared
from graphpoison.data.io.tables.cell_values import NumberReader
from graphpoison.data.io.tables.roles import is_named_like_id
from graphpoison.data.io.tables.table import ID_NAMES, WEAK_ID_NAMES, Column, Table, names, without
from graphpoison.data.remarks import Remarks, counted, listed, quoted
from graphpoison.data.spelling import is_fraction, loose_identity, name_key, node_name, positions_of

# The columns of published edge lists: the two ends, and the weight.
_SOURCE_NAMES = frozenset({"source", "src", "from", "fromnodeid", "sourceid", "node1", "id1", "citing"})
_TARGET_NAMES = frozenset(
    {"target", "dst", "dest", "destination", "to", "tonodeid", "targetid", "node2", "id2", "cited"}
)
_WEIGHT_NAMES = frozenset({"weight", "weights", "w", "value", "similarity", "strength", "count"})
_MOST_COLUMNS = 4  # source, target, weight and a time
# What a search writes where it found no neighbour: -1, also as an unsigned number.
_PADDING = frozenset({"-1", str(2**32 - 1), str(2**64 - 1)})


def _has_edge_header(table: Table) -> bool:
    keys = {column.key for column in table.columns}
    return bool(keys & _SOURCE_NAMES and keys & _TARGET_NAMES)


def has_only_edge_header(table: Table) -> bool:
    """Whether the header names a source, a target, and nothing else but a weight."""
    edge_names = _SOURCE_NAMES | _TARGET_NAMES | _WEIGHT_NAMES
    return _has_edge_header(table) and all(column.key in edge_names for column in table.columns)


class _EdgeColumns(NamedTuple):
    source: Column
    target: Column
    weight: Column | None


def _find_edge_columns(table: Table) -> _EdgeColumns | None:
    """By their names, or else as source, target and weight from the left."""

    def named(usual_names: frozenset[str]) -> Column | None:
        return next((column for column in table.columns if column.key in usual_names), None)

    source, target, weight = map(named, (_SOURCE_NAMES, _TARGET_NAMES, _WEIGHT_NAMES))
    if source is not None and target is not None:
        return _EdgeColumns(source, target, weight)
    has_header = any(column.is_named for column in table.columns)
    rest = [column for column in without(table.columns, weight) if column.is_named == has_header]
    if not 2 <= len(rest) <= _MOST_COLUMNS or any(column.vectors is not None for column in rest):
        return None
    if len(rest) > 2 and _numbers_edges(*rest[:3]):
        del rest[0]
    if not has_header and len(rest) > 2:
        weight = rest[2]
    return _EdgeColumns(rest[0], rest[1], weight)


def _numbers_edges(ids: Column, source: Column, target: Column) -> bool:
    """Whether a first column only numbers the edges: the next two join one set of nodes, and no pair twice."""
    if not (ids.key in ID_NAMES or is_named_like_id(ids)) or len(ids.values) < len(ids.cells):
        return False
    pairs = {(one, other) for one, other in zip(source.texts, target.texts, strict=True) if one != other}
    nodes = _nodes_in(source, target)
    are_shared = 4 * len(_nodes_in(source) & _nodes_in(target)) > len(nodes)
    return are_shared and len(nodes) < len(pairs) == len(ids.cells) and not any(map(is_fraction, nodes))


def _nodes_in(*columns: Column) -> set[str]:
    return {node_name(value) for column in columns for value in column.values} - {""}


class EdgeList:
    """A table on trial as an edge list. `nodes` are all that it names, if it is one."""

    def __init__(self, contents: Contents, options: ReadOptions) -> None:
        self.source = contents.source
        self._contents = contents
        self._options = options
        self._arrange(set())
        self._keep_first_line_if_among(self.nodes)

    def _arrange(self, known: set[str]) -> None:
        self._remarks = Remarks()  # passed on only if the table is read as edges
        table = self._contents.arranged(self._options.header, self._remarks, known).table
        assert table is not None
        self._use(table)

    def _use(self, table: Table) -> None:
        self._table = table
        self._columns = _find_edge_columns(table)
        node_columns = self._columns[:2] if self._columns else table.columns[:1]
        self.nodes: set[str] = _nodes_in(*node_columns).union(self._contents.ids or ())

    def _keep_first_line_if_among(self, nodes: set[str]) -> None:
        """Among text ids a header looks like any row: it is data if it names a node that occurs elsewhere."""
        if self._columns and any(column.name in nodes for column in self._table.columns):
            self._arrange(nodes)

    def numbers(self) -> Floats | None:
        """The table as a matrix, if it could list each node's neighbours."""
        columns = self._table.columns
        if _has_edge_header(self._table) or len(columns) < 3:
            return None
        parts = []
        for column in columns:  # features mostly show themselves in the first or second
            values = column.plain_numbers
            if values is None or not are_whole(values[~np.isnan(values)]):
                return None
            parts.append(values)
        return np.column_stack(parts)

    def is_graph(self, labels: SideFile) -> bool:
        """Whether the table holds edges, and not a few features for each row."""
        table = self._table
        label_ids = set(labels.ids or ())
        if self._options.is_graph or _has_edge_header(table):
            return True
        if self._columns is None or any(map(is_fraction, self.nodes - label_ids)):
            return False
        if labels.ids is None:
            labels = labels.with_empty_lines(table.n_rows)
        sources = _nodes_in(self._columns.source)
        targets = _nodes_in(self._columns.target)

        # Two things speak for features: a first column of ids, and a label for each of the table's rows.
        first = table.columns[0]
        id_names = ID_NAMES | WEAK_ID_NAMES | {name_key(labels.id_name or "id")}
        has_id_column = first.is_named and first.key in id_names and len(sources) == table.n_rows
        labels_are_numbered = not label_ids or first_number(label_ids, table.n_rows) is not None
        labels_fit_rows = labels.n_rows == table.n_rows and (labels_are_numbered or label_ids == sources)
        if first.is_named and first not in self._columns:  # it numbers the edges
            if labels_fit_rows or len(label_ids & self.nodes) < NEARLY_ALL * len(label_ids):
                return False
            has_id_column = False
        elif not has_id_column and not labels_fit_rows:
            return True
        if self._options.is_graph is False:
            return False
        if has_id_column:
            targets_are_nodes = 2 * len(targets & (sources | label_ids)) >= len(targets)
            if without(table.columns, *self._columns) or not targets_are_nodes:
                return False
        if labels_fit_rows and labels_are_numbered and not self._names_nearly_all(label_ids, labels.n_rows):
            return False
        warn_of_guessed_graph(self.source, "an edge list", self._remarks)
        return True

    def _names_nearly_all(self, label_ids: set[str], n_nodes: int) -> bool:
        """With as many edges as nodes, nearly every node has one."""
        if label_ids:
            return len(label_ids & self.nodes) >= NEARLY_ALL * n_nodes
        are_numbered = first_number(self.nodes - _PADDING, n_nodes) is not None
        return are_numbered and len(self.nodes) >= NEARLY_ALL * n_nodes

    def read(self, labels: SideFile | None, features: SideFile | None, remarks: Remarks) -> Contents:
        """The graph with its side files. Their nodes come first, then those that only edges name."""
        sides = [side for side in (labels, features) if side]
        known_ids = {node for side in sides for node in side.ids or ()}
        self._keep_first_line_if_among(known_ids)
        if self._columns is None:
            raise GraphPoisonError(
                f"{self.source} has {names(self._table.columns)}, but an edge list has source, target and an "
                "optional weight. Name them so in a header, or save a matrix as .npz or .mtx."
            )
        self._skip_line_of_counts(known_ids, [side for side in sides if side.ids is None])
        remarks.notes += self._remarks.notes
        remarks.warnings += self._remarks.warnings
        padding = (self.nodes & _PADDING) - known_ids
        if any(node.startswith("-") for node in self.nodes - padding):  # then -1 is a node like those
            padding = set()
        self.nodes -= padding

        is_one_file = labels is features
        if labels is not None:
            labels = self._with_ids(labels, features, remarks)
        if features is not None:
            features = labels if is_one_file else self._with_ids(features, labels, remarks)
        graph = self._graph([side for side in (labels, features) if side], padding, remarks)
        return attach(graph, labels, features, remarks)

    def _graph(self, sides: list[SideFile], padding: set[str], remarks: Remarks) -> Contents:
        assert self._columns is not None
        listed_ids = [node for side in sides for node in side.ids or ()] + (self._contents.ids or [])
        ends, ids = _number_nodes(
            self._table, self._columns, list(dict.fromkeys(listed_ids)), padding, remarks
        )
        is_edge = ends.min(axis=1) >= 0
        if padding:
            remarks.warn(
                f"Left out {counted(int((~is_edge).sum()), 'edge')} to {listed(sorted(padding))}, which pads a "
                "list of neighbours. If it is a node, list it in the labels file."
            )
        values = self._weights(is_edge, remarks)[is_edge]
        ends = ends[is_edge]
        if len(ends) and ends.min() >= len(sides[0].ids or ()):
            raise nothing_shared(self.source, [ids[node] for node in np.unique(ends)], sides[0], "node")
        weights = as_weights(weights_of_edges(ends, values, len(ids), remarks), self.source, remarks)
        return Contents(self.source, weights=weights, ids=ids)

    def _skip_line_of_counts(self, known_ids: set[str], sides_without_ids: list[SideFile]) -> None:
        """Some lists start with `nodes edges`, or `nodes nodes edges`, which looks like one more edge."""
        table = self._table
        cells = [node_name(column.cells[0]) for column in table.columns]
        if any(column.is_named for column in table.columns) or not all(map(str.isdecimal, cells)):
            return
        n_nodes = int(cells[0])
        n_edges = int(cells[-1] if cells[0] == cells[1] else cells[1])
        if not n_edges or table.n_rows - 1 not in (n_edges, 2 * n_edges):
            return
        if any(side.with_empty_lines(n_nodes).n_rows != n_nodes for side in sides_without_ids):
            return
        rest = table.take(np.arange(1, table.n_rows))
        nodes = _nodes_in(*rest.columns[:2]) | known_ids
        if len(nodes) == n_nodes or first_number(nodes, n_nodes) is not None:
            self._use(rest)
            remark = f"{table.place(0)} was taken to count the nodes and edges, and skipped."
            if str(n_edges) in nodes:
                self._remarks.warn(f"{remark} If it is an edge, move it down a line.")
            else:
                self._remarks.note(remark)

    def _with_ids(self, side: SideFile, other: SideFile | None, remarks: Remarks) -> SideFile:
        """In a file without ids, row i is node i; failing that, the rows follow the other file's."""
        if side.ids is not None:
            return side
        other_ids = other.ids if other else None
        nodes = self.nodes.union(other_ids or ())
        side = side.with_empty_lines(max(len(nodes), other.n_rows if other else 0))
        first = first_number(nodes, side.n_rows)
        if first is not None:
            remarks.note(f"Row i of {side.source} is node i, counted from {first}.")
            if not first and str(side.n_rows - 1) not in nodes:
                remarks.warn(
                    f"The last row of {side.source} is a node without edges. If the nodes count from 1, or "
                    "the file starts with a header, add a column of node ids."
                )
            return replace(side, ids=[str(row + first) for row in range(side.n_rows)])
        if other is None or other_ids is None or other.n_rows != side.n_rows:
            raise GraphPoisonError(
                f"{side.source} has {counted(side.n_rows, 'row')} and no ids, but the nodes of {self.source} "
                f"are not numbered by those rows: {listed(sorted(nodes, key=len)[::-1], 3)}. "
                "Add a first column that names each row's node."
            )
        remarks.note(f"The rows of {side.source} were matched to those of {other.source} in order.")
        return replace(side, ids=other_ids)

    def _weights(self, is_edge: Bools, remarks: Remarks) -> Floats:
        assert self._columns is not None
        table = self._table
        column = self._columns.weight
        unused = without(table.columns, *self._columns)
        if column is None:
            warn_of_unused_weights([other.name for other in unused if other.key not in ID_NAMES], remarks)
            return np.ones(table.n_rows)
        if unused:
            remarks.note(f"Not used in {table.source}: {names(unused)}.")
        if not is_edge.all():  # padding often has an infinite distance
            column = replace(column, cells=np.where(is_edge, column.cells.astype(object), "0"))
        values = NumberReader(table, self._options.decimal, remarks).read(column, set()).values
        bad = ~np.isfinite(values) | (values < 0)
        if bad.any():
            row = int(bad.argmax())
            raise GraphPoisonError(
                f"{table.place(row)}: the weight {quoted(column.cells[row])} is not a finite number of 0 or "
                "more. Correct it."
            )
        remarks.note(f"The weights are in {quoted(column.name)}.")
        return values


def _number_nodes(
    table: Table, columns: _EdgeColumns, listed_ids: list[str], padding: set[str], remarks: Remarks
) -> tuple[Ints, list[str]]:
    """Each edge's two node numbers, with -1 for `padding`, and all ids in the order of those numbers."""
    ids = list(listed_ids)
    numbers = {node: number for number, node in enumerate(ids)} | dict.fromkeys(padding, -1)
    alike = positions_of(map(loose_identity, ids))
    ends = Column("", np.column_stack([column.cells.astype(object) for column in columns[:2]]).ravel())
    nodes = list(map(node_name, ends.values))
    if "" in nodes:
        row = ends.first_row_of(nodes.index("")) // 2
        raise GraphPoisonError(f"{table.place(row)}: an edge needs two nodes. Correct or remove the line.")
    respelled = []
    for node in nodes:
        if node in numbers:
            continue
        matches = alike.get(loose_identity(node), [])
        if len(matches) == 1:
            numbers[node] = matches[0]
            respelled.append(node)
        else:
            numbers[node] = len(ids)
            ids.append(node)
    if respelled:
        remarks.warn(
            f"Matched {listed(respelled, 3)} in {table.source} to nodes that are spelled slightly "
            f"differently, such as {quoted(ids[numbers[respelled[0]]])}. If they are other nodes, list "
            "them in the labels file too."
        )
    return np.array([numbers[node] for node in nodes], dtype=np.int64)[ends.codes].reshape(-1, 2), ids
