"""What MLflow is told about a run, read from its folder."""

import csv
import json
import platform
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import yaml

from graphpoison.core.folder import MODEL, is_inside
from graphpoison.run.config.trees import flatten
from graphpoison.run.status import read_metrics
from graphpoison.run.tracking.mlflow_internals import FOLDER_TAG
from graphpoison.run.tracking.store import import_mlflow

MODEL_ARTIFACTS = "model"  # as in runs:/ID/model
_MOST_HISTORY_POINTS = 500  # enough for a curve; each is a row that the store must write
_MOST_PARAMETER_LENGTH, _MOST_TAG_LENGTH, _MOST_NAME_LENGTH = 6000, 5000, 500  # MLflow's limits


def _code_tags(status: dict[str, Any]) -> dict[str, str]:
    names = ("version", "code_hash", "project_commit", "project_has_changes")
    tags = {f"graphpoison.{name}": status.get(name) for name in names}
    tags["mlflow.source.git.commit"] = status.get("commit")
    return {name: str(value) for name, value in tags.items() if value is not None}


def first_tags(folder: Path, status: dict[str, Any]) -> dict[str, str]:
    tags = {FOLDER_TAG: str(folder.absolute()), "mlflow.source.name": "graphpoison"}
    parent = {"mlflow.parentRunId": status["parent_run_id"]} if status.get("parent_run_id") else {}
    return tags | parent | _code_tags(status)


def _series(path: Path, prefix: str) -> Iterator[tuple[str, float, int]]:
    with path.open(newline="", encoding="utf-8") as file:
        lines = list(csv.DictReader(file))
    stride = -(-len(lines) // _MOST_HISTORY_POINTS)
    for number, line in enumerate(lines):
        if number % stride == 0 or number == len(lines) - 1:
            yield from (
                (prefix + key, float(text), number) for key, text in line.items() if text and key != "step"
            )


def _metrics(folder: Path, status: dict[str, Any]) -> Iterator[tuple[str, float, int]]:
    for name, value in read_metrics(folder).items():
        if isinstance(value, int | float) and name != "format_version":
            yield name, float(value), 0
    yield from ((f"seconds/{stage}", value, 0) for stage, value in status.get("seconds", {}).items())
    if (history := folder / "history.csv") in artifacts(folder, status):
        yield from _series(history, "history/")


def batch(folder: Path, status: dict[str, Any]) -> dict[str, list[Any]]:
    """The arguments of `log_batch` for a run that has ended."""
    entities, parameters, metrics = import_mlflow().entities, status["parameters"], []
    verdict = None
    if status["state"] == "finished" and "data_hash" in status:
        parameters = flatten(yaml.safe_load((folder / "config.yaml").read_text(encoding="utf-8")))
        parameters.pop("format_version")
        verdict = read_metrics(folder).get("verdict")
        ended = int(1000 * status["ended"])
        metrics = [
            entities.Metric(name, value, ended, step) for name, value, step in _metrics(folder, status)
        ]
    texts = {f"graphpoison.{name}": status.get(name) for name in ("data_hash", "error", "traceback")}
    tags = texts | {"verdict": verdict} | _code_tags(status)  # the user's code is loaded after the start
    return {
        "metrics": metrics,
        "params": [
            entities.Param(k, str(v)[:_MOST_PARAMETER_LENGTH]) for k, v in parameters.items() if v is not None
        ],
        "tags": [entities.RunTag(name, text[-_MOST_TAG_LENGTH:]) for name, text in tags.items() if text],
    }


def datasets(status: dict[str, Any]) -> list[Any]:
    """The run's data as an MLflow input, which fills the UI's Dataset column."""
    if "data_hash" not in status:
        return []
    entities, parameters = import_mlflow().entities, status["parameters"]
    if path := parameters.get("dataset.path"):
        name, kind, source = Path(str(path)).name, "local", {"uri": str(path)}
    else:
        name, kind, source = parameters["dataset"], "code", {"tags": {"dataset": parameters["dataset"]}}  # type: ignore[dict-item]
    dataset = entities.Dataset(name[:_MOST_NAME_LENGTH], status["data_hash"], kind, json.dumps(source))
    return [entities.DatasetInput(dataset, [entities.InputTag("mlflow.data.context", "evaluation")])]


def artifacts(folder: Path, status: dict[str, Any]) -> list[Path]:
    """The run's own files, and never what else the user keeps in the folder. The model is not among them."""
    paths = (folder / name for name in status.get("files", []) if name != MODEL and is_inside(folder, name))
    return [path for path in paths if path.is_file()]


def model_file(folder: Path, status: dict[str, Any]) -> Path | None:
    """The model holds the user's rows, so it is sent only if the run asked for that."""
    is_wanted = status["parameters"].get("tracking.log_model") is True and MODEL in status.get("files", [])
    return folder / MODEL if is_wanted and (folder / MODEL).is_file() else None


def model_description(run_id: str) -> str:
    """MLflow's `MLmodel` file. It names no packages to install, so opening the model fetches nothing."""
    flavor = {
        "loader_module": "graphpoison.serving.pyfunc",
        "data": MODEL,
        "python_version": platform.python_version(),
    }
    model = import_mlflow().models.Model(MODEL_ARTIFACTS, run_id, flavors={"python_function": flavor})
    return str(model.to_yaml())
