"""The one table of steps that the command, DVC and the library all run, and the only place that fits K."""

import time
from collections.abc import Sequence
from dataclasses import dataclass, replace
from importlib import import_module
from typing import Any

import numpy as np

from graphpoison.core.arrays import Ints
from graphpoison.core.options import option
from graphpoison.core.progress import progress
from graphpoison.data.split import Split
from graphpoison.graph.base import Graph
from graphpoison.graph.joining import NO_PLACE
from graphpoison.graph.kernel import Kernel, knn_kernel, with_shortcuts
from graphpoison.study.belief import check_other_models
from graphpoison.study.health import check_reach
from graphpoison.study.plan import Plan, make_plan
from graphpoison.study.request import Request
from graphpoison.study.solves import Solves, influence_inputs
from graphpoison.threats.custom import CustomThreat, Rewired
from graphpoison.victims.answers import for_answers
from graphpoison.victims.custom import no_new_points
from graphpoison.victims.influence import Influence
from graphpoison.victims.model import Fit, Model
from graphpoison.victims.new_rows import Refusal, WithCopies


@dataclass(frozen=True)
class Step:
    """After the first, each takes the plan, the solves, and the outputs of all steps before it."""

    name: str
    title: str  # on its progress bar
    module: (
        str  # imported when the step runs, so that an edit to a later step costs no earlier one its result
    )
    function: str
    settings: tuple[str, ...] | None  # the parts of the config that its output depends on; None for all

    def reads(self, section: str) -> bool:
        return self.settings is None or section in self.settings

    def __call__(self, *arguments: Any) -> Any:
        with progress(self.title):
            return getattr(import_module(f"graphpoison.{self.module}"), self.function)(*arguments)


_OF_THE_VICTIM = ("kernel", "victim", "choices_follow")
STEPS = (
    Step(
        "preprocess",
        "Reading the data",
        "study.preprocess",
        "prepare",
        ("dataset", "task", "split", "seed", "input_names", "graph_source", "scales_by_unlabeled"),
    ),
    Step("kernel", "Building the graph", "study.steps", "build_kernel", _OF_THE_VICTIM),
    Step("fit", "Fitting the model", "study.steps", "fit_in_use", _OF_THE_VICTIM),
    Step(
        "attack",
        "Attacking",
        "study.attack",
        "attack",
        ("kernel", "victim", "knowledge", "goal", "constraint", "solver", "seed"),
    ),
    Step("evaluate", "Proving and reviewing", "study.assess", "assess", None),
)


def build_kernel(plan: Plan, solves: Solves, split: Split) -> Kernel:
    """The plan's graph on these rows. A Gaussian one's weights are left to the solve, which never holds them all."""
    recipe = plan.kernel
    if (
        isinstance(split, Rewired) and recipe.name != "none"
    ):  # with a k, it still counts as made from features
        k = recipe.k if recipe.gamma is None else min(plan.request.k, len(split.rows) - 1)
        return replace(recipe, gamma=None, weights=split.weights, k=k)
    if plan.request.own_graph is not None:
        return plan.request.own_graph(split)
    if recipe.name == "precomputed":
        return replace(recipe, weights=split.weights)
    if not recipe.k:
        return recipe
    kernel = solves.stored("knn", split, [recipe.k], lambda: knn_kernel(split.features, recipe.k))
    kernel = with_shortcuts(kernel) if recipe.name == "small_world" else kernel
    return replace(kernel, notes=(*recipe.notes, *kernel.notes))


def _for_new_rows(model: Model, graph: Graph, fit: Fit) -> Fit:
    if fit.extend is no_new_points:
        return fit
    if graph.is_ready and model.uses_graph and model.places_by_graph:
        other_way = f" Or build the graph from the features, with {option('kernel', 'knn')}."
        return replace(fit, extend=Refusal(NO_PLACE + other_way * (graph.features is not None)))
    return replace(
        fit, extend=WithCopies(fit.extend, graph.features, fit.influence.matrix, fit.influence.rows)
    )


def fit_together(model: Model, graph: Graph, split: Split, labeled_sets: Sequence[Ints]) -> list[Fit]:
    """A fit for each choice of labelled rows, each with K for the split's held-out rows too."""
    fits = model.fit(graph, [np.unique(labeled) for labeled in labeled_sets], split.n_classes)
    fits = [_for_new_rows(model, graph, fit) for fit in map(for_answers, fits, labeled_sets)]
    if (outside := split.held_out_features) is None:
        return fits
    return [replace(fit, influence=replace(fit.influence, held_out=fit.extend(outside))) for fit in fits]


def fit_victim(
    plan: Plan, solves: Solves, split: Split, kernel: Kernel, whose: str | None = "", whole: bool = False
) -> Influence:
    """K, and if `whole` its rule for new rows.

    It is refused if most rows are out of reach; `whose` says there which graph is meant, or None allows it.
    """

    def solve() -> Influence:
        (fit,) = fit_together(plan.model, solves.shared_graph(split, kernel), split, [split.labeled])
        return fit.whole if whole else fit.influence

    kind = "model" if whole else "influence"
    influence = solves.stored(kind, split, influence_inputs(split, kernel, plan.model), solve)
    if whose is not None:
        check_reach(split, influence, kernel, whose)
    return influence


def fit_in_use(plan: Plan, solves: Solves, split: Split, kernel: Kernel) -> Influence:
    """Only an audit's model is taken away, so no other run pays for keeping its rule."""
    return fit_victim(plan, solves, split, kernel, whole=plan.request.is_audit)


def fit_other(
    own: Plan, plan: Plan, solves: Solves, split: Split, kernel: Kernel
) -> tuple[Kernel, Influence]:
    """The graph and K of another victim's plan, `own`, on the rows of the run that has `plan` and `kernel`."""
    kernel = kernel if own.kernel is plan.kernel else build_kernel(own, solves, split)
    return kernel, fit_victim(own, solves, split, kernel)


def run_steps(
    request: Request,
    solves: Solves,
    *done: Any,
    until: str = STEPS[-1].name,
    seconds: dict[str, float] | None = None,
) -> Any:
    """The output of the step `until`. `done` are the outputs of the first steps, of preprocess at least.

    What those outputs have settled, the graph and the budgets, stays so. The steps' times go into `seconds`.
    """
    start, outputs = (
        time.perf_counter(),
        {step.name: output for step, output in zip(STEPS, done, strict=False)},
    )
    if "attack" in outputs and not isinstance(request.threat, CustomThreat):  # which is never stored
        request = replace(request, threat=outputs["attack"].threat)
    with progress("Choosing the settings"):
        plan = make_plan(request, solves, outputs["preprocess"], outputs.get("kernel"))
        if until == STEPS[-1].name:
            check_other_models(plan, solves, outputs["preprocess"])
    for step in STEPS:
        if step.name not in outputs and until not in outputs:
            outputs[step.name] = step(plan, solves, *outputs.values())
            if seconds is not None:
                seconds[step.name], start = time.perf_counter() - start, time.perf_counter()
    return outputs[until]
