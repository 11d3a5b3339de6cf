"""List the labels that may already be poisoned: influential, and at odds with the other labels."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from graphpoison.arrays import Floats, Ints
from graphpoison.attacks.flips.checks import (
    check_classes,
    check_finite,
    check_influence_shape,
    check_whole_number,
)
from graphpoison.defense.label_mass import label_mass
from graphpoison.defense.peers import judge_classes, judge_values
from graphpoison.errors import GraphPoisonError


@dataclass(frozen=True)
class Suspects:
    """Every array has one entry per suspect, most suspect first."""

    positions: Ints  # among the labels
    score: Floats  # influence times disagreement
    influence: Floats  # the share of the predictions that rests on the label
    disagreement: Floats  # the suggested class's lead in the peers' vote, up to 1; or robust deviations
    suggested: NDArray[Any]  # the class index or the value that the other labels give it


def find_suspects(
    influence: Floats, labels: NDArray[Any], peer_weights: Floats, n_classes: int | None
) -> Suspects:
    """Find the labels that the other labels contradict, ranked by how much rests on them.

    `peer_weights @ y` must be each label's leave-one-out prediction from the others. A label whose row is all
    zero has no peers and is never listed. `n_classes` is None for regression.
    """
    check_influence_shape(influence)
    n_rows, n_labels = influence.shape
    labels, peer_weights = np.asarray(labels), np.asarray(peer_weights, dtype=np.float64)
    if labels.shape != (n_labels,) or peer_weights.shape != (n_labels, n_labels):
        raise GraphPoisonError(
            f"labels has shape {labels.shape} and peer_weights {peer_weights.shape}. Give ({n_labels},) and "
            f"({n_labels}, {n_labels}), to match the influence matrix."
        )
    check_finite(peer_weights, "peer_weights")
    if np.diag(peer_weights).any():
        raise GraphPoisonError("peer_weights lets a label vouch for itself. Set its diagonal to zero.")

    share = label_mass(influence, per_row=True) / n_rows
    suggested: NDArray[Any]
    if n_classes is None:
        check_finite(labels, "labels")
        disagreement, suggested = judge_values(labels.astype(np.float64), peer_weights, share)
    else:
        check_whole_number(n_classes, "The number of classes", least=2)
        check_classes(labels, "labels", n_labels, n_classes)
        disagreement, suggested = judge_classes(labels, peer_weights, n_classes, share)
    score = share * disagreement
    order = np.lexsort((-disagreement, -score))[: np.count_nonzero(disagreement)]
    return Suspects(order, score[order], share[order], disagreement[order], suggested[order])
