"""What the attacker is after: errors anywhere, or chosen predictions for chosen rows."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from graphpoison.core.arrays import Ints
from graphpoison.core.errors import GraphPoisonError
from graphpoison.core.options import option
from graphpoison.data.spelling import class_index, finite_number
from graphpoison.data.split import Split
from graphpoison.victims.influence import Influence
from graphpoison.victims.parts.decision import Rule


def _wanted(split: Split, value: str | float) -> float:
    found = finite_number(value) if split.classes is None else class_index(split.classes, value)
    if found is None:
        choices = "a number" if split.classes is None else "one of " + ", ".join(split.classes[:20])
        raise GraphPoisonError(f"The target {value!r} is not {choices}.")
    return found


@dataclass(frozen=True)
class Goal:
    """Without `rows`, the attack is untargeted."""

    rows: tuple[int, ...] = ()  # of the input
    values: tuple[str | float, ...] = ()  # one for all of them, or one each

    def __post_init__(self) -> None:
        if self.rows and len(self.values) not in (1, len(self.rows)):
            raise GraphPoisonError(f"The rows in {option('targets')} need values: one for all, or one each.")
        if len(set(self.rows)) < len(self.rows):
            raise GraphPoisonError(f"{option('targets')} names a row twice. Give each row once.")

    def nodes(self, split: Split) -> tuple[Ints, NDArray[Any]]:
        """The targeted nodes, and the value or class index wanted for each."""
        unlabeled = np.delete(split.rows, split.labeled)
        for row in np.setdiff1d(self.rows, unlabeled)[:1]:
            raise GraphPoisonError(
                f"{option('targets')} holds {row}, which is not an unlabelled row of this run. "
                f"Choose among those, such as {', '.join(map(str, unlabeled[:5]))}."
            )
        wanted = np.array([_wanted(split, value) for value in self.values])
        return np.searchsorted(split.rows, self.rows), np.resize(wanted, len(self.rows))

    def places(self, split: Split, reached: Ints) -> tuple[Ints, NDArray[Any]]:
        """The same, as positions among the `reached` nodes."""
        nodes, wanted = self.nodes(split)
        for node in np.setdiff1d(nodes, reached)[:1]:
            raise GraphPoisonError(
                f"No label reaches row {split.rows[node]}, so it cannot be a target. Leave it out."
            )
        return np.searchsorted(reached, nodes), wanted

    def aim(self, split: Split, influence: Influence) -> tuple[Ints | slice, NDArray[Any]]:
        """The rows of K that count, and their reference: the targets, the truth, or else the clean predictions."""
        if self.rows:
            return self.places(split, influence.rows)
        if split.has_truth:
            return slice(None), split.targets_of(influence.rows)
        return slice(None), Rule.of(split).predict(influence.matrix, split.labels)
