"""Plain attacks on edges. For one seed, a larger budget makes the same changes and more."""

from collections.abc import Callable, Iterator
from itertools import islice

import numpy as np

from graphpoison.attacks.edges.problem import Changes, EdgeAttack, EdgeProblem, can_go, edges_of, weights_at
from graphpoison.core.arrays import Bools, Ints

_DRAWS = 1 << 16  # pairs at a time; if none of so many can be added, hardly any is left
_PairFilter = Callable[[Ints], Bools]  # for (pairs, 2) nodes
_Pairs = Iterator[tuple[int, int]]


def _removals(problem: EdgeProblem, allows: _PairFilter, generator: np.random.Generator) -> _Pairs:
    ends = edges_of(problem.weights).ends
    ends = ends[generator.permutation(np.flatnonzero(allows(ends)))]
    yield from ends[can_go(problem.weights, problem.labeled, ends)]


def _additions(
    problem: EdgeProblem, starts: Ints, allows: _PairFilter, generator: np.random.Generator
) -> _Pairs:
    seen: set[tuple[int, int]] = set()
    n_seen_before = -1
    while len(seen) > n_seen_before:
        n_seen_before = len(seen)
        others = generator.integers(problem.weights.shape[0], size=_DRAWS)
        ends = np.sort(np.column_stack([generator.choice(starts, _DRAWS), others]))
        is_new = (ends[:, 0] != ends[:, 1]) & (weights_at(problem.weights, ends) == 0)
        for low, high in ends[is_new & allows(ends)].tolist():
            if (low, high) not in seen:
                seen.add((low, high))
                yield low, high


def _draw(
    problem: EdgeProblem, seed: int, starts: Ints, to_remove: _PairFilter, to_add: _PairFilter
) -> EdgeAttack:
    """A coin decides between a removal and an addition, until one kind runs out. Added edges begin at `starts`."""
    coin, for_removals, for_additions = np.random.default_rng(seed).spawn(3)
    sources = [
        _removals(problem, to_remove, for_removals),
        _additions(problem, starts, to_add, for_additions),
    ]
    pairs: list[tuple[int, int]] = []
    while sources and len(pairs) < problem.budget:
        source = sources[coin.integers(len(sources))]
        try:
            pairs.append(next(source))
        except StopIteration:
            sources.remove(source)
    return EdgeAttack(Changes.toggling(problem.weights, pairs))


def random_edges(problem: EdgeProblem, seed: int) -> EdgeAttack:
    def any_pair(ends: Ints) -> Bools:
        return np.ones(len(ends), bool)

    return _draw(problem, seed, np.arange(problem.weights.shape[0]), any_pair, any_pair)


def _groups(problem: EdgeProblem) -> Ints:
    """Each node's class as far as the attacker knows, or its side of the labels' median. -1 if it has no prediction."""
    values = np.full(problem.weights.shape[0], np.nan)
    values[problem.influence.rows] = problem.rule.predict(problem.influence.matrix, problem.labels)
    values[problem.labeled] = problem.labels
    values[problem.rows] = problem.reference
    groups = values if problem.n_classes else values > np.median(problem.labels)
    return np.where(np.isnan(values), -1, groups).astype(np.int64)


def dice(problem: EdgeProblem, seed: int) -> EdgeAttack:
    """Disconnect internally, connect externally (Waniek, Michalak, Wooldridge and Rahwan, 2018).

    With targets, only their edges change. One for which a group is wanted leaves the others, and joins that.
    """
    groups = _groups(problem)
    starts = problem.rows if problem.objective.has_targets else np.flatnonzero(groups >= 0)

    def is_eligible(ends: Ints) -> Bools:
        return np.asarray((groups[ends] >= 0).all(axis=1) & np.isin(ends, starts).any(axis=1))

    def within_a_group(ends: Ints) -> Bools:
        return np.asarray(is_eligible(ends) & (groups[ends[:, 0]] == groups[ends[:, 1]]))

    def between_groups(ends: Ints) -> Bools:
        return is_eligible(ends) & ~within_a_group(ends)

    if problem.targeted:
        return _draw(problem, seed, np.sort(starts), to_remove=between_groups, to_add=within_a_group)
    return _draw(problem, seed, np.sort(starts), to_remove=within_a_group, to_add=between_groups)


def next_class(problem: EdgeProblem, seed: int) -> EdgeAttack:
    """Join random labelled nodes to random nodes of the next group, which teaches one consistent wrong mapping.

    With targets, those are joined in place of the labelled nodes: to the group that is wanted, if there is one.
    """
    groups = _groups(problem)
    starts = problem.rows if problem.objective.has_targets else problem.labeled
    present = np.unique(groups[groups >= 0])
    following = present[(np.searchsorted(present, groups) + 1) % len(present)]
    wanted = groups if problem.targeted else following

    def joins_wanted_group(ends: Ints) -> Bools:
        return np.asarray((np.isin(ends, starts) & (wanted[ends] == groups[ends[:, ::-1]])).any(axis=1))

    additions = _additions(problem, starts, joins_wanted_group, np.random.default_rng(seed))
    return EdgeAttack(Changes.toggling(problem.weights, list(islice(additions, problem.budget))))
