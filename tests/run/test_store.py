"""MLflow agrees with the folders. Each test starts from the released store, which was made in another directory."""

import json
import shutil
import socket
import sqlite3
import subprocess
from contextlib import closing, nullcontext
from functools import partial
from importlib.metadata import version
from unittest.mock import Mock

import pytest
import requests
from packaging.version import Version

from graphpoison import cli
from graphpoison.core import progress
from graphpoison.run.fingerprints import code_fingerprint
from graphpoison.run.status import commits
from graphpoison.run.tracking import tracker, ui
from graphpoison.run.tracking.mlflow_internals import ARTIFACTS, FOLDER_TAG, TRAINING_VIEW, sqlite_uri
from graphpoison.run.tracking.runs import end_killed_runs
from graphpoison.run.tracking.store import Store, import_mlflow, open_store
from running import QUICK, Outcome, mlflow_client, mlflow_runs, released_outputs, status_of

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::ResourceWarning")
SMALL = ("solver=greedy", *QUICK)


@pytest.fixture
def outputs(tmp_path):
    return released_outputs(tmp_path / "my project")


@pytest.fixture
def uri(outputs):
    return sqlite_uri(outputs / "mlflow.db")


@pytest.fixture
def call(outputs, monkeypatch, capsys):
    """The command, with MLflow in this process, which saves importing it again and again."""
    monkeypatch.chdir(outputs.parent)
    monkeypatch.setattr(progress, "enable", lambda: None)
    monkeypatch.setattr(tracker, "in_background", lambda preload: nullcontext())

    def call(*arguments):
        monkeypatch.setattr(tracker, "_failed_at", None)
        open_store.cache_clear()
        return Outcome(cli.main(list(arguments)), *capsys.readouterr(), outputs.parent)

    return call


def execute(outputs, *statements):
    with closing(sqlite3.connect(outputs / "mlflow.db")) as tables, tables:
        for statement in statements:
            tables.execute(statement)


def test_a_moved_project_keeps_its_artifacts_and_sends_nothing_twice(call, outputs, uri):
    own_code = "transfer=[{_target_:sklearn.naive_bayes.GaussianNB}]"
    assert call(*SMALL, own_code, "hydra.run.dir=outputs/new").err == ""
    assert call("log").out == "Sent 1 runs to MLflow.\n"
    assert call("log").out == "Sent 0 runs to MLflow.\n"
    runs = mlflow_runs(uri)
    assert len(runs) == 5 + 2
    for run in runs:
        assert run["place"].startswith((outputs / "mlflow-artifacts").as_uri())
        assert {"metrics.json", "sweep.csv"} & set(run["files"])
        assert run["tags"]["graphpoison.folder"].startswith(str(outputs))
    assert runs[0]["datasets"] == [("digits", status_of(outputs / "new")["data_hash"])]
    assert (
        runs[0]["tags"]["graphpoison.code_hash"]
        == status_of(outputs / "new")["code_hash"]
        != code_fingerprint()
    )


def test_a_store_that_moved_without_its_files_takes_new_ones_beside_it(outputs, uri):
    shutil.rmtree(outputs / "mlflow-artifacts")
    execute(outputs, f"UPDATE experiments SET artifact_location = '{outputs.as_uri()}/gone/mlflow-artifacts'")
    assert Store(uri).experiment("graphpoison").artifact_location == (outputs / "mlflow-artifacts").as_uri()


def test_other_peoples_experiments_and_runs_in_a_shared_store_stay_as_they_are(tmp_path, uri, outputs):
    client, ours = mlflow_client(uri), {"mlflow.source.name": "graphpoison"}
    (tmp_path / "colleague/mlflow-artifacts").mkdir(parents=True)
    (tmp_path / "link").symlink_to(outputs)
    others = [  # where its files are, its own tags, and those of its run
        ("unmounted", TRAINING_VIEW, {}),
        ("unmounted", {}, ours),
        ("colleague", TRAINING_VIEW, ours),
        ("link", TRAINING_VIEW, ours),
    ]
    runs = []
    for number, (place, view, tags) in enumerate(others):
        experiment = client.create_experiment(
            f"theirs {number}", (tmp_path / place / ARTIFACTS).as_uri(), view
        )
        runs.append(client.create_run(experiment, tags=tags | {FOLDER_TAG: str(tmp_path / place / "run")}))
    client.log_text(runs[-1].info.run_id, "", "file.txt")

    store = Store(uri)
    end_killed_runs(store)
    for run, (place, *_) in zip(runs, others, strict=True):
        assert client.get_run(run.info.run_id).info == run.info
        location = client.get_experiment(run.info.experiment_id).artifact_location
        assert location == (tmp_path / place / ARTIFACTS).as_uri()
    assert store.experiment("graphpoison").artifact_location == (outputs / ARTIFACTS).as_uri()


