import numpy as np
import pytest

from graphpoison.audit.payoff import Payoff, weigh_effort
from graphpoison.audit.suspects.finder import Suspects
from graphpoison.stages.evaluation.quality import Errors

SUSPECTS = Suspects(np.array([7, 3, 5]), np.array([0.9, 0.6, 0.4]), *[np.zeros(3)] * 3)
FLAWLESS = Errors(100, 0.0, 0.0, 0.5, 2)


@pytest.mark.parametrize(("listed", "n_worth"), [([7, 3, 5, 1], 2), ([7, 1], 1), ([1, 5, 3], 3)])
def test_the_list_is_worth_checking_down_to_its_last_likely_mistake(listed, n_worth):
    assert weigh_effort(SUSPECTS, np.array(listed), FLAWLESS, False) == Payoff(n_worth, "check")


@pytest.mark.parametrize(
    ("errors", "has_gaps", "advice"),
    [
        (FLAWLESS, False, "stop"),
        (FLAWLESS, True, "label"),
        (None, False, "label"),
        (Errors(1000, 0.005, 0.25, 0.01, 2), False, "label"),  # half of a rare class is missed
        (Errors(100, 5.0, None, 1000.0, 0), False, "stop"),
        (Errors(100, 0.005, None, 0.01, 0), False, "label"),
    ],
)
def test_without_likely_mistakes_it_says_label_until_hardly_an_error_is_left(errors, has_gaps, advice):
    assert weigh_effort(SUSPECTS, np.array([5, 1]), errors, has_gaps) == Payoff(0, advice)
