"""The fresh fit on poisoned data. It scores every attack that changes K, and the attacker may try it too."""

from dataclasses import replace

from graphpoison.attacks.threat import FittedVictim
from graphpoison.core.options import option
from graphpoison.data.scaling import rescaled
from graphpoison.data.split import Split
from graphpoison.graph.kernel import Kernel
from graphpoison.stages.fit import fit_victim
from graphpoison.stages.kernel import kernel as build_kernel
from graphpoison.stages.plan import Plan
from graphpoison.stages.planning.graphs import kernel_recipe
from graphpoison.stages.solves import Solves


def refit(plan: Plan, clean: Split, poisoned: Split) -> FittedVictim:
    """The plan's victim as a user would fit it to `poisoned`, which is in the units of `clean`.

    What is measured on the rows is measured again: the columns' means and spreads, a gamma from the distances,
    and the graph. What was chosen stays: the victim, the kind of scaling and of graph, and a tuned gamma.
    """
    request, solves = plan.request, Solves()
    data = rescaled(clean, poisoned, request.scales_by_unlabeled)
    if plan.kernel.gamma is not None and request.gamma == "distances" and request.own_graph is None:
        plan = replace(plan, kernel=kernel_recipe(request, solves, data, plan.model, Kernel("gaussian")))
    kernel = build_kernel(plan, solves, data)
    whose = f" once the data is poisoned (lower {option(plan.threat.budgets[-1])})"
    return FittedVictim(data, plan.model, kernel, fit_victim(plan, solves, data, kernel, whose))
