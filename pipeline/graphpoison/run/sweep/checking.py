"""Check every job of a grid before any runs, and leave out the combinations that cannot exist."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from omegaconf import DictConfig, OmegaConf

from graphpoison.core.errors import GraphPoisonError, print_warning, printable
from graphpoison.core.progress import write
from graphpoison.data.remarks import counted
from graphpoison.run.config.composing import importable_tree, refuse_added_keys
from graphpoison.run.config.hydra_internals import Hydra
from graphpoison.run.config.settings import Settings, note_on_ignored, read_settings


@dataclass(frozen=True)
class Job:
    overrides: Sequence[str]
    tree: dict[str, Any]
    settings: Settings | None = None
    refusal: str = ""  # why it has no settings


def _job(overrides: Sequence[str], tree: dict[str, Any]) -> Job:
    try:
        return Job(overrides, tree, read_settings(tree, in_sweep=True))
    except GraphPoisonError as error:
        return Job(overrides, tree, refusal=str(error))


def _refuse_shared_folders(config: DictConfig, jobs: Sequence[Job]) -> None:
    unresolved: Any = OmegaConf.to_container(config.hydra.sweep)
    subdir = str(unresolved["subdir"])
    if "hydra" in subdir:  # the job's number and its overrides always differ
        return
    names = {OmegaConf.create(job.tree | {"subdir": subdir}).subdir for job in jobs}
    if len(names) < len(jobs):
        raise GraphPoisonError(
            "hydra.sweep.subdir gives several jobs one folder. Add ${hydra.job.num} to it."
        )


def _without_impossible_pairs(jobs: Sequence[Job]) -> list[Job]:
    """Skip a refused job if each of its values serves in another. A value that fits no job is a mistake, and fails."""
    usable = {override for job in jobs if job.settings for override in job.overrides}
    kept = []
    n_skipped: Counter[str] = Counter()
    for job in jobs:
        if job.refusal and usable.issuperset(job.overrides):
            n_skipped[job.refusal] += 1
        else:
            kept.append(job)
    for refusal, count in n_skipped.items():
        write(printable(f"Skipping {counted(count, 'job')}: {refusal}"))
    return kept


def checked_jobs(hydra: Hydra, config: DictConfig, grid: Sequence[Sequence[str]]) -> list[Job]:
    """The jobs to run. If none can, the first one's refusal is the sweep's."""
    if not grid:
        return []
    shared = list(config.hydra.overrides.hydra)
    refuse_added_keys(hydra, [*shared, *grid[0]])
    jobs = [_job(job, importable_tree(hydra.job_config([*shared, *job]), config.hydra)) for job in grid]
    _refuse_shared_folders(config, jobs)
    if all(job.refusal for job in jobs):
        raise GraphPoisonError(jobs[0].refusal)
    notes = [note_on_ignored(job.tree, job.settings) for job in jobs if job.settings]
    for note in dict.fromkeys(filter(None, notes)):
        print_warning(note)
    return _without_impossible_pairs(jobs)
