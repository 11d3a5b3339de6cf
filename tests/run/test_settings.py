import sys

import pytest
import yaml
from omegaconf import OmegaConf

from graphpoison.cli import help_text
from graphpoison.run.config.composing import CONF, hydra_session, job_tree, options
from graphpoison.run.config.settings import read_settings
from graphpoison.run.sweep.grids import grid
from running import ROOT, command

READY_GRAPH = ["dataset=file", "dataset.path=x", "kernel=precomputed"]
NEEDS = {
    "dataset=file": ["dataset.path=x"],
    "kernel=precomputed": ["dataset=file", "dataset.path=x", "dataset.labels=y"],
    "constraint=edges": READY_GRAPH,
    "solver=dice": [*READY_GRAPH, "constraint=edges"],
    "solver=next_class": [*READY_GRAPH, "constraint=edges"],
    "goal=targeted": ["goal.rows=[1]", "goal.values=7"],
    "solver=proximal": ["constraint=feature_l2"],
    "solver=centroid": ["constraint=insert_labeled"],
    "solver=sparse_pca": ["dataset=diabetes", "constraint=l0_l2"],
    **{
        option: ["dataset=diabetes"]
        for option in ("solver=svd", "solver=trust_region", "constraint=l2", "constraint=l0_l2")
    },
}


def test_every_option_composes_and_is_in_the_help():
    text = help_text()
    with hydra_session() as hydra:
        for group in ("dataset", "task", "knowledge", "goal", "constraint", "solver", "victim", "kernel"):
            for option in options(group):
                overrides = [f"{group}={option}", *NEEDS.get(f"{group}={option}", [])]
                settings = read_settings(job_tree(hydra.compose(overrides)))
                assert option in (getattr(settings, group).name, "auto")
                assert option in text
                assert read_settings(settings.tree()).tree() == settings.tree()


@pytest.mark.parametrize("experiment", options("experiment"))
def test_every_preset_gives_valid_jobs(experiment):
    with hydra_session() as hydra:
        for name in yaml.safe_load((CONF / "experiment" / f"{experiment}.yaml").read_text())["experiment"][
            "grids"
        ]:
            jobs = grid(hydra, [f"experiment={experiment}", f"dataset={name}"])
            assert {read_settings(job_tree(hydra.job_config(job))).dataset.name for job in jobs} == {name}
        # Unresolved, since the folders are named by the time.
        assert OmegaConf.to_yaml(hydra.job_config(jobs[-1])) == OmegaConf.to_yaml(hydra.compose(jobs[-1]))


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ("kernel.gama=1", "Did you mean kernel.gamma?"),
        ("gamma=1", "kernel.gamma"),
        ("+kernel.gama=1", "There is no key kernel.gama"),
        ("+colour=red", "There is no key colour"),
        ("+solver.steps=5 solver=greedy", "solver.steps"),
        ("+dataset.target=x", "dataset.target"),
        ("kernel.k=5", "goes with kernel=auto, knn"),
        ("solver=gredy", "greedy"),
        ("~seed", "seed is missing"),
        ("kernel.gamma=-1", "above 0, or 'auto'"),
        ("kernel.gamma=nan", "finite"),
        ("constraint.c_max=1.5", "whole number"),
        ("constraint.c_max=21", "more than the 20 labelled rows"),
        ("constraint.c_max=1,2", "Add -m"),
        ("constraint.d_max=1", "constraint=l0 has no d_max"),
        ("constraint=l2", "Choose l0, edges, feature_l2, feature_rows, insert_labeled"),
        ("solver=svd", "Choose auto, degree, exhaustive, greedy"),
        ("dataset=cadata task=classification", "no classes"),
        ("dataset=diabetes victim=poisson", "cannot do regression"),
        ("constraint=feature_l2 solver=proximal kernel=knn", "kernel=gaussian"),
        ("kernel=knn knowledge.gamma=1", "has no gamma"),
        ("goal=targeted", "goal.rows"),
        ("dataset=file", "dataset.path"),
        ("dataset.path=a.csv", "Add dataset=file"),
        ("data.csv", "graphpoison audit FILE"),
        ("-m seed=0,1 hydra.sweep.subdir=same", "one folder"),
        ("--gamma", "key=value"),
        ("--config-dir absent", "absent does not exist"),
        ("--config-name absent", "There is no config absent"),
        ("--cfg jobs", "invalid choice"),
        ("-m +kernel.gama=1,2", "There is no key kernel.gama"),
    ],
)
def test_refusals_name_the_fix_and_write_nothing(run, overrides, message):
    outcome = run(*overrides.split())
    assert (outcome.status, outcome.err.count("\n")) == (1, 1)
    assert message in outcome.err
    assert not outcome.folder.exists()


def test_help_and_the_library_load_neither_mlflow_nor_hydra():
    script = (
        "import sys, graphpoison.cli; graphpoison.cli.main(['--help']); graphpoison.audit, graphpoison.attack;"
        "assert not {'mlflow', 'hydra'} & set(sys.modules)"
    )
    outcome = command(ROOT, sys.executable, "-c", script)
    assert outcome.status == 0, outcome.err
    assert "Examples" in outcome.out
