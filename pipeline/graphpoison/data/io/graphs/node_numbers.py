"""Graphs that come as plain node numbers, and so look like features: neighbour tables, pairs and adjacency lists."""

import re
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from graphpoison.core.arrays import Matrix, Sparse
from graphpoison.core.options import option
from graphpoison.data.io.contents import Contents
from graphpoison.data.io.tables.header import filled
from graphpoison.data.io.tables.table import Column, Table
from graphpoison.data.remarks import Place, Remarks, row_place
from graphpoison.data.spelling import node_name

NEARLY_ALL = 0.8  # with as many edges as nodes at random, 86% of the nodes have one
_FIRST_ROWS = 100  # rule out nearly all features, before the whole matrix is looked at
# Among nearest neighbours about half of the links are returned, and in high dimensions a fifth.
_MUTUAL_SHARE = 0.1
_ABOVE_CHANCE = 3  # times the share that features would return, which is that of all pairs that are linked
_FEWEST = 20  # returned links, or pairs: fewer can look like a graph by chance


class NeighborTable(NamedTuple):
    weights: Sparse
    first: int  # the number of the first node
    n_mutual: int

    @property
    def is_evident(self) -> bool:
        """Nodes list those that list them, which whole-numbered features do only by chance."""
        chance = self.weights.nnz / self.weights.shape[0] ** 2
        return self.n_mutual >= max(_FEWEST, max(_MUTUAL_SHARE, _ABOVE_CHANCE * chance) * self.weights.nnz)


def _is_numeric(matrix: Any) -> bool:
    return isinstance(matrix, np.ndarray) and matrix.ndim == 2 and matrix.dtype.kind in "iuf"


def are_whole(values: NDArray[Any]) -> bool:
    return values.dtype.kind in "iuf" and bool((np.isfinite(values) & (values == np.round(values))).all())


def _links(rows: NDArray[Any], n_nodes: int, first: int) -> Sparse | None:
    """None unless each row names different nodes, and at most one other value pads the rows."""
    is_node = (rows >= first) & (rows < n_nodes + first)
    if not are_whole(rows[is_node]) or len(np.unique(rows[~is_node])) > 1:
        return None
    ends = np.nonzero(is_node)[0], rows[is_node].astype(np.int64) - first
    links = sparse.csr_array((np.ones(len(ends[0])), ends), shape=(len(rows), n_nodes))
    return links if links.nnz == len(ends[0]) else None


def neighbor_table(matrix: Matrix | None) -> NeighborTable | None:
    """The graph, if row i could list the neighbours of node i, as a nearest-neighbour search returns them."""
    if matrix is None or not _is_numeric(matrix) or not 2 < matrix.shape[1] < len(matrix):
        return None
    found, n_nodes = [], len(matrix)
    for first in (0, 1):
        if _links(matrix[:_FIRST_ROWS], n_nodes, first) is None:
            continue
        links = _links(matrix, n_nodes, first)
        if links is not None and 2 * len(np.unique(links.indices)) > n_nodes:
            links = sparse.csr_array(sparse.triu(links, 1) + sparse.tril(links, -1))  # a row may list itself
            found.append(NeighborTable(links, first, links.multiply(links.T).nnz))
    return max(found, key=lambda table: table.n_mutual, default=None)


def warn_of_neighbor_table(features: Matrix, source: str, remarks: Remarks) -> None:
    if (table := neighbor_table(features)) and table.is_evident:
        remarks.warnings.append(
            f"The features in {source} look like the row numbers of each row's neighbours. If they are, give "
            f"them alone, with {option('kernel', 'precomputed')}."
        )


def say_it_is_a_graph(source: str, kind: str, remarks: Remarks) -> None:
    remarks.warnings.append(
        f"{source} was read as {kind}. If its rows are features, set "
        f"{option('kernel', 'gaussian')} or {option('kernel', 'knn')}."
    )


