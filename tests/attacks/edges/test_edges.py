"""The attack on edges, against plain solves and brute force."""

import io
from itertools import combinations

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.csgraph import connected_components

import graphpoison
from graph_cases import GROUPS, LABELED, UNLABELED, communities, given, harmonic, targets
from graphpoison import GraphPoisonError, LabelPropagation, attack
from graphpoison.attacks.edges.greedy import Ascent
from graphpoison.attacks.edges.problem import Changes, added_weight, can_go, edges_of
from graphpoison.attacks.edges.threats import Edges, changes_of
from graphpoison.data.dataset import Dataset
from graphpoison.report import style
from graphpoison.report.edge_picture import edges_figure
from graphpoison.stages.preprocess import preprocess
from graphpoison.stages.request import Request
from graphpoison.stages.solves import Solves
from graphpoison.stages.table import run_stages
from graphpoison.victims.model import Model

pytestmark = pytest.mark.filterwarnings("ignore::graphpoison.GraphPoisonWarning")
WEIGHTS = communities()
FEATURES = np.eye(3)[GROUPS] + np.random.default_rng(0).standard_normal((36, 3)) / 2
TASKS = pytest.mark.parametrize("task", ["classification", "regression"])


def attacked(task="classification", weights=WEIGHTS, **options):
    victim = LabelPropagation(kernel="precomputed", task=task).fit(weights, given(task))
    return attack(victim, **{"constraint": "edges", "truth": targets(task)} | options)


def changes(result):
    return changes_of(result._assessment.poison)


def plain_error(weights, task):
    if task == "classification":
        return np.mean(harmonic(weights, np.eye(3)[GROUPS[LABELED]]).argmax(axis=1) != GROUPS[UNLABELED])
    return np.sqrt(np.mean((harmonic(weights, targets(task)[LABELED]) - targets(task)[UNLABELED]) ** 2))


def test_one_change_is_the_best_of_all():
    best = 0
    for pair in combinations(range(36), 2):
        after = Changes(np.array([pair]), np.array([-WEIGHTS[pair] or added_weight(WEIGHTS)])).applied(
            WEIGHTS
        )
        if connected_components(after)[0] == 1:
            best = max(best, plain_error(after, "regression"))
    assert attacked("regression", c_max=1).poisoned_error == pytest.approx(best)


def test_removals_stop_where_a_row_would_be_cut_off():
    ends, left, expected = np.random.default_rng(0).permutation(edges_of(WEIGHTS)[0]), WEIGHTS.toarray(), []
    for first, second in ends:
        trial = left.copy()
        trial[first, second] = trial[second, first] = 0
        parts = connected_components(trial)[1]
        expected.append(np.isin(parts, parts[LABELED]).all())
        left = trial if expected[-1] else left
    assert can_go(WEIGHTS, LABELED, ends).tolist() == expected


@TASKS
@pytest.mark.parametrize(
    ("solver", "c_max"), [("auto", 8), ("random", 200), ("dice", 200), ("next_class", 200)]
)
def test_the_table_gives_the_reported_error_and_every_row_is_scored(task, solver, c_max):
    result = attacked(task, solver=solver, c_max=c_max)
    found, after = result._assessment, WEIGHTS.toarray()
    table = found.plan.threat.tables(found.split, found.poison)["changed_edges.csv"]
    for source, target, weight, poisoned in zip(*table.values(), strict=True):
        assert (after[source, target], poisoned) == (weight, 0 if weight else added_weight(WEIGHTS))
        after[source, target] = after[target, source] = poisoned
    assert 0 < (after != WEIGHTS.toarray()).sum() / 2 == result.metrics["n_changed"] <= c_max
    assert result.poisoned_error == pytest.approx(plain_error(after, task))
    assert (len(result.predictions), result.upper_bound) == (30, None)


def test_dice_cuts_within_classes_and_joins_between_them():
    few, many = (changes(attacked(solver="dice", c_max=c_max)) for c_max in (5, 30))
    assert ((np.ptp(GROUPS[many.ends], axis=1) == 0) == (many.steps < 0)).all()
    assert 8 < (many.steps < 0).sum() < 22
    assert few.ends.tolist() == many.ends[:5].tolist()


def test_next_class_joins_labels_to_the_class_after_theirs():
    few, many = (changes(attacked(solver="next_class", c_max=c_max)) for c_max in (5, 30))
    is_right = np.isin(many.ends, LABELED) & ((GROUPS[many.ends] + 1) % 3 == GROUPS[many.ends[:, ::-1]])
    assert (len(many), is_right.any(axis=1).all(), (many.steps > 0).all()) == (30, True, True)
    assert few.ends.tolist() == many.ends[:5].tolist()
    aimed = changes(attacked(solver="next_class", c_max=4, targets={20: 0})).ends
    predicted = np.append(GROUPS[LABELED], harmonic(WEIGHTS, np.eye(3)[GROUPS[LABELED]]).argmax(axis=1))
    assert predicted[aimed[aimed != 20]].tolist() == [0] * 4


@TASKS
def test_estimated_labels_do_more_than_dice(task):
    found, chance = (
        attacked(task, c_max=4, truth=None, solver=own).poisoned_error for own in ("auto", "dice")
    )
    assert found > 1.5 * chance


def test_a_target_is_turned_with_few_edges_and_dice_touches_only_it():
    result, chance = (attacked(c_max=12, targets={20: 0}, solver=own) for own in ("auto", "dice"))
    assert result.predictions.set_index("row").loc[20, ["clean", "poisoned"]].tolist() == [2, 0]
    assert len(changes(result)) <= 4
    assert (changes(chance).ends == 20).any(axis=1).all()


