"""`status.json`: how far a job or a sweep got, and where MLflow has it."""

import json
import os
import shutil
import subprocess
import time
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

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

KILLED = "was killed: cancelled, or out of memory or time."


def read_status(folder: Path) -> dict[str, Any]:
    """Empty if nothing has started there."""
    status = raw_status(folder)
    return status and upgraded("status", status, folder / STATUS)


def read_metrics(folder: Path) -> dict[str, Any]:
    path = folder / "metrics.json"
    return upgraded("metrics", json.loads(path.read_text(encoding="utf-8")), path)


def write_status(folder: Path, status: dict[str, Any]) -> None:
    write_text(folder / STATUS, json.dumps({"format_version": version("status")} | status, indent=2) + "\n")


def update_status(folder: Path, **changes: Any) -> None:
    write_status(folder, read_status(folder) | changes)


def jobs_of(sweep: Path) -> Iterator[tuple[Path, dict[str, Any]]]:
    """The folders of a sweep's jobs, with their status. Other sweeps below it keep their own."""
    for here, below, files in os.walk(sweep):
        status = raw_status(Path(here)) if STATUS in files and Path(here) != sweep else {}
        below[:] = [] if status else [name for name in below if not name.startswith(".")]
        if "job" in status:
            yield Path(here), status


def removable_jobs(folder: Path, inputs: Sequence[Path]) -> list[Path]:
    """The job folders of an earlier sweep here. Refuse if one is in use, or holds an input or an edited file."""
    jobs = [job for job, _ in jobs_of(folder)] if "multirun.yaml" in read_manifest(folder) else []
    for job in jobs:
        with claimed(job, [STATUS], inputs):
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


def mark_if_killed(folder: Path, patience: float = 0) -> bool:
    """A run holds its folder's lock for as long as it lives, so "running" with a free lock means killed."""
    status = read_status(folder)
    if status.get("state") != "running":
        return False
    if not was_ever_claimed(folder) and psutil.pid_exists(status["process"]):  # release 0.1.0 took no lock
        return False
    try:
        with claimed(folder, timeout=patience) as claim:
            if claim.keeps_status or read_status(folder)["state"] != "running":
                return False
            what = "job" if "job" in status else "run"
            update_status(folder, state="failed", error=f"The {what} {KILLED}", ended=time.time())
    except FolderInUseError:
        return False
    return True


_CHECKOUT = Path(__file__).resolve().parents[3]
_PATIENCE = 10  # seconds; a run does not wait longer for git, as on a slow network disk


def _git(folder: Path, *arguments: str) -> str | None:
    """None where there is no git, no repository or no commit."""
    command = ["git", "--no-optional-locks", "-C", str(folder), *arguments]  # parallel jobs must not lock it
    try:
        done = subprocess.run(command, capture_output=True, timeout=_PATIENCE, check=True)
    except (OSError, subprocess.SubprocessError):
        return None
    return done.stdout.decode(errors="replace").strip()


def _has_changes(folder: Path) -> bool | None:
    """Of the files that git does not know only Python's count, since every run leaves new results."""
    edited = _git(folder, "status", "--porcelain", "--untracked-files=no")
    new = _git(folder, "ls-files", "--others", "--exclude-standard", "--", ":/*.py")
    return None if edited is None or new is None else bool(edited or new)


@cache
def commits(project: Path) -> dict[str, Any]:
    """Asked once in a process, which also loads its code only once."""
    found = {"commit": _git(_CHECKOUT, "rev-parse", "HEAD") if (_CHECKOUT / ".git").exists() else None}
    if commit := _git(project, "rev-parse", "HEAD"):
        return found | {"project_commit": commit, "project_has_changes": _has_changes(project)}
    return found
