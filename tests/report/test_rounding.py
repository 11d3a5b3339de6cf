"""A bound is rounded up wherever it is shown, and any other figure to the nearest."""

import numpy as np
import pytest

from graphpoison.certify.worst_case import WorstCase
from graphpoison.report import advice, rounding, wording
from graphpoison.report.metrics import metrics
from graphpoison.report.page import render_page
from report.reading import Page, flat
from report.staged import staged


@pytest.mark.parametrize(
    ("value", "metric", "shown"),
    [
        (0.0, "rmse", "0"),
        (np.inf, "rmse", "inf"),
        (0.07, "changed_share", "7.00%"),
        (0.070000001, "changed_share", "7.01%"),
        (1e-7, "error_rate", "0.01%"),
        (0.3 * (1 + 1e-10), "rms_shift", "0.3"),
        (0.000123451, "rms_shift", "0.00012346"),
        (9999.41, "rmse", "9999.5"),
        (10_000.1, "rmse", "10,001"),
        (200_000.1, "rmse", "200,001"),
        (1.000001e12, "rmse", "1.0001e+12"),
    ],
)
def test_a_bound_of_any_size(value, metric, shown):
    assert rounding.limit(value, metric) == shown


def test_the_summary_of_classes():
    assert [flat(line) for line in wording.summary(staged()).splitlines()] == [
        "Changing 2 of the 4 labels takes the error rate from 10.00% to 35.00%; nothing within this budget can "
        "exceed 60.01%; if 2 labels can be verified, that bound falls to 33.01%.",
        "clean error rate 10.00% 11.00% balanced",
        "poisoned 35.00% solver auto, true labels",
        "strongest attack met 40.00% while proving the bound",
        "proven bound 60.01%",
        "bound with 2 verified 33.01% rows 104, 102",
        "attack with 2 verified 22.00% 28.00% if chosen at random",
    ]


@pytest.mark.parametrize(
    ("task", "sentences"),
    [
        (
            "classes",
            [
                "at most 3 of the 5 predictions (60.1%) are wrong.",
                "the worst change that we found reaches 40.0%.",
                "Its estimated error is 13.0%, against 13.0%. Its predictions change by at most 27.1% (a quick bound).",
                "The other labels cast doubt on 1 of them. If all turn out right, the worst case falls to 33.1%.",
            ],
        ),
        (
            "regression",
            [
                "the RMSE of the 5 predictions is at most 0.60001.",
                "the worst change that we found reaches 0.4.",
                "No single prediction moves by more than 0.55001.",
                "the model's RMSE is 0.1. Always guessing the mean gives 0.5.",
                "shift by at most 0.27001 (a quick bound).",
                "the worst case falls to 0.33001.",
            ],
        ),
    ],
)
def test_an_audit_in_the_terminal(task, sentences):
    text = flat(advice.as_text(staged(task), files=True))
    assert [sentence for sentence in sentences if sentence not in text] == []


@pytest.mark.parametrize(
    ("task", "cards", "model"),
    [
        ("classes", "10.0%, 20.0%, at most 60.1%", "13.00% 14.00% 10.00% 21.00% 27.01%"),
        ("regression", "0.1, 0.2, at most 0.60001", "0.13 0.1 0.21 0.27001"),
    ],
)
def test_the_cards_and_the_table_of_models(task, cards, model):
    page = Page(render_page(staged(task), "", {}))
    assert list(page.cards.values()) == cards.split(", ")
    assert " ".join(page.table("Which model to use")[1].values()) == f"poisson recommended {model} (quick)"
    against_clean = Page(render_page(staged(task, split=staged(task).split.without_truth()), "", {}))
    assert ["quick" in line["proven worst case"] for line in against_clean.table("Which model to use")] == [
        False,
        True,
    ]


@pytest.mark.parametrize(("attack", "is_named"), [(0.16, True), (0.14, False)])
def test_a_cliff_is_measured_between_attacks_however_loose_the_bounds(attack, is_named):
    curve = [WorstCase(2, 0.05, 0.5, None), WorstCase(3, attack, 0.9, None)]
    sentence = wording.cliff(staged(proof__worst=curve[0], proof__curve=curve))
    assert sentence == "Beware: with 3 bad labels, the harm can already reach 16.0%." * is_named


def test_the_solve_error_is_that_of_the_worst_row():
    result = staged(influence__solve_error=np.array([1e-9, 1e-12, 1e-7, 1e-8, 1e-10]))
    assert metrics(result)["solve_error"] == 1e-7
