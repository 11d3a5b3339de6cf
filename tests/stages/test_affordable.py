"""What is refused for its size, and what a comparison leaves out."""

import numpy as np
import pytest

from graphpoison import GraphPoisonError, audit
from graphpoison.audit import comparison
from graphpoison.audit.comparison import Allowance
from graphpoison.core import resources
from graphpoison.data.split import Split
from graphpoison.stages.plan import make_plan
from graphpoison.stages.request import Request
from graphpoison.stages.solves import Solves
from graphpoison.victims.label_spreading import LabelSpreading
from graphpoison.victims.model import Model
from graphpoison.victims.parts.cost import Shape
from references import blobs
from running import QUICK, ROOT

pytestmark = pytest.mark.filterwarnings("ignore::graphpoison.GraphPoisonWarning")

DENSE = ["blend", "balanced_vote", "label_propagation", "label_spreading", "poisson"]


def compared(in_use, n_rows, n_labeled, n_classes, kernel="knn"):
    def shape(name):
        own = "small_world" if name == "poisson" and kernel == "knn" else kernel
        return Shape(n_rows, n_labeled, n_classes, 32, 32, own)

    allowance = Allowance(Model.named(in_use), shape(in_use))
    names = [*DENSE, "neighbor_vote"]
    return [name for name in names if name == in_use or allowance.admits(Model.named(name), shape(name))]


@pytest.mark.parametrize("in_use", ["balanced_vote", "neighbor_vote"])
@pytest.mark.parametrize(
    ("size", "dense"),
    [((2000, 200, 10), 5), ((30_000, 100, 10), 5), ((70_000, 100, 10), 3)],
)
def test_modest_jobs_compare_dense_models(in_use, size, dense):
    assert compared(in_use, *size) == [*DENSE[:dense], "neighbor_vote"]


@pytest.mark.parametrize(
    "size", [(50_000, 2000, 10), (50_000, 20_000, 10), (5000, 2500, 1000), (10**6, 100, 10)]
)
def test_large_jobs_compare_no_dense_model(size):
    assert compared("neighbor_vote", *size) == ["neighbor_vote"]


def test_models_that_share_a_costly_solve_are_compared():
    assert set(DENSE) - set(compared("label_propagation", 13_000, 50, 2, "gaussian")) == {"label_spreading"}


def plan(victim, n_rows, n_labeled, **options):
    target = np.where(np.arange(n_rows) < n_labeled, np.arange(n_rows) % 2, np.nan)
    split = Split(np.arange(n_rows), np.arange(n_labeled), target, ("a", "b"), np.zeros((n_rows, 2)))
    return make_plan(Request(model=Model.named(victim), **options), Solves(), split)


def test_a_victim_that_cannot_fit_is_refused_with_mends_that_work(monkeypatch):
    monkeypatch.setattr(resources, "free_memory", lambda: 4 * 10**9)
    with pytest.raises(GraphPoisonError, match=r"blend with 20,000 labels.*victim=neighbor_vote") as refusal:
        plan("blend", 50_000, 20_000)
    assert "kernel" not in str(refusal.value)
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
    monkeypatch.setattr(comparison, "_SHARED_WORK", 0)
    result = small_audit()
    assert "neighbor_vote" in set(result.models["victim"]) - set(DENSE)
    assert set(result.models["victim"]) & set(DENSE) == {"blend"}
    for text in (str(result), result._repr_html_()):
        assert (
            "too costly for data of this size: community_vote, balanced_vote, ridge, label_propagation"
            in " ".join(text.split())
        )


def test_a_rival_that_runs_out_of_memory_costs_only_itself(monkeypatch):
    monkeypatch.setattr(LabelSpreading, "fit", lambda *_: np.empty(1 << 58))
    assert "of this size: label_spreading." in str(small_audit())


def test_the_comparison_can_be_switched_off(run):
    assert small_audit(compare=False).models.empty
    with pytest.raises(GraphPoisonError, match="compare='no'"):
        small_audit(compare="no")
    outcome = run("audit", ROOT / "examples/sensors.csv", "defense.compare=false", *QUICK)
    assert outcome.metrics["upper_bound"] > 0
    assert (outcome.folder / "report.html").exists()
    assert not (outcome.folder / "models.csv").exists()
