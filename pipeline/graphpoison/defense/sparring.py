"""A quick attacker for the defence to practise against, which remembers the attacks that worked."""

import numpy as np

from graphpoison.arrays import Ints
from graphpoison.attacks.flips.local_search import leaders
from graphpoison.attacks.flips.objective import Board
from graphpoison.attacks.flips.starts import class_divisions, relax, row_captures
from graphpoison.attacks.flips.swaps import Walk, improve

_DESCENT_WORK = 2e8
_REMEMBERED = 40


class Sparring:
    """Labels are counted as on `board`, which holds every label that is not yet verified."""

    def __init__(self, board: Board, budget: int, seed: int) -> None:
        self.board, self.budget = board, budget
        self._rng = np.random.default_rng(seed)
        self._known: list[Ints] = []
        self._answers: dict[frozenset[int], tuple[int, Ints]] = {}

    def _known_without(self, verified: list[int]) -> list[Ints]:
        allowed = np.array([self.board.labels, *self._known[-_REMEMBERED:]])
        allowed[:, verified] = self.board.labels[verified]
        return list(allowed)

    def known_wins(self, verified: list[int]) -> int:
        """What the remembered attacks still win without their verified flips: a cheap lower bound."""
        return int(self.board.count_wins(self._known_without(verified)).max())

    def _attack(self, verified: list[int]) -> tuple[int, Ints]:
        """The wins and the labels of the best attack found that leaves `verified` alone."""
        key = frozenset(verified)
        if key in self._answers and self._answers[key][0] >= self.known_wins(verified):
            return self._answers[key]
        free = np.setdiff1d(np.arange(len(self.board.labels)), verified)
        found = [self.board.labels.copy()]
        if len(free):
            board, budget = self.board.only(free), min(self.budget, len(free))
            known = leaders(board, [labels[free] for labels in self._known_without(verified)], 2)
            divisions = class_divisions(board, budget)
            origins = [divisions[0], divisions[-1], *row_captures(board, budget, 4, self._rng)]
            fresh = leaders(board, divisions + relax(board, budget, origins, steps=6), 2)
            found = [self.board.labels.copy() for _ in known + fresh]
            for labels, start in zip(found, known + fresh, strict=True):
                labels[free] = improve(board, start, budget, _DESCENT_WORK)
        found = leaders(self.board, found, 3)
        for labels in found[::-1]:
            self._known = [other for other in self._known if not np.array_equal(other, labels)] + [labels]
        self._answers[key] = Walk(self.board, found[0]).wins(), found[0]
        return self._answers[key]

    def wins(self, verified: list[int]) -> int:
        return self._attack(verified)[0]

    def key_flips(self, verified: list[int]) -> list[int]:
        """The labels that the best attack flips, the one that it would miss most first."""
        walk = Walk(self.board, self._attack(verified)[1])
        return list(walk.flipped()[np.argsort(-walk.worth_of_flips(), kind="stable")].tolist())

    def safer(self, first: list[int], second: list[int]) -> list[int]:
        """The set under which the attacker wins less, or else the first."""
        # Each set must also face the attacks that were found against the other.
        self._attack(first)
        self._attack(second)
        return min(first, second, key=self.wins)
