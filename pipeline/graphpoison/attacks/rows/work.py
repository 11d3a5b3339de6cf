"""How much each stage of the row search does: tries on the sketch, and fresh fits.

A try costs about the same on any table, and a fit grows with the rows. So a small table gets many fits, in place of
some tries, and a large one gets a single fit. The work is counted and not timed, so that results repeat.
"""

from dataclasses import dataclass
from math import sqrt
from typing import NamedTuple

import numpy as np

from graphpoison.attacks.rows.anchors import Anchors, Kind
from graphpoison.attacks.rows.sketch import Sketch
from graphpoison.core.arrays import Matrix

SMALL = 2000  # rows; up to here a fit is so cheap that the search can afford every stage and every method
_TRIES = 200  # at most, at effort 1
_TRIES_PER_ROW = {"moved": 60, "labeled": 200, "unlabeled": 25}  # since few new rows have few options
_FEWEST_TRIES = 5
_ROWS_FITTED = 10_000  # at most, summed over the usual fits
# Extra fits are for a table of about these rows and columns. A larger one makes them dear, and in one of under
# `_FEW_ROWS` there are ever fewer places to tell apart.
_CHEAP_ROWS = 400
_CHEAP_COLUMNS = 1000
_FEW_ROWS = 300
_FEW_NEW_ROWS = 3  # with more, each extra fit tells less


class _Fits(NamedTuple):
    usual: int
    extra: int  # where fits are cheap
    tries_saved: float  # the share of the tries that pays for those


_FITS = _Fits(usual=3, extra=12, tries_saved=0.3)
_FITS_WITH_STAND_IN = _Fits(usual=9, extra=40, tries_saved=0.8)  # the sketch ranks less well then


def _cheapness(features: Matrix) -> float:
    """From 0 to 1, how far extra fits are worth their cost."""
    n_rows = features.shape[0]
    width = max(1.0, features.size / n_rows / _CHEAP_COLUMNS)
    return float(min(1.0, (n_rows / _FEW_ROWS) ** 2, (_CHEAP_ROWS / n_rows) ** 2 / width))


class StageWork(NamedTuple):
    n_tries: int
    n_fits: int
    n_extra_fits: int


@dataclass(frozen=True)
class Work:
    sketch: Sketch
    anchors: Anchors
    kind: Kind
    effort: float

    def of_stage(self, count: int, radius: float) -> StageWork:
        """For `count` rows that may move by `radius` together."""
        features = self.sketch.objective.clean.split.features
        assert features is not None
        effort = self.effort
        if self.kind != "moved" and features.shape[0] <= SMALL:  # without radii there are few stages
            effort *= 2
        fits = _FITS_WITH_STAND_IN if self.sketch.has_stand_in else _FITS
        cheapness = _cheapness(features)
        tries = min(_TRIES, _TRIES_PER_ROW[self.kind] * count)

        # Extra fits pay best where a row can reach most places, and where the rows are few, though enough for a chain.
        usual_distance = sqrt(np.median(self.anchors.apart[: self.anchors.n_labeled]))
        reach = min(1.0, radius / usual_distance) if usual_distance else 1.0
        payoff = reach**2 * min(1.0, _FEW_NEW_ROWS / count)
        if self.kind == "unlabeled":
            payoff *= tries / _TRIES
        return StageWork(
            n_tries=max(_FEWEST_TRIES, round(effort * tries * (1 - fits.tries_saved * cheapness))),
            n_fits=max(1, round(effort * min(_ROWS_FITTED / features.shape[0], fits.usual))),
            n_extra_fits=int(effort * cheapness * payoff * fits.extra),
        )
