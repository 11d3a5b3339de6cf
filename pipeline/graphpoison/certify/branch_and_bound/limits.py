"""How much the search may do. Work is counted, never timed, so every run takes the same steps."""

import math
from dataclasses import dataclass

CALL = 50_000  # what a step costs in Python, however small its arrays
SPLITS = ("count", "shift", "label")


@dataclass
class Work:
    """What is left to spend. A unit is about one pass over one float32 entry; 10**10 take about a second."""

    left: float

    def spend(self, units: float) -> None:
        self.left -= units + CALL


@dataclass(frozen=True)
class Plan:
    """Limits on each method. They decide how tight the bound is, and never whether it holds."""

    work: float
    close_enough: float = 0.001  # the search stops at this gap, as a share of the rows
    enumeration_work: float = math.inf  # the most that one enumeration may take
    held_cells: int = 1 << 25  # the largest table of contested rows that is kept in memory
    splits: tuple[str, ...] = SPLITS

    @classmethod
    def for_effort(cls, effort: float, n_cells: int) -> "Plan":
        """A fixed number of passes over K, plus work in proportion to `effort` that grows slowly with K."""
        passes = 5e7 + min(600.0 * n_cells, 1.5e10)
        search = min(max(3e10 * (n_cells / 1e6) ** 0.6, 1.5e10), 1.3e11)
        return cls(work=passes + effort * search)
