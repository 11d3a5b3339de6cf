"""A networkx graph, and the roles of its nodes' attributes."""

from dataclasses import replace
from typing import Any

import numpy as np

from graphpoison.core.arrays import Sparse
from graphpoison.core.errors import GraphPoisonError
from graphpoison.data.dataset import ReadOptions
from graphpoison.data.io.contents import Contents
from graphpoison.data.io.matrices import warn_of_unused_weights, weights_of_edges
from graphpoison.data.io.tables.assemble import label_column, label_roles
from graphpoison.data.io.tables.cell_values import NumberReader
from graphpoison.data.io.tables.features import FeatureEncoder
from graphpoison.data.io.tables.frames import table_from_records
from graphpoison.data.io.tables.header import is_word
from graphpoison.data.io.tables.roles import chosen_columns, find_target
from graphpoison.data.io.tables.table import (
    ID_NAMES,
    LABEL_NAMES,
    MOSTLY,
    WEAK_ID_NAMES,
    Column,
    Table,
    names,
    without,
)
from graphpoison.data.remarks import Remarks, hint, quoted
from graphpoison.data.spelling import spell, to_number


def contents_of_graph(graph: Any, source: str, remarks: Remarks) -> Contents:
    """The weights and the nodes' attributes, in the order of `graph.nodes`."""
    ids = list(map(spell, graph))
    weights = _weights(graph, source, remarks)
    defaults = graph.graph.get("node_default") or {}
    records = [defaults | attributes for _, attributes in graph.nodes(data=True)]
    table = None
    if any(records):
        table = table_from_records(records, source, lambda row: f"{source}, node {quoted(ids[row])}")
    return Contents(source, table=table, weights=weights, ids=ids)


def _weights(graph: Any, source: str, remarks: Remarks) -> Sparse:
    defaults = graph.graph.get("edge_default") or {}
    edges = [(one, other, defaults | attributes) for one, other, attributes in graph.edges(data=True)]
    keys = list(dict.fromkeys(key for *_, attributes in edges for key in attributes))
    # GML files call the weight `value`.
    weight_key = next((key for name in ("weight", "value") for key in keys if str(key).lower() == name), None)
    if weight_key is None:
        warn_of_unused_weights([key for key in keys if key != "id"], remarks)
    else:
        remarks.notes.append(f"The weights are in {quoted(weight_key)}; an edge without one has weight 1.")
    values = np.array(
        [_weight(attributes.get(weight_key, 1), one, other, source) for one, other, attributes in edges]
    )
    numbers = {node: number for number, node in enumerate(graph)}
    ends = np.array([(numbers[one], numbers[other]) for one, other, _ in edges], dtype=np.int64)
    weights = weights_of_edges(ends.reshape(-1, 2), values, len(numbers), remarks)
    return weights if graph.is_directed() else weights.maximum(weights.T)


def _weight(value: object, one: object, other: object, source: str) -> float:
    weight = float(value) if isinstance(value, bool) else to_number(str(value))
    if weight is None or not 0 <= weight < np.inf:
        raise GraphPoisonError(
            f"{source}, edge from {quoted(one)} to {quoted(other)}: the weight {quoted(value)} is not a "
            "finite number of 0 or more. Correct it."
        )
    return weight


def describe_nodes(graph: Contents, options: ReadOptions, remarks: Remarks, find_labels: bool) -> Contents:
    """The graph with its table of attributes resolved: one is the label, and those that hold numbers are features."""
    table = graph.table
    assert table is not None
    target, annotator, dropped = chosen_columns(table, options, find_labels)
    if annotator is not None and graph.annotators is None:
        graph = replace(graph, annotators=annotator.cells)
    columns = [column for column in without(table.columns, *dropped, annotator) if not _names_nodes(column)]
    if find_labels and target is None:
        target = _label_attribute(table, columns, options, remarks)
    numbers = NumberReader(table, "point", remarks)
    labels = None if target is None else label_column(target, numbers, options)
    graph = replace(graph, table=None, labels=labels)

    encoder = FeatureEncoder(table, numbers, options, remarks)

    def is_feature(column: Column) -> bool:
        if column in encoder.declared or column.vectors is not None:
            return True
        # If the labels come from elsewhere, any single value may be a copy of them, and give the answers away.
        return find_labels and not any(map(is_word, column.values))

    columns = without(columns, target)
    used = list(filter(is_feature, columns))
    if unused := without(columns, *used):
        remarks.notes.append(f"Node attributes that are not used: {names(unused)}.")
    if not any(column.vectors is not None or len(column.values) > 1 for column in used):
        return graph
    remarks.notes.append(
        f"The nodes' features are {names(used)}." + hint("drop", " {}=[...] leaves one out.")
    )
    return encoder.describe(graph, used, label_roles(target, annotator))


def _names_nodes(column: Column) -> bool:
    """Drawing programs and GML keep a node's name in `label`."""
    if column.key not in ID_NAMES | WEAK_ID_NAMES | {"label"}:
        return False
    has_fractions = any(isinstance(value, float) and value % 1 for value in column.values)
    mostly_differ = len(column.values) > MOSTLY * len(column.cells)
    return mostly_differ and "" not in column.values and not has_fractions


def _label_attribute(
    table: Table, columns: list[Column], options: ReadOptions, remarks: Remarks
) -> Column | None:
    columns = [column for column in columns if column.vectors is None]
    if LABEL_NAMES.isdisjoint(column.key for column in columns):
        columns = [column for column in columns if column.name == "value"] or columns  # the custom in GML
    if len(columns) > 1:
        return find_target(table, columns, options, remarks)
    if columns:
        remarks.notes.append(f"The labels are the node attribute {quoted(columns[0].name)}.")
    return columns[0] if columns else None
