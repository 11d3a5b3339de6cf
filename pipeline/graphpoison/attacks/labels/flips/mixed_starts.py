"""Starts on a table of votes, whose flips may go to several classes.

`relaxation` fixes each label's new class beforehand, so that its cost follows the stored entries. A table is small
enough to let the Frank-Wolfe steps choose the classes too, on the smooth damage of the probabilistic attack.

Each climb begins at the flips that push one group of rows hardest. Up to two thirds of the groups are the rows between
a class and its rival. The others are single random rows, since the rows near one rest on the same labels.
"""

import numpy as np

from graphpoison.attacks.labels.flips.objective import Objective, Scores
from graphpoison.attacks.labels.flips.relaxation import promising_pairs, row_priorities
from graphpoison.attacks.labels.flips.smooth import Reals, SmoothDamage
from graphpoison.attacks.labels.flips.table import VoteTable
from graphpoison.core.arrays import Ints

# As `SmoothDamage` takes it. A climb that begins at a low one can move far, and the last is nearly the count of rows.
_FIRST_SHARPNESSES = (0.5, 1.1, 2.6, 6.0)
_LAST_SHARPNESS = 12.0
_MOST_PAIRS = 24  # later pairs hold few rows, and random rows give more varied starts
_STEP_SIZE = 0.25  # a flip needs three steps in a row to displace one of the origin's
_ROUND_EVERY = 5  # steps; a rounding costs as much as several


def _top_flips(objective: Objective, preference: Reals) -> Ints:
    """For each of `preference` (climbs, classes, labels), the labels after the allowed flips that it ranks first."""
    table = objective.table
    barred = (table.labels == np.arange(table.n_classes)[:, None]) | ~objective.free
    preference = np.where(barred, -np.inf, preference)
    chosen = np.argpartition(-preference.max(axis=1), objective.budget - 1)[:, : objective.budget]
    climbs = np.arange(len(preference))[:, None]
    labels = np.tile(table.labels, (len(preference), 1))
    labels[climbs, chosen] = preference[climbs, :, chosen].argmax(axis=2)
    return labels


class MixedStarts:
    """Draws starts for any objective on one table."""

    def __init__(self, table: VoteTable) -> None:
        self._table = table
        self._smooth = SmoothDamage(table)
        self._direction = -1 if table.problem.targeted else 1
        self._priorities = row_priorities(self._direction * Scores(table).leads(table.labels), table.weights)
        is_reference = np.arange(table.n_classes)[:, None] == table.reference
        self._rivals = np.where(is_reference, -np.inf, table.clean).argmax(axis=0)
        pairs = promising_pairs(table.reference, self._rivals, self._priorities, _MOST_PAIRS)
        self._pushes_on_pairs = [self._push_on(rows) for rows in pairs]

    def draw(self, objective: Objective, count: int, n_steps: int, rng: np.random.Generator) -> list[Ints]:
        """`count` vectors of the table's labels, each the best rounding of one climb of `n_steps`.

        There are none if the attacker has nothing to spend or to win.
        """
        if objective.budget == 0 or not self._priorities.any():
            return []
        classes = np.arange(self._table.n_classes)[:, None]
        scores = Scores(self._table)
        best = _top_flips(objective, self._pushes(count, rng))
        best_wins = np.full(count, -1)
        shares = (best[:, None] == classes).astype(np.float32)
        schedule = np.geomspace(np.resize(_FIRST_SHARPNESSES, count), _LAST_SHARPNESS, n_steps)
        for step, sharpness in enumerate(schedule, start=1):
            _, slope = self._smooth(shares, sharpness, step)
            steepest = (_top_flips(objective, slope)[:, None] == classes).astype(np.float32)
            shares += _STEP_SIZE * (steepest - shares)
            if (n_steps - step) % _ROUND_EVERY == 0:
                rounded = _top_flips(objective, shares)
                wins = scores.wins_of_each(rounded)
                best[wins > best_wins] = rounded[wins > best_wins]
                best_wins = np.maximum(wins, best_wins)
        return list(best)

    def _pushes(self, count: int, rng: np.random.Generator) -> Reals:
        """`_push_on` each of `count` groups of rows."""
        table = self._table
        on_pairs = self._pushes_on_pairs[: count * 2 // 3]
        chances = np.where(self._priorities > 0, table.weights, 0)
        single_rows = rng.choice(table.n_rows, (count - len(on_pairs), 1), p=chances / chances.sum())
        return np.array(on_pairs + [self._push_on(row) for row in single_rows])

    def _push_on(self, rows: Ints) -> Reals:
        """(classes, labels): how far each flip moves these rows, which share a reference and a rival."""
        table = self._table
        worth_of_class = np.zeros(table.n_classes)
        worth_of_class[self._rivals[rows[0]]] = self._direction
        worth_of_class[table.reference[rows[0]]] = -self._direction
        worth_of_flip = worth_of_class[:, None] - worth_of_class[table.labels]
        return worth_of_flip * (table.votes[:, rows] @ self._priorities[rows])
