"""Hydra's own flags and keys, as its users know them."""

import pickle
import sys

import pytest
import yaml

from graphpoison.run.fingerprints import code_fingerprint
from running import QUICK, command, status_of

SMALL = ("solver=greedy", *QUICK)


@pytest.fixture
def mine(tmp_path):
    files = {
        "victim/soft.yaml": "name: label_spreading\nalpha: 0.9",
        "experiment/two.yaml": "# @package _global_\nexperiment: {grids: {digits: {constraint.c_max: '1,2'}}}",
        "study.yaml": "defaults: [config, _self_]\nseed: 4\ntracking: {experiment: '${hydra:job.name}'}",
    }
    for name, text in files.items():
        (tmp_path / "mine" / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / "mine" / name).write_text(text)


def config_of(folder, name="config.yaml"):
    return yaml.safe_load((folder / name).read_text())


@pytest.mark.usefixtures("mine")
@pytest.mark.parametrize("found_by", [("--config-dir", "mine"), ("hydra.searchpath=[file://mine]",)])
def test_the_users_configs_serve_sweeps_and_experiments(run, found_by):
    swept = run("-m", *found_by, "experiment=two", "victim=soft,label_spreading", "victim.alpha=0.5", *SMALL)
    assert swept.status == 0, swept.err
    assert [(line["c_max"], line["victim"]) for line in swept.table("sweep")][1:3] == [
        ("1", "label_spreading"),
        ("2", "soft"),
    ]
    assert config_of(swept.folder / "2")["victim"] == {"name": "label_spreading", "alpha": 0.5}
    assert "constraint.c_max=2" in config_of(swept.folder / "2", ".hydra/overrides.yaml")


@pytest.mark.usefixtures("mine")
def test_a_run_takes_the_users_own_primary_config(run):
    config = config_of(run("-cd", "mine", "--config-name=study", "victim=soft", *SMALL).folder)
    assert (config["seed"], config["victim"]["alpha"], config["tracking"]["experiment"]) == (
        4,
        0.9,
        "graphpoison",
    )


def test_a_preset_brings_its_own_grid_for_each_data_set(run):
    swept = run("-m", "experiment=budget", "dataset=digits,diabetes", "split.n_labeled=20")
    assert (swept.status, "warning" in swept.err) == (0, False)
    budgets = [
        (line["dataset"], line["constraint.c_max"], line["constraint.d_max"]) for line in swept.table("sweep")
    ]
    assert budgets == [
        *(("digits", c, "") for c in "01246"),
        *(("diabetes", "", d) for d in ("0", "0.5", "1", "1.5", "2")),
    ]


def test_an_option_goes_only_to_the_victims_that_have_it(run):
    victims = ("victim=label_propagation,label_spreading", "victim.alpha=0.1,0.5")
    swept = run("-m", "split.n_labeled=10", *victims, "seed=0,1", *SMALL)
    assert swept.status == 0, swept.err
    assert [status_of(swept.folder / job)["name"] for job in "125"] == [
        "label_propagation seed=1",
        "label_spreading alpha=0.1 seed=0",
        "label_spreading alpha=0.5 seed=1",
    ]
    means, jobs = swept.table("sweep_means"), swept.table("sweep")
    assert [(line["victim.alpha"], line["n_finished"]) for line in means] == [
        ("", "2"),
        ("0.1", "2"),
        ("0.5", "2"),
    ]
    errors = [float(line["poisoned_error"]) for line in jobs[4:]]
    assert float(means[2]["poisoned_error_mean"]) == pytest.approx(sum(errors) / 2)
    assert 0 < float(means[2]["attack_seconds_mean"]) < float(means[2]["seconds_mean"])
    assert "Label spreading, alpha=0.5 &" in (swept.folder / "sweep_means.tex").read_text()
    pdf = (swept.folder / "sweep.pdf").read_bytes()
    assert (pdf[:4], b"/Type3" in pdf, b"CreationDate" in pdf) == (b"%PDF", False, False)
    assert "The key victim.hops goes with victim=sgc" in run("-m", *victims, "victim.hops=1,2").err


def test_so_does_a_solvers_a_kernels_and_a_constraints(run):
    swept = (
        "kernel=gaussian,knn kernel.k=5,9 constraint=l2,l0 constraint.c_max=1 solver=svd,auto solver.effort=2"
    )
    jobs = [
        line for line in run("-m", *swept.split(), "--cfg=job").out.splitlines() if line.startswith("# job")
    ]
    assert len(jobs) == 3 * 2 * 2
    for job in jobs:
        assert ("kernel.k" in job, "c_max" in job, "effort" in job) == (
            "knn" in job,
            "l0" in job,
            "auto" in job,
        )


