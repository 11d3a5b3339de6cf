"""The one path for all that has no fixed K: search on a linear stand-in, and score by a fresh fit.

It serves a threat that changes K, a victim that has none, an attacker who believes in another model, and the transfer
of the poison to other victims.
"""

from dataclasses import dataclass, replace
from typing import Any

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
from graphpoison.victims.black_box import UserEstimator
from graphpoison.victims.parts.decision import Rule


@dataclass(frozen=True)
class Predictions:
    rows: Ints  # the unlabelled nodes that have one
    values: NDArray[Any]
    warnings: tuple[str, ...] = ()  # those that an estimator raised

    @classmethod
    def of(cls, victim: FittedVictim) -> "Predictions":
        values = Rule.of(victim.split).predict(victim.influence.matrix, victim.split.labels)
        return cls(victim.influence.rows, values, victim.influence.warnings)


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
    # Under such a threat the unlabelled rows set the scale, and stay. Scaling anew would only disturb the last digits.
    keeps_scale = request.model is not None and plan.threat.has_row_bound(request.model)
    data = poisoned if keeps_scale else rescaled(clean, poisoned, request.scales_by_unlabeled)
    if plan.kernel.gamma is not None and request.gamma == "distances" and request.own_graph is None:
        plan = replace(plan, kernel=kernel_recipe(request, solves, data, plan.model, Kernel("gaussian")))
    kernel = build_kernel(plan, solves, data)
    when = f" once the data is poisoned (lower {option(plan.threat.budgets[-1])})"
    influence = check_reach(data, solve_influence(plan, solves, data, kernel), kernel, when)
    return FittedVictim(data, plan.model, kernel, influence)


def poisoned_victim(
    plan: Plan, victim: FittedVictim, poison: Poison, has_other_graph: bool = False
) -> FittedVictim:
    """`victim`, whose plan this is, once it has learnt from the poison. New labels alone leave a K as it is.

    With `has_other_graph` it builds a graph of its own from the rows, and so escapes any change to the run's.
    """
    clean = victim.split
    data = plan.threat.poisoned_data(clean, poison)
    if data is None or data is clean:
        relabeled = clean.with_labels(poison.labels)
        if plan.model.is_linear:
            return replace(victim, split=relabeled)
        influence = solve_influence(plan, Solves(), relabeled, victim.kernel)
        return replace(victim, split=relabeled, influence=influence)
    if has_other_graph:
        data = Split(**vars(data))  # a plain `Split`, for the kernel stage would keep a `Rewired` one's graph
    return refit(plan, clean, data)


def before_and_after(
    other: Plan, plan: Plan, solves: Solves, victim: FittedVictim, poison: Poison
) -> tuple[Predictions, Predictions]:
    """The predictions of another victim, fitted to the run's clean data and to the poisoned."""
    clean = victim.split
    if isinstance(other.model, UserEstimator):  # a threshold is meant for the scores of the run's victim
        clean = replace(clean, thresholds=())
    before = fit_other(other, plan, solves, clean, victim.kernel)
    has_other_graph = other.kernel.name != "precomputed" and other.kernel.recipe != plan.kernel.recipe
    return Predictions.of(before), Predictions.of(poisoned_victim(other, before, poison, has_other_graph))
