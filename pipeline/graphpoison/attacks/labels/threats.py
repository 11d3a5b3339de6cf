"""The threats to labels: flips of classes, and shifts of regression targets.

They leave K as it is, so a bound can be proved.
"""

from dataclasses import dataclass, replace
from math import sqrt
from typing import ClassVar

import numpy as np

from graphpoison.attacks.goal import Goal
from graphpoison.attacks.problem import (
    AllShiftsProblem,
    Answer,
    FewShiftsProblem,
    FlipProblem,
    LabelAttack,
    LabelProblem,
    ShiftProblem,
)
from graphpoison.attacks.threat import Certificate, FittedVictim, Poison, Threat
from graphpoison.data.split import Split
from graphpoison.graph.kernel import Kernel
from graphpoison.victims.parts.decision import Rule


@dataclass(frozen=True)
class LabelThreat(Threat):
    subject = "Changing labels"
    spares_verified = True

    def problem(self, victim: FittedVictim) -> LabelProblem:
        raise NotImplementedError

    def _fault(self, split: Split) -> str:
        """What is the matter with a bad label, such as "wrong"."""
        raise NotImplementedError

    def apply(self, split: Split, answer: Answer) -> Poison:
        assert isinstance(answer, LabelAttack)
        labels = Rule.of(split).without_head_starts(answer.labels)
        return Poison(self, labels, {}, answer.history, answer.details)

    def certificate(self, victim: FittedVictim) -> Certificate:
        split = victim.split
        labels = f"the {split.n_unverified:,} {'labels' if split.verified is None else 'unverified labels'}"
        some = labels if self.c_max is None else f"up to {min(self.c_max, split.n_unverified)} of {labels}"
        scope = f"{some} {'is' if self.c_max == 1 else 'are'} {self._fault(split)}"
        # The bound speaks of the victim, and takes no account of the attacker's goal.
        return Certificate(replace(self, goal=Goal()).problem(victim), scope)


@dataclass(frozen=True)
class Flips(LabelThreat):
    """At most c_max labels change class."""

    name = "l0"
    budgets = from_recipe = ("c_max",)
    tasks = ("classification",)
    problem_type = FlipProblem

    def problem(self, victim: FittedVictim) -> FlipProblem:
        split, influence, targeted = victim.split, victim.influence, bool(self.goal.rows)
        places, reference = self.goal.aim(split, influence)
        matrix = influence.matrix[places] if targeted else influence.matrix
        return replace(
            FlipProblem.of(split, matrix),
            reference=reference,
            budget=self.c_max or 0,
            targeted=targeted,
            solve_error=None if targeted else influence.solve_error,
        )

    def action(self, split: Split) -> str:
        return f"Changing {self.c_max} of the {len(split.labeled):,} labels"

    def _fault(self, split: Split) -> str:
        return "changed" if split.has_truth else "wrong"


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

    def problem(self, victim: FittedVictim) -> ShiftProblem:
        split, influence, targeted = victim.split, victim.influence, bool(self.goal.rows)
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
            influence.leave_one_out,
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


@dataclass(frozen=True)
class AutoThreat(Threat):
    """Bad labels: l0 for classes, and l2 for amounts, or l0_l2 if c_max is given."""

    name = "auto"
    budgets = ("c_max", "d_max")

    def for_task(self, task: str) -> Threat:
        kind = Flips if task == "classification" else Shifts if self.c_max is None else FewShifts
        return Threat.chosen(kind.name, self.goal, **self.options)
