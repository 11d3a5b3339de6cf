"""Exact counts on the victim's own votes: the best attack so far, and a floor under the final bound."""

import itertools
from collections.abc import Iterable

import numpy as np

from graphpoison.arrays import Ints
from graphpoison.attacks.problem import FlipProblem
from graphpoison.certify.branch_and_bound.limits import CALL, Work
from graphpoison.certify.branch_and_bound.thresholds import vote_blocks

_MOST_TARGETS = 2**13  # choices of new classes that are tried for one set of labels


class Referee:
    """Keeps `labels`, the best attack met, the rows it has `won`, and `floor`.

    The final bound is at least the floor, so attacks that cannot exceed it need no more attention. It is
    above `won` where the solve's error leaves rows in doubt, or a set of labels was too costly to settle.
    """

    def __init__(self, problem: FlipProblem, attacks: Ints, work: Work) -> None:
        self._problem, self._work = problem, work
        self._settled: set[tuple[int, ...]] = set()
        self._unsettled: list[int] = []
        self.labels, self.won, self.floor = problem.labels, -1, 0
        self._judge(attacks)

    def settle(self, changed: Iterable[int], at_most: int) -> None:
        """Raise the floor over all attacks that change just these labels. None wins over `at_most` rows."""
        labels = sorted(changed)
        if at_most <= self.floor or tuple(labels) in self._settled:
            return
        self._settled.add(tuple(labels))
        problem = self._problem
        n_attacks = (problem.n_classes - 1) ** len(labels)
        if n_attacks > _MOST_TARGETS or self._cost(n_attacks) > self._work.left / 4:
            self.floor, self._unsettled = at_most, labels
            return
        offsets = list(itertools.product(range(1, problem.n_classes), repeat=len(labels)))
        attacks = np.tile(problem.labels, (n_attacks, 1))
        attacks[:, labels] = (attacks[:, labels] + np.array(offsets, dtype=np.int64)) % problem.n_classes
        self._judge(attacks)

    def try_unsettled(self) -> None:
        """Make attacks of the best set that was not settled: all its labels go to one class, or the next."""
        if self._unsettled:
            problem, classes = self._problem, np.arange(self._problem.n_classes)[:, None]
            attacks = np.tile(problem.labels, (len(classes), 1))
            is_own = problem.labels[self._unsettled] == classes
            attacks[:, self._unsettled] = (classes + is_own) % len(classes)
            self._judge(attacks)

    def _cost(self, n_attacks: int) -> float:
        n_rows, n_labels = self._problem.influence.shape
        per_attack = n_rows * (100 + 20 * self._problem.n_classes) + CALL * (3 + n_rows * n_labels / 2**15)
        return n_rows * (40 * n_labels + 1000) + 20 * CALL + n_attacks * per_attack

    def _judge(self, attacks: Ints) -> None:
        """Count, in one pass over K, the rows that each attack wins and those that it may win."""
        problem, one_hot = self._problem, np.eye(self._problem.n_classes)
        changed = np.flatnonzero((attacks != problem.labels).any(axis=0))
        moves = one_hot[attacks[:, changed]] - one_hot[problem.labels[changed]]
        won, in_doubt = np.zeros((2, len(attacks)), dtype=np.int64)
        for votes, held, needs, slack in vote_blocks(problem):
            changed_votes, rows = np.ascontiguousarray(votes[:, changed].T), np.arange(len(votes))
            needs = np.ascontiguousarray(needs.T)
            for index, move in enumerate(moves):
                added = move.T @ changed_votes
                shortfall = (needs - added).min(axis=0) + added[held, rows]
                in_doubt[index] += np.count_nonzero(shortfall <= 0)
                won[index] += np.count_nonzero(shortfall + slack <= 0)
        self._work.spend(self._cost(len(attacks)))
        self.floor = max(self.floor, int(in_doubt.max()))
        if won.max() > self.won:
            self.labels, self.won = attacks[won.argmax()].copy(), int(won.max())