def test_on_windows_the_ui_waits_for_its_server(call, monkeypatch):
    start, replace = Mock(side_effect=[0, 2]), Mock()
    monkeypatch.setattr(ui, "_ON_WINDOWS", True)
    monkeypatch.setattr(ui, "subprocess", Mock(call=start))
    monkeypatch.setattr(ui.os, "execve", replace)
    outcome = call("ui", "--port", "0")
    assert (outcome.status, "/#/experiments/1/runs" in outcome.out, replace.called) == (0, True, False)
    assert "mlflow server" in " ".join(start.call_args.args[0])
    assert start.call_args.kwargs["env"]["MLFLOW_DISABLE_TELEMETRY"] == "true"
    assert "ended with status 2" in call("ui", "--port", "0").err


def test_a_run_keeps_the_commit_that_its_folder_had_when_it_ran(call, outputs, uri):
    def git(*arguments):
        who = ("-c", "user.name=a", "-c", "user.email=a@example.org", "-c", "commit.gpgsign=false")
        return subprocess.check_output(["git", *who, *arguments], text=True).strip()

    def has_changes():
        return commits.__wrapped__(outputs.parent).get("project_has_changes")

    git("init", "-q")
    (outputs.parent / "mine.py").write_text("")
    assert has_changes() is None
    git("commit", "--allow-empty", "-m", "none")
    assert has_changes() is True
    git("add", "mine.py")
    git("commit", "-m", "first")
    first = git("rev-parse", "HEAD")
    call(*SMALL, "dataset=toy", "tracking.enabled=false", "hydra.run.dir=later")
    git("commit", "--allow-empty", "-m", "second")
    assert has_changes() is False
    (outputs.parent / "mine.py").write_text("edited = True")
    assert has_changes() is True
    call("log", "later")
    tags = mlflow_runs(uri)[0]["tags"]
    assert (tags["graphpoison.project_commit"], tags["graphpoison.project_has_changes"]) == (first, "False")
    assert tags.get("mlflow.source.git.commit") != first


def test_log_refills_an_emptied_store_past_a_bad_folder(call, outputs, uri):
    call(*SMALL, "tracking.enabled=false", "hydra.run.dir=outputs/private")
    call("dataset=file", "dataset.path=absent.csv", "hydra.run.dir=outputs/runs/missed")
    execute(
        outputs, *(f"DELETE FROM {name}" for name in ("runs", "tags", "params", "metrics", "latest_metrics"))
    )
    (outputs / "runs/logged/metrics.json").write_text("{")
    outcome = call("log")
    assert outcome.status == 1
    assert outcome.err.startswith("warning: outputs/runs/logged could not be sent")
    assert "Left out 1 run with tracking.enabled=false" in outcome.out
    runs = mlflow_runs(uri)
    # The sweep with its two jobs, the DVC run, and the failed rerun with the earlier run of its folder.
    assert sorted(run["status"] for run in runs) == ["FAILED", *["FINISHED"] * 5]
    (parent,) = (run["id"] for run in runs if run["name"].startswith("sweep"))
    assert sum(run["tags"].get("mlflow.parentRunId") == parent for run in runs) == 2
    assert call("log", "outputs/private").out == "Sent 1 runs to MLflow.\n"


def test_log_ends_a_sweep_that_was_killed_with_all_its_processes(call, outputs, uri):
    sweep = outputs / "sweeps/logged"
    for folder in (sweep, sweep / "1"):
        status = status_of(folder) | {"state": "running", "process": 2**30, "logged": False}
        (folder / "status.json").write_text(json.dumps(status))
    shutil.rmtree(outputs / "runs")  # a killed run whose folder is gone
    execute(
        outputs,
        "UPDATE runs SET status = 'RUNNING' WHERE name NOT IN ('dvc repro', 'dataset=toy solver=greedy')",
    )
    assert call("log").status == 0
    assert [status_of(folder)["state"] for folder in (sweep, sweep / "0", sweep / "1")] == [
        "failed",
        "finished",
        "failed",
    ]
    assert sorted(run["status"] for run in mlflow_runs(uri)) == [*["FAILED"] * 3, *["FINISHED"] * 2]


