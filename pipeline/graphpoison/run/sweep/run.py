"""A Hydra multirun: check it, share its solves, run the jobs that it lacks, and end with its tables and its plot."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from omegaconf import DictConfig, OmegaConf

from graphpoison.core.errors import GraphPoisonError, describe
from graphpoison.core.folder import Claim
from graphpoison.core.progress import progress, write
from graphpoison.data.remarks import counted
from graphpoison.run.config.composing import literal, output_subdir
from graphpoison.run.config.hydra_internals import Hydra, is_grid, new_sweeper
from graphpoison.run.config.schema import DefenseSection
from graphpoison.run.config.trees import named_inputs
from graphpoison.run.gate import exit_status
from graphpoison.run.job import note_user_code, recorded, run_name
from graphpoison.run.status import jobs_of, mark_killed, read_status, update_status
from graphpoison.run.sweep import grids, resuming
from graphpoison.run.sweep.checking import Job, checked_jobs
from graphpoison.run.sweep.launching import GuardedLauncher, SweepTask, recorded_job
from graphpoison.run.sweep.sharing import solve_together
from graphpoison.run.sweep.summary import SUMMARY_FILES, Outcome, Summary, ended_jobs
from graphpoison.run.tracking import tracker
from graphpoison.run.tracking.ui import link_to_jobs


def _never_started(launcher: GuardedLauncher, number: int, tree: dict[str, Any]) -> Outcome:
    """Give the job a failed status. Its cause is the launcher's failure, or that its folder is not to be had."""
    sweep = launcher.task.sweep_folder
    overrides = launcher.jobs[number]
    name = grids.job_name(overrides, launcher.task.common_overrides)
    try:
        with recorded_job(sweep, sweep / str(number), tree, name, number, {}):
            raise GraphPoisonError(launcher.failure or "The job did not start.")
    except (GraphPoisonError, OSError) as error:
        return Outcome(number, grids.values_of(overrides), error=describe(error))


def _outcomes(
    launcher: GuardedLauncher, jobs: Mapping[int, Sequence[str]], tree: dict[str, Any]
) -> list[Outcome]:
    """The launcher is back, so a job that is still running was killed, and one without a folder never started."""
    folders = {number: folder for folder, number in jobs_of(launcher.task.sweep_folder).items()}
    for folder in folders.values():
        if read_status(folder)["state"] == "running":
            mark_killed(folder)
            if read_status(folder)["tracked"]:
                tracker.send(folder)
    return [
        Outcome.read(folders[number], job) if number in folders else _never_started(launcher, number, tree)
        for number, job in jobs.items()
    ]


def _summarise(outcomes: Sequence[Outcome], claim: Claim) -> None:
    summary = Summary(outcomes)
    summary.publish(claim)
    update_status(claim.folder, columns={"settings": summary.settings(), "metrics": summary.main_metrics()})
    if link := link_to_jobs(read_status(claim.folder)):
        print(link)


def _note_jobs(folder: Path, jobs: Mapping[int, Sequence[str]]) -> None:
    """For `graphpoison redraw`. The folder may hold other jobs too."""
    update_status(folder, jobs={number: list(overrides) for number, overrides in jobs.items()})


def _launch(launcher: GuardedLauncher, jobs: Mapping[int, Job], batch_size: int | None) -> None:
    """The jobs' numbers are consecutive."""
    if not launcher.is_remote:
        solve_together([job.settings for job in jobs.values() if job.settings])
    overrides = [job.overrides for job in jobs.values()]
    size = batch_size or len(jobs) or 1
    for first in range(0, len(jobs), size):
        launcher.launch(overrides[first : first + size], min(jobs) + first)


def _raise_if_any_failed(outcomes: Sequence[Outcome]) -> None:
    if failed := [outcome for outcome in outcomes if not outcome.has_finished]:
        raise GraphPoisonError(
            f"{counted(len(failed), 'job')} of {len(outcomes)} failed. Job {failed[0].job}: {failed[0].error}"
        )


