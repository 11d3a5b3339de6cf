"""What the evaluate stage finds."""

from dataclasses import KW_ONLY, dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from graphpoison.attacks.problem import LabelProblem
from graphpoison.attacks.threat import Poison
from graphpoison.certify.classes import ClassRisks
from graphpoison.certify.labeled_rows import RowBound
from graphpoison.certify.parts import PartBound
from graphpoison.certify.worst_case import Variants, WorstCase
from graphpoison.core.arrays import Floats, Ints
from graphpoison.data.split import Split
from graphpoison.graph.kernel import Kernel
from graphpoison.stages.evaluation.premises import CheckedPremises
from graphpoison.stages.evaluation.quality import Quality
from graphpoison.stages.plan import Plan
from graphpoison.victims.influence import Influence

_METRICS = {  # by (task, whether the truth is known)
    ("classification", True): "error_rate",
    ("classification", False): "changed_share",
    ("regression", True): "rmse",
    ("regression", False): "rms_shift",
}
_SOLVE_ROUNDING = 1e-8  # of the worst case in regression, relative to itself
_LABEL_ROUNDING = 1e-13  # of a prediction, relative to the largest label


@dataclass(frozen=True)
class Harm:
    """An error before the attack and after it."""

    clean: float
    poisoned: float


@dataclass(frozen=True)
class Score:
    """What the attack did to the victim."""

    rows: Ints  # the scored nodes that have predictions, both before and after
    clean: NDArray[Any]
    poisoned: NDArray[Any]
    error: Harm
    on_targets: Harm | None  # against the values that the attacker wants there, if any; else as `error`
    held_out: Harm | None = None  # on the rows outside the graph that have predictions
    n_held_out_unreachable: int | None = None
    other_sign_error: float | None = None  # of the opposite change, if the attacker cannot tell the two apart


@dataclass(frozen=True)
class Transferred:
    """What the same poison did to another model."""

    model: str
    error: Harm
    on_targets: Harm | None


@dataclass(frozen=True)
class Proof:
    scope: str  # in words, the attacks that it covers
    worst: WorstCase
    curve: list[WorstCase]
    fragility: Floats  # for each scored node: the fewest flips, or the largest shift
    classes: ClassRisks | None = None
    curve_is_quick: bool = False  # the other budgets had a quick search and proof
    row_bound: RowBound | PartBound | None = None  # if the proof counts votes, and reads no K

    def n_safe(self, budget: float) -> int:
        """With classes, the predictions that no change of so many labels turns."""
        return int(np.sum(self.fragility > budget))

    def certified_share(self, budget: float) -> float:
        return self.n_safe(budget) / len(self.fragility)


@dataclass(frozen=True)
class CurvePoint:
    """The most harm that was found within one budget, and the most that is possible if that is proved."""

    budget: float
    attack: float
    bound: float | None
    on_targets: float | None = None  # as in `Score`


@dataclass(frozen=True)
class LabelProblems:
    """The problems behind a proof against bad labels. Further proofs on them share the work that is done."""

    scored: LabelProblem  # against the truth if that is known, and else the same as the next
    against_clean: LabelProblem  # against the clean predictions, which is all that a real user has
    variants: Variants  # of `scored`


@dataclass(frozen=True)
class Evaluation:
    """The outputs of all five stages."""

    plan: Plan
    split: Split
    kernel: Kernel
    influence: Influence
    poison: Poison
    quality: Quality
    score: Score
    warnings: tuple[str, ...]
    proof: Proof | None = None  # None if the threat has no bound
    _: KW_ONLY
    transfer: tuple[Transferred, ...] = ()
    premises: CheckedPremises = field(default_factory=CheckedPremises)
    problems: LabelProblems | None = None  # if the threat is to the labels
    refitted_curve: list[CurvePoint] = field(default_factory=list)  # if the proof has no curve of its own

    @property
    def curve(self) -> list[CurvePoint]:
        """By rising budget. It is empty unless it was asked for."""
        if self.proof is None or not self.proof.curve:
            return self.refitted_curve
        return [CurvePoint(point.budget, point.attack, point.bound) for point in self.proof.curve]

    @property
    def metric(self) -> str:
        return _METRICS[self.split.task, self.split.has_truth]

    @property
    def upper_bound(self) -> float | None:
        return None if self.proof is None else self.proof.worst.bound

    @property
    def classes(self) -> ClassRisks | None:
        return None if self.proof is None else self.proof.classes

    @property
    def optimal(self) -> bool:
        """Whether the attack meets the proven bound; in regression, up to rounding."""
        reached = self.score.error.poisoned
        if self.split.classes is None:
            reached += _SOLVE_ROUNDING * reached + _LABEL_ROUNDING * np.abs(self.split.labels).max()
        return self.proof is not None and bool(self.proof.worst.bound <= reached)
