"""How good a model is before any attack, and the warnings that it is not to be trusted.

A model that has learnt nothing is hard to break, and of no use.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from graphpoison.core.options import if_offered, option
from graphpoison.data.remarks import counted
from graphpoison.data.split import Split
from graphpoison.graph.kernel import Kernel
from graphpoison.stages.fit import count_unreachable
from graphpoison.victims.influence import Influence
from graphpoison.victims.model import Model
from graphpoison.victims.parts.decision import Rule

_FEWEST_JUDGED = 3  # labels; an error on one or two says nothing
_FEWEST_TO_COLLAPSE = 50  # predictions; fewer can be nearly all of one class by chance
# The other classes' share of the predictions, over their share of the labels. A sound model of a rare class
# also predicts it too seldom, so the line is drawn well below 1.
_COLLAPSED = 0.25
# With fewer labels, hiding one takes so much of its class that the error overstates the model's.
_LABELS_PER_CLASS = 5
# A useful model's error is below this share of a constant's. A few labels can be lucky, so they must show more.
_USEFUL_ON_TRUTH = 0.98
_USEFUL_ON_LABELS = 0.85
# The same for the balanced error. With a rare class, a useful model can make more errors than always saying the
# majority does, and far fewer balanced ones.
_FINDS_CLASSES = 0.7
# Balanced errors from which the model is often wrong, and from which it is poor, however many classes it has.
_OFTEN_WRONG = 0.25
_POOR = 0.5
_MISSED = 0.5  # a class with a lower recall is mostly missed
_LOW_RECALL = 0.9  # of the neighbour search; below it, the graph is not the one asked for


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
    on_truth = None
    if split.has_truth:
        scored = split.scored_among(influence.rows)
        on_truth = errors_of(split, clean[scored], split.targets_of(influence.rows[scored]))
    n_unreachable = count_unreachable(split, influence)
    return Quality(_left_out_errors(split, influence), on_truth, n_unreachable, _has_collapsed(split, clean))


def _telling_errors(split: Split, quality: Quality) -> Errors | None:
    """The model's errors, unless they rest on too few labels to condemn it."""
    if quality.on_truth is not None:
        return quality.on_truth
    errors = quality.leave_one_out
    if errors is None or errors.n_rows < _LABELS_PER_CLASS * (split.n_classes or 2):
        return None
    return errors


def is_poor(split: Split, quality: Quality) -> bool:
    """Whether the model is wrong as often as right, if every class counts equally."""
    errors = _telling_errors(split, quality)
    return errors is not None and (errors.balanced or 0) >= _POOR


def is_often_wrong(quality: Quality) -> bool:
    return quality.errors is not None and (quality.errors.balanced or 0) >= _OFTEN_WRONG


def missed_class(quality: Quality) -> int | None:
    """The class with the lowest recall, if the model misses most of it and enough of its rows show that."""
    if quality.errors is None or not quality.errors.n_true:
        return None
    sizes = np.array(quality.errors.n_true)
    recalls = np.where(sizes >= _LABELS_PER_CLASS, quality.errors.n_right / np.maximum(sizes, 1), 1)
    return int(recalls.argmin()) if recalls.min() < _MISSED else None


def learns_nothing(split: Split, quality: Quality) -> str | None:
    """A warning if the victim is no better than a constant."""
    errors = _telling_errors(split, quality)
    if errors is None or errors.plain == 0:
        return None
    on_truth = quality.on_truth is not None
    useful = _USEFUL_ON_TRUTH if on_truth else _USEFUL_ON_LABELS
    if errors.plain < useful * errors.of_a_constant:
        return None
    if errors.balanced is not None and errors.balanced < _FINDS_CLASSES * (1 - 1 / errors.n_classes):
        return None
    name = "the mean" if split.classes is None else "the majority class"
    style = ".4g" if split.classes is None else ".1%"
    how = "no" if errors.plain >= errors.of_a_constant else "hardly"
    where = "on the unlabelled rows" if on_truth else "when each label is predicted from the others"
    return (
        f"Even with no attack, the model is {how} better than {name}: "
        f"its error {where} is {errors.plain:{style}} against {errors.of_a_constant:{style}}. "
        "Try more labels, another scaling or graph, or another model."
    )


def victim_warnings(
    split: Split, model: Model, influence: Influence, kernel: Kernel, quality: Quality
) -> list[str]:
    """What is wrong with the victim before any attack."""
    warnings = [f"{model.name} warns: {text}" for text in influence.warnings]
    if lost := quality.n_unreachable:
        rows = counted(lost, "row" if split.predicts_labeled else "unlabelled row")
        warnings.append(
            f"{rows} {'are' if lost > 1 else 'is'} unreachable: with no path to a label, "
            "such a row gets no prediction and is left out of the errors."
        )
    if kernel.recall is not None and kernel.recall < _LOW_RECALL:
        warnings.append(
            f"The neighbour search found only {kernel.recall:.0%} of the true nearest neighbours."
        )
    n_tied = int(Rule.of(split).tied(influence.matrix, split.labels).sum()) if split.classes else 0
    if n_tied:
        warnings.append(f"{n_tied:,} of the predictions are ties, which go to the class that sorts first.")
    if split.classes and quality.collapsed:
        clean = Rule.of(split).predict(influence.matrix, split.labels)
        commonest = int(np.bincount(clean).argmax())
        other = "label_propagation" if model.name == "balanced_vote" else "balanced_vote"
        warnings.append(
            f"{np.mean(clean == commonest):.1%} of the predictions are {split.classes[commonest]!r}, against "
            f"{np.mean(split.labels == commonest):.0%} of the labels. The model has collapsed onto one class: "
            f"try {option('victim', other)}."
        )
    if warning := learns_nothing(split, quality):
        warnings.append(warning)
    return warnings


def attack_warnings(n_cut_off: int, details: dict[str, float], solver: str) -> list[str]:
    warnings = []
    if n_cut_off:
        warnings.append(
            f"The attack cuts {n_cut_off:,} rows off from every label. Both errors leave them out."
        )
    if details.get("globally_optimal") == 0 and solver != "auto":  # with auto, the bound shows the gap
        more = if_offered("steps", f", or raise {option('steps')}")
        warnings.append(
            f"The solver stopped short of its optimality check. Use {option('solver', 'auto')}{more}."
        )
    return warnings
