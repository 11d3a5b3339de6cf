import json
import re
import shutil

import numpy as np
import pytest
import yaml

from graphpoison.workflow import dvc
from graphpoison.workflow.config.composing import compose, hydra_session, job_tree
from references import blobs
from running import ROOT, command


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


def test_repro_and_experiments(clone, tmp_path_factory):
    edit(clone / "conf/config.yaml", "enabled: true", "enabled: false")
    for step in (
        ("init",),
        ("config", "user.name", "test"),
        ("config", "user.email", "test@example.com"),
        ("add", "."),
        ("commit", "-m", "start"),
    ):
        assert command(clone, "git", *step).status == 0
    site = str(tmp_path_factory.mktemp("site"))

    def stages_run(*arguments):
        outcome = command(clone, "dvc", *arguments, DVC_SITE_CACHE_DIR=site)
        assert outcome.status == 0, outcome.err
        return re.findall(r"Running stage '(\w+)'", outcome.out), outcome.out

    def metrics():
        return json.loads((clone / "outputs/dvc/result/metrics.json").read_text())

    assert stages_run("repro")[0] == ["configure", "preprocess", "kernel", "fit", "attack", "evaluate"]
    assert stages_run("repro")[0] == []
    edit(clone / "conf/dataset/digits.yaml", "c_max: 3", "c_max: 1")
    assert stages_run("repro")[0] == ["configure", "attack", "evaluate"]
    assert metrics()["c_max"] == 1
    assert "poisoned_error" in stages_run("metrics", "show")[1]
    assert stages_run("plots", "show")[1].strip().endswith("index.html")

    assert stages_run("exp", "run", "-S", "kernel.gamma=1.5", "-S", "solver=greedy")[0] == [
        "configure",
        "kernel",
        "fit",
        "attack",
        "evaluate",
    ]
    assert (metrics()["gamma"], metrics()["c_max"]) == (1.5, 1)
    assert stages_run("repro")[0] == []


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
    assert (dvc.INPUTS / "0").read_bytes() == (clone / "own.npz").read_bytes()

    edit(clone / "conf/victim/label_spreading.yaml", "0.2", "0.7")
    edit(clone / "conf/dataset/digits.yaml", "0.0625", "1.0")
    edit(clone / "conf/config.yaml", "- solver: auto", "- solver: greedy")
    settings = configured()
    assert (settings["seed"], settings["dataset"]["scale"]) == (3, "none")
    assert (settings["victim"]["alpha"], settings["solver"]) == (0.7, {"name": "greedy"})

    edit(clone / "conf/config.yaml", "seed: 0", "seed: 5")
    assert configured()["seed"] == 5
    assert "seed was edited in conf/" in capsys.readouterr().err
