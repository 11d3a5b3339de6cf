"""What is refused for its size, and what a comparison leaves out."""

import re

import numpy as np
import pytest

from graphpoison import GraphPoisonError, audit
from graphpoison.audit import comparison
from graphpoison.core import resources
from graphpoison.data.split import Split
from graphpoison.stages.plan import make_plan
from graphpoison.stages.request import Request
from graphpoison.stages.solves import Solves
from graphpoison.victims.model import Model
from graphpoison.victims.parts.cost import Shape
from graphpoison.victims.ridge_regression import RidgeRegression
from references import blobs
from running import QUICK, ROOT

pytestmark = pytest.mark.filterwarnings("ignore::graphpoison.GraphPoisonWarning")


@pytest.mark.parametrize(
    ("size", "affordable"),
    [
        ((3950, 1500, 150, 384), {"ridge", "logistic_regression", "balanced_vote"}),
        ((70_000, 100, 10, 784), {"ridge", "logistic_regression", "balanced_vote"}),
        ((50_000, 20_000, 10, 32), {"logistic_regression"}),
    ],
)
def test_only_large_jobs_leave_a_rival_out(size, affordable):
    shape = Shape(*size, size[-1], "knn")
    works = {
        name: Model.named(name).cost(shape).work for name in ("ridge", "logistic_regression", "balanced_vote")
    }
    assert {name for name in works if works[name] <= comparison._MOST_WORK} == affordable


def plan(victim, n_rows, n_labeled, **options):
    target = np.where(np.arange(n_rows) < n_labeled, np.arange(n_rows) % 2, np.nan)
    split = Split(np.arange(n_rows), np.arange(n_labeled), target, ("a", "b"), np.zeros((n_rows, 2)))
    return make_plan(Request(model=Model.named(victim), **options), Solves(), split)


def test_a_victim_that_cannot_fit_is_refused_with_mends_that_work(monkeypatch):
    monkeypatch.setattr(resources, "free_memory", lambda: 4 * 10**9)
    with pytest.raises(GraphPoisonError, match=r"blend with 20,000 labels.*victim=neighbor_vote") as refusal:
        plan("blend", 50_000, 20_000)
    assert "kernel=" not in str(refusal.value)
    assert "label_propagation" not in str(refusal.value)
    assert plan("neighbor_vote", 50_000, 20_000).n_labeled == 20_000
    with pytest.raises(GraphPoisonError, match="Use kernel=knn or fewer rows"):
        plan("blend", 50_000, 10, kernel="gaussian", gamma=1)
    assert plan("blend", 50_000, 10, kernel="knn").kernel.k == 10


def test_a_matrix_that_can_be_mapped_is_not_refused(monkeypatch):
    monkeypatch.setattr(resources, "free_memory", lambda: 5 * 10**8)
    assert plan("label_propagation", 100_000, 700).n_labeled == 700
    with pytest.raises(GraphPoisonError, match="GB of memory"):
        plan("sgc", 100_000, 700)


def small_audit(**options):
    return audit(*blobs(80)[:2], n_labeled=12, victim="blend", effort=0, n_verify=0, **options)


def test_users_are_told_what_was_left_out(monkeypatch):
    monkeypatch.setattr(comparison, "_MOST_WORK", 0)
    result = small_audit()
    assert result.models["victim"].tolist() == ["blend"]
    for text in (str(result), result._repr_html_()):
        assert re.search(
            "too costly for data of this size: .*ridge, logistic_regression", " ".join(text.split())
        )


def test_a_rival_that_runs_out_of_memory_costs_only_itself(monkeypatch):
    monkeypatch.setattr(RidgeRegression, "fit", lambda *_: np.empty(1 << 58))
    assert "of this size: ridge." in str(small_audit())


def test_the_comparison_can_be_switched_off(run):
    assert small_audit(compare=False).models.empty
    with pytest.raises(GraphPoisonError, match="compare='no'"):
        small_audit(compare="no")
    outcome = run("audit", ROOT / "examples/sensors.csv", "defense.compare=false", *QUICK)
    assert outcome.metrics["upper_bound"] > 0
    assert (outcome.folder / "report.html").exists()
    assert not (outcome.folder / "models.csv").exists()
