from dataclasses import dataclass

from graphpoison.threats.flips import Flips
from graphpoison.threats.shifts import FewShifts, Shifts
from graphpoison.threats.threat import Threat


@dataclass(frozen=True)
class AutoThreat(Threat):
    """Bad labels: l0 for classes, and l2 for amounts, or l0_l2 if c_max is given."""

    name = "auto"
    budgets = ("c_max", "d_max")

    def for_task(self, task: str) -> Threat:
        kind = Flips if task == "classification" else Shifts if self.c_max is None else FewShifts
        return Threat.chosen(kind.name, self.goal, **self.options)