def as_neighbor_graph(
    contents: Contents, matrix: Matrix | None, is_graph: bool, remarks: Remarks
) -> Contents:
    """The graph whose neighbours `matrix` lists, if that is evident or the user says so; or else `contents`."""
    table = neighbor_table(matrix)
    # Three columns may also be source, target and weight.
    if matrix is None or table is None or not (table.is_evident or (is_graph and matrix.shape[1] > 3)):
        return contents
    if not is_graph:
        say_it_is_a_graph(contents.source, "a table of each node's neighbours", remarks)
    remarks.notes.append(f"Row i of {contents.source} lists node i's neighbours, counted from {table.first}.")
    return Contents(contents.source, weights=table.weights, counts_from_1=bool(table.first))


def _edge_list(source: str, columns: Any, place: Place) -> Contents:
    named = [Column(*column) for column in zip(("source", "target", "weight"), columns, strict=False)]
    return Contents(source, table=Table(source, named, place))


def as_pairs(contents: Contents) -> Contents | None:
    """The edge list, if the matrix could be one: with a row for each edge, or a column as in `edge_index`."""
    matrix = contents.matrix
    if matrix is None or not _is_numeric(matrix) or matrix.shape[0] == matrix.shape[1] or not matrix.size:
        return None
    columns = matrix if len(matrix) == 2 else matrix.T
    if len(columns) not in (2, 3) or not are_whole(columns[:2]):
        return None
    return _edge_list(contents.source, columns, row_place(contents.source))


def are_pairs(pairs: Contents, ids: list[str] | None, n_labels: int, may_be: bool, remarks: Remarks) -> bool:
    """Whether the labels belong to the nodes that `pairs` names, and not to its rows. In doubt, a warning."""
    assert pairs.table is not None
    if n_labels == pairs.n_rows or not all(node.isdecimal() and len(node) < 12 for node in ids or ()):
        return False
    ends = np.column_stack([column.cells for column in pairs.table.columns[:2]])
    nodes = np.unique(ends)
    # A file that lists every node may go on past the last one that has an edge.
    highest, lists_all = max(int(nodes[-1]), n_labels), n_labels >= nodes[-1]
    if nodes[0] < -1 or len(nodes) < NEARLY_ALL * highest or max(map(int, ids or ()), default=0) > highest:
        return False
    # Features of so few values would repeat a row, or have one value twice in a row.
    ends = ends[ends.min(axis=1) >= 0]
    differ = _FEWEST <= len(ends) == len(np.unique(ends, axis=0))
    if may_be and (lists_all if ids is None else differ and (lists_all or (ends[:, 0] != ends[:, 1]).all())):
        say_it_is_a_graph(pairs.source, "an edge list", remarks)
        return True
    remarks.warnings.append(
        f"{pairs.source} was read as features. If its rows are edges, set {option('kernel', 'precomputed')}."
    )
    return False


def as_adjacency_list(contents: Contents, is_graph: bool, remarks: Remarks) -> Contents:
    """The edge list, if each line names another node and then its neighbours; or else `contents`."""
    grid = contents.grid
    if grid is None or grid.line_word != "line":
        return contents
    if len(widths := set(map(len, grid.rows))) == 1 and widths != {1}:
        return contents
    rows = {n: row for n, row in enumerate(grid.rows) if not str(row[0]).startswith(("#", "%"))}
    if all(len(row) == 1 for row in rows.values()):  # lines of uneven length hide their delimiter
        rows = {n: list(re.split(r"[\s,;]+", str(row[0]).strip())) for n, row in rows.items()}
    # An edge list may start with a line of counts, and give only some weights.
    lengths = set(map(len, list(rows.values())[1:]))
    if len(lengths) < 2 or lengths == {2, 3} or len({row[0] for row in rows.values()}) < len(rows):
        return contents
    lists = {n: [node_name(cell).removesuffix(":") for cell in filled(row)] for n, row in rows.items()}
    nodes = {own[0] for own in lists.values()}
    if not is_graph and not all(
        nodes.issuperset(own) and len(set(own[1:])) == len(own) - 1 for own in lists.values()
    ):
        return contents
    edges = [(own[0], other, n) for n, own in lists.items() for other in own[1:]]
    remarks.notes.append(f"{grid.source} is an adjacency list: each line has a node, then its neighbours.")
    found = _edge_list(
        grid.source, np.array(edges, dtype=object).T[:2], lambda row: grid.place(edges[row][2])
    )
    return replace(found, ids=[own[0] for own in lists.values()])
