"""Which labels to verify, and the worst case that is left for an attacker who knows of it."""

from bisect import bisect_left
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from graphpoison.arrays import Ints, row_blocks
from graphpoison.attacks.problem import FlipProblem, LabelProblem
from graphpoison.certify.worst_case import WorstCase, strongest_attack, worst_case
from graphpoison.defense.verify import rank_labels, rank_shift_labels

RANDOM_DRAWS = 3
_MOST_RANKED = 128  # when searching for a tolerable error, later labels follow by their influence alone


@dataclass(frozen=True)
class Defence:
    positions: Ints  # among the labels, most useful first
    attack: float
    bound: float
    random_attack: float  # the mean attack when as many labels are verified at random


def _protect(problem: LabelProblem, positions: Ints) -> LabelProblem:
    protected = np.isin(np.arange(len(problem.labels)), positions)
    return replace(
        problem, protected=protected if problem.protected is None else protected | problem.protected
    )


def _ranking(blind: LabelProblem, count: int, seed: int, effort: float) -> Ints:
    if isinstance(blind, FlipProblem):
        return rank_labels(blind, count, seed, effort)
    return rank_shift_labels(blind, count)


def _full_ranking(blind: LabelProblem, seed: int, effort: float) -> Ints:
    first = _ranking(blind, min(len(blind.labels), _MOST_RANKED), seed, effort)
    totals = sum(np.abs(blind.influence[block]).sum(axis=0) for block in row_blocks(*blind.influence.shape))
    rest = np.argsort(-np.asarray(totals), kind="stable")
    return np.concatenate([first, rest[~np.isin(rest, first)]])


def plan_defence(
    problem: LabelProblem,
    blind: LabelProblem,
    undefended: WorstCase,
    n_verify: int | None,
    tolerable_error: float | None,
    seed: int,
    effort: float,
    first: Ints | None = None,
) -> Defence:
    """Verify `n_verify` labels, or else the fewest from the top of the ranking that prove `tolerable_error`.

    The ranking sees only `blind`, whose reference is the victim's own predictions. `problem` scores it.
    """
    effort = effort if effort >= 1 else 0  # the quick tier keeps the jobs of a sweep short
    first = np.zeros(0, np.int64) if first is None else first
    blind = _protect(blind, first)
    ranking = (
        _full_ranking(blind, seed, effort) if n_verify is None else _ranking(blind, n_verify, seed, effort)
    )
    ranking = np.concatenate([first, ranking[~np.isin(ranking, first)]])

    @cache
    def after(count: int) -> WorstCase:
        return worst_case(_protect(problem, ranking[:count]), seed, effort) if count else undefended

    count = len(ranking)
    if n_verify is None and tolerable_error is not None and after(count).bound <= tolerable_error:
        count = bisect_left(
            range(count), True, key=lambda size: after(size).bound <= tolerable_error, lo=len(first)
        )

    generator = np.random.default_rng([seed, 1])  # not the stream that drew the split
    draws = [generator.permutation(len(problem.labels))[:count] for _ in range(RANDOM_DRAWS if effort else 1)]
    by_chance = [problem.damage(strongest_attack(_protect(problem, draw), seed, 0)) for draw in draws]
    left = after(count)
    return Defence(ranking[:count], left.attack, min(left.bound, undefended.bound), float(np.mean(by_chance)))
