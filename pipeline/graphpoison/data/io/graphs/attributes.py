"""A networkx graph, and the roles of its nodes' attributes."""

from dataclasses import replace
from typing import Any

import numpy as np

from graphpoison.core.errors import GraphPoisonError
from graphpoison.data.dataset import ReadOptions
from graphpoison.data.io.contents import Contents
from graphpoison.data.io.matrices import weights_of_edges
from graphpoison.data.io.tables.assemble import label_column
from graphpoison.data.io.tables.features import FeatureEncoder
from graphpoison.data.io.tables.frames import table_from_records
from graphpoison.data.io.tables.header import is_word
from graphpoison.data.io.tables.numerals import NumberReader
from graphpoison.data.io.tables.roles import find_annotator, find_target
from graphpoison.data.io.tables.table import ID_NAMES, LABEL_NAMES, WEAK_ID_NAMES, Column, Table, names
from graphpoison.data.remarks import Remarks, hint, listed, quoted
from graphpoison.data.spelling import name_key, spell, to_number

_MOSTLY = 0.9  # of names differ; in published graphs a few recur


def contents_of_graph(graph: Any, source: str, remarks: Remarks) -> Contents:
    """The weights and the nodes' attributes, in the order of `graph.nodes`."""
    numbers = {node: number for number, node in enumerate(graph)}
    ids = list(map(spell, numbers))
    node_default, edge_default = (graph.graph.get(f"{kind}_default") or {} for kind in ("node", "edge"))
    edges = [(one, other, {**edge_default, **found}) for one, other, found in graph.edges(data=True)]
    keys = list(dict.fromkeys(key for *_, found in edges for key in found))
    # GML files call the weight `value`.
    key = next((key for name in ("weight", "value") for key in keys if str(key).lower() == name), None)
    if key is not None:
        remarks.notes.append(f"The weights are in {quoted(key)}; an edge without one has weight 1.")
    elif unused := [key for key in keys if key != "id"]:
        remarks.warnings.append(f"Not used: {listed(unused)}. If one holds the weights, name it `weight`.")
    values = np.array([_weight(found.get(key, 1), one, other, source) for one, other, found in edges])
    ends = np.array([(numbers[one], numbers[other]) for one, other, _ in edges], dtype=np.int64)
    records = [{**node_default, **found} for _, found in graph.nodes(data=True)]
    table = None
    if any(records):
        table = table_from_records(records, source, lambda row: f"{source}, node {quoted(ids[row])}")
    weights = weights_of_edges(ends.reshape(-1, 2), values, len(ids), remarks)
    if not graph.is_directed():
        weights = weights.maximum(weights.T)
    return Contents(source, table=table, weights=weights, ids=ids)


def _weight(value: object, one: object, other: object, source: str) -> float:
    weight = float(value) if isinstance(value, bool) else to_number(str(value))
    if weight is None or not 0 <= weight < np.inf:
        raise GraphPoisonError(
            f"{source}, edge from {quoted(one)} to {quoted(other)}: the weight {quoted(value)} is not a "
            "finite number of 0 or more. Correct it."
        )
    return weight


def describe_nodes(graph: Contents, options: ReadOptions, remarks: Remarks, find_labels: bool) -> Contents:
    """One attribute is the label, and those that hold numbers are the features."""
    table = graph.table
    assert table is not None
    target = table.find(options.target, "target") if find_labels and options.target is not None else None
    dropped = [table.find(name, "drop") for name in options.drop]
    annotator = find_annotator(table, target, options, must_be_here=find_labels)
    if annotator is not None and graph.annotators is None:
        graph = replace(graph, annotators=annotator.cells)
    columns = [column for column in table.columns if column not in (*dropped, target, annotator)]
    columns = [column for column in columns if not _names_nodes(column)]
    numbers = NumberReader(table, "point", remarks)
    if find_labels and target is None:
        target = _label_attribute(table, columns, options, remarks)
    elif not find_labels:  # an attribute may hold the labels as well, and would give the answers away
        dropped = [column for column in columns if column.vectors is None]
    labels = None if target is None else label_column(target, numbers, options)
    graph = replace(graph, table=None, labels=labels)

    encoder = FeatureEncoder(table, numbers, options, remarks)
    columns = [column for column in columns if column is not target]
    chosen = encoder.categorical + encoder.text
    used = [
        column
        for column in columns
        if column in chosen or not (column in dropped or any(map(is_word, column.distinct[0])))
    ]
    if unused := [column for column in columns if column not in used]:
        remarks.notes.append(f"Node attributes that are not used: {names(unused)}.")
    if not any(column.vectors is not None or len(column.distinct[0]) > 1 for column in used):
        return graph
    remarks.notes.append(
        f"The nodes' features are {names(used)}." + hint("drop", " {}=[...] leaves one out.")
    )
    roles = ((target, "label"), (annotator, "annotator"))
    return encoder.describe(graph, used, {column: role for column, role in roles if column})


def _names_nodes(column: Column) -> bool:
    """Drawing programs and GML keep a node's name in `label`."""
    is_named_so = name_key(column.name) in ID_NAMES | WEAK_ID_NAMES | {"label"}
    cells = column.distinct[0]
    are_amounts = any(isinstance(cell, float) and cell % 1 for cell in cells)
    return is_named_so and len(cells) > _MOSTLY * len(column.cells) and "" not in cells and not are_amounts


def _label_attribute(
    table: Table, columns: list[Column], options: ReadOptions, remarks: Remarks
) -> Column | None:
    columns = [column for column in columns if column.vectors is None]
    if LABEL_NAMES.isdisjoint(name_key(column.name) for column in columns):
        columns = [column for column in columns if column.name == "value"] or columns  # the custom in GML
    if len(columns) > 1:
        return find_target(table, columns, options, remarks)
    if columns:
        remarks.notes.append(f"The labels are the node attribute {quoted(columns[0].name)}.")
    return columns[0] if columns else None
