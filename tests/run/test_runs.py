import numpy as np
import pytest
import yaml
from sklearn.datasets import load_digits

from graphpoison.core import resources
from graphpoison.graph import kernel as kernel_module
from graphpoison.graph import sparse_graph
from graphpoison.run import cache
from references import blobs, gaussian_weights, others, plain_influence
from running import QUICK


def own_file(path, X, y, labeled):
    np.savez(path, X=X, y=y, labeled=np.isin(np.arange(len(X)), labeled))
    return "dataset=file", f"dataset.path={path}", "kernel.gamma=0.5", *QUICK


def test_the_default_run_agrees_with_a_plain_solve(run):
    X, y = load_digits(return_X_y=True)
    X, y = X[np.isin(y, (1, 7))] / 16, y[np.isin(y, (1, 7))]
    labeled = np.random.default_rng(0).permutation(len(y))[:20]
    rest, matrix = others(len(y), labeled), plain_influence(gaussian_weights(X, 2), labeled)

    outcome = run()
    poisoned = y.copy()
    for line in outcome.table("perturbation"):
        assert int(line["label"]) == y[int(line["row"])]
        poisoned[int(line["row"])] = int(line["poisoned_label"])
    expected = np.where(matrix @ poisoned[labeled] > 4, 7, 1)
    assert [(int(line["row"]), int(line["poisoned"])) for line in outcome.table("predictions")] == list(
        zip(rest, expected, strict=True)
    )
    metrics = outcome.metrics
    assert metrics["poisoned_error"] == np.mean(expected != y[rest]) > 0.3
    assert (metrics["format_version"], metrics["n_unreachable"], metrics["optimal"]) == (1, 0, True)
    assert metrics["verified_upper_bound"] < metrics["randomly_verified_error"] <= metrics["upper_bound"]
    assert yaml.safe_load((outcome.folder / "config.yaml").read_text())["kernel"]["gamma"] == 2
    curve = outcome.table("curve")
    for column in ("attack", "upper_bound"):
        assert [float(line[column]) for line in curve] == sorted(float(line[column]) for line in curve)
    assert all(float(line["attack"]) <= float(line["upper_bound"]) for line in curve)
    assert "nothing within this budget can exceed" in outcome.out


def test_the_attack_after_verifying_counts_towards_the_strongest_attack(run):
    weak = (
        "solver=random",
        "proof.effort=0",
        "proof.curve=false",
        "constraint.c_max=3",
        "defense.n_verify=1",
    )
    metrics = run("dataset=digits10", "dataset.max_rows=400", *weak).metrics
    assert metrics["poisoned_error"] < metrics["verified_error"] <= metrics["strongest_attack"]


@pytest.mark.parametrize("overrides", [["solver=probabilistic"], ["dataset=diabetes", "solver=random"]])
def test_the_same_seed_gives_the_same_files(run, overrides):
    first, again, other = (
        run(*overrides, *QUICK, f"seed={s}", folder=f"r{n}") for n, s in enumerate((1, 1, 2))
    )
    assert first.metrics == again.metrics != other.metrics
    assert first.table("predictions") == again.table("predictions")


SOLVERS = [
    *(
        (True, f"solver={name} constraint.c_max=2")
        for name in ("auto", "greedy", "probabilistic", "exhaustive", "degree")
    ),
    *((False, f"solver={name}") for name in ("auto", "svd", "trust_region", "pagerank")),
    (False, "constraint=l0_l2 solver=sparse_pca"),
    (False, "constraint=feature_l2 solver.effort=0.2"),
    (True, "knowledge.gamma=0.2"),
]


@pytest.mark.parametrize(("classify", "overrides"), SOLVERS)
def test_an_attacker_with_estimated_labels_cannot_see_the_truth(run, tmp_path, classify, overrides):
    X, classes, values = blobs(60)
    y = classes if classify else values
    found = []
    for name, truth in (("real", y), ("scrambled", np.concatenate([y[:10], y[10:][::-1]]))):
        data = own_file(tmp_path / f"{name}.npz", X, truth, range(10))
        outcome = run(*data, "knowledge=estimated_labels", *overrides.split(), folder=name)
        found.append(
            (outcome.metrics["clean_error"], outcome.table("predictions"), outcome.table("perturbation"))
        )
    assert found[0][0] != found[1][0]
    assert found[0][1:] == found[1][1:]


def test_the_attackers_gamma_shapes_the_attack_but_not_the_score(run, tmp_path):
    X, _, y = blobs(60)
    outcome = run(
        *own_file(tmp_path / "d.npz", X, y, range(10)),
        "knowledge.gamma=3",
        "solver=svd",
        "constraint.d_max=2",
    )
    poisoned = np.array([float(line["poisoned_label"]) for line in outcome.table("perturbation")])
    victims, attackers = (plain_influence(gaussian_weights(X, gamma), np.arange(10)) for gamma in (0.5, 3))
    np.testing.assert_allclose(
        np.abs(poisoned - y[:10]), 2 * np.abs(np.linalg.svd(attackers)[2][0]), atol=1e-6
    )
    assert outcome.metrics["poisoned_error"] == pytest.approx(
        np.sqrt(np.mean((victims @ poisoned - y[10:]) ** 2))
    )
    assert outcome.metrics["poisoned_error"] < outcome.metrics["upper_bound"]


