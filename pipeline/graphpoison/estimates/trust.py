"""The estimates for one fitted victim: each row's confidence, and whether it is unfamiliar."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from graphpoison.core.arrays import Bools, Floats
from graphpoison.data.split import Split
from graphpoison.estimates.confidence import Calibration
from graphpoison.estimates.familiarity import Familiarity
from graphpoison.graph.kernel import Kernel
from graphpoison.victims.decision import Rule
from graphpoison.victims.influence import Influence


@dataclass(frozen=True)
class Trust:
    calibration: Calibration
    familiarity: Familiarity
    confidence: Floats  # for each row of K

    @classmethod
    def of(cls, split: Split, kernel: Kernel, influence: Influence, n_wrong: float = 0.0) -> Self:
        """`n_wrong` is a cautious count of the wrong labels, which would otherwise be held against the victim."""
        rule, familiarity = Rule.of(split), Familiarity.fit(split, kernel)
        calibration = Calibration.fit(influence.peers, split.labels, rule, n_wrong)
        is_unreachable = np.ones(len(split.rows), bool)
        is_unreachable[influence.rows] = is_unreachable[split.labeled] = False
        return cls(
            calibration,
            replace(familiarity, marked=familiarity.marked | is_unreachable),
            calibration.confidence(influence.matrix, split.labels, rule),
        )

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


STORED = (Trust, Calibration, Familiarity)
