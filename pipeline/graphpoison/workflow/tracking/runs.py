"""A run folder as an MLflow run. The folder is the record: MLflow gets a copy once it is whole."""

import csv
import json
import subprocess
import time
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import Any

import yaml

from graphpoison.errors import GraphPoisonError
from graphpoison.workflow.config.trees import flatten
from graphpoison.workflow.storage.status import NAME, read_status, update_status
from graphpoison.workflow.tracking.store import import_mlflow, open_store, tracking_uri

_MOST_HISTORY_POINTS = 500
_MOST_PARAMETER_LENGTH = 6000
_STATES = {"finished": "FINISHED", "failed": "FAILED"}


@cache
def _git_commit() -> dict[str, str]:
    """The tag for the checkout that this code runs from, if it does."""
    root = Path(__file__).resolve().parents[4]
    if not (root / ".git").exists():
        return {}
    try:
        commit = subprocess.run(
            ["git", "-C", root, "rev-parse", "HEAD"], capture_output=True, text=True
        ).stdout
    except OSError:
        return {}
    return {"mlflow.source.git.commit": commit.strip()} if commit else {}


def _series(path: Path, prefix: str) -> Iterator[tuple[str, float, int]]:
    if not path.exists():
        return
    with path.open(newline="", encoding="utf-8") as file:
        lines = list(csv.DictReader(file))
    stride = -(-len(lines) // _MOST_HISTORY_POINTS)
    for number, line in enumerate(lines):
        if number % stride == 0 or number == len(lines) - 1:
            yield from (
                (prefix + key, float(text), number) for key, text in line.items() if text and key != "step"
            )


def _metrics(folder: Path, status: dict[str, Any]) -> Iterator[tuple[str, float, int]]:
    for name, value in json.loads((folder / "metrics.json").read_text(encoding="utf-8")).items():
        if isinstance(value, int | float) and name != "format_version":
            yield name, float(value), 0
    yield from ((f"seconds/{stage}", value, 0) for stage, value in status.get("seconds", {}).items())
    yield from _series(folder / "history.csv", "history/")


def _open_run(client: Any, experiment_id: str, folder: Path, status: dict[str, Any]) -> str:
    if status.get("run_id") and status.get("store") == _store_name():
        return str(status["run_id"])
    tags = {"graphpoison.version": status["version"], "graphpoison.code_hash": status["code_hash"]}
    tags |= {
        "graphpoison.folder": str(folder.absolute()),
        "mlflow.source.name": "graphpoison",
    } | _git_commit()
    if status.get("parent_run_id"):
        tags["mlflow.parentRunId"] = status["parent_run_id"]
    run = client.create_run(experiment_id, int(1000 * status["started"]), tags, status["name"])
    update_status(folder, run_id=run.info.run_id, store=_store_name(), logged=False)
    return str(run.info.run_id)


def _store_name() -> str:
    """The URI without any password."""
    scheme, separator, rest = tracking_uri().partition("://")
    return scheme + separator + (rest if scheme == "sqlite" else rest.rpartition("@")[2])


def _is_logged(status: dict[str, Any]) -> bool:
    return bool(status.get("logged")) and status.get("store") == _store_name()


def log_folder(folder: Path) -> None:
    """Create the folder's run, and complete it if the work there has ended. Sending twice changes nothing."""
    status = read_status(folder)
    if _is_logged(status):
        return
    client, experiment_id = open_store(tracking_uri(), status["experiment"])
    run_id = _open_run(client, experiment_id, folder, status)
    if status["state"] not in _STATES:
        return
    entities, now = import_mlflow().entities, int(1000 * time.time())
    is_result = status["state"] == "finished" and "data_hash" in status
    parameters, metrics = status["parameters"], []
    if is_result:
        parameters = flatten(yaml.safe_load((folder / "config.yaml").read_text(encoding="utf-8")))
        parameters.pop("format_version")
        metrics = [entities.Metric(name, value, now, step) for name, value, step in _metrics(folder, status)]
    tags = {
        f"graphpoison.{name}": status.get(name, "")[-5000:] for name in ("data_hash", "error", "traceback")
    }
    client.log_batch(
        run_id,
        metrics=metrics,
        params=[
            entities.Param(k, str(v)[:_MOST_PARAMETER_LENGTH]) for k, v in parameters.items() if v is not None
        ],
        tags=[entities.RunTag(name, text) for name, text in tags.items() if text],
    )
    for name in status.get("files", []):  # never what else the user keeps in the folder
        client.log_artifact(run_id, str(folder / name))
    client.set_terminated(run_id, _STATES[status["state"]], int(1000 * status["ended"]))
    update_status(folder, logged=True)


def try_logging(folder: Path) -> str | None:
    """None, or why MLflow did not take the run. A store that fails must not cost the result."""
    try:
        log_folder(folder)
    except Exception as error:
        reason = " ".join(str(error).replace(tracking_uri(), _store_name()).split())[:160]
        return f"MLflow at {_store_name()} did not take the run ({reason})."
    return None


def log_missed(roots: list[Path]) -> int:
    """Send every ended run under these folders that the store does not have yet, and count them."""
    n_sent = 0
    for root in roots:
        if not root.is_dir():
            raise GraphPoisonError(f"{root} is not a folder. Name a run's or a sweep's folder.")
        parents: dict[Path, str] = {}
        for path in sorted(root.rglob(NAME), key=lambda path: len(path.parts)):  # a sweep before its jobs
            folder, status = path.parent, read_status(path.parent)
            has_ended, is_sweep = status.get("state") in _STATES, any(folder.glob(f"*/{NAME}"))
            if "code_hash" not in status or not (
                has_ended or is_sweep
            ):  # a killed sweep still groups its jobs
                continue
            if not _is_logged(status):
                parent = next((parents[p] for p in folder.parents if p in parents), None)
                update_status(folder, parent_run_id=parent)
                if problem := try_logging(folder):
                    raise GraphPoisonError(f"{problem} Check MLFLOW_TRACKING_URI, and try again.")
                n_sent += has_ended
            parents[folder] = read_status(folder)["run_id"]
    return n_sent
