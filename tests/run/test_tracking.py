import json
import os
import shutil
import sqlite3
import subprocess
import sys
from contextlib import closing, suppress
from pathlib import Path
from urllib.parse import parse_qs, quote

import psutil

from graphpoison.run.sweep.slurm import QueueWatcher
from graphpoison.run.tracking import runs, store, tracker
from graphpoison.run.tracking.ui import link_to_jobs
from running import (
    QUICK,
    Outcome,
    command,
    environment,
    free_port,
    kill_tree,
    mlflow_client,
    mlflow_runs,
    released_outputs,
    serving,
    status_of,
    wait_for,
)


def test_a_parallel_sweep_on_a_fresh_store_is_grouped_and_survives_a_failed_job(tmp_path):
    home = tmp_path / "what? 100% é"
    home.mkdir()
    sweep = (
        "dataset=diabetes",
        "solver=trust_region,greedy",
        "constraint.d_max=1,2",
        "hydra.sweep.dir=sweep",
        "hydra.job.chdir=true",
    )
    outcome = command(home, "graphpoison", "-m", *sweep, "hydra/launcher=joblib", "hydra.launcher.n_jobs=2")
    assert outcome.status == 1
    assert "2 jobs of 4 failed" in outcome.err
    assert "Traceback" not in outcome.err
    table = Outcome(0, "", "", home / "sweep").table("sweep")
    assert [line["status"] for line in table] == ["finished", "finished", "failed", "failed"]

    assert list(tmp_path.rglob("mlflow.db")) == [home / "outputs" / "mlflow.db"]

    port = free_port()
    with serving(home, port, "graphpoison", "ui", "--port", str(port)):
        runs = mlflow_runs(f"sqlite:///{quote(str(home))}/outputs/mlflow.db")
        assert "in use" in command(home, "graphpoison", "ui", "--port", str(port)).err
    (parent,) = (run for run in runs if "mlflow.parentRunId" not in run["tags"])
    jobs = [run for run in runs if run["tags"].get("mlflow.parentRunId") == parent["id"]]
    assert sorted(run["status"] for run in jobs) == ["FAILED", "FAILED", "FINISHED", "FINISHED"]
    assert parent["files"] == ["sweep.csv", "sweep.pdf", "sweep.png", "sweep_means.csv", "sweep_means.tex"]
    assert sorted(run["name"] for run in jobs)[1:3] == ["greedy d_max=2", "trust_region d_max=1"]
    page, _, query = outcome.out.split()[-1].partition("?")
    assert page == "http://127.0.0.1:5000/#/experiments/1/runs"
    client = mlflow_client(f"sqlite:///{quote(str(home))}/outputs/mlflow.db")
    (shared,) = parse_qs(query)["viewStateShareKey"]
    view = json.loads(client.get_experiment("1").tags[f"mlflow.sharedViewState.{shared}"])
    assert len(client.search_runs(["1"], view["searchFilter"])) == 4
    assert {"params.`solver`", "params.`constraint.d_max`", "metrics.`upper_bound`"} < set(
        view["selectedColumns"]
    )
    assert {run["datasets"][0][0] for run in jobs if run["status"] == "FINISHED"} == {"diabetes"}
    (job,) = (
        run for run in jobs if run["status"] == "FINISHED" and run["params"]["constraint.d_max"] == "2.0"
    )
    assert job["metrics"]["poisoned_error"] == float(table[1]["poisoned_error"])
    assert {"perturbation.csv", "result.png", "config.yaml"} <= set(job["files"])
    assert {"graphpoison.data_hash", "graphpoison.code_hash", "graphpoison.version"} <= set(job["tags"])
    assert job["steps"] == job["metrics"]["solver_iterations"] + 1


def kill_job_zero(sweep, folder):
    """Once it is under way, as an out-of-memory killer would."""
    wait_for((folder / "0" / "status.json").exists)
    psutil.Process(status_of(folder / "0")["process"]).kill()
    return sweep.communicate(timeout=200)[1]


def start_sweep(folder, *overrides, steps="100000000,20,30", **variables):
    """A job of that many steps would run for hours, and the others are quick."""
    jobs = ("solver=probabilistic", f"solver.steps={steps}", *QUICK, f"hydra.sweep.dir={folder.name}")
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    return subprocess.Popen(
        ["graphpoison", "-m", *jobs, *overrides], cwd=folder.parent, env=environment(**variables), **pipes
    )


