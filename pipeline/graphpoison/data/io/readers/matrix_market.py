"""Matrix Market files."""

import io

import numpy as np
from scipy import sparse

from graphpoison.core.errors import GraphPoisonError
from graphpoison.data.dataset import ReadOptions
from graphpoison.data.io import limits
from graphpoison.data.io.contents import Contents
from graphpoison.data.io.file import File, parsing
from graphpoison.data.io.matrices import weights_of_edges
from graphpoison.data.remarks import Remarks


def recognises(file: File) -> bool:
    return file.text[:20].lower().startswith(b"%%matrixmarket")


def read(file: File, options: ReadOptions, remarks: Remarks) -> Contents:
    from scipy.io import mminfo, mmread

    text = file.text if file.text.endswith(b"\n") else file.text + b"\n"
    with parsing(file.name, "a Matrix Market file"):
        n_rows, n_columns, n_entries, *_ = mminfo(io.BytesIO(text))
        limits.check_matrix_shape(file.name, n_rows, n_columns)
        if n_entries > 2 * len(text):  # SciPy allocates what the header declares
            raise GraphPoisonError(
                f"{file.name} declares {n_entries:,} entries, but is too short. Save it again."
            )
        matrix = mmread(io.BytesIO(text), spmatrix=False)
    if sparse.issparse(matrix) and n_rows == n_columns and matrix.dtype.kind != "c":  # each entry is an edge
        ends = np.column_stack(matrix.coords).astype(np.int64)
        matrix = weights_of_edges(ends, matrix.data.astype(np.float64), n_rows, remarks)
    return Contents(file.name, matrix=matrix, counts_from_1=True)
