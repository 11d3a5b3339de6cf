"""`status.json`: how far a run got, which code made it, and where MLflow has it.

A run is a single job, a job of a sweep, or a *parent* of jobs: a sweep, or a figure of the paper. Its status holds:

- from the start: `state` (running, finished or failed), `name`, `started`, `process`, `parameters`, the code's
  `version`, `code_hash` and commits, `tracked`, `experiment`, `parent_run_id`, and in a sweep the number of its `job`;
- from the end: `ended`, and either `files`, `data_hash` and the stages' `seconds`, or `error` and any `traceback`;
- for resuming: a job's `key`, which hashes all that it depends on, and a sweep's `command` and `jobs`;
- for a sweep's page in MLflow: its `columns`;
- from MLflow: `run_id`, `experiment_id`, `store` and `logged`;
- `earlier`: the status of the run whose results are still in the folder, until this one's replace them.
"""

import csv
import json
import os
import shutil
import subprocess
import time
from collections.abc import Collection, Sequence
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeAlias

import psutil

from graphpoison.core.files import write_text
from graphpoison.core.folder import (
    STATUS,
    WORKSPACE,
    FolderInUseError,
    claimed,
    raw_status,
    read_manifest,
    was_ever_claimed,
)
from graphpoison.core.storage.migrations import upgraded, version

Status: TypeAlias = dict[str, Any]

LONGEST_NAME = 200  # characters, of a run; MLflow's column for it takes 250
KILLED = "The {} was killed: cancelled, or out of memory or time."
_CHECKOUT = Path(__file__).resolve().parents[3]
_GIT_TIMEOUT = 10  # seconds; git can hang on a slow network disk


def read_status(folder: Path) -> Status:
    """Empty if nothing has started there."""
    status = raw_status(folder)
    return upgraded("status", status, folder / STATUS) if status else {}


def write_status(folder: Path, status: Status) -> None:
    write_text(folder / STATUS, json.dumps({"format_version": version("status")} | status, indent=2) + "\n")


def update_status(folder: Path, **changes: Any) -> None:
    write_status(folder, read_status(folder) | changes)


def read_metrics(folder: Path) -> dict[str, Any]:
    path = folder / "metrics.json"
    return upgraded("metrics", json.loads(path.read_text(encoding="utf-8")), path)


def has_finished(folder: Path) -> bool:
    return read_status(folder).get("state") == "finished" and (folder / "metrics.json").exists()


def read_table(path: Path) -> list[dict[str, str]]:
    """The lines of one of a run's CSV files."""
    with path.open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def git_output(folder: Path, *arguments: str) -> str | None:
    """What git prints. None where there is no git, no repository or no commit."""
    command = ["git", "--no-optional-locks", "-C", str(folder), *arguments]  # parallel jobs must not lock it
    try:
        done = subprocess.run(command, capture_output=True, timeout=_GIT_TIMEOUT, check=True)
    except (OSError, subprocess.SubprocessError):
        return None
    return done.stdout.decode(errors="replace").strip()


@cache
def commits(project: Path) -> Status:
    """The git commits of graphpoison and of the user's project. A process asks once, as it loads its code once."""
    found: Status = {"commit": None}
    if (_CHECKOUT / ".git").exists():
        found["commit"] = git_output(_CHECKOUT, "rev-parse", "HEAD")
    if project_commit := git_output(project, "rev-parse", "HEAD"):
        found["project_commit"] = project_commit
        edited = git_output(project, "status", "--porcelain", "--untracked-files=no")
        # Of the files that git does not know only Python's count, since every run leaves new results.
        new = git_output(project, "ls-files", "--others", "--exclude-standard", "--", ":/*.py")
        found["project_has_changes"] = None if None in (edited, new) else bool(edited or new)
    return found


def jobs_of(sweep: Path) -> dict[Path, int]:
    """The folders of a sweep's jobs, each with its job's number. Other sweeps below it keep their own."""
    jobs = {}
    for name, subfolders, files in os.walk(sweep):
        folder = Path(name)
        status = raw_status(folder) if STATUS in files and folder != sweep else {}
        if "job" in status:
            jobs[folder] = status["job"]
        # `os.walk` enters only what is left in this list.
        subfolders[:] = [] if status else [name for name in subfolders if not name.startswith(".")]
    return jobs


def removable_jobs(folder: Path, inputs: Sequence[Path], spared: Collection[Path]) -> list[Path]:
    """The job folders of an earlier sweep here. Refuse if one is in use, or holds an input or an edited file."""
    if "multirun.yaml" not in read_manifest(folder):
        return []
    jobs = [job for job in jobs_of(folder) if job not in spared]
    for job in jobs:
        with claimed(job, [STATUS], inputs):  # the claim makes those checks
            pass
    return jobs


def remove_jobs(jobs: Sequence[Path]) -> None:
    """Remove the files that these jobs wrote, and the folders that this leaves empty."""
    for job in jobs:
        with claimed(job) as claim:
            claim.publish({})
        shutil.rmtree(job / WORKSPACE, ignore_errors=True)
        with suppress(OSError):
            job.rmdir()


def mark_killed(folder: Path) -> None:
    what = "job" if "job" in read_status(folder) else "run"
    update_status(folder, state="failed", error=KILLED.format(what), ended=time.time())


def mark_if_killed(folder: Path, timeout: float = 0) -> bool:
    """Mark the folder's run as failed if it was killed, and tell whether it was.

    A run holds its folder's lock for as long as it lives, so "running" with a free lock means killed. The lock is
    waited for up to `timeout` seconds.
    """
    status = read_status(folder)
    if status.get("state") != "running":
        return False
    if not was_ever_claimed(folder) and psutil.pid_exists(status["process"]):  # release 0.1.0 took no lock
        return False
    try:
        with claimed(folder, timeout=timeout) as claim:
            is_this_process = claim.keeps_status
            if is_this_process or read_status(folder)["state"] != "running":
                return False
            mark_killed(folder)
    except FolderInUseError:
        return False
    return True
