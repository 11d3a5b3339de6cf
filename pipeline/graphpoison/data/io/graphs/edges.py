"""A table that may be an edge list, and its weight matrix."""

from collections import defaultdict
from dataclasses import replace

import numpy as np

from graphpoison.core.arrays import Bools, Floats, Ints
from graphpoison.core.errors import GraphPoisonError
from graphpoison.data.dataset import ReadOptions
from graphpoison.data.io.contents import Contents
from graphpoison.data.io.graphs.node_numbers import NEARLY_ALL, are_whole, say_it_is_a_graph
from graphpoison.data.io.joining import first_number, no_shared_id
from graphpoison.data.io.matrices import as_weights, weights_of_edges
from graphpoison.data.io.side_files import Side
from graphpoison.data.io.tables.numerals import NumberReader
from graphpoison.data.io.tables.table import (
    ID_NAMES,
    SOURCE_NAMES,
    TARGET_NAMES,
    WEAK_ID_NAMES,
    WEIGHT_NAMES,
    Column,
    Table,
    names,
)
from graphpoison.data.remarks import Remarks, counted, listed, quoted
from graphpoison.data.spelling import loose_identity, name_key, node_name, to_number

_MOST_COLUMNS = 4  # source, target, weight and a time
# What a search writes where it found no neighbour: -1, also as an unsigned number.
_PADDING = frozenset({"-1", str(2**32 - 1), str(2**64 - 1)})


def has_edge_header(table: Table | None, only: bool = False) -> bool:
    """Whether columns are named as source and target; with `only`, and none is more than a weight."""
    keys = {name_key(column.name) for column in table.columns} if table else set()
    others = keys - SOURCE_NAMES - TARGET_NAMES - WEIGHT_NAMES
    return bool(keys & SOURCE_NAMES and keys & TARGET_NAMES and not (only and others))


def _edge_columns(table: Table) -> tuple[Column, Column, Column | None] | None:
    """Source, target and weight: by name, or else in that order."""

    def named(known: frozenset[str]) -> Column | None:
        return next((column for column in table.columns if name_key(column.name) in known), None)

    source, target, weight = named(SOURCE_NAMES), named(TARGET_NAMES), named(WEIGHT_NAMES)
    if source is not None and target is not None:
        return source, target, weight
    has_header = any(column.is_named for column in table.columns)
    rest = [column for column in table.columns if column is not weight and column.is_named == has_header]
    if not 2 <= len(rest) <= _MOST_COLUMNS or any(column.vectors is not None for column in rest):
        return None
    return rest[0], rest[1], rest[2] if not has_header and len(rest) > 2 else weight


def _nodes_in(*columns: Column) -> set[str]:
    return {node_name(cell) for column in columns for cell in column.distinct[0]} - {""}


