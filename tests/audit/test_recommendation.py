"""The rule that recommends a model, on both sides of each of its terms, and its advice on real data."""

import numpy as np
import pandas as pd
import pytest

from graphpoison import audit
from graphpoison.audit.assessment import Candidate
from graphpoison.audit.comparison import Entry, losses_of, recommend
from graphpoison.data.split import Split
from graphpoison.stages.evaluation.quality import Quality
from graphpoison.victims.influence import InfluenceMatrix
from report.reading import flat

pytestmark = pytest.mark.filterwarnings("ignore::graphpoison.GraphPoisonWarning")

QUICK = {"effort": 0, "n_verify": 0}
LABELS = np.repeat([0, 1], [90, 10])
SPLIT = Split(np.arange(100), np.arange(100), LABELS.astype(float), ("common", "rare"))


def model(missed, attack=0.0, bound=0.0, lost=0, collapsed=False):
    """It predicts each label by copying another: one of the other class for those that are `missed`."""
    predicted = LABELS ^ np.isin(np.arange(100), missed)
    losses = losses_of(SPLIT, InfluenceMatrix(np.eye(100)[99 * predicted]))
    return Entry(Candidate("", "", Quality(None, None, lost, collapsed), attack, bound), losses)


@pytest.mark.parametrize(
    ("in_use", "rival", "switches"),
    [
        (model(range(7)), model([]), True),  # seven labels to none are 2.6 standard errors
        (model(range(6)), model([]), False),
        (model(range(57)), model(range(50)), True),  # the labels that both miss add no noise
        (model(range(12)), model(range(20, 22)), True),
        (model(range(12)), model(range(20, 23)), False),
        (model(range(30)), model(range(90, 93)), True),
        (model(range(30)), model(range(90, 94)), False),  # it gives up too much of the rare class
        (model(range(90, 99)), model(range(9)), True),
        (model(range(90, 99)), model(range(10)), False),  # it finds the rare class by making more errors
        (model(range(9), lost=2), model([], lost=2), True),
        (model(range(9), lost=2), model([], lost=3), False),
        (model(range(9)), model([], collapsed=True), False),
        (model([], collapsed=True), model(range(9)), True),
        (model([0], 0.25, 0.3), model([1], 0.1, 0.12), True),
        (model([0], 0.25, 0.3), model([1], 0.1, 0.13), False),
        (model([0], 0.24, 0.9), model([1]), False),
        (model([0], 0.9, 0.9), model([1, 2]), False),  # sturdiness is never bought with accuracy
        (model([0], 0.9, 0.9), model([0], None, None), False),
    ],
)
def test_a_rival_must_be_clearly_better(in_use, rival, switches):
    assert recommend([in_use, rival]).advises_switch == switches


@pytest.mark.parametrize(("n_missed", "keeps_proof"), [(6, True), (7, False)])
def test_a_proof_is_given_up_only_for_a_clearly_lower_error(n_missed, keeps_proof):
    found = recommend([model(range(30)), model([], None, None), model(range(n_missed))])
    assert (found.recommended.bound is not None) == keeps_proof


def test_ridge_is_recommended_for_heavy_tails(shared):
    result = audit(pd.read_csv(shared / "inputs/skewed.csv"), target="target", victim="blend", **QUICK)
    models = result.models.set_index("victim")
    assert models["recommended"].idxmax() == "ridge"
    assert models["clean_error"]["ridge"] < 12 < 60 < models["clean_error"]["blend"]
    assert "Switch to ridge, which is clearly more accurate." in flat(result)


@pytest.mark.parametrize("seed", [0, 2])
def test_gross_errors_do_not_bring_advice_to_take_a_worse_model(shared, seed):
    homes = pd.read_csv(shared / "data/tables/housing.csv").sample(900, random_state=seed, ignore_index=True)
    prices = homes.pop("median_house_value").to_numpy(copy=True)
    prices[:20] += 4 * prices.std(ddof=1) * np.resize([1, -1], 20)
    models = audit(homes, prices, labeled=np.arange(900) < 400, task="regression", **QUICK).models
    assert models["clean_error"][models["recommended"]].item() <= models["clean_error"][0]
