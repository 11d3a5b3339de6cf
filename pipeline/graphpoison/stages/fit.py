"""Stage 3, fit: from the graph to the influence matrix K, with `scores = K @ labels`.

Label propagation minimises `sum_ij S_ij (y_i - y_j)^2` with the labelled rows held fixed (the paper's equation 1).
With D for the diagonal matrix of degrees, and u and l for the unlabelled and the labelled rows, that gives

    K = (D_uu - S_uu)^-1 S_ul.

Every other linear victim has a K of its own. None reads a label's value, so one fit serves every attack on the labels.
A `BlackBox` has no K, and this stage gives the scores of one fit in its place.

Where every label is used, K has a row for each labelled node too: its weights when its own label is left out.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from graphpoison.core.arrays import Ints
from graphpoison.core.errors import GraphPoisonError
from graphpoison.core.options import option
from graphpoison.data.split import Split
from graphpoison.graph.base import Graph
from graphpoison.graph.kernel import Kernel
from graphpoison.graph.sparse_graph import NO_PLACE
from graphpoison.stages.plan import Plan
from graphpoison.stages.solves import Solves, influence_inputs
from graphpoison.victims.black_box import BlackBox
from graphpoison.victims.custom import no_new_points
from graphpoison.victims.influence import Influence
from graphpoison.victims.model import Fit, Model, for_answers
from graphpoison.victims.parts.new_rows import Refusal, WithCopies


def fit(plan: Plan, solves: Solves, split: Split, kernel: Kernel) -> Influence:
    """K for the plan's victim. It comes with its rule for new rows only if the model is to be kept."""
    influence = solve_influence(plan, solves, split, kernel, with_new_rows=plan.review.keeps_model)
    return check_reach(split, influence, kernel)


def fit_victim(plan: Plan, solves: Solves, split: Split, kernel: Kernel) -> Influence:
    """K alone, for a victim that will not be kept."""
    return check_reach(split, solve_influence(plan, solves, split, kernel), kernel)


def solve_influence(
    plan: Plan, solves: Solves, split: Split, kernel: Kernel, with_new_rows: bool = False
) -> Influence:
    """K, however few rows the labels reach."""
    influence = _for_unlabeled_rows(plan, solves, split, kernel, with_new_rows)
    return influence.with_labeled_rows(split.labeled) if split.predicts_labeled else influence


def _for_unlabeled_rows(
    plan: Plan, solves: Solves, split: Split, kernel: Kernel, with_new_rows: bool
) -> Influence:
    if isinstance(plan.model, BlackBox):
        influence = plan.model.learn(split, kernel, plan.request.seed)
        return influence if with_new_rows else replace(influence, extend=None)

    def solve() -> Influence:
        (fit,) = fit_together(plan.model, solves.shared_graph(split, kernel), split, [split.labeled])
        return fit.whole if with_new_rows else fit.influence

    kind = "model" if with_new_rows else "influence"
    return solves.stored(kind, split, influence_inputs(split, kernel, plan.model), solve)


def fit_together(model: Model, graph: Graph, split: Split, labeled_sets: Sequence[Ints]) -> list[Fit]:
    """A fit for each choice of labelled rows, each with K for the split's held-out rows too."""
    fits = model.fit(graph, [np.unique(labeled) for labeled in labeled_sets], split.n_classes)
    fits = [_for_new_rows(model, graph, fit) for fit in map(for_answers, fits, labeled_sets)]
    if (outside := split.held_out_features) is None:
        return fits
    return [replace(fit, influence=replace(fit.influence, held_out=fit.extend(outside))) for fit in fits]


def _for_new_rows(model: Model, graph: Graph, fit: Fit) -> Fit:
    """Give a copy of a training row that row's prediction, and refuse new rows that a ready graph cannot place."""
    if fit.extend is no_new_points:
        return fit
    if graph.is_ready and model.uses_graph and model.places_by_graph:
        message = NO_PLACE
        if graph.features is not None:
            message += f" Or build the graph from the features, with {option('kernel', 'knn')}."
        return replace(fit, extend=Refusal(message))
    extend = WithCopies(fit.extend, graph.features, fit.influence.matrix, fit.influence.rows)
    return replace(fit, extend=extend)


def count_unreachable(split: Split, influence: Influence) -> int:
    return len(split.predicted_nodes) - len(influence.rows)


def check_reach(split: Split, influence: Influence, kernel: Kernel, when: str = "") -> Influence:
    """Return K, or refuse it if most rows have no path to a label. `when` goes into that message."""
    lost = count_unreachable(split, influence)
    if lost <= len(influence.rows):
        return influence
    if kernel.name == "gaussian":
        cause = (
            f"The features' scale is too large for this gamma: standardise them, or lower {option('gamma')}"
        )
    elif kernel.k:
        cause = f"The graph falls into pieces: raise {option('k')}, or label a row in each piece"
    else:
        cause = "The graph falls into pieces: label a node in each piece"
    raise GraphPoisonError(
        f"{lost:,} of {lost + len(influence.rows):,} unlabelled rows are unreachable{when}: they have "
        f"no path to any label. {cause}."
    )
