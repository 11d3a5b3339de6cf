"""Budgets as shares, the largest component, test nodes, and targets without a named class."""

from types import SimpleNamespace

import numpy as np
import pytest
import yaml
from scipy import sparse

from graph_cases import GROUPS, LABELED, UNLABELED, communities, given, harmonic
from graphpoison import GraphPoisonError, LabelPropagation, NeighborVote, attack, audit
from running import QUICK

pytestmark = pytest.mark.filterwarnings("ignore::graphpoison.GraphPoisonWarning")
WEIGHTS = communities()
N_NODES = len(GROUPS)
TEST = UNLABELED[1::3]
POINTS = np.random.default_rng(0).normal(size=(N_NODES, 3)) + 3 * np.eye(3)[GROUPS]
ISLAND = 4  # nodes that the file has before the others


@pytest.fixture
def graph_file(tmp_path):
    def write(**changes):
        arrays = {
            "adj": sparse.block_diag([1 - np.eye(ISLAND), WEIGHTS]).toarray(),
            "labels": np.append(np.zeros(ISLAND, int), GROUPS),
            "idx_train": np.append(0, LABELED + ISLAND),
            "idx_test": np.append(1, TEST + ISLAND),
        }
        np.savez(tmp_path / "graph.npz", **{k: v for k, v in (arrays | changes).items() if v is not None})
        return "dataset=file", "dataset.path=graph.npz", "kernel=precomputed", *QUICK

    return write


def on_graph(task="classification"):
    return LabelPropagation(kernel="precomputed", task=task).fit(WEIGHTS, given(task))


def on_points(task="classification"):
    return LabelPropagation(kernel="knn", k=5, task=task).fit(POINTS, given(task))


def wrong(weights, labels=GROUPS[LABELED]):
    """For each node of UNLABELED, by a plain solve."""
    return harmonic(weights, np.eye(3)[labels]).argmax(axis=1) != GROUPS[UNLABELED]


@pytest.mark.parametrize(
    ("constraint", "of"),
    [
        ("auto", len(LABELED)),
        ("l0_l2", len(LABELED)),
        ("feature_rows", len(LABELED)),
        ("insert_labeled", len(LABELED)),
        ("insert_unlabeled", N_NODES),
        ("edges", WEIGHTS.nnz // 2),
    ],
)
@pytest.mark.parametrize("task", ["classification", "regression"])
def test_a_share_is_counted_and_rounded_down(constraint, of, task):
    victim = on_graph(task) if constraint == "edges" else on_points(task)
    result = attack(victim, constraint=constraint, share=0.45, solver="random", n_verify=0, effort=0)
    assert result.metrics["c_max"] == of * 45 // 100 > 0


def test_a_share_replaces_the_recipes_budget_and_the_config_runs_again(run):
    outcome = run("split.n_labeled=100", "constraint.share=0.29", "solver=random", *QUICK)
    assert outcome.metrics["c_max"] == 29
    assert "Changing 29 of the 100 labels" in outcome.out
    written = yaml.safe_load((outcome.folder / "config.yaml").read_text())["constraint"]
    assert (written["c_max"], written["share"]) == (29, None)


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        (
            ["constraint.share=0.1", "constraint.c_max=2"],
            "Give constraint.c_max or constraint.share, not both.",
        ),
        (["constraint.share=5"], "It should be a share from 0 to 1, such as 0.05 for 5%."),
        (["constraint=feature_l2", "constraint.share=0.1"], "The chosen constraint has no share."),
        (["split.score=test"], "split.score=test needs a graph with test nodes"),
        (["goal=targeted"], "goal=targeted needs goal.rows=[...]"),
    ],
)
def test_refusals(run, overrides, message):
    outcome = run(*overrides)
    assert outcome.status != 0
    assert message in " ".join(outcome.err.split())


