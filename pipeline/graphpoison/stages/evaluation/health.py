"""Signs that the victim, or a result on it, is not to be trusted as it stands."""

import numpy as np

from graphpoison.core.options import if_offered, option
from graphpoison.data.split import Split
from graphpoison.graph.kernel import Kernel
from graphpoison.stages.evaluation.quality import Errors, Quality
from graphpoison.victims.influence import Influence
from graphpoison.victims.model import Model
from graphpoison.victims.parts.decision import Rule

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
# The neighbour search aims well above this. Below it, the graph is not the one asked for.
_LOW_RECALL = 0.9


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
    name, style = ("the mean", ".4g") if split.classes is None else ("the majority class", ".1%")
    how = "no" if errors.plain >= errors.of_a_constant else "hardly"
    where = "on the unlabelled rows" if on_truth else "when each label is predicted from the others"
    return (
        f"Even unpoisoned, the victim is {how} better than {name}: "
        f"its error {where} is {errors.plain:{style}} against {errors.of_a_constant:{style}}. "
        "Try more labels, another scaling or graph, or another victim."
    )


def victim_warnings(
    split: Split, model: Model, influence: Influence, kernel: Kernel, quality: Quality
) -> list[str]:
    """What is wrong with the victim before any attack."""
    warnings = []
    if lost := quality.n_unreachable:
        warnings.append(
            f"{lost:,} unlabelled row{'s are' if lost > 1 else ' is'} unreachable: with no path to a label, "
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
    # For auto, the bound tells how far off it is.
    if details.get("globally_optimal") == 0 and solver != "auto":
        more = if_offered("steps", f", or raise {option('steps')}")
        warnings.append(
            f"The solver stopped short of its optimality check. Use {option('solver', 'auto')}{more}."
        )
    return warnings
