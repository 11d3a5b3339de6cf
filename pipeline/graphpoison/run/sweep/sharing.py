"""Solve for all of a sweep's graphs at once, where that saves work, and leave each K in the cache.

Splits of the same rows share one elimination, and gammas share one set of distances.
"""

from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial

from graphpoison.core.arrays import Ints
from graphpoison.core.errors import GraphPoisonError
from graphpoison.core.progress import progress
from graphpoison.core.resources import free_memory
from graphpoison.data.split import Split
from graphpoison.graph.base import Graph
from graphpoison.graph.direct.elimination import triangle_bytes
from graphpoison.graph.gaussian import KeptDistances
from graphpoison.graph.kernel import Kernel
from graphpoison.run import cache
from graphpoison.run.cache import CachedSolves, key_of, rows_key
from graphpoison.run.config.settings import Settings
from graphpoison.run.inputs import read_split
from graphpoison.stages.fit import fit_together
from graphpoison.stages.plan import make_plan
from graphpoison.stages.solves import influence_inputs
from graphpoison.victims.influence import Influence
from graphpoison.victims.model import Model

_MOST_KEPT = 4000  # labelled rows over all the splits of one elimination, whose graph is held whole


@dataclass
class _SameRows:
    example: Settings
    wanted: dict[tuple[float, tuple[str, ...] | None, Model], dict[str, Ints]] = field(
        default_factory=lambda: defaultdict(dict)
    )


def _groups(jobs: Sequence[Settings]) -> list[_SameRows]:
    groups: dict[str, _SameRows] = {}
    seen = set()
    for settings in jobs:
        signature = settings.model_dump_json(
            include={"dataset", "task", "split", "seed", "kernel", "victim", "knowledge"}
        )
        if signature in seen or settings.kernel.name not in ("gaussian", "auto"):
            continue
        with suppress(GraphPoisonError):  # the job itself will say so
            split = read_split(settings)
            plan = make_plan(settings.request, CachedSolves(), split)
            seen.add(signature)
            own, model = plan.kernel, plan.model
            if own.gamma is None:
                continue
            for gamma in {own.gamma, settings.knowledge.gamma or own.gamma}:
                inputs = influence_inputs(split, replace(own, gamma=gamma), model)
                key = key_of("influence", split, inputs, fit_together.__module__)
                if not cache.has(key):
                    group = groups.setdefault(rows_key(split), _SameRows(settings))
                    group.wanted[gamma, split.classes, model][key] = split.labeled
    return [group for group in groups.values() if sum(map(len, group.wanted.values())) > 1]


def _batches(labeled_sets: dict[str, Ints], n_rows: int) -> list[list[str]]:
    """Groups of splits whose labels are few enough together, and whose Ks fit in memory together."""
    batches: list[list[str]] = [[]]
    kept: set[int] = set()
    n_columns = 0
    for key, labeled in labeled_sets.items():
        too_many = (
            len(kept | set(labeled)) > _MOST_KEPT or 32 * n_rows * (n_columns + len(labeled)) > free_memory()
        )
        if batches[-1] and too_many:
            batches.append([])
            kept, n_columns = set(), 0
        batches[-1].append(key)
        kept, n_columns = kept | set(labeled), n_columns + len(labeled)
    return batches


def _absent(
    model: Model, graph: Graph, split: Split, sets: dict[str, Ints], keys: list[str]
) -> list[Influence]:
    return [fit.influence for fit in fit_together(model, graph, split, [sets[key] for key in keys])]


def _solve(group: _SameRows) -> None:
    split = read_split(group.example)
    n_rows = len(split.rows)
    several_gammas = len({gamma for gamma, *_ in group.wanted}) > 1
    distances = KeptDistances() if several_gammas and 2.5 * triangle_bytes(n_rows) < free_memory() else None
    for (gamma, classes, model), labeled_sets in group.wanted.items():
        graph, example = (
            Kernel("gaussian", gamma).graph(split.features, distances),
            replace(split, classes=classes),
        )
        for keys in _batches(labeled_sets, n_rows):
            with suppress(GraphPoisonError):
                cache.fill(keys, partial(_absent, model, graph, example, labeled_sets))


@progress("Fitting for the whole sweep")
def solve_together(jobs: Sequence[Settings]) -> None:
    if cache.cap_bytes() > 0:
        for group in _groups(jobs):
            _solve(group)
