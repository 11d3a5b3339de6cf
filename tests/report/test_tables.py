"""Which tables a run has, and every cell of them."""

import numpy as np
import pytest

from graphpoison.report.folder import figures_of
from graphpoison.report.tables import tables_of
from report.staged import CURVE, staged


def lines(table):
    return list(zip(*table.values(), strict=True))


def test_the_cells():
    tables = tables_of(staged(poison__history={"error": [1, 2], "gap": [3], "none": []}))
    turned, kept = [(103, "b", "a", 1), (107, "b", "a", 2)], [(101, "a", "a", 3), (108, "b", "b", 3)]
    assert lines(tables["fragile.csv"]) == [*turned, *kept, (105, "a", "a", np.inf)]
    assert lines(tables["predictions.csv"]) == sorted(lines(tables["fragile.csv"]))
    assert lines(tables["perturbation.csv"]) == [(102, "b", "a")]
    assert lines(tables["curve.csv"]) == [(*CURVE[n], safe) for n, safe in enumerate([1, 0.8, 0.6, 0.2])]
    assert lines(tables["history.csv"]) == [(0, 1, 3, None), (1, 2, None, None)]
    assert lines(tables["suspects.csv"]) == [(104, "a", "b", 0.25, 0.7, "x0=4, x1=16")]


def test_among_equally_fragile_rows_the_turned_ones_lead():
    assert tables_of(staged(proof__fragility=np.ones(5)))["fragile.csv"]["row"] == [103, 107, 101, 105, 108]


def test_verified_labels_follow_those_to_check():
    result = staged(split__verified=np.array([0, 6]), split__unverified_labels=np.array([np.nan, 0]))
    assert [line[:-1] for line in lines(tables_of(result)["verify.csv"])] == [
        (104, "a", 1, None, "looks wrong", "b", None),
        (102, "b", 2, None, "much rests on it", None, None),
        (100, None, None, "a", "added", None, None),
        (106, "a", None, "b", "corrected", None, None),
    ]


@pytest.mark.parametrize(
    ("parts", "names", "curve"),
    [
        ({}, "verify suspects fragile models", CURVE),
        (
            {"proof__curve": [], "review__defence": None, "plan__review__n_verify": 0},
            "suspects models",
            CURVE[2:3],
        ),
        ({"proof": None, "review": None, "comparison": None}, "", []),
    ],
)
def test_which_tables_a_run_has(parts, names, curve):
    tables = tables_of(staged("regression", **parts))
    assert list(tables) == [
        f"{name}.csv" for name in f"perturbation predictions labels curve {names}".split()
    ]
    assert lines(tables["curve.csv"]) == curve


def test_only_moved_images_are_shown():
    images = {"split__features": np.ones((9, 64))}
    assert "images.png" in figures_of(
        staged(**images, poison__changed={"features": np.ones((4, 64))}), "", False
    )
    assert "images.png" not in figures_of(staged(**images), "", False)