def test_the_protocol_from_one_command(run, graph_file):
    protocol = (
        "dataset.largest_component=true",
        "split.score=test",
        "constraint=edges",
        "constraint.share=0.1",
    )
    outcome = run(*graph_file(), *protocol)
    metrics = outcome.metrics
    assert (metrics["n_rows"], metrics["n_labeled"]) == (N_NODES, len(LABELED))
    assert (metrics["c_max"], metrics["n_unreachable"]) == (WEIGHTS.nnz // 20, 0)
    assert [int(line["row"]) for line in outcome.table("predictions")] == (TEST + ISLAND).tolist()
    assert f"takes the error rate on {len(TEST)} test nodes from" in " ".join(outcome.out.split())
    poisoned = WEIGHTS.toarray()
    for line in outcome.table("changed_edges"):
        ends = int(line["source"]) - ISLAND, int(line["target"]) - ISLAND
        poisoned[ends] = poisoned[ends[::-1]] = float(line["poisoned_weight"])
    is_test = np.isin(UNLABELED, TEST)
    assert metrics["clean_error"] == wrong(WEIGHTS)[is_test].mean()
    assert (
        metrics["poisoned_error"]
        == wrong(sparse.csr_array(poisoned))[is_test].mean()
        > metrics["clean_error"]
    )

    again = "dataset=file", "dataset.path=run/poisoned_data.npz", "kernel=precomputed", "split.score=test"
    assert run(*again, *QUICK, folder="again").metrics["clean_error"] == metrics["poisoned_error"]


def test_faulty_test_nodes_stop_only_a_run_that_scores_them(run, graph_file):
    options = graph_file(idx_test=np.array([0.5, 900]))
    assert run(*options).status == 0
    assert "Give their numbers from 0 in `idx_test`" in " ".join(
        run(*options, "split.score=test").err.split()
    )


def test_only_the_test_nodes_need_a_truth():
    ends = np.array(WEIGHTS.nonzero())
    is_train, is_test = (np.isin(np.arange(N_NODES), nodes) for nodes in (LABELED, TEST))
    labels = np.where(is_train | is_test, np.array(list("abc"))[GROUPS], None)
    data = SimpleNamespace(edge_index=ends, y=labels, train_mask=is_train, test_mask=is_test)
    result = audit(data, score="test", largest_component=True, share=0.2)
    assert result.metric == "error_rate"
    assert result.predictions["row"].tolist() == TEST.tolist()
    assert result.classes["n_rows"].sum() == len(TEST)
    assert f"of the {len(TEST)} predictions" in " ".join(repr(result).split())
    assert len(result.label_next)
    assert "budget" in result._repr_html_()


def test_the_largest_component_needs_a_graph():
    with pytest.raises(GraphPoisonError, match="largest_component=True needs a ready graph"):
        audit(POINTS, GROUPS, largest_component=True)


def test_the_attack_the_bound_and_the_transfer_speak_of_the_test_nodes():
    result = attack(on_graph(), c_max=1, truth=GROUPS, test_rows=TEST, transfer=["label_propagation"])
    errors = []
    for position, label in np.ndindex(len(LABELED), 3):
        labels = GROUPS[LABELED]
        labels[position] = label
        errors.append(wrong(WEIGHTS, labels)[np.isin(UNLABELED, TEST)].mean())
    assert result.poisoned_error == result.upper_bound == max(errors)
    assert result.transfer["poisoned_error"].tolist() == [max(errors)]


def test_the_row_bound_speaks_of_the_test_nodes():
    victim = NeighborVote(n_neighbors=3).fit(POINTS, given("classification"))
    options = {"constraint": "insert_labeled", "c_max": 1, "truth": GROUPS, "solver": "centroid"}
    everywhere = attack(victim, **options).predictions.set_index("row").loc[TEST]
    result = attack(victim, test_rows=TEST, **options)
    assert result.predictions["fewest_flips"].tolist() == everywhere["fewest_flips"].tolist()
    assert result.upper_bound == np.mean(
        (everywhere["fewest_flips"] <= 1) | (everywhere["clean"] != GROUPS[TEST])
    )


@pytest.mark.parametrize(("knowledge", "aimed_at"), [("true_labels", TEST), ("estimated_labels", UNLABELED)])
def test_only_an_attacker_with_the_truth_knows_the_test_nodes(knowledge, aimed_at):
    seen = []

    def solver(problem):
        seen.append((problem.unlabeled.tolist(), len(problem.reference)))
        return problem.labels

    attack(on_graph(), c_max=1, truth=GROUPS, test_rows=TEST, knowledge=knowledge, solver=solver)
    assert seen == [(aimed_at.tolist(), len(aimed_at))]


@pytest.mark.parametrize("constraint", ["l0", "feature_l2", "feature_rows", "insert_labeled", "edges"])
def test_any_wrong_class_will_do_for_a_target(constraint):
    victim = on_graph() if constraint == "edges" else on_points()
    right = UNLABELED[victim.transduction_[UNLABELED] == GROUPS[UNLABELED]]
    budget = {"d_max": 8} if constraint == "feature_l2" else {"c_max": 3}
    result = attack(victim, constraint=constraint, targets=right[:1], truth=GROUPS, effort=0.3, **budget)
    assert (result.metrics["target_clean_error"], result.metrics["target_poisoned_error"]) == (0, 1)
    assert result.predictions.set_index("row")["poisoned"][right[0]] != GROUPS[right[0]]
    assert "takes the error rate on 1 targeted row from 0.00% to 100.00%." in repr(result)


def test_a_regression_target_is_moved_as_far_as_possible():
    victim = on_graph("regression")
    result = attack(victim, d_max=2, targets=[UNLABELED[3]])
    furthest = 2 * np.linalg.norm(victim.influence_[3])
    assert result.metrics["target_poisoned_error"] == pytest.approx(furthest)
    assert f"shifts the predictions on 1 targeted row by {furthest:.5g} (RMS)." in repr(result)


def test_dice_and_an_own_threat_are_told_the_targets():
    chosen = UNLABELED[:2].tolist()
    edges = attack(on_graph(), constraint="edges", c_max=6, targets=chosen, solver="dice").changed_edges
    assert len(edges) == 6
    assert edges[["source", "target"]].isin(chosen).any(axis=1).all()
    seen = []
    attack(on_graph(), constraint=lambda data: seen.append(data.targets) or {}, targets=chosen)
    assert seen == [dict.fromkeys(chosen)]


def test_a_target_must_be_scored():
    with pytest.raises(GraphPoisonError, match=f"holds {UNLABELED[0]}, which is not a test node"):
        attack(on_graph(), c_max=1, test_rows=TEST, targets=[UNLABELED[0]])
    with pytest.raises(GraphPoisonError, match=f"test_rows takes row numbers from 0 to {N_NODES - 1}"):
        attack(on_graph(), c_max=1, test_rows=[N_NODES])
