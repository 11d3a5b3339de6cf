"""A graph's labels file: one row a node."""

from dataclasses import dataclass

from graphpoison.data.dataset import ReadOptions
from graphpoison.data.io.tables.assemble import read_labels, texts_of
from graphpoison.data.io.tables.numerals import NumberReader
from graphpoison.data.io.tables.roles import find_target
from graphpoison.data.io.tables.table import Column, Table
from graphpoison.data.io.tables.vocabulary import ID_NAMES, LABEL_NAMES, WEAK_ID_NAMES
from graphpoison.data.labels import Labels
from graphpoison.data.remarks import Remarks, quoted
from graphpoison.data.spelling import name_key
from graphpoison.errors import GraphPoisonError


@dataclass(frozen=True)
class Nodes:
    source: str
    ids: list[str] | None  # None if the file holds only labels
    labels: Labels
    target_name: str


def read_nodes(table: Table, index: Column | None, options: ReadOptions, remarks: Remarks) -> Nodes:
    target = None if options.target is None else table.find(options.target, "target")
    id_column = _id_column(table, index, target, options)
    if target is None:
        others = [column for column in table.columns if column is not id_column]
        target = others[0] if len(others) == 1 else find_target(table, others, options, remarks)
    labels = read_labels(target, NumberReader(table, options.decimal, remarks), options, remarks)
    ids = None if id_column is None else texts_of(id_column).tolist()
    seen = set()
    for row, node in enumerate(ids or ()):
        if not node or node in seen:
            fault = f"the node {quoted(node)} is listed twice" if node else "the node id is empty"
            raise GraphPoisonError(
                f"{table.place(row)}: {fault}. Give each node one row, or name the nodes' column with "
                "dataset.id_column=..."
            )
        seen.add(node)
    return Nodes(table.source, ids, labels, target.name)


def _id_column(
    table: Table, index: Column | None, target: Column | None, options: ReadOptions
) -> Column | None:
    if options.id_column is not None:
        return table.find(options.id_column, "id_column")
    if len(table.columns) == 1:
        return index
    others = [column for column in table.columns if column is not target]
    if index is not None and index.name != "index":
        others.insert(0, index)
    for known in ({"node", "nodeid", "vertex"}, ID_NAMES, WEAK_ID_NAMES - {"unnamed0"}):
        for column in others:
            if name_key(column.name) in known:
                return column
    return next((column for column in others if name_key(column.name) not in LABEL_NAMES), others[0])
