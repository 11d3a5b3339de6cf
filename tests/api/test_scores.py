import numpy as np
import pandas as pd
import pytest
from sklearn.svm import SVC

import graphpoison
from graphpoison import GraphPoisonError
from graphpoison.api.victim import Victim
from references import blobs

KINDS = [
    kind
    for name in graphpoison.__all__
    if Victim in getattr(kind := getattr(graphpoison, name), "__mro__", ())
]
KINDS.remove(graphpoison.GCN)  # it predicts no new rows


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("n_classes", [2, 3])
def test_scores_and_probabilities_agree_with_the_predictions(kind, n_classes):
    X, y, _ = blobs(110, n_classes=n_classes, spread=1.2)
    if kind is graphpoison.BlackBox:
        victim = kind(SVC())
    else:
        victim = kind(**({"gamma": 1.0} if "gamma" in kind().get_params() else {}))
    victim.fit(X[:80], y[:80], np.arange(80) < 18)
    predicted, scores, chances = victim.predict(X), victim.decision_function(X), victim.predict_proba(X)
    assert np.array_equal(predicted[18:80], victim.transduction_[18:])
    assert scores.shape == ((110,) if n_classes == 2 else (110, 3))
    assert np.array_equal(scores > 0 if n_classes == 2 else scores.argmax(axis=1), predicted)
    assert np.array_equal(chances.argmax(axis=1), predicted)
    assert chances.min() >= 0
    assert np.allclose(chances.sum(axis=1), 1)


def test_a_tie_is_scored_as_it_is_predicted():
    victim = graphpoison.RidgeRegression().fit([[0.1], [0.3], [0.5], [0.7]], ["b", "b", "a", "a"])
    near = 0.4 + np.arange(-20, 20)[:, None] * 1e-16
    assert set(victim.predict(near)) == {"a"}
    assert (victim.decision_function(near) <= 0).all()


def test_amounts_have_no_scores_and_text_points_to_the_audit():
    assert not hasattr(graphpoison.Blend(task="regression"), "decision_function")
    with pytest.raises(GraphPoisonError, match=r"'town'.*audit\(X, y\)"):
        graphpoison.Blend().fit(pd.DataFrame({"age": [1, 2, 3], "town": list("xyz")}), ["a", "b", None])
