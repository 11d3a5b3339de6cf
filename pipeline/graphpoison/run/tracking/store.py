"""Where the MLflow store is, and how it is opened. MLflow itself is imported only here, and late."""

import os
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any

from graphpoison.core.errors import GraphPoisonError, describe
from graphpoison.core.files import locked
from graphpoison.run.tracking import mlflow_internals
from graphpoison.run.tracking.mlflow_internals import ARTIFACTS, TRAINING_VIEW, sqlite_uri

# Keeps MLflow quiet, off the network and without background workers. The user's own variables win.
_ENVIRONMENT = {
    "MLFLOW_DISABLE_TELEMETRY": "true",
    "MLFLOW_MODEL_CATALOG_URI": "",
    "MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false",
    "MLFLOW_UV_AUTO_DETECT": "false",  # or a logged model would get the user's own uv.lock
    "MLFLOW_LOGGING_LEVEL": "ERROR",
    "MLFLOW_SUPPRESS_PRINTING_URL_TO_STDOUT": "true",
    # MLflow's own defaults would wait minutes for a silent server. What is missed can be sent later.
    "MLFLOW_HTTP_REQUEST_MAX_RETRIES": "0",
    "MLFLOW_HTTP_REQUEST_TIMEOUT": "7",
}


class StoreError(GraphPoisonError):
    """A fault of the whole store, which every run would meet."""


def mlflow_environment() -> dict[str, str]:
    return _ENVIRONMENT | dict(os.environ)


def local_store() -> Path:
    # DVC runs queued experiments in a temporary copy, and names the real checkout in DVC_ROOT.
    return Path(os.environ.get("DVC_ROOT", "."), "outputs", "mlflow.db").absolute()


def tracking_uri() -> str:
    return os.environ.get("MLFLOW_TRACKING_URI") or sqlite_uri(local_store())


def _without_passwords(text: str) -> str:
    return re.sub(r"(?<=://)[^/\s]\S*@", "", text)


def import_mlflow() -> Any:
    os.environ.update(mlflow_environment())
    import mlflow

    return mlflow


def _database_file(uri: str) -> Path | None:
    if not uri.startswith("sqlite:"):
        return None
    from sqlalchemy.engine import make_url

    return Path(make_url(uri).database or "").absolute()


def _causes(error: BaseException | None) -> list[BaseException]:
    return [] if error is None else [error, *_causes(error.__cause__ or error.__context__)]


def _store_error(uri: str, error: Exception) -> StoreError | None:
    """The error in our words, if the store is at fault and not the run that was sent."""
    import requests

    database = _database_file(uri)
    fault = mlflow_internals.fault_of(database) if database else None
    if fault:
        return StoreError(f"The MLflow store {database} {fault}")
    causes = _causes(error)
    server = f"The MLflow server {_without_passwords(uri)}"
    if any(isinstance(cause, TimeoutError) for cause in causes):
        seconds = mlflow_environment()["MLFLOW_HTTP_REQUEST_TIMEOUT"]
        return StoreError(
            f"{server} gave no answer in {seconds} s. Check it, or raise MLFLOW_HTTP_REQUEST_TIMEOUT."
        )
    if any(isinstance(cause, requests.ConnectionError) for cause in causes):
        return StoreError(f"{server} cannot be reached ({_reason(causes[-1])}). Check MLFLOW_TRACKING_URI.")
    return None


@contextmanager
def explained(folder: Path) -> Iterator[None]:
    """Turn any failure into a `StoreError`, or else into an error about this run's folder."""
    try:
        yield
    except GraphPoisonError:
        raise
    except Exception as error:
        reason = (
            describe(error) if isinstance(error, OSError) else f"{type(error).__name__}: {_reason(error)}"
        )
        of_folder = GraphPoisonError(f"{folder} could not be sent to MLflow ({reason.removesuffix('.')}).")
        raise _store_error(tracking_uri(), error) or of_folder from None


def _reason(error: BaseException) -> str:
    """One line, without the SQL that failed."""
    text = re.split(r"\[SQL:|\(Background on", str(error))[0]
    return " ".join(_without_passwords(text).split())[:160] or type(error).__name__


def _every_page(search: Callable[..., Any], *arguments: Any) -> Iterator[Any]:
    """A page may be short, or even empty, and still not be the last."""
    page = search(*arguments)
    yield from page
    while page.token:
        page = search(*arguments, page_token=page.token)
        yield from page


class Store:
    """An open MLflow store. `database` is its SQLite file, or None if it is a server."""

    def __init__(self, uri: str) -> None:
        mlflow = import_mlflow()
        self.name = _without_passwords(uri)
        self.database = _database_file(uri)
        self._experiments: dict[str, Any] = {}
        if self.database is None:
            self.client = mlflow.MlflowClient(uri)
            return
        self.database.parent.mkdir(parents=True, exist_ok=True)
        with locked(Path(f"{self.database}.lock")):  # two processes that create one store both fail
            if not self.database.exists():
                mlflow_internals.create(mlflow, self.database)
            self.client = mlflow.MlflowClient(uri)
            mlflow_internals.follow_move(self.database)

    def _create_experiment(self, name: str) -> Any:
        # MLflow's default would follow the working directory.
        artifacts = (self.database.parent / ARTIFACTS).as_uri() if self.database else None
        try:
            return self.client.get_experiment(self.client.create_experiment(name, artifacts, TRAINING_VIEW))
        except import_mlflow().MlflowException:  # another job may have been quicker
            if (experiment := self.client.get_experiment_by_name(name)) is None:
                raise
            return experiment

    def experiment(self, name: str) -> Any:
        """The experiment of this name, which is made if the store lacks it."""
        if name not in self._experiments:
            existing = self.client.get_experiment_by_name(name)
            self._experiments[name] = existing or self._create_experiment(name)
        return self._experiments[name]

    def runs_started_at(self, experiment_name: str, start_time: int) -> list[Any]:
        """Deleted runs are among them."""
        experiments = [self.experiment(experiment_name).experiment_id]
        view = import_mlflow().entities.ViewType.ALL
        return list(
            _every_page(self.client.search_runs, experiments, f"attributes.start_time = {start_time}", view)
        )

    def our_runs(self, *conditions: str) -> Iterator[Any]:
        """The runs that graphpoison made, newest first. A store may hold other people's too."""
        experiments = [experiment.experiment_id for experiment in _every_page(self.client.search_experiments)]
        query = " and ".join([*conditions, "tags.`mlflow.source.name` = 'graphpoison'"])
        if experiments:
            yield from _every_page(self.client.search_runs, experiments, query)

    def create_run(self, experiment_name: str, name: str, start_time: int, tags: dict[str, str]) -> Any:
        experiment = self.experiment(experiment_name)
        if experiment.lifecycle_stage == "deleted":
            raise GraphPoisonError(
                f"The experiment {experiment_name} was deleted in MLflow. Choose another with tracking.experiment, "
                f"or restore it: set MLFLOW_TRACKING_URI={self.name}, and run "
                f"`mlflow experiments restore -x {experiment.experiment_id}`."
            )
        return self.client.create_run(experiment.experiment_id, start_time, tags, name)


@cache
def open_store(uri: str) -> Store:
    try:
        return Store(uri)
    except Exception as error:
        unexplained = StoreError(
            f"The MLflow store {_without_passwords(uri)} cannot be opened ({_reason(error)}). "
            "Check MLFLOW_TRACKING_URI, the permissions and the disk."
        )
        raise _store_error(uri, error) or unexplained from None
