"""Arrays: NumPy's .npy and .npz, MATLAB's .mat up to version 7, and the fields of a graph object.

Where there are several, their names tell which are the features, the labels and the graph. Nothing is ever unpickled.
"""

import io
import math
import zipfile
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import product
from typing import IO, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from graphpoison.core.arrays import Bools, Floats, Matrix
from graphpoison.core.errors import GraphPoisonError
from graphpoison.data.dataset import ReadOptions
from graphpoison.data.io import limits, matrices
from graphpoison.data.io.contents import Contents
from graphpoison.data.io.file import File, parsing
from graphpoison.data.labels import LabelColumn
from graphpoison.data.remarks import Remarks, listed, row_place
from graphpoison.data.spelling import spell

# For each part, the names in published files, in order of preference and in any letter case.
_FEATURES: tuple[str, ...] = ("X", "attr", "attr_matrix", "features", "node_features", "node_feat")
_FEATURES += ("Attributes", "attrb", "fea")  # in MATLAB files
_LABELS = ("y", "labels", "label", "node_labels", "node_label", "gnd", "group")
_WEIGHTS = ("adj", "adj_matrix", "adjacency", "network")
_EDGES = ("edge_index", "edges")
_MASKS = ("labeled", "labelled")
_TRAINING_NODES = ("idx_train", "train_mask")
_TEST_NODES = ("idx_test", "test_mask")
# These may hold weights, but also distances or kinds of edge.
_EDGE_DATA = ("edge_attr", "edge_feat", "edge_features", "edge_weights", "edge_type", "weight", "weights")
# A graph object cannot list its fields as a file can, so these are looked for.
_FIELDS = ("x", "y", "node_feat", "edge_index", "edge_weight", "num_nodes", "node_names")
GRAPH_FIELDS = (*_FIELDS, *_MASKS, *_TRAINING_NODES, *_TEST_NODES, *_EDGE_DATA)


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
            for spelling, stem in product(spellings, stems):
                if key(stem) == key(spelling):
                    return stem
        return None

    def get(self, *spellings: str) -> Any:
        name = self.find(*spellings)
        if name is None:
            return None
        if name in self.names:
            return self._load(name)
        stem = f"{name}_" if f"{name}_indptr" in self.names else f"{name}."
        parts = [stem + part for part in ("data", "indices", "indptr", "shape")]
        if absent := [part for part in parts if part not in self.names]:
            raise GraphPoisonError(f"{self.source} lacks {listed(absent)}. Save all parts of the matrix.")
        return matrices.sparse_from_parts(f"`{name}` in {self.source}", *map(self._load, parts))


def contents_of_arrays(
    arrays: NamedArrays, options: ReadOptions, remarks: Remarks, weight_names: tuple[str, ...] = _WEIGHTS
) -> Contents:
    features = arrays.get(*_FEATURES)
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
            training = _node_mask(arrays, _TRAINING_NODES, weights.shape[0], remarks)
            contents = replace(contents, labeled=training, public_split=training is not None)
        with suppress(GraphPoisonError):  # few runs use the test nodes, and those that do refuse their lack
            contents = replace(contents, is_test=_node_mask(arrays, _TEST_NODES, weights.shape[0], Remarks()))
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
    name = chosen or arrays.find(*_LABELS)
    if name is None:
        return None
    values = matrices.label_vector(arrays.get(name), f"`{name}` in {arrays.source}")
    return LabelColumn(values, row_place(arrays.source), str(options.target) if chosen else "label")


def _weights_of_edge_index(arrays: NamedArrays, n_nodes: int | None, remarks: Remarks) -> Matrix:
    """`n_nodes` is what the features or the labels tell, if there are any."""
    name = arrays.find(*_EDGES)
    where = f"`{name}` in {arrays.source}"
    index = arrays.get(*_EDGES)
    if index.ndim != 2 or 2 not in index.shape or not matrices.are_whole(index) or not index.size:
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
    return matrices.weights_of_edges(ends.astype(np.int64), values, n_nodes, remarks)


