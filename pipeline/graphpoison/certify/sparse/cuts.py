"""For each row, a linear function of the moves that is never negative, and at least 1 if the row is lost.

Grant the attacker an amount g_j of each label's share. The moves that win the row then have `sum max(t - g_j, 0) >= r`,
with `r = 1 - sum g_j`. So `sum min(1, max(t - g_j, 0) / r)` is such a cut, and so is its mixed-integer rounding
(Nemhauser and Wolsey, 1990), which knows that a row needs a whole number of flips. So is the constant 1.
A row takes the one that is lowest at the point, which gives each move a chance.
"""

from math import ceil, floor

from graphpoison.certify.sparse.shares import Shares
from graphpoison.core.arrays import Floats
from graphpoison.core.compiled import compiled, inlined

_MARGIN = 1e-9  # taken off r: far more than the rounding of all that follows
_LEAST_LEFT = 1e-6  # of r; with less, that margin would no longer be ample
_GRANTS = 3  # rounds of granting the labels that are likelier than the row's loss; more seldom change the set
_SURELY_LOST = 1.7  # if the expected shares sum to this, no cut comes out below 1
_WORTH_ROUNDING = 0.05  # a row's chance of being lost; below it, a better cut gains nothing
_UNLIKELY = 1e-4  # a move of lower chance has no say in the choice of a cut
_UNITS = 3  # that are tried, spread over the row's shares from large to small


@inlined
def _granted(rows: Shares, entry: int, point: Floats, level: float) -> float:
    """The largest share that the entry's label reaches with a chance above `level`."""
    found, label = 0.0, rows.voters[entry]
    for move in range(len(point)):
        share, chance = rows.shares[move, entry], 0.0
        for other in range(len(point)):
            chance += point[other, label] if rows.shares[other, entry] >= share else 0.0
        found = max(found, share) if chance > level else found
    return found


@inlined
def _rounded(excess: float, per_unit: float, per_rest: float, per_whole: float) -> float:
    units = excess * per_unit
    whole = floor(units)
    return min(1.0, (whole + min(1.0, (units - whole) * per_rest)) * per_whole)


@inlined
def _grant(
    rows: Shares, start: int, stop: int, point: Floats, totals: Floats, scratch: Floats
) -> tuple[float, float]:
    """Write the grants into `scratch[1]`. Returns r, and about the cut's value at the point."""
    voters, expected, grants, level, likeliest = rows.voters[start:stop], scratch[0], scratch[1], 0.0, 0.0
    for entry in range(len(voters)):
        expected[entry], grants[entry], likeliest = 0.0, 0.0, max(likeliest, totals[voters[entry]])
    for move in range(len(point)):
        shares, chances = rows.shares[move, start:stop], point[move]
        for entry in range(len(voters)):
            term = shares[entry] * chances[voters[entry]]
            expected[entry], level = expected[entry] + term, level + term
    left = 1 - _MARGIN
    for _ in range(_GRANTS if likeliest > _UNLIKELY and level < min(1.0, likeliest) else 0):
        value, given, before = 0.0, 0.0, left
        for entry in range(len(voters)):
            if totals[voters[entry]] > level:
                grants[entry] = _granted(rows, start + entry, point, level)
                given += grants[entry]
            value += max(0.0, expected[entry] - grants[entry] * totals[voters[entry]])
        left = 1 - _MARGIN - given
        if left < _LEAST_LEFT:
            grants[: len(voters)] = 0.0
            return 1 - _MARGIN, level
        if left == before:
            break
        level = min(level, value / left)
    return left, level


@compiled
def _factors(left: float, unit: float) -> tuple[float, float, float]:
    """Those of `_rounded`. With all that is left as the unit, nothing is rounded."""
    whole = ceil(left / unit)
    return 1 / unit, 1 / (left / unit - (whole - 1)), 1 / whole


@compiled
def _best_unit(
    rows: Shares, start: int, stop: int, point: Floats, scratch: Floats, left: float
) -> tuple[float, float]:
    """The unit of rounding whose cut is lowest at the point, and that value. The units tried are typical shares."""
    grants, excesses, chances, count, plain = scratch[1], scratch[2], scratch[3], 0, 0.0
    for entry in range(start, stop):
        for move in range(len(point)):
            excess, chance = (
                min(left, rows.shares[move, entry] - grants[entry - start]),
                point[move, rows.voters[entry]],
            )
            excesses[count], chances[count] = excess, chance
            count, plain = (
                count + (excess > _LEAST_LEFT and chance > _UNLIKELY),
                plain + max(0.0, excess) * chance,
            )
    best, lowest, passed, tried = left, plain / left, 0.0, 0
    for place in range(count):
        passed += excesses[place] * chances[place]
        if passed * _UNITS >= plain * (tried + 0.5):
            tried, value = int(passed * _UNITS / plain + 0.5), 0.0
            factors = _factors(left, excesses[place])
            for other in range(count):
                value += _rounded(excesses[other], *factors) * chances[other]
            best, lowest = (excesses[place], value) if value < lowest else (best, lowest)
    return best, lowest


@compiled
def add_cuts(rows: Shares, point: Floats, totals: Floats, scratch: Floats, slopes: Floats) -> float:
    """Add the rows' cuts to `slopes` (moves, labels), and return the sum of their constants.

    `totals` is each label's chance of any move. `scratch` has four lines, as long as a row has shares.
    """
    constant, grants = 0.0, scratch[1]
    for row in range(len(rows.weights)):
        start, stop, weight = rows.starts[row], rows.starts[row + 1], float(rows.weights[row])
        left, level = _grant(rows, start, stop, point, totals, scratch)
        unit, voters = left, rows.voters[start:stop]
        if _WORTH_ROUNDING < level < _SURELY_LOST:
            unit, level = _best_unit(rows, start, stop, point, scratch, left)
        if level >= 1:
            constant += weight
            continue
        factors = _factors(left, unit)
        for move in range(len(point)):
            shares, sums = rows.shares[move, start:stop], slopes[move]
            for entry in range(len(voters)):
                excess = max(0.0, shares[entry] - grants[entry])
                term = min(1.0, excess * factors[0]) if unit == left else _rounded(excess, *factors)
                sums[voters[entry]] += weight * term
    return constant
