"""How much the search may do. Work is counted, never timed, so every run takes the same steps.

A unit of work is about a nanosecond on one slow core.
"""

from dataclasses import dataclass

from graphpoison.core.arrays import Ints

SPLITS = ("count", "shift", "label")

# What each step costs, as measured. These only ration the work.
PER_CALL = 500_000  # a step's Python, however small its arrays
PER_ROW = 40  # the bookkeeping for one row in a pass
PER_VISIT = 25  # one vote, looked at on its own
PER_COPY = 4  # one vote, gathered into a tile
PER_LIKELY = 4.5  # one vote of a likely label, in the choice of a cut
PER_TERM = 1.1  # one vote, in the sum of the cuts
PER_SCORE = 4  # one row, under one attack
PER_ATTACK = 3000  # listing it

_TWO_CLASS_WORK = 2.5  # with two classes more work often closes the gap, and with many it seldom does
_HURRIED_ROUNDS = 3  # a short search gains more from splits than from cuts


@dataclass(frozen=True)
class Outcome:
    """What a search of one table comes to."""

    bound: int  # no attack wins more rows of K
    labels: Ints  # the best attack met
    won: int  # its rows
    nodes: int  # the regions that were bounded
    finished: bool  # more work would change nothing


@dataclass(frozen=True)
class Limits:
    """They decide how tight the bound is, and never whether it holds."""

    work: float
    close_enough: float = 0.001  # the search stops at this gap, as a share of the rows
    enumeration_work: float = 1e7  # a region is enumerated if that costs no more than a few splits would
    splits: tuple[str, ...] = SPLITS
    rounds: int = 6  # of cuts for a region of two classes; the first region of any search gets twice as many
    race: bool = False  # whether two classes try both searches

    @classmethod
    def for_effort(cls, effort: float, n_cells: int, n_classes: int = 2) -> "Limits":
        """A few passes over K, plus work in proportion to `effort`.

        That work grows more slowly than K, from half a second on a small table to some ten, on one core.
        """
        passes = 1e7 + min((40.0 if n_classes == 2 else 16.0) * n_cells, 2e9)
        search = max(2.4e9 * (n_cells / 1e6) ** 0.85, 5e8) * (_TWO_CLASS_WORK if n_classes == 2 else 1)
        work = passes + effort * min(search, 9e9 if n_classes == 2 else 6e9)
        return cls(work, rounds=_HURRIED_ROUNDS) if 0 < effort < 1 else cls(work, race=effort >= 1)
