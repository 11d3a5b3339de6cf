"""Solve for all of a sweep's graphs at once, where that saves work, and leave each K in the cache.

On a Gaussian graph nearly all the time goes into the distances and the elimination. Splits of the same rows share one
elimination, and gammas share one set of distances. This only fills the cache: the jobs run as they would without it.
"""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import NamedTuple, TypeAlias

import numpy as np

from graphpoison.core.arrays import Ints
from graphpoison.core.errors import GraphPoisonError
from graphpoison.core.progress import progress
from graphpoison.core.resources import free_memory
from graphpoison.data.split import Split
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
from graphpoison.victims.model import Model

LabeledSets: TypeAlias = dict[str, Ints]  # each split's labelled rows, by the cache key of its K

_MOST_LABELS = 4000  # over all the splits of one elimination, which holds their graph as a dense matrix
_MOST_SPLITS = 100  # of one elimination. Each holds a lock file open, and macOS allows 256 open files.
_BYTES_PER_ENTRY = 32  # of K, with the copies that a solve makes


class _Victim(NamedTuple):
    """Splits can share a solve if they agree in these."""

    model: Model
    gamma: float
    classes: tuple[str, ...] | None


@dataclass
class _SameRows:
    """The Ks that the cache lacks for one set of rows."""

    settings: Settings  # of any job on them. Keeping the rows themselves would hold every data set in memory.
    wanted: dict[_Victim, LabeledSets] = field(default_factory=dict)


def _uncached(settings: Settings, split: Split) -> Iterator[tuple[_Victim, str]]:
    """The job's Ks on a Gaussian graph that the cache lacks, the attacker's included, each with its key."""
    plan = make_plan(settings.request, CachedSolves(), split)
    if plan.kernel.gamma is None or not plan.model.is_linear:
        return
    for gamma in {plan.kernel.gamma, settings.knowledge.gamma or plan.kernel.gamma}:
        inputs = influence_inputs(split, replace(plan.kernel, gamma=gamma), plan.model)
        key = key_of("influence", split, inputs, fit_together.__module__)
        if not cache.has(key):
            yield _Victim(plan.model, gamma, split.classes), key


def _groups(jobs: Sequence[Settings]) -> list[_SameRows]:
    groups: dict[str, _SameRows] = {}
    planned = set()
    for settings in jobs:
        what_k_depends_on = settings.model_dump_json(
            include={"dataset", "task", "split", "seed", "kernel", "victim", "knowledge"}
        )
        if what_k_depends_on in planned or settings.kernel.name not in ("gaussian", "auto"):
            continue
        with suppress(GraphPoisonError):  # the job itself will say so
            split = read_split(settings)
            for victim, key in _uncached(settings, split):
                group = groups.setdefault(rows_key(split), _SameRows(settings))
                group.wanted.setdefault(victim, {})[key] = split.labeled
            planned.add(what_k_depends_on)
    return [group for group in groups.values() if sum(map(len, group.wanted.values())) > 1]


def _can_share(labeled_sets: Sequence[Ints], n_rows: int) -> bool:
    n_distinct = len(np.unique(np.concatenate(labeled_sets)))
    n_entries = n_rows * sum(map(len, labeled_sets))
    return n_distinct <= _MOST_LABELS and _BYTES_PER_ENTRY * n_entries <= free_memory()


def _batches(labeled_sets: LabeledSets, n_rows: int) -> Iterator[LabeledSets]:
    batch: LabeledSets = {}
    for key, labeled in labeled_sets.items():
        is_full = len(batch) == _MOST_SPLITS
        if is_full or (batch and not _can_share([*batch.values(), labeled], n_rows)):
            yield batch
            batch = {}
        batch[key] = labeled
    yield batch


def _solve(group: _SameRows) -> None:
    split = read_split(group.settings)
    n_rows = len(split.rows)
    has_several_gammas = len({victim.gamma for victim in group.wanted}) > 1
    # Kept distances take as much room as the elimination does, and some must be left over.
    has_room = 2.5 * triangle_bytes(n_rows) < free_memory()
    distances = KeptDistances() if has_several_gammas and has_room else None
    for victim, labeled_sets in group.wanted.items():
        graph = Kernel("gaussian", victim.gamma).graph(split.features, distances)
        with_classes = replace(split, classes=victim.classes)
        for batch in _batches(labeled_sets, n_rows):
            # The job itself will report a refusal.
            with suppress(GraphPoisonError), cache.reserved(batch) as absent:
                if absent:
                    fits = fit_together(victim.model, graph, with_classes, [batch[key] for key in absent])
                    for key, fit in zip(absent, fits, strict=True):
                        cache.store(key, fit.influence)


@progress("Fitting for the whole sweep")
def solve_together(jobs: Sequence[Settings]) -> None:
    """Leave in the cache the Ks of these jobs that are quicker to compute together."""
    if cache.cap_bytes() > 0:
        for group in _groups(jobs):
            _solve(group)
