"""Release 89ee77e is a promise: what it offered still works, and what it stored still opens.

`89ee77e.json` is its surface, recorded by `release_surface.py`. `89ee77e_outputs.zip` is the `outputs` folder
that it left after a run, a sweep, a run that MLflow missed, and the DVC stages.
"""

import json
import shutil
import zipfile
from pathlib import Path

import pytest

import release_surface
from graphpoison import cli
from graphpoison.core import progress
from running import ROOT, command, mlflow_runs

HERE = Path(__file__).parent
RELEASED = json.loads((HERE / "89ee77e.json").read_text())
# These two defaults tuned the graph on the labels, so that bad labels could break the proven bound.
CORRECTED = {("audit", "victim"): "'auto'", ("audit", "gamma"): "'distances'"}


def test_every_public_name_keeps_its_arguments():
    now = release_surface.names()
    for name, released in RELEASED["names"].items():
        arguments = [[own, kind, CORRECTED.get((name, own), default)] for own, kind, default in released]
        assert [own for own in arguments if own not in now[name]] == [], name
        positional = [own for own in arguments if own[1] == "POSITIONAL_OR_KEYWORD"]
        assert now[name][: len(positional)] == positional, name
        added = [own for own in now[name] if own not in arguments]
        assert all(default is not None for _, _, default in added), name


def test_every_config_option_keeps_its_keys():
    now = release_surface.config_keys()
    for option, keys in RELEASED["config"].items():
        assert set(keys) <= set(now[option]), option


@pytest.mark.parametrize("name", release_surface.COMMANDS)
def test_every_file_keeps_its_keys_and_columns(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(progress, "enable", lambda: None)
    now = release_surface.files(release_surface.COMMANDS[name], tmp_path / "run")
    for file, names in RELEASED[name].items():
        if file.endswith(".csv"):
            assert now[file][: len(names)] == names, file
        else:
            assert set(names) <= set(now[file]), file


@pytest.fixture
def project(tmp_path):
    with zipfile.ZipFile(HERE / "89ee77e_outputs.zip") as archive:
        archive.extractall(tmp_path)
    shutil.copytree(ROOT / "conf", tmp_path / "conf")
    return tmp_path


def test_released_stage_outputs_give_the_released_result(project, monkeypatch):
    result = project / "outputs/dvc/result"
    released = json.loads((result / "metrics.json").read_text())
    settings = project / "outputs/dvc/settings.yaml"
    settings.write_text(settings.read_text().replace("enabled: true", "enabled: false"))
    monkeypatch.chdir(project)
    monkeypatch.setattr(progress, "enable", lambda: None)
    assert cli.main(["stage", "evaluate"]) == 0
    now = json.loads((result / "metrics.json").read_text())
    for key in ("clean_error", "poisoned_error", "upper_bound", "certified_share", "gamma"):
        assert now[key] == released[key]


def test_the_released_store_opens_and_takes_a_released_folder(project):
    store = f"sqlite:///{project}/outputs/mlflow.db"
    before = {run["id"]: run["metrics"] for run in mlflow_runs(store)}
    assert len(before) == 5
    assert command(project, "graphpoison", "log", "outputs/runs/missed").status == 0
    after = {run["id"]: run for run in mlflow_runs(store)}
    assert {name: after.pop(name)["metrics"] for name in before} == before
    (sent,) = after.values()
    assert sent["metrics"]["poisoned_error"] == 59 / 113
    assert "predictions.csv" in sent["files"]
