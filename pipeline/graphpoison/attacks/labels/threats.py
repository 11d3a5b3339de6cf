"""The threats to labels: flips of classes, and shifts of regression targets."""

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
from graphpoison.core.arrays import Ints
from graphpoison.data.dataset import take
from graphpoison.data.split import Split
from graphpoison.graph.kernel import Kernel
from graphpoison.victims.influence import Influence

_FLIP = 2  # how far a class label moves, from -1 to 1 as in the paper
# The usual d_max lets the usual number of labels each move by so many standard deviations: wrong, but no outlier.
_DEVIATIONS = 2


@dataclass(frozen=True)
class LabelThreat(Threat):
    subject = "Changing labels"
    spares_verified = True

    def problem(self, victim: FittedVictim) -> LabelProblem:
        raise NotImplementedError

    def _counted_rows(self, influence: Influence, places: Ints) -> Influence:
        if np.array_equal(places, np.arange(len(influence.rows))):  # K need not be copied
            return influence
        solve_error = take(influence.solve_error, places)
        return Influence(
            influence.matrix[places], influence.rows[places], influence.leave_one_out, solve_error
        )

    def _fault(self, split: Split) -> str:
        """What is the matter with a bad label, such as "wrong"."""
        raise NotImplementedError

    def apply(self, split: Split, answer: Answer) -> Poison:
        assert isinstance(answer, LabelAttack)
        labels = answer.labels[: len(split.labeled)]  # without the head starts of any thresholds
        return Poison(self, labels, {}, answer.history, answer.details)

    def scope(self, split: Split) -> str:
        """The attacks that a bound covers, to follow "If"."""
        kind = "labels" if split.verified is None else "unverified labels"
        labels = f"the {split.n_unverified:,} {kind}"
        if self.c_max is not None:
            labels = f"up to {min(self.c_max, split.n_unverified)} of {labels}"
        verb = "is" if self.c_max == 1 else "are"
        return f"{labels} {verb} {self._fault(split)}"

    def certificate(self, victim: FittedVictim) -> Certificate:
        # The bound speaks of the victim, and ignores the attacker's goal.
        return Certificate(replace(self, goal=Goal()).problem(victim), self.scope(victim.split))


@dataclass(frozen=True)
class Flips(LabelThreat):
    """At most c_max labels change class."""

    name = "l0"
    budgets = from_recipe = ("c_max",)
    tasks = ("classification",)
    problem_type = FlipProblem
    budget_name = "bad labels"

    def problem(self, victim: FittedVictim) -> FlipProblem:
        places, reference = self.goal.aim(victim.split, victim.influence)
        counted = self._counted_rows(victim.influence, places)
        return replace(
            FlipProblem.of(victim.split, counted.matrix),
            reference=reference,
            budget=self.c_max or 0,
            targeted=self.goal.is_targeted,
            solve_error=counted.solve_error,
        )

    def cut_down(self, split: Split, poison: Poison) -> Poison:
        kept = np.flatnonzero(poison.labels != split.labels)[: self.c_max]
        labels = split.labels.copy()
        labels[kept] = poison.labels[kept]
        return Poison(self, labels)

    def action(self, split: Split) -> str:
        return f"Changing {self.c_max} of the {len(split.labeled):,} labels"

    def _fault(self, split: Split) -> str:
        return "changed" if split.has_truth else "wrong"


@dataclass(frozen=True)
class Shifts(LabelThreat):
    """Labels move by at most d_max in l2 norm."""

    name = "l2"
    budgets = from_recipe = ("d_max",)
    tasks = ("regression",)
    problem_type: ClassVar[type[ShiftProblem]] = AllShiftsProblem
    budget_name = "l2 norm of the change to the labels"
    has_other_sign = True

    @property
    def swept_budget(self) -> str:
        return "d_max"

    def usual_distance(self, split: Split, kernel: Kernel, count: int) -> float:
        return _DEVIATIONS * float(np.std(split.labels)) * sqrt(count)

    def problem(self, victim: FittedVictim) -> ShiftProblem:
        places, reference = self.goal.aim(victim.split, victim.influence)
        counted = self._counted_rows(victim.influence, places)
        return self.problem_type(
            influence=counted.matrix,
            labels=victim.split.labels,
            reference=reference,
            radius=self.d_max or 0.0,
            budget=self.c_max,
            targeted=self.goal.is_targeted,
            protected=victim.split.protected,
            solve_error=counted.solve_error,
            leave_one_out=counted.leave_one_out,
        )

    def cut_down(self, split: Split, poison: Poison) -> Poison:
        """The same shift, but shorter."""
        shift = poison.labels - split.labels
        return Poison(self, split.labels + shift * self.budget / poison.threat.budget)

    def action(self, split: Split) -> str:
        some = "" if self.c_max is None else f"{self.c_max} of "
        return f"Moving {some}the {len(split.labeled):,} labels by {self.d_max:g} in l2 norm"

    def _fault(self, split: Split) -> str:
        return f"off by {self.d_max:g} in all (the root of the summed squares)"


@dataclass(frozen=True)
class _FlipsWithin(Flips):
    """`l0_l2` with classes. A poisoned label is still a class, so the norm only limits the number of flips."""

    name = "l0_l2"  # for messages. In the catalog `FewShifts` replaces it, being defined later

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
        if task == "classification":
            return _FlipsWithin(self.c_max, self.d_max, share=self.share, goal=self.goal)
        return self


@dataclass(frozen=True)
class AutoThreat(Threat):
    """Bad labels: l0 for classes, and l2 for regression, or l0_l2 if c_max is given."""

    name = "auto"
    budgets = ("c_max", "d_max")

    def for_task(self, task: str) -> Threat:
        if task == "classification":
            name = Flips.name
        elif self.c_max is None and self.share is None:
            name = Shifts.name
        else:
            name = FewShifts.name
        return Threat.chosen(name, self.goal, **self.options)