class EdgeList:
    def __init__(self, contents: Contents, options: ReadOptions) -> None:
        self._contents, self._options, self.source = contents, options, contents.source
        self._arrange(set())
        self._keep_first_line_if_among(self.nodes)

    def _arrange(self, known: set[str]) -> None:
        self._remarks = Remarks()  # passed on only if the table is read as edges
        table = self._contents.arranged(self._options.header, self._remarks, known).table
        assert table is not None
        self._use(table)

    def _use(self, table: Table) -> None:
        self._table, self._columns = table, _edge_columns(table)
        self.nodes = _nodes_in(*(self._columns[:2] if self._columns else table.columns[:1]))
        self.nodes.update(self._contents.ids or ())

    def _keep_first_line_if_among(self, nodes: set[str]) -> None:
        """Among text ids a header looks like any row: it is data if it names a node that occurs elsewhere."""
        if self._columns and any(column.name in nodes for column in self._table.columns):
            self._arrange(nodes)

    def numbers(self) -> Floats | None:
        """The table as a matrix, if it could list each node's neighbours."""
        columns = self._table.columns
        if has_edge_header(self._table) or len(columns) < 3:
            return None
        parts = []
        for column in columns:  # features mostly show themselves in the first or second
            if (values := column.plain_numbers) is None or not are_whole(values[~np.isnan(values)]):
                return None
            parts.append(values)
        return np.column_stack(parts)

    def is_graph(self, labels: Side) -> bool:
        """Whether the table holds edges, and not a few features for each row."""
        table, known = self._table, set(labels.ids or ())
        if self._options.is_graph or has_edge_header(table):
            return True
        if self._columns is None or any((to_number(node) or 0) % 1 for node in self.nodes - known):
            return False  # nodes are not named by fractions
        if labels.ids is None:
            labels = labels.with_empty_lines(table.n_rows)
        sources, targets = (_nodes_in(column) for column in self._columns[:2])
        first = table.columns[0]
        is_key = name_key(first.name) in ID_NAMES | WEAK_ID_NAMES | {name_key(labels.id_name or "id")}
        is_keyed = first.is_named and is_key and len(sources) == table.n_rows
        is_numbered = not known or first_number(known, table.n_rows) is not None
        could_be_rows = labels.n_rows == table.n_rows and (is_numbered or known == sources)
        n_others = len(table.columns) - 2 - (self._columns[2] is not None)
        if (could_be_rows or is_keyed) and self._options.is_graph is False:
            return False
        if is_keyed and (n_others or 2 * len(targets & (sources | known)) < len(targets)):
            return False
        if could_be_rows and is_numbered:  # with as many edges as nodes, nearly every node has one
            nodes = known or (
                self.nodes if first_number(self.nodes - _PADDING, labels.n_rows) is not None else set()
            )
            if len(nodes & self.nodes) < NEARLY_ALL * labels.n_rows:
                return False
        if could_be_rows or is_keyed:
            say_it_is_a_graph(self.source, "an edge list", self._remarks)
        return True

    def read(
        self, labels: Side | None, features: Side | None, remarks: Remarks
    ) -> tuple[Contents, Side | None, Side | None]:
        """The graph, and both files with ids. Their nodes come first, then those that only edges name."""
        known = {node for side in (labels, features) if side for node in side.ids or ()}
        self._keep_first_line_if_among(known)
        if self._columns is None:
            raise GraphPoisonError(
                f"{self.source} has {names(self._table.columns)}, but an edge list has source, target and an "
                "optional weight. Name them so in a header, or save a matrix as .npz or .mtx."
            )
        self._skip_line_of_counts(known, [side for side in (labels, features) if side and side.ids is None])
        remarks.notes += self._remarks.notes
        remarks.warnings += self._remarks.warnings
        padding = (self.nodes & _PADDING) - known
        if any(node.startswith("-") for node in self.nodes - padding):
            padding = set()
        self.nodes -= padding
        if labels is features:
            labels = features = labels and self._with_ids(labels, features, remarks)
        else:
            labels = labels and self._with_ids(labels, features, remarks)
            features = features and self._with_ids(features, labels, remarks)
        sides = [side for side in (labels, features) if side]
        listed_ids = list(dict.fromkeys(node for side in sides for node in side.ids or ()))
        listed_ids = list(dict.fromkeys([*listed_ids, *(self._contents.ids or ())]))
        ends, ids = _number_nodes(self._table, self._columns[:2], listed_ids, padding, remarks)
        is_edge = ends.min(axis=1) >= 0
        if padding:
            remarks.warnings.append(
                f"Left out {counted(int((~is_edge).sum()), 'edge')} to {listed(sorted(padding))}, which pads a list of "
                "neighbours. If it is a node, list it in the labels file."
            )
        ends, values = ends[is_edge], self._weights(is_edge, remarks)[is_edge]
        if len(ends) and ends.min() >= len(sides[0].ids or ()):
            raise no_shared_id(self.source, [ids[node] for node in np.unique(ends)], sides[0], "node")
        weights = as_weights(weights_of_edges(ends, values, len(ids), remarks), self.source, remarks)
        return Contents(self.source, weights=weights, ids=ids), labels, features

    def _skip_line_of_counts(self, known: set[str], row_for_each_node: list[Side]) -> None:
        """Some lists start with `nodes edges`, or `nodes nodes edges`, which looks like one more edge."""
        table = self._table
        cells = [node_name(column.cells[0]) for column in table.columns]
        if any(column.is_named for column in table.columns) or not all(map(str.isdecimal, cells)):
            return
        n_nodes, n_edges = int(cells[0]), int(cells[-1 if cells[0] == cells[1] else 1])
        if not n_edges or table.n_rows - 1 not in (n_edges, 2 * n_edges):
            return
        if any(side.with_empty_lines(n_nodes).n_rows != n_nodes for side in row_for_each_node):
            return
        rest = table.without_first_row()
        nodes = _nodes_in(*rest.columns[:2]) | known
        if len(nodes) == n_nodes or first_number(nodes, n_nodes) is not None:
            self._use(rest)
            remark = f"{table.place(0)} was taken to count the nodes and edges, and skipped."
            if str(n_edges) in nodes:
                self._remarks.warnings.append(f"{remark} If it is an edge, move it down a line.")
            else:
                self._remarks.notes.append(remark)

    def _with_ids(self, side: Side, other: Side | None, remarks: Remarks) -> Side:
        """In a file without ids, row i is node i; failing that, the rows follow the other file's."""
        if side.ids is not None:
            return side
        other_ids = other.ids if other else None
        nodes = self.nodes.union(other_ids or ())
        side = side.with_empty_lines(max(len(nodes), other.n_rows if other else 0))
        first = first_number(nodes, side.n_rows)
        if first is not None:
            remarks.notes.append(f"Row i of {side.source} is node i, counted from {first}.")
            if not first and str(side.n_rows - 1) not in nodes:
                remarks.warnings.append(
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
        remarks.notes.append(f"The rows of {side.source} were matched to those of {other.source} in order.")
        return replace(side, ids=other_ids)

    def _weights(self, is_edge: Bools, remarks: Remarks) -> Floats:
        assert self._columns is not None
        table, column = self._table, self._columns[2]
        if unused := [other for other in table.columns if other not in self._columns]:
            if column is None:
                remarks.warnings.append(
                    f"Not used: {names(unused)}. If one holds the weights, name it `weight`."
                )
            else:
                remarks.notes.append(f"Not used in {table.source}: {names(unused)}.")
        if column is None:
            return np.ones(table.n_rows)
        if not is_edge.all():  # padding often has an infinite distance
            column = replace(column, cells=np.where(is_edge, column.cells.astype(object), "0"))
        values = NumberReader(table, self._options.decimal, remarks).read(column, set()).values
        if (bad := ~np.isfinite(values) | (values < 0)).any():
            row = int(bad.argmax())
            raise GraphPoisonError(
                f"{table.place(row)}: the weight {quoted(column.cells[row])} is not a finite number of 0 or "
                "more. Correct it."
            )
        remarks.notes.append(f"The weights are in {quoted(column.name)}.")
        return values


def _number_nodes(
    table: Table, columns: tuple[Column, Column], listed_ids: list[str], padding: set[str], remarks: Remarks
) -> tuple[Ints, list[str]]:
    """Each edge's two node numbers, with -1 for `padding`, and all ids in the order of those numbers."""
    ids = list(listed_ids)
    numbers = {node: number for number, node in enumerate(ids)} | dict.fromkeys(padding, -1)
    alike = defaultdict(list)
    for node in ids:
        alike[loose_identity(node)].append(node)
    cells, positions = Column(
        "", np.column_stack([column.cells.astype(object) for column in columns]).ravel()
    ).distinct
    found, respelled = [], []
    for position, cell in enumerate(cells):
        node = node_name(cell)
        if not node:
            row = int((positions == position).argmax()) // 2
            raise GraphPoisonError(
                f"{table.place(row)}: an edge needs two nodes. Correct or remove the line."
            )
        if node not in numbers:
            if len(matches := alike.get(loose_identity(node), [])) == 1:
                numbers[node] = numbers[matches[0]]
                respelled.append(node)
            else:
                numbers[node] = len(ids)
                ids.append(node)
        found.append(numbers[node])
    if respelled:
        remarks.warnings.append(
            f"Matched {listed(respelled, 3)} in {table.source} to nodes that are spelled slightly "
            f"differently, such as {quoted(ids[numbers[respelled[0]]])}. If they are other nodes, list "
            "them in the labels file too."
        )
    return np.array(found, dtype=np.int64)[positions].reshape(-1, 2), ids
