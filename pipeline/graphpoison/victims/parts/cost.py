"""What a victim will cost, told from the size of the job alone, so that it is the same on every machine.

Work is in seconds of one core. The rates below are rough: most were timed on Gaussian clusters, to a factor of two.
Memory errs low, as it decides what is refused.
"""

from dataclasses import dataclass

from graphpoison.graph.direct.elimination import triangle_bytes
from graphpoison.graph.sparse_graph import EXACT_UP_TO

FLOP = 4e-11  # seconds, in a large matrix product
_ITERATIVE_SOLVE = 3.5e-7  # seconds for each entry of K
_DENSE_PASSES = 2e-7  # seconds for each entry, to finish K and for a quick attack and proof
_DENSE_RIVAL_CLASS = 6e-9  # and what each class adds to that
_EIGEN_FLOPS = 10  # times the cube of the labels: regression diagonalises K'K
_SPARSE_PASSES = 5e-7  # seconds for each stored entry, whose rows meet only the classes that they hold
_SCORE = 5e-8  # seconds for each row and class
_SEARCHED_BYTES = 24  # for each entry of K that the attack and the proof hold
# Of a dense K they hold about so many entries at a time, but never fewer rows than this.
_SEARCHED_CELLS, _SEARCHED_ROWS = 1 << 24, 2000


@dataclass(frozen=True)
class Shape:
    """The size of a job. No label's value is part of it."""

    n_rows: int  # labelled ones too
    n_labeled: int
    n_classes: int | None
    n_columns: int  # 0 without features
    row_size: float  # the features that a row stores, on average
    kernel: str

    @property
    def n_cells(self) -> int:
        """The entries of K as a dense matrix."""
        return (self.n_rows - self.n_labeled) * self.n_labeled

    @property
    def graph_bytes(self) -> int:
        """Of all a Gaussian graph's weights. The other graphs are small."""
        return triangle_bytes(self.n_rows) if self.kernel == "gaussian" else 0


@dataclass(frozen=True)
class Cost:
    memory: float  # peak bytes, from the fit to the proof, besides those that are `mappable`
    work: float  # of the fit and of a quick attack and proof, besides the `shared_work`
    is_dense: bool = True  # it holds rows x labels
    mappable: float = 0  # bytes that may lie in a file
    shared_work: float = 0  # of propagation's solve, which all the victims on one graph share


def solve_work(shape: Shape) -> float:
    """Of one solve of the graph for all labels."""
    n_rows, n_labeled = shape.n_rows, shape.n_labeled
    if shape.kernel != "gaussian" and n_rows > EXACT_UP_TO:
        return _ITERATIVE_SOLVE * n_rows * n_labeled
    return FLOP * n_rows**2 * (n_rows / 3 + 2 * n_labeled)


def dense_cost(
    shape: Shape, copies: int = 1, squares: int = 2, memory: float = 0, solves: bool = True
) -> Cost:
    """Of a fit that holds `copies` of a dense K, `squares` arrays of labels x labels, and further `memory`.

    If it `solves` the graph, the copies come from `allocate`, and may lie in a file.
    """
    n_labeled, n_cells = shape.n_labeled, shape.n_cells
    matrix, square = 8 * n_cells, 8 * n_labeled**2
    fitting, mappable = memory + squares * square + shape.graph_bytes, copies * matrix if solves else 0
    if solves and shape.kernel == "gaussian":  # elimination holds its K in memory, twice
        fitting, mappable = fitting + 2 * matrix, mappable - matrix
    searched = _SEARCHED_BYTES * min(n_cells, max(_SEARCHED_CELLS, _SEARCHED_ROWS * n_labeled))
    analysis = square + (searched if shape.n_classes else 2 * square)
    flops = 2 * n_cells * n_labeled + (1 if shape.n_classes else _EIGEN_FLOPS) * n_labeled**3
    work = FLOP * flops + n_cells * (_DENSE_PASSES + _DENSE_RIVAL_CLASS * (shape.n_classes or 0))
    held = 0 if solves else matrix
    return Cost(max(fitting, analysis) + held, work, True, mappable, solve_work(shape) if solves else 0)


def sparse_cost(shape: Shape, n_entries: float, work: float = 0, memory: float = 0) -> Cost:
    """Of a K that stores `n_entries`, whose fit takes this `work` and `memory`."""
    work += _SPARSE_PASSES * n_entries + _SCORE * shape.n_rows * (shape.n_classes or 0)
    return Cost(memory + _SEARCHED_BYTES * n_entries, work, is_dense=False)
