"""The estimates for one fitted victim: each row's confidence, and whether it is unfamiliar."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from graphpoison.audit.estimates.confidence import Calibration, Nearness
from graphpoison.audit.estimates.familiarity import Familiarity
from graphpoison.core.arrays import Bools, Floats, row_blocks
from graphpoison.data.split import Split
from graphpoison.graph.kernel import Kernel
from graphpoison.victims.influence import Influence
from graphpoison.victims.parts.decision import Rule

_BLOCK_ROWS = 1 << 14  # so that the features are never copied whole


def calibrated(
    split: Split, kernel: Kernel, influence: Influence, n_wrong: float
) -> tuple[Calibration, Floats]:
    """The calibration, and the confidence for each row of K."""
    rule, labels, features = Rule.of(split), split.labels, split.features
    is_ready = kernel.weights is not None and not kernel.k  # its features do not say who is near
    voters = None if features is None or is_ready else features[split.labeled]
    calibration = Calibration.fit(influence.leave_one_out, labels, rule, n_wrong, voters)
    if calibration.nearness is None or features is None:
        return calibration, calibration.confidence(influence.matrix, labels, rule)
    parts = (
        calibration.confidence(
            influence.matrix[block], labels, rule, (features[influence.rows[block]], voters)
        )
        for block in row_blocks(len(influence.rows), 1, _BLOCK_ROWS)
    )
    return calibration, np.concatenate(list(parts))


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
        is_unreachable[influence.rows] = is_unreachable[split.labeled] = False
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
