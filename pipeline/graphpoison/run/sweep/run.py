"""A Hydra multirun: check it, share its solves, run it, and end with one table and one plot."""

import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from omegaconf import DictConfig, OmegaConf

from graphpoison.core.errors import GraphPoisonError, describe, printable
from graphpoison.core.folder import Claim
from graphpoison.core.progress import progress
from graphpoison.data.remarks import counted
from graphpoison.report import comparison
from graphpoison.run.config.composing import importable_tree, output_subdir, refuse_added_keys
from graphpoison.run.config.hydra_internals import Hydra, is_grid, new_sweeper
from graphpoison.run.config.settings import DefenseSection, Settings, read_settings
from graphpoison.run.config.trees import named_inputs
from graphpoison.run.gate import exit_status
from graphpoison.run.job import note_own_code, recorded, run_name
from graphpoison.run.status import KILLED, jobs_of, read_metrics, read_status, update_status
from graphpoison.run.sweep.grids import fixed, grid, is_hydras, job_name, sweep_config, values_of, with_preset
from graphpoison.run.sweep.launching import GuardedLauncher, SweepJob, is_remote, recorded_job
from graphpoison.run.sweep.sharing import solve_together
from graphpoison.run.sweep.summary import SUMMARY_FILES, Ending, short_table, summary_files
from graphpoison.run.tracking import tracker
from graphpoison.run.tracking.ui import link_to_jobs


def _trees(hydra: Hydra, config: DictConfig, jobs: Sequence[Sequence[str]]) -> list[dict[str, Any]]:
    shared = list(config.hydra.overrides.hydra)
    refuse_added_keys(hydra, [*shared, *jobs[0]])
    trees = [importable_tree(hydra.job_config([*shared, *job]), config.hydra) for job in jobs]
    unresolved: Any = OmegaConf.to_container(config.hydra.sweep)
    if "hydra" not in (
        subdir := str(unresolved["subdir"])
    ):  # the job's number and its overrides always differ
        names = {OmegaConf.create(tree | {"subdir": subdir}).subdir for tree in trees}
        if len(names) < len(trees):
            raise GraphPoisonError(
                "hydra.sweep.subdir gives several jobs one folder. Add ${hydra.job.num} to it."
            )
    return trees


def _valid_settings(trees: Sequence[dict[str, Any]]) -> list[Settings]:
    """Settings of the jobs that can run. If none can, the first one's refusal is the sweep's."""
    valid, refusals = [], []
    for tree in trees:
        try:
            valid.append(read_settings(tree, in_sweep=True))
        except GraphPoisonError as error:
            refusals.append(error)
    if refusals and not valid:
        raise refusals[0]
    return valid


def _never_started(folder: Path, number: int, name: str, tree: dict[str, Any], cause: str | None) -> str:
    """Give the job a failed status, and return its cause. That may be that its folder is not to be had."""
    try:
        with recorded_job(folder, folder / str(number), tree, name, number, {}):
            raise GraphPoisonError(cause or "The job did not start.")
    except (GraphPoisonError, OSError) as error:
        return describe(error)


def _endings(folder: Path, launcher: GuardedLauncher, tree: dict[str, Any]) -> list[Ending]:
    """Once the launcher is back, a job that left no ending was killed, and is marked failed here."""
    folders, endings = {status["job"]: own for own, status in jobs_of(folder)}, []
    for number, overrides in enumerate(launcher.jobs):
        metrics, status = {}, {}
        if (own := folders.get(number)) is None:
            name = job_name(overrides, launcher.task.fixed)
            error = _never_started(folder, number, name, tree, launcher.failure)
        elif (status := read_status(own))["state"] == "running":
            error = f"The job {KILLED}"
            update_status(own, state="failed", ended=time.time(), error=error)
            if status["tracked"]:
                tracker.send(own)
        elif (error := status.get("error")) is None:  # type: ignore[assignment]
            metrics = read_metrics(own)
        endings.append(Ending(number, values_of(overrides), metrics, error, status.get("seconds", {})))
    return endings


def _failure(endings: Sequence[Ending]) -> GraphPoisonError:
    failed = [ending for ending in endings if not ending.metrics]
    return GraphPoisonError(
        f"{counted(len(failed), 'job')} of {len(endings)} failed. Job {failed[0].job}: {failed[0].error}"
    )


def _summarise(endings: Sequence[Ending], claim: Claim) -> None:
    with progress("Writing the summary"):
        files = summary_files(endings)
    claim.publish(files)
    update_status(claim.folder, files=sorted(files))
    print(printable(comparison.as_text(short_table(endings))))
    print(f"Results: {claim.folder} ({', '.join(sorted(files))})")
    if link := link_to_jobs(read_status(claim.folder)):
        print(link)


def run_sweep(hydra: Hydra, overrides: Sequence[str]) -> int:
    config = sweep_config(hydra, overrides)
    folder = Path(config.hydra.sweep.dir).absolute()
    task = SweepJob(folder, output_subdir(config))
    context = hydra.context(config)
    sweeper = new_sweeper(config, context, task)
    launcher = sweeper.launcher = GuardedLauncher(sweeper.launcher, config.hydra.launcher, task)
    jobs = grid(hydra, overrides, config.hydra.sweeper.params) if is_grid(sweeper) else []
    task.fixed = fixed(jobs) if jobs else set(overrides)
    with progress("Checking the jobs"):
        trees = _trees(hydra, config, jobs) if jobs else []
        valid = _valid_settings(trees)
    tree = {"tracking": valid[0].tracking.model_dump() if valid else OmegaConf.to_container(config.tracking)}
    with recorded(
        folder,
        tree,
        f"sweep: {run_name(sorted(overrides, key=task.fixed.__contains__))}",
        writes=SUMMARY_FILES,
        beside={"multirun.yaml": OmegaConf.to_yaml(config)},
        inputs=list({path for own in trees for path in named_inputs(own)}),
        key="hydra.sweep.dir",
        is_parent=True,
        clears=True,
    ) as claim:
        with hydra.multirun(config, context):
            if not is_remote(config.hydra.launcher):
                solve_together(valid)
            tracker.wait()
            note_own_code(folder, valid)
            if is_grid(sweeper):
                size = config.hydra.sweeper.max_batch_size or len(jobs)
                for first in range(0, len(jobs), size):
                    launcher.launch(jobs[first : first + size], first)
            else:
                sweeper.sweep([text for text in with_preset(hydra, overrides) if not is_hydras(text)])
            endings = _endings(folder, launcher, tree)
            _summarise(endings, claim)
        if not any(ending.metrics for ending in endings):
            raise _failure(endings)
    if not all(ending.metrics for ending in endings):
        raise _failure(endings)
    # All jobs have finished, so each has its settings. A sweeper of the user's has shown us none.
    gates = [own.defense for own in valid] or [DefenseSection(**config.get("defense", {}))] * len(endings)
    return max(
        exit_status(gate, own.metrics, f" (job {own.job})") for gate, own in zip(gates, endings, strict=True)
    )
