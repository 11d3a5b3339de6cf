"""Files of arrays: NumPy's .npy and .npz, and MATLAB's .mat up to version 7. Nothing is ever unpickled."""

import io
import math
import zipfile
from dataclasses import replace
from typing import IO, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from graphpoison.core.errors import GraphPoisonError
from graphpoison.data.dataset import ReadOptions
from graphpoison.data.io import limits
from graphpoison.data.io.contents import Contents
from graphpoison.data.io.file import File, parsing
from graphpoison.data.io.matrices import check_indices
from graphpoison.data.io.named_arrays import FEATURES, LABELS, WEIGHTS, NamedArrays, contents_of_arrays
from graphpoison.data.remarks import Remarks, listed


def is_npy(file: File) -> bool:
    return file.content.startswith(b"\x93NUMPY")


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


def is_npz(file: File) -> bool:
    return any(name.endswith(".npy") for name in file.members)


def read_npz(file: File, options: ReadOptions, remarks: Remarks) -> Contents:
    names = [name.removesuffix(".npy") for name in file.members if name.endswith(".npy")]
    with parsing(file.name, "an .npz file"), zipfile.ZipFile(io.BytesIO(file.content)) as archive:

        def load(name: str) -> NDArray[Any]:
            with archive.open(f"{name}.npy") as stream:
                n_bytes = archive.getinfo(f"{name}.npy").file_size
                return _load_npy(stream, n_bytes, f"`{name}` in {file.name}")

        if {"format", "shape", "data"} <= set(names):  # as `scipy.sparse.save_npz` writes a matrix
            checked = {name: load(name) for name in names}
            limits.check_matrix_shape(file.name, *checked["shape"].tolist())
            return Contents(file.name, matrix=check_indices(sparse.load_npz(io.BytesIO(file.content))))
        if len(names) == 1 and NamedArrays(file.name, names, load).find(*FEATURES) is None:
            return Contents(file.name, matrix=load(names[0]))
        if any(name.startswith("adj") for name in names):
            # Published graphs carry dictionaries of names beside the arrays.
            pickled = [name for name in names if _is_pickled(archive, name) and name not in ("labels", "y")]
            if pickled:
                remarks.notes.append(
                    f"Skipped in {file.name}, as pickles are never loaded: {listed(pickled)}."
                )
            names = [name for name in names if name not in pickled]
        return contents_of_arrays(NamedArrays(file.name, names, load), options, remarks)


def _is_pickled(archive: zipfile.ZipFile, name: str) -> bool:
    with archive.open(f"{name}.npy") as stream:
        _, dtype = _npy_header(stream)
    return dtype.hasobject


def is_matlab(file: File) -> bool:
    return file.content.startswith(b"MATLAB ") and b"\0" in file.content[:256]


def read_matlab(file: File, options: ReadOptions, remarks: Remarks) -> Contents:
    if file.content.startswith(b"MATLAB 7.3") or file.content.startswith(b"\x89HDF", 512):
        raise GraphPoisonError(f"{file.name} is a MATLAB 7.3 file. Save it with save(..., '-v7').")
    with parsing(file.name, "a MATLAB file"):
        variables = _matlab_variables(file.content)

        def load(name: str) -> Any:
            return _load_matlab(name, variables[name], file.name)

        # MATLAB counts from 1, and so may its lists of nodes: only masks are safe to read.
        names = [name for name in variables if name.lower() != "idx_train"]
        squares = [name for name in ("A", "W") if name in names and len(set(variables[name].shape)) == 1]
        objects = [name for name in names if variables[name].kind == "opaque"]
        arrays = [name for name in names if name not in objects] or names
        # An object that is named like a part of the data is refused by `load`, and must not be passed over.
        needs_object = len(names) > 1 and NamedArrays(file.name, objects, load).find(*FEATURES, *LABELS)
        is_lone_matrix = len(arrays) == 1 and arrays[0].lower() not in WEIGHTS
        if is_lone_matrix and not squares and not needs_object:
            contents = Contents(file.name, matrix=load(arrays[0]))
        else:
            contents = contents_of_arrays(
                NamedArrays(file.name, names, load), options, remarks, (*WEIGHTS, *squares)
            )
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


def _load_matlab(name: str, variable: _Variable, source: str) -> Any:
    from scipy.io import loadmat

    shape, kind, stream = variable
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
        return check_indices(array.tocsc())
    if kind == "cell":  # of texts, or of single numbers
        return np.array([cell.item() if cell.size else "" for cell in array.flat], dtype=object)
    if kind in ("double", "single") and array.dtype.kind in "iu":
        # MATLAB packs whole numbers. SciPy's `mat_dtype` undoes that, but drops imaginary parts.
        return array.astype(np.float64)
    return array
