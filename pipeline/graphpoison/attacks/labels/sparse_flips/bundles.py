"""Grow and shed bundles: a few neighbouring labels that go to one class, and so win rows that no one flip would."""

from math import inf, isnan, nan

from graphpoison.attacks.labels.sparse_flips.board import N_FLIPS, WINS, WORK, Board, draw, gain, relabel
from graphpoison.core.arrays import Ints
from graphpoison.core.compiled import compiled

POOL = 96  # candidates for a bundle's next flip; each costs a pass over its rows at every step
_DOUBLINGS = 7  # a trade allows 1, 2, 4 and so on up to the longest bundle, so short ones get many tries
LONGEST = 64  # flips in a bundle; neighbouring bundles join up later
_PROBES = 6  # rows of the first label that are asked for a class and for candidates
_SPARE_STEPS = 3  # a bundle ends so many flips after its best length, as its rows are then used up
_NEAR_WIN = 0.6  # what a row that is about to fall counts for while a bundle grows
# The same, and its reach in flips, between flips that win equally many rows.
_TIE_BREAK, _TIE_REACH = 0.02, 2.0


@compiled
def _random_row(board: Board, label: int) -> int:
    """Of two of the label's rows, the one that is still to be won and rests on it more."""
    start, size = board.label_starts[label], board.label_starts[label + 1] - board.label_starts[label]
    first, second = start + draw(board, size), start + draw(board, size)
    weights = abs(board.votes[first]), abs(board.votes[second])
    is_second = board.lead[board.rows[first]] < 0 or (
        board.lead[board.rows[second]] > 0 and weights[1] > weights[0]
    )
    return board.rows[second if is_second else first]


@compiled
def _widen(board: Board, label: int, new: int, pool: Ints, size: int, most: int) -> int:
    """Add to the pool the heaviest voters of one of the label's rows. A full pool gives up random ones."""
    row = _random_row(board, label)
    for entry in range(board.starts[row], min(board.starts[row + 1], board.starts[row] + most)):
        voter = board.voters[entry]
        is_new = board.free[voter] and board.labels[voter] != new and board.clean[voter] != new
        for place in range(size):
            is_new = is_new and pool[place] != voter
        if is_new:
            pool[size if size < POOL else draw(board, POOL)] = voter
            size = min(size + 1, POOL)
    return size


