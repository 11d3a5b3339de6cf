"""Edges changed at random, and by DICE. For one seed, a larger budget makes the same changes and more."""

from collections.abc import Callable, Iterator
from itertools import islice

import numpy as np

from graphpoison.attacks.edges.changes import Changes, added_weight, can_go, edges_of, weights_at
from graphpoison.attacks.edges.problem import EdgeAttack, EdgeProblem
from graphpoison.core.arrays import Bools, Ints

_DRAWS = 1 << 16  # pairs at a time; if none of so many can be added, hardly any is left
_Change = tuple[tuple[int, int], float]
_Suits = Callable[[Ints], Bools]  # for (pairs, 2) nodes


def _removals(problem: EdgeProblem, suits: _Suits, generator: np.random.Generator) -> Iterator[_Change]:
    ends, weights = edges_of(problem.weights)
    order = generator.permutation(np.flatnonzero(suits(ends)))
    for edge in order[can_go(problem.weights, problem.labeled, ends[order])]:
        yield (ends[edge, 0], ends[edge, 1]), -float(weights[edge])


def _additions(
    problem: EdgeProblem, starts: Ints, suits: _Suits, generator: np.random.Generator
) -> Iterator[_Change]:
    weight, seen, n_seen = added_weight(problem.weights), set[tuple[int, int]](), -1
    while len(seen) > n_seen:
        n_seen = len(seen)
        others = generator.integers(problem.weights.shape[0], size=_DRAWS)
        ends = np.sort(np.column_stack([generator.choice(starts, _DRAWS), others]))
        is_new = (ends[:, 0] != ends[:, 1]) & (weights_at(problem.weights, ends) == 0)
        for low, high in ends[is_new & suits(ends)].tolist():
            if (low, high) not in seen:
                seen.add((low, high))
                yield (low, high), weight


def _draw(problem: EdgeProblem, seed: int, starts: Ints, to_remove: _Suits, to_add: _Suits) -> EdgeAttack:
    """A coin decides between a removal and an addition, until one kind runs out."""
    coin, first, second = map(np.random.default_rng, np.random.SeedSequence(seed).spawn(3))
    kinds = [_removals(problem, to_remove, first), _additions(problem, starts, to_add, second)]

    def changes() -> Iterator[_Change]:
        while kinds:
            kind = kinds[coin.integers(len(kinds))]
            if (change := next(kind, None)) is None:
                kinds.remove(kind)
            else:
                yield change

    drawn = list(islice(changes(), problem.budget))
    ends = np.array([pair for pair, _ in drawn], np.int64).reshape(-1, 2)
    return EdgeAttack(Changes(ends, np.array([step for _, step in drawn], float)))


def random_edges(problem: EdgeProblem, seed: int) -> EdgeAttack:
    def any_pair(ends: Ints) -> Bools:
        return np.ones(len(ends), bool)

    return _draw(problem, seed, np.arange(problem.weights.shape[0]), any_pair, any_pair)


def dice(problem: EdgeProblem, seed: int) -> EdgeAttack:
    """Disconnect internally, connect externally (Waniek, Michalak, Wooldridge and Rahwan, 2018).

    A node's group is its class as far as the attacker knows, or the side of the labels' median that its amount is on.
    If targeted, only the targets' edges change: each leaves the other groups, and joins the one that is wanted for it.
    """
    influence, values = problem.influence, np.full(problem.weights.shape[0], np.nan)
    values[influence.rows] = problem.rule.predict(influence.matrix, problem.labels)
    values[problem.labeled], values[problem.rows] = problem.labels, problem.reference
    is_known = ~np.isnan(values)
    groups = values if problem.n_classes else values > np.median(problem.labels)
    counts = np.isin(np.arange(len(values)), problem.rows) if problem.targeted else is_known

    def pairs(in_one_group: bool) -> _Suits:
        return lambda ends: (
            is_known[ends].all(axis=1)
            & counts[ends].any(axis=1)
            & ((groups[ends[:, 0]] == groups[ends[:, 1]]) == in_one_group)
        )

    return _draw(problem, seed, np.flatnonzero(counts), pairs(not problem.targeted), pairs(problem.targeted))
