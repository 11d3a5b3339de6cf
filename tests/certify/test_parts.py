"""The bounds of a partition vote, against every answer that spoilt copies could give."""

from itertools import combinations, product

import numpy as np
import pytest

from graphpoison.certify.parts import PartBound
from graphpoison.victims.influence import InfluenceMatrix
from graphpoison.victims.parts.copies import NO_VOTE, shares
from graphpoison.victims.parts.decision import Rule

N_PARTS, N_ROWS = 7, 40


def predicted(rule, votes):
    return rule.predict(InfluenceMatrix(shares(votes, rule.n_classes)), np.arange(rule.n_classes))


def turned(rule, votes, spoilt):
    """Each row may get its own answers, no vote among them."""
    answers = np.array(list(product(range(NO_VOTE, rule.n_classes), repeat=len(spoilt))), int)
    changed = np.tile(votes, (len(answers), 1, 1))
    changed[:, :, list(spoilt)] = answers[:, None]
    after = predicted(rule, changed.reshape(-1, N_PARTS)).reshape(len(answers), -1)
    return (after != predicted(rule, votes)).any(axis=0)


@pytest.mark.parametrize("exposed", [range(N_PARTS), [0, 2, 5]], ids=["all", "some"])
@pytest.mark.parametrize(
    "rule",
    [Rule(2), Rule(4), Rule(2, ((1, 0.3),)), Rule(2, ((0, 2 / 7),)), Rule(3, ((0, 0.6), (2, 0.6)))],
    ids=str,
)
def test_no_spoilt_copies_turn_more_than_the_bounds_allow(rule, exposed):
    generator = np.random.default_rng(0)
    usual = generator.integers(rule.n_classes, size=(N_ROWS, 1))
    at_random = generator.integers(NO_VOTE, rule.n_classes, size=(N_ROWS, N_PARTS))
    votes = np.where(generator.random(at_random.shape) < 0.5, usual, at_random)
    is_exposed = np.isin(np.arange(N_PARTS), exposed)
    bound = PartBound(votes, predicted(rule, votes), rule.head_starts, is_exposed, changes_rows=False)
    at_stake = np.arange(N_ROWS) % 5 > 0
    has_exact_draws = rule.thresholds == ((0, 2 / 7),)  # the proof gives those to the attacker

    for budget in (1, 2, 3):
        lost = {spoilt: turned(rule, votes, spoilt) for spoilt in combinations(exposed, budget)}
        in_reach = np.any(list(lost.values()), axis=0)
        worst = max(rows[at_stake].sum() for rows in lost.values())
        quick, thorough = (bound.most_turned(at_stake, budget, effort) for effort in (0, 1))
        assert (bound.fewest_by_row[in_reach] <= budget).all()
        assert worst <= min(quick, thorough)
        assert all(rows.sum() <= bound.most_turned_by(spoilt) for spoilt, rows in lost.items())
        if not has_exact_draws:
            assert (bound.fewest_by_row[~in_reach] > budget).all()
            assert quick <= in_reach[at_stake].sum()
            assert thorough == worst or rule.n_classes > 2