def _edge_weights(arrays: NamedArrays, n_edges: int, remarks: Remarks) -> Floats:
    values = arrays.get("edge_weight")
    if values is None:
        if unused := arrays.find(*_EDGE_DATA):
            remarks.warn(f"Not used: `{unused}`. If it holds the weights, name it `edge_weight`.")
        return np.ones(n_edges)
    values = np.ravel(values)
    if len(values) != n_edges or values.dtype.kind not in "biuf" or not (values >= 0).all():
        raise GraphPoisonError(
            f"`edge_weight` in {arrays.source} needs a number of 0 or more for each of {n_edges:,} edges."
        )
    return np.asarray(values, np.float64)


def _node_mask(arrays: NamedArrays, names: tuple[str, ...], n_nodes: int, remarks: Remarks) -> Bools | None:
    """A part of a benchmark's usual split, which is stored as a mask or as node numbers."""
    name = arrays.find(*names)
    if name is None:
        return None
    found = np.squeeze(arrays.get(name))
    if found.ndim > 1:
        remarks.note(f"`{name}` holds several splits, and was not used.")
        return None
    if found.dtype == bool or name.lower().endswith("_mask"):
        return matrices.as_mask(found, n_nodes)
    if found.dtype.kind in "iu" and found.size and found.min() >= 0 and found.max() < n_nodes:
        return np.isin(np.arange(n_nodes), found)
    raise GraphPoisonError(f"`{name}` in {arrays.source} must hold node numbers from 0 to {n_nodes - 1}.")


def read_npy(file: File, options: ReadOptions, remarks: Remarks) -> Contents:
    with parsing(file.name, "an .npy array"):
        return Contents(file.name, matrix=_load_npy(io.BytesIO(file.content), len(file.content), file.name))


def _npy_header(stream: IO[bytes]) -> tuple[tuple[int, ...], np.dtype[Any]]:
    npy = np.lib.format
    read_rest = npy.read_array_header_1_0 if npy.read_magic(stream) == (1, 0) else npy.read_array_header_2_0
    shape, _, dtype = read_rest(stream)
    return shape, dtype


def _load_npy(stream: IO[bytes], n_bytes: int, name: str) -> NDArray[Any]:
    """NumPy allocates what the header declares, so look at that first."""
    shape, dtype = _npy_header(stream)
    if dtype.hasobject:
        raise GraphPoisonError(
            f"{name} holds pickled objects, which could run code and are never loaded. Save it with "
            ".astype(float) or .astype(str), or a sparse matrix with scipy.sparse.save_npz."
        )
    if math.prod(shape) * max(dtype.itemsize, 1) > n_bytes:
        raise GraphPoisonError(f"{name} is shorter than its shape {shape} needs. Save it again.")
    stream.seek(0)
    return np.lib.format.read_array(stream, allow_pickle=False)


def read_npz(file: File, options: ReadOptions, remarks: Remarks) -> Contents:
    names = [name.removesuffix(".npy") for name in file.members if name.endswith(".npy")]
    with parsing(file.name, "an .npz file"), zipfile.ZipFile(io.BytesIO(file.content)) as archive:

        def load(name: str) -> NDArray[Any]:
            with archive.open(f"{name}.npy") as stream:
                n_bytes = archive.getinfo(f"{name}.npy").file_size
                return _load_npy(stream, n_bytes, f"`{name}` in {file.name}")

        def is_pickled(name: str) -> bool:
            with archive.open(f"{name}.npy") as stream:
                return _npy_header(stream)[1].hasobject

        if {"format", "shape", "data"} <= set(names):  # as `scipy.sparse.save_npz` writes a matrix
            checked = {name: load(name) for name in names}
            limits.check_matrix_shape(file.name, *checked["shape"].tolist())
            return Contents(
                file.name, matrix=matrices.check_indices(sparse.load_npz(io.BytesIO(file.content)))
            )
        if len(names) == 1 and NamedArrays(file.name, names, load).find(*_FEATURES) is None:
            return Contents(file.name, matrix=load(names[0]))
        if any(name.startswith("adj") for name in names):
            # Published graphs carry dictionaries of names beside the arrays.
            pickled = [name for name in names if is_pickled(name) and name not in ("labels", "y")]
            if pickled:
                remarks.note(f"Skipped in {file.name}, as pickles are never loaded: {listed(pickled)}.")
            names = [name for name in names if name not in pickled]
        return contents_of_arrays(NamedArrays(file.name, names, load), options, remarks)


