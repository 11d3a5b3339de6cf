"""Choose the labels to verify, so that the worst attack on the others does least damage."""

import numpy as np

from graphpoison.arrays import Floats, Ints, row_blocks
from graphpoison.attacks.flips.checks import (
    check_effort,
    check_finite,
    check_flip_problem,
    check_influence_shape,
    check_protected,
    check_whole_number,
)
from graphpoison.attacks.flips.sampling import read_arena, sample_size
from graphpoison.attacks.problem import FlipProblem, ShiftProblem
from graphpoison.defense.label_mass import label_mass
from graphpoison.defense.sparring import Sparring
from graphpoison.defense.spectrum import peel_top_eigenvalue, top_eigenpair
from graphpoison.progress import progress

_ROUNDS = 25
_EXCHANGES = 12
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


def _attack_and_protect(sparring: Sparring, by_mass: list[int], count: int, rounds: int) -> list[int]:
    """Again and again, verify the flips that the best attack on the labels `by_mass` depends on most."""
    others = np.setdiff1d(np.arange(len(sparring.board.labels)), by_mass).tolist()
    verified: list[int] = []
    with progress("Choosing labels to verify", rounds) as bar:
        for done in range(1, rounds + 1):
            # Once the attack's own flips are used up, the weightiest labels are the likeliest next.
            wanted = [*verified, *sparring.key_flips(verified + others), *by_mass]
            verified = list(dict.fromkeys(wanted))[: count * done // rounds]
            bar.update()
    return sparring.safer(verified + others, by_mass[:count] + others)[:count]


def _exchange(sparring: Sparring, verified: list[int], groups: Ints, trials: int) -> list[int]:
    """Trade a verified label for one of its group that the best attack uses, while the worst case falls."""
    tried = {frozenset(verified)}
    for _ in range(trials):
        wins = sparring.wins(verified)
        trades = [
            [*(kept for kept in verified if kept != released), label]
            for label in sparring.key_flips(verified)[:2]
            for released in [other for other in verified if groups[other] == groups[label]][::-1][:8]
        ]
        trades = [trade for trade in trades if frozenset(trade) not in tried]
        at_least = [sparring.known_wins(trade) for trade in trades]
        if min(at_least, default=wins) >= wins:
            break
        trade = trades[int(np.argmin(at_least))]
        tried.add(frozenset(trade))
        verified = sparring.safer(verified, trade)
    return verified


def rank_labels(problem: FlipProblem, count: int, seed: int = 0, effort: float = 1.0) -> Ints:
    """Minimise, over `count` labels to protect, the most damage that `budget` flips of the others can do.

    Returns their positions, most useful first. Labels that are protected already are left out, so there may
    be fewer than `count`. At effort 0 this is the column-sum rule; above, that rule is the one to beat.
    """
    check_flip_problem(problem)
    check_whole_number(count, "The number of labels to verify")
    check_whole_number(seed, "seed")
    check_effort(effort)
    positions = np.flatnonzero(problem.flippable)
    by_mass = np.argsort(-label_mass(problem.influence)[positions], kind="stable")
    count = min(count, len(positions))
    if effort == 0 or count == 0 or problem.budget == 0:
        return positions[by_mass[:count]]
    board = read_arena(problem, seed, most_rows=2 * sample_size(problem)).board
    if board.n_rows == 0:
        return positions[by_mass[:count]]

    # Against skewed predictions the worst attack is one that partly corrects them, and guarding against it
    # alone leaves the truly harmful direction open. Then each class keeps the column-sum rule's share.
    groups = board.labels if _reference_is_skewed(problem) else np.zeros_like(board.labels)
    sparring = Sparring(board, problem.budget, seed)
    verified = by_mass[:count].copy()
    for group in np.unique(groups[verified]):
        places = np.flatnonzero(groups[verified] == group)
        rounds = min(len(places), int(np.ceil(_ROUNDS * effort * len(places) / count)))
        members = by_mass[groups[by_mass] == group].tolist()
        verified[places] = _attack_and_protect(sparring, members, len(places), rounds)
    safest = sparring.safer(verified.tolist(), by_mass[:count].tolist())
    trials = int(effort * min(_EXCHANGES, len(positions) // 6))
    return positions[_exchange(sparring, safest, groups, trials)]


def rank_shift_labels(problem: ShiftProblem, count: int) -> Ints:
    """Minimise, over `count` labels to protect, the top singular value of the other columns of K.

    That value times the radius is the furthest that an l2 attack can move the predictions. Returns
    positions as `rank_labels` does, and is never worse than protecting by column sum or column norm.
    """
    check_influence_shape(problem.influence)
    check_protected(problem.protected, problem.influence.shape[1])
    check_whole_number(count, "The number of labels to verify")
    positions = np.flatnonzero(problem.movable)
    count = min(count, len(positions))
    if count == 0:
        return positions[:0]
    gram: Floats = np.zeros((len(positions), len(positions)))
    mass = np.zeros(len(positions))
    for block in row_blocks(*problem.influence.shape):
        columns = np.asarray(problem.influence[block], dtype=np.float64).take(positions, axis=1)
        check_finite(columns, "the influence matrix")
        gram += columns.T @ columns
        mass += np.abs(columns).sum(axis=0)
    orders = [peel_top_eigenvalue(gram, count)]
    orders += [np.argsort(-size, kind="stable")[:count] for size in (mass, np.diag(gram))]
    return positions[min(orders, key=lambda order: top_eigenpair(gram, without=order)[0])]
