"""Graphs that come as plain node numbers, and so look like features: neighbour tables, pairs and adjacency lists.

Unless the user says that the input is a graph, it is taken for one only on evidence that features would hardly give.
"""

import re
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from graphpoison.core.arrays import Matrix, Sparse
from graphpoison.core.options import option
from graphpoison.data.io.contents import Contents, edge_list
from graphpoison.data.io.matrices import are_whole
from graphpoison.data.io.tables.table import filled
from graphpoison.data.remarks import Remarks, row_place
from graphpoison.data.spelling import node_name

NEARLY_ALL = 0.8  # with as many edges as nodes at random, 86% of the nodes have one
_FIRST_ROWS = 100  # rule out nearly all features, before the whole matrix is looked at
# Among nearest neighbours about half of the links are returned, and in high dimensions a fifth.
_MUTUAL_SHARE = 0.1
_ABOVE_CHANCE = 3  # times the share that features would return, which is that of all pairs that are linked
_FEWEST = 20  # returned links, or pairs: fewer can look like a graph by chance


class _NeighborTable(NamedTuple):
    weights: Sparse
    first: int  # the number of the first node
    n_mutual: int  # links that the other node returns

    @property
    def is_evident(self) -> bool:
        """Nodes list those that list them, which whole-numbered features do only by chance."""
        n_links = self.weights.nnz
        chance = n_links / self.weights.shape[0] ** 2
        least_share = max(_MUTUAL_SHARE, _ABOVE_CHANCE * chance)
        return bool(self.n_mutual >= max(_FEWEST, least_share * n_links))


def _is_numeric(matrix: Any) -> bool:
    return isinstance(matrix, np.ndarray) and matrix.ndim == 2 and matrix.dtype.kind in "iuf"


def _links(rows: NDArray[Any], n_nodes: int, first: int) -> Sparse | None:
    """None unless each row names different nodes, and at most one other value pads the rows."""
    is_node = (rows >= first) & (rows < n_nodes + first)
    if not are_whole(rows[is_node]) or len(np.unique(rows[~is_node])) > 1:
        return None
    sources = np.nonzero(is_node)[0]
    targets = rows[is_node].astype(np.int64) - first
    links = sparse.csr_array((np.ones(len(sources)), (sources, targets)), shape=(len(rows), n_nodes))
    return links if links.nnz == len(sources) else None


def _neighbor_table(matrix: Matrix) -> _NeighborTable | None:
    """The graph, if row i could list the neighbours of node i, as a nearest-neighbour search returns them."""
    if not _is_numeric(matrix):
        return None
    n_nodes, n_neighbors = matrix.shape
    if not 2 < n_neighbors < n_nodes:
        return None
    readings = []
    for first in (0, 1):
        if _links(matrix[:_FIRST_ROWS], n_nodes, first) is None:
            continue
        links = _links(matrix, n_nodes, first)
        if links is not None and 2 * len(np.unique(links.indices)) > n_nodes:
            links = sparse.csr_array(sparse.triu(links, 1) + sparse.tril(links, -1))  # a row may list itself
            readings.append(_NeighborTable(links, first, links.multiply(links.T).nnz))
    return max(readings, key=lambda table: table.n_mutual, default=None)


def warn_of_neighbor_table(features: Matrix, source: str, remarks: Remarks) -> None:
    table = _neighbor_table(features)
    if table is not None and table.is_evident:
        remarks.warn(
            f"The features in {source} look like the row numbers of each row's neighbours. If they are, give "
            f"them alone, with {option('kernel', 'precomputed')}."
        )


def warn_of_guessed_graph(source: str, kind: str, remarks: Remarks) -> None:
    remarks.warn(
        f"{source} was read as {kind}. If its rows are features, set "
        f"{option('kernel', 'gaussian')} or {option('kernel', 'knn')}."
    )


def as_neighbor_graph(
    source: str, matrix: Matrix, is_graph: bool | None, remarks: Remarks
) -> Contents | None:
    """The graph whose neighbours `matrix` lists, if that is evident or the user says so. `is_graph` is their choice."""
    table = None if is_graph is False else _neighbor_table(matrix)
    if table is None:
        return None
    could_be_edges = matrix.shape[1] == 3  # source, target and weight
    if not table.is_evident and (not is_graph or could_be_edges):
        return None
    if not is_graph:
        warn_of_guessed_graph(source, "a table of each node's neighbours", remarks)
    remarks.note(f"Row i of {source} lists node i's neighbours, counted from {table.first}.")
    return Contents(source, weights=table.weights, counts_from_1=table.first == 1)


