"""Stage 2: the graph's recipe. A Gaussian graph's weights are left to the solver, which never holds them all."""

from dataclasses import replace
from functools import partial
from typing import Any

from graphpoison.data.split import Split
from graphpoison.graph.kernel import Kernel
from graphpoison.study.graphs import build_kernel, choose_kernel
from graphpoison.workflow.config.settings import Settings
from graphpoison.workflow.storage import cache
from graphpoison.workflow.storage.fingerprints import code_fingerprint, fingerprint

_last_hashed: tuple[Split, str] | None = None


def rows_key(split: Split) -> str:
    """The content of the graph's rows. Splits of the same rows share it."""
    global _last_hashed
    if _last_hashed is None or _last_hashed[0] is not split:
        _last_hashed = split, fingerprint(split.features, split.weights, split.held_out_features)
    return _last_hashed[1]


def graph_key(kind: str, split: Split, *depends_on: Any) -> str:
    return f"{kind}-{fingerprint(rows_key(split), code_fingerprint('graph', 'victims'), *depends_on)}"


def kernel(settings: Settings, split: Split) -> Kernel:
    name, notes = choose_kernel(split, settings.kernel.name)
    gamma, k, model = settings.kernel.gamma or "auto", settings.kernel.k, settings.model
    build = partial(build_kernel, split, model, name, gamma, k)
    if name == "knn":
        found = cache.cached(graph_key("knn", split, k), build)
    elif name == "gaussian" and gamma == "auto":
        found = cache.cached(
            graph_key("gamma", split, model, split.labeled, split.labels, split.n_classes), build
        )
    else:
        found = build()
    return replace(found, notes=(*notes, *found.notes))
