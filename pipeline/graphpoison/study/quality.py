"""How good a model is before any attack. One that has learnt nothing is hard to break, and of no use."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from graphpoison.core.arrays import Floats
from graphpoison.data.split import Split
from graphpoison.victims.influence import Influence
from graphpoison.victims.tie_rule import predict_classes


def predict(matrix: Floats, labels: NDArray[Any], n_classes: int | None) -> NDArray[Any]:
    return np.asarray(matrix @ labels) if n_classes is None else predict_classes(matrix, labels, n_classes)


def error_between(predictions: Any, reference: NDArray[Any], n_classes: int | None) -> float:
    if n_classes is None:
        return float(np.sqrt(np.mean((predictions - reference) ** 2)))
    return float(np.mean(predictions != reference))


@dataclass(frozen=True)
class Errors:
    n_rows: int
    plain: float  # the error rate, or the RMSE
    balanced: float | None  # the mean of the classes' error rates; None in regression
    of_a_constant: float  # the plain error of always saying the labels' commonest class, or their mean
    n_classes: int  # among these rows; 0 in regression


def errors_of(split: Split, predictions: NDArray[Any], truth: NDArray[Any]) -> Errors:
    n_classes = split.n_classes
    constant = split.labels.mean() if n_classes is None else np.bincount(split.labels).argmax()
    plain, baseline = (error_between(guess, truth, n_classes) for guess in (predictions, constant))
    if n_classes is None:
        return Errors(len(truth), plain, None, baseline, 0)
    sizes = np.bincount(truth)
    rates = np.bincount(truth, predictions != truth)[sizes > 0] / sizes[sizes > 0]
    return Errors(len(truth), plain, float(rates.mean()), baseline, len(rates))


def left_out_errors(split: Split, influence: Influence) -> Errors | None:
    """Each label against what the others predict for it, leaving out labels alone in their class or piece."""
    labels, judged = split.labels, np.asarray(influence.peers.any(axis=1))
    if split.n_classes is not None:
        judged &= np.bincount(labels)[labels] > 1
    if judged.sum() < 3:
        return None
    return errors_of(split, predict(influence.peers[judged], labels, split.n_classes), labels[judged])


def has_collapsed(split: Split, predictions: NDArray[Any]) -> bool:
    """Whether the classes besides the most predicted one have under a quarter of their share of the labels."""
    if split.classes is None or len(predictions) < 50:
        return False
    commonest = np.bincount(predictions).argmax()
    return bool(np.mean(predictions != commonest) < np.mean(split.labels != commonest) / 4)