def test_a_run_that_died_before_the_store_heard_of_it_is_ended(call, outputs, uri):
    dead = outputs / "runs/missed"
    (dead / "status.json").write_text(json.dumps(status_of(dead) | {"state": "running", "process": 2**30}))
    end_killed_runs(open_store(uri))
    assert status_of(dead)["state"] == "failed"
    assert [run["id"] for run in mlflow_runs(uri) if run["status"] == "FAILED"] == [status_of(dead)["run_id"]]


def test_a_deleted_experiment_is_named_and_can_be_restored(call, uri):
    mlflow_client(uri).delete_experiment("1")
    outcome = call(*SMALL)
    assert (outcome.status, outcome.err.count("\n")) == (0, 1)
    assert f"MLFLOW_TRACKING_URI={uri}, and run `mlflow experiments restore -x 1`" in outcome.err
    mlflow_client(uri).restore_experiment("1")
    assert call("log").out == "Sent 2 runs to MLflow.\n"


@pytest.mark.parametrize(
    ("fault", "advice"),
    [
        (b"no database" * 100, "is damaged. Move it away"),
        (40_000, "is damaged. Move it away"),
        ("ffffffffffff", "is from a newer MLflow"),
        ("451aebb31d03", "is from an older MLflow. Keep a copy, and run `mlflow db upgrade"),
    ],
)
def test_a_store_that_cannot_be_opened_is_explained_and_left_alone(call, outputs, fault, advice):
    store = outputs / "mlflow.db"
    if isinstance(fault, str):
        execute(outputs, f"UPDATE alembic_version SET version_num = '{fault}'")
    else:
        store.write_bytes(fault if isinstance(fault, bytes) else store.read_bytes()[:fault])
    before = store.read_bytes()
    for arguments, status in ((SMALL, 0), (["log"], 1), (["ui", "--port", "0"], 1)):
        outcome = call(*arguments)
        assert (outcome.status, outcome.err.count("\n")) == (status, 1)
        assert advice in outcome.err
    migrates_by_itself = "older MLflow" in advice and Version(version("mlflow")) >= Version("3.19")
    if not migrates_by_itself:
        assert store.read_bytes() == before


def test_a_sweep_that_gains_a_seed_takes_over_its_jobs_runs(call, outputs, uri):
    for seeds in ("seed=0", "seed=0,1"):
        assert call("-m", seeds, *SMALL, "hydra.sweep.dir=outputs/grown").status == 0
    jobs = [run for run in mlflow_runs(uri) if "grown/" in run["tags"]["graphpoison.folder"]]
    assert [run["tags"]["mlflow.parentRunId"] for run in jobs] == [status_of(outputs / "grown")["run_id"]] * 2


def test_every_page_of_a_search_is_read(outputs, uri):
    store = Store(uri)
    for search in ("search_runs", "search_experiments"):
        setattr(store.client, search, partial(getattr(store.client, search), max_results=1))
    store.experiment("newer and empty")
    assert len(list(store.our_runs())) == 5


def test_a_server_that_hangs_up_on_one_run_is_sent_the_next(call, outputs, monkeypatch):
    assert call("-m", "seed=0,1", *SMALL, "hydra.sweep.dir=big", "tracking.enabled=false").status == 0
    log_artifact = import_mlflow().MlflowClient.log_artifact

    def hang_up(client, run_id, path, *more):
        if "big/0/" in path:
            raise requests.ConnectionError
        log_artifact(client, run_id, path, *more)

    monkeypatch.setattr(import_mlflow().MlflowClient, "log_artifact", hang_up)
    monkeypatch.setattr("graphpoison.run.tracking.store._database_file", lambda uri: None)  # as for a server
    outcome = call("log", "big")
    assert (outcome.out, outcome.status) == ("Sent 2 runs to MLflow.\n", 1)
    assert "big/0 could not be sent whole" in outcome.err


def test_a_silent_server_is_asked_once_in_a_whole_sweep(call, monkeypatch):
    with socket.create_server(("127.0.0.1", 0), backlog=20) as server:
        monkeypatch.setenv("MLFLOW_TRACKING_URI", f"http://me:secret@127.0.0.1:{server.getsockname()[1]}")
        monkeypatch.setenv("MLFLOW_HTTP_REQUEST_TIMEOUT", "1")
        outcome = call("-m", "seed=0,1", *SMALL)
        server.setblocking(False)
        server.accept()[0].close()
        with pytest.raises(BlockingIOError):
            server.accept()
    assert (outcome.status, outcome.err.count("gave no answer in 1 s")) == (0, 1)
    assert "secret" not in outcome.err
