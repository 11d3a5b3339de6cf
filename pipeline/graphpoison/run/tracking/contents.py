"""What MLflow is told about a run, read from its folder."""

import json
import math
import re
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import yaml

from graphpoison.core.folder import MODEL, is_inside
from graphpoison.report.previews import FILES_WITH_PREVIEWS
from graphpoison.run.config.trees import flatten
from graphpoison.run.status import Status, read_metrics, read_table
from graphpoison.run.tracking.mlflow_internals import FOLDER_TAG
from graphpoison.run.tracking.store import import_mlflow

_MOST_HISTORY_POINTS = 500  # enough for a curve; each is a row that the store must write
# MLflow's limits, in characters.
_LONGEST_NAME = 250
_LONGEST_PARAMETER = 6000
_LONGEST_TAG = 5000
_LONGEST_DATASET_NAME = 500


def milliseconds(seconds: float) -> int:
    """A time as MLflow keeps it."""
    return int(1000 * seconds)


def _code_tags(status: Status) -> dict[str, str]:
    names = ("version", "code_hash", "project_commit", "project_has_changes")
    tags = {f"graphpoison.{name}": status.get(name) for name in names}
    tags["mlflow.source.git.commit"] = status.get("commit")
    return {name: str(value) for name, value in tags.items() if value is not None}


def first_tags(folder: Path, status: Status) -> dict[str, str]:
    """The tags with which a run is created."""
    tags = {FOLDER_TAG: str(folder.absolute()), "mlflow.source.name": "graphpoison"}
    if status.get("parent_run_id"):
        tags["mlflow.parentRunId"] = status["parent_run_id"]
    return tags | _code_tags(status)


def _points(folder: Path, status: Status) -> Iterator[tuple[str, float, int]]:
    """The name, value and step of each metric. The solver's history is evenly thinned, and keeps its last step."""
    for name, value in read_metrics(folder).items():
        if isinstance(value, int | float) and name != "format_version":
            yield name, float(value), 0
    for stage, seconds in status.get("seconds", {}).items():
        yield f"seconds/{stage}", seconds, 0
    history = folder / "history.csv"
    lines = read_table(history) if history in artifacts(folder, status) else []
    stride = math.ceil(len(lines) / _MOST_HISTORY_POINTS)
    for step, line in enumerate(lines):
        if step % stride == 0 or step == len(lines) - 1:
            for column, text in line.items():
                if text and column != "step":
                    yield f"history/{column}", float(text), step


def _parameter_name(key: str) -> str:
    """A key may hold a class's name, and MLflow refuses most signs. So `CD4+` becomes `CD4_2b_`, by the sign's code."""
    name = re.sub(r"[^\w.\-/ ]|/(?![\w ])", lambda sign: f"_{ord(sign[0]):x}_", key)
    if len(name) <= _LONGEST_NAME:
        return name
    return f"{name[: _LONGEST_NAME - 8]}{zlib.crc32(key.encode()):08x}"


def batch(folder: Path, status: Status) -> dict[str, list[Any]]:
    """The arguments of `log_batch` for a run that has ended."""
    entities = import_mlflow().entities
    parameters = status["parameters"]
    points = []
    tags = {f"graphpoison.{name}": status.get(name) for name in ("data_hash", "error", "traceback")}
    tags |= _code_tags(status)  # again, since the user's code is hashed only after the start
    is_finished_job = status["state"] == "finished" and "data_hash" in status
    if is_finished_job:
        # Unlike the status, config.yaml has what was picked in place of each `auto`.
        parameters = flatten(yaml.safe_load((folder / "config.yaml").read_text(encoding="utf-8")))
        del parameters["format_version"]
        points = list(_points(folder, status))
        tags["verdict"] = read_metrics(folder).get("verdict")
    ended = milliseconds(status["ended"])
    texts = {key: str(value) for key, value in parameters.items() if value is not None}
    return {
        "metrics": [entities.Metric(name, value, ended, step) for name, value, step in points],
        "params": [
            entities.Param(_parameter_name(key), text[:_LONGEST_PARAMETER]) for key, text in texts.items()
        ],
        # A long tag is a traceback, whose end says most.
        "tags": [entities.RunTag(name, text[-_LONGEST_TAG:]) for name, text in tags.items() if text],
    }


def view_of_jobs(status: Status, run_id: str) -> str:
    """The UI's list of a sweep's jobs, with their `columns`. An address alone cannot choose columns."""
    columns = status["columns"]
    view = {
        "searchFilter": f"tags.mlflow.parentRunId = '{run_id}'",
        "orderByKey": "tags.`mlflow.runName`",  # in the order of time, the UI would fold them into their sweep
        "orderByAsc": True,
        "selectedColumns": [
            *(f"params.`{_parameter_name(key)}`" for key in columns["settings"]),
            *(f"metrics.`{name}`" for name in columns["metrics"]),
        ],
    }
    return json.dumps(view)


def datasets(status: Status) -> list[Any]:
    """The run's data as an MLflow input, which fills the UI's Dataset column."""
    if "data_hash" not in status:
        return []
    if path := status["parameters"].get("dataset.path"):
        name = Path(str(path)).name
        source_type = "local"
        source = json.dumps({"uri": str(path)})
    else:
        name = status["parameters"]["dataset"]
        source_type = "code"
        source = json.dumps({"tags": {"dataset": name}})
    entities = import_mlflow().entities
    dataset = entities.Dataset(name[:_LONGEST_DATASET_NAME], status["data_hash"], source_type, source)
    return [entities.DatasetInput(dataset, [entities.InputTag("mlflow.data.context", "evaluation")])]


def artifacts(folder: Path, status: Status) -> list[Path]:
    """The run's own files, and never what else the user keeps in the folder. The model is not among them."""
    paths = (folder / name for name in status.get("files", []) if name != MODEL and is_inside(folder, name))
    return [path for path in paths if path.is_file()]


def holds_private_previews(path: Path, status: Status) -> bool:
    """Previews show the user's rows, so they are sent only if the run asked for that."""
    return path.name in FILES_WITH_PREVIEWS and status["parameters"].get("tracking.log_previews") is not True


def model_file(folder: Path, status: Status) -> Path | None:
    """The model holds the user's rows, so it is sent only if the run asked for that."""
    is_wanted = status["parameters"].get("tracking.log_model") is True and MODEL in status.get("files", [])
    return folder / MODEL if is_wanted and (folder / MODEL).is_file() else None
