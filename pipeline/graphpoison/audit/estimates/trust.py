"""The estimates for one fitted victim: each row's confidence and novelty, and whether it is unfamiliar."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from graphpoison.audit.estimates.confidence import Calibration
from graphpoison.audit.estimates.novelty import Novelty, most_by_chance
from graphpoison.core.arrays import Bools, Floats, Matrix
from graphpoison.core.progress import progress
from graphpoison.data.split import Split
from graphpoison.victims.influence import Influence
from graphpoison.victims.parts.decision import Rule

_MANY = 0.1  # of the unlabelled rows; fewer are not worth a line of the verdict, however sure we are of them


@dataclass(frozen=True)
class Trust:
    calibration: Calibration
    confidence: Floats  # for each row of K
    unfamiliar: Bools  # for each node; an unreachable one always is
    novelty: Floats | None = (
        None  # for each node, with its own label left out; a model of release 0.2 has none
    )
    unfamiliar_share: float = 0.0  # of the unlabelled rows
    many_unfamiliar: bool = False  # clearly more than labels drawn at random would leave

    @classmethod
    @progress("Estimating each row's confidence")
    def of(cls, split: Split, points: Matrix, influence: Influence, n_wrong: float = 0.0) -> Self:
        """`points` are the `node_points`.

        `n_wrong` is a cautious count of the wrong labels, which would otherwise be held against the victim.
        """
        labeled = split.labeled_once
        label_of_node = np.full(len(split.rows), -1)
        label_of_node[labeled] = np.arange(len(labeled))
        novelty = Novelty(points[labeled]).of(points, label_of_node)

        rule = Rule.of(split)
        labels = split.labels
        calibration = Calibration.fit(influence.leave_one_out, labels, rule, n_wrong, novelty[split.labeled])
        confidence = calibration.confidence(influence.matrix, labels, rule, novelty[influence.rows])

        unfamiliar = novelty > 1
        unfamiliar[np.setdiff1d(split.predicted_nodes, influence.rows, assume_unique=True)] = True
        is_unlabeled = label_of_node < 0
        n_unlabeled = max(1, int(is_unlabeled.sum()))
        share = int(unfamiliar[is_unlabeled].sum()) / n_unlabeled
        is_many = share > max(_MANY, most_by_chance(len(labeled), n_unlabeled))
        return cls(calibration, confidence, unfamiliar, novelty, share, is_many)


STORED = (Trust, Calibration)
