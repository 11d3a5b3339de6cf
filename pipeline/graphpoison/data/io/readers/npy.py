"""One NumPy array, read without unpickling."""

import io
import math
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from graphpoison.core.errors import GraphPoisonError
from graphpoison.data.dataset import ReadOptions
from graphpoison.data.io.contents import Contents
from graphpoison.data.io.file import File, parsing
from graphpoison.data.remarks import Remarks


def recognises(file: File) -> bool:
    return file.content.startswith(b"\x93NUMPY")


def read(file: File, options: ReadOptions, remarks: Remarks) -> Contents:
    with parsing(file.name, "an .npy array"):
        return Contents(file.name, matrix=load_array(io.BytesIO(file.content), len(file.content), file.name))


def read_header(stream: IO[bytes]) -> tuple[tuple[int, ...], np.dtype[Any]]:
    npy = np.lib.format
    read_rest = npy.read_array_header_1_0 if npy.read_magic(stream) == (1, 0) else npy.read_array_header_2_0
    shape, _, dtype = read_rest(stream)
    return shape, dtype


def load_array(stream: IO[bytes], n_bytes: int, name: str) -> NDArray[Any]:
    """NumPy allocates what the header declares, so look at that first."""
    shape, dtype = read_header(stream)
    if dtype.hasobject:
        raise GraphPoisonError(
            f"{name} holds pickled objects, which could run code and are never loaded. Save it with "
            ".astype(float) or .astype(str), or a sparse matrix with scipy.sparse.save_npz."
        )
    if math.prod(shape) * max(dtype.itemsize, 1) > n_bytes:
        raise GraphPoisonError(f"{name} is shorter than its shape {shape} needs. Save it again.")
    stream.seek(0)
    return np.lib.format.read_array(stream, allow_pickle=False)