def test_submitit_jobs_log_to_a_server_and_outlive_a_killed_job_and_the_server(tmp_path, tmp_path_factory):
    port = free_port()
    server = (
        "mlflow",
        "server",
        "--backend-store-uri",
        "sqlite:///server.db",
        "--host",
        "127.0.0.1",
        "--port",
        str(port),
        "--workers",
        "1",
    )
    # A ready store saves the time to make one. Its own runs are put out of sight.
    ready = released_outputs(tmp_path_factory.mktemp("released")) / "mlflow.db"
    with closing(sqlite3.connect(shutil.copy(ready, tmp_path / "server.db"))) as tables, tables:
        tables.execute("UPDATE experiments SET name = 'released' WHERE name = 'graphpoison'")
    with serving(tmp_path, port, *server) as uri:
        sweep = start_sweep(tmp_path / "first", "hydra/launcher=submitit_local", MLFLOW_TRACKING_URI=uri)
        errors = kill_job_zero(sweep, tmp_path / "first")
        assert link_to_jobs(status_of(tmp_path / "first")).startswith(
            f"In MLflow: {uri}/#/experiments/2/runs?"
        )
        assert sweep.returncode == 1
        assert "1 job of 3 failed. Job 0: The job was killed" in errors
        assert sorted(run["status"] for run in mlflow_runs(uri)) == [
            "FAILED",
            "FINISHED",
            "FINISHED",
            "FINISHED",
        ]
    assert not (tmp_path / "outputs").exists()

    away = command(
        tmp_path,
        "graphpoison",
        "-m",
        "seed=0,1",
        *QUICK,
        "hydra/launcher=submitit_local",
        "hydra.sweep.dir=second",
        MLFLOW_TRACKING_URI=uri,
    )
    assert away.status == 0
    assert "graphpoison log" in away.err
    assert "In MLflow" not in away.out
    assert (tmp_path / "second" / "1" / "metrics.json").exists()
    with serving(tmp_path, port, *server):
        assert "Sent 3 runs" in command(tmp_path, "graphpoison", "log", ".", MLFLOW_TRACKING_URI=uri).out
    assert status_of(tmp_path / "second" / "1")["parent_run_id"] == status_of(tmp_path / "second")["run_id"]


def test_a_dead_joblib_worker_does_not_end_the_sweep(tmp_path):
    launcher = ("hydra/launcher=joblib", "hydra.launcher.n_jobs=2", "tracking.enabled=false")
    sweep = start_sweep(tmp_path / "sweep", *launcher, steps="100000000,100000001,30")
    wait_for((tmp_path / "sweep" / "1" / "status.json").exists)  # both workers are busy, so job 2 waits
    kill_job_zero(sweep, tmp_path / "sweep")
    assert [status_of(tmp_path / "sweep" / job)["state"] for job in "02"] == ["failed", "finished"]


def slurm_stand_ins(folder, **scripts):
    """A PATH on which Slurm's commands are these shell scripts, and nothing of a real Slurm is."""
    (folder / "bin").mkdir(exist_ok=True)
    for name, script in scripts.items():
        (folder / "bin" / name).write_text(f"#!/bin/sh\n{script}\n")
        (folder / "bin" / name).chmod(0o755)
    return f"{folder / 'bin'}{os.pathsep}{Path(sys.executable).parent}"


def slurm_sweep(folder, path):
    launcher = ("hydra/launcher=slurm", "tracking.enabled=false", "hydra.sweep.dir=sweep")
    return command(folder, "graphpoison", "-m", "seed=0,1", *QUICK, *launcher, PATH=path)


def test_a_slurm_sweep_without_accounting_outlives_a_job_that_vanishes(tmp_path):
    job = "SLURM_JOB_ID=8 SLURM_ARRAY_JOB_ID=7 SLURM_ARRAY_TASK_ID=1"
    path = slurm_stand_ins(
        tmp_path,
        sbatch=f'/bin/cp "$1" job.sh; ({job} /bin/sh job.sh; : >ended) >job.log 2>&1 & echo Submitted job 7',
        srun='while [ "${1#--}" != "$1" ]; do [ "$1" = --unbuffered ] || shift; shift; done; exec "$@"',
        squeue="[ -e ended ] || echo 7_1 RUNNING",
        sacct="echo Slurm accounting storage is disabled >&2; exit 1",
    )
    outcome = slurm_sweep(tmp_path, path)
    assert outcome.status == 1
    assert "`scancel 7`" in outcome.err
    assert "1 job of 2 failed. Job 0: The job was cancelled" in outcome.err
    assert "accounting" not in outcome.err
    assert [line["status"] for line in outcome.table("sweep/sweep")] == ["failed", "finished"]
    assert "--cpus-per-task=2" in (tmp_path / "job.sh").read_text()


