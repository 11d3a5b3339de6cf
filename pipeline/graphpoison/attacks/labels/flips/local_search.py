"""The strongest flip attack here: several starts, each improved by swaps."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property
from math import ceil
from typing import TypeVar

import numpy as np

from graphpoison.attacks.labels.flips.communities import CommunitySearch, votes_by_community
from graphpoison.attacks.labels.flips.exhaustive import MOST_FLIP_SETS, count_flip_sets, exhaustive
from graphpoison.attacks.labels.flips.greedy import greedy, greedy_path
from graphpoison.attacks.labels.flips.objective import Objective, Scores, best_on_all_rows, wins_on_all_rows
from graphpoison.attacks.labels.flips.probabilistic import DEFAULT_STEPS, learn_flips
from graphpoison.attacks.labels.flips.smooth import SmoothDamage
from graphpoison.attacks.labels.flips.starts import (
    class_divisions,
    leaders,
    redirections,
    relax,
    row_captures,
)
from graphpoison.attacks.labels.flips.swaps import Walk, descend, iterate, with_one_flip_less
from graphpoison.attacks.labels.flips.table import VoteTable, most_rows_held, read_table, sample_of
from graphpoison.attacks.labels.flips.votes import stays_sparse
from graphpoison.attacks.labels.sparse_flips.search import SparseSearch
from graphpoison.attacks.problem import FlipProblem, LabelAttack
from graphpoison.core.arrays import Ints
from graphpoison.core.progress import progress
from graphpoison.core.resources import in_threads, one_blas_thread

Item = TypeVar("Item")

# Work is in the units of `Scores.work`, about nanoseconds. These limits bind only on large problems.
_DESCENT_WORK = 1e8
_QUICK_WORK, _ROUND_WORK = 3e7, 3e8  # for the descents from relaxed starts together
_SWEEPS = 3  # a typical descent tries to replace each flip this many times
_LAST_DESCENT_WORK = 1e9  # on all rows, where one swap can cost as much as a whole descent on the sample

# The quick search runs for each point of a curve, so it gets about a tenth of the work of a thorough round.
_QUICK_ORIGINS, _QUICK_STEPS, _QUICK_DESCENTS = 4, 11, 3
# A thorough round at effort 1. Most of its gains come from relaxing many starts, so they get most of the work.
_ORIGINS, _RELAX_STEPS = 48, 26
_CLASSES_AT_FULL_ORIGINS = 10  # with more there are fewer origins, as a step costs in proportion
_DESCENTS = 5  # at least, for each kind of start
_CHAINS, _CHAIN_STEPS = 2, 8  # of iterated local search: each size of overshoot once, with a kick after each
# Many classes make many local optima, so they get more rounds while one takes well under a second.
_RUGGED_ROUNDS, _CHEAP_SCORES = 3, 40_000  # rows times classes
_WORTH_THREADS = 3_000  # rows; below it a swap is over before another thread has woken

# Enumeration's cost in votes compared, what a stem adds to it, and the most that is as quick as a search.
_STEM_COST = 20_000
_QUICK_ENUMERATION, _THOROUGH_ENUMERATION = 5e7, 1e9


def cheap_to_enumerate(problem: FlipProblem, effort: float) -> bool:
    if (
        stays_sparse(problem) and problem.n_cells > _QUICK_ENUMERATION
    ):  # enumeration reads K as a dense matrix
        return False
    n_flippable = int(problem.flippable.sum())
    if count_flip_sets(n_flippable, problem.n_classes, problem.budget) > MOST_FLIP_SETS:
        return False
    stems = count_flip_sets(n_flippable, problem.n_classes, problem.budget - 1)
    cost_of_stem = (len(problem.reference) * n_flippable / 2 + _STEM_COST) * (problem.n_classes - 1)
    return stems * cost_of_stem <= (_THOROUGH_ENUMERATION if effort >= 1 else _QUICK_ENUMERATION)


def _each(objective: Objective, improve: Callable[[Item], Ints], items: Sequence[Item]) -> list[Ints]:
    large = objective.table.n_rows >= _WORTH_THREADS
    return in_threads(improve, items) if large else [improve(item) for item in items]


def descend_from(objective: Objective, starts: list[Ints], work: float = _DESCENT_WORK) -> list[Ints]:
    return _each(objective, lambda labels: descend(objective, labels, work), starts)


def _affordable(objective: Objective, candidates: list[Ints], work: float, fewest: int) -> list[Ints]:
    """The leading candidates, as many as `work` allows a descent from. Small problems get to try them all."""
    scores = Scores(objective.table)
    scores.wins_after_one(objective.best(candidates))
    return leaders(objective, candidates, max(fewest, int(work / (_SWEEPS * objective.budget * scores.work))))


def _quick_search(
    objective: Objective, smooth: SmoothDamage, starts: list[Ints], rng: np.random.Generator
) -> list[Ints]:
    """A few local optima from the cheap starts and from `starts`."""
    divisions = class_divisions(objective, smooth)
    origins = leaders(objective, divisions, _QUICK_ORIGINS - 1)
    origins += [divisions[len(divisions) // 2], *row_captures(objective, _QUICK_ORIGINS, rng)]
    candidates = [*starts, objective.best(greedy_path(objective)), *divisions]
    candidates += relax(objective, smooth, origins, _QUICK_STEPS)
    found = descend_from(objective, _affordable(objective, candidates, _QUICK_WORK, _QUICK_DESCENTS))
    if redirected := redirections(objective, objective.best(found)):
        found += descend_from(objective, [objective.best(redirected)])
    return found


def _thorough_round(
    objective: Objective, smooth: SmoothDamage, starts: list[Ints], share: float, rng: np.random.Generator
) -> list[Ints]:
    """`starts`, and local optima from them and from many more, the best of which are searched further."""
    of_origins = min(1, _CLASSES_AT_FULL_ORIGINS / objective.table.n_classes)
    n_origins, n_descents, n_steps = (
        ceil(share * most) for most in (_ORIGINS * of_origins, _DESCENTS, _CHAIN_STEPS)
    )
    captures, origins = row_captures(objective, n_origins, rng), leaders(objective, starts, _QUICK_ORIGINS)
    origins += captures + redirections(objective, origins[0])[:n_descents]
    relaxed = relax(objective, smooth, origins, _RELAX_STEPS)
    chosen = _affordable(objective, relaxed, share * _ROUND_WORK, n_descents)
    chosen += leaders(objective, captures + starts, n_descents)
    found = starts + descend_from(objective, chosen)
    found += descend_from(objective, redirections(objective, objective.best(found))[:n_descents])
    promising = leaders(objective, found, _CHAINS)
    chains = list(zip(promising, rng.spawn(len(promising)), strict=True))
    return found + _each(
        objective, lambda chain: iterate(objective, chain[0], n_steps, _DESCENT_WORK, chain[1]), chains
    )


def _without_needless_flips(objective: Objective, labels: Ints) -> Ints:
    """Take back flips until each one that is left wins a row, judged on all rows."""
    table = objective.table
    while len(flipped := objective.flipped(labels)):
        wins = wins_on_all_rows(table, with_one_flip_less(objective, labels))
        needless = flipped[np.argsort(-wins[1:], kind="stable")][: np.count_nonzero(wins[1:] >= wins[0])]
        if len(needless) == 0:
            break
        # Flips that can each go may not all go together.
        fewer = np.tile(labels, (len(needless), 1))
        fewer[:, needless] = np.where(
            np.tri(len(needless), dtype=bool), table.labels[needless], labels[needless]
        )
        labels = best_on_all_rows(table, fewer)
    return labels


class FlipSearch:
    """Attacks on one problem, or on it with a smaller budget or more labels protected.

    K is read once, and each attack starts from the one before it and from `known`, which may be any attack.
    """

    def __init__(self, problem: FlipProblem, seed: int, known: Ints | None = None) -> None:
        self._problem, self._seed = problem, seed
        self._known = [] if known is None else [known]
        self._latest: list[Ints] = []

    @cached_property
    def _table(self) -> VoteTable:
        return read_table(self._problem, self._seed)

    @cached_property
    def _smooth(self) -> SmoothDamage:
        return SmoothDamage(sample_of(self._table, self._seed))

    def _paper_attacks(self) -> list[Ints]:
        """Candidates among which are the answers of `greedy` and `probabilistic`."""
        table = self._table
        if len(self._problem.reference) <= most_rows_held(self._problem):
            by_greedy = best_on_all_rows(table, greedy_path(Objective.of(table, self._problem.budget)))
        else:
            by_greedy = greedy(self._problem).labels[table.positions]
        return [by_greedy, best_on_all_rows(table, learn_flips(self._smooth, self._seed, DEFAULT_STEPS)[0])]

    def _adapted(self, objective: Objective) -> list[Ints]:
        """The earlier attacks, brought within the objective's budget and protection."""
        table, adapted = objective.table, []
        for labels in self._known + self._latest:
            walk = Walk(objective, np.where(objective.free, labels[table.positions], table.labels))
            walk.shed()
            walk.fill(_DESCENT_WORK)
            adapted.append(walk.labels)
        return adapted

    def attack(self, variant: FlipProblem, effort: float, starts: Sequence[Ints] = ()) -> LabelAttack:
        """As `local_search`. The paper's attacks are among the starts only for the problem itself."""
        if variant.budget == 0 or not variant.flippable.any() or cheap_to_enumerate(variant, effort):
            return LabelAttack(exhaustive(variant).labels, details={"enumerated": 1.0})
        table, rng = self._table, np.random.default_rng(self._seed)
        whole = Objective.of(table, variant.budget, np.flatnonzero(~variant.flippable[table.positions]))
        given = [np.asarray(start, dtype=np.int64)[table.positions] for start in starts]
        found: list[Ints] = []
        if table.n_rows:
            objective = replace(whole, table=self._smooth.table)
            is_rugged = table.n_classes > 2 and objective.table.clean.size <= _CHEAP_SCORES
            rounds = ceil(effort) * (_RUGGED_ROUNDS if is_rugged and effort >= 1 else 1)
            with one_blas_thread(), progress("Searching flips", rounds + 1) as bar:
                if effort >= 1 and variant is self._problem:
                    given += self._paper_attacks()
                found = given + _quick_search(objective, self._smooth, given + self._adapted(objective), rng)
                bar.update()
                for _ in range(rounds):
                    found = _thorough_round(objective, self._smooth, found, effort / ceil(effort), rng)
                    bar.update()
            found = leaders(objective, found, _QUICK_ORIGINS)
            if effort > 0:
                # More rows tell apart swaps that the sample could not.
                found.append(descend(whole, whole.best(found + given), _LAST_DESCENT_WORK * effort))
        labels = _without_needless_flips(whole, best_on_all_rows(table, [table.labels, *given, *found]))
        self._latest = [table.spell_out(labels)]
        return LabelAttack(table.spell_out(labels), details={"enumerated": 0.0})


def flip_search(
    problem: FlipProblem, seed: int, known: Ints | None = None
) -> FlipSearch | SparseSearch | CommunitySearch:
    """The search that suits the problem's K."""
    if votes_by_community(problem):
        return CommunitySearch()
    return (SparseSearch if stays_sparse(problem) else FlipSearch)(problem, seed, known)


def local_search(
    problem: FlipProblem, seed: int = 0, effort: float = 1.0, starts: Sequence[Ints] = ()
) -> LabelAttack:
    """Maximise the damage of at most `budget` flips, by swaps from several starts.

    `effort` scales the work, which is counted and not timed, so a seed fixes the answer. At 0 only the cheap
    starts are tried. From 1 on, a dense search is never below `greedy` or `probabilistic`. The answer is never
    below any of `starts`, which are poisoned labels within the budget, and it holds no flip that wins nothing.
    Problems small enough are enumerated, and then `details["enumerated"]` is 1.
    """
    return flip_search(problem, seed).attack(problem, effort, starts)
