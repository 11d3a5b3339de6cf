"""All that a study finds."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from graphpoison.certify.classes import ClassRisks
from graphpoison.certify.labeled_rows import RowBound
from graphpoison.certify.worst_case import WorstCase
from graphpoison.core.arrays import Floats, Ints
from graphpoison.data.premises import Premise
from graphpoison.data.split import Split
from graphpoison.defense.annotators import Annotators
from graphpoison.defense.payoff import Payoff
from graphpoison.defense.plan import Defence
from graphpoison.defense.suspects import Suspects
from graphpoison.estimates.trust import Trust
from graphpoison.graph.kernel import Kernel
from graphpoison.study.plan import Plan
from graphpoison.study.premises import CheckedPremises
from graphpoison.study.quality import Quality
from graphpoison.threats.threat import Poison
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

    rows: Ints  # the unlabelled nodes that have predictions, both before and after
    clean: NDArray[Any]
    poisoned: NDArray[Any]
    error: Harm
    on_targets: Harm | None  # against the values that a targeted attack wants
    held_out: Harm | None  # on the rows outside the graph that have predictions
    n_held_out_unreachable: int | None
    other_sign_error: float | None  # of the opposite change, where the attacker cannot tell the two apart


@dataclass(frozen=True)
class Transferred:
    """What the same poison did to another model."""

    model: str
    error: Harm
    on_targets: Harm | None


@dataclass(frozen=True)
class Proof:
    scope: str  # as in `Certificate`
    worst: WorstCase
    curve: list[WorstCase]
    fragility: Floats  # for each scored node: the fewest flips, or the largest shift
    classes: ClassRisks | None = None
    curve_is_quick: bool = False  # the other budgets had a quick search and proof
    row_bound: RowBound | None = None  # if the proof is against changed labelled rows

    def n_safe(self, budget: float) -> int:
        """With classes, the predictions that no change of so many labels turns."""
        return int(np.sum(self.fragility > budget))

    def certified_share(self, budget: float) -> float:
        return self.n_safe(budget) / len(self.fragility)


@dataclass(frozen=True)
class Mistakes:
    """An estimate of the labels that are wrong already."""

    count: int
    exceed_budget: bool
    surely_exceed_budget: bool  # even by a cautious estimate
    n_corrected: int  # the likeliest suspects, as many as that count allows
    moved_by_correcting: (
        float  # the share of predictions that their suggested labels change, or the RMS shift
    )


@dataclass(frozen=True)
class Review:
    """The labels that are worth checking, and what checking does."""

    suspects: Suspects  # among the labels as given
    repaired_error: float | None  # after correcting as many suspects of the poisoned labels as were changed
    defence: Defence | None
    moved_by_verifying: float | None  # as `moved_by_correcting`, for the labels that the user has verified
    mistakes: Mistakes
    verified_class_bound: float | None = (
        None  # of the class most at risk, once the defence's labels are verified
    )


@dataclass(frozen=True)
class LabelNext:
    nodes: Ints  # unlabelled ones that are worth labelling, best first
    payoff: Payoff


@dataclass(frozen=True)
class Candidate:
    """One victim in an audit's comparison. `attack` and `bound` are measured from its own clean predictions."""

    name: str
    command: str
    quality: Quality
    attack: float
    bound: float
    compared_error: float | None = (
        None  # its leave-one-out error, with suspected labels kept from swamping it
    )
    premises: tuple[Premise, ...] = ()  # the failed ones, which its bound assumes


@dataclass(frozen=True)
class Comparison:
    candidates: list[Candidate]  # the victim in use comes first
    recommended: Candidate
    too_costly: tuple[str, ...] = ()  # the victims that suit the data, and were left out

    @property
    def advises_switch(self) -> bool:
        return self.recommended is not self.candidates[0]


@dataclass(frozen=True)
class Assessment:
    plan: Plan
    split: Split
    kernel: Kernel
    influence: Influence
    poison: Poison
    quality: Quality
    score: Score
    warnings: tuple[str, ...]
    proof: Proof | None = None  # it and the review need a threat with a certificate
    review: Review | None = None
    comparison: Comparison | None = None  # in an audit
    trust: Trust | None = None  # likewise
    label_next: LabelNext | None = None
    annotators: Annotators | None = None
    is_stranded: bool = False  # most unlabelled rows lie apart from every label
    leaking_column: str | None = None  # one that is the label in disguise
    transfer: tuple[Transferred, ...] = ()
    premises: CheckedPremises = field(default_factory=CheckedPremises)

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
    def defence(self) -> Defence | None:
        return None if self.review is None else self.review.defence

    @property
    def optimal(self) -> bool:
        """Whether the attack meets the proven bound; in regression, up to rounding."""
        reached = self.score.error.poisoned
        if self.split.classes is None:
            reached += _SOLVE_ROUNDING * reached + _LABEL_ROUNDING * np.abs(self.split.labels).max()
        return self.proof is not None and bool(self.proof.worst.bound <= reached)
