import os
import re
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest
import yaml

from graphpoison import cli
from graphpoison.workflow.config.composing import compose, hydra_session, job_tree
from graphpoison.workflow.dvc import configure as dvc
from graphpoison.workflow.dvc.dependencies import INPUTS
from references import blobs
from running import ROOT, Outcome, command


def test_the_committed_params_follow_conf():
    with hydra_session() as hydra:
        assert yaml.safe_load((ROOT / dvc.SEEN).read_text())["default"] == job_tree(compose(hydra, []))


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


def test_repro_and_experiments(clone, tmp_path_factory):
    """The installed graphpoison is not the clone's, and the environment is not activated."""
    edit(clone / "conf/config.yaml", "enabled: true", "enabled: false")
    edit(clone / "conf/config.yaml", "curve: auto", "curve: false")
    (clone / "conf/solver/own.yaml").write_text("_target_: own_solver.flip")
    (clone / "conf/own_solver.py").write_text(OWN_SOLVER)
    (clone / "own_choice.py").write_text("ROW = 0")
    for step in (
        ("init",),
        ("config", "user.name", "test"),
        ("config", "user.email", "test@example.com"),
        ("add", "."),
        ("commit", "-m", "start"),
    ):
        assert command(clone, "git", *step).status == 0
    (clone / ".venv").symlink_to(sys.prefix)
    (clone / ".git/info/exclude").write_text(".venv")
    program = Path(sys.executable).parent
    variables = {
        "DVC_SITE_CACHE_DIR": str(tmp_path_factory.mktemp("site")),
        "PATH": os.pathsep.join(place for place in os.get_exec_path() if Path(place) != program),
        "PYTHONDONTWRITEBYTECODE": "",
    }

    def stages_run(*arguments):
        outcome = command(clone, program / "dvc", *arguments, **variables)
        assert outcome.status == 0, outcome.err
        return re.findall(r"Running stage '(\w+)'", outcome.out), outcome.out

    result = Outcome(0, "", "", clone / "outputs/dvc/result")
    experiment = ("exp", "run", "-S", "kernel.gamma=distances", "-S", "solver=own")
    assert stages_run(*experiment)[0] == ["configure", "preprocess", "kernel", "fit", "attack", "evaluate"]
    gamma, flipped = result.metrics["gamma"], result.table("perturbation")
    assert stages_run("repro")[0] == []

    edit(clone / "own_choice.py", "0", "11")
    assert stages_run("repro")[0] == ["configure", "attack", "evaluate"]
    assert result.table("perturbation") != flipped

    graphs = clone / "pipeline/graphpoison/study/graphs.py"
    edit(graphs, "gamma=gamma,", "gamma=2 * gamma,")
    edit(clone / "conf/dataset/digits.yaml", "c_max: 3", "c_max: 1")
    assert stages_run("repro")[0] == ["configure", "kernel", "fit", "attack", "evaluate"]
    assert (result.metrics["gamma"], result.metrics["c_max"]) == (2 * gamma, 1)
    assert "poisoned_error" in stages_run("metrics", "show")[1]
    assert stages_run("plots", "show")[1].strip().endswith("index.html")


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
        dvc.PARAMS.write_text(yaml.safe_dump(job_tree(compose(hydra, overrides))))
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
