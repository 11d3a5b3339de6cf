"""What each rival of a tile's rows still needs, once a region's forced labels have changed.

The rows lie side by side in the lanes of the processor's vectors. Sums in float64 are exact here.
"""

import numpy as np

from graphpoison.certify.singles import ONE, ZERO
from graphpoison.core.arrays import Bools, Floats, Ints, Singles
from graphpoison.core.compiled import compiled

# The lines of `nearest`: one over each of a row's three least needs, and the rivals that have the first two.
FIRST, SECOND, THIRD, OF_FIRST, OF_SECOND, N_NEAREST = range(6)


@compiled
def apply_flips(
    columns: Floats, labels: Ints, span: Ints, forced: Bools, slopes: Singles, needs: Floats, reach: Floats
) -> None:
    """Take off `needs` (classes, lanes) the most that each `forced` label gives, by its moves whose slope is finite.

    That is exact for a label with one move left, so its help counts, and a row that was wrong can be right.
    `reach` loses what the label could have given at best.
    """
    start, stop, own = span[0], span[1], span[2]
    for label in range(len(forced)):
        if not forced[label]:
            continue
        votes, old, n_moves = columns[label, start:stop], labels[label], 0
        for new in range(len(needs)):
            n_moves += slopes[new, label] >= 0
        up, down = (2.0, 0.0) if old == own else (1.0 * (len(needs) > 2), -2.0)
        for lane in range(len(votes)):
            reach[lane] -= max(up * votes[lane], down * votes[lane])
        for rival in range(len(needs)):
            # The highest and the lowest side that the label can take, less the side that it leaves.
            to_rival, to_own = slopes[rival, label] >= 0, slopes[own, label] >= 0
            side, need = 1.0 * (old == rival) - 1.0 * (old == own), needs[rival]
            up = (1.0 if to_rival else 0.0 if n_moves > to_own else -1.0) - side
            down = (-1.0 if to_own else 0.0 if n_moves > to_rival else 1.0) - side
            for lane in range(len(votes) if rival != own else 0):
                need[lane] -= max(up * votes[lane], down * votes[lane])


@compiled
def find_least(needs: Floats, least: Floats) -> None:
    for lane in range(len(least)):
        least[lane] = np.inf
    for rival in range(len(needs)):
        need = needs[rival]
        for lane in range(len(least)):
            least[lane] = min(least[lane], need[lane])


@compiled
def rank_rivals(needs: Floats, least: Floats, reach: Floats, inverses: Singles, nearest: Singles) -> None:
    """Write one over each need, and the `nearest`. A rival out of `reach` gets 0, as do all of a row that is lost."""
    first, second, third = nearest[FIRST], nearest[SECOND], nearest[THIRD]
    of_first, of_second = nearest[OF_FIRST], nearest[OF_SECOND]
    for line in range(N_NEAREST):
        for lane in range(len(least)):
            nearest[line, lane] = ZERO
    for rival in range(len(needs)):
        need, inverse, name = needs[rival], inverses[rival], np.float32(rival)
        for lane in range(len(least)):
            value = ONE / np.float32(need[lane])
            inverse[lane] = value if (least[lane] > 0) & (need[lane] <= reach[lane]) else ZERO
        for lane in range(len(least)):
            value, leader, runner_up = inverse[lane], of_first[lane], of_second[lane]
            of_second[lane] = leader if value > first[lane] else name if value > second[lane] else runner_up
            of_first[lane] = name if value > first[lane] else leader
        for lane in range(len(least)):
            value, best, next_best = inverse[lane], first[lane], second[lane]
            third[lane] = max(third[lane], min(next_best, value))
            second[lane], first[lane] = max(next_best, min(best, value)), max(best, value)
