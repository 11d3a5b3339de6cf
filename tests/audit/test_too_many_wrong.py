"""The verdict where more labels are wrong than the budget allows."""

import numpy as np
import pytest

from graphpoison import audit
from references import blobs
from report.reading import figure, flat, saved

pytestmark = pytest.mark.filterwarnings("ignore::graphpoison.GraphPoisonWarning")

X, CLASSES, VALUES = blobs(300, seed=1, spread=0.4)
QUICK = {"victim": "neighbor_vote", "effort": 0, "compare": False}


def hidden(y):
    return np.where(np.arange(300) < 150, y, np.nan)


def test_the_count_and_what_correcting_changes(tmp_path):
    y = hidden(np.where(np.arange(300) < 20, 1 - CLASSES, CLASSES))
    result = audit(X, y, c_max=3, **QUICK)
    assert result.verdict == "unreliable"
    assert flat(result).startswith("Check the suspects first: more labels look wrong than the proof allows")
    count = figure("About # labels seem wrong already, which is beyond this budget.", result)[0]
    assert count == result.metrics["estimated_n_wrong"] == pytest.approx(20, abs=4)
    top = result.suspects[: int(figure("for the top # suspects", result)[0])]
    y[top["row"]] = top["suggested"]
    changed = np.mean(audit(X, y, c_max=3, **QUICK).predictions["clean"] != result.predictions["clean"])
    assert changed > 0
    assert f"would change {changed:.1%} of the predictions." in flat(result)

    roomy = audit(X, hidden(np.where(np.arange(300) < 20, 1 - CLASSES, CLASSES)), c_max=30, **QUICK)
    assert roomy.verdict == "fragile"
    assert "wrong already. Taking" in saved(roomy, tmp_path).text


def test_values_are_held_against_the_distance():
    y = hidden(VALUES + 5 * (np.arange(300) < 9))  # 15 in all
    assert "which is beyond this budget" in flat(audit(X, y, d_max=5, **QUICK))
    assert "which is beyond this budget" not in flat(audit(X, y, d_max=20, **QUICK))
    assert "which is beyond this budget" in flat(audit(X, y, d_max=20, c_max=3, **QUICK))
