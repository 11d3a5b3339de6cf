"""A run folder as an MLflow run. The folder is the record: MLflow gets a copy once it is whole."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from graphpoison.core.errors import GraphPoisonError, describe
from graphpoison.core.folder import STATUS
from graphpoison.run.status import KILLED, jobs_of, mark_if_killed, read_status, update_status
from graphpoison.run.tracking import contents
from graphpoison.run.tracking.mlflow_internals import FOLDER_TAG
from graphpoison.run.tracking.store import (
    Store,
    import_mlflow,
    local_store,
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
