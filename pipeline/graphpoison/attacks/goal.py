"""What the attacker is after: errors anywhere, errors on chosen rows, or chosen predictions for those."""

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
    """Without `rows`, an error anywhere will do. Without `values`, any error on those rows will."""

    rows: tuple[int, ...] = ()  # of the input
    values: tuple[str | float, ...] = ()  # one for all of them, or one each

    def __post_init__(self) -> None:
        if self.rows and len(self.values) not in (0, 1, len(self.rows)):
            raise GraphPoisonError(
                f"The rows in {option('targets')} need values: one for all, one each, or none."
            )
        if len(set(self.rows)) < len(self.rows):
            raise GraphPoisonError(f"{option('targets')} names a row twice. Give each row once.")

    @property
    def is_targeted(self) -> bool:
        """Whether predictions are to reach their reference, and not to leave it."""
        return bool(self.values)

    def wanted(self, split: Split) -> NDArray[Any]:
        """The class index or value for each of the `rows`, if there are `values`."""
        return np.resize([_wanted(split, value) for value in self.values], len(self.rows))

    def nodes(self, split: Split) -> Ints:
        """Those of the `rows`."""
        scored = split.rows[split.scored_nodes]
        unknown = np.setdiff1d(self.rows, scored)
        if len(unknown):
            kind = "an unlabelled row" if split.test_rows is None else "a test node"
            raise GraphPoisonError(
                f"{option('targets')} holds {unknown[0]}, which is not {kind} of this run. "
                f"Choose among those, such as {', '.join(map(str, scored[:5]))}."
            )
        return np.searchsorted(split.rows, self.rows)

    def places(self, split: Split, reached: Ints) -> Ints:
        """Where the predictions that count are among the `reached` nodes: the `rows`, or else all scored ones."""
        if not self.rows:
            places = split.scored_among(reached)
            if not len(places):
                raise GraphPoisonError(
                    "No label reaches any test node. Label a node in their part of the graph."
                )
            return places
        nodes = self.nodes(split)
        unreached = np.setdiff1d(nodes, reached)
        if len(unreached):
            raise GraphPoisonError(
                f"No label reaches row {split.rows[unreached[0]]}, so it cannot be a target. Leave it out."
            )
        return np.searchsorted(reached, nodes)

    def aim(self, split: Split, influence: Influence) -> Aim:
        """The rows of K that count, and their reference: the `values`, the truth, or else the clean predictions."""
        places = self.places(split, influence.rows)
        if self.values:
            return Aim(places, self.wanted(split))
        if split.has_truth:
            return Aim(places, split.targets_of(influence.rows[places]))
        return Aim(places, Rule.of(split).predict(influence.matrix, split.labels)[places])