def test_a_missing_or_refusing_slurm_gives_a_short_message(tmp_path):
    missing = slurm_sweep(tmp_path, slurm_stand_ins(tmp_path))
    assert missing.status == 1
    assert missing.err.startswith("error: Slurm's sbatch is not on PATH.")

    refusal = "echo sbatch: error: Batch job submission failed: Invalid partition name specified >&2; exit 1"
    refused = slurm_sweep(tmp_path, slurm_stand_ins(tmp_path, sbatch=refusal, srun="", squeue=""))
    assert (refused.status, refused.out) == (1, "")
    assert "error: Slurm refused the sweep (Invalid partition name specified)." in refused.err


def test_a_slurm_job_has_ended_only_when_the_queue_says_so(tmp_path, monkeypatch):
    watcher = QueueWatcher()
    jobs = ("7_0", "7_1")
    for job in ("7", *jobs):
        watcher.register_job(job)
    monkeypatch.setenv("SQUEUE_PARTITION", "another")
    for squeue, ended in [
        ("echo 6 RUNNING", [False, False]),
        ("echo 7_0 SUSPENDED; echo 7_1 PENDING", [False, False]),
        ("exit 1", [False, False]),
        ("echo 7_0 OUT_OF_MEMORY; echo 7_1 RUNNING", [True, False]),
        ('[ -n "$SQUEUE_PARTITION" ] || echo 7_1 RUNNING', [True, False]),
        ("", [True, True]),
    ]:
        monkeypatch.setenv("PATH", slurm_stand_ins(tmp_path, squeue=squeue))
        watcher.update()
        assert [watcher.is_done(job, mode="cache") for job in jobs] == ended, squeue


def test_a_kill_while_the_store_is_made_costs_nothing(tmp_path):
    def is_half_made():
        with suppress(FileNotFoundError):  # on a fast machine it may be whole already
            sizes = [path.stat().st_size for path in tmp_path.glob("outputs/.mlflow.db.*.partial")]
            return max(sizes, default=0) > 100_000 or (tmp_path / "outputs" / "mlflow.db").exists()

    with subprocess.Popen(
        ["graphpoison", "dataset=toy"], cwd=tmp_path, env=environment(), stdout=subprocess.DEVNULL
    ) as first:
        wait_for(is_half_made)
        kill_tree(first.pid)
    again = command(tmp_path, "graphpoison", "dataset=toy")
    assert (again.status, again.err) == (0, "")


def test_any_class_may_have_a_threshold_in_a_logged_sweep(tmp_path):
    classes = ("CD4+", "a/..", "B")
    lines = (f"{row % 3 + row / 100},{classes[row % 3] if row < 30 else ''}\n" for row in range(60))
    (tmp_path / "cells.csv").write_text("x,label\n" + "".join(lines))
    options = ("dataset=file", "dataset.path=cells.csv", "task.threshold={CD4+:0.3,a/..:0.3}", "seed=0,1")
    outcome = command(tmp_path, "graphpoison", "-m", *options)
    assert "could not be sent" not in outcome.err
    runs = mlflow_runs(f"sqlite:///{tmp_path}/outputs/mlflow.db")
    assert [run["status"] for run in runs] == ["FINISHED"] * 3
    assert sum(run["params"].get("task.threshold.CD4_2b_") == "0.3" for run in runs) >= 2


def test_a_folder_that_cannot_be_sent_does_not_hold_back_the_next(tmp_path, monkeypatch, capsys):
    def refuse(store, folder, status, is_waiting):
        raise ValueError("a bad name")

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(tracker, "_failed_at", None)
    monkeypatch.setattr(store, "open_store", lambda uri: None)
    monkeypatch.setattr(runs, "send_run", refuse)
    tracker.send(tmp_path / "first")
    tracker.send(tmp_path / "second")
    assert "second could not be sent" in capsys.readouterr().err