def _worst_exit_status(config: DictConfig, jobs: Sequence[Job], outcomes: Sequence[Outcome]) -> int:
    """All jobs have finished, so each has its settings, unless another sweeper than the grid chose them."""
    gates = [job.settings.defense for job in jobs if job.settings]
    if not gates:
        gates = [DefenseSection(**config.get("defense", {}))] * len(outcomes)
    return max(
        exit_status(gate, outcome.metrics, f" (job {outcome.job})")
        for gate, outcome in zip(gates, outcomes, strict=True)
    )


def run_sweep(hydra: Hydra, overrides: Sequence[str]) -> int:
    """Run every job of the sweep, and return the exit status. A failed job is reported only after the others."""
    config = grids.sweep_config(hydra, overrides)
    command = resuming.command_key(config)
    if unfinished := resuming.unfinished_sweep(config, command):
        overrides = [*overrides, literal("hydra.sweep.dir", str(unfinished))]
        config = grids.sweep_config(hydra, overrides)
    folder = Path(config.hydra.sweep.dir).absolute()
    task = SweepTask(folder, output_subdir(config))
    context = hydra.context(config)
    sweeper = new_sweeper(config, context, task)
    launcher = GuardedLauncher(sweeper.launcher, config.hydra.launcher, task)
    sweeper.launcher = launcher

    # Only a grid's jobs are known, and can be checked, before they run.
    grid = grids.grid(hydra, overrides, config.hydra.sweeper.params) if is_grid(sweeper) else []
    task.common_overrides = grids.common_overrides(grid or [overrides])
    with progress("Checking the jobs"):
        jobs = checked_jobs(hydra, config, grid)
        earlier = resuming.finished_jobs(folder, jobs)
    numbered = resuming.numbered(jobs, earlier)
    waiting = {number: job for number, job in numbered.items() if number not in earlier}
    valid = [job.settings for job in jobs if job.settings]

    tracking = valid[0].tracking.model_dump() if valid else OmegaConf.to_container(config.tracking)
    tree = {"tracking": tracking}
    swept_first = sorted(overrides, key=lambda text: text in task.common_overrides)
    with recorded(
        folder,
        tree,
        f"sweep: {run_name(swept_first)}",
        writes=SUMMARY_FILES,
        extra_files={"multirun.yaml": OmegaConf.to_yaml(config)},
        inputs=list({path for job in jobs for path in named_inputs(job.tree)}),
        key="hydra.sweep.dir",
        is_parent=True,
        clears=True,
        spares=[job.folder for job in earlier.values()],
    ) as claim:
        with hydra.multirun(config, context):
            tracker.wait()  # for the sweep's id in MLflow, which its jobs name
            note_user_code(folder, valid)
            update_status(folder, command=command)
            planned = {number: job.overrides for number, job in numbered.items()}
            _note_jobs(folder, planned)
            resuming.take_over(folder, earlier, numbered)
            try:
                if grid:
                    _launch(launcher, waiting, config.hydra.sweeper.max_batch_size)
                else:
                    swept = grids.with_preset(hydra, overrides)
                    sweeper.sweep([text for text in swept if not grids.is_hydra_override(text)])
            except KeyboardInterrupt:
                if ended := ended_jobs(folder, planned or launcher.jobs):
                    _summarise(ended, claim)
                    write(f"These are the {len(ended)} jobs that had ended.")
                raise
            finally:
                _note_jobs(folder, planned or launcher.jobs)
            outcomes = _outcomes(launcher, planned or launcher.jobs, tree)
            _summarise(outcomes, claim)
        if not any(outcome.has_finished for outcome in outcomes):  # only then has the sweep itself failed
            _raise_if_any_failed(outcomes)
    _raise_if_any_failed(outcomes)
    return _worst_exit_status(config, jobs, outcomes)
