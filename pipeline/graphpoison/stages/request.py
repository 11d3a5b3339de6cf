"""What the user asks for, with "auto" wherever they made no choice. The command and the library both fill it in."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

from graphpoison.attacks.labels.threats import AutoThreat
from graphpoison.attacks.solvers import Auto, Solver
from graphpoison.attacks.threat import Threat
from graphpoison.core.checks import Checked, Count, Fraction, NonNegative, Positive, Size
from graphpoison.core.errors import GraphPoisonError
from graphpoison.core.options import option
from graphpoison.data.premises import Premise
from graphpoison.data.split import Split
from graphpoison.data.splitting import LabelCount
from graphpoison.graph.kernel import Kernel
from graphpoison.victims.model import Model

Scale = Positive | Literal["none", "standard", "auto"]
KernelName = Literal["auto", "gaussian", "knn", "small_world", "precomputed"]
Gamma = Positive | Literal["auto", "distances"]  # validated on the labels; or from the rows' spacing alone
Scored = Literal["all", "test"]  # of the unlabelled rows
Knowledge = Literal["auto", "true_labels", "estimated_labels"]
# Spells the caller's own command or call, with some options changed. `verified=True` stands for this run's
# labels to check, and `verified="both"` for those and its rows to label.
Rerun = Callable[..., str]


def no_command(**_: Any) -> str:
    return ""


@dataclass(frozen=True)
class OtherVictim:
    """One that the attacker believes in, or to which the poison is transferred."""

    model: Model
    # Its kernel, gamma or k. Empty for the run's own graph.
    graph: Mapping[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class Request(Checked):
    seed: Count = 0
    # The rows.
    scale: Scale = "none"
    scale_target: bool = False
    max_rows: Size | None = None
    largest_component: Literal[True, False] = False
    n_labeled: LabelCount | None = None
    n_held_out: Count = 0
    score: Scored = "all"
    verified: Any = None  # a file, a DataFrame or {row: label}, or a list of them
    threshold: Mapping[Any, Fraction] | None = None  # by class
    # The victim.
    model: Model | None = None  # None picks one
    kernel: KernelName = "auto"
    gamma: Gamma = "distances"
    k: Size = 10
    own_graph: Callable[[Split], Kernel] | None = None  # builds the graph, in place of the three above
    premises: tuple[Premise, ...] = ()  # about the caller's own pipeline or estimator
    # The attacker.
    threat: Threat = field(default_factory=AutoThreat)
    solver: Solver[Any] = field(default_factory=Auto)
    knowledge: Knowledge = "auto"
    attacker_gamma: Positive | None = None
    attacker_k: Size | None = None
    attacker_victim: OtherVictim | None = None
    transfer: Mapping[str, OtherVictim] = field(default_factory=dict)  # by name
    # The proof and the defence.
    effort: NonNegative = 1.0
    curve: bool = True
    n_verify: Count | None = None  # 0 for no defence; None to pick a number, unless an error is given
    tolerable_error: NonNegative | None = None
    # What follows the five stages. Only `plan_review` reads these three.
    is_audit: bool = False
    compare: Literal[True, False] = True
    n_label: Count | None = None  # unlabelled rows to list for labelling; None to pick a number
    rerun: Rerun = no_command

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.attacker_gamma is not None and self.attacker_k is not None:
            raise GraphPoisonError(
                f"{option('attacker_gamma')} is for a Gaussian graph, and {option('attacker_k')} for one of "
                "nearest neighbours. Give only one."
            )
        if self.threat.is_user_code and not isinstance(self.solver, Auto):
            raise GraphPoisonError(
                f"Your own threat makes its changes itself. Leave out {option('solver', self.solver.name)}."
            )

    @property
    def scales_by_unlabeled(self) -> bool:
        """Moved labelled rows must not change the scaling, if a bound is to hold against them."""
        model = self.model
        return model is not None and (model.ignores_labeled_features or self.threat.has_row_bound(model))
