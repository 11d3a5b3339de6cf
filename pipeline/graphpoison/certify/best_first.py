"""The best-first branch and bound that both searches run (Land and Doig, 1960).

The open regions cover every attack that could beat the incumbent. So the highest of their bounds holds for all
attacks, whenever the search stops.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

from graphpoison.certify.limits import Limits
from graphpoison.core.arrays import Ints


class ScoredAttack(NamedTuple):
    won: int  # rows of K
    labels: Ints  # all of them, after the flips


@dataclass(frozen=True)
class Outcome:
    """What a search comes to."""

    bound: int  # no attack wins more rows of K
    labels: Ints  # the best attack met
    won: int  # its rows
    nodes: int  # the regions that were bounded
    finished: bool  # more work would change nothing


class BestFirst(ABC):
    """Keeps the incumbent, counts the work and decides when to stop. A search supplies how it bounds and branches."""

    _patience = math.inf  # the work after which a bound that still takes in every row ends the search

    def __init__(self, limits: Limits, n_rows: int, n_covered: int, incumbent: ScoredAttack) -> None:
        """The search answers for `n_covered` rows of K, of which `n_rows` may be within reach."""
        self._limits = limits
        self._n_rows = n_rows
        self._tolerance = int(limits.close_enough * n_covered)
        self._incumbent = incumbent
        self._discarded = 0  # the highest bound among the regions that were dropped for lack of memory
        self._allowance = 0.0
        self._spent = 0.0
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
                return Outcome(bound, self._incumbent.labels, self._incumbent.won, self._nodes, finished)
            self._branch()

    @property
    def _work_left(self) -> float:
        return self._allowance - self._spent

    @property
    def _cutoff(self) -> int:
        """The final bound cannot be lower, so a region that wins no more rows than this is closed."""
        return max(self._incumbent.won, self._discarded)

    def _charge(self, work: float, nodes: int) -> None:
        self._spent += work
        self._nodes += nodes

    def _offer(self, attack: ScoredAttack) -> None:
        if attack.won > self._incumbent.won:
            self._incumbent = attack

    @abstractmethod
    def _bound_root(self) -> None:
        """Bound the region of all attacks, and open it."""

    @abstractmethod
    def _highest_bound(self) -> float:
        """Among the open regions. If there is none, any number up to the cutoff."""

    @abstractmethod
    def _branch(self) -> None:
        """Replace the open regions of highest bound by their parts, and bound those."""
