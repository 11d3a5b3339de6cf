"""NumPy and SciPy .npz files, read without unpickling."""

import io
import zipfile
from typing import Any

from numpy.typing import NDArray
from scipy import sparse

from graphpoison.core.arrays import Sparse
from graphpoison.data.dataset import ReadOptions
from graphpoison.data.io import limits
from graphpoison.data.io.contents import Contents
from graphpoison.data.io.file import File, parsing
from graphpoison.data.io.named_arrays import FEATURES, NamedArrays, contents_of_arrays
from graphpoison.data.io.readers.npy import load_array, read_header
from graphpoison.data.remarks import Remarks, listed


def recognises(file: File) -> bool:
    return any(name.endswith(".npy") for name in file.members)


def read(file: File, options: ReadOptions, remarks: Remarks) -> Contents:
    names = [name.removesuffix(".npy") for name in file.members if name.endswith(".npy")]
    with parsing(file.name, "an .npz file"), zipfile.ZipFile(io.BytesIO(file.content)) as archive:

        def load(name: str) -> NDArray[Any]:
            with archive.open(f"{name}.npy") as stream:
                n_bytes = archive.getinfo(f"{name}.npy").file_size
                return load_array(stream, n_bytes, f"`{name}` in {file.name}")

        if {"format", "shape", "data"} <= set(names):
            return Contents(file.name, matrix=_sparse_matrix(file, {name: load(name) for name in names}))
        arrays = NamedArrays(file.name, names, load)
        if len(names) == 1 and arrays.find(*FEATURES) is None:
            return Contents(file.name, matrix=load(names[0]))
        if any(name.startswith("adj") for name in names):
            # Published graphs carry dictionaries of names beside the arrays.
            pickled = [name for name in names if _is_pickled(archive, name) and name not in ("labels", "y")]
            if pickled:
                remarks.notes.append(
                    f"Skipped in {file.name}, as pickles are never loaded: {listed(pickled)}."
                )
            arrays = NamedArrays(file.name, [name for name in names if name not in pickled], load)
        return contents_of_arrays(arrays, options, remarks)


def _is_pickled(archive: zipfile.ZipFile, name: str) -> bool:
    with archive.open(f"{name}.npy") as stream:
        return read_header(stream)[1].hasobject


def _sparse_matrix(file: File, checked: dict[str, NDArray[Any]]) -> Sparse:
    """A matrix saved by `scipy.sparse.save_npz`."""
    limits.check_matrix_shape(file.name, *checked["shape"].tolist())
    matrix = sparse.load_npz(io.BytesIO(file.content))
    if hasattr(matrix, "check_format"):
        matrix.check_format(full_check=True)  # SciPy's C code trusts the indices
    return matrix
