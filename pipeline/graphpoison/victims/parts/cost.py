"""What a victim will cost, estimated from the size of the job alone, so that it is the same on every machine.

The memory decides whether a job is refused, so it errs low. The work decides which victims an audit compares. It is
in seconds of one core, and good to a factor of about two.
"""

from dataclasses import dataclass

from graphpoison.graph.direct.elimination import triangle_bytes
from graphpoison.graph.sparse_graph import EXACT_UP_TO

# Seconds for each ...
FLOP = 4e-11  # operation of a large matrix product
_ITERATIVE_SOLVE = 3.5e-7  # entry of K that an iterative solve finds
_DENSE_PASSES = 2e-7  # entry of a dense K, to finish K and for a quick attack and proof
_DENSE_RIVAL_CLASS = 6e-9  # such entry and class, on top of that
_SPARSE_PASSES = 5e-7  # stored entry of a sparse K, whatever the number of classes
_SCORE = 5e-8  # row and class of a sparse K

_EIGEN_FLOPS = 10  # times the cube of the labels, as an attack on regression diagonalises K'K
SPARSE_ENTRY_BYTES = 24  # an entry and its index, in the matrix and in one working copy
# Attack and proof hold about so many entries of a dense K at a time, but never fewer than so many rows.
_SEARCHED_CELLS = 1 << 24
_SEARCHED_ROWS = 2000


@dataclass(frozen=True)
class Shape:
    """The size of a job. No label's value is part of it."""

    n_rows: int  # labelled ones too
    n_labeled: int
    n_classes: int | None
    n_columns: int  # 0 without features
    row_size: float  # the features that a row stores, on average
    kernel: str
    predicts_labeled: bool = False  # so that K has a row for each label too

    @property
    def n_cells(self) -> int:
        """The entries of K as a dense matrix."""
        n_predicted = self.n_rows if self.predicts_labeled else self.n_rows - self.n_labeled
        return n_predicted * self.n_labeled

    @property
    def graph_bytes(self) -> int:
        """Of all a Gaussian graph's weights. The other graphs are small."""
        return triangle_bytes(self.n_rows) if self.kernel == "gaussian" else 0


@dataclass(frozen=True)
class Cost:
    """What a job needs from its fit to a quick attack and proof."""

    memory: float  # peak bytes, besides those that are `mappable`
    work: float  # seconds
    mappable: float = 0  # bytes that may lie in a file


def dense_cost(
    shape: Shape, copies: int = 1, squares: int = 2, memory: float = 0, solves: bool = True
) -> Cost:
    """Of a fit that holds `copies` of a dense K, `squares` arrays of labels x labels, and further `memory`.

    If it `solves` the graph, the copies come from `allocate`, and may lie in a file.
    """
    matrix_bytes = 8 * shape.n_cells
    square_bytes = 8 * shape.n_labeled**2
    fit_bytes = memory + squares * square_bytes + shape.graph_bytes

    # Finishing K, a quick attack and a quick proof.
    flops = 2 * shape.n_cells * shape.n_labeled
    if shape.n_classes:
        n_searched = min(shape.n_cells, max(_SEARCHED_CELLS, _SEARCHED_ROWS * shape.n_labeled))
        analysis_bytes = square_bytes + SPARSE_ENTRY_BYTES * n_searched
        flops += shape.n_labeled**3
    else:
        analysis_bytes = 3 * square_bytes
        flops += _EIGEN_FLOPS * shape.n_labeled**3
    work = FLOP * flops + shape.n_cells * (_DENSE_PASSES + _DENSE_RIVAL_CLASS * (shape.n_classes or 0))
    if not solves:
        return Cost(max(fit_bytes, analysis_bytes) + matrix_bytes, work)

    mappable = copies * matrix_bytes
    solve_work = FLOP * shape.n_rows**2 * (shape.n_rows / 3 + 2 * shape.n_labeled)
    if shape.kernel == "gaussian":  # elimination holds its K in memory, twice
        fit_bytes += 2 * matrix_bytes
        mappable -= matrix_bytes
    elif shape.n_rows > EXACT_UP_TO:
        solve_work = _ITERATIVE_SOLVE * shape.n_rows * shape.n_labeled
    return Cost(max(fit_bytes, analysis_bytes), work + solve_work, mappable)


def sparse_cost(shape: Shape, n_entries: float, work: float = 0, memory: float = 0) -> Cost:
    """Of a K that stores `n_entries`, whose fit takes this `work` and `memory`."""
    work += _SPARSE_PASSES * n_entries + _SCORE * shape.n_rows * (shape.n_classes or 0)
    return Cost(memory + SPARSE_ENTRY_BYTES * n_entries, work)
