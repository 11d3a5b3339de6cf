"""The GCN, against dense algebra and finite differences."""

import numpy as np
import pytest
from scipy import sparse
from scipy.special import log_softmax

from graph_cases import GROUPS, LABELED, UNLABELED, communities, given, targets
from graphpoison import GCN, SGC, GraphPoisonError, attack
from graphpoison.attacks.edges.problem import Changes
from graphpoison.core.csr import normalized_with_loops
from graphpoison.data.dataset import ReadOptions
from graphpoison.data.io.read import read_dataset
from graphpoison.victims.parts.network import Adam, ReceptiveField

WEIGHTS = communities()
FEATURES = np.eye(4)[GROUPS] + np.random.default_rng(0).standard_normal((36, 4)) / 4


@pytest.mark.parametrize("has_classes", [True, False])
def test_the_gradients_match_differences_of_a_dense_loss(has_classes):
    generator = np.random.default_rng(0)
    parameters = [generator.standard_normal(shape) for shape in [(4, 5), 5, (5, 3), 3]]
    nodes = LABELED[:2]
    wanted = np.eye(3)[GROUPS[nodes]]
    kept = 2.0 * generator.integers(2, size=(36, 5))
    looped = WEIGHTS.toarray() + np.eye(36)
    smoother = looped / np.sqrt(np.outer(looped.sum(axis=1), looped.sum(axis=1)))

    def loss(first, first_bias, second, second_bias):
        hidden = np.maximum(smoother @ FEATURES @ first + first_bias, 0) * kept
        outputs = (smoother @ hidden @ second + second_bias)[nodes]
        terms = -wanted * log_softmax(outputs, axis=1) if has_classes else (outputs - wanted) ** 2 / 2
        return terms.sum() / len(nodes)

    field = ReceptiveField.of(nodes, normalized_with_loops(WEIGHTS), FEATURES)
    gradients = field.gradients(parameters, kept[looped[nodes].any(axis=0)], wanted, has_classes)
    for place, gradient in enumerate(gradients):
        direction = generator.standard_normal(gradient.shape)
        moved = list(parameters)
        moved[place] = parameters[place] + 1e-7 * direction
        assert np.sum(gradient * direction) == pytest.approx(
            (loss(*moved) - loss(*parameters)) / 1e-7, rel=1e-4
        )


def test_adam_steps_by_its_rate_and_settles_where_the_decay_balances():
    values = np.zeros(2)
    optimiser = Adam([values], learning_rate=0.01, weight_decay=1.0)
    optimiser.step([values - [1, -300]])
    assert values == pytest.approx([0.01, -0.01])
    for _ in range(400):
        optimiser.step([values - [1, -1]])
    assert values[0] == pytest.approx(0.5, abs=1e-3)


def test_it_learns_classes_whatever_the_storage_and_unit_of_the_features():
    inputs = FEATURES, sparse.csr_array(FEATURES), FEATURES * 2.0**200
    plain, *others = (GCN().fit(X, given("classification"), graph=WEIGHTS).transduction_ for X in inputs)
    assert np.mean(plain == GROUPS) > 0.9
    assert all((other == plain).all() for other in others)


def test_it_learns_from_the_graph_alone():
    victim = GCN(kernel="precomputed").fit(WEIGHTS, given("classification"))
    assert np.mean(victim.transduction_ == GROUPS) > 0.75


def test_it_learns_a_regression_in_its_own_unit():
    victim = GCN(task="regression").fit(FEATURES, 1000 + 50 * given("regression"), graph=WEIGHTS)
    errors = ((victim.transduction_ - 1000) / 50 - targets("regression"))[UNLABELED]
    assert np.sqrt(np.mean(errors**2)) < 0.6 * targets("regression").std()


def test_as_a_transfer_model_it_is_fitted_to_the_changed_graph():
    victim = SGC().fit(FEATURES, given("classification"), graph=WEIGHTS)
    result = attack(victim, constraint="edges", c_max=12, truth=GROUPS, transfer=["gcn"])
    changed = WEIGHTS.toarray()
    for source, target, _, weight in result.changed_edges.itertuples(index=False):
        changed[source, target] = changed[target, source] = weight
    refitted = GCN().fit(FEATURES, given("classification"), graph=changed).transduction_
    (line,) = result.transfer.query("model == 'gcn'").itertuples()
    assert line.clean_error < line.poisoned_error == np.mean(refitted[UNLABELED] != GROUPS[UNLABELED])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"dropout": 1}, "drops every unit"),
        ({"hidden": 0}, "1 or more"),
        ({"hidden": 10**12}, "Lower .*hidden"),
        ({"learning_rate": 1e30}, "overflowed"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(GraphPoisonError, match=message):
        GCN(**options).fit(FEATURES, given("classification"), graph=WEIGHTS)


def test_it_has_the_usual_accuracy_on_cora_and_loses_more_than_to_metattack(shared):
    folder = shared / "data" / "graphs"
    cora = read_dataset(folder / "cora_prognn.npz", ReadOptions())
    test = np.load(folder / "cora_prognn.npz")["idx_test"]
    pairs = np.load(folder / "cora_prognn_attacks.npz")["metattack_5"]

    def fitted(pairs):
        weights = Changes.toggling(cora.weights, pairs).applied(cora.weights)
        return GCN().fit(cora.features, cora.target, labeled=cora.labeled, graph=weights)

    victim = fitted([])
    found = attack(victim, constraint="edges", c_max=len(pairs), effort=0.25).changed_edges
    fits = victim, fitted(pairs), fitted(found[["source", "target"]])
    clean, theirs, ours = (np.mean((fit.transduction_ == cora.target)[test]) for fit in fits)
    assert clean >= 0.82
    assert ours < theirs - 0.05 < clean - 0.08
