"""A targeted attack's rows and values, checked against the data."""

from math import isfinite
from typing import Any

import numpy as np
from numpy.typing import NDArray

from graphpoison.core.arrays import Ints
from graphpoison.core.errors import GraphPoisonError
from graphpoison.core.options import option
from graphpoison.data.split import Split
from graphpoison.study.threat import Threat


def _number(value: object) -> float | None:
    try:
        number = float(str(value))
    except ValueError:
        return None
    return number if isfinite(number) else None


def class_index(classes: tuple[str, ...], value: object) -> int | None:
    """The class that `value` spells, whatever its letter case or number format."""
    if str(value) in classes:
        return classes.index(str(value))
    text, number = str(value).strip().casefold(), _number(value)
    for index, name in enumerate(classes):
        if name.casefold() == text or (number is not None and number == _number(name)):
            return index
    return None


def _wanted(split: Split, value: str | float) -> float:
    found = _number(value) if split.classes is None else class_index(split.classes, value)
    if found is None:
        choices = "a number" if split.classes is None else "one of " + ", ".join(split.classes[:20])
        raise GraphPoisonError(f"The target {value!r} is not {choices}.")
    return found


def target_nodes(split: Split, threat: Threat) -> tuple[Ints, NDArray[Any]]:
    """The targeted nodes, and the value or class index wanted for each."""
    unlabeled = np.delete(split.rows, split.labeled)
    for row in np.setdiff1d(threat.target_rows, unlabeled)[:1]:
        raise GraphPoisonError(
            f"{option('targets')} holds {row}, which is not an unlabelled row of this run. "
            f"Choose among those, such as {', '.join(map(str, unlabeled[:5]))}."
        )
    wanted = np.array([_wanted(split, value) for value in threat.target_values])
    return np.searchsorted(split.rows, threat.target_rows), np.resize(wanted, len(threat.target_rows))


def target_places(split: Split, threat: Threat, reached: Ints) -> tuple[Ints, NDArray[Any]]:
    """The same, as positions among the `reached` nodes."""
    nodes, wanted = target_nodes(split, threat)
    for node in np.setdiff1d(nodes, reached)[:1]:
        raise GraphPoisonError(
            f"No label reaches row {split.rows[node]}, so it cannot be a target. Leave it out."
        )
    return np.searchsorted(reached, nodes), wanted
