"""The strongest attack on edges: each *tactic* spends the budget on a stand-in, and fresh fits choose among them.

The best attack is then improved in *passes*. Each keeps its first changes, and lets the best tactics spend the rest
anew, from the victim's real scores at that point.
"""

from bisect import bisect_left
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from graphpoison.attacks.edges.baselines import next_class
from graphpoison.attacks.edges.convolution import Convolution
from graphpoison.attacks.edges.greedy import Ascent, nearest_rivals, next_rivals
from graphpoison.attacks.edges.problem import Changes, EdgeAttack, EdgeProblem, added_weight
from graphpoison.attacks.edges.propagation import Propagation
from graphpoison.attacks.edges.stand_in import StandIn
from graphpoison.attacks.threat import FittedVictim
from graphpoison.core.arrays import Floats, Ints, Sparse
from graphpoison.core.options import option
from graphpoison.core.progress import progress
from graphpoison.core.resources import one_blas_thread, require_memory

_ROUNDS = 32  # in which a tactic spends the budget, at an effort of 1
_PASSES = 2  # likewise
_FINALISTS = 2  # the tactics that take part in the passes
_ARRAYS = 40  # of a score for each node and class, that are held at once


class Tactic(NamedTuple):
    stand_in: Callable[[EdgeProblem, Sparse, Floats], StandIn]  # from a graph, and the victim's scores on it
    rivals: Callable[[EdgeProblem, Floats], Ints] | None = None


# A strong ridge learns only broad trends, so what misleads it misleads most models. A weak one that starts from the
# victim's own scores finds the rows that a few changes can turn.
_BROAD = partial(Convolution.at, ridge=4.0, follows_victim=False)
_CLOSE = partial(Convolution.at, ridge=1.0, follows_victim=True)
_TACTICS = (
    Tactic(_CLOSE),
    Tactic(_CLOSE, nearest_rivals),
    Tactic(_BROAD, nearest_rivals),
    Tactic(_BROAD, next_rivals),
    Tactic(Propagation.at),
    Tactic(Propagation.at, nearest_rivals),
)


def _tactics(problem: EdgeProblem) -> list[Tactic]:
    """Those that differ on this problem. Label propagation is its own stand-in, and needs no other."""
    tactics = list(_TACTICS)
    if problem.objective.clean.model.is_harmonic:
        tactics = [tactic for tactic in tactics if tactic.stand_in == Propagation.at]
    if problem.n_classes is None or problem.targeted:
        tactics = [Tactic(tactic.stand_in) for tactic in tactics]
    return list(dict.fromkeys(tactics))


def node_scores(problem: EdgeProblem, victim: FittedVictim) -> Floats:
    """The victim's scores for every node. A labelled one has its label, and one that is not reached has 0."""
    influence = victim.influence
    scores = np.zeros((problem.weights.shape[0], problem.n_classes or 1))
    if problem.n_classes is None:
        scores[influence.rows, 0] = problem.rule.predict(influence.matrix, problem.labels)
        scores[problem.labeled, 0] = problem.labels
        return scores
    scores[influence.rows] = problem.rule.scores(influence.matrix, problem.labels)
    scores[problem.labeled, problem.labels] = 1.0
    return scores + problem.rule.head_starts


class _Fit(NamedTuple):
    """The real victim after some changes."""

    changes: Changes
    harm: float
    scores: Floats


class _Search:
    def __init__(self, problem: EdgeProblem, n_rounds: int) -> None:
        self.problem = problem
        self.n_rounds = n_rounds
        self.clean = self._measured(Changes.toggling(problem.weights, []), problem.objective.clean)
        self.best = self.clean
        self.history = {"damage": [abs(self.clean.harm)], "edges": [0.0]}

    def _measured(self, changes: Changes, victim: FittedVictim) -> _Fit:
        return _Fit(changes, self.problem.objective.harm(victim), node_scores(self.problem, victim))

    def fit(self, changes: Changes) -> _Fit:
        """A fresh fit, which becomes the best if it does more harm, or as much with fewer changes."""
        if not len(changes):
            return self.clean
        victim = self.problem.objective.try_refit(EdgeAttack(changes))
        fit = _Fit(changes, -np.inf, self.clean.scores) if victim is None else self._measured(changes, victim)
        self.best = max(self.best, fit, key=lambda found: (found.harm, -len(found.changes)))
        self.history["damage"].append(abs(self.best.harm))
        self.history["edges"].append(float(len(self.best.changes)))
        return fit

    def _wins_all(self, fit: _Fit) -> bool:
        return self.problem.n_classes is not None and fit.harm == 1

    @property
    def budget(self) -> int:
        """Once every row is won, only a shorter attack is better."""
        return len(self.best.changes) - 1 if self._wins_all(self.best) else self.problem.budget

    def judge(self, changes: Changes) -> float:
        """Their real harm. If they win every row, a bisection finds how few of them do."""
        fit = self.fit(changes)
        if self._wins_all(fit):
            bisect_left(range(len(changes)), True, key=lambda size: self._wins_all(self.fit(changes[:size])))
        return fit.harm

    def follow(self, tactic: Tactic, start: _Fit) -> float:
        """The real harm once the tactic has spent what `start` leaves of the budget."""
        if len(start.changes) >= self.budget:
            return start.harm
        weights = self.problem.weights
        problem = replace(
            self.problem, weights=weights / added_weight(weights)
        )  # so that a new edge weighs 1
        made = Changes.toggling(problem.weights, start.changes.ends)
        stand_in = tactic.stand_in(problem, made.applied(problem.weights), start.scores)
        rivals = None if tactic.rivals is None else tactic.rivals(problem, start.scores)
        made = Ascent(problem, rivals).climb(stand_in, made, self.budget, self.n_rounds)
        return self.judge(Changes.toggling(weights, made.ends))


@one_blas_thread()
def search_edges(problem: EdgeProblem, seed: int, effort: float = 1.0) -> EdgeAttack:
    """The most harmful of the attacks that were fitted. More `effort` buys smaller rounds and more passes."""
    require_memory(
        8 * _ARRAYS * problem.weights.shape[0] * (problem.n_classes or 1),
        "The search for edges",
        f"Choose {option('solver', 'next_class')}, or use fewer classes.",
    )
    search = _Search(problem, int(np.clip(_ROUNDS * effort, 4, max(4, 2 * problem.budget))))
    tactics = _tactics(problem)
    n_passes = min(round(_PASSES * effort), problem.budget.bit_length() - 1)
    harms = {}
    with progress("Changing edges", len(tactics) + n_passes) as bar:
        for tactic in tactics:
            harms[tactic] = search.follow(tactic, search.clean)
            bar.update()
        search.judge(next_class(problem, seed).changes[: max(0, search.budget)])
        finalists = sorted(harms, key=harms.__getitem__, reverse=True)[:_FINALISTS]
        for number in range(1, n_passes + 1):
            changes = search.best.changes
            start = search.fit(changes[: int(len(changes) * (1 - 0.5**number))])
            for tactic in finalists:
                search.follow(tactic, start)
            bar.update()
    n_fits = len(search.history["edges"]) - 1
    return EdgeAttack(search.best.changes, history=search.history, details={"fits": float(n_fits)})
