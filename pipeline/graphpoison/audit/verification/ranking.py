"""Choose the labels to verify, so that the worst attack on the others does least damage."""

from dataclasses import replace

import numpy as np

from graphpoison.attacks.labels.flips.communities import votes_by_community
from graphpoison.attacks.labels.flips.table import read_table, sample_size
from graphpoison.attacks.labels.flips.votes import stays_sparse
from graphpoison.attacks.labels.sparse_flips.search import SparseSearch
from graphpoison.attacks.problem import FlipProblem
from graphpoison.audit.verification.attacker import Attacker
from graphpoison.core.arrays import Ints
from graphpoison.core.progress import progress
from graphpoison.core.resources import one_blas_thread

_ROUNDS = 25  # each costs an attack, so a longer list takes several labels a round
_SPARSE_ROUNDS = 4  # the same for a sparse K, whose attacks lie in many places that one round can all guard
_EXCHANGES = 12  # each costs an attack too, and few trades succeed after the first ones
_LABELS_PER_EXCHANGE = 6  # a small problem has few trades to try
# A trade takes in one of the attack's key flips, for one of the last labels chosen. Others seldom help.
_ENTERING, _LEAVING = 2, 8
_SAMPLES = 2  # times a search's sample: two sets of labels differ by less than two attacks do
_USUAL_CELLS, _CLASS_CELLS = 2e6, 30  # votes, and those that cost as much as a row's score for one class
_SKEW = 3.5  # standard errors; chance alone passes it for about one class in 2,000


def _reference_is_skewed(problem: FlipProblem) -> bool:
    """Whether the reference's class shares differ from the labels' by more than sampling explains."""
    of_labels, of_rows = (
        np.bincount(classes, minlength=problem.n_classes) / len(classes)
        for classes in (problem.labels, problem.reference)
    )
    share = (of_labels + of_rows) / 2
    spread = np.sqrt(share * (1 - share) * (1 / len(problem.labels) + 1 / len(problem.reference)))
    return not problem.targeted and bool((np.abs(of_labels - of_rows) > _SKEW * spread).any())


def _attack_and_protect(attacker: Attacker, by_mass: list[int], count: int, rounds: int) -> list[int]:
    """Again and again, verify the flips that the best attack on the labels `by_mass` depends on most."""
    others = np.setdiff1d(np.arange(len(attacker.table.labels)), by_mass).tolist()
    verified: list[int] = []
    with progress("Choosing labels to verify", rounds) as bar:
        for done in range(1, rounds + 1):
            # Once the attack's own flips are used up, the weightiest labels are the likeliest next.
            wanted = [*verified, *attacker.key_flips(verified + others), *by_mass]
            verified = list(dict.fromkeys(wanted))[: count * done // rounds]
            bar.update()
    return attacker.safer(verified + others, by_mass[:count] + others)[:count]


def _exchange(attacker: Attacker, verified: list[int], groups: Ints, trials: int) -> list[int]:
    """Trade a verified label for one of its group that the best attack uses, while the worst case falls."""
    tried = {frozenset(verified)}
    for _ in range(trials):
        wins = attacker.wins(verified)
        trades = [
            [*(kept for kept in verified if kept != released), label]
            for label in attacker.key_flips(verified)[:_ENTERING]
            for released in [other for other in verified if groups[other] == groups[label]][::-1][:_LEAVING]
        ]
        trades = [trade for trade in trades if frozenset(trade) not in tried]
        at_least = [attacker.known_wins(trade) for trade in trades]
        if min(at_least, default=wins) >= wins:
            break
        trade = trades[int(np.argmin(at_least))]
        tried.add(frozenset(trade))
        verified = attacker.safer(verified, trade)
    return verified


def _rank_sparse(problem: FlipProblem, by_mass: Ints, count: int, seed: int) -> Ints:
    """As `_attack_and_protect`, with the search on stored entries. These are positions among all the labels."""
    search = SparseSearch(problem, seed)

    def against(verified: Ints) -> Ints:
        protected = ~problem.flippable
        protected[verified] = True
        return search.attack(replace(problem, protected=protected), 0).labels

    verified = by_mass[:0]
    with progress("Choosing labels to verify", _SPARSE_ROUNDS) as bar:
        for done in range(1, _SPARSE_ROUNDS + 1):
            worth = search.worth_of_flips(against(verified))
            wanted = np.concatenate(
                [verified, np.argsort(-worth, kind="stable")[: np.sum(worth > 0)], by_mass[:count]]
            )
            verified = wanted[np.sort(np.unique(wanted, return_index=True)[1])][
                : count * done // _SPARSE_ROUNDS
            ]
            bar.update()
    return min(verified, by_mass[:count], key=lambda chosen: problem.damage(against(chosen)))


def rank_labels(problem: FlipProblem, count: int, seed: int = 0, effort: float = 1.0) -> Ints:
    """Minimise, over `count` labels to protect, the most damage that `budget` flips of the others can do.

    Returns their positions, most useful first. Labels that are protected already are left out, so there may
    be fewer than `count`. At effort 0 this is the column-sum rule; above, that rule is the one to beat.
    """
    positions = np.flatnonzero(problem.flippable)
    by_mass = np.argsort(-problem.influence.label_mass()[positions], kind="stable")
    count = min(count, len(positions))
    # In a community, any label does as well as the next, so an attack does not tell which to verify.
    if effort == 0 or count == 0 or problem.budget == 0 or votes_by_community(problem):
        return positions[by_mass[:count]]
    if stays_sparse(problem):
        return _rank_sparse(problem, positions[by_mass], count, seed)
    table = read_table(problem, seed, most_rows=_SAMPLES * sample_size(problem))
    if table.n_rows == 0:
        return positions[by_mass[:count]]

    # A response to a set of labels costs more on a large table, which therefore gets fewer.
    effort *= min(
        1.0, np.sqrt(_USUAL_CELLS / (table.n_rows * (len(table.labels) + _CLASS_CELLS * table.n_classes)))
    )
    # Against skewed predictions the worst attack is one that partly corrects them, and guarding against it
    # alone leaves the truly harmful direction open. Then each class keeps the column-sum rule's share.
    groups = table.labels if _reference_is_skewed(problem) else np.zeros_like(table.labels)
    verified = by_mass[:count].copy()
    with one_blas_thread():
        attacker = Attacker(table, seed)
        for group in np.unique(groups[verified]):
            places = np.flatnonzero(groups[verified] == group)
            rounds = min(len(places), int(np.ceil(_ROUNDS * effort * len(places) / count)))
            members = by_mass[groups[by_mass] == group].tolist()
            verified[places] = _attack_and_protect(attacker, members, len(places), rounds)
        safest = attacker.safer(verified.tolist(), by_mass[:count].tolist())
        trials = int(effort * min(_EXCHANGES, len(positions) // _LABELS_PER_EXCHANGE))
        return positions[_exchange(attacker, safest, groups, trials)]
