"""Where the MLflow store is, and how it is opened. MLflow itself is imported only here, and late."""

import os
from functools import cache
from pathlib import Path
from typing import Any
from urllib.parse import quote

from filelock import FileLock

from graphpoison.files import atomic

_TRAINING_VIEW = {"mlflow.experimentKind": "custom_model_development"}  # else the UI shows traces, not runs
_ENVIRONMENT = {
    "MLFLOW_DISABLE_TELEMETRY": "true",
    "MLFLOW_MODEL_CATALOG_URI": "",
    "MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false",
    "MLFLOW_LOGGING_LEVEL": "ERROR",
    "MLFLOW_SUPPRESS_PRINTING_URL_TO_STDOUT": "true",
    # MLflow's own defaults would wait minutes for a server that is gone.
    "MLFLOW_HTTP_REQUEST_MAX_RETRIES": "2",
    "MLFLOW_HTTP_REQUEST_BACKOFF_FACTOR": "1",
    "MLFLOW_HTTP_REQUEST_TIMEOUT": "20",
}


def mlflow_environment() -> dict[str, str]:
    return _ENVIRONMENT | dict(os.environ)


def local_store() -> Path:
    # DVC runs queued experiments in a temporary copy, and names the real checkout in DVC_ROOT.
    return Path(os.environ.get("DVC_ROOT", "."), "outputs", "mlflow.db").absolute()


def _sqlite_uri(path: Path) -> str:
    return f"sqlite:///{quote(path.as_posix(), safe='/:')}"


def tracking_uri() -> str:
    return os.environ.get("MLFLOW_TRACKING_URI") or _sqlite_uri(local_store())


def import_mlflow() -> Any:
    os.environ.update(mlflow_environment())
    import mlflow

    return mlflow


def _database_file(uri: str) -> Path | None:
    if not uri.startswith("sqlite:"):
        return None
    from sqlalchemy.engine import make_url

    return Path(make_url(uri).database or "").absolute()


def _experiment_id(client: Any, name: str, artifacts: Path | None) -> str:
    experiment = client.get_experiment_by_name(name)
    if experiment is None:
        try:
            return str(client.create_experiment(name, artifacts and artifacts.as_uri(), _TRAINING_VIEW))
        except import_mlflow().MlflowException:  # another job may have been quicker
            experiment = client.get_experiment_by_name(name)
            if experiment is None:
                raise
    return str(experiment.experiment_id)


@cache
def open_store(uri: str, experiment: str) -> tuple[Any, str]:
    """A client, and the id of the experiment."""
    mlflow, database = import_mlflow(), _database_file(uri)
    if database is None:
        client = mlflow.MlflowClient(uri)
        return client, _experiment_id(client, experiment, None)
    database.parent.mkdir(parents=True, exist_ok=True)
    with FileLock(f"{database}.lock"):  # two processes that create one store both fail
        if not database.exists():
            with atomic(database) as scratch:  # half a schema could never be opened again
                mlflow.MlflowClient(_sqlite_uri(scratch))._tracking_client.store.engine.dispose()
        client = mlflow.MlflowClient(uri)
        return client, _experiment_id(client, experiment, database.parent / "mlflow-artifacts")
