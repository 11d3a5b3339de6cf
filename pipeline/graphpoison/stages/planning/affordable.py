"""Which victims a job can afford: one that cannot fit is refused, and costly ones stay out of a comparison."""

from dataclasses import replace

from scipy import sparse

from graphpoison.attacks.threat import Threat
from graphpoison.core.catalog import either
from graphpoison.core.errors import GraphPoisonError, TooLargeError
from graphpoison.core.options import if_offered, option
from graphpoison.core.resources import lack_of_room
from graphpoison.data.split import Split
from graphpoison.victims.model import Model
from graphpoison.victims.parts.cost import Cost, Shape

# Seconds of work. Three dense models of 70,000 rows, 100 labels and ten classes just fit, and a small table has
# room for them all. It does not grow with the job, so neither does any dense K that a comparison adds.
_SHARED_WORK = 9.0
_SPARSE_WORK_PER_ROW = 1.5e-4  # seconds; about what the usual sparse model takes, so that no rival takes more


def shape_of(split: Split, kernel: str) -> Shape:
    features, n_rows = split.features, len(split.rows)
    n_columns = 0 if features is None else features.shape[1]
    row_size = features.nnz / n_rows if features is not None and sparse.issparse(features) else n_columns
    return Shape(n_rows, len(split.labeled), split.n_classes, n_columns, row_size, kernel)


def _lack(model: Model, shape: Shape) -> str | None:
    cost = model.cost(shape)
    return lack_of_room(cost.memory, cost.mappable)


def _would_run(model: Model, threat: Threat, split: Split, kernel: str) -> bool:
    try:
        model.check(split.task, split.features is not None)
        threat.check_victim(model, kernel)
    except GraphPoisonError:
        return False
    return _lack(model, shape_of(split, kernel)) is None


def check_room(model: Model, threat: Threat, split: Split, kernel: str) -> None:
    """Refuse a victim that cannot fit, and advise only what would."""
    shape = shape_of(split, kernel)
    if (lack := _lack(model, shape)) is None:
        return
    fixes = []
    if kernel == "gaussian" and _would_run(model, threat, split, "knn"):
        fixes.append(option("kernel", "knn"))
    else:
        kinds = Model.catalog().items()
        fixes += [option("victim", name) for name, kind in kinds if _would_run(kind(), threat, split, kernel)]
    if _lack(model, replace(shape, n_labeled=1)) is None:
        fixes.append("fewer labels")
    fixes.append(f"fewer rows{if_offered('max_rows', ' with ' + option('max_rows'))}")
    raise TooLargeError(
        f"{option('victim', model.name)} with {shape.n_labeled:,} labels on {shape.n_rows:,} rows {lack}. "
        f"Use {either(fixes)}."
    )


class Allowance:
    """The work that a comparison may take. Free memory has no say in it, so that runs repeat.

    A sparse model may take some work for each row. All other work comes out of one fixed amount.
    """

    def __init__(self, in_use: Model, shape: Shape) -> None:
        self._solved: set[str] = set()
        # However costly the model in use, there is room for those that share its solve.
        self._left = _SHARED_WORK - min(self._charge(cost := in_use.cost(shape), shape), _SHARED_WORK / 2)
        self._note_solve(cost, shape)

    def _charge(self, cost: Cost, shape: Shape) -> float:
        work = cost.work + (0 if shape.kernel in self._solved else cost.shared_work)
        return work if cost.is_dense else max(0, work - _SPARSE_WORK_PER_ROW * shape.n_rows)

    def _note_solve(self, cost: Cost, shape: Shape) -> None:
        if cost.shared_work:
            self._solved.add(shape.kernel)

    def admits(self, model: Model, shape: Shape) -> bool:
        """Whether there is enough left for this model, which is then charged for."""
        cost = model.cost(shape)
        if (charge := self._charge(cost, shape)) > self._left:
            return False
        self._left -= charge
        self._note_solve(cost, shape)
        return True