def as_pairs(contents: Contents) -> Contents | None:
    """The edge list, if the matrix could be one: with a row for each edge, or a column as in `edge_index`."""
    matrix = contents.matrix
    if matrix is None or not _is_numeric(matrix) or matrix.shape[0] == matrix.shape[1] or not matrix.size:
        return None
    columns = matrix if len(matrix) == 2 else matrix.T
    if len(columns) not in (2, 3) or not are_whole(columns[:2]):
        return None
    return edge_list(contents.source, columns, row_place(contents.source))


def pairs_are_edges(
    pairs: Contents, label_ids: list[str] | None, n_labels: int, may_guess: bool, remarks: Remarks
) -> bool:
    """Whether the labels belong to the nodes that `pairs` names, and not to its rows. In doubt, a warning."""
    assert pairs.table is not None
    ids_are_numbers = all(node.isdecimal() and len(node) < 12 for node in label_ids or ())
    if n_labels == pairs.n_rows or not ids_are_numbers:
        return False
    ends = np.column_stack([column.cells for column in pairs.table.columns[:2]])
    nodes = np.unique(ends)
    # A file that lists every node may go on past the last one that has an edge.
    last_node = max(int(nodes[-1]), n_labels)
    last_labeled = max(map(int, label_ids or ()), default=0)
    if nodes[0] < -1 or len(nodes) < NEARLY_ALL * last_node or last_labeled > last_node:
        return False

    is_evident = n_labels >= nodes[-1]  # the labels list every node
    if label_ids is not None:
        # Features of so few values would repeat a row, or have one value twice in a row.
        edges = ends[ends.min(axis=1) >= 0]
        all_differ = len(edges) >= _FEWEST and len(np.unique(edges, axis=0)) == len(edges)
        has_loops = (edges[:, 0] == edges[:, 1]).any()
        is_evident = all_differ and (is_evident or not has_loops)
    if may_guess and is_evident:
        warn_of_guessed_graph(pairs.source, "an edge list", remarks)
        return True
    remarks.warn(
        f"{pairs.source} was read as features. If its rows are edges, set {option('kernel', 'precomputed')}."
    )
    return False


def as_adjacency_list(contents: Contents, is_graph: bool, remarks: Remarks) -> Contents | None:
    """The edge list, if each line of a text file names another node and then its neighbours."""
    grid = contents.grid
    if grid is None or grid.is_sheet:
        return None
    widths = set(map(len, grid.rows))
    if len(widths) == 1 and widths != {1}:
        return None
    rows = {number: row for number, row in enumerate(grid.rows) if not str(row[0]).startswith(("#", "%"))}
    if all(len(row) == 1 for row in rows.values()):  # lines of uneven length hide their delimiter
        rows = {number: list(re.split(r"[\s,;]+", str(row[0]).strip())) for number, row in rows.items()}
    # An edge list may start with a line of counts, and give only some weights.
    lengths = set(map(len, list(rows.values())[1:]))
    if len(lengths) < 2 or lengths == {2, 3} or len({row[0] for row in rows.values()}) < len(rows):
        return None

    lists = {
        number: [node_name(cell).removesuffix(":") for cell in filled(row)] for number, row in rows.items()
    }
    nodes = [node for node, *_ in lists.values()]
    known = set(nodes)
    is_evident = all(len(known.intersection(neighbors)) == len(neighbors) for _, *neighbors in lists.values())
    if not is_graph and not is_evident:
        return None
    remarks.note(f"{grid.source} is an adjacency list: each line has a node, then its neighbours.")
    edges = [
        (node, neighbor, number) for number, (node, *neighbors) in lists.items() for neighbor in neighbors
    ]
    ends = np.array(edges, dtype=object).T[:2]
    return replace(edge_list(grid.source, ends, lambda edge: grid.place(edges[edge][2])), ids=nodes)
