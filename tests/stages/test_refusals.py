"""What is refused before any heavy work, in full, and the nearest request that is not."""

from dataclasses import replace

import numpy as np
import pytest

from graphpoison import GraphPoisonError
from graphpoison.attacks.goal import Goal
from graphpoison.attacks.labels.threats import AutoThreat, Flips
from graphpoison.attacks.rows.threats import MovedRows
from graphpoison.attacks.solvers import Solver
from graphpoison.attacks.threat import Threat
from graphpoison.data.split import Split
from graphpoison.stages.plan import make_plan
from graphpoison.stages.planning import refusals
from graphpoison.stages.planning.refusals import check_early
from graphpoison.stages.request import Request
from graphpoison.stages.solves import Solves
from graphpoison.victims.model import Model

CLASSES = Split(np.arange(30), np.arange(6), np.arange(30) % 2.0, ("a", "b"), np.zeros((30, 2)))
AMOUNTS, BLIND = replace(CLASSES, classes=None), CLASSES.without_truth()
MANY = Split(np.arange(300), np.arange(200), np.arange(300) % 2.0, ("a", "b"), np.zeros((300, 2)))
AIMED = AutoThreat(goal=Goal((9,), (1,)))


def solver(name):
    return Solver.kind(name)()


@pytest.mark.parametrize(
    ("split", "options", "message"),
    [
        (CLASSES, {"n_verify": 7}, "n_verify=7 is more than the 6 labelled rows"),
        (CLASSES, {"threat": Flips(c_max=7)}, "c_max=7 is more than the 6 labelled rows. .* from 0 to 6"),
        (CLASSES, {"n_verify": 0, "tolerable_error": 0}, "n_verify or .*tolerable_error, not both"),
        (CLASSES, {"tolerable_error": 1.01}, "is a share from 0 to 1"),
        (BLIND, {"knowledge": "true_labels"}, "needs the unlabelled rows' true labels.*estimated_labels"),
        (AMOUNTS, {"verified": {}, "scale_target": True}, "own units. Set .*scale_target=[Ff]alse"),
        (CLASSES, {"verified": {}, "threat": MovedRows()}, "do not stop an attacker from moving features"),
        (
            CLASSES,
            {"threat": MovedRows(), "kernel": "knn", "solver": solver("proximal")},
            "needs kernel=gaussian and the victim label_prop",
        ),
        (
            CLASSES,
            {"threat": MovedRows(), "model": Model.named("label_propagation"), "solver": solver("proximal")},
            "follows a gradient",
        ),
        (AMOUNTS, {"model": Model.named("poisson")}, "poisson"),
        (CLASSES, {"threat": Flips(goal=Goal((5,), ("a",)))}, "holds 5, which is not an unlabelled row"),
        (MANY, {"threat": Flips(c_max=20), "solver": solver("exhaustive")}, "20 flips among 200 labels"),
        (
            AMOUNTS,
            {"threat": AIMED, "solver": solver("svd")},
            r"svd cannot aim at a target. Choose (?!.*svd)auto",
        ),
        (
            CLASSES,
            {"solver": solver("svd")},
            r"svd does not fit classification with constraint=l0. .* or random\.$",
        ),
        (AMOUNTS, {"solver": solver("sparse_pca")}, r"trust_region; or keep it with the constraint l0_l2\.$"),
    ],
)
def test_refused(split, options, message):
    with pytest.raises(GraphPoisonError, match=message):
        make_plan(Request(**options), Solves(), split)


@pytest.mark.parametrize(
    ("split", "options", "knows_truth"),
    [
        (CLASSES, {"n_verify": 6, "threat": Flips(c_max=6)}, True),
        (CLASSES, {"tolerable_error": 1, "knowledge": "true_labels"}, True),
        (CLASSES, {"verified": {}, "scale_target": True, "knowledge": "estimated_labels"}, False),
        (AMOUNTS, {"tolerable_error": 5, "scale_target": True, "threat": AIMED}, True),
        (AMOUNTS, {"verified": {}, "solver": solver("svd")}, True),
        (BLIND, {}, False),
    ],
)
def test_planned(split, options, knows_truth):
    assert make_plan(Request(**options), Solves(), split).knows_truth is knows_truth


def test_a_named_victim_is_refused_before_the_data_is_read():
    with pytest.raises(GraphPoisonError, match="poisson"):
        check_early(Request(model=Model.named("poisson")), "regression")


@pytest.mark.parametrize(
    ("name", "option", "instead"),
    [
        ("l0", "d_max", "Give c_max, or choose the constraint feature_l2 or feature_rows."),
        ("l2", "c_max", "Give d_max, or choose the constraint l0_l2, "),
        ("l2", "colour", "Give d_max."),
    ],
)
def test_an_option_of_another_threat_leads_to_that_threat(name, option, instead):
    with pytest.raises(GraphPoisonError) as refusal:
        Threat.chosen(name, Goal(), **{option: 1})
    assert (
        str(refusal.value).replace("constraint.", "").partition(f"has no {option}. ")[2].startswith(instead)
    )


def test_a_victim_too_large_is_sent_only_to_what_would_run(monkeypatch):
    def fixes(kernel, lack, split=AMOUNTS):
        monkeypatch.setattr(
            refusals, "_lack", lambda model, shape: "is large" if lack(model, shape) else None
        )
        with pytest.raises(GraphPoisonError) as refusal:
            refusals.check_room(Model.named("blend"), Flips(), split, kernel)
        return str(refusal.value)

    others = fixes("gaussian", lambda model, _: model.name == "blend")
    assert "victim=label_propagation" in others
    assert not [word for word in ("poisson", "kernel=", "fewer labels") if word in others]
    assert "Use fewer labels or fewer rows" in fixes("knn", lambda _, shape: shape.n_labeled > 1)
    assert "kernel=" not in fixes("precomputed", lambda _, shape: shape.kernel != "knn")


def test_targets_need_one_value_or_one_each():
    with pytest.raises(GraphPoisonError, match="one for all, one each, or none"):
        Goal((7, 8, 9), ("a", "b"))
    assert Goal((7, 8, 9), ("b",)).wanted(CLASSES).tolist() == [1, 1, 1]
