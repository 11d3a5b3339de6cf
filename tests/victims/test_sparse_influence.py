"""A sparse K stays sparse, from the victim to the disk, and gives the results of its array."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse

from graphpoison import BalancedVote, GraphPoisonError, NeighborVote, attack, from_influence
from graphpoison.core import resources
from graphpoison.core.storage import bundle
from graphpoison.run.fingerprints import fingerprint
from references import blobs

pytestmark = pytest.mark.filterwarnings("ignore::graphpoison.GraphPoisonWarning")

K = sparse.random_array((30, 8), density=0.4, rng=0).toarray() - np.eye(30, 8)
CLASSES = np.arange(8) % 3


def assert_canonical(matrix):
    assert isinstance(matrix, sparse.csr_array)
    assert matrix.dtype == np.float64
    expected = sparse.csr_array(matrix.toarray())
    assert matrix.indices.tolist() == expected.indices.tolist()


@pytest.mark.parametrize("victim", [BalancedVote(), NeighborVote(weights="distance")])
def test_the_votes_are_sparse_also_on_disk(victim, tmp_path):
    X, classes, _ = blobs(120)
    X[50] = X[0]  # its other votes weigh nothing
    fit = victim.fit(X, classes, np.arange(120) < 30)._fit
    bundle.save(tmp_path / "fit.npz", fit.influence)
    loaded = bundle.load(tmp_path / "fit.npz")
    assert fingerprint(loaded) == fingerprint(fit.influence)
    for matrix in (fit.influence.matrix, fit.influence.leave_one_out, fit.extend(X[:4]), loaded.matrix):
        assert_canonical(matrix.expanded())
    assert isinstance(victim.influence_, np.ndarray)


@pytest.mark.parametrize("form", ["csr", "csc", "coo", "lil", "dok", "bsr", "dia"])
def test_every_sparse_format_is_kept_sparse(form):
    influence = from_influence(sparse.csr_matrix(K).asformat(form), CLASSES)._fit.influence
    assert_canonical(influence.matrix.expanded())
    assert (influence.matrix.toarray() == K[K.any(axis=1)]).all()
    assert influence.leave_one_out.size == 0


def test_duplicates_are_summed_in_a_copy():
    given = sparse.csr_array(([1, 2, 5, -5, 4], [1, 1, 0, 0, 0], [0, 2, 4, 5]), shape=(3, 2))
    victim = from_influence(given, ["a", "b"])
    assert victim.influence_.tolist() == [[0, 3], [4, 0]]
    assert given.data.tolist() == [1, 2, 5, -5, 4]


@pytest.mark.parametrize(
    ("values", "columns", "fault"),
    [
        ([np.nan, 1], [0, 1], "NaN"),
        ([9e99, 9e99], [0, 0], "1e100"),
        ([1j, 1], [0, 1], "real"),
        ([1, 1], [0, 7], "well-formed"),
    ],
)
def test_bad_sparse_matrices_are_refused(values, columns, fault):
    with pytest.raises(GraphPoisonError, match=fault):
        from_influence(sparse.csr_array((values, columns, [0, 2]), shape=(1, 2)), ["a", "b"])


@pytest.mark.parametrize(
    ("labels", "budget"), [(CLASSES, {"c_max": 2}), (np.sin(np.arange(8)), {"d_max": 1})]
)
def test_sparse_and_dense_agree_and_a_solver_gets_its_array_on_demand(labels, budget, monkeypatch):
    victim = from_influence(sparse.coo_array(K), labels)
    found = attack(victim, **budget)
    expected = attack(from_influence(K, labels), **budget)
    assert found.upper_bound == pytest.approx(expected.upper_bound)
    problems = []
    attack(victim, solver=lambda problem: problems.append(problem) or problem.labels, **budget)
    problem = pickle.loads(pickle.dumps(problems[0]))
    with monkeypatch.context() as patch:
        patch.setattr(resources, "free_memory", lambda: 100)
        patch.setattr(resources, "_SURELY_FREE", 0)
        assert problem.damage(problem.labels) == pytest.approx(0)
        with pytest.raises(GraphPoisonError, match=r"K is sparse, and problem\.influence"):
            _ = problem.influence
    assert (problem.influence == victim.influence_).all()
    assert not problem.influence.flags.writeable
    assert replace(problem, seed=1).damage(problem.labels) == pytest.approx(0)
