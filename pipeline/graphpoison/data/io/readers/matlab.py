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
from graphpoison.data.io.file import File
from graphpoison.data.io.named_arrays import WEIGHTS, NamedArrays, contents_of_arrays
from graphpoison.data.io.unpacking import parsing
from graphpoison.data.remarks import Remarks


def recognises(file: File) -> bool:
    return file.content.startswith(b"MATLAB ") and b"\0" in file.content[:256]


def read(file: File, options: ReadOptions, remarks: Remarks) -> Contents:
    from scipy.io import loadmat, whosmat

    if file.content.startswith(b"MATLAB 7.3"):
        raise GraphPoisonError(f"{file.name} is a MATLAB 7.3 file. Save it with save(..., '-v7').")
    with parsing(file.name, "a MATLAB file"):
        variables = {name: (shape, kind) for name, shape, kind in whosmat(io.BytesIO(file.content))}

        def load(name: str) -> Any:
            shape, kind = variables[name]
            limits.check_matrix_shape(file.name, min(shape), max(shape))
            if kind not in ("sparse", "logical"):  # a logical matrix may be sparse too
                limits.check_array_size(f"`{name}` in {file.name}", math.prod(shape))
            array = loadmat(io.BytesIO(file.content), variable_names=[name], spmatrix=False)[name]
            if sparse.issparse(array):
                array = array.tocsc()
                array.check_format(full_check=True)  # SciPy's C code trusts the indices
            elif kind == "cell":  # of texts, or of single numbers
                return np.array([cell.item() if cell.size else "" for cell in array.flat], dtype=object)
            return array

        # MATLAB counts from 1, and so may its lists of nodes: only masks are safe to read.
        names = [name for name in variables if name.lower() != "idx_train"]
        squares = [name for name in ("A", "W") if name in names and len(set(variables[name][0])) == 1]
        if len(names) == 1 and not squares and names[0].lower() not in WEIGHTS:
            return Contents(file.name, matrix=load(names[0]), counts_from_1=True)
        contents = contents_of_arrays(
            NamedArrays(file.name, names, load), options, remarks, (*WEIGHTS, *squares)
        )
    return replace(contents, counts_from_1=True)
