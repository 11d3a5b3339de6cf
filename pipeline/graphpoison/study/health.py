"""Signs that the victim itself, before any attack, is not to be trusted."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from graphpoison.core.errors import GraphPoisonError
from graphpoison.core.options import option
from graphpoison.data.split import Split
from graphpoison.graph.kernel import Kernel
from graphpoison.study.quality import Errors, has_collapsed
from graphpoison.victims.influence import Influence
from graphpoison.victims.model import Model
from graphpoison.victims.tie_rule import tied_rows


def _likely_cause(kernel: Kernel) -> str:
    if kernel.name == "gaussian":
        return (
            f"The features' scale is too large for this gamma: standardise them, or lower {option('gamma')}."
        )
    if kernel.k:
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


def learns_nothing(split: Split, leave_one_out: Errors | None, on_truth: Errors | None) -> str | None:
    """A warning if the victim is no better than a constant. A few labels can be lucky, so they must show more."""
    errors = on_truth or leave_one_out
    if errors is None or (on_truth is None and errors.n_rows < 5 * (split.n_classes or 2)):
        return None
    margin = 0.98 if on_truth else 0.85
    # With a rare class, a useful model can make more errors than the majority, and far fewer balanced ones.
    finds_classes = errors.balanced is not None and errors.balanced < 0.7 * (1 - 1 / errors.n_classes)
    if errors.plain < margin * errors.of_a_constant or errors.plain == 0 or finds_classes:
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
    split: Split, model: Model, influence: Influence, kernel: Kernel, clean: NDArray[Any]
) -> list[str]:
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
    if split.classes is None:
        return warnings
    if tied := int(tied_rows(influence.matrix, split.labels, len(split.classes)).sum()):
        warnings.append(f"{tied:,} of the predictions are ties, which go to the class that sorts first.")
    if has_collapsed(split, clean):
        commonest = int(np.bincount(clean).argmax())
        other = "label_propagation" if model.name == "balanced_vote" else "balanced_vote"
        warnings.append(
            f"{np.mean(clean == commonest):.1%} of the predictions are {split.classes[commonest]!r}, against "
            f"{np.mean(split.labels == commonest):.0%} of the labels. The model has collapsed onto one class: "
            f"try {option('victim', other)}."
        )
    return warnings


def class_count_warnings(split: Split, model: Model, budget: int) -> list[str]:
    """A victim may count the classes, and flips could take a rare class out of the data."""
    if split.classes is None or not model.reads_class_count:
        return []
    sizes = np.bincount(split.target[~np.isnan(split.target)].astype(int), minlength=len(split.classes))
    if sizes.min() > budget:
        return []
    return [
        f"Bad labels could remove class {split.classes[sizes.argmin()]!r} altogether. The number of votes follows "
        f"the number of classes, and the bound holds while they stay the same. Give {option('victim.votes')} to fix it."
    ]
