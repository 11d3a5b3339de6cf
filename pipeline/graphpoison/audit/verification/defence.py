"""Which labels to verify, and the worst case that is left for an attacker who knows of it."""

from bisect import bisect_left
from dataclasses import dataclass, replace
from functools import cache
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from graphpoison.attacks.problem import FlipProblem, LabelProblem
from graphpoison.audit.verification.ranking import rank_labels
from graphpoison.audit.verification.shifts import rank_shift_labels
from graphpoison.certify.worst_case import Variants, WorstCase, free_labels
from graphpoison.core.arrays import Ints

_Problem = TypeVar("_Problem", bound=LabelProblem)

_RANDOM_DRAWS = 3  # each costs a quick attack
_MANY_VERIFIED = 200  # so many random labels differ little from one draw to the next
_PROOF_SHARE = 0.5  # of the usual work, so that a second proof does not double the wait
_MOST_RANKED = 128  # when searching for a tolerable error, later labels follow by their influence alone


@dataclass(frozen=True)
class Defence:
    """The labels to verify. The attack and the bound are those that remain if all of them prove right."""

    positions: Ints  # among the labels, most useful first
    attack: float
    bound: float
    random_attack: float  # the mean attack when as many labels are verified at random
    labels: NDArray[Any]  # those that reach `attack`


def protect(problem: _Problem, positions: Ints) -> _Problem:
    """The same problem, with these labels verified too."""
    protected = ~free_labels(problem)
    protected[positions] = True
    return replace(problem, protected=protected)


def _ranking(against_clean: LabelProblem, count: int, seed: int, effort: float) -> Ints:
    if isinstance(against_clean, FlipProblem):
        return rank_labels(against_clean, count, seed, effort)
    return rank_shift_labels(against_clean, count)


def _full_ranking(against_clean: LabelProblem, seed: int, effort: float) -> Ints:
    ranked = _ranking(against_clean, _MOST_RANKED, seed, effort)
    by_mass = np.argsort(-against_clean.influence.label_mass(), kind="stable")
    is_left = free_labels(protect(against_clean, ranked))
    return np.concatenate([ranked, by_mass[is_left[by_mass]]])


def _random_attack(problem: LabelProblem, variants: Variants, count: int, effort: float) -> float:
    """The mean damage of a quick attack, when `count` labels are verified at random."""
    generator = np.random.default_rng([variants.seed, 1])  # not the stream that drew the split
    free = np.flatnonzero(free_labels(problem))
    n_draws = _RANDOM_DRAWS if effort and count < _MANY_VERIFIED else 1
    damages = []
    for _ in range(n_draws):
        attack = variants.attack(protect(problem, generator.permutation(free)[:count]), 0)
        damages.append(problem.damage(attack.labels))
    return float(np.mean(damages))


def plan_defence(
    problem: LabelProblem,
    against_clean: LabelProblem,
    undefended: WorstCase,
    n_verify: int | None,
    tolerable_error: float | None,
    variants: Variants,
    effort: float,
    first: Ints | None = None,
) -> Defence:
    """Verify `n_verify` labels, or else the fewest from the top of the ranking that prove `tolerable_error`.

    The ranking sees only `against_clean`, whose reference is the victim's own predictions. `problem` scores it.
    The positions `first` lead the list whatever happens, and come on top of `n_verify`.
    Labels that are protected already stay so, and are not ranked again.
    """
    if effort < 1:
        effort = 0  # below the usual effort all of it is quick, to keep a sweep short
    first = np.zeros(0, np.int64) if first is None else first[free_labels(problem)[first]]
    against_clean = protect(against_clean, first)
    if n_verify is None:
        ranking = _full_ranking(against_clean, variants.seed, effort)
    else:
        ranking = _ranking(against_clean, n_verify, variants.seed, effort)
    ranking = np.concatenate([first, ranking])

    @cache
    def after(count: int) -> WorstCase:
        if count == 0:
            return undefended
        return variants.worst_case(protect(problem, ranking[:count]), effort, proof_share=_PROOF_SHARE)

    def is_enough(count: int) -> bool:
        return tolerable_error is not None and after(count).bound <= tolerable_error

    count = len(ranking)
    if n_verify is None and is_enough(count):
        count = bisect_left(range(count), True, key=is_enough, lo=len(first))
    random_attack = _random_attack(problem, variants, count, effort)
    left = after(count)
    bound = min(left.bound, undefended.bound)
    return Defence(ranking[:count], left.attack, bound, random_attack, left.labels)