def read_matlab(file: File, options: ReadOptions, remarks: Remarks) -> Contents:
    if file.content.startswith(b"MATLAB 7.3") or file.content.startswith(b"\x89HDF", 512):
        raise GraphPoisonError(f"{file.name} is a MATLAB 7.3 file. Save it with save(..., '-v7').")
    with parsing(file.name, "a MATLAB file"):
        variables = _matlab_variables(file.content)
        load = partial(_load_matlab, variables, file.name)
        # MATLAB counts from 1, and so may its lists of nodes: only masks are safe to read.
        names = [name for name in variables if name.lower() not in ("idx_train", "idx_test")]
        squares = [name for name in ("A", "W") if name in names and len(set(variables[name].shape)) == 1]
        objects = [name for name in names if variables[name].kind == "opaque"]
        arrays = [name for name in names if name not in objects] or names
        # An object that is named like a part of the data is refused by `load`, and must not be passed over.
        needs_object = len(names) > 1 and NamedArrays(file.name, objects, load).find(*_FEATURES, *_LABELS)
        is_lone_matrix = len(arrays) == 1 and arrays[0].lower() not in _WEIGHTS
        if is_lone_matrix and not squares and not needs_object:
            contents = Contents(file.name, matrix=load(arrays[0]))
        else:
            named = NamedArrays(file.name, names, load)
            contents = contents_of_arrays(named, options, remarks, (*_WEIGHTS, *squares))
    return replace(contents, counts_from_1=True)


class _Variable(NamedTuple):
    shape: tuple[int, ...]
    kind: str  # MATLAB's class, or "opaque" for an object
    stream: io.BytesIO  # a file that holds this variable alone


def _matlab_variables(content: bytes) -> dict[str, _Variable]:
    from scipy.io import matlab

    variables = {}
    for name, stream in matlab.varmats_from_mat(io.BytesIO(content)):
        try:
            ((_, shape, kind),) = matlab.whosmat(stream)
            variable = _Variable(shape, kind, stream)
        except TypeError:  # an object has no shape
            variable = _Variable((), "opaque", stream)
            if name == "None":  # before 1.18, SciPy leaves its name in its first field
                name = matlab.loadmat(stream)[name][0][0].decode()
        if name:  # the one without a name holds the objects' data
            variables[name] = variable
    return variables


def _load_matlab(variables: dict[str, _Variable], source: str, name: str) -> Any:
    from scipy.io import loadmat

    shape, kind, stream = variables[name]
    if kind == "opaque":
        raise GraphPoisonError(
            f"`{name}` in {source} is a MATLAB object, such as a string array, a categorical or a "
            "table. Convert it with cellstr, double or table2array."
        )
    limits.check_matrix_shape(source, min(shape), max(shape))
    if kind not in ("sparse", "logical"):  # a logical matrix may be sparse too
        limits.check_array_size(f"`{name}` in {source}", math.prod(shape))
    array = loadmat(stream, spmatrix=False)[name]
    if sparse.issparse(array):
        return matrices.check_indices(array.tocsc())
    if kind == "cell":  # of texts, or of single numbers
        return np.array([cell.item() if cell.size else "" for cell in array.flat], dtype=object)
    if kind in ("double", "single") and array.dtype.kind in "iu":
        # MATLAB packs whole numbers. SciPy's `mat_dtype` undoes that, but drops imaginary parts.
        return array.astype(np.float64)
    return array
