"""`graphpoison log`: bring the store into agreement with the run folders."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from graphpoison.core.errors import GraphPoisonError, print_warning
from graphpoison.core.folder import (
    STATUS,
    WORKSPACE,
    raw_status,
)
from graphpoison.data.remarks import counted
from graphpoison.run.status import jobs_of, mark_if_killed, read_status
from graphpoison.run.tracking import runs
from graphpoison.run.tracking.store import Store, StoreError, open_store, tracking_uri


def _folders(roots: Sequence[Path]) -> list[Path]:
    """In the order of their start, which puts a parent before its children."""
    for root in roots:
        if not root.is_dir():
            raise GraphPoisonError(f"{root} is not a folder. Name a run's or a sweep's folder.")
    found = {path.parent for root in roots for path in root.rglob(STATUS) if WORKSPACE not in path.parts}

    def start(folder: Path) -> tuple[float, Path]:
        started = raw_status(folder).get("started")
        return started if isinstance(started, float) else 0, folder

    return sorted(found, key=start)


def _parent(store: Store, folder: Path, status: dict[str, Any], new_ids: dict[str, str]) -> str | None:
    if "job" not in status:
        return new_ids.get(status["parent_run_id"])
    sweep = next(filter(None, map(read_status, folder.absolute().parents)), None)
    run = sweep and runs.find_run(store, sweep)
    return run.info.run_id if run else None


def _send(folder: Path, status: dict[str, Any], new_ids: dict[str, str]) -> bool:
    store = open_store(tracking_uri())
    status = status | {"parent_run_id": _parent(store, folder, status, new_ids)}
    if status["state"] == "running":  # it groups its jobs that have ended
        runs.begin_run(store, folder, status, note=False)
        return False
    was_missing = runs.complete_run(store, folder, status)
    if "run_id" in status:
        new_ids[status["run_id"]] = read_status(folder).get("run_id", status["run_id"])
    return was_missing


def _attempts(folder: Path) -> list[dict[str, Any]]:
    """The folder's run, after the earlier one whose results a failed rerun has left in place."""
    mark_if_killed(folder)
    status = read_status(folder)
    if not status and ((folder / WORKSPACE).is_dir() or (folder / "metrics.json").exists()):
        raise GraphPoisonError(f"{folder / STATUS} is damaged, so that run cannot be sent.")
    return [attempt for attempt in (status.get("earlier"), status) if attempt]


def log_missed(roots: Sequence[Path]) -> int:
    """Send every ended run under these folders that the store lacks, and return the exit status."""
    folders = _folders(roots)
    named = {own for root in roots if raw_status(root) for own in (root, *dict(jobs_of(root)))}
    n_sent, n_untracked, n_bad = 0, 0, 0
    new_ids: dict[str, str] = {}
    for folder in folders:
        try:
            with runs.explained(folder):
                for status in _attempts(folder):
                    if status["tracked"] or folder in named:
                        n_sent += _send(folder, status, new_ids)
                    else:
                        n_untracked += not status.get("logged")
        except StoreError:
            raise
        except GraphPoisonError as error:
            print_warning(error)
            n_bad += 1
    if open_store.cache_info().currsize:
        with runs.explained(roots[0]):
            runs.end_killed_runs(open_store(tracking_uri()))
    print(f"Sent {n_sent} runs to MLflow.")
    if n_untracked:
        print(
            f"Left out {counted(n_untracked, 'run')} with tracking.enabled=false. To send one, name its folder."
        )
    if n_bad:
        raise GraphPoisonError(f"{counted(n_bad, 'folder')} could not be sent, for the reasons above.")
    return 0
