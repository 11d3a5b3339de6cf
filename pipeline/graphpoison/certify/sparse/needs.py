"""How far one sparse row is from leaving a class. Its votes come largest first, and all sums are exact."""

from math import inf, nan

import numpy as np
from numpy.typing import NDArray

from graphpoison.core.arrays import Bools, Floats, Ints
from graphpoison.core.compiled import compiled
from graphpoison.victims.parts.tie_rule import GRID, leader, tally


@compiled
def need_of(scores: Floats, held: int, rival: int) -> float:
    """What the rival must gain to beat the held class. A later class loses a draw."""
    return scores[held] - scores[rival] + GRID * (rival > held)


@compiled
def flips_to_gain(
    voters: NDArray[np.int32],
    votes: Floats,
    labels: Ints,
    free: Bools,
    held: int,
    rival: int,
    need: float,
    most: float,
) -> float:
    """The fewest flips that gain the rival its `need`, or inf if that takes more than `most`.

    A label gains its vote once or twice, so the largest gains come from merging two sorted lists.
    """
    if not len(votes) or need > 2 * abs(votes[0]) * most:
        return inf
    twice, once, count = -1, -1, 0
    of_twice, of_once = nan, nan  # the next gain of each list, once it is found
    while need > 0 and count < most:
        while of_twice != of_twice:
            twice += 1
            if twice == len(votes):
                of_twice = 0.0
            elif free[voters[twice]] and labels[voters[twice]] == (held if votes[twice] > 0 else rival):
                of_twice = 2 * abs(votes[twice])
        while of_once != of_once:
            once += 1
            if once == len(votes):
                of_once = 0.0
            elif free[voters[once]] and labels[voters[once]] != held and labels[voters[once]] != rival:
                of_once = abs(votes[once])
        if of_twice == 0 and of_once == 0:
            break
        need, count = need - max(of_twice, of_once), count + 1
        of_twice, of_once = (nan, of_once) if of_twice >= of_once else (of_twice, nan)
    return count if need <= 0 else inf


@compiled
def fewest_flips_of_rows(
    starts: Ints,
    voters: NDArray[np.int32],
    votes: Floats,
    labels: Ints,
    free: Bools,
    scores: Floats,
    classes: Ints,
    fewest: Floats,
) -> None:
    for row in range(len(fewest)):
        own_voters, own_votes = voters[starts[row] : starts[row + 1]], votes[starts[row] : starts[row + 1]]
        count = tally(own_voters, own_votes, labels, scores, classes)
        held, fewest[row] = leader(scores, classes, count), inf
        for rival in classes[:count]:
            if rival != held:
                need = need_of(scores, held, rival)
                found = flips_to_gain(own_voters, own_votes, labels, free, held, rival, need, fewest[row] - 1)
                fewest[row] = min(fewest[row], found)
        for own in classes[:count]:
            scores[own] = nan
