"""Starting points for the swap search, chosen to lie in different valleys.

Single swaps cannot reach an attack whose flips pay only together, such as outvoting a whole class.
"""

import numpy as np

from graphpoison.attacks.labels.flips.objective import Candidates, Objective, Scores
from graphpoison.attacks.labels.flips.rounding import as_shares, ranked_flips, top_flips, with_flips
from graphpoison.attacks.labels.flips.smooth import SmoothDamage
from graphpoison.core.arrays import Ints

# T times the typical margin. At the first the damage is nearly linear; at the last it is nearly the count.
_LEAST_SHARPNESS, _MOST_SHARPNESS = 0.5, 12.0
# A start at low sharpness can move far, and one at high sharpness stays near its origin.
_FIRST_SHARPNESSES = np.geomspace(_LEAST_SHARPNESS, _MOST_SHARPNESS / 2, 4)
_STEP_SIZE = 0.25  # of Frank-Wolfe: a flip needs three steps in a row to displace one of the origin's
_ROUND_EVERY = 5  # steps; a rounding costs as much as a step
_MOST_DIVISIONS = 64  # each costs a count, and neighbours lead to the same local optimum
_ALIKE = 0.7  # attacks that share more of their flips than this mostly end in the same local optimum


def leaders(objective: Objective, candidates: Candidates, count: int) -> list[Ints]:
    """Up to `count` good candidates, best first, preferring those that share few flips with a better one."""
    distinct = list({labels.tobytes(): labels for labels in candidates}.values())
    kept: list[Ints] = []
    alike: list[Ints] = []
    for index in np.argsort(-objective.wins(distinct), kind="stable"):
        labels = distinct[index]
        flipped = objective.flipped(labels)
        shared = max((np.count_nonzero(labels[flipped] == other[flipped]) for other in kept), default=-1)
        (alike if shared > _ALIKE * len(flipped) else kept).append(labels)
        if len(kept) == count:
            break
    return (kept + alike)[:count]


def class_divisions(objective: Objective, smooth: SmoothDamage) -> list[Ints]:
    """The weightiest labels, for each division of the budget between two classes.

    With more classes: the weightiest flips overall, and those into each single class.
    """
    table, budget, weight = objective.table, objective.budget, smooth.flip_weights
    order, new_classes = ranked_flips(objective, weight)
    order = order[objective.free[order]]
    if table.n_classes == 2:
        first, second = (order[table.labels[order] == own] for own in (0, 1))
        fewest, most = max(0, budget - len(second)), min(budget, len(first))
        sizes = np.unique(np.linspace(fewest, most, _MOST_DIVISIONS).round().astype(int))
        return [with_flips(objective, np.r_[first[:n], second[: budget - n]], new_classes) for n in sizes]
    divisions = [with_flips(objective, order[:budget], new_classes)]
    for new in np.argsort(-weight.clip(min=0).sum(axis=1), kind="stable")[:_MOST_DIVISIONS]:
        chosen = order[np.argsort(-weight[new, order], kind="stable")[:budget]]
        divisions.append(with_flips(objective, chosen, np.full_like(table.labels, new)))
    return divisions


def redirections(objective: Objective, labels: Ints) -> list[Ints]:
    """The same labels flipped, but all into one class, for each class. Flips into one class add up."""
    table = objective.table
    if table.n_classes == 2:
        return []
    popular = np.argsort(-np.bincount(labels, minlength=table.n_classes), kind="stable")[:_MOST_DIVISIONS]
    return [np.where(labels != table.labels, new, labels) for new in popular]


def row_captures(objective: Objective, count: int, rng: np.random.Generator) -> list[Ints]:
    """For `count` random rows not yet won, the flips that push that one row hardest.

    Rows near it lean on the same labels, so these are attacks on one region each.
    """
    table = objective.table
    open_rows = np.flatnonzero(Scores(table).margins(table.labels) > 0)
    odds = table.weights[open_rows] / table.weights[open_rows].sum()
    rows = (
        rng.choice(open_rows, min(count, len(open_rows)), replace=False, p=odds) if len(odds) else open_rows
    )
    classes = np.arange(table.n_classes)
    is_reference = classes == table.reference[rows, None]
    rivals = np.where(is_reference, -np.inf, table.clean[:, rows].T).argmax(axis=1)
    wanted = ((classes == rivals[:, None]) - 1.0 * is_reference) * (-1 if table.problem.targeted else 1)
    push = table.votes[:, rows].T[:, None] * (wanted[:, :, None] - wanted[:, None, table.labels])
    return list(top_flips(objective, push))


def relax(objective: Objective, smooth: SmoothDamage, origins: list[Ints], steps: int) -> list[Ints]:
    """From each origin, climb the smooth damage over fractional flips that sum to the budget, and round.

    The steps are Frank-Wolfe's, towards the flips of steepest slope, while the damage sharpens.
    """
    shares, scores = as_shares(objective, origins), Scores(objective.table)
    best, best_wins = np.array(origins), np.full(len(origins), -1)
    for step, sharpness in enumerate(
        np.geomspace(np.resize(_FIRST_SHARPNESSES, len(origins)), _MOST_SHARPNESS, steps)
    ):
        _, slope = smooth(shares, sharpness, step)
        shares += _STEP_SIZE * (as_shares(objective, top_flips(objective, slope)) - shares)
        if (steps - 1 - step) % _ROUND_EVERY == 0:
            rounded = top_flips(objective, shares)
            wins = scores.wins(rounded)
            best[wins > best_wins] = rounded[wins > best_wins]
            best_wins = np.maximum(wins, best_wins)
    return list(best)