LISTENER = """from hydra.experimental.callback import Callback

class Listener(Callback):
    heard = ()

def listen(event):
    def note(self, config, **more):
        self.heard += (event,)
        print("heard", *self.heard, "of", config.constraint.c_max)
    return note

for event in ("run_start", "run_end", "multirun_start", "multirun_end", "job_start", "job_end"):
    setattr(Listener, f"on_{event}", listen(event))
"""


def test_one_callback_hears_every_event_in_hydras_order(run, tmp_path, monkeypatch):
    (tmp_path / "listener.py").write_text(LISTENER)
    monkeypatch.setattr(sys, "path", [*sys.path])
    own = ("+hydra.callbacks.own._target_=listener.Listener", "dataset=toy", "constraint.c_max=1", *SMALL)
    own += ("+hydra.callbacks.pickles._target_=hydra.experimental.callbacks.PickleJobInfoCallback",)
    assert run(*own).out.endswith("heard run_start job_start job_end run_end of 1\n")
    failed = run("-m", *own, "split.n_labeled=9999", folder="sweep")
    assert (failed.status, failed.out.splitlines()[-1]) == (
        1,
        "heard multirun_start job_start job_end multirun_end of 1",
    )
    returns = [
        pickle.loads((tmp_path / job / ".hydra/job_return.pickle").read_bytes()) for job in ("run", "sweep/0")
    ]
    assert [returned.status.name for returned in returns] == ["COMPLETED", "FAILED"]


@pytest.mark.parametrize(
    ("arguments", "key", "value"),
    [
        ("--cfg job seed=3", "seed", 3),
        ("-m seed=5,6 --cfg job", "seed", 5),
        ("--cfg=job experiment=budget dataset=digits,diabetes -m", "solver", {"name": "greedy"}),
        ("audit my,file.csv --cfg job --package dataset", "path", "my,file.csv"),
    ],
)
def test_cfg_shows_the_config_and_runs_nothing(run, arguments, key, value):
    outcome = run(*arguments.split())
    assert yaml.safe_load(outcome.out)[key] == value
    assert ("# job 1: " in outcome.out) == ("-m" in arguments.split())
    assert not outcome.folder.exists()


OWN_CODE = """import numpy as np
from own_setting import SIGN

def flip_first(problem, count=1):
    labels = problem.labels.copy()
    labels[:count] = 1 - labels[:count]
    return labels

def direct_vote(layout):
    return SIGN * layout.weights[np.ix_(layout.unlabeled, layout.labeled)]
"""


def test_the_users_solver_and_victim_are_run_swept_and_cached_by_their_source(run, tmp_path, monkeypatch):
    for group, target in (("solver", "flip_first"), ("victim", "direct_vote")):
        (tmp_path / "mine" / group).mkdir(parents=True)
        (tmp_path / "mine" / group / "own.yaml").write_text(f"_target_: own_code.{target}")
    (tmp_path / "mine" / "own_code.py").write_text(OWN_CODE)
    monkeypatch.setattr(sys, "path", [*sys.path])
    own = ("--config-dir", "mine", "victim=own", "solver=own", *QUICK)

    def clean_error(sign):
        (tmp_path / "own_setting.py").write_text(f"SIGN = {sign}")
        try:
            return run(*own).metrics["clean_error"]
        finally:  # as if in a new process
            for name in ("own_code", "own_setting"):
                sys.modules.pop(name, None)

    right = clean_error(1)
    assert right < 0.1
    first_hash = status_of(tmp_path / "run")["code_hash"]
    assert clean_error(-1) == pytest.approx(1 - right)
    edited_hash = status_of(tmp_path / "run")["code_hash"]
    assert len({first_hash, edited_hash, code_fingerprint()}) == 3

    workers = (
        "hydra/launcher=joblib",
        "hydra.launcher.n_jobs=2",
        "tracking.enabled=false",
        "hydra.sweep.dir=sweep",
    )
    swept = command(tmp_path, "graphpoison", "-m", *own, "+solver.count=2,4", *workers)
    assert [line["n_changed"] for line in swept.table("sweep/sweep")] == ["2", ""], swept.err
    assert "1 job of 2 failed" in swept.err  # four flips are over the budget
    assert {status_of(tmp_path / "sweep" / job)["code_hash"] for job in (".", "0", "1")} == {edited_hash}
