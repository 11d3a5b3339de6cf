"""The strongest flip attack here, for a dense or a sparse K.

1. `relaxation` gives starts that lie in different valleys, one for each pair of a class and its rival.
2. `annealing` improves them. Both steps work on a `Tally`, whose cost follows the stored entries of K.
3. A dense K also fits a `VoteTable`, on which one pass counts the wins of every possible flip. There `mixed_starts`
   adds to the sets found, and `swaps` finishes the best of them. At effort 0 this is the only step on a dense K.

This is a heuristic, and only a proof can say how far from the optimum it ends. Work is counted and not timed, so a
seed fixes the answer on any number of cores.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from math import ceil

import numpy as np

from graphpoison.attacks.labels.flips import annealing, swaps
from graphpoison.attacks.labels.flips.communities import CommunitySearch, votes_by_community
from graphpoison.attacks.labels.flips.exhaustive import MOST_FLIP_SETS, count_flip_sets, exhaustive
from graphpoison.attacks.labels.flips.greedy import greedy, greedy_path
from graphpoison.attacks.labels.flips.mixed_starts import MixedStarts
from graphpoison.attacks.labels.flips.objective import Objective, best_on_all_rows
from graphpoison.attacks.labels.flips.probabilistic import probabilistic_on
from graphpoison.attacks.labels.flips.relaxation import RelaxedStarts
from graphpoison.attacks.labels.flips.table import VoteTable, most_rows_held, read_table, sample_of
from graphpoison.attacks.labels.flips.tally import Tally, worth_of_flips
from graphpoison.attacks.labels.flips.votes import SparseVotes, stays_sparse
from graphpoison.attacks.problem import FlipProblem, LabelAttack
from graphpoison.core.arrays import Bools, Ints
from graphpoison.core.resources import one_blas_thread

# In votes compared: the most that an enumeration may cost below effort 1 and from there on, and its overhead per pass.
_QUICK_ENUMERATION = 5e7
_THOROUGH_ENUMERATION = 1e9
_PASS_OVERHEAD = 20_000
_USUAL_CLASSES = 10  # a start on a table costs in proportion to the classes, so with more there are fewer
_N_LEADERS = 2  # the best local optima, which are searched further


@dataclass(frozen=True)
class Allowance:
    """How much each step of the search may do. Work is in votes read, of which a core reads some 1e8 a second."""

    n_relaxed_starts: int
    start_votes: float  # the most stored votes times relaxed starts, so that a very large K gets fewer
    annealing_work: float
    moves_per_swap: float  # the most moves for each pair of a flip and a label, which limits small problems
    n_mixed_starts: int
    mixed_steps: int
    n_descents: int
    most_extra_flips: int  # see `swaps.overshoot`
    descent_work: float  # for each descent
    last_descent_work: float  # from the best set, on the largest table

    @classmethod
    def of(cls, problem: FlipProblem, effort: float) -> "Allowance":
        """A dense K spends on swaps most of what a sparse one spends on annealing."""
        annealing_work = 8e6 * effort
        if stays_sparse(problem):
            annealing_work = 2.3e6 + 8.5e7 * effort
        # Efforts below 1 serve every point of a damage curve, so there the table's share grows more slowly.
        table_effort = effort * min(effort, 1)
        share_of_starts = min(1, _USUAL_CLASSES / problem.n_classes)
        return cls(
            n_relaxed_starts=3 + round(30 * effort),
            start_votes=2e6 + 1.5e7 * effort,
            annealing_work=annealing_work,
            moves_per_swap=1 + 20 * effort,
            n_mixed_starts=ceil((12 + 80 * table_effort) * share_of_starts),
            mixed_steps=11 + round(14 * min(effort, 1)),
            n_descents=3 + round(25 * table_effort * share_of_starts),
            most_extra_flips=round(4 * min(table_effort, 1)),
            descent_work=6e6,
            last_descent_work=5e7 * effort,
        )


def cheap_to_enumerate(problem: FlipProblem, effort: float) -> bool:
    """Whether trying every set of flips is allowed, and about as quick as a search at this effort."""
    if stays_sparse(problem) and problem.n_cells > _QUICK_ENUMERATION:  # it reads K as a dense matrix
        return False
    n_flippable = int(problem.flippable.sum())
    if count_flip_sets(n_flippable, problem.n_classes, problem.budget) > MOST_FLIP_SETS:
        return False
    n_passes = count_flip_sets(n_flippable, problem.n_classes, problem.budget - 1)
    cost_of_pass = (len(problem.reference) * n_flippable / 2 + _PASS_OVERHEAD) * (problem.n_classes - 1)
    most_cost = _THOROUGH_ENUMERATION if effort >= 1 else _QUICK_ENUMERATION
    return n_passes * cost_of_pass <= most_cost


class FlipSearch:
    """Attacks on one problem, or on a variant of it with a smaller budget or more labels protected.

    K is read once, and each attack starts from the one before it and from `known`, which may be any attack.
    """

    def __init__(self, problem: FlipProblem, seed: int, known: Ints | None = None) -> None:
        self._problem = problem
        self._seed = seed
        self._is_sparse = stays_sparse(problem)
        self._known = [] if known is None else [problem.for_columns(known)]
        self._latest: list[Ints] = []

    @cached_property
    def _tally(self) -> Tally:
        if self._is_sparse:
            return Tally.of(self._problem, SparseVotes.of(self._problem))
        return Tally.of_sample(self._problem, self._seed)

    @cached_property
    def _relaxed_starts(self) -> RelaxedStarts:
        return RelaxedStarts(self._tally)

    @cached_property
    def _table(self) -> VoteTable:
        return read_table(self._problem, self._seed)

    @cached_property
    def _sampled_table(self) -> VoteTable:
        return sample_of(self._table, self._seed)

    @cached_property
    def _mixed_starts(self) -> MixedStarts:
        return MixedStarts(self._sampled_table)

    @one_blas_thread()
    def attack(self, variant: FlipProblem, effort: float, starts: Sequence[Ints] = ()) -> LabelAttack:
        """As `local_search`. The paper's attacks are among the starts only for the problem itself."""
        budget = min(variant.budget, int(variant.flippable.sum()))
        if budget == 0 or (not self._is_sparse and cheap_to_enumerate(variant, effort)):
            return LabelAttack(exhaustive(variant).labels, details={"enumerated": 1.0})

        allowance = Allowance.of(variant, effort)
        rng = np.random.default_rng(self._seed)
        given = [variant.for_columns(np.asarray(start, dtype=np.int64)) for start in starts]
        annealed = self._anneal(variant.flippable, budget, given, allowance, rng)
        if self._is_sparse:
            labels = annealing.without_idle_flips(self._tally, annealed[0])
            if given:  # the tally can differ from the victim in a tie
                labels = max([labels, *given], key=variant.damage)
        else:
            if effort >= 1 and variant is self._problem:
                given += self._paper_attacks()
            labels = self._finish_on_table(variant, annealed, given, allowance, rng)
        self._latest = [labels]
        return LabelAttack(labels, details={"enumerated": 0.0})

    def worth_of_flips(self, labels: Ints) -> Ints:
        """For each label, the rows that the attack `labels` would lose without its flip."""
        return worth_of_flips(self._tally, labels)

    def _anneal(
        self, free: Bools, budget: int, given: list[Ints], allowance: Allowance, rng: np.random.Generator
    ) -> list[Ints]:
        """What annealing makes of the relaxed starts and of earlier attacks, best first, and then those starts."""
        if allowance.annealing_work == 0:
            return []
        tally = self._tally
        affordable = 1 + int(allowance.start_votes / max(1, len(tally.by_row.votes)))
        starts = self._relaxed_starts.draw(free, budget, min(allowance.n_relaxed_starts, affordable), rng)
        for earlier in [tally.clean_labels, *given, *self._known, *self._latest]:
            starts.append(annealing.within_budget(tally, earlier, free, budget))
        n_moves = min(
            allowance.annealing_work / annealing.cost_of_move(tally),
            allowance.moves_per_swap * budget * len(free),
        )
        return annealing.race(tally, starts, free, budget, n_moves, rng) + starts

    def _paper_attacks(self) -> list[Ints]:
        """Attacks that are no weaker than those of `greedy` and `probabilistic`, from the table at hand."""
        table = self._table
        if len(self._problem.reference) <= most_rows_held(self._problem):
            by_greedy = table.spell_out(best_on_all_rows(table, greedy_path(table)))
        else:  # greedy draws another sample of the rows
            by_greedy = greedy(self._problem).labels
        return [by_greedy, probabilistic_on(table, self._seed).labels]

    def _finish_on_table(
        self,
        variant: FlipProblem,
        annealed: list[Ints],
        given: list[Ints],
        allowance: Allowance,
        rng: np.random.Generator,
    ) -> Ints:
        """The best labels that swaps find, judged on all rows. They are no weaker than any of `given`."""
        table = self._table
        finalists = [labels[table.positions] for labels in given]
        if table.n_rows:
            protected = np.flatnonzero(~variant.flippable[table.positions])
            on_sample = Objective.of(self._sampled_table, variant.budget, protected)
            starts = finalists + [labels[table.positions] for labels in annealed]
            finalists += swaps.leaders(table, self._swap(on_sample, starts, allowance, rng), _N_LEADERS)
            # More rows tell apart swaps that the sample could not.
            on_table = Objective.of(table, variant.budget, protected)
            (leader,) = swaps.leaders(table, [*finalists, table.labels], 1)
            finalists.append(swaps.descend(on_table, leader, allowance.last_descent_work))
        best = best_on_all_rows(table, [table.labels, *finalists])
        return table.spell_out(swaps.without_needless_flips(table, best))

    def _swap(
        self, objective: Objective, starts: list[Ints], allowance: Allowance, rng: np.random.Generator
    ) -> list[Ints]:
        """Local optima, from these starts, from mixed ones and from earlier attacks."""
        table = objective.table
        work = allowance.descent_work
        mixed = self._mixed_starts.draw(objective, allowance.n_mixed_starts, allowance.mixed_steps, rng)
        earlier = [
            swaps.fitted(objective, labels[table.positions], work) for labels in self._known + self._latest
        ]
        promising = swaps.leaders(table, starts + mixed + earlier, allowance.n_descents)
        found = swaps.descend_from(objective, promising, work)
        for n_extra in range(1, allowance.most_extra_flips + 1):
            found += swaps.overshoot(objective, swaps.leaders(table, found, _N_LEADERS), n_extra, work)
        return found


def flip_search(problem: FlipProblem, seed: int, known: Ints | None = None) -> FlipSearch | CommunitySearch:
    """The search for the problem and its variants. That of a vote by communities is exact."""
    if votes_by_community(problem):
        return CommunitySearch()
    return FlipSearch(problem, seed, known)


def local_search(
    problem: FlipProblem, seed: int = 0, effort: float = 1.0, starts: Sequence[Ints] = ()
) -> LabelAttack:
    """Maximise the damage of at most `budget` flips.

    `effort` scales the work. From 1 on, the answer on a dense K is never below `greedy` or `probabilistic`. It is
    never below any of `starts`, which are poisoned labels within the budget, and it holds no flip that wins nothing.
    Problems small enough are enumerated, and then `details["enumerated"]` is 1.
    """
    return flip_search(problem, seed).attack(problem, effort, starts)
