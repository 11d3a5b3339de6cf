"""A Hydra multirun: check it, share its solves, run it, and end with its tables and its plot."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from omegaconf import DictConfig, OmegaConf

from graphpoison.core.errors import GraphPoisonError, describe, printable
from graphpoison.core.folder import Claim
from graphpoison.core.progress import progress
from graphpoison.data.remarks import counted
from graphpoison.report.formats import as_aligned_text
from graphpoison.run.config.composing import importable_tree, output_subdir, refuse_added_keys
from graphpoison.run.config.hydra_internals import Hydra, is_grid, new_sweeper
from graphpoison.run.config.schema import DefenseSection
from graphpoison.run.config.settings import Settings, read_settings
from graphpoison.run.config.trees import named_inputs
from graphpoison.run.gate import exit_status
from graphpoison.run.job import note_user_code, recorded, run_name
from graphpoison.run.status import jobs_of, mark_killed, read_metrics, read_status, update_status
from graphpoison.run.sweep import grids
from graphpoison.run.sweep.launching import GuardedLauncher, SweepTask, recorded_job
from graphpoison.run.sweep.sharing import solve_together
from graphpoison.run.sweep.summary import SUMMARY_FILES, Outcome, short_table, summary_files
from graphpoison.run.tracking import tracker
from graphpoison.run.tracking.ui import link_to_jobs


def _refuse_shared_folders(config: DictConfig, trees: Sequence[dict[str, Any]]) -> None:
    unresolved: Any = OmegaConf.to_container(config.hydra.sweep)
    subdir = str(unresolved["subdir"])
    if "hydra" in subdir:  # the job's number and its overrides always differ
        return
    names = {OmegaConf.create(tree | {"subdir": subdir}).subdir for tree in trees}
    if len(names) < len(trees):
        raise GraphPoisonError(
            "hydra.sweep.subdir gives several jobs one folder. Add ${hydra.job.num} to it."
        )


def _job_trees(hydra: Hydra, config: DictConfig, jobs: Sequence[Sequence[str]]) -> list[dict[str, Any]]:
    if not jobs:
        return []
    shared = list(config.hydra.overrides.hydra)
    refuse_added_keys(hydra, [*shared, *jobs[0]])
    trees = [importable_tree(hydra.job_config([*shared, *job]), config.hydra) for job in jobs]
    _refuse_shared_folders(config, trees)
    return trees


def _valid_settings(trees: Sequence[dict[str, Any]]) -> list[Settings]:
    """Settings of the jobs that can run. If none can, the first one's refusal is the sweep's."""
    valid = []
    refusals = []
    for tree in trees:
        try:
            valid.append(read_settings(tree, in_sweep=True))
        except GraphPoisonError as error:
            refusals.append(error)
    if refusals and not valid:
        raise refusals[0]
    return valid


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


def _read_outcome(folder: Path, overrides: Sequence[str]) -> Outcome:
    status = read_status(folder)
    if status["state"] == "running":  # the launcher is back, so the job was killed
        mark_killed(folder)
        status = read_status(folder)
        if status["tracked"]:
            tracker.send(folder)
    error = status.get("error")
    metrics = read_metrics(folder) if error is None else {}
    return Outcome(status["job"], grids.values_of(overrides), metrics, error, status.get("seconds", {}))


def _outcomes(launcher: GuardedLauncher, tree: dict[str, Any]) -> list[Outcome]:
    folders = {number: folder for folder, number in jobs_of(launcher.task.sweep_folder).items()}
    return [
        _read_outcome(folders[number], job) if number in folders else _never_started(launcher, number, tree)
        for number, job in enumerate(launcher.jobs)
    ]


def _summarise(outcomes: Sequence[Outcome], claim: Claim) -> None:
    with progress("Writing the summary"):
        files = summary_files(outcomes)
    claim.publish(files)
    update_status(claim.folder, files=sorted(files))
    print(printable(as_aligned_text(short_table(outcomes))))
    print(f"Results: {claim.folder} ({', '.join(sorted(files))})")
    if link := link_to_jobs(read_status(claim.folder)):
        print(link)


def _raise_if_any_failed(outcomes: Sequence[Outcome]) -> None:
    if failed := [outcome for outcome in outcomes if not outcome.has_finished]:
        raise GraphPoisonError(
            f"{counted(len(failed), 'job')} of {len(outcomes)} failed. Job {failed[0].job}: {failed[0].error}"
        )


def _worst_exit_status(config: DictConfig, valid: Sequence[Settings], outcomes: Sequence[Outcome]) -> int:
    """All jobs have finished, so each has its settings, unless another sweeper than the grid chose them."""
    gates = [settings.defense for settings in valid]
    if not gates:
        gates = [DefenseSection(**config.get("defense", {}))] * len(outcomes)
    return max(
        exit_status(gate, outcome.metrics, f" (job {outcome.job})")
        for gate, outcome in zip(gates, outcomes, strict=True)
    )


def run_sweep(hydra: Hydra, overrides: Sequence[str]) -> int:
    """Run every job of the sweep, and return the exit status. A failed job is reported only after the others."""
    config = grids.sweep_config(hydra, overrides)
    folder = Path(config.hydra.sweep.dir).absolute()
    task = SweepTask(folder, output_subdir(config))
    context = hydra.context(config)
    sweeper = new_sweeper(config, context, task)
    launcher = GuardedLauncher(sweeper.launcher, config.hydra.launcher, task)
    sweeper.launcher = launcher

    # Only a grid's jobs are known, and can be checked, before they run.
    jobs = grids.grid(hydra, overrides, config.hydra.sweeper.params) if is_grid(sweeper) else []
    task.common_overrides = grids.common_overrides(jobs or [overrides])
    with progress("Checking the jobs"):
        trees = _job_trees(hydra, config, jobs)
        valid = _valid_settings(trees)

    tracking = valid[0].tracking.model_dump() if valid else OmegaConf.to_container(config.tracking)
    tree = {"tracking": tracking}
    swept_first = sorted(overrides, key=lambda text: text in task.common_overrides)
    with recorded(
        folder,
        tree,
        f"sweep: {run_name(swept_first)}",
        writes=SUMMARY_FILES,
        extra_files={"multirun.yaml": OmegaConf.to_yaml(config)},
        inputs=list({path for job_tree in trees for path in named_inputs(job_tree)}),
        key="hydra.sweep.dir",
        is_parent=True,
        clears=True,
    ) as claim:
        with hydra.multirun(config, context):
            if not launcher.is_remote:
                solve_together(valid)
            tracker.wait()  # for the sweep's id in MLflow, which its jobs name
            note_user_code(folder, valid)
            if jobs:
                size = config.hydra.sweeper.max_batch_size or len(jobs)
                for first in range(0, len(jobs), size):
                    launcher.launch(jobs[first : first + size], first)
            else:
                swept = grids.with_preset(hydra, overrides)
                sweeper.sweep([text for text in swept if not grids.is_hydra_override(text)])
            outcomes = _outcomes(launcher, tree)
            _summarise(outcomes, claim)
        if not any(outcome.has_finished for outcome in outcomes):  # only then has the sweep itself failed
            _raise_if_any_failed(outcomes)
    _raise_if_any_failed(outcomes)
    return _worst_exit_status(config, valid, outcomes)
