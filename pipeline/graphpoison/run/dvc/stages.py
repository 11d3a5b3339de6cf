"""`graphpoison stage NAME`: one stage, from the files of those before it."""

import os
from typing import Any

from graphpoison.core.errors import GraphPoisonError
from graphpoison.core.progress import progress
from graphpoison.core.storage import bundle
from graphpoison.run.cache.solves import CachedSolves
from graphpoison.run.config.settings import Settings
from graphpoison.run.dvc.archive import RESULT, adopt_checked_out_files, pack, unpack
from graphpoison.run.dvc.configure import configure, configured
from graphpoison.run.dvc.dependencies import FOLDER, check_code
from graphpoison.run.inputs import read_split
from graphpoison.stages.table import STAGES, run_stages

_AROUND_THE_STAGES = {"configure": configure, "unpack": unpack}


def _evaluate(settings: Settings, done: list[Any]) -> int:
    # Late, so that the other stages start without Matplotlib.
    from graphpoison.run.job import recorded, run_job
    from graphpoison.run.single import print_result
    from graphpoison.run.tracking import tracker

    name = f"dvc {os.environ.get('DVC_EXP_NAME', 'repro')}"
    adopt_checked_out_files()
    with tracker.in_background(preload=settings.tracking.enabled), recorded(RESULT, settings.tree(), name):
        status = print_result(run_job(settings, RESULT, *done), settings, RESULT)
    pack()
    return status


def run_stage(name: str) -> int:
    """Return the exit status."""
    if name in _AROUND_THE_STAGES:
        _AROUND_THE_STAGES[name]()
        return 0
    names = [stage.name for stage in STAGES]
    if name not in names:
        raise GraphPoisonError(
            f"There is no stage {name}. Choose from configure, {', '.join(names)}, unpack."
        )
    settings, place = configured(), names.index(name)
    check_code(settings, STAGES[place])
    with progress("Loading the earlier stages"):
        done = [bundle.load(FOLDER / f"{earlier}.npz") for earlier in names[:place]]
    if name == names[-1]:
        return _evaluate(settings, done)
    output = run_stages(settings.request, CachedSolves(), *done, until=name) if done else read_split(settings)
    with progress("Writing the results"):
        bundle.save(FOLDER / f"{name}.npz", output)
    return 0
