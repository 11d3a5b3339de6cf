import os
import re
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest
import yaml

from graphpoison import cli
from graphpoison.core.files import write_text
from graphpoison.run import job
from graphpoison.run.config.composing import hydra_session, job_tree
from graphpoison.run.dvc import configure as dvc
from graphpoison.run.dvc.dependencies import INPUTS
from graphpoison.run.dvc.stages import ARCHIVE, RESULT
from references import blobs
from running import QUICK, ROOT, Outcome, command, contents


def test_the_committed_params_follow_conf():
    with hydra_session() as hydra:
        assert yaml.safe_load((ROOT / dvc.SEEN).read_text())["default"] == job_tree(hydra.compose([]))


def edit(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))


@pytest.fixture
def clone(tmp_path):
    """The files that git tracks, as they are now, in a repository of their own."""
    if not (ROOT / ".git").exists():
        pytest.skip("needs a git checkout")
    for name in command(ROOT, "git", "ls-files").out.splitlines():
        if (ROOT / name).exists():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(ROOT / name, tmp_path / name)
    return tmp_path


OWN_SOLVER = """from own_choice import ROW

def flip(problem):
    labels = problem.labels.copy()
    labels[ROW] = 1 - labels[ROW]
    return labels
"""


def test_repro_experiments_and_a_colleague_s_pull(clone, tmp_path_factory, monkeypatch):
    """The installed graphpoison is not the clone's, and the environment is not activated."""
    edit(clone / "conf/config.yaml", "enabled: true", "enabled: false")
    edit(clone / "conf/config.yaml", "curve: auto", "curve: false")
    (clone / "conf/solver/own.yaml").write_text("_target_: own_solver.flip")
    (clone / "conf/own_solver.py").write_text(OWN_SOLVER)
    edit(clone / "params.yaml", "  c_max: null", "  c_max: 5")
    for step in (
        ("init",),
        ("config", "user.name", "test"),
        ("config", "user.email", "test@example.com"),
        ("add", "."),
        ("commit", "-m", "start"),
    ):
        assert command(clone, "git", *step).status == 0
    (clone / "own_choice.py").write_text("ROW = 0")
    (clone / ".venv").symlink_to(sys.prefix)
    (clone / ".git/info/exclude").write_text(".venv")
    program = Path(sys.executable).parent
    variables = {
        "DVC_SITE_CACHE_DIR": str(tmp_path_factory.mktemp("site")),
        "PATH": os.pathsep.join(place for place in os.get_exec_path() if Path(place) != program),
        "PYTHONDONTWRITEBYTECODE": "",
    }

    def stages_run(*arguments, folder=clone):
        outcome = command(folder, program / "dvc", *arguments, **variables)
        assert outcome.status == 0, outcome.err
        return re.findall(r"Running stage '(\w+)'", outcome.out), outcome.out + outcome.err

    result = Outcome(0, "", "", clone / "outputs/dvc/result")
    stages, said = stages_run("exp", "run", "-n", "first", "-S", "kernel.gamma=distances", "-S", "solver=own")
    assert stages == ["configure", "preprocess", "kernel", "fit", "attack", "evaluate"]
    assert "To keep that, add -S constraint.c_max=5, or" in said
    assert "Run `git add own_choice.py`." in said
    assert command(clone, "git", "add", "own_choice.py").status == 0
    first = contents(result.folder)
    gamma, flipped = result.metrics["gamma"], result.table("perturbation")
    assert stages_run("repro")[0] == []

    edit(clone / "own_choice.py", "0", "11")
    stages, said = stages_run("repro")
    assert stages == ["configure", "attack", "evaluate"]
    assert "git does not track" not in said
    assert result.table("perturbation") != flipped

    graphs = clone / "pipeline/graphpoison/stages/planning/graphs.py"
    edit(graphs, "gamma=gamma,", "gamma=2 * gamma,")
    edit(clone / "conf/dataset/digits.yaml", "c_max: 3", "c_max: 1")
    assert stages_run("repro")[0] == ["configure", "kernel", "fit", "attack", "evaluate"]
    assert (result.metrics["gamma"], result.metrics["c_max"]) == (2 * gamma, 1)
    assert "poisoned_error" in stages_run("metrics", "show")[1]
    assert "index.html" in stages_run("plots", "show")[1]

    colleague, remote = tmp_path_factory.mktemp("colleague"), tmp_path_factory.mktemp("remote")
    edit(clone / ".dvc/config", "[core]", f"['remote \"shelf\"']\nurl = {remote}\n[core]\nremote = shelf")
    for step in (("add", "."), ("commit", "-m", "result"), ("clone", ".", colleague)):
        assert command(clone, "git", *step).status == 0
    stages_run("push")
    (colleague / ".dvc/config.local").write_text("[cache]\ntype = symlink")
    stages_run("pull", folder=colleague)
    assert (colleague / RESULT / "config.yaml").is_symlink()
    monkeypatch.chdir(colleague)
    assert (colleague / "outputs/dvc/modules/1").resolve() == colleague / "own_choice.py"
    assert cli.main(["stage", "unpack"]) == 0
    assert contents(colleague / RESULT) == contents(result.folder)
    assert "up to date" in stages_run("status", "dvc.yaml", folder=colleague)[1]

    own = {"verify.csv": b"filled in", "notes.txt": b"mine"}
    for name, content in own.items():
        (result.folder / name).write_bytes(content)
    stages_run("exp", "apply", "first")  # it forces a checkout, as `exp run` does
    assert result.metrics["gamma"] == gamma
    monkeypatch.chdir(clone)
    assert cli.main(["stage", "unpack"]) == 1
    assert own.items() <= contents(result.folder).items()
    (result.folder / "verify.csv").unlink()
    assert cli.main(["stage", "unpack"]) == 0
    assert contents(result.folder, "notes.txt") == first


