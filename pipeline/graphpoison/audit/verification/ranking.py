"""Choose the class labels to verify, so that the worst attack on the others does least damage.

*Attack and protect*: a quick search attacks the labels that are still open, the flips that it would miss most are
protected, and this repeats. The plain alternative is the *column-sum rule*, which protects the labels with the largest
column sums of |K|. Both lists are attacked in the end, and the safer one is kept.
"""

from collections import Counter
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from graphpoison.attacks.labels.flips.communities import votes_by_community
from graphpoison.attacks.labels.flips.local_search import FlipSearch
from graphpoison.attacks.labels.flips.mixed_starts import MixedStarts
from graphpoison.attacks.labels.flips.objective import Objective, Scores
from graphpoison.attacks.labels.flips.swaps import descend_from, leaders, rows_lost_without
from graphpoison.attacks.labels.flips.table import read_table, sample_size
from graphpoison.attacks.labels.flips.votes import stays_sparse
from graphpoison.attacks.problem import FlipProblem
from graphpoison.core.arrays import Ints
from graphpoison.core.progress import progress
from graphpoison.core.resources import one_blas_thread

_DENSE_ROUNDS = 25  # each costs an attack, so a longer list takes several labels a round
_SPARSE_ROUNDS = 4  # an attack on a sparse K lies in many places, which one round can all guard
_SAMPLES = 2  # times a search's sample of rows, as two lists of labels differ by less than two attacks do
_USUAL_CELLS = 2e6  # a table with more votes than this gets fewer rounds
_CLASS_CELLS = 30  # votes that cost as much as a row's score for one class
_SKEW = 3.5  # standard errors; chance alone passes it for about one class in 2,000

# An attack on a dense K is a small `local_search`, as dozens of them are needed.
_STARTS = 12
_CLIMB_STEPS = 11
_DESCENTS = 3  # from the best of those starts
_DESCENT_WORK = 1.5e6  # in the units of `Scores.work`


def _is_skewed(problem: FlipProblem) -> bool:
    """Whether the reference's class shares differ from the labels' by more than sampling explains."""
    of_labels = np.bincount(problem.labels, minlength=problem.n_classes) / len(problem.labels)
    of_rows = np.bincount(problem.reference, minlength=problem.n_classes) / len(problem.reference)
    share = (of_labels + of_rows) / 2
    error = np.sqrt(share * (1 - share) * (1 / len(problem.labels) + 1 / len(problem.reference)))
    return not problem.targeted and bool((np.abs(of_labels - of_rows) > _SKEW * error).any())


def _attack_and_protect(
    key_flips: Callable[[list[int]], list[int]], by_column_sum: list[int], n_rounds: int, groups: Ints
) -> list[int]:
    """A list with as many labels of each of the `groups` as `by_column_sum` has.

    `key_flips` gives an attack's flips on the labels that are not yet verified, by their worth.
    """
    verified: list[int] = []
    with progress("Choosing labels to verify", n_rounds) as bar:
        for done in range(1, n_rounds + 1):
            # Once the attack's own flips are used up, the heaviest labels are the likeliest next.
            wanted = dict.fromkeys([*verified, *key_flips(verified), *by_column_sum])
            room = Counter(groups[by_column_sum])
            verified = []
            for label in wanted:
                room[groups[label]] -= 1
                if room[groups[label]] >= 0:
                    verified.append(label)
            verified = verified[: len(by_column_sum) * done // n_rounds]
            bar.update()
    return verified


def _rank_sparse(problem: FlipProblem, by_column_sum: list[int], seed: int) -> list[int]:
    """With the search on K's stored entries. Labels are given by their positions among all of them."""
    search = FlipSearch(problem, seed)

    def attack(verified: list[int]) -> Ints:
        protected = ~problem.flippable
        protected[verified] = True
        return search.attack(replace(problem, protected=protected), 0).labels

    def key_flips(verified: list[int]) -> list[int]:
        worth = search.worth_of_flips(attack(verified))
        return list(np.argsort(-worth, kind="stable")[: np.sum(worth > 0)].tolist())

    chosen = _attack_and_protect(key_flips, by_column_sum, _SPARSE_ROUNDS, np.zeros_like(problem.labels))
    return min(chosen, by_column_sum, key=lambda verified: problem.damage(attack(verified)))


@one_blas_thread()
def _rank_dense(problem: FlipProblem, by_column_sum: list[int], seed: int, effort: float) -> list[int]:
    """With swaps on a table of votes. Labels are given by their positions among the flippable ones."""
    table = read_table(problem, seed, most_rows=_SAMPLES * sample_size(problem))
    if table.n_rows == 0:
        return by_column_sum
    starts = MixedStarts(table)
    scores = Scores(table)
    generator = np.random.default_rng(seed)

    def attack(verified: list[int]) -> Ints:
        objective = Objective.of(table, problem.budget, verified)
        drawn = starts.draw(objective, _STARTS, _CLIMB_STEPS, generator)
        promising = leaders(table, [table.labels, *drawn], _DESCENTS)
        return leaders(table, descend_from(objective, promising, _DESCENT_WORK), 1)[0]

    def key_flips(verified: list[int]) -> list[int]:
        labels = attack(verified)
        by_worth = np.argsort(-rows_lost_without(scores, labels), kind="stable")
        return list(table.flipped(labels)[by_worth].tolist())

    cells = table.n_rows * (len(table.labels) + _CLASS_CELLS * table.n_classes)
    affordable = _DENSE_ROUNDS * effort * min(1.0, np.sqrt(_USUAL_CELLS / cells))
    n_rounds = min(len(by_column_sum), int(np.ceil(affordable)))
    # The attack that changes most of skewed predictions partly corrects them. To guard only against that one would
    # leave the harmful direction open, so each class then keeps its share of the list.
    groups = table.labels if _is_skewed(problem) else np.zeros_like(table.labels)
    chosen = _attack_and_protect(key_flips, by_column_sum, n_rounds, groups)
    return min(chosen, by_column_sum, key=lambda verified: scores.wins(attack(verified)))


def rank_labels(problem: FlipProblem, count: int, seed: int = 0, effort: float = 1.0) -> Ints:
    """Minimise, over `count` labels to protect, the most damage that `budget` flips of the others can do.

    Returns their positions, most useful first. Labels that are protected already are left out, so there may
    be fewer than `count`. At effort 0 this is the column-sum rule.
    """
    flippable = np.flatnonzero(problem.flippable)
    heaviest = np.argsort(-problem.influence.label_mass()[flippable], kind="stable")[:count]
    # In a community, any label does as well as the next, so an attack does not tell which to verify.
    if effort == 0 or len(heaviest) == 0 or problem.budget == 0 or votes_by_community(problem):
        return flippable[heaviest]
    if stays_sparse(problem):
        return np.array(_rank_sparse(problem, flippable[heaviest].tolist(), seed))
    return flippable[_rank_dense(problem, heaviest.tolist(), seed, effort)]
