"""The one path for all that has no fixed K: search on a linear stand-in, and score by a fresh fit.

It serves a threat that changes K, an attacker who believes in another model, and the transfer of the poison to other
victims and to estimators.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from graphpoison.attacks.threat import FittedVictim, Poison
from graphpoison.core.arrays import Ints
from graphpoison.core.options import option
from graphpoison.data.scaling import rescaled
from graphpoison.data.split import Split
from graphpoison.graph.kernel import Kernel
from graphpoison.stages.fit import check_reach, fit_victim, solve_influence
from graphpoison.stages.kernel import kernel as build_kernel
from graphpoison.stages.plan import Plan
from graphpoison.stages.planning.graphs import kernel_recipe
from graphpoison.stages.solves import Solves
from graphpoison.victims.estimators import estimator_predictions
from graphpoison.victims.parts.decision import Rule


@dataclass(frozen=True)
class Predictions:
    rows: Ints  # the unlabelled nodes that have one
    values: NDArray[Any]
    warnings: tuple[str, ...] = ()  # those that an estimator raised

    @classmethod
    def of(cls, victim: FittedVictim) -> "Predictions":
        values = Rule.of(victim.split).predict(victim.influence.matrix, victim.split.labels)
        return cls(victim.influence.rows, values)


def fit_other(other: Plan, plan: Plan, solves: Solves, split: Split, kernel: Kernel) -> FittedVictim:
    """Another victim, fitted to the clean rows of the run that has `plan` and `kernel`."""
    if other.kernel is not plan.kernel:
        kernel = build_kernel(other, solves, split)
    return FittedVictim(split, other.model, kernel, fit_victim(other, solves, split, kernel))


def refit(plan: Plan, clean: Split, poisoned: Split) -> FittedVictim:
    """The plan's victim as a user would fit it to `poisoned`, which is in the units of `clean`.

    What is measured on the rows is measured again: the columns' means and spreads, a gamma from the distances,
    and the graph. What was chosen stays: the victim, the kind of scaling and of graph, and a tuned gamma.
    """
    request = plan.request
    solves = Solves()  # the run's own are for the clean rows
    data = rescaled(clean, poisoned, request.scales_by_unlabeled)
    if plan.kernel.gamma is not None and request.gamma == "distances" and request.own_graph is None:
        plan = replace(plan, kernel=kernel_recipe(request, solves, data, plan.model, Kernel("gaussian")))
    kernel = build_kernel(plan, solves, data)
    when = f" once the data is poisoned (lower {option(plan.threat.budgets[-1])})"
    influence = check_reach(data, solve_influence(plan, solves, data, kernel), kernel, when)
    return FittedVictim(data, plan.model, kernel, influence)


def poisoned_victim(
    plan: Plan, victim: FittedVictim, poison: Poison, has_other_graph: bool = False
) -> FittedVictim:
    """`victim`, whose plan this is, once it has learnt from the poison. Only a change to K costs a fresh fit.

    With `has_other_graph` it builds a graph of its own from the rows, and so escapes any change to the run's.
    """
    clean = victim.split
    data = plan.threat.poisoned_data(clean, poison)
    if data is None or data is clean:
        return replace(victim, split=_relabeled(clean, poison.labels))
    if has_other_graph:
        data = Split(**vars(data))  # a plain `Split`, for the kernel stage would keep a `Rewired` one's graph
    return refit(plan, clean, data)


def before_and_after(
    model: Plan | Any, plan: Plan, solves: Solves, victim: FittedVictim, poison: Poison
) -> tuple[Predictions, Predictions]:
    """The predictions of another victim or of an estimator, fitted to the run's clean data and to the poisoned."""
    clean = victim.split
    if isinstance(model, Plan):
        before = fit_other(model, plan, solves, clean, victim.kernel)
        has_other_graph = model.kernel.name != "precomputed" and model.kernel.recipe != plan.kernel.recipe
        return Predictions.of(before), Predictions.of(poisoned_victim(model, before, poison, has_other_graph))

    def predictions(split: Split) -> Predictions:
        rows = np.delete(np.arange(len(split.rows)), split.labeled)
        values, warnings = estimator_predictions(model, split, rows, plan.request.seed)
        return Predictions(rows, values, tuple(warnings))

    data = plan.threat.poisoned_data(clean, poison) or _relabeled(clean, poison.labels)
    return predictions(clean), predictions(rescaled(clean, data, plan.request.scales_by_unlabeled))


def _relabeled(split: Split, labels: NDArray[Any]) -> Split:
    if split.answers is not None:
        return replace(split, answers=labels.astype(np.float64))
    target = split.target.copy()
    target[split.labeled] = labels
    return replace(split, target=target)
