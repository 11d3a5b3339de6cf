"""`graphpoison stage NAME`: one stage, from the files of those before it."""

import os
from typing import Any

from graphpoison.core.errors import GraphPoisonError
from graphpoison.workflow.config.settings import Settings
from graphpoison.workflow.dvc.configure import configure, configured
from graphpoison.workflow.dvc.dependencies import FOLDER, STAGES, check_code
from graphpoison.workflow.stages.attack import attack
from graphpoison.workflow.stages.fit import fit
from graphpoison.workflow.stages.kernel import kernel
from graphpoison.workflow.stages.preprocess import preprocess
from graphpoison.workflow.storage import bundle

RESULT = FOLDER / "result"
_STORED: dict[str, Any] = {"preprocess": preprocess, "kernel": kernel, "fit": fit, "attack": attack}


def _evaluate(settings: Settings, inputs: list[Any]) -> None:
    # Late, so that the other stages start without Matplotlib.
    from graphpoison.workflow.job import recorded
    from graphpoison.workflow.single import print_result
    from graphpoison.workflow.stages.evaluate import evaluate
    from graphpoison.workflow.tracking import tracker

    name = f"dvc {os.environ.get('DVC_EXP_NAME', 'repro')}"
    with tracker.in_background(preload=settings.tracking.enabled), recorded(RESULT, settings.tree(), name):
        print_result(evaluate(settings, *inputs, folder=RESULT), settings, RESULT)


def run_stage(name: str) -> None:
    if name == "configure":
        return configure()
    if name not in STAGES:
        raise GraphPoisonError(f"There is no stage {name}. Choose from configure, {', '.join(STAGES)}.")
    settings = configured()
    check_code(settings, name)
    inputs = [bundle.load(FOLDER / f"{stage}.npz") for stage in STAGES[: STAGES.index(name)]]
    if inputs:
        settings.spec.check(inputs[0])
    if name in _STORED:
        return bundle.save(FOLDER / f"{name}.npz", _STORED[name](settings, *inputs))
    return _evaluate(settings, inputs)
