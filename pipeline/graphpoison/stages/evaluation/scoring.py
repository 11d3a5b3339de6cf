"""Score a poisoned training set through the victim's own graph."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from graphpoison.attacks.threat import Poison
from graphpoison.data.split import Split
from graphpoison.stages.evaluation.quality import error_between
from graphpoison.stages.evaluation.result import Harm, Score
from graphpoison.stages.plan import Plan
from graphpoison.stages.refitting.refit import refit
from graphpoison.victims.influence import Influence
from graphpoison.victims.matrix import (
    has_entries,
)
from graphpoison.victims.parts.decision import Rule


def _after(plan: Plan, split: Split, influence: Influence, poison: Poison) -> tuple[Influence, NDArray[Any]]:
    """K and the labels. An attack that changes K is scored by a fresh fit."""
    data = plan.threat.poisoned_data(split, poison)
    if data is None or data is split:
        return influence, poison.labels
    return refit(plan, split, data).influence, data.labels


def score(plan: Plan, split: Split, influence: Influence, poison: Poison) -> Score:
    (after, labels), n_classes, goal = (
        _after(plan, split, influence, poison),
        split.n_classes,
        plan.threat.goal,
    )
    predict = Rule.of(split).predict

    def harm(clean: NDArray[Any], poisoned: NDArray[Any], reference: NDArray[Any]) -> Harm:
        return Harm(error_between(clean, reference, n_classes), error_between(poisoned, reference, n_classes))

    rows, in_before, in_after = np.intersect1d(influence.rows, after.rows, True, return_indices=True)
    clean = predict(influence.matrix, split.labels)[in_before]
    poisoned = predict(after.matrix, labels)[in_after]
    reference = split.targets_of(rows) if split.has_truth else clean

    on_targets = held_out = n_lost = other_sign = None
    if goal.rows:
        places, wanted = goal.places(split, rows)
        on_targets = harm(clean[places], poisoned[places], wanted)
    elif plan.threat.has_other_sign and (plan.request.solver.finds_only_direction or not plan.knows_truth):
        other_sign = error_between(2 * clean - poisoned, reference, None)
    if influence.held_out is not None and after.held_out is not None and split.held_out_target is not None:
        reached = has_entries(influence.held_out) & has_entries(after.held_out)
        n_lost = int(np.sum(~reached))
        if reached.any():
            held_out = harm(
                predict(influence.held_out[reached], split.labels),
                predict(after.held_out[reached], labels),
                split.held_out_target[reached],
            )
    return Score(
        rows, clean, poisoned, harm(clean, poisoned, reference), on_targets, held_out, n_lost, other_sign
    )
