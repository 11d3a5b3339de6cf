"""The best-first branch and bound that both searches run. Its open regions cover every attack that could do better."""

import math
from abc import ABC, abstractmethod

from graphpoison.certify.limits import Limits, Outcome
from graphpoison.core.arrays import Ints


class BestFirst(ABC):
    """Keeps the incumbent, counts the work and decides when to stop. A search supplies how it bounds and branches.

    The incumbent is the attack `_labels`, which wins `_won` of the `n_rows` rows within reach.
    """

    _patience = math.inf  # the work after which a bound that still takes in every row ends the search

    def __init__(self, limits: Limits, n_rows: int, n_covered: int, won: int, labels: Ints) -> None:
        self._limits, self._n_rows, self._tolerance = limits, n_rows, int(limits.close_enough * n_covered)
        self._won, self._labels = won, labels
        self._discarded = 0  # the highest bound among the regions that were dropped for lack of memory
        self._allowance = self._spent = 0.0
        self._nodes = 0

    def run(self, work: float) -> Outcome:
        """Go on for this much more `work`, or until the bound is close enough to the incumbent."""
        self._allowance += work
        if not self._nodes:
            self._bound_root()
        while True:
            bound = int(min(max(self._highest_bound(), self._cutoff), self._n_rows))
            stalled = bound == self._n_rows and self._spent > self._patience
            finished = bound <= self._cutoff + self._tolerance or stalled
            if finished or self._work_left <= 0:
                return Outcome(bound, self._labels, self._won, self._nodes, finished)
            self._branch()

    @property
    def _work_left(self) -> float:
        return self._allowance - self._spent

    @property
    def _cutoff(self) -> int:
        """The final bound cannot be lower, so a region that wins no more rows than this is pruned."""
        return max(self._won, self._discarded)

    def _charge(self, work: float, nodes: int) -> None:
        self._spent, self._nodes = self._spent + work, self._nodes + nodes

    def _offer(self, won: int, labels: Ints) -> None:
        if won > self._won:
            self._won, self._labels = won, labels

    @abstractmethod
    def _bound_root(self) -> None:
        """Bound the region of all attacks, and open it."""

    @abstractmethod
    def _highest_bound(self) -> float:
        """Among the open regions. If there is none, any number up to the cutoff."""

    @abstractmethod
    def _branch(self) -> None:
        """Replace the open regions of highest bound by their parts, and bound those."""
