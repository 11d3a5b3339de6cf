"""What every victim's rule for new rows must do."""

from functools import cache

import numpy as np
import pytest
from scipy import sparse

from graphpoison.core.storage import bundle
from graphpoison.data.split import Split
from graphpoison.graph.kernel import Kernel, knn_kernel
from graphpoison.stages.fit import fit_together
from graphpoison.victims.model import Model
from graphpoison.victims.parts.new_rows import row_by_row
from graphpoison.victims.parts.tie_rule import predict_classes

# Few values, and none exact in binary, so that distances tie and only rounding tells them apart.
GRID = np.random.default_rng(0).integers(0, 2, (130, 18)) * 0.1 + 0.7
X = np.vstack([GRID[:5], GRID[:95]])
NEW = GRID[100:]
LABELED = np.arange(24)
CLASSES = np.arange(100) % 3
LINEAR = [name for name, kind in Model.catalog().items() if kind.is_linear]
CASES = [(name, graph) for name in LINEAR for graph in ("knn", "gaussian", "sparse")]


@cache
def fitted(name, graph):
    features = sparse.csr_array(X - 0.7) if graph == "sparse" else X
    kernel = Kernel("gaussian", 50.0) if graph == "gaussian" else knn_kernel(features, 5)
    split = Split(np.arange(100), LABELED, CLASSES * 1.0, ("a", "b", "c"), features)
    (fit,) = fit_together(Model.named(name), kernel.graph(features), split, [LABELED])
    return fit, features, sparse.csr_array(NEW - 0.7) if graph == "sparse" else NEW


@pytest.mark.parametrize(("name", "graph"), CASES)
def test_a_new_row_is_treated_as_if_it_were_alone(name, graph):
    fit, _, new = fitted(name, graph)
    together = fit.extend(new).toarray()
    alone = np.vstack([fit.extend(new[row : row + 1]).toarray() for row in range(new.shape[0])])
    assert together.any(axis=1).all()
    np.testing.assert_allclose(together, alone, atol=1e-11, rtol=0)
    assert np.array_equal(*(predict_classes(matrix, CLASSES[LABELED], 3) for matrix in (together, alone)))


@pytest.mark.parametrize(("name", "graph"), CASES)
def test_a_stored_rule_gives_copies_their_own_rows_and_others_the_same_as_before(name, graph, tmp_path):
    fit, features, new = fitted(name, graph)
    bundle.Packed(fit.whole, kind="model").write(tmp_path / "rule.npz")
    stack = sparse.vstack if graph == "sparse" else np.vstack
    mixed = stack([new[:4], features[fit.influence.rows], new[4:]])
    found = bundle.load(tmp_path / "rule.npz", kind="model").extend(mixed).toarray()
    assert np.array_equal(found[4:80], fit.influence.matrix.toarray())
    np.testing.assert_allclose(np.delete(found, slice(4, 80), 0), fit.extend(new).toarray(), atol=1e-11)


def test_rounding_does_not_pick_the_voters_on_a_lattice():
    lattice = np.argwhere(np.ones((9, 9))) * 1.0
    labeled = np.flatnonzero((lattice % 2 == 0).all(axis=1))
    new = np.vstack([lattice, lattice + 0.5])
    (fit,) = Model.named("balanced_vote", votes=3).fit(Kernel("gaussian", 1.0).graph(lattice), [labeled], 2)
    alone = np.vstack([fit.extend(row[None]).toarray() for row in new])
    assert np.array_equal(fit.extend(new).toarray(), alone)


def test_a_product_row_by_row_has_the_same_bits_in_any_batch():
    left, right = np.random.default_rng(0).normal(size=(2, 70, 70)).astype(np.float32)
    assert np.array_equal(row_by_row(left, right), [row_by_row(row[None], right)[0] for row in left])
    np.testing.assert_allclose(row_by_row(left, right), left @ right, atol=1e-4)
