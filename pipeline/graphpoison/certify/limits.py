"""How much a proof may do. Work is counted and never timed, so every run takes the same steps.

A unit of work is about a nanosecond on one slow core. Nothing here decides whether a bound holds, only how tight it is.
"""

from dataclasses import dataclass
from typing import NamedTuple

# What each step costs, as measured.
PER_CALL = 500_000  # a step's Python, however small its arrays
PER_ROW = 40  # the bookkeeping for one row in a pass
PER_VISIT = 25  # one vote or label, looked at on its own
PER_COPY = 4  # one number, in a vectorised pass that reads and writes it
PER_LIKELY = 4.5  # one vote of a likely label, in the choice of a cut
PER_TERM = 1.1  # one vote, in the sum of the cuts
PER_ATTACK = 3000  # one attack, in a list of all that a region holds

# A point seldom spreads over more labels than so many for each flip. The cuts are chosen for those alone.
LIKELY_PER_FLIP = 8
UNLIKELY = 0.01  # nor is a label among them if its chance is lower than this
# Round t enters a mean of linear bounds with the weight 3 / (t + 3), so that the poor early ones fade.
RECENCY = 3


class _Allowance(NamedTuple):
    """The part of the work that depends on the number of classes."""

    base_per_cell: float  # at effort 0: a few passes over K, which pay for a first bound
    search_factor: float  # of the work that each unit of effort adds
    most_search: float  # keeps the default effort to some ten seconds, however large K is


# With two classes a pass costs more, and more work often closes the gap. With many it seldom does.
_FOR_TWO_CLASSES = _Allowance(base_per_cell=40, search_factor=2.5, most_search=9e9)
_FOR_MANY_CLASSES = _Allowance(base_per_cell=16, search_factor=1, most_search=6e9)

_LEAST_BASE = 1e7  # twenty calls, so that a small K gets its rounds of cuts too
_MOST_BASE = 2e9  # two seconds, so that effort 0 stays quick on a large K

# The work that each unit of effort adds. It sets how long a user waits, and is not derived from the gap.
_MILLION_CELL_WORK = 2.4e9  # a few seconds for a K of middling size, such as 10,000 rows by 100 labels
_GROWTH = 0.85  # a power of K's size: below 1, so that the wait grows more slowly than K
_LEAST_SEARCH = 5e8  # half a second, which is hardly noticed and lets a small K branch deeply

_SHORT_SEARCH_ROUNDS = 3  # below effort 1, a search gains more from splits than from cuts


@dataclass(frozen=True)
class Limits:
    """When a search stops, and how it spends its work."""

    work: float
    close_enough: float = 0.001  # the search stops at this gap, as a share of the rows
    enumeration_work: float = 1e7  # a region is enumerated if that costs no more than a few splits would
    splits: tuple[str, ...] = ("shift", "label")  # the ways to split a region of two classes
    rounds: int = 6  # of cuts for a region of two classes; the first region of any search gets twice as many
    both_searches: bool = False  # whether two classes try both; a short search has too little work to share

    @classmethod
    def for_effort(cls, effort: float, n_cells: int, n_classes: int = 2) -> "Limits":
        """A few passes over a K of `n_cells` entries, plus work in proportion to `effort`."""
        allowance = _FOR_TWO_CLASSES if n_classes == 2 else _FOR_MANY_CLASSES
        base = _LEAST_BASE + min(allowance.base_per_cell * n_cells, _MOST_BASE)
        search = max(_MILLION_CELL_WORK * (n_cells / 1e6) ** _GROWTH, _LEAST_SEARCH)
        work = base + effort * min(search * allowance.search_factor, allowance.most_search)
        if 0 < effort < 1:
            return cls(work, rounds=_SHORT_SEARCH_ROUNDS)
        return cls(work, both_searches=effort >= 1)