@compiled
def grow(board: Board, first: int, most: int, price: float, pool: Ints, log: Ints) -> int:
    """Flip `first` and then its best neighbours, at most `most` in all, and keep the best beginning of those.

    That is the one with most wins after paying `price` for each flip, or with most wins for each flip if the price is
    0. Returns its length. `log` (2, LONGEST) gets each label and the class that it had.
    """
    if board.label_starts[first] == board.label_starts[first + 1]:
        return 0
    new, best, distance = -1, -inf, 0.0
    for _ in range(_PROBES):
        row = _random_row(board, first)
        rival = board.nearest[row]
        rival = board.reference[row] if rival == board.clean[first] else rival
        distance += max(0.0, board.lead[row] * board.per_flip[row]) / _PROBES
        if rival != new and rival != board.labels[first] and rival != board.clean[first]:
            value = gain(board, first, rival, _TIE_REACH, _NEAR_WIN)
            new, best = (rival, value) if value > best else (new, best)
    if new < 0:
        return 0
    most, size = min(most, LONGEST), 0
    reach = 1 + min(distance, most) * (1 + draw(board, 16)) / 8
    for _ in range(_PROBES // 2):
        size = _widen(board, first, new, pool, size, POOL // 2)
    wins, n_flips, label = board.counters[WINS], board.counters[N_FLIPS], first
    length, kept, best = 0, 0, 0.0
    while True:
        log[0, length], log[1, length] = label, board.labels[label]
        relabel(board, label, new)
        length, won, spent = length + 1, board.counters[WINS] - wins, board.counters[N_FLIPS] - n_flips
        value = won - price * spent if price else won / max(spent, 0.5)
        if value > best or not kept:
            kept, best = length, value
        if length == most or length >= max(kept + _SPARE_STEPS, distance):
            break
        size, top = _widen(board, label, new, pool, size, POOL // 8), 0.0
        for place in range(size):
            if board.labels[pool[place]] != new:
                value = gain(board, pool[place], new, max(1.0, reach - length / 2), _NEAR_WIN)
                label, top = (pool[place], value) if value > top else (label, top)
        if top == 0:
            break
    undo(board, log, kept, length)
    return kept


@compiled
def undo(board: Board, log: Ints, start: int, stop: int) -> None:
    for place in range(stop - 1, start - 1, -1):
        relabel(board, log[0, place], log[1, place])


@compiled
def outdate(board: Board, label: int) -> None:
    """The worth of every flip that shares a row with this label. Where flips are few, that of all."""
    start, stop, n_flips = board.label_starts[label], board.label_starts[label + 1], board.counters[N_FLIPS]
    board.worth[label] = nan
    if 4 * n_flips * len(board.own) < len(board.voters):
        for place in range(n_flips):
            board.worth[board.flips[place]] = nan
        return
    for entry in range(start, stop):
        row = board.rows[entry]
        for other in range(board.starts[row], board.starts[row + 1]):
            board.worth[board.voters[other]] = nan
        board.counters[WORK] += (board.starts[row + 1] - board.starts[row]) // 8


@compiled
def weakest(board: Board) -> int:
    """The flip that would be missed least. This brings the worth of all up to date."""
    found = board.flips[0]
    for place in range(board.counters[N_FLIPS]):
        label = board.flips[place]
        if isnan(board.worth[label]):
            board.worth[label] = -gain(board, label, board.clean[label], _TIE_REACH, _TIE_BREAK)
        found = label if board.worth[label] < board.worth[found] else found
    board.counters[WORK] += board.counters[N_FLIPS] // 8
    return found


@compiled
def take_back(board: Board, label: int, log: Ints, length: int) -> int:
    log[0, length], log[1, length] = label, board.labels[label]
    relabel(board, label, board.clean[label])
    outdate(board, label)
    return length + 1


@compiled
def improve(board: Board, budget: int, firsts: Ints, work: int, pool: Ints, log: Ints) -> None:
    """Again and again: grow a bundle, shed the weakest flips down to the budget, and keep that unless it wins less.

    A bundle starts at one of the `firsts` or beside a flip. Now and then a random flip is given up beforehand,
    so that a whole bundle can give way although each of its flips is worth much. `log` is (2, 4 * LONGEST).
    """
    counters = board.counters
    while counters[WORK] < work:
        wins, n_flips, length, price = counters[WINS], counters[N_FLIPS], 0, 0.0
        first = firsts[min(draw(board, len(firsts)), draw(board, len(firsts)))]
        if n_flips:
            price = max(0.0, board.worth[weakest(board)]) * draw(board, 3) / 2
            near = board.flips[draw(board, n_flips)]
            if draw(board, 3) and board.label_starts[near] < board.label_starts[near + 1]:
                row = _random_row(board, near)
                first = board.voters[
                    board.starts[row] + draw(board, board.starts[row + 1] - board.starts[row])
                ]
            if draw(board, 2):
                length = take_back(board, near, log, length)
        if board.free[first]:
            most = min(budget, 1 << draw(board, _DOUBLINGS))
            grown = grow(board, first, most, price, pool, log[:, length:])
            for place in range(length, length + grown):
                outdate(board, log[0, place])
            length += grown
        while counters[N_FLIPS] > budget:
            length = take_back(board, weakest(board), log, length)
        if counters[WINS] < wins:
            undo(board, log, 0, length)
            for place in range(length):
                outdate(board, log[0, place])
        counters[WORK] += POOL
