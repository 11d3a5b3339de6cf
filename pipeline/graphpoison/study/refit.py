"""The fresh fit on poisoned data. It scores every attack that changes K, and the attacker may try it too."""

from dataclasses import replace

from graphpoison.core.options import option
from graphpoison.data.as_input import rescaled
from graphpoison.data.split import Split
from graphpoison.graph.kernel import Kernel
from graphpoison.study.graphs import kernel_recipe
from graphpoison.study.plan import Plan
from graphpoison.study.solves import Solves
from graphpoison.study.steps import build_kernel, fit_victim
from graphpoison.threats.threat import Scene


def refit(plan: Plan, clean: Split, poisoned: Split) -> Scene:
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
    return Scene(data, plan.model, kernel, fit_victim(plan, solves, data, kernel, whose))
