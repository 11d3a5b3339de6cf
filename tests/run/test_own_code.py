"""The user's pieces are recorded under their files' names, with a hash of their code."""

import shutil
import sys
import zipfile

import pytest
import yaml

from graphpoison import cli
from graphpoison.run.config.settings import read_settings
from graphpoison.run.config.trees import flatten
from graphpoison.run.dvc import configure as dvc
from running import QUICK, ROOT, Outcome

CODE = """import numpy as np
from sklearn.neighbors import KNeighborsClassifier

def flip(labels, labeled, c_max, shift):
    labels = labels.copy()
    labels[labeled[:c_max]] = (labels[labeled[:c_max]] + shift) % 2
    return {"labels": labels}

def idle(problem):
    return problem.labels

def vote(layout):
    return layout.weights[np.ix_(layout.unlabeled, layout.labeled)]

def nearest(count):
    return KNeighborsClassifier(count)
"""
FILES = {
    "pieces_of_mine.py": CODE,
    "constraint/turn.yaml": "_target_: pieces_of_mine.flip\nc_max: null\nshift: 1",
    "solver/lazy.yaml": "_target_: pieces_of_mine.idle",
    "solver/titled.yaml": "_target_: pieces_of_mine.idle\nname: nothing",
    "victim/direct.yaml": "_target_: pieces_of_mine.vote",
    "transfer/near.yaml": "_target_: pieces_of_mine.nearest\ncount: 1",
    "transfer/svm.yaml": "_target_: sklearn.svm.SVC\nC: 10",
}
OWN = ("--config-dir", "conf", "dataset=toy", *QUICK)


@pytest.fixture(autouse=True)
def _own_files(tmp_path, monkeypatch):
    for name, text in FILES.items():
        (tmp_path / "conf" / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / "conf" / name).write_text(text)
    monkeypatch.setattr(sys, "path", [*sys.path])
    monkeypatch.setattr("graphpoison.report.folder.figures_of", lambda *_: {})
    yield
    sys.modules.pop("pieces_of_mine", None)


def config_of(outcome):
    assert outcome.status == 0, outcome.err
    return yaml.safe_load((outcome.folder / "config.yaml").read_text())


def test_an_edit_changes_the_config_which_still_runs_again(run, tmp_path):
    arguments = (
        *OWN,
        "constraint=turn",
        "victim=direct",
        "knowledge.victim=direct",
        "transfer=[near,svm,blend]",
    )
    first = run(*arguments, folder="first")
    before = flatten(config_of(first))
    names = [before[key] for key in ("constraint", "victim", "knowledge.victim", "transfer.0", "transfer.1")]
    assert names == ["turn", "direct", "direct", "near", "svm"]
    assert [line["model"] for line in first.table("transfer")] == ["near", "svm", "blend"]
    own_code = read_settings(config_of(first)).code_hashes
    assert set(own_code) == {"constraint", "victim", "knowledge.victim", "transfer.0", "transfer.1"}
    assert own_code == {key: before[f"{key}.code_hash"] for key in own_code}

    again = ["--config-path=first", "--config-dir=conf", "hydra.run.dir=again"]
    assert cli.main(again) == 0
    assert Outcome(0, "", "", tmp_path / "again").metrics == first.metrics

    (tmp_path / "conf/pieces_of_mine.py").write_text(CODE.replace("+ shift", "+ 2 * shift"))
    del sys.modules["pieces_of_mine"]  # as if in a new process
    second = run(*arguments, folder="second")
    assert (first.metrics["n_changed"], second.metrics["n_changed"]) == (1, 0)
    changed = {key for key, value in flatten(config_of(second)).items() if value != before[key]}
    assert changed == {f"{key}.code_hash" for key in own_code if key != "transfer.1"}


def test_a_sweep_names_each_piece_and_holds_the_transfer(run):
    swept = run("-m", *OWN, "solver=lazy,titled", "transfer=svm,[near,ridge]")
    assert swept.status == 0, swept.err
    lines = swept.table("sweep")
    assert [bool(line["transfer_svm_clean_error"]) for line in lines] == [True, False] * 2
    assert [bool(line["transfer_ridge_poisoned_error"]) for line in lines] == [False, True] * 2
    configs = [yaml.safe_load((swept.folder / job / "config.yaml").read_text()) for job in "02"]
    assert [config["solver"]["name"] for config in configs] == ["lazy", "nothing"]


def test_the_stages_run_an_own_threat_and_store_no_word_of_it(run, tmp_path, capsys):
    shutil.copytree(ROOT / "conf", tmp_path / "conf", dirs_exist_ok=True)
    direct = run(*OWN, "constraint=turn", "transfer=[near]")
    params = config_of(direct)
    params["constraint"] = yaml.safe_load(FILES["constraint/turn.yaml"]) | {
        "c_max": 1
    }  # as `dvc exp run` leaves it
    del params["format_version"]
    dvc.PARAMS.write_text(yaml.safe_dump(params | {"transfer": ["near"]}))
    with pytest.MonkeyPatch.context() as experiment:
        experiment.setenv("DVC_EXP_NAME", "trial")
        for stage in ("configure", "preprocess", "kernel", "fit", "attack", "evaluate"):
            assert cli.main(["stage", stage]) == 0, capsys.readouterr().err
    staged = Outcome(0, "", "", tmp_path / "outputs/dvc/result")
    assert (staged.metrics, config_of(staged)) == (direct.metrics, config_of(direct))
    with zipfile.ZipFile("outputs/dvc/attack.npz") as stored:
        assert b"pieces_of_mine" not in stored.read("record.json")

    dvc.SETTINGS.write_text(dvc.SETTINGS.read_text().replace("pieces_of_mine.nearest", "planted.nearest"))
    assert cli.main(["stage", "evaluate"]) == 1
    assert "names code that params.yaml does not" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ("transfer=[absent]", "transfer has no model 'absent'"),
        ("transfer=absent", "transfer has no model 'absent'"),
        (
            "dataset=diabetes transfer=[logistic_regression]",
            "cannot do regression. Choose another, such as ridge",
        ),
        ("dataset=diabetes knowledge.victim=poisson", "The attacker's model, poisson, cannot do regression"),
        ("constraint=turn +constraint.colour=red", "does not fit its YAML file"),
        ("constraint=turn solver=greedy", "Leave out solver=greedy"),
    ],
)
def test_refusals_write_nothing(run, overrides, message):
    outcome = run(*OWN, *overrides.split())
    assert message in outcome.err
    assert not outcome.folder.exists()
