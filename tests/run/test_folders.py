"""A run's folder belongs to one run."""

import errno
import itertools
import os
import shutil
import subprocess
from pathlib import Path

import psutil
import pytest

import graphpoison
from graphpoison import GraphPoisonError, GraphPoisonWarning
from graphpoison.core import folder as claiming
from graphpoison.core.folder import claimed
from graphpoison.report import figures
from references import blobs
from running import QUICK, contents, environment, released_outputs, status_of, wait_for

SMALL = ("solver=greedy", *QUICK)
ABSENT = ("dataset=file", "dataset.path=absent.csv")


def refusal(outcome):
    assert (outcome.status, outcome.err.count("\n")) == (1, 1)
    return outcome.err


def fill_in(path):
    header, first, *rest = path.read_text().splitlines()
    path.write_text("\n".join([f"{header},checked", f"{first},1", *rest]))


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("predictions.csv", "is an input"),
        ("config.yaml", "was not written by graphpoison"),
        ("status.json", "was not written by graphpoison"),
        (".hydra/config.yaml", "was not written by graphpoison"),
    ],
)
def test_the_users_files_are_never_replaced(run, tmp_path, name, cause):
    data = name if name.endswith(".csv") else "data.csv"
    (tmp_path / name).parent.mkdir(exist_ok=True)
    (tmp_path / name).write_text('{"state": "mine"}')
    (tmp_path / data).write_text("x,label\n0,a\n3,b\n0.5,\n2.5,\n")
    before = contents(tmp_path), sorted(tmp_path.iterdir())
    assert f"{name} {cause}" in refusal(run("audit", data, folder="."))
    assert (contents(tmp_path), sorted(tmp_path.iterdir())) == before


def test_a_folder_used_again_holds_the_new_run_and_the_users_files(run):
    folder = run("-m", "seed=0,1", *SMALL).folder
    (folder / "1" / "notes.txt").write_text("mine")
    (folder / "history.png").write_text("mine")
    assert run("solver=greedy", "proof.curve=false").status == 0
    assert (folder / "verify.csv").exists()
    assert run(*SMALL).status == 0
    alone = contents(run(*SMALL, folder="alone").folder, "status.json", "hydra.yaml")
    mine = {"1/notes.txt": b"mine", "history.png": b"mine"}
    assert contents(folder, "status.json", "hydra.yaml") == alone | mine
    assert not (folder / "0").exists()

    assert "predictions.csv is an input" in refusal(run("audit", "run/predictions.csv"))
    (folder / "verify.csv").write_text("mine")
    assert "verify.csv was not written by" in refusal(run("solver=greedy", "proof.curve=false"))
    assert contents(folder, "status.json", "hydra.yaml") == alone | mine | {"verify.csv": b"mine"}


@pytest.mark.parametrize(("folder", "sweep"), [("runs/logged", ()), ("sweeps/logged", ("-m",))])
def test_a_released_folder_is_replaced_whole_unless_it_was_filled_in(run, tmp_path, folder, sweep):
    own = released_outputs(tmp_path) / folder
    filled = shutil.copytree(own, tmp_path / "filled")
    fill_in(filled / ("1/verify.csv" if sweep else "verify.csv"))
    before = contents(filled)
    assert "verify.csv has been edited" in refusal(run(*sweep, *SMALL, folder="filled"))
    assert contents(filled) == before

    assert run(*sweep, *SMALL, folder=own).status == 0
    assert contents(own).keys() == contents(run(*sweep, *SMALL, folder="fresh").folder).keys()


def test_a_rerun_that_fails_leaves_the_earlier_results_whole(run, monkeypatch):
    folder = run("solver=greedy", "proof.curve=false").folder
    before, started, write_bytes = (
        contents(folder, "status.json"),
        status_of(folder)["started"],
        Path.write_bytes,
    )

    def until_full(path, data):
        if path.name == "curve.csv":
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        return write_bytes(path, data)

    with monkeypatch.context() as disk:
        disk.setattr(Path, "write_bytes", until_full)
        assert f"{Path('run/curve.csv')}: No space left on device. Free" in refusal(run(*SMALL))
    refusal(run(*ABSENT))
    assert contents(folder, "status.json") == before
    assert (status_of(folder)["state"], status_of(folder)["earlier"]["started"]) == ("failed", started)
    assert run(*SMALL).status == 0
    assert "earlier" not in status_of(folder)
    assert not (folder / "verify.csv").exists()


