"""What the attacker may do."""

from dataclasses import dataclass, replace
from math import sqrt

import numpy as np

from graphpoison.core.catalog import either
from graphpoison.core.checks import Amount, Checked, Count
from graphpoison.core.errors import GraphPoisonError
from graphpoison.core.options import option
from graphpoison.data.split import Split

BUDGETS = {
    "l0": ("c_max",),
    "l2": ("d_max",),
    "l0_l2": ("c_max", "d_max"),
    "feature_l2": ("d_max",),
    "feature_rows": ("c_max", "d_max"),
}
CONSTRAINTS = {
    "classification": ("l0", "feature_l2", "feature_rows"),
    "regression": ("l2", "l0_l2", "feature_l2", "feature_rows"),
}
# Unless a budget is given, this share of the labels may change, but no more than a search can handle quickly.
_SHARE_OF_LABELS, _MOST_LABELS = 0.05, 30


def constraint_for(task: str, wanted: str, c_max: int | None) -> str:
    if wanted != "auto":
        return wanted
    return "l0" if task == "classification" else "l2" if c_max is None else "l0_l2"


@dataclass(frozen=True)
class Threat(Checked):
    constraint: str = "auto"
    c_max: Count | None = None
    d_max: Amount | None = None
    clip: bool | tuple[float, float] = False
    target_rows: tuple[int, ...] = ()  # rows of the input
    target_values: tuple[str | float, ...] = ()  # one for all of them, or one each

    @property
    def moves_features(self) -> bool:
        return self.constraint.startswith("feature")

    def for_task(self, task: str) -> "Threat":
        """With the constraint settled, or an error that lists what would work."""
        allowed, constraint = CONSTRAINTS[task], constraint_for(task, self.constraint, self.c_max)
        chosen = option("constraint", constraint)
        if constraint not in allowed:
            raise GraphPoisonError(f"{chosen} does not fit {task}. Choose {either(allowed)}.")
        for budget in ("c_max", "d_max"):
            if getattr(self, budget) is not None and budget not in BUDGETS[constraint]:
                having = either([name for name in allowed if budget in BUDGETS[name]])
                raise GraphPoisonError(
                    f"{chosen} has no {budget}. Give {option(BUDGETS[constraint][0])}, "
                    f"or choose the constraint {having}."
                )
        if self.clip and not self.moves_features:
            raise GraphPoisonError(f"{option('clip')} applies to feature_l2 and feature_rows. Leave it out.")
        if not isinstance(self.clip, bool) and not (np.size(self.clip) == 2 and self.clip[0] < self.clip[1]):
            raise GraphPoisonError(f"{option('clip')} takes true, false, or two numbers with low < high.")
        if self.target_rows and len(self.target_values) not in (1, len(self.target_rows)):
            raise GraphPoisonError(f"The rows in {option('targets')} need values: one for all, or one each.")
        if len(set(self.target_rows)) < len(self.target_rows):
            raise GraphPoisonError(f"{option('targets')} names a row twice. Give each row once.")
        return replace(self, constraint=constraint)

    def check_count(self, n_labeled: int) -> None:
        if (self.c_max or 0) > n_labeled:
            raise GraphPoisonError(
                f"{option('c_max', self.c_max)} is more than the {n_labeled} labelled rows. "
                f"Choose a budget from 0 to {n_labeled}."
            )

    def with_budgets(self, split: Split, gamma: float | None) -> "Threat":
        """Settle the constraint, and fill in budgets that were not given.

        For labels, d_max would move c_max of them by two standard deviations each. For features it is three
        times the kernel's length scale.
        """
        constraint, count, radius = self.for_task(split.task).constraint, self.c_max, self.d_max
        if count is None:
            count = int(np.clip(round(_SHARE_OF_LABELS * len(split.labeled)), 1, _MOST_LABELS))
        if radius is None and "d_max" in BUDGETS[constraint]:
            wanted = 3 / sqrt(gamma or 1) if self.moves_features else 2 * np.std(split.labels) * sqrt(count)
            radius = float(f"{wanted:.2g}")
        c_max = count if "c_max" in BUDGETS[constraint] else None
        return replace(self, constraint=constraint, c_max=c_max, d_max=radius)
