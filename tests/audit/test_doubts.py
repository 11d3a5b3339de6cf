"""Suspected labels do not swamp the comparison of models, and real heavy tails still count."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from graphpoison import audit
from graphpoison.audit.comparison import Doubts
from graphpoison.audit.suspects.finder import Suspects
from graphpoison.data.split import Split
from graphpoison.stages.evaluation.quality import Errors
from graphpoison.victims.influence import InfluenceMatrix

pytestmark = pytest.mark.filterwarnings("ignore::graphpoison.GraphPoisonWarning")

QUICK = {"effort": 0, "n_verify": 0}


def compared(labels, models, suspect, chance, suggested, classes=None, thresholds=()):
    nodes = np.arange(len(labels))
    split = replace(Split(nodes, nodes, np.array(labels, float), classes), thresholds=thresholds)
    suspects = Suspects(
        np.array([suspect]), np.array([chance]), np.ones(1), np.ones(1), np.array([suggested])
    )
    models = list(map(InfluenceMatrix, models))
    doubts = Doubts(split, models, suspects)
    found = [doubts.errors(leave_one_out, Errors(len(labels), 0, None, 0, 0)) for leave_one_out in models]
    return [own.balanced if classes else own.plain for own in found]


def copying(*sources):
    """The model that predicts each label by one other."""
    return np.eye(len(sources))[list(sources)]


def test_a_value_that_no_model_predicts_counts_by_its_chance_of_being_right():
    (error,) = compared([1, 2, 3, 103], [copying(1, 0, 3, 2)], 3, 0.99, 4.0)
    given, fixed = (np.sqrt((1 + 1 + third**2 + 0.01 * 100**2) / 3.01) for third in (100, 1))
    assert error == pytest.approx(np.sqrt(given * fixed))


def test_a_suspect_that_a_rival_predicts_counts_in_full_against_the_model_in_use():
    in_use, rival = copying(1, 0, 1, 2), copying(1, 0, 1, 2) * [[1], [1], [1], [34]]
    assert compared([1, 2, 3, 103], [in_use, rival], 3, 0.99, 4.0) == pytest.approx([np.sqrt(10_003) / 2, 1])
    in_use, rival, labels = copying(1, 0, 3, 2, 0), copying(1, 0, 3, 2, 3), [0, 0, 1, 1, 1]
    assert compared(labels, [in_use, rival], 4, 0.9, 0, ("a", "b")) == pytest.approx([1 / 6, 0])
    assert compared(labels, [in_use], 4, 0.9, 0, ("a", "b")) == pytest.approx([0.1 / 2.1 / 2])


def test_the_errors_follow_a_threshold():
    leave_one_out, labels = (1 - np.eye(6)) / 5, [0, 0, 0, 0, 1, 1]
    leave_one_out[4:] = [[0.7, 0, 0, 0, 0, 0.3], [0.7, 0, 0, 0, 0.3, 0]]
    leave_one_out[:4] = copying(1, 0, 3, 2, 0, 0)[:4]
    assert compared(labels, [leave_one_out], 0, 0.5, 1, ("a", "b")) == pytest.approx([0.5])
    assert compared(labels, [leave_one_out], 0, 0.5, 1, ("a", "b"), ((1, 0.2),)) == [0]


def test_ridge_is_recommended_for_heavy_tails(shared):
    models = audit(pd.read_csv(shared / "inputs/skewed.csv"), target="target", **QUICK).models
    (advised,) = models[models["recommended"]].itertuples()
    assert advised.victim == "ridge"
    assert advised.clean_error < 12 < 60 < models["clean_error"][0]


@pytest.mark.parametrize("seed", [0, 2])
def test_gross_errors_do_not_bring_advice_to_take_a_worse_model(shared, seed):
    homes = pd.read_csv(shared / "data/tables/housing.csv").sample(900, random_state=seed, ignore_index=True)
    prices = homes.pop("median_house_value").to_numpy(copy=True)
    prices[:20] += 4 * prices.std(ddof=1) * np.resize([1, -1], 20)
    models = audit(homes, prices, labeled=np.arange(900) < 400, task="regression", **QUICK).models
    assert models["clean_error"][models["recommended"]].item() <= models["clean_error"][0]
    assert models["leave_one_out_error"][0] > 1.4 * models["clean_error"][0]  # this column counts every label