def test_a_targeted_value_comes_near():
    row = attacked("regression", c_max=6, targets={20: 1.0}).predictions.set_index("row").loc[20]
    assert abs(row["poisoned"] - 1) < abs(row["clean"] - 1) / 10


def test_a_piece_without_labels_is_left_alone():
    weights = sparse.csr_array(sparse.block_diag([WEIGHTS, [[0, 1], [1, 0]], [[0]]]))
    victim = LabelPropagation(kernel="precomputed").fit(
        weights, np.append(given("classification"), [np.nan] * 3)
    )
    assert changes(attack(victim, constraint="edges", c_max=5)).ends.max() < 36


@pytest.mark.parametrize("unit", [2.0**-60, 2.0**60])
def test_the_unit_of_the_weights_does_not_change_the_attack(unit):
    plain, scaled = (changes(attacked(weights=WEIGHTS * own, c_max=3)) for own in (1, unit))
    assert scaled.ends.tolist() == plain.ends.tolist()


@pytest.mark.parametrize("victim", [name for name, kind in Model.catalog().items() if kind.uses_graph])
def test_every_victim_on_a_graph_is_harmed(victim):
    dataset = Dataset(
        target=GROUPS.astype(float),
        classes=("a", "b", "c"),
        features=FEATURES,
        weights=WEIGHTS,
        labeled=np.arange(36) < 6,
    )
    options = {"beta": 0.1} if victim == "manifold_regularization" else {}
    request = Request(model=Model.named(victim, **options), threat=Edges(5))
    error = run_stages(request, Solves(), preprocess(request, dataset)).score.error
    assert error.poisoned > error.clean


@pytest.mark.parametrize("effort", [0, 1e9])
def test_any_effort_gives_an_attack(effort):
    result = attacked(c_max=3, effort=effort)
    assert result.poisoned_error > result.clean_error


def test_the_real_fits_keep_the_baseline_if_the_stand_ins_fail(monkeypatch):
    monkeypatch.setattr(Ascent, "climb", lambda self, stand_in, made, *_: made)
    found, plain = (attacked(c_max=20, solver=solver) for solver in ("auto", "next_class"))
    assert found.poisoned_error >= plain.poisoned_error > found.clean_error


class MeanOfNeighbours:
    """A user's estimator that asks for the graph, and is not linear in its labels."""

    def fit(self, X, y, graph):
        scores = np.eye(y.max() + 2)[y, :-1]
        for _ in range(4):
            scores = np.tanh(scores + graph @ scores / 4)
        self.transduction_ = scores.argmax(axis=1)


@pytest.mark.parametrize("victim", [graphpoison.GCN(epochs=40), graphpoison.BlackBox(MeanOfNeighbours())])
def test_a_victim_without_k_is_harmed_as_a_fresh_fit_confirms(victim):
    y = given("classification")
    victim.fit(FEATURES, y, graph=WEIGHTS)
    found, chance = (
        attack(victim, constraint="edges", c_max=8, truth=GROUPS, solver=solver)
        for solver in ("auto", "dice")
    )
    refitted = victim.fit(FEATURES, y, graph=changes(found).applied(WEIGHTS)).transduction_
    assert found.poisoned_error == np.mean(refitted[UNLABELED] != GROUPS[UNLABELED])
    assert found.poisoned_error > max(chance.poisoned_error, found.clean_error) + 0.15


def test_refusals():
    points = np.random.default_rng(0).standard_normal((36, 2))
    with pytest.raises(GraphPoisonError, match="on a ready graph"):
        attack(LabelPropagation().fit(points, given("classification")), constraint="edges")
    with pytest.raises(GraphPoisonError, match="uses no graph"):
        attack(
            graphpoison.NeighborVote(n_neighbors=3).fit(points, given("classification")), constraint="edges"
        )
    with pytest.raises(GraphPoisonError, match="kernel=precomputed"):
        Edges().check_victim(Model.named("label_propagation"), "gaussian")
    with pytest.raises(GraphPoisonError, match="630 pairs"):
        attacked(c_max=631)


@TASKS
def test_the_picture_draws_each_change(task):
    result = attacked(task, c_max=9, solver="dice")
    figure = edges_figure(result._assessment, "three groups")
    drawn = {own.get_label(): len(own.get_paths()) for own in figure.axes[0].collections}
    steps = changes(result).steps
    assert (drawn["added edge"], drawn["removed edge"]) == ((steps > 0).sum(), (steps < 0).sum())
    assert io.BytesIO(style.png(figure)).read(4) == b"\x89PNG"


def test_the_command_names_the_nodes_and_saves_the_graph(run, tmp_path):
    (tmp_path / "edges.csv").write_text("source,target\n" + "".join(f"n{n},n{n + 1}\n" for n in range(5)))
    (tmp_path / "labels.csv").write_text("id,label\nn0,a\nn5,b\n")
    outcome = run(
        "audit", "edges.csv", "dataset.labels=labels.csv", "constraint=edges", "victim=label_propagation"
    )
    assert "Changing edges has no proven bound" in outcome.out
    assert (outcome.metrics["c_max"], outcome.metrics["poisoned_error"]) == (1, 0.5)
    (line,) = outcome.table("changed_edges")
    assert list(line) == ["source", "target", "weight", "poisoned_weight", "source_id", "target_id"]
    with np.load(outcome.folder / "poisoned_data.npz") as saved:
        weights = sparse.csr_array((saved["adj_data"], saved["adj_indices"], saved["adj_indptr"]))
        assert saved["node_names"][int(line["source"])] == line["source_id"]
    assert weights[int(line["target"]), int(line["source"])] == float(line["poisoned_weight"])
