"""The specification of a study. The command fills it in from the config, and the library from its arguments."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Literal

from graphpoison.attacks.solvers.auto import Auto
from graphpoison.attacks.solvers.solver import Solver
from graphpoison.core.catalog import either
from graphpoison.core.checks import Amount, Checked, Count, Positive, Size
from graphpoison.core.errors import GraphPoisonError
from graphpoison.core.options import option
from graphpoison.data.split import Split
from graphpoison.graph.kernel import Kernel
from graphpoison.study.defaults import choose_victim
from graphpoison.study.targets import target_nodes
from graphpoison.study.threat import CONSTRAINTS, Threat
from graphpoison.victims.label_propagation import LabelPropagation
from graphpoison.victims.model import Model

Scale = Positive | Literal["none", "standard", "auto"]
KernelName = Literal["auto", "gaussian", "knn", "small_world", "precomputed"]
Gamma = Positive | Literal["auto", "distances"]  # validated on the labels; or from the rows' spacing alone
# The caller's own command or call, with some options changed. `verified=True` stands for this run's list.
Rerun = Callable[..., str]
Knowledge = Literal["auto", "true_labels", "estimated_labels"]


@dataclass(frozen=True)
class Spec(Checked):
    seed: Count = 0
    # The rows.
    scale: Scale = "none"
    scale_target: bool = False
    max_rows: Size | None = None
    n_labeled: Size | None = None
    n_held_out: Count = 0
    verified: Any = None  # a file, a DataFrame or {row: label}
    # The victim.
    model: Model | None = None  # None picks one
    kernel: KernelName = "auto"
    gamma: Gamma = "distances"
    k: Size = 10
    own_graph: Callable[[Split], Kernel] | None = None  # builds the graph, in place of the three above
    tuned_steps: tuple[str, ...] = ()  # those of the caller's pipeline that made the features from the labels
    # The attacker.
    threat: Threat = field(default_factory=Threat)
    solver: Solver = field(default_factory=Auto)
    knowledge: Knowledge = "auto"
    attacker_gamma: Positive | None = None
    # The proof and the defence.
    effort: Amount = 1.0
    curve: bool = True
    n_verify: Count | None = None  # 0 for no defence; None to pick a number, unless an error is given
    tolerable_error: Amount | None = None
    rerun: Rerun | None = None  # makes the study an audit, which also compares victims and advises

    def _unsettled_victim(self, split: Split | None) -> Model:
        if self.model is not None:
            return self.model
        # Whoever sets up a graph of their own means to propagate labels over it.
        sets_graph = self.kernel not in ("auto", "precomputed") or self.gamma != "distances"
        if split is None or sets_graph or self.threat.moves_features:
            return LabelPropagation()
        return choose_victim(split.without_labels())

    def victim(self, split: Split) -> Model:
        """The victim, with every automatic choice made. No label's value has a say in it."""
        return self._unsettled_victim(split).settled(split.without_labels())

    def _check_solver(self, task: str, threat: Threat) -> None:
        solver, chosen = self.solver, option("solver", self.solver.name)
        if threat.constraint in solver.constraints and (solver.can_aim or not threat.target_rows):
            return
        fitting = {
            name: kind for name, kind in Solver.catalog().items() if threat.constraint in kind.constraints
        }
        if threat.constraint in solver.constraints:
            aiming = [name for name, kind in fitting.items() if kind.can_aim]
            raise GraphPoisonError(f"{chosen} cannot aim at a target. Choose {either(aiming)}.")
        others = [name for name in CONSTRAINTS[task] if name in solver.constraints]
        raise GraphPoisonError(
            f"{chosen} does not fit {task} with {option('constraint', threat.constraint)}. "
            f"Choose {either(list(fitting))}"
            + (f"; or keep it with the constraint {either(others)}." if others else ".")
        )

    def check_task(self, task: str, split: Split | None = None) -> None:
        """The refusals that need no data."""
        model, threat = self._unsettled_victim(split), self.threat.for_task(task)
        model.check(task, split is None or split.features is not None)
        self._check_solver(task, threat)
        has_ready_graph = split is not None and split.weights is not None
        is_gaussian = self.kernel == "gaussian" or (self.kernel == "auto" and not has_ready_graph)
        if threat.moves_features and not (model.has_feature_attack and is_gaussian):
            able = [name for name, kind in Model.catalog().items() if kind.has_feature_attack]
            raise GraphPoisonError(
                f"{option('constraint', threat.constraint)} does not fit this victim and graph. Feature attacks "
                f"need {option('kernel', 'gaussian')}, and the victim {either(able)}."
            )
        if threat.moves_features and self.verified is not None:
            raise GraphPoisonError(
                f"Verified labels do not stop features from moving. Leave out {option('verified')}."
            )
        if self.scale_target and self.verified is not None and task == "regression":
            raise GraphPoisonError(
                f"Verified labels are in the data's own units. Set {option('scale_target', False)} to use them."
            )
        if self.n_verify is not None and self.tolerable_error is not None:
            raise GraphPoisonError(f"Give {option('n_verify')} or {option('tolerable_error')}, not both.")
        if task == "classification" and (self.tolerable_error or 0) > 1:
            raise GraphPoisonError(f"{option('tolerable_error')} is a share from 0 to 1: write 0.05 for 5%.")

    def check(self, split: Split) -> None:
        """All refusals that can be made before the graph is built."""
        self.check_task(split.task, split)
        if self.knowledge == "true_labels" and not split.has_truth:
            raise GraphPoisonError(
                f"{option('knowledge', self.knowledge)} needs the unlabelled rows' true labels, and this data "
                f"has none. Choose {option('knowledge', 'estimated_labels')}."
            )
        threat, n_labeled = self.threat.with_budgets(split, None), len(split.labeled)
        threat.check_count(n_labeled)
        if threat.c_max is not None:
            n_verified = 0 if split.verified is None else len(split.verified)
            self.solver.check_size(n_labeled - n_verified, split.n_classes, threat.c_max)
        if threat.target_rows:
            target_nodes(split, threat)
        if (self.n_verify or 0) > n_labeled:
            raise GraphPoisonError(
                f"{option('n_verify', self.n_verify)} is more than the {n_labeled} labelled rows. Lower it."
            )
