"""The attacker's best response to a set of verified labels, by a quick search that remembers what worked."""

import numpy as np

from graphpoison.attacks.labels.flips.mixed_starts import MixedStarts
from graphpoison.attacks.labels.flips.objective import Objective, Scores
from graphpoison.attacks.labels.flips.swaps import descend_from, leaders, rows_lost_without
from graphpoison.attacks.labels.flips.table import VoteTable
from graphpoison.core.arrays import Ints

_REMEMBERED = 40  # attacks; older ones have mostly lost their flips to verification
# A response is a smaller `local_search`, as dozens are needed and the remembered attacks make up for it.
_FRESH_STARTS = 8
_CLIMB_STEPS = 6
_DESCENT_WORK = 1.5e6  # in the units of `Scores.work`
_DESCENTS = 2  # from remembered attacks, and as many from fresh starts


class Attacker:
    """Labels are counted as in `table`, which holds every label that was not verified before."""

    def __init__(self, table: VoteTable, seed: int) -> None:
        self.table = table
        self._starts = MixedStarts(table)
        self._scores = Scores(table)
        self._rng = np.random.default_rng(seed)
        self._known: list[Ints] = []
        self._responses: dict[frozenset[int], tuple[int, Ints]] = {}

    def _against(self, verified: list[int]) -> Objective:
        return Objective.of(self.table, self.table.problem.budget, verified)

    def _known_without(self, verified: list[int]) -> Ints:
        allowed = np.array([self.table.labels, *self._known[-_REMEMBERED:]])
        allowed[:, verified] = self.table.labels[verified]
        return allowed

    def known_wins(self, verified: list[int]) -> int:
        """What the remembered attacks still win without their verified flips: a cheap lower bound."""
        return max(map(self._scores.wins, self._known_without(verified)))

    def _respond(self, verified: list[int]) -> tuple[int, Ints]:
        """The wins and the labels of the best attack found that leaves `verified` alone."""
        key = frozenset(verified)
        if key in self._responses and self._responses[key][0] >= self.known_wins(verified):
            return self._responses[key]
        objective = self._against(verified)
        starts = leaders(self.table, self._known_without(verified), _DESCENTS)
        if key not in self._responses:
            fresh = self._starts.draw(objective, _FRESH_STARTS, _CLIMB_STEPS, self._rng)
            starts += leaders(self.table, fresh, _DESCENTS)
        found = leaders(self.table, descend_from(objective, starts, _DESCENT_WORK), _DESCENTS + 1)
        for labels in found[::-1]:
            self._known = [other for other in self._known if other.tobytes() != labels.tobytes()] + [labels]
        self._responses[key] = self._scores.wins(found[0]), found[0]
        return self._responses[key]

    def wins(self, verified: list[int]) -> int:
        return self._respond(verified)[0]

    def key_flips(self, verified: list[int]) -> list[int]:
        """The labels that the best attack flips, the one that it would miss most first."""
        labels = self._respond(verified)[1]
        by_worth = np.argsort(-rows_lost_without(self._scores, labels), kind="stable")
        return list(self.table.flipped(labels)[by_worth].tolist())

    def safer(self, first: list[int], second: list[int]) -> list[int]:
        """The set under which the attacker wins less, or else the first."""
        # Each set must also face the attacks that were found against the other.
        self._respond(first)
        self._respond(second)
        return min(first, second, key=self.wins)
