"""Run a sweep's jobs through any Hydra launcher, so that one job's death does not end the others."""

import os
import signal
import sys
import time
from collections.abc import Collection, Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext, suppress
from dataclasses import dataclass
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
from graphpoison.report.rounding import rounded
from graphpoison.run.config.composing import importable_tree
from graphpoison.run.config.hydra_internals import hydra_files
from graphpoison.run.config.settings import read_settings
from graphpoison.run.job import job_key, recorded, run_job
from graphpoison.run.status import jobs_of, read_status, update_status
from graphpoison.run.sweep.grids import job_name

_THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
# What Hydra's sweeper is told of a job that failed or was lost. At any other status it would end the sweep.
_NO_RESULT = JobReturn(status=JobStatus.COMPLETED)


def _left_unfinished(error: Exception) -> bool:
    return type(error).__name__ == "UncompletedJobError"  # submitit's, which may not be installed


def _run_job(tree: dict[str, Any], folder: Path) -> Assessment:
    if os.environ.get("SUBMITIT_EXECUTOR") == "slurm":
        # SIGCONT comes with the time limit's signal. submitit's logging of it can swallow the time-out.
        signal.signal(signal.SIGCONT, signal.SIG_DFL)
    try:
        settings = read_settings(tree, in_sweep=True)
        update_status(folder, key=job_key(settings))
        return run_job(settings, folder)
    except Exception as error:
        if _left_unfinished(error):  # raised by submitit's handler of the signal before the time limit
            raise GraphPoisonError("The job ran out of time. Raise hydra.launcher.timeout_min.") from None
        raise


def recorded_job(
    sweep: Path, folder: Path, tree: dict[str, Any], name: str, number: int, extra_files: Mapping[str, str]
) -> AbstractContextManager[object]:
    """`recorded`, for a job of the sweep whose folder is `sweep`."""
    parent = read_status(sweep)
    # A store that did not take the sweep's own run would only keep every worker waiting.
    store_is_down = bool(parent.get("tracked")) and "run_id" not in parent
    return recorded(
        folder,
        tree,
        name,
        parent_run_id=parent.get("run_id"),
        job=number,
        extra_files=extra_files,
        key="hydra.sweep.dir",
        sends=not store_is_down,
    )


@dataclass
class SweepTask:
    """Hydra's task function. It is pickled to wherever the launcher runs it."""

    sweep_folder: Path
    subdir: str | None  # of a job's folder, for Hydra's own files
    threads: int | None = None
    common_overrides: Collection[str] = ()  # a job's name leaves these out

    def _limit_threads(self) -> AbstractContextManager[object]:
        if self.threads is None:
            return nullcontext()
        os.environ.update(dict.fromkeys(_THREAD_VARIABLES, str(self.threads)))
        return threadpool_limits(self.threads)

    def __call__(self, config: DictConfig) -> float:
        """Run one job, and return the poisoned error, for sweepers that optimise.

        Hydra catches a failure, and tells its callbacks. Any becomes a `GraphPoisonError`, which can be pickled.
        """
        hydra = HydraConfig.get()
        number = hydra.job.num
        folder = Path(hydra.runtime.output_dir)
        tree = importable_tree(config, hydra)
        name = job_name(hydra.overrides.task, self.common_overrides)
        progress.enable()
        try:
            extra_files = hydra_files(config, self.subdir)
            record = recorded_job(self.sweep_folder, folder, tree, name, number, extra_files)
            with self._limit_threads(), record:
                result = _run_job(tree, folder)
        except Exception as error:
            failure = describe(error)
        else:
            attack = result.score.error.poisoned
            print(printable(f"job {number}: {name}: {rounded(attack, result.metric)}"), file=sys.stderr)
            return attack
        print(printable(f"job {number} failed: {name}: {failure}"), file=sys.stderr)
        raise GraphPoisonError(failure)  # only here, so that it keeps none of the job's arrays alive


def _why_not_started(error: Exception) -> str:
    if _left_unfinished(error):
        return "The job was cancelled, or died as it started. See the logs in the sweep's .submitit folder."
    return " ".join(describe(error).split())[:300]  # short enough for a cell of sweep.csv


class GuardedLauncher:
    """Stands between Hydra's sweeper and its launcher, whose `config` is `hydra.launcher`."""

    def __init__(self, launcher: Any, config: DictConfig, task: SweepTask) -> None:
        self._launcher = launcher
        self._config = config
        self._is_slurm = config._target_.endswith("SlurmLauncher")
        self.is_remote = not config._target_.endswith(("BasicLauncher", "JoblibLauncher"))
        self.task = task
        self.jobs: dict[int, Sequence[str]] = {}  # all that were launched, by number
        self.failure: str | None = None  # the launcher's last error, which explains a job that never started

    def _threads_per_job(self, n_jobs: int) -> int | None:
        """Each job's share of the cores. None leaves BLAS alone: joblib caps its workers itself."""
        if self._is_slurm:
            return int(self._config.cpus_per_task or 1)
        if self._config._target_.endswith("LocalLauncher"):  # it starts every job at once
            return int(self._config.cpus_per_task or max(1, core_count() // n_jobs))
        return None

    def _launch_once(self, jobs: Sequence[Sequence[str]], first_number: int) -> list[JobReturn]:
        if not self._is_slurm:
            return list(self._launcher.launch(jobs, first_number))
        from graphpoison.run.sweep.slurm import watched

        with watched():
            return list(self._launcher.launch(jobs, first_number))

    def _wait_for_local_jobs(self) -> None:
        """submitit's launcher gives up at the first dead job, while the others still run."""
        folder = Path(str(self._config.submitit_folder).partition("%")[0])
        for submitted in folder.rglob("*_submitted.pkl"):
            job_id = submitted.name.removesuffix("_submitted.pkl")
            with suppress(psutil.Error, ValueError):  # a local job's id is its controller's process id
                process = psutil.Process(int(job_id))
                while process.ppid() == os.getpid() and process.status() != psutil.STATUS_ZOMBIE:
                    time.sleep(0.2)

    def launch(self, batch: Sequence[Sequence[str]], initial_job_idx: int) -> Sequence[JobReturn]:
        """Run these jobs, numbered from `initial_job_idx`, and return once all have ended or died."""
        self.jobs.update(enumerate(batch, initial_job_idx))
        self.task.threads = self._threads_per_job(len(batch))
        n_done = 0
        while n_done < len(batch):
            try:
                ended = self._launch_once(batch[n_done:], initial_job_idx + n_done)
                return [_NO_RESULT] * n_done + [
                    job if job.status == JobStatus.COMPLETED else _NO_RESULT for job in ended
                ]
            except GraphPoisonError:
                raise
            except Exception as error:
                self.failure = _why_not_started(error)
            if self._is_slurm:  # `watched` has waited for the others
                break
            if "submitit_folder" in self._config:
                self._wait_for_local_jobs()
                break
            # A dead joblib worker takes the pool with it. Go on after the last job that started.
            last_started = max(jobs_of(self.task.sweep_folder).values(), default=-1)
            n_started = last_started + 1 - initial_job_idx
            if n_started <= n_done:
                break
            n_done = n_started
        return [_NO_RESULT] * len(batch)
