"""Run a sweep's jobs through any Hydra launcher, so that one job's death does not end the others."""

import os
import signal
import sys
import time
from collections.abc import Sequence
from contextlib import AbstractContextManager, nullcontext, suppress
from pathlib import Path
from typing import Any

import psutil
from hydra.core.hydra_config import HydraConfig
from hydra.core.utils import JobReturn, JobStatus
from omegaconf import DictConfig
from threadpoolctl import threadpool_limits

from graphpoison.audit.assessment import Assessment
from graphpoison.core import progress
from graphpoison.core.errors import GraphPoisonError, describe, printable
from graphpoison.core.resources import core_count
from graphpoison.report.wording import amount
from graphpoison.run.config.composing import importable_tree
from graphpoison.run.config.hydra_internals import own_files
from graphpoison.run.config.settings import read_settings
from graphpoison.run.job import recorded, run_job
from graphpoison.run.status import jobs_of, read_status
from graphpoison.run.sweep.grids import job_name

_THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")


def _left_unfinished(error: Exception) -> bool:
    return type(error).__name__ == "UncompletedJobError"  # submitit's, which may not be installed


def _run_job(tree: dict[str, Any], folder: Path) -> Assessment:
    if os.environ.get("SUBMITIT_EXECUTOR") == "slurm":
        # SIGCONT comes with the time limit's signal. submitit's logging of it can swallow the time-out.
        signal.signal(signal.SIGCONT, signal.SIG_DFL)
    try:
        return run_job(read_settings(tree, in_sweep=True), folder)
    except Exception as error:
        if _left_unfinished(error):  # raised by submitit's handler of the signal before the time limit
            raise GraphPoisonError("The job ran out of time. Raise hydra.launcher.timeout_min.") from None
        raise


def recorded_job(
    sweep: Path, folder: Path, tree: dict[str, Any], name: str, number: int, beside: dict[str, bytes | str]
) -> AbstractContextManager[object]:
    status = read_status(sweep)
    # A store that did not take the sweep's own run would only keep every worker waiting.
    sends = "run_id" in status or not status.get("tracked")
    return recorded(
        folder, tree, name, status.get("run_id"), number, beside=beside, key="hydra.sweep.dir", sends=sends
    )


class SweepJob:
    """Hydra's task function. It is pickled to wherever the launcher runs it, and never raises."""

    def __init__(self, sweep_folder: Path, subdir: str | None) -> None:
        self.sweep_folder, self.subdir = sweep_folder, subdir
        self.threads: int | None = None
        self.fixed: set[str] = set()  # the overrides that a job's name leaves out

    def __call__(self, config: DictConfig) -> float | None:
        hydra = HydraConfig.get()
        folder, tree = Path(hydra.runtime.output_dir), importable_tree(config, hydra)
        name = job_name(hydra.overrides.task, self.fixed)
        progress.enable()
        if self.threads is not None:
            os.environ.update(dict.fromkeys(_THREAD_VARIABLES, str(self.threads)))
        try:
            with (
                recorded_job(
                    self.sweep_folder, folder, tree, name, hydra.job.num, own_files(config, self.subdir)
                ),
                threadpool_limits(self.threads) if self.threads else nullcontext(),
            ):
                result = _run_job(tree, folder)
        except Exception as error:
            print(printable(f"job {hydra.job.num} failed: {name}: {describe(error)}"), file=sys.stderr)
            return None
        print(
            printable(f"job {hydra.job.num}: {name}: {amount(result.score.error.poisoned, result.metric)}"),
            file=sys.stderr,
        )
        return result.score.error.poisoned


def is_remote(launcher_config: DictConfig) -> bool:
    return not launcher_config._target_.endswith(("BasicLauncher", "JoblibLauncher"))


def _is_slurm(launcher_config: DictConfig) -> bool:
    return bool(launcher_config._target_.endswith("SlurmLauncher"))


def threads_per_job(launcher_config: DictConfig, n_jobs: int) -> int | None:
    """Each job's share of the cores. None leaves BLAS alone: joblib caps its workers itself."""
    if _is_slurm(launcher_config):
        return int(launcher_config.cpus_per_task or 1)
    if launcher_config._target_.endswith("LocalLauncher"):  # it starts every job at once
        return int(launcher_config.cpus_per_task or max(1, core_count() // n_jobs))
    return None


def _wait_for_local_jobs(launcher_config: DictConfig) -> None:
    """submitit's launcher gives up at the first dead job, while the others still run."""
    folder = Path(str(launcher_config.submitit_folder).partition("%")[0])
    for submitted in folder.rglob("*_submitted.pkl"):
        job_id = submitted.name.removesuffix("_submitted.pkl")
        with suppress(psutil.Error, ValueError):  # a local job's id is its controller's process id
            process = psutil.Process(int(job_id))
            while process.ppid() == os.getpid() and process.status() != psutil.STATUS_ZOMBIE:
                time.sleep(0.2)


def _watched(launcher_config: DictConfig) -> AbstractContextManager[None]:
    if not _is_slurm(launcher_config):
        return nullcontext()
    from graphpoison.run.sweep.slurm import watched

    return watched()


def _why_not_started(error: Exception) -> str:
    if _left_unfinished(error):
        return "The job was cancelled, or died as it started. See the logs in the sweep's .submitit folder."
    return " ".join(describe(error).split())[:300]


class GuardedLauncher:
    """Stands between Hydra's sweeper and its launcher."""

    def __init__(self, launcher: Any, config: DictConfig, task: SweepJob) -> None:
        self.launcher, self.config, self.task = launcher, config, task
        self.jobs: list[Sequence[str]] = []
        self.failure: str | None = None

    def launch(self, batch: Sequence[Sequence[str]], initial_job_idx: int) -> Sequence[JobReturn]:
        self.jobs += batch
        self.task.threads = threads_per_job(self.config, len(batch))
        first = 0
        while first < len(batch):
            try:
                with _watched(self.config):
                    returns: Sequence[JobReturn] = self.launcher.launch(
                        batch[first:], initial_job_idx + first
                    )
            except GraphPoisonError:
                raise
            except Exception as error:
                self.failure = _why_not_started(error)
                if _is_slurm(self.config):
                    break
                if "submitit_folder" in self.config:
                    _wait_for_local_jobs(self.config)
                    break
                # A dead joblib worker takes the pool with it. Go on after the last job that started.
                started = (status["job"] for _, status in jobs_of(self.task.sweep_folder))
                reached = max(started, default=-1) + 1 - initial_job_idx
                if reached <= first:
                    break
                first = reached
            else:
                return [JobReturn(status=JobStatus.COMPLETED)] * first + list(returns)
        return [JobReturn(status=JobStatus.COMPLETED)] * len(batch)
