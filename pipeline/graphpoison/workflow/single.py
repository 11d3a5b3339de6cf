"""One run from the command line, plain or as an audit."""

import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from hydra._internal.callbacks import Callbacks
from hydra.core.utils import run_job
from hydra.types import HydraContext

from graphpoison.errors import printable
from graphpoison.report import wording
from graphpoison.study.assess import Assessment
from graphpoison.workflow.config.composing import compose, job_tree, literal, refuse_added_keys
from graphpoison.workflow.config.settings import Settings, read_settings
from graphpoison.workflow.job import recorded, run_name, run_stages
from graphpoison.workflow.stages.evaluate import data_name
from graphpoison.workflow.tracking import tracker


def audit_overrides(file: str, overrides: Sequence[str]) -> list[str]:
    """An audit is a run on the file, with automatic choices wherever the user made none."""
    given = {text.lstrip("+").partition("=")[0] for text in overrides}
    kernel = (
        "knn"
        if "kernel.k" in given
        else "gaussian"
        if given & {"kernel.gamma", "knowledge.gamma"}
        else "auto"
    )
    defaults = {"dataset": "file", "dataset.scale": "auto", "victim": "auto", "kernel": kernel}
    if not {"kernel=knn", "kernel=precomputed"} & {*overrides, f"kernel={kernel}"}:
        defaults["kernel.gamma"] = "distances"
    return [
        *(f"{k}={v}" for k, v in defaults.items() if k not in given),
        literal("dataset.path", file),
        *overrides,
    ]


def print_result(result: Assessment, settings: Settings, folder: Path, with_report: bool = False) -> None:
    lines = [f"{data_name(settings)}: {wording.setting(result)}"]
    if with_report:
        lines += [f"  - {note}" for note in wording.choices(result)]
    elif settings.dataset.path or result.kernel.notes:
        lines += [f"  - {note}" for note in (*result.split.notes, *result.kernel.notes)]
    lines += ["", wording.summary(result), "", f"Results: {folder}"]
    lines += [f"Report: {folder / 'report.html'}"] if with_report else []
    print(printable("\n".join(lines)))
    for warning in result.warnings:
        print(printable(f"warning: {warning}"), file=sys.stderr)


def run_once(hydra: Any, overrides: Sequence[str], with_report: bool = False) -> int:
    refuse_added_keys(hydra, overrides)
    config = compose(hydra, overrides)
    tree = job_tree(config)
    settings = read_settings(tree)
    if settings.tracking.enabled:
        tracker.warm_up(settings.tracking.experiment)
    folder = Path(config.hydra.run.dir)

    # Hydra makes the folder and saves its own files there. The work is outside it, which would reword errors.
    context = HydraContext(config_loader=hydra.config_loader, callbacks=Callbacks(config))
    run_job(lambda _: None, config, "hydra.run.dir", None, context)
    name = f"audit {data_name(settings)}" if with_report else run_name(overrides) or settings.dataset.name
    with recorded(folder, tree, name):
        print_result(run_stages(settings, folder, with_report), settings, folder, with_report)
    return 0
