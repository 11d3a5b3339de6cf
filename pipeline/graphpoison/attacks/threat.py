"""What every threat declares. docs/library.md shows how to add one."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from importlib import import_module
from importlib.util import find_spec
from pkgutil import iter_modules
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import NDArray

from graphpoison.attacks.goal import Goal
from graphpoison.attacks.problem import Answer, LabelProblem, Problem
from graphpoison.core.arrays import Columns, Floats, Ints, Matrix
from graphpoison.core.catalog import Declared, either
from graphpoison.core.checks import Count, NonNegative, Share
from graphpoison.core.errors import GraphPoisonError
from graphpoison.core.options import option
from graphpoison.data.scaling import as_arrays
from graphpoison.data.split import Split
from graphpoison.graph.kernel import Kernel
from graphpoison.victims.influence import Influence
from graphpoison.victims.model import Model

# The usual c_max is 5% of the labels, but at most 30, so that a person could check them all. With thousands of labels
# it is 1% of them, since more labels hold more mistakes.
_SHARE_OF_FEW = 0.05
_MOST_OF_FEW = 30
_SHARE_OF_MANY = 0.01


@dataclass(frozen=True)
class FittedVictim:
    """A fitted victim, as the attacker or the proof sees it."""

    split: Split
    model: Model
    kernel: Kernel
    influence: Influence
    # Only the attacker has this: the same victim, fitted afresh to what `Threat.poisoned_data` returns.
    refit: Callable[[Split], "FittedVictim"] | None = None


@dataclass(frozen=True)
class Poison:
    """The attack stage's output."""

    threat: "Threat"  # with every budget filled in
    labels: NDArray[Any]  # all of them, changed or not
    changed: dict[str, Matrix] = field(default_factory=dict)  # what else the threat changed, by its own names
    history: dict[str, list[float]] = field(default_factory=dict)
    details: dict[str, float] = field(default_factory=dict)
    earlier: tuple["Poison", ...] = ()  # what the same search found within smaller budgets, by rising budget

    @property
    def moved_features(self) -> Matrix | None:
        """The features of all the labelled rows, if the threat may move them."""
        return self.changed.get("features")

    @property
    def inserted_features(self) -> Matrix | None:
        """The rows to append, if the threat may insert any."""
        return self.changed.get("inserted_features")

    @property
    def inserted_labels(self) -> NDArray[Any] | None:
        return self.changed.get("inserted_labels")

    @property
    def n_inserted(self) -> int:
        return 0 if self.inserted_features is None else int(self.inserted_features.shape[0])

    @property
    def has_rows(self) -> bool:
        """Whether there are moved or inserted rows to show."""
        return self.moved_features is not None or self.n_inserted > 0

    def n_newly_labeled(self, among: Ints) -> int:
        """How many of these unlabelled nodes got a label, as only a user's threat allows. They are not scored."""
        if "all_labels" not in self.changed:
            return 0
        return int(np.sum(~np.isnan(self.changed["all_labels"][among])))


class Rewired(Split):
    """Poisoned rows whose `weights` stand in for the graph that the victim would build."""


@dataclass(frozen=True)
class Certificate:
    """A threat's claim that no attack of its kind does more harm than the worst answer to `problem`."""

    problem: LabelProblem
    scope: str  # the attacks that the bound covers, to follow "If"


