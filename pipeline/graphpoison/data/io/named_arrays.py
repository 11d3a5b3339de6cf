"""Arrays that are known by their names: those of an .npz or .mat file, or the fields of a graph object."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from graphpoison.core.arrays import Bools, Matrix
from graphpoison.core.errors import GraphPoisonError
from graphpoison.data.dataset import ReadOptions
from graphpoison.data.io import limits
from graphpoison.data.io.contents import Contents
from graphpoison.data.io.graphs.node_numbers import are_whole
from graphpoison.data.io.matrices import as_mask, label_vector, sparse_from_parts, weights_of_edges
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
EDGES = ("edge_index", "edges")
# The further fields that are read from a graph object.
OTHERS = ("edge_weight", "num_nodes", "labeled", "labelled", "idx_train", "train_mask", "node_names")
# These may hold weights, but also distances or kinds of edge.
EDGE_ATTRIBUTES = (
    "edge_attr",
    "edge_feat",
    "edge_features",
    "edge_weights",
    "edge_type",
    "weight",
    "weights",
)


class NamedArrays:
    """`load` is called only for the arrays that are needed, so the others may hold anything."""

    def __init__(self, source: str, names: Iterable[str], load: Callable[[str], Any]) -> None:
        self.source, self.names, self._load = source, list(names), load

    def find(self, *spellings: str) -> str | None:
        """The first of these names that the source has, whole or as the parts of a sparse matrix."""
        stems = [name[: -len("_indptr")] if name.endswith("indptr") else name for name in self.names]
        found = [stem for spelling in spellings for stem in stems if stem == spelling]
        found += [stem for spelling in spellings for stem in stems if stem.lower() == spelling.lower()]
        return found[0] if found else None

    def get(self, *spellings: str) -> Any:
        name = self.find(*spellings)
        if name is None or name in self.names:
            return None if name is None else self._load(name)
        stem = f"{name}_" if f"{name}_indptr" in self.names else f"{name}."
        parts = [stem + part for part in ("data", "indices", "indptr", "shape")]
        if absent := [part for part in parts if part not in self.names]:
            raise GraphPoisonError(f"{self.source} lacks {listed(absent)}. Save all parts of the matrix.")
        return sparse_from_parts(f"`{name}` in {self.source}", *map(self._load, parts))


def contents_of_arrays(
    arrays: NamedArrays, options: ReadOptions, remarks: Remarks, weight_names: tuple[str, ...] = WEIGHTS
) -> Contents:
    source = arrays.source
    features, weights = arrays.get(*FEATURES), arrays.get(*weight_names)
    chosen = None if options.target is None else arrays.find(str(options.target))
    name = chosen or arrays.find(*LABELS)
    values = None if name is None else label_vector(arrays.get(name), f"`{name}` in {source}")
    if weights is None and arrays.find(*EDGES):
        sizes = [part.shape[0] for part in (features, values) if part is not None and part.ndim]
        weights = _weights_of_edge_index(arrays, sizes, remarks)
    if weights is None and features is None and not (options.labels and values is not None):
        raise GraphPoisonError(
            f"{source} must hold arrays `X` and `y`, or a graph, but holds {listed(arrays.names)}. "
            "Save it as numpy.savez(path, X=X, y=y) does."
        )
    labels = None
    if values is not None:
        # In the benchmarks of graph learning, labels of an integer type are class numbers.
        are_classes = weights is not None and values.dtype.kind in "iu"
        title = str(options.target) if chosen else "label"
        labels = LabelColumn(values, row_place(source), title, are_classes)
    labeled, public, ids = arrays.get("labeled", "labelled"), None, None
    if weights is not None and np.ndim(weights) == 2:
        if labeled is None and values is not None and not options.labels:
            labeled = public = _training_nodes(arrays, weights.shape[0], remarks)
        if (found := arrays.get("node_names")) is not None and found.shape == weights.shape[:1]:
            ids = list(map(spell, found.tolist()))
    if labeled is not None and np.ndim(labeled) == 2:
        labeled = np.squeeze(labeled)  # MATLAB has only matrices
    annotators = None if options.annotator is None else arrays.get(str(options.annotator))
    indicators = (
        None if features is None else arrays.get("indicator_columns")
    )  # as poisoned_data.npz has them
    if indicators is not None and np.shape(indicators) != np.shape(features)[1:]:
        raise GraphPoisonError(
            f"`indicator_columns` in {source} needs one entry for each column. Fix or remove it."
        )
    return Contents(
        source,
        indicator_columns=None if indicators is None else np.asarray(indicators, bool),
        features=features,
        weights=weights,
        labels=labels,
        labeled=labeled,
        ids=ids,
        annotators=None if annotators is None else np.ravel(annotators),
        public_split=public is not None,
    )


def _weights_of_edge_index(arrays: NamedArrays, sizes: list[int], remarks: Remarks) -> Matrix:
    where = f"`{arrays.find(*EDGES)}` in {arrays.source}"
    index = arrays.get(*EDGES)
    if index.ndim != 2 or 2 not in index.shape or not are_whole(index) or not index.size:
        raise GraphPoisonError(
            f"{where} holds {index.dtype} values in shape {index.shape}. Give node numbers in shape (2, edges)."
        )
    by_rows = index.shape[0] != 2 or (index.shape[1] == 2 and arrays.find("edge_index") is None)
    ends = index if by_rows else index.T
    declared = arrays.get("num_nodes")
    n_nodes = sizes[0] if sizes else int(ends.max()) + 1 if declared is None else int(declared.item())
    limits.check_matrix_shape(arrays.source, n_nodes, n_nodes)
    if ends.min() < 0 or ends.max() >= n_nodes:
        raise GraphPoisonError(
            f"{where} names nodes from {int(ends.min())} to {int(ends.max())}, but there are {n_nodes:,}. "
            "Number them from 0."
        )
    values = arrays.get("edge_weight")
    if values is None and (unused := arrays.find(*EDGE_ATTRIBUTES)):
        remarks.warnings.append(f"Not used: `{unused}`. If it holds the weights, name it `edge_weight`.")
    values = np.ones(len(ends)) if values is None else np.ravel(values)
    if len(values) != len(ends) or values.dtype.kind not in "biuf" or not (values >= 0).all():
        raise GraphPoisonError(
            f"`edge_weight` in {arrays.source} needs a number of 0 or more for each of {len(ends):,} edges."
        )
    return weights_of_edges(ends.astype(np.int64), values.astype(np.float64), n_nodes, remarks)


def _training_nodes(arrays: NamedArrays, n_nodes: int, remarks: Remarks) -> Bools | None:
    name = arrays.find("idx_train", "train_mask")
    if name is None:
        return None
    found = np.squeeze(arrays.get(name))
    if found.ndim > 1:
        remarks.notes.append(f"`{name}` holds several splits, and was not used.")
        return None
    if found.dtype == bool or name.lower() == "train_mask":
        return as_mask(found, n_nodes)
    if found.dtype.kind in "iu" and found.size and 0 <= found.min() <= found.max() < n_nodes:
        return np.isin(np.arange(n_nodes), found)
    raise GraphPoisonError(f"`{name}` in {arrays.source} must hold node numbers from 0 to {n_nodes - 1}.")
