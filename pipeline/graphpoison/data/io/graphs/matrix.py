"""A graph stored as a matrix, and the match of its rows to a labels file."""

import io

import numpy as np
from scipy import sparse

from graphpoison.arrays import Matrix, Sparse
from graphpoison.data.io import limits
from graphpoison.data.io.graphs.nodes import Nodes
from graphpoison.data.io.sniff import parsing
from graphpoison.data.remarks import Remarks, counted
from graphpoison.errors import GraphPoisonError

MATRIX_MARKET = b"%%matrixmarket"


def read_matrix_market(text: bytes, source: str) -> Matrix:
    from scipy.io import mminfo, mmread

    text = text if text.endswith(b"\n") else text + b"\n"
    with parsing(source, "a Matrix Market file"):
        n_rows, n_columns, n_entries, *_ = mminfo(io.BytesIO(text))
        limits.check_matrix_shape(source, n_rows, n_columns)
        if n_entries > 2 * len(text):  # SciPy allocates what the header declares
            raise GraphPoisonError(
                f"{source} declares {n_entries:,} entries, but is too short. Save it again."
            )
        return mmread(io.BytesIO(text), spmatrix=False)


def order_by_nodes(
    weights: Sparse, nodes: Nodes, format_counts_from_1: bool, remarks: Remarks
) -> tuple[Sparse, list[str] | None]:
    """The matrix with the labels file's nodes first, and the ids in that order."""
    size, n_listed = weights.shape[0], len(nodes.labels.target)
    numbers = _row_numbers(nodes.ids, size)
    if numbers is None:
        if n_listed != size:
            raise GraphPoisonError(
                f"The matrix has {counted(size, 'row')}, and {nodes.source} has {n_listed:,}. Give one row "
                "for each node, with ? for no label, or give two columns: row number, label."
            )
        remarks.notes.append(f"The rows of {nodes.source} were matched to the matrix's in order.")
        return weights, nodes.ids
    if 0 not in numbers and size not in numbers and format_counts_from_1:
        raise GraphPoisonError(
            f"The nodes in {nodes.source} may count from 0 or from 1. Add a row, with an empty label, for "
            f"the node 0 or the node {size}."
        )
    first = int(size in numbers)
    remarks.notes.append(f"The nodes in {nodes.source} are the matrix's rows, counted from {first}.")
    rows = np.array(numbers) - first
    order = np.concatenate([rows, np.setdiff1d(np.arange(size), rows)])
    ordered = sparse.csr_array(weights[order][:, order])
    ordered.sort_indices()
    return ordered, [str(row + first) for row in order]


def _row_numbers(ids: list[str] | None, size: int) -> list[int] | None:
    if ids is None or not all(node.isascii() and node.isdigit() and len(node) < 12 for node in ids):
        return None
    numbers = [int(node) for node in ids]
    fit = max(numbers) < size or (max(numbers) == size and min(numbers) > 0)
    return numbers if fit and len(set(numbers)) == len(numbers) else None
