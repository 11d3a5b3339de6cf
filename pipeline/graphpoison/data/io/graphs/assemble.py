"""A graph file and its labels file to a Dataset."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from graphpoison.arrays import Sparse
from graphpoison.data.dataset import Dataset, ReadOptions
from graphpoison.data.io.decoding import read_decoded
from graphpoison.data.io.graphs.edges import edge_columns, read_edges
from graphpoison.data.io.graphs.matrix import MATRIX_MARKET, order_by_nodes, read_matrix_market
from graphpoison.data.io.graphs.nodes import Nodes, read_nodes
from graphpoison.data.io.graphs.weights import as_weights
from graphpoison.data.io.npz import read_sparse
from graphpoison.data.io.tables.load import load_table
from graphpoison.data.io.tables.table import Table
from graphpoison.data.remarks import Remarks
from graphpoison.data.spelling import spell, tidy
from graphpoison.errors import GraphPoisonError


def dataset_from_graph_files(path: Path, labels_path: Path, options: ReadOptions) -> Dataset:
    remarks = Remarks()
    content, kind = read_decoded(path, options.encoding, remarks)
    if kind == "npz" or content[: len(MATRIX_MARKET)].lower() == MATRIX_MARKET:
        matrix = (read_sparse if kind == "npz" else read_matrix_market)(content, path.name)
        weights = as_weights(matrix, path.name, remarks)
        nodes = _load_nodes(labels_path, options, set(), remarks)
        weights, ids = order_by_nodes(weights, nodes, kind != "npz", remarks)
        return _dataset(weights, ids, nodes, remarks)

    def load_edges(known_nodes: set[str]) -> tuple[Table, Remarks]:
        own = Remarks()
        return load_table(content, kind, path.name, replace(options, sheet=None), own, known_nodes)[0], own

    # Among text ids a header looks like any row: it is data if it names a node that occurs elsewhere.
    edges, edge_remarks = load_edges(set())
    endpoints = _endpoints(edges)
    if _header_names_one_of(endpoints, edges):
        edges, edge_remarks = load_edges(endpoints)
        endpoints = _endpoints(edges)
    nodes = _load_nodes(labels_path, options, endpoints, remarks)
    if _header_names_one_of(listed_nodes := set(nodes.ids or ()), edges):
        edges, edge_remarks = load_edges(listed_nodes)
    remarks.notes += edge_remarks.notes
    remarks.warnings += edge_remarks.warnings
    directed, ids = read_edges(edges, nodes, options, remarks)
    return _dataset(as_weights(directed, path.name, remarks), ids, nodes, remarks)


def _endpoints(edges: Table) -> set[str]:
    return {tidy(spell(cell)) for column in edge_columns(edges)[:2] for cell in column.distinct[0]} - {""}


def _header_names_one_of(nodes: set[str], edges: Table) -> bool:
    return any(column.name in nodes for column in edges.columns)


def _load_nodes(path: Path, options: ReadOptions, endpoints: set[str], remarks: Remarks) -> Nodes:
    content, kind = read_decoded(path, options.encoding, remarks)
    if kind == "npz":
        raise GraphPoisonError(f"The labels file {path.name} must be a table: CSV, TSV, xlsx or Parquet.")
    table, index = load_table(content, kind, path.name, options, remarks, endpoints)
    return read_nodes(table, index, options, remarks)


def _dataset(weights: Sparse, ids: list[str] | None, nodes: Nodes, remarks: Remarks) -> Dataset:
    target = np.full(weights.shape[0], np.nan)
    target[: len(nodes.labels.target)] = nodes.labels.target
    known = ~np.isnan(target)
    return Dataset(
        target=target,
        classes=nodes.labels.classes,
        weights=weights,
        labeled=None if known.all() else known,
        ids=None if ids is None else np.array(ids, dtype=np.str_),
        target_name=nodes.target_name,
        notes=tuple(remarks.notes),
        warnings=tuple(remarks.warnings),
    )
