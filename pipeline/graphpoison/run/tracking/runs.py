"""Bring the MLflow store into agreement with the run folders.

The folder is the record, and MLflow gets a copy once it is whole. So sending can be repeated at any time, as
`graphpoison log` does, and never makes a run twice.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from graphpoison.core.errors import GraphPoisonError, print_warning
from graphpoison.core.folder import STATUS, WORKSPACE, raw_status, was_ever_claimed
from graphpoison.data.remarks import counted
from graphpoison.report.previews import without_previews
from graphpoison.run.status import KILLED, Status, jobs_of, mark_if_killed, read_status, update_status
from graphpoison.run.tracking import contents
from graphpoison.run.tracking.contents import milliseconds
from graphpoison.run.tracking.mlflow_internals import FOLDER_TAG, SHARED_VIEW
from graphpoison.run.tracking.store import Store, StoreError, explained, local_store, open_store, tracking_uri


def _find_run(store: Store, status: Status) -> Any:
    """The store's run, or None. A run is known by its start and its name, which neither a move nor a copy changes."""
    same_start = store.runs_started_at(status["experiment"], milliseconds(status["started"]))
    for run in same_start:
        if run.info.run_id == status.get("run_id"):  # it may have been renamed
            return run
    return next((run for run in same_start if run.info.run_name == status["name"]), None)


def _create_run(store: Store, folder: Path, status: Status) -> Any:
    tags = contents.first_tags(folder, status)
    return store.create_run(status["experiment"], status["name"], milliseconds(status["started"]), tags)


def _write_ids(store: Store, folder: Path, status: Status, run: Any, logged: bool) -> None:
    """Note in status.json where MLflow has the run, unless another run has taken the folder since."""
    ids = {
        "run_id": run.info.run_id,
        "experiment_id": run.info.experiment_id,
        "store": store.name,
        "logged": logged,
        "parent_run_id": status["parent_run_id"],
    }
    current = read_status(folder)
    is_same_run = current.get("started") == status["started"]
    if is_same_run and current | ids != current:
        with suppress(OSError):  # a folder that can only be read is sent all the same
            update_status(folder, **ids)


def _upload(store: Store, folder: Path, status: Status, run: Any) -> Any:
    """Send all that the folder holds to `run`, or to a new run if that is None. Return the run."""
    # These are read first, so that a damaged folder leaves no empty run behind.
    batch = contents.batch(folder, status)
    datasets = contents.datasets(status)
    run = run or _create_run(store, folder, status)
    run_id = run.info.run_id
    # MLflow refuses to change a parameter, and a job given up for killed may yet have finished.
    batch["params"] = [param for param in batch["params"] if param.key not in run.data.params]
    store.client.log_batch(run_id, **batch)
    if "columns" in status:
        view = contents.view_of_jobs(status, run_id)
        store.client.set_experiment_tag(run.info.experiment_id, SHARED_VIEW + run_id, view)
    if datasets:
        store.client.log_inputs(run_id, datasets)
    for path in contents.artifacts(folder, status):
        if not contents.holds_private_previews(path, status):
            store.client.log_artifact(run_id, str(path))
        elif (text := without_previews(path.name, path.read_bytes())) is not None:
            store.client.log_text(run_id, text, path.name)
    if model := contents.model_file(folder, status):
        from graphpoison.run.tracking import logged_model  # late, as it loads all that predicting needs

        logged_model.send(store, run, model)
    return run


@contextmanager
def _blamed_on_the_run(store: Store, folder: Path) -> Iterator[None]:
    """A server that has just answered may hang up on one large run, and still take the next."""
    try:
        with explained(folder):
            yield
    except StoreError as error:
        if store.database is not None:
            raise
        raise GraphPoisonError(f"{folder} could not be sent whole. {error}") from None


def send_run(store: Store, folder: Path, status: Status, is_waiting: bool = False) -> bool:
    """Tell the store how the run stands. Return whether it has ended and the store lacked that.

    A run that is deleted there stays deleted. One that is still running is given its ids only if it `is_waiting`
    for them, as otherwise two processes would write its status.json.
    """
    run = _find_run(store, status)
    if status["state"] == "running":
        run = run or _create_run(store, folder, status)
        if is_waiting:
            _write_ids(store, folder, status, run, logged=False)
        return False
    ending = {"finished": "FINISHED", "failed": "FAILED"}[status["state"]]
    is_missing = run is None or (run.info.status != ending and run.info.lifecycle_stage != "deleted")
    if is_missing:
        with _blamed_on_the_run(store, folder):
            run = _upload(store, folder, status, run)
        # Last, so that a run with an ending is known to be whole.
        store.client.set_terminated(run.info.run_id, ending, milliseconds(status["ended"]))
    parent = status["parent_run_id"]
    has_new_parent = "job" in status and parent and parent != run.data.tags.get("mlflow.parentRunId")
    if has_new_parent and run.info.lifecycle_stage != "deleted":  # a later sweep has taken the job over
        store.client.set_tag(run.info.run_id, "mlflow.parentRunId", parent)
    _write_ids(store, folder, status, run, logged=True)
    return is_missing


