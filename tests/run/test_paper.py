import csv
import re
import sys

import numpy as np
import pytest
from sklearn.datasets import dump_svmlight_file, load_diabetes

from graphpoison.report.paper import baselines_ahead
from graphpoison.run.paper import run as paper
from graphpoison.run.paper.options import FIGURES, parse_options
from running import status_of


def records(outcome, figure):
    with (outcome.folder / "figures" / figure / f"{figure}.csv").open() as file:
        return list(csv.DictReader(file))


def test_the_quick_mode_draws_every_figure_and_resumes(run, monkeypatch):
    grid, between = paper.grid, re.compile(r"_max=(0.5|1.5|1|4|8)$")  # fewer points, to save time
    monkeypatch.setattr(
        paper, "grid", lambda *given: [job for job in grid(*given) if not any(map(between.search, job))]
    )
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
    repeated, original = [], paper.run_job
    monkeypatch.setattr(paper, "run_job", lambda *arguments: repeated.append(original(*arguments)))
    assert (
        "2 runs, of which 1 are already done" in run("paper", "quick=true", "splits=1", "figure=manifold").out
    )
    assert len(repeated) == 1


def test_a_baseline_that_beats_the_attack_in_the_mean_is_named():
    errors = {
        "greedy": [(0.2, 0.2), (0.1, 0.5)],
        "degree": [(0.2, 0.2), (0.4, 0.1)],
        "pagerank": [(0, 0), (0.4, 0.4)],
    }
    runs = [
        {"solver": solver, "c_max": c_max, "poisoned_error": error}
        for solver, curve in errors.items()
        for c_max, splits in enumerate(curve, start=1)
        for error in splits
    ]
    assert baselines_ahead(runs) == ["pagerank beats greedy at c_max=2"]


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


def test_a_solver_of_the_users_joins_the_compared_and_replaces_a_single_one(run, tmp_path, monkeypatch):
    (tmp_path / "mine/solver").mkdir(parents=True)
    (tmp_path / "mine/solver/idle.yaml").write_text("_target_: idling.idle")
    (tmp_path / "mine/idling.py").write_text("def idle(problem):\n    return problem.labels")
    monkeypatch.setattr(sys, "path", [*sys.path])
    small = ("quick=true", "splits=1", "constraint.c_max=1", "datasets=digits", "-cd", "mine")
    outcome = run("paper", *small, "figure=[toy,solvers]", "solver=idle", "victim=label_spreading")
    assert outcome.status == 0, outcome.err
    assert [line["solver"] for line in records(outcome, "solvers")] == ["greedy", "probabilistic", "idle"]
    (toy,) = records(outcome, "toy")
    assert (toy["solver"], toy["n_changed"]) == ("idle", "0")
    status = status_of(outcome.folder / "runs" / records(outcome, "solvers")[2]["run"])
    assert (status["name"], status["experiment"]) == ("idle", "graphpoison-paper")
    assert status["parameters"]["victim"] == "label_spreading"


def test_the_figures_that_do_not_apply_are_named(run):
    outcome = run("paper", "quick=true", "figure=[gamma,manifold]", "victim=ridge")
    assert outcome.out.splitlines() == [
        "The figure gamma does not apply: victim=ridge uses no graph, so it has no gamma to guess.",
        "The figure manifold does not apply: It is about victim=manifold_regularization.",
    ]
    assert (outcome.status, "No figure applies to victim=ridge" in outcome.err) == (1, True)
    outcome = run("paper", "quick=true", "splits=1", "figure=knowledge", "solver=svd")
    assert outcome.out.startswith("The figure knowledge does not apply on digits: solver=svd does not fit")
    assert {(line["data"], line["solver"]) for line in records(outcome, "knowledge")} == {("diabetes", "svd")}
    assert str(parse_options(["quick=true", "victim=ridge"]).output) == "outputs/paper-quick-ridge"


@pytest.mark.parametrize(
    "argument",
    [
        "victim=a,b",
        "solver=absent",
        "figure=nine",
        "splits=0",
        "stand_in.rcv1=absent",
        "quik=true",
        "kernel.gama=1",
    ],
)
def test_refusals(run, argument):
    outcome = run("paper", "quick=true", argument)
    assert (outcome.status, outcome.err.count("\n")) == (1, 1)
