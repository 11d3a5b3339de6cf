"""A threat that cannot be meant is refused, with the fix."""

import numpy as np
import pytest

from graphpoison import GraphPoisonError, LabelPropagation, attack, from_influence
from references import blobs

pytestmark = pytest.mark.filterwarnings("ignore::graphpoison.GraphPoisonWarning")

K = [[1, 0], [0, 1], [0, 0]]


@pytest.mark.parametrize(("labels", "spelling"), [(["ham", "spam"], " SPAM"), ([1, 2], "2.0")])
def test_a_target_class_is_known_in_any_case_or_number_format(labels, spelling):
    metrics = attack(from_influence(K, labels), c_max=1, targets={2: spelling}).metrics
    assert (metrics["target_clean_error"], metrics["target_poisoned_error"]) == (1, 0)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"targets": {2: "eggs"}}, "'eggs' is not one of ham, spam"),
        ({"targets": {0: "spam"}}, "holds 0, which is not an unlabelled row .* such as 2, 3, 4"),
        ({"targets": {4: "spam"}}, "No label reaches row 4"),
        ({"constraint": "l2"}, "does not fit classification"),
        ({"d_max": 1}, "has no d_max. Give c_max"),
        ({"constraint": "feature_l2"}, "needs features, and this victim's data has none"),
    ],
)
def test_refusals(arguments, message):
    with pytest.raises(GraphPoisonError, match=message):
        attack(from_influence(K, ["ham", "spam"]), **arguments)


@pytest.mark.parametrize("clip", [True, (-9, 0.5)])
def test_clipped_features_stay_in_their_range(clip):
    X, _, y = blobs(30)
    X = np.minimum(X, 0.5)
    victim = LabelPropagation(gamma=0.3).fit(X, y, np.arange(30) < 8)
    result = attack(victim, constraint="feature_l2", d_max=5, clip=clip, effort=0)
    low, high = (X.min(axis=0), X.max(axis=0)) if clip is True else clip
    assert result.poisoned_error > 0
    assert ((low <= result.poisoned_features) & (result.poisoned_features <= high)).all()
