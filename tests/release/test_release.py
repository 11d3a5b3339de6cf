"""Each release is a promise: what it offered still works, and what it stored still opens.

`record.py` made these files with the release's own code. `RELEASE.json` is its surface, and
`RELEASE_predictions.npz` holds what its victims predict. `RELEASE_outputs.zip` is the `outputs` folder that it
left after a run, a sweep, a run that MLflow missed, and the DVC stages. From 4579156 on, the zip also has two
rounds of an audit, and under `stages` the stage outputs of other jobs. From 796c76f on, it has an audit whose model
was logged to MLflow, and `RELEASE_models.zip` holds stored models with their predictions.
"""

import json
import shutil
import warnings
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import release_surface
from graphpoison import audit, cli, load
from graphpoison.core import progress
from graphpoison.run.tracking.store import import_mlflow, open_store
from release import models, predictions, record
from running import ROOT, command, mlflow_runs, released_outputs

HERE = Path(__file__).parent
RELEASES = ("89ee77e", "4579156", "796c76f")
SURFACES = {name: json.loads((HERE / f"{name}.json").read_text()) for name in RELEASES}
# Defaults whose spelling has changed, as (function, argument). Those of 89ee77e tuned the graph on the labels, so
# that bad labels could break the proven bound.
CORRECTED = {("audit", "victim"): "'auto'", ("audit", "gamma"): "'distances'"}
# A later release may prove more and find stronger attacks, but these follow from the stored attack alone.
SETTLED = (
    *("clean_error", "poisoned_error", "gamma", "c_max", "d_max", "perturbation_norm"),
    *("n_rows", "n_labeled", "n_changed", "n_unreachable", "n_protected", "n_corrected"),
    *("target_clean_error", "target_poisoned_error", "inductive_clean_error", "inductive_poisoned_error"),
)
ROUNDING = 1e-9  # another BLAS changes the last digits


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(progress, "enable", lambda: None)


def metrics_of(folder):
    return json.loads((folder / "metrics.json").read_text())


def assert_same_columns(folder, released, name, columns):
    now, then = (pd.read_csv(own / name)[columns] for own in (folder, released))
    pd.testing.assert_frame_equal(now, then, rtol=ROUNDING)


def assert_no_looser(now, then):
    """The bound may tighten, but never past an attack that the release found."""
    if then["upper_bound"] is None:
        return
    attack = then.get("strongest_attack", then["poisoned_error"])
    assert attack - ROUNDING <= now["upper_bound"] <= then["upper_bound"] + ROUNDING
    assert now.get("certified_share", 0) >= then.get("certified_share", 0)


@pytest.mark.parametrize("release", SURFACES)
def test_every_public_name_keeps_its_arguments(release):
    now = release_surface.names()
    for name, released in SURFACES[release]["names"].items():
        arguments = [[own, kind, CORRECTED.get((name, own), default)] for own, kind, default in released]
        assert [own for own in arguments if own not in now[name]] == [], name
        positional = [own for own in arguments if own[1] == "POSITIONAL_OR_KEYWORD"]
        assert now[name][: len(positional)] == positional, name
        added = [own for own in now[name] if own not in arguments]
        assert all(default is not None for _, _, default in added), name


@pytest.mark.parametrize("release", SURFACES)
def test_every_config_option_keeps_its_keys(release):
    now = release_surface.config_keys()
    for option, keys in SURFACES[release]["config"].items():
        assert set(keys) <= set(now[option]), option


@pytest.mark.parametrize("name", release_surface.COMMANDS)
def test_every_file_keeps_its_keys_and_columns(name, tmp_path):
    now = release_surface.files(release_surface.COMMANDS[name], tmp_path / "run")
    for release, surface in SURFACES.items():
        for file, names in surface.get(name, {}).items():
            if file.endswith(".csv"):
                assert now[file][: len(names)] == names, (release, file)
            else:
                assert set(names) <= set(now[file]), (release, file)


@pytest.mark.parametrize("victim", predictions.SETTINGS)
def test_a_named_victim_keeps_its_predictions(victim):
    now = predictions.predictions(victim)
    with np.load(HERE / f"{RELEASES[-1]}_predictions.npz") as newest:
        assert set(now) == {case for case in newest if case.startswith(f"{victim},")}
    for path in HERE.glob("*_predictions.npz"):
        with np.load(path) as released:
            for case in now.keys() & released.keys():
                # An iterative solve stops at about 1e-8. Classes are whole numbers, so they must be equal.
                np.testing.assert_allclose(now[case], released[case], rtol=1e-6, err_msg=case)


def stored_stages(release):
    with zipfile.ZipFile(HERE / f"{release}_outputs.zip") as archive:
        files = [Path(name) for name in archive.namelist()]
    return [file.parent.as_posix() for file in files if file.name == "attack.npz"]


