"""Arrays that are known by their names: those of an .npz or .mat file, or the fields of a graph object."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from graphpoison.core.arrays import Bools, Floats, Matrix
from graphpoison.core.errors import GraphPoisonError
from graphpoison.data.dataset import ReadOptions
from graphpoison.data.io import limits
from graphpoison.data.io.contents import Contents
from graphpoison.data.io.matrices import are_whole, as_mask, label_vector, sparse_from_parts, weights_of_edges
from graphpoison.data.labels import LabelColumn
from graphpoison.data.remarks import Remarks, listed, row_place
from graphpoison.data.spelling import spell

# For each part, the names in published files, in order of preference and in any letter case.
FEATURES = (
    "X",
    "attr",
    "attr_matrix",
    "features",
    "node_features",
    "node_feat",
    "Attributes",
    "attrb",
    "fea",
)
LABELS = ("y", "labels", "label", "node_labels", "node_label", "gnd", "group")
WEIGHTS = ("adj", "adj_matrix", "adjacency", "network")


_EDGES = ("edge_index", "edges")
_MASKS = ("labeled", "labelled")
_TRAINING_NODES = ("idx_train", "train_mask")
# These may hold weights, but also distances or kinds of edge.
_EDGE_ATTRIBUTES = (
    "edge_attr",
    "edge_feat",
    "edge_features",
    "edge_weights",
    "edge_type",
    "weight",
    "weights",
)
# A graph object cannot list its fields as a file can, so these are looked for.
GRAPH_FIELDS = (
    *("x", "y", "node_feat", "edge_index", "edge_weight", "num_nodes", "node_names"),
    *_MASKS,
    *_TRAINING_NODES,
    *_EDGE_ATTRIBUTES,
)


class NamedArrays:
    """`load` is called only for the arrays that are needed, so the others may hold anything."""

    def __init__(self, source: str, names: Iterable[str], load: Callable[[str], Any]) -> None:
        self.source = source
        self.names = list(names)
        self._load = load

    def find(self, *spellings: str) -> str | None:
        """The first of these names that the source has, whole or as the parts of a sparse matrix."""
        stems = [name[: -len("_indptr")] if name.endswith("indptr") else name for name in self.names]
        for key in (str, str.lower):
            for spelling in spellings:
                for stem in stems:
                    if key(stem) == key(spelling):
                        return stem
        return None

    def get(self, *spellings: str) -> Any:
        """The array or sparse matrix that `find` names, or None."""
        name = self.find(*spellings)
        if name is None:
            return None
        if name in self.names:
            return self._load(name)
        stem = f"{name}_" if f"{name}_indptr" in self.names else f"{name}."
        parts = [stem + part for part in ("data", "indices", "indptr", "shape")]
        if absent := [part for part in parts if part not in self.names]:
            raise GraphPoisonError(f"{self.source} lacks {listed(absent)}. Save all parts of the matrix.")
        return sparse_from_parts(f"`{name}` in {self.source}", *map(self._load, parts))


def contents_of_arrays(
    arrays: NamedArrays, options: ReadOptions, remarks: Remarks, weight_names: tuple[str, ...] = WEIGHTS
) -> Contents:
    features = arrays.get(*FEATURES)
    weights = arrays.get(*weight_names)
    labels = _labels(arrays, options)
    if weights is None and arrays.find(*_EDGES):
        n_nodes = None if labels is None else len(labels.values)
        if features is not None and features.ndim:
            n_nodes = features.shape[0]
        weights = _weights_of_edge_index(arrays, n_nodes, remarks)
    may_be_labels_file = bool(options.labels and labels)
    if weights is None and features is None and not may_be_labels_file:
        raise GraphPoisonError(
            f"{arrays.source} must hold arrays `X` and `y`, or a graph, but holds {listed(arrays.names)}. "
            "Save it as numpy.savez(path, X=X, y=y) does."
        )
    if labels is not None and weights is not None and labels.values.dtype.kind in "iu":
        labels = replace(labels, are_classes=True)  # as they are in the benchmarks of graph learning

    labeled = arrays.get(*_MASKS)
    if np.ndim(labeled) == 2:
        labeled = np.squeeze(labeled)  # MATLAB has only matrices
    contents = Contents(arrays.source, features=features, weights=weights, labels=labels, labeled=labeled)
    if np.ndim(weights) == 2:
        if labeled is None and labels is not None and not options.labels:
            training = _training_nodes(arrays, weights.shape[0], remarks)
            contents = replace(contents, labeled=training, public_split=training is not None)
        node_names = arrays.get("node_names")
        if node_names is not None and node_names.shape == weights.shape[:1]:
            contents = replace(contents, ids=list(map(spell, node_names.tolist())))
    if options.annotator is not None and arrays.find(str(options.annotator)):
        contents = replace(contents, annotators=np.ravel(arrays.get(str(options.annotator))))
    if features is not None and arrays.find("indicator_columns"):  # as poisoned_data.npz has them
        indicators = np.asarray(arrays.get("indicator_columns"), bool)
        if indicators.shape != np.shape(features)[1:]:
            raise GraphPoisonError(
                f"`indicator_columns` in {arrays.source} needs one entry for each column. Fix or remove it."
            )
        contents = replace(contents, indicator_columns=indicators)
    return contents


def _labels(arrays: NamedArrays, options: ReadOptions) -> LabelColumn | None:
    chosen = None if options.target is None else arrays.find(str(options.target))
    name = chosen or arrays.find(*LABELS)
    if name is None:
        return None
    values = label_vector(arrays.get(name), f"`{name}` in {arrays.source}")
    return LabelColumn(values, row_place(arrays.source), str(options.target) if chosen else "label")


def _weights_of_edge_index(arrays: NamedArrays, n_nodes: int | None, remarks: Remarks) -> Matrix:
    """`n_nodes` is what the features or the labels tell, if there are any."""
    name = arrays.find(*_EDGES)
    where = f"`{name}` in {arrays.source}"
    index = arrays.get(*_EDGES)
    if index.ndim != 2 or 2 not in index.shape or not are_whole(index) or not index.size:
        raise GraphPoisonError(
            f"{where} holds {index.dtype} values in shape {index.shape}. Give node numbers in shape (2, edges)."
        )
    has_row_per_edge = index.shape[0] != 2
    if index.shape == (2, 2):  # only the name tells
        has_row_per_edge = arrays.find("edge_index") is None
    ends = index if has_row_per_edge else index.T
    if n_nodes is None:
        declared = arrays.get("num_nodes")
        n_nodes = int(ends.max()) + 1 if declared is None else int(declared.item())
    limits.check_matrix_shape(arrays.source, n_nodes, n_nodes)
    if ends.min() < 0 or ends.max() >= n_nodes:
        raise GraphPoisonError(
            f"{where} names nodes from {int(ends.min())} to {int(ends.max())}, but there are {n_nodes:,}. "
            "Number them from 0."
        )
    values = _edge_weights(arrays, len(ends), remarks)
    return weights_of_edges(ends.astype(np.int64), values, n_nodes, remarks)


def _edge_weights(arrays: NamedArrays, n_edges: int, remarks: Remarks) -> Floats:
    values = arrays.get("edge_weight")
    if values is None:
        if unused := arrays.find(*_EDGE_ATTRIBUTES):
            remarks.warnings.append(f"Not used: `{unused}`. If it holds the weights, name it `edge_weight`.")
        return np.ones(n_edges)
    values = np.ravel(values)
    if len(values) != n_edges or values.dtype.kind not in "biuf" or not (values >= 0).all():
        raise GraphPoisonError(
            f"`edge_weight` in {arrays.source} needs a number of 0 or more for each of {n_edges:,} edges."
        )
    return np.asarray(values, np.float64)


def _training_nodes(arrays: NamedArrays, n_nodes: int, remarks: Remarks) -> Bools | None:
    """A benchmark's usual split, which is stored as a mask or as node numbers."""
    name = arrays.find(*_TRAINING_NODES)
    if name is None:
        return None
    found = np.squeeze(arrays.get(name))
    if found.ndim > 1:
        remarks.notes.append(f"`{name}` holds several splits, and was not used.")
        return None
    if found.dtype == bool or name.lower() == "train_mask":
        return as_mask(found, n_nodes)
    if found.dtype.kind in "iu" and found.size and found.min() >= 0 and found.max() < n_nodes:
        return np.isin(np.arange(n_nodes), found)
    raise GraphPoisonError(f"`{name}` in {arrays.source} must hold node numbers from 0 to {n_nodes - 1}.")