@dataclass(frozen=True)
class Threat(Declared):
    """What an attacker may change. It poses a problem to the solver, and turns the answer into poisoned data.

    `c_max` is how many things may change, and `d_max` how far. A subclass lists those that it has in `budgets`.
    `share` may stand in for `c_max`, until the plan has counted it.
    """

    package = "graphpoison.attacks"
    prefix = "constraint."
    budgets: ClassVar[tuple[str, ...]]
    problem_type: ClassVar[type[Problem]]  # it decides which solvers fit
    subject: ClassVar[str]  # how a sentence about it starts, such as "Moving features"
    budget_name: ClassVar[str] = "changes"  # what the `swept_budget` measures, for a figure's axis
    tasks: ClassVar[tuple[str, ...]] = ("classification", "regression")
    from_recipe: ClassVar[tuple[str, ...]] = ()  # the budgets that a named data set may fill in
    needs_features: ClassVar[bool] = False
    spares_verified: ClassVar[bool] = False  # verified labels are out of its reach
    counts_labeled_rows: ClassVar[bool] = False  # it moves, inserts or relabels c_max of them, and no more
    has_other_sign: ClassVar[bool] = False  # the opposite change is allowed too, and has the opposite effect
    changes_edges: ClassVar[bool] = False  # its poison is a list of edges, which the report draws
    is_user_code: ClassVar[bool] = False  # it solves itself, defines its budgets, and is never stored

    c_max: Count | None = None
    d_max: NonNegative | None = None
    share: Share | None = field(default=None, kw_only=True)
    goal: Goal = field(default_factory=Goal, kw_only=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.share is not None and self.c_max is not None:
            raise GraphPoisonError(f"Give {option('c_max')} or {option('share')}, not both.")

    @classmethod
    def _modules(cls) -> list[str]:
        """Each family of attacks declares its threats in a module `threats`."""
        members = iter_modules(import_module(cls.package).__path__)
        modules = [f"{member.name}.threats" for member in members if member.ispkg]
        return [module for module in modules if find_spec(f"{cls.package}.{module}")]

    @classmethod
    def catalog(cls) -> dict[str, type[Self]]:
        """The threats to labels come first, as most users want those."""
        return dict(sorted(super().catalog().items(), key=lambda pair: not pair[1].spares_verified))

    @classmethod
    def option_names(cls) -> list[str]:
        not_offered = {"c_max", "d_max", "goal"} - set(cls.budgets)
        if "c_max" in not_offered:
            not_offered.add("share")
        return [name for name in super().option_names() if name not in not_offered]

    @classmethod
    def chosen(cls, name: str, goal: Goal, **options: Any) -> "Threat":
        """The threat of this name. An option that is None or False counts as not given."""
        kind = cls.kind(name)
        given = {key: value for key, value in options.items() if value is not None and value is not False}
        for key in given:
            if key not in kind.option_names():
                fitting = Threat.fitting(*kind.tasks)
                having = [other for other in fitting if key in fitting[other].option_names()]
                instead = f", or choose the constraint {either(having)}" if having else ""
                raise GraphPoisonError(
                    f"{option('constraint', name)} has no {key}. Give {option(kind.budgets[0])}{instead}."
                )
        return kind(**given, goal=goal)

    @classmethod
    def fitting(cls, *tasks: str) -> dict[str, type["Threat"]]:
        """Those for any of these tasks, without `auto`, which only stands for one of them."""
        kinds = Threat.catalog()
        del kinds["auto"]
        return {name: kind for name, kind in kinds.items() if set(tasks) & set(kind.tasks)}

    def for_task(self, task: str) -> "Threat":
        """The threat that this stands for in the task, or an error that lists what would work."""
        if task not in self.tasks:
            raise GraphPoisonError(
                f"{option('constraint', self.name)} does not fit {task}. Choose {either(list(self.fitting(task)))}."
            )
        return self

    def check_victim(self, model: Model, kernel: str) -> None:
        """Refuse a victim that it cannot attack. Before the data is read, `kernel` may still be "auto"."""

    def check_count(self, n_labeled: int) -> None:
        """Refuse a `c_max` that cannot be spent. Unless a subclass says otherwise, it counts labelled rows."""
        if (self.c_max or 0) > n_labeled:
            raise GraphPoisonError(
                f"{option('c_max', self.c_max)} is more than the {n_labeled} labelled rows. "
                f"Choose a budget from 0 to {n_labeled}."
            )

    def n_countable(self, split: Split) -> int:
        """How many the data has of what `c_max` counts."""
        return len(split.labeled)

    def with_share_counted(self, split: Split) -> Self:
        """The same threat, with a `c_max` in place of any `share`. It is rounded down, as in published attacks."""
        if self.share is None:
            return self
        count = round(self.share * self.n_countable(split), 6)  # 0.29 * 100 is just below 29
        return replace(self, c_max=int(count), share=None)

    def count(self, split: Split) -> int:
        """`c_max`, or its usual value."""
        if self.c_max is not None:
            return self.c_max
        n_labeled = len(split.labeled)
        of_few = min(_SHARE_OF_FEW * n_labeled, _MOST_OF_FEW)
        return max(1, round(of_few), round(_SHARE_OF_MANY * n_labeled))

    def usual_distance(self, split: Split, kernel: Kernel, count: int) -> float:
        """`d_max` where it is not given, if `count` things change."""
        raise NotImplementedError

    def with_budgets(self, split: Split, kernel: Kernel) -> Self:
        """The same threat, with the usual value for each budget that was not given."""
        count = self.count(split)
        distance = self.d_max
        if distance is None and "d_max" in self.budgets:
            usual = self.usual_distance(split, kernel, count)
            distance = float(f"{usual:.2g}")  # two digits, as it is printed
        return replace(self, c_max=count if "c_max" in self.budgets else None, d_max=distance)

    @property
    def swept_budget(self) -> str:
        """The one of its `budgets` that a curve varies."""
        return next(name for name in self.budgets if getattr(self, name) is not None)

    @property
    def budget(self) -> float:
        """The value of that one."""
        budget: float = getattr(self, self.swept_budget)
        return budget

    def at_budget(self, budget: Any) -> Self:
        return replace(self, **{self.swept_budget: budget})

    def cut_down(self, split: Split, poison: Poison) -> Poison | None:
        """The part of an attack at a larger budget that fits this one. None if the threat cannot tell."""
        return None

    def problem(self, victim: FittedVictim) -> Problem:
        """What a solver is given. The victim holds only what the attacker knows."""
        raise NotImplementedError

    def apply(self, split: Split, answer: Answer) -> Poison:
        """What a solver's answer changes."""
        raise NotImplementedError

    def poisoned_data(self, split: Split, poison: Poison) -> Split | None:
        """The rows and labels for a fresh fit, in the units of `split`; or None if the attack leaves K as it is.

        Every node keeps its place. New ones come last, and are never scored.
        """
        return None

    def certificate(self, victim: FittedVictim) -> Certificate | None:
        """Without one, nothing is proved of this threat, and no label is listed for verifying."""
        return None

    def has_row_bound(self, model: Model) -> bool:
        """Whether the one proof against any `c_max` changed labelled rows covers it, on this victim."""
        return self.counts_labeled_rows and model.has_row_bound

    @property
    def noun(self) -> str:
        """What the sentences about its bound count. The plural adds an s."""
        return "bad labelled row" if self.counts_labeled_rows else "bad label"

    def action(self, split: Split) -> str:
        """The attack as a sentence's subject, such as "Changing 3 of the 20 labels"."""
        raise NotImplementedError

    def sizes(self, split: Split, poison: Poison) -> Floats:
        """For each labelled row, how far the attack changed it."""
        return np.abs(poison.labels - split.labels).astype(np.float64)

    def n_changed(self, split: Split, poison: Poison) -> int:
        """The labels, rows or edges that the attack changed."""
        return int(np.count_nonzero(self.sizes(split, poison)))

    def tables(self, split: Split, poison: Poison) -> dict[str, Columns]:
        """Its own CSV files, by name. The report shows the first as what the attack changes."""
        return {}

    def arrays(self, split: Split, poison: Poison) -> Mapping[str, Mapping[str, Any]]:
        """Its npz files, by name, each with its arrays. A subclass adds to these."""
        data = self.poisoned_data(split, poison)
        return {} if data is None else {"poisoned_data.npz": as_arrays(split, data)}