@pytest.mark.parametrize("killed", [False, True])
def test_no_moment_of_a_replacement_mixes_two_runs(tmp_path, monkeypatch, killed):
    old = {"same": b"=", "gone": b"old", "both": b"old", "sub/deep": b"old", "last": b"old"}
    new = {"same": b"=", "both": b"new", "added": b"new", "last": b"new"}
    move = claiming._move
    for stop in itertools.count():
        folder, steps = tmp_path / str(stop), itertools.count()
        with claimed(folder) as own:
            own.publish(old)

        def until_stopped(source, target, steps=steps, stop=stop):
            step = next(steps)
            if step == stop or (killed and step > stop):  # a killed process cannot even undo
                raise KeyboardInterrupt
            move(source, target)

        with monkeypatch.context() as patch, claimed(folder) as own:
            patch.setattr(claiming, "_move", until_stopped)
            try:
                own.publish(new)
                break
            except KeyboardInterrupt:
                left = contents(folder)
        assert left == old or (killed and (left == new or "last" not in left))
        assert left.items() <= old.items() or left.items() <= new.items()
        with claimed(folder):
            assert contents(folder) == old
    assert (stop, contents(folder)) == (len(old) + len(new) + 1, new)


def test_a_list_of_files_cannot_reach_out_of_its_folder(tmp_path):
    with claimed(tmp_path / "run") as own:
        own.publish({"inside": b"x"})
    (tmp_path / "outside").write_bytes(b"x")
    listed = tmp_path / "run/.graphpoison/files.json"
    listed.write_text(listed.read_text().replace("inside", "../outside"))
    with claimed(tmp_path / "run") as own:
        own.publish({})
    assert (tmp_path / "outside").exists()


def test_a_sweep_whose_jobs_all_fail_says_so_and_keeps_only_the_finished_jobs_of_the_last(run):
    assert run("-m", "split.n_labeled=20,9999", *SMALL).status == 1
    failed = run("-m", "seed=0,1", *ABSENT)
    assert (failed.status, status_of(failed.folder)["state"]) == (1, "failed")
    assert [line["status"] for line in failed.table("sweep")] == ["failed", "failed"]
    kept = {name for name in contents(failed.folder) if ".hydra" not in name and not name.startswith("0/")}
    assert kept == {"multirun.yaml", "status.json", "sweep.csv", "1/status.json", "2/status.json"}
    assert (failed.folder / "0/metrics.json").exists()


def test_a_running_run_keeps_its_folder_and_a_killed_one_is_marked(run, tmp_path):
    endless = ("solver=probabilistic", "solver.steps=100000000", "tracking.enabled=false")
    arguments = ["graphpoison", "-m", "seed=0,1", *endless, "hydra.sweep.dir=run"]
    with subprocess.Popen(arguments, cwd=tmp_path, env=environment(), stderr=subprocess.PIPE) as first:
        try:
            wait_for((tmp_path / "run/0/status.json").exists)
            assert "Another run is writing to run" in refusal(run(*SMALL))
            assert status_of(tmp_path / "run")["process"] == first.pid
        finally:
            psutil.Process(first.pid).kill()
        first.communicate()
    for folder in ("run", "run/0"):
        assert status_of(tmp_path / folder)["state"] == "failed"
        assert "was killed" in status_of(tmp_path / folder)["error"]
    assert run(*SMALL).status == 0


def test_a_figure_that_fails_costs_only_itself(run, monkeypatch):
    monkeypatch.setattr(figures, "bars_figure", lambda *_: 1 / 0)
    outcome = run(*SMALL)
    assert outcome.metrics["poisoned_error"] > 0.3
    assert outcome.err.startswith("warning: result.png could not be made (ZeroDivisionError")
    assert "result.png" not in status_of(outcome.folder)["files"]


def test_result_save_keeps_the_same_rules(run, monkeypatch):
    X, y, _ = blobs(40)
    result = graphpoison.audit(X, [label if row < 10 else None for row, label in enumerate(y)])
    folder = run(*SMALL).folder
    monkeypatch.setattr(figures, "budget_figure", lambda *_: 1 / 0)
    with pytest.warns(GraphPoisonWarning, match="budget.png could not be made"):
        result.save(folder)
    assert {"report.html", "metrics.json"} <= contents(folder).keys()
    assert not {"status.json", "config.yaml", "result.png", ".hydra/config.yaml"} & contents(folder).keys()
    fill_in(folder / "verify.csv")
    before = contents(folder)
    with pytest.raises(GraphPoisonError, match=r"verify\.csv has been edited.* another folder\.$"):
        result.save(folder)
    assert contents(folder) == before
