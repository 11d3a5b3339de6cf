"""Does the poison carry over? Other models are fitted to the clean data and to the poisoned, and both are scored."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from graphpoison.attacks.threat import Poison
from graphpoison.core.arrays import Ints
from graphpoison.core.progress import progress
from graphpoison.data.scaling import rescaled
from graphpoison.data.split import Split
from graphpoison.graph.kernel import Kernel
from graphpoison.stages.evaluation.quality import error_between
from graphpoison.stages.evaluation.result import Harm, Transferred
from graphpoison.stages.fit import fit_other
from graphpoison.stages.plan import Plan
from graphpoison.stages.refitting.belief import blamed_on, plan_for
from graphpoison.stages.refitting.other_models import estimator_predictions
from graphpoison.stages.refitting.refit import refit
from graphpoison.stages.request import OtherVictim
from graphpoison.stages.solves import Solves
from graphpoison.victims.parts.decision import Rule

_Predicted = tuple[Ints, NDArray[Any]]  # the nodes that have a prediction, and theirs


def _relabeled(split: Split, labels: NDArray[Any]) -> Split:
    if split.answers is not None:
        return replace(split, answers=labels.astype(np.float64))
    target = split.target.copy()
    target[split.labeled] = labels
    return replace(split, target=target)


def _of_victim(
    own: Plan, plan: Plan, solves: Solves, split: Split, kernel: Kernel, poison: Poison
) -> tuple[_Predicted, _Predicted]:
    after = before = fit_other(own, plan, solves, split, kernel)[1]
    data, labels, predict = plan.threat.poisoned_data(split, poison), poison.labels, Rule.of(split).predict
    if data is not None and data is not split:
        recipes = {(one.kernel.name, one.kernel.gamma, one.kernel.k) for one in (own, plan)}
        if len(recipes) > 1 and own.kernel.name != "precomputed":
            data = Split(**vars(data))  # it builds a graph of its own, which no threat has rewired
        after, labels = refit(own, split, data).influence, data.labels
    return (before.rows, predict(before.matrix, split.labels)), (after.rows, predict(after.matrix, labels))


def _of_estimator(
    estimator: Any, plan: Plan, split: Split, poison: Poison, warnings: list[str]
) -> tuple[_Predicted, _Predicted]:
    def predicted(data: Split) -> _Predicted:
        rows = np.delete(np.arange(len(data.rows)), data.labeled)
        found, said = estimator_predictions(estimator, data, rows, plan.request.seed)
        warnings.extend(said)
        return rows, found

    data = plan.threat.poisoned_data(split, poison) or _relabeled(split, poison.labels)
    return predicted(split), predicted(rescaled(split, data, plan.request.scales_by_unlabeled))


def _scored(name: str, plan: Plan, split: Split, before: _Predicted, after: _Predicted) -> Transferred:
    """On the rows that have both predictions, which no inserted row has."""
    rows, in_before, in_after = np.intersect1d(before[0], after[0], True, return_indices=True)
    clean, poisoned, goal = before[1][in_before], after[1][in_after], plan.threat.goal

    def harm(places: Any, reference: NDArray[Any]) -> Harm:
        return Harm(*(error_between(own[places], reference, split.n_classes) for own in (clean, poisoned)))

    error = harm(slice(None), split.targets_of(rows) if split.has_truth else clean)
    return Transferred(name, error, harm(*goal.places(split, rows)) if goal.rows else None)


def transfer(
    plan: Plan, solves: Solves, split: Split, kernel: Kernel, poison: Poison
) -> tuple[tuple[Transferred, ...], list[str]]:
    """What the poison does to each model of the request, and their warnings."""
    found, warnings = [], []
    if not plan.request.transfer:
        return (), []
    unlabeled = np.delete(np.arange(len(split.rows)), split.labeled)
    n_unlabeled = len(unlabeled) - poison.n_newly_labeled(unlabeled)
    with progress("Fitting the other models", len(plan.request.transfer)) as bar:
        for name, model in plan.request.transfer.items():
            said: list[str] = []
            with blamed_on(f"The transfer model {name}"):
                if isinstance(model, OtherVictim):
                    own = plan_for(model, plan, solves, split)
                    before, after = _of_victim(own, plan, solves, split, kernel, poison)
                else:
                    before, after = _of_estimator(model, plan, split, poison, said)
                found.append(_scored(name, plan, split, before, after))
            if lost := n_unlabeled - len(np.intersect1d(before[0], after[0])):
                said.append(
                    f"{lost:,} unlabelled rows lack a prediction, and both of its errors leave them out."
                )
            warnings += [f"Transfer to {name}: {text}" for text in dict.fromkeys(said)]
            bar.update()
    return tuple(found), warnings
