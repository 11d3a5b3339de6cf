"""Cuts: for each row, a sum over an attack's moves that is at least 1 if they win the row.

A *move* gives one label one new class. Its *share* t of a row is the most that it gives any rival, over that
rival's need. The moves that win a row have shares that sum to 1 or more. Each counts
`clip(t * scale - price, 0, cap)`, in one of two ways.

*Priced.* With b flips left, any price will do if `scale = 1 + b price` and the cap is 1. A high price ignores
the moves that give little, which suits a row that few attacks reach.

*A cover.* Say that the row takes r flips at least, and that the r - 1 largest gains leave its nearest rival
short by the share s. An attack with k < r shares of s or more must draw (r - k) s or more from its smaller
ones. So `scale = 1 / (r s)` and `cap = 1 / r` will do, with no price. This suits votes of nearly equal weight.

Some labels may then be *granted*: their terms are taken as given, and the others are divided by what is left of 1.

Every such choice is sound. A row takes the one that is lowest at a *point*, which lists some *likely* labels,
each with its chance of changing, the likeliest first. `cuts[line, lane]` holds the choices for one tile.
"""

import numpy as np

from graphpoison.certify.any_classes.needs import FIRST, OF_FIRST, SECOND
from graphpoison.certify.any_classes.tiles import LANES
from graphpoison.certify.singles import ONE, ZERO, clip
from graphpoison.core.arrays import Floats, Ints, Singles
from graphpoison.core.compiled import compiled

# The lines of `cuts`. RATIO is the cut's value at the point. The first GRANTED likely labels leave LEFT of 1.
SCALE, PRICE, CAP, RATIO, GRANTED, LEFT, N_LINES = range(7)

# The part of the need that the flips pay together, `b price / scale`. Of equally low cuts, the first is taken.
_PAID = tuple(map(np.float32, (1 / 3, 0, 1 / 6, 0.55, 0.8)))
N_PRICES = len(_PAID)
_LAST_PRICE = np.float32(1000)  # high, as the last flip must meet the need alone
PAD = np.float32(1 + 2.0**-18)  # 64 roundings in float32; a scaled share and its price have fewer than 32
_LEAST_LEFT = np.float32(2.0**-6)  # the cut is divided by what is left, which must not magnify its rounding
_LEFT_PAD = np.float32(2.0**-22)  # more than float32 loses in a subtraction from at most 1
_LEAST_GRANTED_CHANCE = np.float32(0.15)  # a label that changes less often is seldom worth granting
# A cut replaces another only if rounding cannot explain its lower value.
_LEAST_IMPROVEMENT = np.float32(1e-4)


@compiled
def set_covers(most: Floats, start: int, budget: int, least: Floats, scratch: Floats, cuts: Singles) -> None:
    """Give each row its cover. `most[k, start + lane]` bounds k gains, and `least` is the nearest rival's need."""
    n_rows, fewest, short = len(least), scratch[0], scratch[1]
    for lane in range(n_rows):
        fewest[lane], short[lane] = 1.0, least[lane]
    for count in range(1, budget):
        gained = most[count, start : start + n_rows]
        for lane in range(n_rows):
            left, before = least[lane] - gained[lane], short[lane]
            fewest[lane] += left > 0
            short[lane] = left if left > 0 else before
    for lane in range(n_rows):
        cuts[SCALE, lane] = np.float32(least[lane]) / np.float32(fewest[lane] * short[lane]) * PAD
    for lane in range(n_rows):
        cuts[CAP, lane] = ONE / np.float32(fewest[lane])
    for lane in range(n_rows):
        cuts[PRICE, lane] = cuts[RATIO, lane] = cuts[GRANTED, lane] = ZERO


@compiled
def measure_shares(
    columns: Floats,
    labels: Ints,
    span: Ints,
    likely: Ints,
    inverses: Singles,
    nearest: Singles,
    shares: Singles,
) -> None:
    """Write into `shares` (likely, lanes) the largest share of any move of each `likely` label."""
    start, stop, own = span[0], span[1], span[2]
    first, second, of_first = nearest[FIRST], nearest[SECOND], nearest[OF_FIRST]
    for place in range(len(likely)):
        old, votes, out = labels[likely[place]], columns[likely[place], start:stop], shares[place]
        up, down, to_old = np.float32(1 + (old == own)), -np.float32(old != own), inverses[old]
        for lane in range(len(votes)):
            vote, leaving = np.float32(votes[lane]), max(first[lane], to_old[lane] + to_old[lane])
            nearer, next_one = first[lane], second[lane]
            joining = next_one if of_first[lane] == np.float32(old) else nearer
            out[lane] = max(up * vote * joining, down * vote * leaving)


@compiled
def choose_prices(
    shares: Singles, chances: Singles, n_rows: int, budget: int, sums: Singles, cuts: Singles
) -> None:
    """Replace each cover by the priced cut that is lowest at the point, if that is lower.

    `sums` is scratch space for all prices. It is flat, so that the compiler can see that they do not overlap.
    """
    per_flip, scale, cap, ratio, total = ONE / np.float32(budget), cuts[SCALE], cuts[CAP], cuts[RATIO], ZERO
    for lane in range(len(sums)):
        sums[lane] = ZERO
    for place in range(len(chances)):
        share, chance = shares[place], chances[place]
        total += chance
        for lane in range(n_rows):
            ratio[lane] += chance * min(share[lane] * scale[lane], cap[lane])
        for lane in range(min(n_rows, LANES)):
            value = share[lane]
            for kind in range(N_PRICES):
                low = _PAID[kind] * per_flip
                sums[kind * LANES + lane] += chance * clip(value, low, low + ONE - _PAID[kind])
    for kind in range(N_PRICES):
        found, paid = sums[kind * LANES :], _PAID[kind]
        for lane in range(n_rows):
            found[lane] = (found[lane] - total * paid * per_flip) / (ONE - paid)
        price = paid * per_flip / (ONE - paid) if budget > 1 else _LAST_PRICE
        priced = (ONE + np.float32(budget) * price) * PAD, price, ONE
        for line in range(RATIO + 1):
            out, value = cuts[line], priced[min(line, CAP)]
            for lane in range(n_rows):
                kept, new = out[lane], found[lane] if line == RATIO else value
                out[lane] = new if (found[lane] + _LEAST_IMPROVEMENT < ratio[lane]) | (budget == 1) else kept


@compiled
def grant_labels(shares: Singles, chances: Singles, n_rows: int, cuts: Singles) -> None:
    """Grant the likeliest labels, while they change more often than the row is lost. That lowers the cut."""
    ratio, granted, left = cuts[RATIO], cuts[GRANTED], cuts[LEFT]
    for lane in range(n_rows):
        left[lane] = ONE
    for place in range(len(chances)):
        terms, chance = shares[place], chances[place]
        if chance < _LEAST_GRANTED_CHANCE:
            break
        for lane in range(n_rows):
            terms[lane] = clip(terms[lane] * cuts[SCALE, lane] - cuts[PRICE, lane], ZERO, cuts[CAP, lane])
        for lane in range(n_rows):
            term, rest, value = terms[lane], left[lane], ratio[lane]
            grants = (
                (granted[lane] == np.float32(place)) & (value < chance * rest) & (rest - term > _LEAST_LEFT)
            )
            granted[lane] += np.float32(grants)
            left[lane] = rest - (term * PAD + _LEFT_PAD) if grants else rest
            ratio[lane] = value - chance * term if grants else value
    for line in range(RATIO + 1):
        out = cuts[line]
        for lane in range(n_rows):
            out[lane] /= left[lane]
