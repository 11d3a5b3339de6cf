"""A Hydra multirun: check it, share its solves, run it, and end with one table and one plot."""

import json
import sys
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from hydra._internal.callbacks import Callbacks
from hydra.core.plugins import Plugins
from hydra.types import HydraContext
from omegaconf import DictConfig, OmegaConf

from graphpoison.data.remarks import counted
from graphpoison.errors import GraphPoisonError, printable
from graphpoison.files import write_text
from graphpoison.report import comparison, style
from graphpoison.report.tables import Table, as_csv
from graphpoison.workflow.config.composing import compose, refuse_added_keys
from graphpoison.workflow.config.settings import Settings, read_settings
from graphpoison.workflow.job import new_status, recorded, run_name
from graphpoison.workflow.storage.status import read_status, update_status, write_status
from graphpoison.workflow.sweep.grids import JobComposer, expand, values_of, with_preset
from graphpoison.workflow.sweep.launching import GuardedLauncher, SweepJob, is_remote
from graphpoison.workflow.sweep.sharing import solve_together
from graphpoison.workflow.tracking import tracker

_SHOWN_METRICS = ("metric", "clean_error", "poisoned_error", "upper_bound")


def _check_folders(subdir: str, trees: Sequence[dict[str, Any]]) -> None:
    if "hydra" not in subdir:  # the job's number and its overrides always differ
        names = {OmegaConf.create(tree | {"subdir": subdir}).subdir for tree in trees}
        if len(names) < len(trees):
            raise GraphPoisonError(
                "hydra.sweep.subdir gives several jobs one folder. Add ${hydra.job.num} to it."
            )


def _valid_settings(hydra: Any, jobs: Sequence[Sequence[str]], subdir: str) -> list[Settings]:
    """Settings of the jobs that can run. If none can, the first one's refusal is the sweep's."""
    refuse_added_keys(hydra, jobs[0])
    composer, valid, refusals = JobComposer(hydra), [], []
    trees = [composer.tree(overrides) for overrides in jobs]
    _check_folders(subdir, trees)
    for tree in trees:
        try:
            valid.append(read_settings(tree, in_sweep=True))
        except GraphPoisonError as error:
            refusals.append(error)
    if not valid:
        raise refusals[0]
    return valid


def _records(
    folder: Path, launcher: GuardedLauncher, began: float, tree: dict[str, Any]
) -> list[comparison.Record]:
    """One record a job. A job that left no ending was killed, and is marked failed here."""
    statuses = {path.parent: read_status(path.parent) for path in folder.rglob("status.json")}
    folders = {s["job"]: path for path, s in statuses.items() if "job" in s and s["started"] >= began}
    records = []
    for number, overrides in enumerate(launcher.jobs):
        own = folders.get(number, folder / str(number))
        if number not in folders:
            write_status(
                own, new_status(tree, run_name(overrides), read_status(folder).get("run_id"), number)
            )
        if read_status(own)["state"] == "running":
            cause = (
                "The job was killed: cancelled, or out of memory or time."
                if number in folders
                else launcher.failure
            )
            update_status(own, state="failed", ended=time.time(), error=cause or "The job did not start.")
            if read_status(own)["tracked"]:
                tracker.send(own)
        status = read_status(own)
        finished = status["state"] == "finished"
        metrics = json.loads((own / "metrics.json").read_text(encoding="utf-8")) if finished else {}
        records.append(
            {
                "job": number,
                **metrics,
                **values_of(overrides),
                "status": status["state"],
                "error": status.get("error"),
            }
        )
    return records


def _summarise(folder: Path, records: list[comparison.Record], keys: list[str]) -> None:
    def table(names: Sequence[str]) -> Table:
        return {name: [record.get(name) for record in records] for name in dict.fromkeys(names)}

    shown = ["job", *keys, "status", *_SHOWN_METRICS]
    shown += ["target_poisoned_error"] if any("target_poisoned_error" in record for record in records) else []
    finished = [record for record in records if record["status"] == "finished"]
    further = [name for record in finished for name in record if name != "error"]
    write_text(folder / "sweep.csv", as_csv(table([*shown, *further, "error"])))
    files = ["sweep.csv"]
    if finished:
        style.save(comparison.sweep_figure(finished, keys or ["job"]), folder / "sweep.png")
        files.append("sweep.png")
    update_status(folder, files=files)
    print(printable(comparison.as_text(table(shown))))
    print(f"Results: {folder} ({', '.join(files)})")


def _sweeper(hydra: Any, config: DictConfig, task: SweepJob) -> tuple[Any, GuardedLauncher]:
    context = HydraContext(config_loader=hydra.config_loader, callbacks=Callbacks(config))
    sweeper: Any = Plugins.instance().instantiate_sweeper(
        config=config, hydra_context=context, task_function=task
    )
    inner = getattr(sweeper, "sweeper", sweeper)  # sweeper plugins wrap their implementation
    inner.launcher = GuardedLauncher(inner.launcher, config.hydra.launcher, task)
    return inner, inner.launcher


def _grid(sweeper: Any, config: DictConfig) -> list[list[str]]:
    """The jobs of Hydra's basic sweeper. Other sweepers choose theirs as they go."""
    if not hasattr(sweeper, "split_arguments"):
        return []
    return expand(
        [*sweeper._parse_config(), *config.hydra.overrides.task], sweeper.hydra_context.config_loader
    )


def run_sweep(hydra: Any, overrides: Sequence[str]) -> int:
    """Return the exit status: 1 if any job failed."""
    config = compose(hydra, with_preset(hydra, overrides), sweep=True)
    folder = Path(config.hydra.sweep.dir).absolute()
    sweeper, launcher = _sweeper(hydra, config, SweepJob(folder))
    jobs = _grid(sweeper, config)
    unresolved: Any = OmegaConf.to_container(config.hydra.sweep)
    valid = _valid_settings(hydra, jobs, str(unresolved["subdir"])) if jobs else []
    if jobs:
        sweeper.validate_batch_is_legal = lambda batch: None  # just done
    tracking = valid[0].tracking.model_dump() if valid else OmegaConf.to_container(config.tracking)
    tree = {"tracking": tracking}
    began = time.time()
    with recorded(folder, tree, f"sweep: {run_name(overrides)}"):
        if read_status(folder)["tracked"]:
            tracker.send(folder)  # the jobs' parent run
        if not is_remote(config.hydra.launcher):
            solve_together(valid)
        tracker.wait()
        sweeper.sweep(arguments=list(config.hydra.overrides.task))
        tracker.wait()
        records = _records(folder, launcher, began, tree)
        swept = [values_of(job) for job in launcher.jobs]
        keys = [key for key in swept[0] if len({values.get(key) for values in swept}) > 1]
        _summarise(folder, records, keys)
    failed = [record for record in records if record["status"] != "finished"]
    if failed:
        first = failed[0]
        message = (
            f"{counted(len(failed), 'job')} of {len(records)} failed. Job {first['job']}: {first['error']}"
        )
        print(printable(f"error: {message}"), file=sys.stderr)
    return int(bool(failed))
