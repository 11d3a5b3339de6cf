"""List the labels that may already be poisoned: influential, and at odds with the other labels."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from graphpoison.arrays import Bools, Floats, Ints, Matrix
from graphpoison.defense.label_mass import label_mass
from graphpoison.defense.peers import judge_classes, judge_values


@dataclass(frozen=True)
class Suspects:
    """Every array has one entry per suspect, the likeliest mistake first."""

    positions: Ints  # among the labels
    chance: Floats  # an estimate of the probability that the label is wrong
    influence: Floats  # the share of the predictions that rests on the label
    disagreement: Floats  # the suggested class's lead in the peers' vote, up to 1; or robust deviations
    suggested: NDArray[Any]  # the class index or the value that the other labels give it


def find_suspects(
    influence: Floats,
    labels: NDArray[Any],
    peers: Floats,
    n_classes: int | None,
    features: Matrix | None = None,
    labeled: Ints | None = None,
    protected: Bools | None = None,
) -> Suspects:
    """Find the labels that the other labels contradict.

    `peers @ labels` is each label's leave-one-out prediction, or zero. `n_classes` is None for regression.
    `features` has a row for every node, and `labeled` says which are the labels'. `protected` marks the labels
    that are verified, and those are never listed.
    """
    share = label_mass(influence, per_row=True) / len(influence)
    suggested: NDArray[Any]
    if n_classes is None:
        disagreement, suggested = judge_values(labels.astype(np.float64), peers, share)
    else:
        disagreement, suggested = judge_classes(labels, peers, n_classes, share)
    if protected is not None:
        disagreement[protected] = 0
    chance = (1 + disagreement) / 2 if n_classes else disagreement / (3 + disagreement)
    order = np.lexsort((-disagreement, -share * disagreement))[: np.count_nonzero(disagreement)]
    return Suspects(order, chance[order], share[order], disagreement[order], suggested[order])
