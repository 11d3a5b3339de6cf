"""What the attacker is after: errors anywhere, or chosen predictions for chosen rows."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from graphpoison.core.arrays import Ints
from graphpoison.core.errors import GraphPoisonError
from graphpoison.core.options import option
from graphpoison.data.spelling import class_index, finite_number
from graphpoison.data.split import Split
from graphpoison.victims.influence import Influence
from graphpoison.victims.parts.decision import Rule


class Aim(NamedTuple):
    places: Ints  # of the predictions that count
    reference: NDArray[Any]  # for each, the class index or value that harm is measured from


def _wanted(split: Split, value: str | float) -> float:
    """The class index or number that the user's spelling stands for."""
    found: float | None
    if split.classes is None:
        found = finite_number(value)
        choices = "a number"
    else:
        found = class_index(split.classes, value)
        choices = "one of " + ", ".join(split.classes[:20])
    if found is None:
        raise GraphPoisonError(f"The target {value!r} is not {choices}.")
    return found


@dataclass(frozen=True)
class Goal:
    """The predictions that the attacker wants for some rows. Without `rows`, any error will do."""

    rows: tuple[int, ...] = ()  # of the input
    values: tuple[str | float, ...] = ()  # one for all of them, or one each

    def __post_init__(self) -> None:
        if self.rows and len(self.values) not in (1, len(self.rows)):
            raise GraphPoisonError(f"The rows in {option('targets')} need values: one for all, or one each.")
        if len(set(self.rows)) < len(self.rows):
            raise GraphPoisonError(f"{option('targets')} names a row twice. Give each row once.")

    @property
    def is_targeted(self) -> bool:
        return bool(self.rows)

    def nodes(self, split: Split) -> Aim:
        """The targeted nodes, and the value or class index wanted for each."""
        unlabeled = np.delete(split.rows, split.labeled)
        unknown = np.setdiff1d(self.rows, unlabeled)
        if len(unknown):
            raise GraphPoisonError(
                f"{option('targets')} holds {unknown[0]}, which is not an unlabelled row of this run. "
                f"Choose among those, such as {', '.join(map(str, unlabeled[:5]))}."
            )
        wanted = np.array([_wanted(split, value) for value in self.values])
        return Aim(np.searchsorted(split.rows, self.rows), np.resize(wanted, len(self.rows)))

    def places(self, split: Split, reached: Ints) -> Aim:
        """The same, as positions among the `reached` nodes."""
        nodes, wanted = self.nodes(split)
        unreached = np.setdiff1d(nodes, reached)
        if len(unreached):
            raise GraphPoisonError(
                f"No label reaches row {split.rows[unreached[0]]}, so it cannot be a target. Leave it out."
            )
        return Aim(np.searchsorted(reached, nodes), wanted)

    def aim(self, split: Split, influence: Influence) -> Aim:
        """The rows of K that count, and their reference: the targets, the truth, or else the clean predictions."""
        if self.is_targeted:
            return self.places(split, influence.rows)
        all_rows = np.arange(len(influence.rows))
        if split.has_truth:
            return Aim(all_rows, split.targets_of(influence.rows))
        return Aim(all_rows, Rule.of(split).predict(influence.matrix, split.labels))
