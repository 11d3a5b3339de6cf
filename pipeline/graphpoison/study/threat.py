"""What the attacker may do, and which combinations make sense."""

from dataclasses import dataclass, replace
from math import isfinite, sqrt
from numbers import Integral, Real

import numpy as np

from graphpoison.data.split import Split
from graphpoison.errors import GraphPoisonError

_BASELINES = ("random", "degree", "pagerank")
_FEATURE_SOLVERS = ("auto", "proximal", "random")
SOLVERS = {
    "l0": ("auto", "greedy", "probabilistic", "exhaustive", *_BASELINES),
    "l2": ("auto", "svd", "trust_region", *_BASELINES),
    "l0_l2": ("auto", "sparse_pca", "exhaustive", *_BASELINES),
    "feature_l2": _FEATURE_SOLVERS,
    "feature_rows": _FEATURE_SOLVERS,
}
BUDGETS = {
    "l0": ("c_max",),
    "l2": ("d_max",),
    "l0_l2": ("c_max", "d_max"),
    "feature_l2": ("d_max",),
    "feature_rows": ("c_max", "d_max"),
}
CONSTRAINTS = {  # the first is the task's own
    "classification": ("l0", "feature_l2", "feature_rows"),
    "regression": ("l2", "l0_l2", "feature_l2", "feature_rows"),
}


def _either(names: list[str] | tuple[str, ...]) -> str:
    return names[0] if len(names) == 1 else f"{', '.join(names[:-1])} or {names[-1]}"


def check_number(name: str, value: object, whole: bool = False) -> None:
    """Refuse anything but None and finite numbers from 0 up."""
    if value is None:
        return
    kind = Integral if whole else Real
    if isinstance(value, bool) or not isinstance(value, kind) or not isfinite(value) or value < 0:
        raise GraphPoisonError(f"{name}={value!r} must be a {'whole ' if whole else ''}number, 0 or more.")


@dataclass(frozen=True)
class Threat:
    constraint: str = "auto"
    c_max: int | None = None
    d_max: float | None = None
    solver: str = "auto"
    seed: int = 0
    effort: float = 1.0
    steps: int | None = None
    clip: bool | tuple[float, float] = False
    target_rows: tuple[int, ...] = ()  # rows of the input
    target_values: tuple[str | float, ...] = ()  # one for all of them, or one each

    @property
    def moves_features(self) -> bool:
        return self.constraint.startswith("feature")

    def for_task(self, task: str, victim: str, kernel: str) -> "Threat":
        """With the constraint settled, or an error that lists what would work."""
        allowed = CONSTRAINTS[task]
        threat = replace(self, constraint=allowed[0]) if self.constraint == "auto" else self
        constraint = threat.constraint
        check_number("effort", self.effort)
        check_number("seed", self.seed, whole=True)
        if constraint not in allowed:
            raise GraphPoisonError(f"constraint={constraint} does not fit {task}. Choose {_either(allowed)}.")
        for budget in ("c_max", "d_max"):
            check_number(budget, getattr(self, budget), whole=budget == "c_max")
            if getattr(self, budget) is not None and budget not in BUDGETS[constraint]:
                having = _either([name for name in allowed if budget in BUDGETS[name]])
                raise GraphPoisonError(
                    f"constraint={constraint} has no {budget}. Give constraint.{BUDGETS[constraint][0]}, "
                    f"or choose constraint={having}."
                )
        if self.solver not in SOLVERS[constraint]:
            others = [name for name in allowed if self.solver in SOLVERS[name]]
            raise GraphPoisonError(
                f"solver={self.solver} does not fit {task} with constraint={constraint}. "
                f"Choose solver={_either(SOLVERS[constraint])}"
                + (f"; or keep it with constraint={_either(others)}." if others else ".")
            )
        threat._check_features(victim, kernel)
        threat._check_targets()
        return threat

    def _check_features(self, victim: str, kernel: str) -> None:
        if not self.moves_features:
            if self.clip:
                raise GraphPoisonError(
                    "constraint.clip applies to feature_l2 and feature_rows. Leave it out."
                )
            return
        if kernel not in ("gaussian", "auto") or victim not in (
            "label_propagation",
            "manifold_regularization",
        ):
            raise GraphPoisonError(
                f"constraint={self.constraint} does not fit victim={victim} on kernel={kernel}. Feature attacks "
                "need kernel=gaussian, and victim=label_propagation or manifold_regularization."
            )

    def _check_targets(self) -> None:
        if not self.target_rows and not self.target_values:
            return
        if not self.target_rows or len(self.target_values) not in (1, len(self.target_rows)):
            raise GraphPoisonError(
                "A targeted attack needs goal.rows, and goal.values: one for all, or one each."
            )
        if len(set(self.target_rows)) < len(self.target_rows):
            raise GraphPoisonError("goal.rows names a row twice. Give each row once.")
        if self.solver in ("svd", "sparse_pca"):
            others = [name for name in SOLVERS[self.constraint] if name != self.solver]
            raise GraphPoisonError(f"solver={self.solver} cannot aim at a target. Choose {_either(others)}.")

    def check_budget(self, split: Split) -> None:
        """Refusals that need the split, but not the graph."""
        n_labeled = len(split.labeled)
        if self.c_max is None:
            return
        if self.c_max > n_labeled:
            raise GraphPoisonError(
                f"constraint.c_max={self.c_max} is more than the {n_labeled} labelled rows. "
                f"Choose a budget from 0 to {n_labeled}."
            )
        if self.solver == "exhaustive" and split.n_classes is not None:
            from graphpoison.attacks.flips.exhaustive import check_exhaustive_size

            check_exhaustive_size(n_labeled, split.n_classes, self.c_max)
        elif self.solver == "exhaustive":
            from graphpoison.attacks.regression.support_search import check_support_count

            check_support_count(n_labeled, self.c_max)

    def with_budgets(self, split: Split, gamma: float | None) -> "Threat":
        """Fill in budgets that were not given.

        c_max is 5% of the labels, from 1 to 30. For labels, d_max would move that many by two standard
        deviations each. For features it is three times the kernel's length scale.
        """
        count = (
            self.c_max if self.c_max is not None else int(np.clip(round(0.05 * len(split.labeled)), 1, 30))
        )
        radius = self.d_max
        if radius is None and "d_max" in BUDGETS[self.constraint]:
            wanted = 3 / sqrt(gamma or 1) if self.moves_features else 2 * np.std(split.labels) * sqrt(count)
            radius = float(f"{wanted:.2g}")
        return replace(self, c_max=count if "c_max" in BUDGETS[self.constraint] else None, d_max=radius)
