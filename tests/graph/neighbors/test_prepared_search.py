import numpy as np
import pytest
from scipy import sparse
from scipy.spatial.distance import cdist

from graphpoison.graph.neighbors import prepared_search
from graphpoison.graph.neighbors.prepared_search import Search

RANDOM = np.random.default_rng(0)
NORMAL = RANDOM.normal(size=(420, 40))
ROWS = {
    "copies": np.tile(RANDOM.integers(0, 2, (14, 12)) * 1.0, (30, 1)),
    "fading axes": NORMAL * 0.7 ** np.arange(40),
    # The main axis is all that the bounds see, and it tells nothing of the neighbours.
    "one large axis": NORMAL + 1e3 * np.outer(np.arange(420) % 2, np.ones(40)),
    "closer than single precision": 1e-6 * NORMAL + 1e3 * (np.arange(420) % 3)[:, None],
    "outliers": NORMAL * np.where(np.arange(420) % 7, 1, 1e30)[:, None],
    "tiny": 1e-100 * NORMAL,
    "words": (RANDOM.random((420, 300)) < 0.01) * RANDOM.integers(1, 3, (420, 300)) * 1.0,
}


@pytest.mark.parametrize("is_projected", [False, True])
@pytest.mark.parametrize("as_matrix", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("name", ROWS)
def test_the_search_is_exact_and_of_equally_near_rows_the_first_win(
    name, as_matrix, is_projected, monkeypatch
):
    monkeypatch.setattr(prepared_search, "_BOUND_CELLS", 7 * 400)
    if is_projected:
        monkeypatch.setattr(prepared_search, "_PROJECTED_FROM", 0)
    rows, queries = np.split(ROWS[name], [400])
    found, distances = Search(as_matrix(rows)).nearest(as_matrix(queries), 3)
    exact = cdist(queries, rows, "sqeuclidean")
    np.testing.assert_allclose(distances, np.sort(exact, axis=1)[:, :3], rtol=1e-13)
    if name != "outliers":  # to which all other rows are equally near, but for rounding
        assert np.array_equal(found, np.argsort(exact, axis=1, kind="stable")[:, :3])
