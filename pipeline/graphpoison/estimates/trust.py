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

_MANY = 0.05  # of the unlabelled rows; fewer are not worth a line of the verdict, however sure we are of them


@dataclass(frozen=True)
class Trust:
    calibration: Calibration
    familiarity: Familiarity
    confidence: Floats  # for each row of K

    @classmethod
    def of(cls, split: Split, kernel: Kernel, influence: Influence) -> Self:
        rule, familiarity = Rule.of(split), Familiarity.fit(split, kernel)
        calibration = Calibration.fit(influence.peers, split.labels, rule)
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
        return float(self.unfamiliar.sum() / max(1, len(self.unfamiliar) - len(self.familiarity.labeled)))

    @property
    def many_unfamiliar(self) -> bool:
        """Whether clearly more rows are unfamiliar than labels drawn at random would leave."""
        return self.unfamiliar_share > max(_MANY, self.familiarity.most_by_chance)


STORED = (Trust, Calibration, Familiarity)
