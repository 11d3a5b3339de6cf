"""The two choices that read the labels' values: the task, and how many rows of a fully labelled file keep theirs.

A bound holds while they stay the same. So an audit says when its budget might move them, and its commands fix them.
"""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from graphpoison.core.options import option
from graphpoison.data.labels import task_is_told
from graphpoison.data.spelling import to_number
from graphpoison.data.split import Split, default_n_labeled
from graphpoison.data.task import rounds_to_classes, stays_classes
from graphpoison.study.plan import Plan


def _task_might_change(split: Split, budget: float) -> bool:
    if not task_is_told(split.notes + split.warnings):
        return False
    others = np.delete(split.target, split.labeled)
    values = np.append(split.labels, others[~np.isnan(others)])
    if split.classes is not None:
        numbers = np.array(list(map(to_number, split.classes)), dtype=np.float64)
        return not stays_classes(numbers[values.astype(np.int64)], int(budget))
    if split.encoding is not None:
        values, budget = split.encoding.in_input_units(values), budget * split.encoding.target_unit
    return rounds_to_classes(values, budget)


def _split_might_change(split: Split, budget: float) -> bool:
    """Rows are drawn until a second class has a label, and ten for each class."""
    if split.n_drawn is None or split.classes is None:
        return False
    n_rows, n_classes = len(split.rows), len(split.classes)
    given = np.bincount(split.targets_of(split.labeled_once), minlength=n_classes)
    removable = (given == np.bincount(split.target.astype(np.int64), minlength=n_classes)) & (given <= budget)
    counts_classes = default_n_labeled(n_rows, n_classes) != default_n_labeled(n_rows, n_classes - 1)
    return bool(given.sum() - given.max() <= budget or (counts_classes and removable.any()))


def steered_choices(split: Split, budget: float) -> dict[str, Any]:
    """The options that bad labels within the budget might change, with this run's values."""
    found: dict[str, Any] = {}
    if budget and _task_might_change(split, budget):
        found["task"] = split.task
    if budget and _split_might_change(split, budget):
        found["n_labeled"] = split.n_drawn
    return found


def with_choices_fixed(plan: Plan, split: Split) -> tuple[Plan, list[str]]:
    """The plan, whose commands now name those options, and a warning for each."""
    budget = plan.threat.d_max if split.classes is None else plan.threat.c_max
    fixed = steered_choices(split, budget or 0) if plan.request.is_audit else {}
    causes = {
        "task": "The task was told from the labels' values",
        "n_labeled": "The number of labelled rows was chosen by reading the labels' values",
    }
    warnings = [
        f"{causes[name]}, and bad labels within the budget might change it. The bound holds only while it "
        f"stays the same: set {option(name, value)}."
        for name, value in fixed.items()
    ]
    if not fixed:
        return plan, warnings
    return replace(plan, request=replace(plan.request, rerun=partial(plan.request.rerun, **fixed))), warnings
