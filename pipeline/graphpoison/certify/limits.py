"""How much the search may do. Work is counted, never timed, so every run takes the same steps.

A unit of work is about a nanosecond on one slow core.
"""

from dataclasses import dataclass

from graphpoison.core.arrays import Ints

SPLITS = ("count", "shift", "label")  # the ways to split a region of two classes, in the order first tried

# What each step costs, as measured. These only ration the work.
PER_CALL = 500_000  # a step's Python, however small its arrays
PER_ROW = 40  # the bookkeeping for one row in a pass
PER_VISIT = 25  # one vote, looked at on its own
PER_COPY = 4  # one vote, gathered into a tile
PER_LIKELY = 4.5  # one vote of a likely label, in the choice of a cut
PER_TERM = 1.1  # one vote, in the sum of the cuts
PER_SCORE = 4  # one row, under one attack
PER_ATTACK = 3000  # listing it

# The work at effort 0, which pays for a first bound. Pairs are for two classes, and for more.
_LEAST_BASE = 1e7  # twenty calls, so that a small K gets its rounds of cuts too
_BASE_PER_CELL = 40.0, 16.0  # a few passes over K; those of the search for two classes cost more
_MOST_BASE = 2e9  # two seconds, so that effort 0 stays quick on a large K

# The work that each unit of effort adds. It sets how long a user waits, and is not derived from the gap.
_MILLION_CELL_WORK = 2.4e9  # a few seconds for a K of middling size, such as 10,000 rows by 100 labels
_GROWTH = 0.85  # a power of K's size: below 1, so that the wait grows more slowly than K
_LEAST_SEARCH = 5e8  # half a second, which is hardly noticed and lets a small K branch deeply
_SEARCH_FACTOR = 2.5, 1.0  # with two classes more work often closes the gap, and with many it seldom does
_MOST_SEARCH = 9e9, 6e9  # keeps the default effort to some ten seconds, however large K is

_SHORT_SEARCH_ROUNDS = 3  # below effort 1, a search gains more from splits than from cuts


@dataclass(frozen=True)
class Outcome:
    """What a search comes to."""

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
    both_searches: bool = False  # whether two classes try both; a short search has too little work to share

    @classmethod
    def for_effort(cls, effort: float, n_cells: int, n_classes: int = 2) -> "Limits":
        """A few passes over a K of `n_cells` entries, plus work in proportion to `effort`."""
        kind = 0 if n_classes == 2 else 1
        base = _LEAST_BASE + min(_BASE_PER_CELL[kind] * n_cells, _MOST_BASE)
        search = max(_MILLION_CELL_WORK * (n_cells / 1e6) ** _GROWTH, _LEAST_SEARCH) * _SEARCH_FACTOR[kind]
        work = base + effort * min(search, _MOST_SEARCH[kind])
        if 0 < effort < 1:
            return cls(work, rounds=_SHORT_SEARCH_ROUNDS)
        return cls(work, both_searches=effort >= 1)
