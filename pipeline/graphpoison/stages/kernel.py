"""Stage 2, kernel: from the rows to the graph S that joins them.

The paper's graph is Gaussian, `S_ij = exp(-gamma |x_i - x_j|^2)`. The others join each row to its nearest
neighbours, or come ready with the data.
"""

from dataclasses import replace

from graphpoison.attacks.threat import Rewired
from graphpoison.data.split import Split
from graphpoison.graph.kernel import Kernel, knn_kernel, with_shortcuts
from graphpoison.stages.plan import Plan
from graphpoison.stages.solves import Solves


def kernel(plan: Plan, solves: Solves, split: Split) -> Kernel:
    """The plan's graph on these rows. A Gaussian one's weights are left to the solve, which never holds them all."""
    recipe = plan.kernel
    if isinstance(split, Rewired) and recipe.name != "none":
        # A user's threat has changed the graph. It keeps a `k`, so that new rows can still join it.
        k = recipe.k if recipe.gamma is None else min(plan.request.k, len(split.rows) - 1)
        return replace(recipe, gamma=None, weights=split.weights, k=k)
    if plan.request.own_graph is not None:
        return plan.request.own_graph(split)
    if recipe.name == "precomputed":
        return replace(recipe, weights=split.weights)
    if not recipe.k:
        return recipe
    graph = solves.stored("knn", split, [recipe.k], lambda: knn_kernel(split.features, recipe.k))
    if recipe.name == "small_world":
        graph = with_shortcuts(graph)
    return replace(graph, notes=(*recipe.notes, *graph.notes))
