import csv

import numpy as np
import pytest
from sklearn.datasets import dump_svmlight_file, load_diabetes

from graphpoison.workflow.paper import run as paper
from graphpoison.workflow.paper.options import FIGURES


def records(outcome, figure):
    with (outcome.folder / "figures" / figure / f"{figure}.csv").open() as file:
        return list(csv.DictReader(file))


def test_the_quick_mode_draws_every_figure_and_resumes(run, monkeypatch):
    outcome = run("paper", "quick=true", "splits=1")
    assert outcome.status == 0, outcome.err
    assert all(
        (outcome.folder / "figures" / name / f"{name}.png").stat().st_size > 10_000 for name in FIGURES
    )
    errors = {}
    for line in records(outcome, "baselines"):
        if line["d_max"] == "2.0":
            errors.setdefault(line["solver"], []).append(float(line["poisoned_error"]))
    assert np.mean(errors["trust_region"]) > np.mean(errors["degree"]) > np.mean(errors["random"])

    (outcome.folder / "runs" / records(outcome, "manifold")[0]["run"] / "metrics.json").unlink()
    repeated, original = [], paper.run_stages
    monkeypatch.setattr(paper, "run_stages", lambda *arguments: repeated.append(original(*arguments)))
    assert (
        "3 runs, of which 2 are already done" in run("paper", "quick=true", "splits=1", "figure=manifold").out
    )
    assert len(repeated) == 1


def test_absent_data_is_skipped_and_a_stand_in_is_named(run):
    dump_svmlight_file(*load_diabetes(return_X_y=True), "other.svm")
    outcome = run(
        "paper",
        "figure=[manifold,solvers]",
        "splits=1",
        "stand_in.cadata=other.svm",
        "split.n_held_out=50",
        "split.n_labeled=40",
    )
    assert "Skipping mnist17" in outcome.out
    assert "Skipping the figure solvers" in outcome.out
    assert {line["data"] for line in records(outcome, "manifold")} == {"cadata stand-in"}


@pytest.mark.parametrize(
    "argument", ["figure=nine", "splits=0", "stand_in.rcv1=absent", "quik=true", "kernel.gama=1"]
)
def test_refusals(run, argument):
    outcome = run("paper", "quick=true", argument)
    assert (outcome.status, outcome.err.count("\n")) == (1, 1)
