"""The estimates for one fitted victim: each row's confidence, and whether it is unfamiliar."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from graphpoison.audit.estimates.confidence import Calibration
from graphpoison.audit.estimates.familiarity import Familiarity
from graphpoison.audit.estimates.signals import BLOCK_ROWS, Nearness
from graphpoison.core.arrays import Bools, Floats, row_blocks
from graphpoison.data.split import Split
from graphpoison.graph.kernel import Kernel
from graphpoison.victims.influence import Influence
from graphpoison.victims.parts.decision import Rule


def calibrated(
    split: Split, kernel: Kernel, influence: Influence, n_wrong: float
) -> tuple[Calibration, Floats]:
    """The calibration, and the confidence for each row of K."""
    rule = Rule.of(split)
    labels = split.labels
    features = split.features
    is_given_graph = kernel.weights is not None and not kernel.k  # its features do not say who is near
    voters = None if features is None or is_given_graph else features[split.labeled]
    calibration = Calibration.fit(influence.leave_one_out, labels, rule, n_wrong, voters)
    if calibration.nearness is None or features is None:
        return calibration, calibration.confidence(influence.matrix, labels, rule)
    confidence = np.empty(len(influence.rows))
    for block in row_blocks(len(confidence), 1, BLOCK_ROWS):
        points = features[influence.rows[block]], voters
        confidence[block] = calibration.confidence(influence.matrix[block], labels, rule, points)
    return calibration, confidence


@dataclass(frozen=True)
class Trust:
    calibration: Calibration
    familiarity: Familiarity
    confidence: Floats  # for each row of K

    @classmethod
    def of(cls, split: Split, kernel: Kernel, influence: Influence, n_wrong: float = 0.0) -> Self:
        """`n_wrong` is a cautious count of the wrong labels, which would otherwise be held against the victim."""
        familiarity = Familiarity.fit(split, kernel)
        calibration, confidence = calibrated(split, kernel, influence, n_wrong)
        is_unreachable = np.ones(len(split.rows), bool)
        is_unreachable[influence.rows] = False
        is_unreachable[split.labeled] = False
        return cls(calibration, replace(familiarity, marked=familiarity.marked | is_unreachable), confidence)

    @property
    def unfamiliar(self) -> Bools:
        """For each node. A labelled one never is, and an unreachable one always."""
        return self.familiarity.marked

    @property
    def unfamiliar_share(self) -> float:
        """Of the unlabelled rows."""
        return self.familiarity.marked_share

    @property
    def many_unfamiliar(self) -> bool:
        """Whether clearly more rows are unfamiliar than labels drawn at random would leave."""
        return self.familiarity.marks_many


STORED = (Trust, Calibration, Familiarity, Nearness)
