from dataclasses import dataclass
from math import sqrt
from typing import ClassVar

import numpy as np

from graphpoison.attacks.problem import AllShiftsProblem, FewShiftsProblem, ShiftProblem
from graphpoison.data.split import Split
from graphpoison.graph.kernel import Kernel
from graphpoison.threats.flips import Flips
from graphpoison.threats.labels import LabelThreat
from graphpoison.threats.threat import Scene, Threat

_FLIP = 2  # how far a class label moves, from -1 to 1 as in the paper
_DEVIATIONS = 2  # by which each of the usual number of labels could move: wrong, but not yet an outlier


@dataclass(frozen=True)
class Shifts(LabelThreat):
    """Labels move by at most d_max in l2 norm."""

    name = "l2"
    budgets = from_recipe = ("d_max",)
    tasks = ("regression",)
    problem_type: ClassVar[type[ShiftProblem]] = AllShiftsProblem
    has_other_sign = True

    def usual_distance(self, split: Split, kernel: Kernel, count: int) -> float:
        return _DEVIATIONS * float(np.std(split.labels)) * sqrt(count)

    def problem(self, scene: Scene) -> ShiftProblem:
        split, influence, targeted = scene.split, scene.influence, bool(self.goal.rows)
        places, reference = self.goal.aim(split, influence)
        return self.problem_type(
            influence.matrix[places] if targeted else influence.matrix,
            split.labels,
            reference,
            self.d_max or 0.0,
            self.c_max,
            targeted,
            split.protected,
            None if targeted else influence.solve_error,
            influence.peers,
        )

    def action(self, split: Split) -> str:
        some = "" if self.c_max is None else f"{self.c_max} of "
        return f"Moving {some}the {len(split.labeled):,} labels by {self.d_max:g} in l2 norm"

    def _fault(self, split: Split) -> str:
        return f"off by {self.d_max:g} in all (the root of the summed squares)"


@dataclass(frozen=True)
class _FlipsWithin(Flips):
    """A poisoned label is still a class. So the norm only limits the count, and the proof for flips is exact here."""

    name = "l0_l2"  # for messages; the catalog lists the class below, as that comes later

    def count(self, split: Split) -> int:
        if self.d_max is None:
            return super().count(split)
        most = len(split.labeled) if self.c_max is None else self.c_max
        return min(most, int((self.d_max / _FLIP) ** 2 + 1e-9))  # the root of a whole count may round down

    def with_budgets(self, split: Split, kernel: Kernel) -> Flips:  # type: ignore[override]
        return Flips(self.count(split), goal=self.goal)


@dataclass(frozen=True)
class FewShifts(Shifts):
    """At most c_max labels move, by at most d_max in l2 norm. With classes, a flip moves a label by 2."""

    name = "l0_l2"
    budgets = from_recipe = ("c_max", "d_max")  # type: ignore[assignment]
    problem_type = FewShiftsProblem

    def for_task(self, task: str) -> Threat:
        return _FlipsWithin(self.c_max, self.d_max, goal=self.goal) if task == "classification" else self
