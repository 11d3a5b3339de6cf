"""Keep the finished jobs in a sweep's folder, so that the sweep can be resumed, or gain seeds and values.

A job is known by its `job_key`, so one whose data or code has changed is run again. A kept job keeps its number and
its folder, and new jobs are numbered after the last.
"""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import count
from pathlib import Path
from typing import Any

from omegaconf import DictConfig, OmegaConf

from graphpoison.core.errors import GraphPoisonError
from graphpoison.core.folder import STATUS, raw_status, read_manifest
from graphpoison.core.progress import write
from graphpoison.data.remarks import counted
from graphpoison.run.config.hydra_internals import config_folders
from graphpoison.run.fingerprints import fingerprint
from graphpoison.run.job import job_key
from graphpoison.run.status import has_finished, jobs_of, mark_if_killed, read_status, update_status
from graphpoison.run.sweep.checking import Job
from graphpoison.run.tracking import tracker


@dataclass(frozen=True)
class FinishedJob:
    folder: Path
    key: str


def command_key(config: DictConfig) -> str:
    """A hash of what was typed to choose the jobs."""
    folders = [str(folder) for folder in config_folders(config.hydra)]
    return fingerprint(list(config.hydra.overrides.task), config.hydra.job.config_name, folders)


def unfinished_sweep(config: DictConfig, command: str) -> Path | None:
    """Where each start gets a folder named by the time: that of the `command`'s last start, if it was cut short."""
    unresolved: Any = OmegaConf.to_container(config.hydra.sweep)
    if "${now:" not in str(unresolved["dir"]):
        return None
    statuses = {
        path.parent: raw_status(path.parent)
        for path in Path(config.hydra.sweep.dir).parent.glob(f"*/{STATUS}")
    }
    starts = [folder for folder, status in statuses.items() if status.get("command") == command]
    if not starts:
        return None
    last = max(starts, key=lambda folder: statuses[folder]["started"])
    mark_if_killed(last)
    return last if read_status(last)["state"] == "failed" else None


def _key(job: Job) -> str | None:
    with suppress(GraphPoisonError):  # a missing file, which the job itself will report
        if job.settings:
            return job_key(job.settings)
    return None


def finished_jobs(sweep: Path, jobs: Sequence[Job]) -> dict[int, FinishedJob]:
    """The folder's finished jobs by number, except those that one of the `jobs` replaces after a change."""
    if not jobs or "multirun.yaml" not in read_manifest(sweep):
        return {}
    keys = {frozenset(job.overrides): _key(job) for job in jobs}
    earlier_overrides = read_status(sweep).get("jobs", {})
    finished = {}
    for folder, number in jobs_of(sweep).items():
        key = read_status(folder).get("key")
        overrides = earlier_overrides.get(str(number))
        is_outdated = overrides is not None and keys.get(frozenset(overrides), key) != key
        if key and has_finished(folder) and not is_outdated:
            finished[number] = FinishedJob(folder, key)
    return finished


def numbered(jobs: Sequence[Job], finished: Mapping[int, FinishedJob]) -> dict[int, Job]:
    """The jobs in their order, each under the number of its finished twin, or else under a new one."""
    unused = dict(sorted(finished.items()))
    new_numbers = count(max(finished, default=-1) + 1)
    by_number = {}
    for job in jobs:
        key = _key(job) if unused else None
        number = next((number for number, twin in unused.items() if twin.key == key), None)
        if number is None:
            number = next(new_numbers)
        unused.pop(number, None)
        by_number[number] = job
    return by_number


def take_over(sweep: Path, finished: Mapping[int, FinishedJob], jobs: Mapping[int, Job]) -> None:
    """Make the `finished` among the `jobs` children of the sweep's new run in MLflow, and say what is kept."""
    kept = {twin.folder: jobs[number].settings for number, twin in finished.items() if number in jobs}
    if kept:
        write(f"{counted(len(jobs), 'job')}, of which {len(kept)} finished earlier in {sweep}.")
    if n_others := len(finished) - len(kept):
        write(
            f"The tables leave out {counted(n_others, 'finished job')} in the folder that this command does not name."
        )
    parent = read_status(sweep).get("run_id")
    for folder, settings in kept.items():
        if settings and settings.tracking.enabled:
            update_status(folder, tracked=True, experiment=settings.tracking.experiment, parent_run_id=parent)
            tracker.send(folder)