def mark_killed_within(folder: Path, timeout: float = 0) -> list[Path]:
    """Mark the folder's run as failed if it was killed, and likewise its jobs. Return those that MLflow tracks."""
    if not mark_if_killed(folder, timeout):
        return []
    killed = [folder, *(job for job in jobs_of(folder) if mark_if_killed(job))]
    return [run for run in killed if read_status(run)["tracked"]]


def _end_if_killed(store: Store, folder: Path) -> None:
    for killed in mark_killed_within(folder):
        send_run(store, killed, read_status(killed))


def _is_of_this_project(store: Store, folder: Path) -> bool:
    """In a shared store, a folder that we cannot find may be a colleague's, whose run is well."""
    if store.database is None:
        return False
    return store.database == local_store() or folder.is_relative_to(Path.cwd())


def end_killed_runs(store: Store) -> None:
    """End the runs that the store or a default folder shows as running, though their process is gone."""
    # These may have died before the store heard of them.
    for path in local_store().parent.glob(f"*/*/{STATUS}"):
        with suppress(GraphPoisonError), explained(path.parent):  # `graphpoison log` reports it
            _end_if_killed(store, path.parent)
    # All pages are read first, as ending a run would shift the later ones.
    for run in list(store.our_runs("attributes.status = 'RUNNING'")):
        with suppress(GraphPoisonError), explained(Path()):
            folder = Path(run.data.tags[FOLDER_TAG])
            started = read_status(folder).get("started")
            if started and milliseconds(started) == run.info.start_time:
                _end_if_killed(store, folder)
            elif _is_of_this_project(store, folder):  # its folder is gone, or holds another run
                store.client.set_tag(run.info.run_id, "graphpoison.error", KILLED.format("run"))
                store.client.set_terminated(run.info.run_id, "FAILED")


def _run_folders(roots: Sequence[Path]) -> list[Path]:
    """In the order of their start, which puts a parent before its children."""
    for root in roots:
        if not root.is_dir():
            raise GraphPoisonError(f"{root} is not a folder. Name a run's or a sweep's folder.")
    folders = {path.parent for root in roots for path in root.rglob(STATUS) if WORKSPACE not in path.parts}

    def start(folder: Path) -> float:
        started = raw_status(folder).get("started")
        return started if isinstance(started, float) else 0

    return sorted(sorted(folders), key=start)


def _attempts(folder: Path) -> list[Status]:
    """The folder's run, after the earlier one whose results a failed rerun has left in place."""
    mark_if_killed(folder)
    status = read_status(folder)
    if not status and (was_ever_claimed(folder) or (folder / "metrics.json").exists()):
        raise GraphPoisonError(f"{folder / STATUS} is damaged, so that run cannot be sent.")
    return [attempt for attempt in (status.get("earlier"), status) if attempt]


def _parent_id(store: Store, folder: Path, status: Status, new_ids: dict[str, str]) -> str | None:
    """The id of the run's parent in this store, which need not be the store that it first went to."""
    if "job" not in status:
        return new_ids.get(status["parent_run_id"])
    for above in folder.absolute().parents:
        if sweep := read_status(above):
            run = _find_run(store, sweep)
            return run.info.run_id if run else None
    return None


def _send(folder: Path, status: Status, new_ids: dict[str, str]) -> bool:
    """Tell whether the store lacked the run. `new_ids` gains its id in this store, under its earlier id."""
    store = open_store(tracking_uri())
    status = status | {"parent_run_id": _parent_id(store, folder, status, new_ids)}
    was_missing = send_run(store, folder, status)  # also a running sweep, to group its jobs that have ended
    earlier_id = status.get("run_id")
    if earlier_id and status["state"] != "running":
        new_ids[earlier_id] = read_status(folder).get("run_id") or earlier_id
    return was_missing


def log_missed(roots: Sequence[Path]) -> None:
    """`graphpoison log`: send every ended run under these folders that the store lacks.

    A run with tracking turned off is sent only if its folder, or its sweep's, is one of the `roots`.
    """
    folders = _run_folders(roots)
    named = {folder for root in roots if raw_status(root) for folder in (root, *jobs_of(root))}
    n_sent = n_untracked = n_failed = 0
    new_ids: dict[str, str] = {}
    for folder in folders:
        try:
            with explained(folder):
                for status in _attempts(folder):
                    if status["tracked"] or folder in named:
                        if _send(folder, status, new_ids):
                            n_sent += 1
                    elif not status.get("logged"):
                        n_untracked += 1
        except StoreError:
            raise
        except GraphPoisonError as error:
            print_warning(error)
            n_failed += 1
    store_is_open = open_store.cache_info().currsize > 0  # with nothing to send, no store is made
    if store_is_open:
        with explained(roots[0]):
            end_killed_runs(open_store(tracking_uri()))
    print(f"Sent {n_sent} runs to MLflow.")
    if n_untracked:
        print(
            f"Left out {counted(n_untracked, 'run')} with tracking.enabled=false. To send one, name its folder."
        )
    if n_failed:
        raise GraphPoisonError(f"{counted(n_failed, 'folder')} could not be sent, for the reasons above.")
