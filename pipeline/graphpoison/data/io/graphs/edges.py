"""An edge list to a weight matrix."""

from collections import defaultdict

import numpy as np
from scipy import sparse

from graphpoison.arrays import Floats, Ints, Sparse
from graphpoison.data.dataset import ReadOptions
from graphpoison.data.io.graphs.nodes import Nodes
from graphpoison.data.io.tables.numerals import NumberReader
from graphpoison.data.io.tables.table import Column, Table, names
from graphpoison.data.io.tables.vocabulary import SOURCE_NAMES, TARGET_NAMES, WEIGHT_NAMES
from graphpoison.data.remarks import Remarks, counted, listed, quoted
from graphpoison.data.spelling import loose_identity, name_key, spell, tidy
from graphpoison.errors import GraphPoisonError


def edge_columns(table: Table) -> tuple[Column, Column, Column | None]:
    """Source, target and weight: by name, or else in that order."""

    def named(known: frozenset[str]) -> Column | None:
        return next((column for column in table.columns if name_key(column.name) in known), None)

    source, target, weight = named(SOURCE_NAMES), named(TARGET_NAMES), named(WEIGHT_NAMES)
    has_header = any(column.is_named for column in table.columns)
    if source is None or target is None:
        rest = [column for column in table.columns if column is not weight and column.is_named == has_header]
        if len(rest) < 2 or len(rest) > 4:
            raise GraphPoisonError(
                f"{table.source} has {names(table.columns)}, but an edge list has source, target and an "
                "optional weight. Name them so in a header, or save a matrix as .npz or .mtx."
            )
        source, target = rest[:2]
        if not has_header and len(rest) > 2:
            weight = rest[2]
    return source, target, weight


def read_edges(
    table: Table, nodes: Nodes, options: ReadOptions, remarks: Remarks
) -> tuple[Sparse, list[str]]:
    """The directed weights, and the node ids: those of the labels file, then those that only edges name."""
    if nodes.ids is None:
        raise GraphPoisonError(f"{nodes.source} has one column. An edge list needs two: node, label.")
    source, target, weight = edge_columns(table)
    if unused := [column for column in table.columns if column not in (source, target, weight)]:
        if weight is None:
            remarks.warnings.append(f"Not used: {names(unused)}. If one holds the weights, name it `weight`.")
        else:
            remarks.notes.append(f"Not used in {table.source}: {names(unused)}.")
    values = np.ones(table.n_rows) if weight is None else _read_weights(table, weight, options, remarks)
    ends, ids = _number_nodes(table, (source, target), nodes.ids, remarks)
    n_listed = len(nodes.ids)
    if ends.min() >= n_listed:
        raise GraphPoisonError(
            f"{table.source} and {nodes.source} share no node: one has {listed(ids[n_listed:], 3)}, "
            f"the other {listed(nodes.ids, 3)}. Use the same ids in both."
        )
    if len(ids) > n_listed:
        remarks.notes.append(
            f"Not in {nodes.source}, and so unlabelled: {counted(len(ids) - n_listed, 'node')}, "
            f"{listed(ids[n_listed:], 3)}."
        )
    # SciPy would add up repeated edges; keep the heaviest, as for the two directions.
    order = np.argsort(-values, kind="stable")
    kept = order[np.unique((ends[:, 0] * len(ids) + ends[:, 1])[order], return_index=True)[1]]
    if len(kept) < len(values):
        remarks.notes.append(
            f"Merged {counted(len(values) - len(kept), 'repeated edge')}, keeping the largest weight."
        )
    return sparse.csr_array((values[kept], tuple(ends[kept].T)), shape=(len(ids), len(ids))), ids


def _read_weights(table: Table, column: Column, options: ReadOptions, remarks: Remarks) -> Floats:
    values = NumberReader(table, options.decimal, remarks).read(column, set()).values
    if (bad := ~np.isfinite(values) | (values < 0)).any():
        row = int(bad.argmax())
        raise GraphPoisonError(
            f"{table.place(row)}: the weight {quoted(column.cells[row])} is not a finite number of 0 or "
            "more. Correct it."
        )
    remarks.notes.append(f"The weights are in {quoted(column.name)}.")
    return values


def _number_nodes(
    table: Table, columns: tuple[Column, Column], listed_ids: list[str], remarks: Remarks
) -> tuple[Ints, list[str]]:
    """Each edge's two node numbers, and all ids in the order of those numbers."""
    ids = list(listed_ids)
    numbers = {node: number for number, node in enumerate(ids)}
    alike = defaultdict(list)
    for node in ids:
        alike[loose_identity(node)].append(node)
    cells, positions = Column(
        "", np.column_stack([column.cells.astype(object) for column in columns]).ravel()
    ).distinct
    found, respelled = [], []
    for position, cell in enumerate(cells):
        node = tidy(spell(cell))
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
