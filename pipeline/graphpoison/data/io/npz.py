"""NumPy and SciPy .npz files, read without unpickling."""

import io
import math
import zipfile
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from graphpoison.arrays import Matrix, Sparse
from graphpoison.data.io import limits
from graphpoison.data.io.sniff import parsing
from graphpoison.data.remarks import listed
from graphpoison.errors import GraphPoisonError


def read_arrays(content: bytes, source: str) -> tuple[Matrix, NDArray[Any], NDArray[Any] | None]:
    """`X`, `y` and `labeled`. The names may be in any letter case."""
    with parsing(source, "an .npz file"), zipfile.ZipFile(io.BytesIO(content)) as archive:
        names = [name.removesuffix(".npy") for name in archive.namelist()]

        def load(*spellings: str) -> Any:
            found = [name for spelling in spellings for name in names if name == spelling]
            found += [name for spelling in spellings for name in names if name.lower() == spelling.lower()]
            return _load_member(archive, found[0], source) if found else None

        X, y, labeled = load("X"), load("y"), load("labeled", "labelled")
    if X is None or y is None:
        is_matrix = {"format", "shape", "data"} <= set(names)
        other = " If it is a graph, set kernel=precomputed and dataset.labels=..." if is_matrix else ""
        raise GraphPoisonError(
            f"{source} must hold arrays `X` and `y`, but holds {listed(names)}. "
            f"Save it with numpy.savez(path, X=X, y=y).{other}"
        )
    return X, y, labeled


def read_sparse(content: bytes, source: str) -> Sparse:
    """A matrix saved by `scipy.sparse.save_npz`."""
    with parsing(source, "a SciPy sparse matrix"):
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            names = [name.removesuffix(".npy") for name in archive.namelist()]
            if "format" not in names:
                raise GraphPoisonError(
                    f"{source} holds {listed(names)}, not a sparse matrix. "
                    "Save the graph with scipy.sparse.save_npz."
                )
            for name in names:
                _check_member(archive, name, source)
            limits.check_matrix_shape(source, *_load_member(archive, "shape", source).tolist())
        matrix = sparse.load_npz(io.BytesIO(content))
        if hasattr(matrix, "check_format"):
            matrix.check_format(full_check=True)  # SciPy's C code trusts the indices
    return matrix


def _load_member(archive: zipfile.ZipFile, name: str, source: str) -> NDArray[Any]:
    _check_member(archive, name, source)
    with archive.open(f"{name}.npy") as file:
        return np.lib.format.read_array(file, allow_pickle=False)


def _check_member(archive: zipfile.ZipFile, name: str, source: str) -> None:
    """NumPy allocates what the header declares, so look at that first."""
    npy = np.lib.format
    with archive.open(f"{name}.npy") as file:
        read_header = (
            npy.read_array_header_1_0 if npy.read_magic(file) == (1, 0) else npy.read_array_header_2_0
        )
        shape, _, dtype = read_header(file)
    if dtype.hasobject:
        raise GraphPoisonError(
            f"`{name}` in {source} holds pickled objects, which could run code and are never loaded. "
            "Save it with .astype(float) or .astype(str); save sparse features as LIBSVM."
        )
    if math.prod(shape) * dtype.itemsize > archive.getinfo(f"{name}.npy").file_size:
        raise GraphPoisonError(
            f"`{name}` in {source} is shorter than its shape {shape} needs. Save it again."
        )
