"""Hydra's own flags and keys, as its users know them."""

import pytest
import yaml

from running import QUICK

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
    assert budgets == [*(("digits", c, "") for c in "024"), *(("diabetes", "", d) for d in "012")]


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
