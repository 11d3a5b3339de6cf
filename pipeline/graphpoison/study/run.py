"""The one sequence of steps that the command, DVC and the library all run."""

import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from graphpoison.data.dataset import Dataset
from graphpoison.data.split import Split, make_split
from graphpoison.study.assess import assess
from graphpoison.study.assessment import Assessment
from graphpoison.study.defaults import choose_scale
from graphpoison.study.fit import fit_victim
from graphpoison.study.graphs import build_kernel
from graphpoison.study.poison import poison
from graphpoison.study.solves import Solves
from graphpoison.study.spec import Spec
from graphpoison.study.verified import with_verified


def prepare(spec: Spec, dataset: Dataset) -> Split:
    scale, notes = choose_scale(dataset) if spec.scale == "auto" else (spec.scale, ())
    dataset = replace(dataset, notes=(*dataset.notes, *notes))
    split = make_split(
        dataset, spec.seed, spec.n_labeled, spec.max_rows, scale, spec.scale_target, spec.n_held_out
    )
    return with_verified(split, spec.verified, dataset)


# Each step takes the specification, the solves, the split, and the outputs of all steps before it.
STEPS: dict[str, Callable[..., Any]] = {
    "kernel": build_kernel,
    "fit": fit_victim,
    "attack": poison,
    "evaluate": assess,
}


def run_study(
    spec: Spec, solves: Solves, split: Split, *done: Any, seconds: dict[str, float] | None = None
) -> Assessment:
    """Run the steps, but for the first few, whose outputs are given as `done`. Their times go into `seconds`."""
    spec.check(split)
    outputs = list(done)
    for name, step in list(STEPS.items())[len(done) :]:
        start = time.perf_counter()
        outputs.append(step(spec, solves, split, *outputs))
        if seconds is not None:
            seconds[name] = time.perf_counter() - start
    result: Assessment = outputs[-1]
    return result
