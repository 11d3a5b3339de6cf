"""All that a study finds."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from graphpoison.certify.worst_case import WorstCase
from graphpoison.core.arrays import Floats, Ints
from graphpoison.data.split import Split
from graphpoison.defense.plan import Defence
from graphpoison.defense.suspects import Suspects
from graphpoison.graph.kernel import Kernel
from graphpoison.study.poison import Poison
from graphpoison.study.quality import Errors
from graphpoison.study.spec import Rerun
from graphpoison.victims.influence import Influence
from graphpoison.victims.model import Model

_METRICS = {  # by (task, whether the truth is known)
    ("classification", True): "error_rate",
    ("classification", False): "changed_share",
    ("regression", True): "rmse",
    ("regression", False): "rms_shift",
}
_SOLVE_ROUNDING = 1e-8  # of the worst case in regression, relative to itself
_LABEL_ROUNDING = 1e-13  # of a prediction, relative to the largest label


@dataclass(frozen=True)
class Candidate:
    """One victim in an audit's comparison. `attack` and `bound` are measured from its own clean predictions."""

    name: str
    command: str
    leave_one_out: Errors | None  # each label predicted from the others
    on_truth: Errors | None
    attack: float
    bound: float
    n_unreachable: int
    collapsed: bool
    recommended: bool = False


@dataclass(frozen=True)
class Assessment:
    split: Split
    model: Model
    kernel: Kernel
    influence: Influence
    poison: Poison
    scored: Ints  # the unlabelled nodes that have predictions
    clean: NDArray[Any]
    poisoned: NDArray[Any]
    clean_error: float
    poisoned_error: float
    extras: dict[str, float]  # further metrics, by their names in metrics.json
    warnings: tuple[str, ...]
    leave_one_out: Errors | None  # each label predicted from the others
    on_truth: Errors | None  # of the clean predictions
    worst: WorstCase | None = None
    curve: list[WorstCase] = field(default_factory=list)
    fragility: Floats | None = None  # per scored node: the fewest flips, or the largest shift
    defence: Defence | None = None
    suspects: Suspects | None = None  # among the labels as given
    tuned: bool = False  # gamma was chosen by the labels' values
    tuned_steps: tuple[str, ...] = ()  # as in `Spec`
    moved_by_verifying: float | None = None  # the share of predictions changed, or their RMS shift
    rerun: Rerun | None = None  # in an audit
    models: list[Candidate] = field(default_factory=list)  # in an audit; the victim in use comes first

    @property
    def metric(self) -> str:
        return _METRICS[self.split.task, self.split.has_truth]

    @property
    def upper_bound(self) -> float | None:
        return None if self.worst is None else self.worst.bound

    @property
    def optimal(self) -> bool:
        """Whether the attack meets the proven bound; in regression, up to rounding."""
        allowance = _SOLVE_ROUNDING * self.poisoned_error + _LABEL_ROUNDING * np.abs(self.split.labels).max()
        return self.worst is not None and self.worst.bound <= self.poisoned_error + allowance * (
            not self.split.classes
        )
