"""How good a model is before any attack. One that has learnt nothing is hard to break, and of no use."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from graphpoison.data.split import Split
from graphpoison.stages.fit import count_unreachable
from graphpoison.victims.influence import Influence
from graphpoison.victims.parts.decision import Rule

_FEWEST_JUDGED = 3  # labels; an error on one or two says nothing
_FEWEST_TO_COLLAPSE = 50  # predictions; fewer can be nearly all of one class by chance
# The other classes' share of the predictions, over their share of the labels. A sound model of a rare class
# also predicts it too seldom, so the line is drawn well below 1.
_COLLAPSED = 0.25


def error_between(predictions: Any, reference: NDArray[Any], n_classes: int | None) -> float:
    """The error rate, or in regression the RMSE."""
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
    # For each class, the rows that belong to it, that are predicted as it, and that are both.
    n_true: tuple[int, ...] = ()
    n_predicted: tuple[int, ...] = ()
    n_right: tuple[int, ...] = ()


def errors_of(split: Split, predictions: NDArray[Any], truth: NDArray[Any]) -> Errors:
    """How these predictions fare against the `truth`, beside a constant that is learnt from the split's labels."""
    n_classes = split.n_classes
    plain = error_between(predictions, truth, n_classes)
    if n_classes is None:
        return Errors(len(truth), plain, None, error_between(split.labels.mean(), truth, None), 0)
    n_true = np.bincount(truth, minlength=n_classes)
    n_predicted = np.bincount(predictions, minlength=n_classes)
    n_right = np.bincount(truth[predictions == truth], minlength=n_classes)
    occurs = n_true > 0
    return Errors(
        len(truth),
        plain,
        balanced=float(np.mean((n_true - n_right)[occurs] / n_true[occurs])),
        of_a_constant=error_between(np.bincount(split.labels).argmax(), truth, n_classes),
        n_classes=int(occurs.sum()),
        n_true=tuple(n_true.tolist()),
        n_predicted=tuple(n_predicted.tolist()),
        n_right=tuple(n_right.tolist()),
    )


def _left_out_errors(split: Split, influence: Influence) -> Errors | None:
    """Each label against what the others predict for it, leaving out labels alone in their class or piece."""
    labels = split.labels
    judged = influence.leave_one_out.has_entries()
    if split.n_classes is not None:
        judged &= np.bincount(labels)[labels] > 1
    if judged.sum() < _FEWEST_JUDGED:
        return None
    return errors_of(split, Rule.of(split).predict(influence.leave_one_out, labels)[judged], labels[judged])


def _has_collapsed(split: Split, predictions: NDArray[Any]) -> bool:
    if split.classes is None or len(predictions) < _FEWEST_TO_COLLAPSE:
        return False
    commonest = np.bincount(predictions).argmax()
    return bool(np.mean(predictions != commonest) < _COLLAPSED * np.mean(split.labels != commonest))


@dataclass(frozen=True)
class Quality:
    leave_one_out: Errors | None  # each label predicted from the others
    on_truth: Errors | None  # of the clean predictions
    n_unreachable: int
    collapsed: bool  # nearly all predictions are of one class, and the labels are not

    @property
    def errors(self) -> Errors | None:
        """The better of the two estimates."""
        return self.on_truth or self.leave_one_out


def quality_of(split: Split, influence: Influence) -> Quality:
    clean = Rule.of(split).predict(influence.matrix, split.labels)
    return Quality(
        _left_out_errors(split, influence),
        errors_of(split, clean, split.targets_of(influence.rows)) if split.has_truth else None,
        count_unreachable(split, influence),
        _has_collapsed(split, clean),
    )
