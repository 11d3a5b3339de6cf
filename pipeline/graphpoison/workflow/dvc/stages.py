"""`graphpoison stage NAME`: one stage, from the files of those before it."""

import os
from typing import Any

from graphpoison.core.errors import GraphPoisonError
from graphpoison.core.progress import progress
from graphpoison.storage import bundle
from graphpoison.study.steps import STEPS, run_steps
from graphpoison.workflow.config.settings import Settings
from graphpoison.workflow.dvc.archive import RESULT, adopt_checked_out_files, pack, unpack
from graphpoison.workflow.dvc.configure import configure, configured
from graphpoison.workflow.dvc.dependencies import FOLDER, check_code
from graphpoison.workflow.inputs import preprocess
from graphpoison.workflow.storage.solves import CachedSolves

_AROUND_THE_STEPS = {"configure": configure, "unpack": unpack}


def _evaluate(settings: Settings, done: list[Any]) -> int:
    # Late, so that the other stages start without Matplotlib.
    from graphpoison.workflow.job import recorded, run_stages
    from graphpoison.workflow.single import print_result
    from graphpoison.workflow.tracking import tracker

    name = f"dvc {os.environ.get('DVC_EXP_NAME', 'repro')}"
    adopt_checked_out_files()
    with tracker.in_background(preload=settings.tracking.enabled), recorded(RESULT, settings.tree(), name):
        status = print_result(run_stages(settings, RESULT, *done), settings, RESULT)
    pack()
    return status


def run_stage(name: str) -> int:
    """Return the exit status."""
    if name in _AROUND_THE_STEPS:
        _AROUND_THE_STEPS[name]()
        return 0
    names = [step.name for step in STEPS]
    if name not in names:
        raise GraphPoisonError(
            f"There is no stage {name}. Choose from configure, {', '.join(names)}, unpack."
        )
    settings, place = configured(), names.index(name)
    check_code(settings, STEPS[place])
    with progress("Loading the earlier stages"):
        done = [bundle.load(FOLDER / f"{earlier}.npz") for earlier in names[:place]]
    if name == names[-1]:
        return _evaluate(settings, done)
    output = run_steps(settings.request, CachedSolves(), *done, until=name) if done else preprocess(settings)
    with progress("Writing the results"):
        bundle.save(FOLDER / f"{name}.npz", output)
    return 0
