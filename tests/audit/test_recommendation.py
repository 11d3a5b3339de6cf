"""The rule that recommends a model, on both sides of each of its terms."""

import pytest

from graphpoison.audit.assessment import Candidate
from graphpoison.audit.comparison import recommend
from graphpoison.stages.evaluation.quality import Errors, Quality


def model(error, attack=0.0, bound=None, lost=0):
    """Judged on 100 labels of three classes. At a least error of 0.2, the standard error is 0.04."""
    errors = None if error is None else Errors(100, 0.01, error, 0.5, 3)
    return Candidate("", "", Quality(errors, None, lost, False), attack, attack if bound is None else bound)


@pytest.mark.parametrize(
    ("in_use", "rival", "switches"),
    [
        (model(0.241), model(0.2), True),
        (model(0.239), model(0.2), False),
        (model(0.011), model(0), True),
        (model(0.009), model(0), False),
        (model(0.2, 0.5), model(0.279), True),
        (model(0.2, 0.5), model(0.281), False),
        (model(0.2, 0.2, 0.61), model(0.2, 0.2), True),
        (model(0.2, 0.2, 0.59), model(0.2, 0.2), False),
        (model(0.2, 0.239), model(0.2, 0.2), False),
        (model(0.9), model(0.59), True),
        (model(0.9), model(0.61), False),
        (model(0.9, lost=2), model(0.2, lost=2), True),
        (model(0.9, lost=2), model(0.2, lost=3), False),
        (model(None), model(0.2), False),
    ],
)
def test_a_rival_must_be_clearly_better(in_use, rival, switches):
    assert recommend([in_use, rival]) is (rival if switches else in_use)
