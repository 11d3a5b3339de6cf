"""Signs that the victim itself, before any attack, is not to be trusted."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from graphpoison.data.split import Split
from graphpoison.errors import GraphPoisonError
from graphpoison.graph.kernel import Kernel
from graphpoison.options import option
from graphpoison.victims.influence import Influence
from graphpoison.victims.tie_rule import tied_rows


def _likely_cause(kernel: Kernel) -> str:
    if kernel.name == "gaussian":
        return (
            f"The features' scale is too large for this gamma: standardise them, or lower {option('gamma')}."
        )
    if kernel.name == "knn":
        return f"The graph falls into pieces: raise {option('k')}, or label a row in each piece."
    return "The graph falls into pieces: label a node in each piece."


def count_unreachable(split: Split, influence: Influence) -> int:
    return len(split.rows) - len(split.labeled) - len(influence.rows)


def check_reach(split: Split, influence: Influence, kernel: Kernel, whose: str = "") -> None:
    lost = count_unreachable(split, influence)
    if lost > len(influence.rows):
        raise GraphPoisonError(
            f"{lost:,} of {lost + len(influence.rows):,} unlabelled rows are unreachable{whose}: they have "
            f"no path to any label. {_likely_cause(kernel)}"
        )


def error_between(predictions: NDArray[Any], reference: NDArray[Any], n_classes: int | None) -> float:
    if n_classes is None:
        return float(np.sqrt(np.mean((predictions - reference) ** 2)))
    return float(np.mean(predictions != reference))


def _no_better_than_a_constant(split: Split, influence: Influence, clean: NDArray[Any]) -> str | None:
    labels, n_classes = split.labels, split.n_classes
    if split.has_truth:
        truth, predictions, where = split.targets_of(influence.rows), clean, "on the unlabelled rows"
    else:
        tied = influence.peers.any(axis=1)
        if tied.sum() < 5 * (n_classes or 2):  # too few labels to tell
            return None
        guesses = influence.peers[tied] @ (labels if n_classes is None else np.eye(n_classes)[labels])
        predictions = guesses if n_classes is None else guesses.argmax(axis=1)
        truth, where = labels[tied], "when each label is predicted from the others"
    constant = labels.mean() if n_classes is None else np.bincount(labels).argmax()
    own, plain = (
        error_between(guess, truth, n_classes) for guess in (predictions, np.full(len(truth), constant))
    )
    if own < (0.98 if split.has_truth else 0.85) * plain or own == 0:  # a few labels can be lucky
        return None
    name, style = ("the mean", ".4g") if n_classes is None else ("the majority class", ".1%")
    return (
        f"Even unpoisoned, the victim is no better than {name}: its error {where} is {own:{style}} against "
        f"{plain:{style}}. Try more labels, another scaling or graph, or another victim."
    )


def victim_warnings(split: Split, influence: Influence, kernel: Kernel, clean: NDArray[Any]) -> list[str]:
    warnings = []
    if lost := count_unreachable(split, influence):
        warnings.append(
            f"{lost:,} unlabelled row{'s are' if lost > 1 else ' is'} unreachable: with no path to a label, "
            "such a row gets no prediction and is left out of the errors."
        )
    if kernel.recall is not None and kernel.recall < 0.9:
        warnings.append(
            f"The neighbour search found only {kernel.recall:.0%} of the true nearest neighbours."
        )
    if weak := _no_better_than_a_constant(split, influence, clean):
        warnings.append(weak)
    if split.classes is None:
        return warnings
    if tied := int(tied_rows(influence.matrix, split.labels, len(split.classes)).sum()):
        warnings.append(f"{tied:,} of the predictions are ties, which go to the class that sorts first.")
    commonest = int(np.bincount(clean).argmax())
    share, label_share = np.mean(clean == commonest), np.mean(split.labels == commonest)
    if len(clean) >= 50 and 1 - share < (1 - label_share) / 4:
        warnings.append(
            f"{share:.1%} of the predictions are {split.classes[commonest]!r}, against {label_share:.0%} of the "
            "labels. With few labels, propagation can collapse onto one class: try victim=poisson."
        )
    return warnings
