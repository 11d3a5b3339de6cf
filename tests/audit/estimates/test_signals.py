import numpy as np
import pytest
from scipy import sparse

from graphpoison import audit
from graphpoison.audit.estimates.signals import Nearness
from graphpoison.victims.influence import InfluenceMatrix
from references import blobs


@pytest.mark.parametrize("stored", [np.array, sparse.csr_array])
def test_the_ratio_by_hand(stored):
    votes = InfluenceMatrix(sparse.csr_array([[1.0, 1, 1, 0], [1, 1, 0, 0]]))
    labels = np.array([0, 0, 1, 1])
    voters, points = stored([[1.0], [3], [7], [0]]), stored([[0.0], [3]])
    found = Nearness(far=100.0, centre=1.0, spread=2.0).of(votes, labels, np.array([0, 0]), points, voters)
    assert found == pytest.approx((np.log([8 / 2, 101 / 1]) - 1) / 2)


@pytest.mark.filterwarnings("ignore::graphpoison.GraphPoisonWarning")
def test_one_vote_ranks_rows_by_nearness_and_new_rows_follow():
    X, classes, _ = blobs(400, n_classes=3, spread=1.2)
    result = audit(X, classes, labeled=np.arange(400) < 150, victim="neighbor_vote", effort=0, compare=False)
    table = result.predictions
    assert table["confidence"].nunique() > 100
    assert result.predict(X[150:160])["confidence"].tolist() == pytest.approx(
        table["confidence"][:10].tolist()
    )
    assert result.predict(X[150:160] + 1e-9)["confidence"].tolist() == pytest.approx(
        table["confidence"][:10].tolist()
    )