def test_a_feature_attack_is_scored_by_a_refit_on_the_saved_features(run, tmp_path):
    X, _, y = blobs(60)
    outcome = run(
        *own_file(tmp_path / "d.npz", X, y, range(10)), "constraint=feature_rows", "constraint.c_max=3"
    )
    with np.load(outcome.folder / "poisoned_features.npz") as saved:
        X[saved["rows"]] = saved["X"]
    refit = plain_influence(gaussian_weights(X, 0.5), np.arange(10)) @ y[:10]
    assert outcome.metrics["poisoned_error"] == pytest.approx(np.sqrt(np.mean((refit - y[10:]) ** 2)))
    assert (outcome.metrics["upper_bound"], len(outcome.table("moved_rows"))) == (None, 3)


@pytest.mark.parametrize(
    "overrides",
    [
        "goal.values=7 constraint.c_max=3",
        "goal.values=7 constraint=feature_l2 constraint.d_max=5",
        "dataset=diabetes goal.values=[0.9,0.1] constraint.d_max=5",
    ],
)
def test_targeted_rows_reach_their_targets(run, overrides):
    metrics = run("goal=targeted", "goal.rows=[0,3]", *overrides.split(), *QUICK).metrics
    assert metrics["target_poisoned_error"] < 1e-6 < metrics["target_clean_error"]


@pytest.mark.parametrize("kernel", ["gaussian", "knn"])
@pytest.mark.parametrize(
    "victim", ["label_propagation", "label_spreading", "poisson", "manifold_regularization"]
)
def test_every_victim_on_ten_classes_with_held_out_rows(run, victim, kernel):
    data = ("dataset=digits10", "dataset.max_rows=400", "split.n_held_out=100", "constraint.c_max=3")
    metrics = run(*data, f"victim={victim}", f"kernel={kernel}", "solver=greedy", "proof.curve=false").metrics
    assert metrics["clean_error"] < metrics["poisoned_error"] <= metrics["upper_bound"]
    assert metrics["verified_error"] <= metrics["verified_upper_bound"] <= metrics["upper_bound"]
    assert metrics["inductive_clean_error"] < min(0.35, metrics["inductive_poisoned_error"])


@pytest.mark.parametrize(
    "overrides",
    [
        "victim=label_propagation",
        "victim=label_spreading",
        "victim=poisson",
        "dataset=diabetes",
        "solver=pagerank",
    ],
)
def test_an_iterative_solve_held_on_disk_gives_the_exact_ones_result(run, monkeypatch, overrides):
    job = ("kernel=knn", "kernel.k=30", "proof.curve=false", overrides)
    exact = run(*job).metrics
    monkeypatch.setenv("GRAPHPOISON_CACHE", "another cache")
    monkeypatch.setattr(cache, "_latest_influence", cache.Latest())
    monkeypatch.setattr(kernel_module, "graph_from_weights", sparse_graph.LargeGraph)
    monkeypatch.setattr(resources, "_IN_MEMORY_SHARE", 0)
    monkeypatch.setattr(resources, "_SURELY_FREE", 0)
    iterated = run(*job).metrics
    assert iterated["solve_error"] > 0
    assert iterated["poisoned_error"] == pytest.approx(exact["poisoned_error"], abs=1e-6)
    assert exact["strongest_attack"] <= iterated["upper_bound"] <= exact["upper_bound"] + 0.02


def test_a_tolerable_error_gives_the_fewest_labels_of_the_ranking(run):
    metrics = run("defense.tolerable_error=0.05", "proof.curve=false").metrics
    assert metrics["verified_upper_bound"] <= 0.05
    assert 0 < metrics["n_verified"] < 20
    assert (
        "No verification proves"
        in run("dataset=diabetes", "defense.tolerable_error=0.01", "proof.curve=false").err
    )


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ("kernel.gamma=5000", "unreachable"),
        ("knowledge.gamma=5000", "or lower knowledge.gamma."),
        ("solver=exhaustive split.n_labeled=200 constraint.c_max=20", "Exhaustive search stops at"),
        ("split.n_labeled=361", "No unlabelled rows"),
        ("goal=targeted goal.rows=[9999] goal.values=7", "not an unlabelled row"),
        ("goal=targeted goal.rows=[0] goal.values=cat", "one of 1, 7"),
        ("defense.n_verify=21", "more than the 20"),
        ("dataset=file dataset.path=é,(1).csv", "é,(1).csv does not exist"),
    ],
)
def test_refusals_that_need_the_data(run, overrides, message):
    outcome = run(*overrides.split())
    assert (outcome.status, outcome.err.count("\n")) == (1, 1)
    assert message in outcome.err
