"""MATLAB's .mat files, up to version 7."""

import io
import math
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from graphpoison.core.errors import GraphPoisonError
from graphpoison.data.dataset import ReadOptions
from graphpoison.data.io import limits
from graphpoison.data.io.contents import Contents
from graphpoison.data.io.file import File, parsing
from graphpoison.data.io.named_arrays import FEATURES, LABELS, WEIGHTS, NamedArrays, contents_of_arrays
from graphpoison.data.remarks import Remarks


def recognises(file: File) -> bool:
    return file.content.startswith(b"MATLAB ") and b"\0" in file.content[:256]


def _variables(content: bytes) -> dict[str, tuple[tuple[int, ...], str, io.BytesIO]]:
    """Each variable's shape and MATLAB class, and a file that holds it alone."""
    from scipy.io import matlab

    found = {}
    for name, stream in matlab.varmats_from_mat(io.BytesIO(content)):
        try:
            ((_, shape, kind),) = matlab.whosmat(stream)
        except TypeError:  # an object has no shape
            shape, kind = (), "opaque"
            if name == "None":  # before 1.18, SciPy leaves its name in its first field
                name = matlab.loadmat(stream)[name][0][0].decode()
        if name:  # the one without a name holds the objects' data
            found[name] = shape, kind, stream
    return found


def read(file: File, options: ReadOptions, remarks: Remarks) -> Contents:
    from scipy.io import loadmat

    if file.content.startswith(b"MATLAB 7.3") or file.content.startswith(b"\x89HDF", 512):
        raise GraphPoisonError(f"{file.name} is a MATLAB 7.3 file. Save it with save(..., '-v7').")
    with parsing(file.name, "a MATLAB file"):
        variables = _variables(file.content)

        def load(name: str) -> Any:
            shape, kind, stream = variables[name]
            if kind == "opaque":
                raise GraphPoisonError(
                    f"`{name}` in {file.name} is a MATLAB object, such as a string array, a categorical or a "
                    "table. Convert it with cellstr, double or table2array."
                )
            limits.check_matrix_shape(file.name, min(shape), max(shape))
            if kind not in ("sparse", "logical"):  # a logical matrix may be sparse too
                limits.check_array_size(f"`{name}` in {file.name}", math.prod(shape))
            array = loadmat(stream, spmatrix=False)[name]
            if sparse.issparse(array):
                array = array.tocsc()
                array.check_format(full_check=True)  # SciPy's C code trusts the indices
            elif kind == "cell":  # of texts, or of single numbers
                return np.array([cell.item() if cell.size else "" for cell in array.flat], dtype=object)
            elif kind in ("double", "single") and array.dtype.kind in "iu":
                # MATLAB packs whole numbers. SciPy's `mat_dtype` undoes that, but drops imaginary parts.
                return array.astype(np.float64)
            return array

        # MATLAB counts from 1, and so may its lists of nodes: only masks are safe to read.
        names = [name for name in variables if name.lower() != "idx_train"]
        squares = [name for name in ("A", "W") if name in names and len(set(variables[name][0])) == 1]
        arrays = [name for name in names if variables[name][1] != "opaque"] or names
        has_parts = len(names) > 1 and NamedArrays(file.name, set(names) - set(arrays), load).find(
            *FEATURES, *LABELS
        )
        if len(arrays) == 1 and not (squares or has_parts) and arrays[0].lower() not in WEIGHTS:
            return Contents(file.name, matrix=load(arrays[0]), counts_from_1=True)
        contents = contents_of_arrays(
            NamedArrays(file.name, names, load), options, remarks, (*WEIGHTS, *squares)
        )
    return replace(contents, counts_from_1=True)