def test_dvc_owns_only_files_that_every_run_writes():
    """It would delete a folder that is an output, with the user's files, when its cache lacks the data."""
    outs = yaml.safe_load((ROOT / "dvc.yaml").read_text())["stages"]["evaluate"]["outs"]
    assert {Path(*out) for out in outs} == {ARCHIVE, *(RESULT / name for name in job._ALWAYS_WRITTEN)}


def test_lists_of_verified_labels_a_failed_gate_and_checked_out_files(clone, monkeypatch, capsys):
    monkeypatch.chdir(clone)
    monkeypatch.setenv("DVC_EXP_NAME", "trial")
    X, y, _ = blobs(40)
    np.savez("own.npz", X=X, y=np.where(np.arange(len(y)) < 10, y, -1))
    lists = [Path("first.csv"), RESULT / "second.csv"]
    for row, path in enumerate(lists):
        write_text(path, f"row,verified_label\n{row},{y[row]}\n")

    def statuses(*overrides, stages):
        given = ["dataset=file", "dataset.path=own.npz", f"defense.verified=[{lists[0]},{lists[1]}]"]
        with hydra_session(clone / "conf") as hydra:
            tree = job_tree(hydra.compose([*given, *QUICK, "tracking.enabled=false", *overrides]))
        dvc.PARAMS.write_text(yaml.safe_dump(tree))
        return [cli.main(["stage", name]) for name in ("configure", *stages)]

    stages = ("preprocess", "kernel", "fit", "attack", "evaluate")
    assert statuses("constraint.c_max=5", "defense.fail_above=0", stages=stages) == [0] * 5 + [3]
    assert [(INPUTS / name).resolve() for name in "12"] == [path.resolve() for path in lists]
    assert Outcome(0, "", "", RESULT).metrics["n_protected"] == 2
    failed, archive = contents(RESULT), ARCHIVE.read_bytes()

    assert statuses("constraint.c_max=1", stages=stages[-2:]) == [0] * 3
    ARCHIVE.write_bytes(archive)  # as a checkout does
    (RESULT / "metrics.json").write_bytes(failed["metrics.json"])
    assert cli.main(["stage", "evaluate"]) == 0
    assert lists[1].read_bytes() == failed["second.csv"]

    for damaged in (archive[:100], archive[:200] + bytes(2000) + archive[2200:]):
        ARCHIVE.write_bytes(damaged)
        assert cli.main(["stage", "unpack"]) == 1
        assert "is missing or damaged" in capsys.readouterr().err
        assert Outcome(0, "", "", RESULT).metrics["c_max"] == 1


def test_a_stage_runs_only_the_code_that_was_hashed_and_that_the_user_named(clone, monkeypatch, capsys):
    monkeypatch.chdir(clone)
    dvc.configure()
    edit(clone / "outputs/dvc/code/preprocess", "graphpoison/data/split.py", "graphpoison/data/other.py")
    assert cli.main(["stage", "preprocess"]) == 1
    assert "is not the code that" in capsys.readouterr().err

    (clone / "planted.py").write_text("open('ran', 'w').close()")
    edit(dvc.SETTINGS, "solver:\n", "solver:\n  _target_: planted.run\n")
    assert cli.main(["stage", "attack"]) == 1
    assert "names code that params.yaml does not" in capsys.readouterr().err
    assert not (clone / "ran").exists()


def test_configure_merges_conf_edits_with_overrides(clone, monkeypatch, capsys):
    monkeypatch.chdir(clone)
    X, y, _ = blobs(40)
    np.savez("own.npz", X=X, y=y)

    def configured():
        dvc.configure()
        return yaml.safe_load(dvc.SETTINGS.read_text())

    with hydra_session(clone / "conf") as hydra:
        overrides = ["dataset=file", "dataset.path=own.npz", "victim=label_spreading", "seed=3"]
        dvc.PARAMS.write_text(yaml.safe_dump(job_tree(hydra.compose(overrides))))
    with monkeypatch.context() as experiment:
        experiment.setenv("DVC_EXP_NAME", "trial")
        assert configured()["seed"] == 3
    assert (INPUTS / "0").read_bytes() == (clone / "own.npz").read_bytes()

    edit(clone / "conf/victim/label_spreading.yaml", "0.2", "0.7")
    edit(clone / "conf/dataset/digits.yaml", "0.0625", "1.0")
    edit(clone / "conf/config.yaml", "- solver: auto", "- solver: greedy")
    settings = configured()
    assert (settings["seed"], settings["dataset"]["scale"]) == (3, "none")
    assert (settings["victim"]["alpha"], settings["solver"]) == (0.7, {"name": "greedy"})

    edit(clone / "conf/config.yaml", "seed: 0", "seed: 5")
    assert configured()["seed"] == 5
    assert "seed was edited in conf/" in capsys.readouterr().err
