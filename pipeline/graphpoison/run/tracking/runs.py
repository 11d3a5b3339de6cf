"""A run folder as an MLflow run. The folder is the record: MLflow gets a copy once it is whole."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from graphpoison.core.errors import GraphPoisonError, describe, print_warning
from graphpoison.core.folder import (
    STATUS,
    WORKSPACE,
    raw_status,
)
from graphpoison.data.remarks import counted
from graphpoison.run.status import KILLED, jobs_of, mark_if_killed, read_status, update_status
from graphpoison.run.tracking import contents, runs
from graphpoison.run.tracking.mlflow_internals import FOLDER_TAG
from graphpoison.run.tracking.store import (
    Store,
    StoreError,
    import_mlflow,
    local_store,
    open_store,
    reason_of,
    store_error,
    tracking_uri,
)

OUR_RUNS = "tags.`mlflow.source.name` = 'graphpoison'"  # a filter; a store may hold other people's too
_ENDINGS = {"finished": "FINISHED", "failed": "FAILED"}  # our states, as MLflow spells them


@contextmanager
def explained(folder: Path) -> Iterator[None]:
    """Turn any failure into a `StoreError`, or else into an error about this folder."""
    try:
        yield
    except GraphPoisonError:
        raise
    except Exception as error:
        reason = (
            describe(error) if isinstance(error, OSError) else f"{type(error).__name__}: {reason_of(error)}"
        )
        other = GraphPoisonError(f"{folder} could not be sent to MLflow ({reason.removesuffix('.')}).")
        raise store_error(tracking_uri(), error) or other from None


def _milliseconds(seconds: float) -> int:
    return int(1000 * seconds)


def find_run(store: Store, status: dict[str, Any]) -> Any:
    """Ask the store. A run is known by its start and its name, which neither a move nor a copy changes."""
    experiment = store.experiment(status["experiment"])
    alike = store.client.search_runs(
        [experiment.experiment_id],
        f"attributes.start_time = {_milliseconds(status['started'])}",
        import_mlflow().entities.ViewType.ALL,
    )
    noted = [run for run in alike if run.info.run_id == status.get("run_id")]  # it may have been renamed
    return next(iter(noted or (run for run in alike if run.info.run_name == status["name"])), None)


def _create_run(store: Store, folder: Path, status: dict[str, Any]) -> Any:
    start, tags = _milliseconds(status["started"]), contents.first_tags(folder, status)
    return store.create_run(status["experiment"], status["name"], start, tags)


def _note(store: Store, folder: Path, status: dict[str, Any], run: Any, logged: bool) -> None:
    noted = {
        "run_id": run.info.run_id,
        "experiment_id": run.info.experiment_id,
        "store": store.name,
        "logged": logged,
        "parent_run_id": status["parent_run_id"],
    }
    now = read_status(folder)
    if now.get("started") == status["started"] and now | noted != now:
        with suppress(OSError):  # a folder that can only be read is sent all the same
            update_status(folder, **noted)


def begin_run(store: Store, folder: Path, status: dict[str, Any], note: bool) -> None:
    """Show the run as running. Only a caller that waits may ask for the `note`: both write status.json."""
    run = find_run(store, status) or _create_run(store, folder, status)
    if note:
        _note(store, folder, status, run, logged=False)


def complete_run(store: Store, folder: Path, status: dict[str, Any]) -> bool:
    """Send a run that has ended, and tell whether the store lacked it. A run deleted there stays deleted."""
    run, ending = find_run(store, status), _ENDINGS[status["state"]]
    is_missing = run is None or (run.info.status != ending and run.info.lifecycle_stage != "deleted")
    if is_missing:
        batch, datasets = contents.batch(folder, status), contents.datasets(status)  # before any run is made
        run = run or _create_run(store, folder, status)
        # MLflow refuses to change a parameter, and a job given up for killed may yet have finished.
        batch["params"] = [param for param in batch["params"] if param.key not in run.data.params]
        store.client.log_batch(run.info.run_id, **batch)
        if datasets:
            store.client.log_inputs(run.info.run_id, datasets)
        for path in contents.artifacts(folder, status):
            store.client.log_artifact(run.info.run_id, str(path))
        if model := contents.model_file(folder, status):
            run_id, place = run.info.run_id, contents.MODEL_ARTIFACTS
            store.client.log_artifact(run_id, str(model), place)
            store.client.log_text(run_id, contents.model_description(run_id), f"{place}/MLmodel")
        # Last, so that a run with an ending is known to be whole.
        store.client.set_terminated(run.info.run_id, ending, _milliseconds(status["ended"]))
    _note(store, folder, status, run, logged=True)
    return is_missing


def killed_within(folder: Path, patience: float = 0) -> list[Path]:
    """Mark the folder's run as failed if it was killed, and likewise its jobs. Return the folders marked."""
    if not mark_if_killed(folder, patience):
        return []
    return [folder, *(job for job, _ in jobs_of(folder) if mark_if_killed(job))]


def _end_if_killed(store: Store, folder: Path) -> None:
    for killed in killed_within(folder):
        if (status := read_status(killed))["tracked"]:
            complete_run(store, killed, status)


def end_killed_runs(store: Store) -> None:
    """End the runs that the store or a default folder shows as running, though their process is gone."""
    for path in local_store().parent.glob(
        f"*/*/{STATUS}"
    ):  # they may have died before the store heard of them
        with suppress(GraphPoisonError), explained(path.parent):  # `graphpoison log` reports it
            _end_if_killed(store, path.parent)
    experiments = [experiment.experiment_id for experiment in store.client.search_experiments()]
    ours = f"attributes.status = 'RUNNING' and {OUR_RUNS}"
    for run in store.client.search_runs(experiments, ours) if experiments else ():
        folder = Path(run.data.tags[FOLDER_TAG])
        with suppress(GraphPoisonError), explained(folder):
            started = read_status(folder).get("started")
            if started and _milliseconds(started) == run.info.start_time:
                _end_if_killed(store, folder)
            elif store.database == local_store() or (store.database and folder.is_relative_to(Path.cwd())):
                # Its folder is gone or used again. In a shared store it may be a colleague's, and out of sight.
                store.client.set_tag(run.info.run_id, "graphpoison.error", f"The run {KILLED}")
                store.client.set_terminated(run.info.run_id, "FAILED")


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