@pytest.mark.parametrize(
    ("release", "stored"), [(release, stored) for release in RELEASES for stored in stored_stages(release)]
)
def test_released_stage_outputs_give_the_released_result(release, stored, tmp_path):
    stages = released_outputs(tmp_path, release) / "dvc"
    shutil.copytree(ROOT / "conf", "conf")
    released = shutil.move(stored, tmp_path / "released") / "result"
    shutil.rmtree(stages, ignore_errors=True)
    shutil.copytree(released.parent, stages)
    settings = stages / "settings.yaml"
    settings.write_text(settings.read_text().replace("enabled: true", "enabled: false"))
    (stages / "result/metrics.json").unlink()
    assert cli.main(["stage", "evaluate"]) == 0
    now, then = metrics_of(stages / "result"), metrics_of(released)
    assert now["metric"] == then["metric"]
    settled = {key: then[key] for key in SETTLED if key in then}
    assert {key: now[key] for key in settled} == pytest.approx(settled, rel=ROUNDING)
    assert_no_looser(now, then)
    assert_same_columns(stages / "result", released, "predictions.csv", ["row", "clean", "poisoned"])
    assert_same_columns(stages / "result", released, "perturbation.csv", ["row", "label", "poisoned_label"])


@pytest.mark.parametrize("release", RELEASES[1:])
def test_a_released_list_of_verified_labels_has_the_released_effect(release, run, tmp_path):
    runs = released_outputs(tmp_path, release) / "runs"
    outcome, then = run(*record.AUDIT, record.VERIFIED), metrics_of(runs / "verified")
    assert (outcome.metrics["n_protected"], outcome.metrics["n_corrected"]) == (6, 2)
    assert "You have verified 6 labels (2 corrected, 4 confirmed), which changed 0.2% of" in outcome.out
    assert_no_looser(outcome.metrics, then)
    assert_same_columns(outcome.folder, runs / "verified", "predictions.csv", ["row", "id", "clean"])
    # The second round's list holds the first round too, and the library takes it as well.
    again = audit(pd.read_csv("sensors.csv"), victim="blend", verified=runs / "verified/verify.csv")
    assert (again.metrics["n_protected"], again.metrics["n_corrected"]) == (6, 2)
    assert again.predictions["clean"].tolist() == [line["clean"] for line in outcome.table("predictions")]


def test_a_released_list_that_was_filled_in_is_never_replaced(run, tmp_path):
    filled = released_outputs(tmp_path, "4579156") / "runs/audit/verify.csv"
    before = filled.read_bytes()
    outcome = run("dataset=toy", folder=filled.parent)
    assert outcome.status != 0
    assert "verify.csv" in outcome.err
    assert filled.read_bytes() == before


@pytest.mark.filterwarnings("ignore:Most rows of the data are unfamiliar")  # the new rows have later dates
@pytest.mark.parametrize("stored", sorted(HERE.glob("*_models.zip")), ids=lambda path: path.stem)
def test_a_stored_model_keeps_its_predictions(stored, tmp_path):
    with zipfile.ZipFile(stored) as archive:
        archive.extractall(tmp_path)
    for folder in tmp_path.iterdir():
        model, then = load(folder), pd.read_csv(folder / "predictions.csv", dtype={"id": str})
        now = model.predict(models.new_rows(folder.name))
        proven = then.columns.drop(["confidence", "unfamiliar"])  # the estimates may improve
        pd.testing.assert_frame_equal(
            now[proven], then[proven], rtol=1e-6, check_dtype=False, obj=folder.name
        )
        assert now["confidence"].between(0, 1).all()


@pytest.mark.parametrize("release", SURFACES)
def test_the_released_store_opens_and_takes_a_released_folder(release, tmp_path):
    store = f"sqlite:///{released_outputs(tmp_path, release)}/mlflow.db"
    before = {run["id"]: run["metrics"] for run in mlflow_runs(store)}
    assert len(before) == 5 + (release in RELEASES[2:])  # the audit with a logged model
    assert command(tmp_path, "graphpoison", "log", "outputs/runs/missed").status == 0
    after = {run["id"]: run for run in mlflow_runs(store)}
    assert {name: after.pop(name)["metrics"] for name in before} == before
    (sent,) = after.values()
    assert sent["metrics"]["poisoned_error"] == 59 / 113
    assert "predictions.csv" in sent["files"]


@pytest.mark.parametrize("release", RELEASES[2:])
def test_a_released_audit_predicts_from_its_folder_and_from_mlflow(release, run, tmp_path, monkeypatch):
    outputs = released_outputs(tmp_path, release)
    then = pd.read_csv(outputs / "runs/predicted/predictions.csv")
    proven = ["row", "id", "prediction", "fewest_flips"]
    outcome = run("predict", outputs / "runs/served", "sensors.csv")
    assert outcome.status == 0, outcome.err
    assert_same_columns(outcome.folder, outputs / "runs/predicted", "predictions.csv", proven)

    run_id = json.loads((outputs / "runs/served/status.json").read_text())["run_id"]
    shutil.rmtree(outputs / "runs")
    store = f"sqlite:///{outputs}/mlflow.db"
    monkeypatch.setenv("MLFLOW_TRACKING_URI", store)
    with warnings.catch_warnings(action="ignore"):
        open_store(store)  # it follows a store that has moved
        logged = import_mlflow().pyfunc.load_model(f"runs:/{run_id}/model")
        now = logged.predict(pd.read_csv("sensors.csv"))
    pd.testing.assert_frame_equal(now[proven], then[proven], check_dtype=False)
