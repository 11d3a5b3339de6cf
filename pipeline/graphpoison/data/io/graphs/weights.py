"""From any square matrix to the symmetric weights that the victims expect."""

import numpy as np
from scipy import sparse

from graphpoison.core.arrays import Floats, Ints, Matrix, Sparse
from graphpoison.core.errors import GraphPoisonError
from graphpoison.data.io.matrices import check_numeric
from graphpoison.data.remarks import Remarks, counted


def weights_of_edges(ends: Ints, values: Floats, n_nodes: int, remarks: Remarks) -> Sparse:
    """The directed weights. SciPy would add up repeated edges; keep the heaviest, as for the two directions."""
    order = np.argsort(
        np.where(values >= 0, -values, -np.inf), kind="stable"
    )  # a bad weight stays, to be refused
    kept = order[np.unique((ends[:, 0] * n_nodes + ends[:, 1])[order], return_index=True)[1]]
    if len(kept) < len(values):
        remarks.notes.append(
            f"Merged {counted(len(values) - len(kept), 'repeated edge')}, keeping the largest weight."
        )
    return sparse.csr_array((values[kept], tuple(ends[kept].T)), shape=(n_nodes, n_nodes))


def as_weights(matrix: Matrix, source: str, remarks: Remarks) -> Sparse:
    """A symmetric copy with a zero diagonal."""
    check_numeric(matrix, source)
    if matrix.shape[0] != matrix.shape[1]:
        raise GraphPoisonError(
            f"{source} is {matrix.shape[0]:,} x {matrix.shape[1]:,}. A graph's weight matrix must be square."
        )
    entries = sparse.csr_array(matrix.astype(np.float64), copy=True).tocoo()
    if (bad := ~np.isfinite(entries.data) | (entries.data < 0)).any():
        first = int(bad.argmax())
        raise GraphPoisonError(
            f"{source} has the weight {entries.data[first]:g} at row {entries.row[first]}, column "
            f"{entries.col[first]}, counted from 0. Weights must be finite and not negative."
        )
    loops = (entries.row == entries.col) & (entries.data > 0)
    if loops.any():
        remarks.notes.append(
            f"Dropped {counted(int(loops.sum()), 'self-loop')}: a node does not vote for itself."
        )
        entries.data[loops] = 0
    directed = entries.tocsr()
    directed.eliminate_zeros()
    if not directed.nnz:
        raise GraphPoisonError(f"{source} has no edge with a positive weight between two nodes.")
    if n_uneven := (directed != directed.T).nnz // 2:
        remarks.notes.append(
            f"Edges count in both directions, with the larger weight, max(W, W'). This changed "
            f"{counted(n_uneven, 'pair')} of nodes."
        )
    weights = directed.maximum(directed.T).tocsr()
    remarks.notes.append(
        f"The graph has {counted(weights.shape[0], 'node')} and {counted(weights.nnz // 2, 'edge')}."
    )
    return weights
