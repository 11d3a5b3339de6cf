"""What an audit finds."""

from dataclasses import dataclass

from graphpoison.audit.annotators import Annotators
from graphpoison.audit.estimates.trust import Trust
from graphpoison.audit.payoff import Payoff
from graphpoison.audit.suspects.finder import Suspects
from graphpoison.audit.verification.defence import Defence
from graphpoison.core.arrays import Ints
from graphpoison.data.premises import Premise
from graphpoison.stages.evaluation.quality import Quality
from graphpoison.stages.evaluation.result import Evaluation


@dataclass(frozen=True)
class Mistakes:
    """An estimate of the labels that are wrong already."""

    count: int
    exceed_budget: bool
    surely_exceed_budget: bool  # even by a cautious estimate
    n_corrected: int  # the likeliest suspects, as many as that count allows
    moved_by_correcting: float  # the share of predictions that their suggestions change, or the RMS shift


@dataclass(frozen=True)
class Review:
    """The labels that are worth checking, and what checking does."""

    suspects: Suspects  # among the labels as given
    repaired_error: float | None  # after correcting as many suspects of the poisoned labels as were changed
    defence: Defence | None
    moved_by_verifying: float | None  # as `moved_by_correcting`, for the labels that the user has verified
    mistakes: Mistakes
    verified_class_bound: float | None = None  # of the class most at risk, after the defence


@dataclass(frozen=True)
class LabelNext:
    """Which rows to label, and whether that pays more than checking labels."""

    nodes: Ints  # unlabelled ones that are worth labelling, best first
    payoff: Payoff


@dataclass(frozen=True)
class Candidate:
    """One victim in an audit's comparison. `attack` and `bound` are measured from its own clean predictions."""

    name: str
    command: str
    quality: Quality
    attack: float | None
    bound: float | None  # None if the model has no proof
    premises: tuple[Premise, ...] = ()  # the failed ones, which its bound assumes

    @property
    def error(self) -> float | None:
        """The error rate or the RMSE, when each label is predicted from the others."""
        return None if self.quality.leave_one_out is None else self.quality.leave_one_out.plain


@dataclass(frozen=True)
class Comparison:
    """The victims that suit the data, side by side."""

    candidates: list[Candidate]  # the victim in use comes first
    recommended: Candidate
    too_costly: tuple[str, ...] = ()  # the victims that suit the data, and were left out
    is_for_sturdiness: bool = False  # the reason to switch is a far lower worst case, and not a lower error

    @property
    def advises_switch(self) -> bool:
        return self.recommended is not self.candidates[0]


@dataclass(frozen=True)
class Assessment(Evaluation):
    """An evaluation, with all that the audit adds to it."""

    review: Review | None = None  # if the threat is to the labels
    comparison: Comparison | None = None  # only in an audit proper
    trust: Trust | None = None  # likewise
    label_next: LabelNext | None = None
    annotators: Annotators | None = None
    is_stranded: bool = False  # most unlabelled rows lie apart from every label
    leaking_column: str | None = None  # one that is the label in disguise

    @property
    def defence(self) -> Defence | None:
        return None if self.review is None else self.review.defence

    @property
    def to_verify(self) -> Ints | None:
        """The positions of the labels to check, best first. With no defence to plan, only suspects are worth it."""
        if self.defence is not None:
            return self.defence.positions
        if self.review is None or not self.plan.review.n_verify:
            return None
        return self.review.suspects.positions[: self.plan.request.n_verify]
