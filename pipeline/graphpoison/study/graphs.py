"""The kernel step: settle the graph, and say what was picked."""

from dataclasses import replace

from graphpoison.core.errors import GraphPoisonError
from graphpoison.core.options import option
from graphpoison.core.resources import free_memory
from graphpoison.data.split import Split
from graphpoison.graph.direct.elimination import triangle_bytes
from graphpoison.graph.kernel import Kernel, knn_kernel, with_shortcuts
from graphpoison.study.defaults import choose_kernel, gamma_from_distances
from graphpoison.study.solves import Solves
from graphpoison.study.spec import Spec
from graphpoison.victims.gamma import choose_gamma
from graphpoison.victims.model import Model

DENSE_UP_TO = (
    25_000  # rows; the exact solve grows with their cube, and takes about a minute here on two cores
)


def _kernel_name(spec: Spec, split: Split, model: Model) -> tuple[str, tuple[str, ...]]:
    """And a note, if the choice needs one."""
    if spec.kernel == "precomputed" and split.weights is None:
        raise GraphPoisonError(f"This data has no ready graph. Leave out {option('kernel', spec.kernel)}.")
    if spec.kernel not in ("auto", "precomputed") and split.features is None:
        raise GraphPoisonError(
            f"This data is a ready graph with no features, so {option('kernel', spec.kernel)} cannot be used. "
            f"Choose {option('kernel', 'precomputed')}."
        )
    if spec.kernel != "auto" or split.weights is not None:
        return "precomputed" if spec.kernel == "auto" else spec.kernel, ()
    if spec.threat.moves_features or spec.attacker_gamma is not None:
        return "gaussian", ()
    if spec.gamma == "distances":
        return choose_kernel(split.without_labels(), model), ()
    n_rows = len(split.rows)
    if n_rows <= DENSE_UP_TO and triangle_bytes(n_rows) < free_memory() / 2:
        return "gaussian", (
            f"The graph is Gaussian and solved exactly ({option('kernel', 'knn')} is the sparse one).",
        )
    dense = option("kernel", "gaussian")
    return "knn", (
        f"With {n_rows:,} rows the graph is a sparse one of nearest neighbours ({dense} is the dense one).",
    )


def _gaussian(spec: Spec, solves: Solves, split: Split, model: Model) -> Kernel:
    if not isinstance(spec.gamma, str):
        return Kernel("gaussian", spec.gamma)
    if spec.gamma == "distances":
        gamma, how = gamma_from_distances(split.features), "from the distances between rows"
    else:
        given = split.labeled, split.target[split.labeled], split.n_classes
        gamma = solves.stored(
            "gamma", split, (model.identity, *given), lambda: choose_gamma(model, split.features, *given)
        )
        how = "by leave-one-out validation on the labelled rows"
    return Kernel("gaussian", gamma, notes=(f"gamma is {gamma:g}, {how} ({option('gamma')} sets it).",))


def build_kernel(spec: Spec, solves: Solves, split: Split) -> Kernel:
    if spec.own_graph is not None:
        return spec.own_graph(split)
    model = spec.victim(split)
    if not model.uses_graph:
        return Kernel("none")
    name, notes = _kernel_name(spec, split, model)
    if name == "precomputed":
        return Kernel(name, weights=split.weights)
    if name in ("knn", "small_world"):
        k = spec.k if spec.kernel == name else min(spec.k, len(split.rows) // 2)
        kernel = solves.stored("knn", split, [k], lambda: knn_kernel(split.features, k))
        kernel = kernel if name == "knn" else with_shortcuts(kernel)
    else:
        kernel = _gaussian(spec, solves, split, model)
    return replace(kernel, notes=(*notes, *kernel.notes))
