"""Reading a list of verified labels, cell by cell."""

import hashlib
import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

from graphpoison import GraphPoisonError
from graphpoison.data.io.from_arrays import dataset_from_memory
from graphpoison.data.row_checks import row_checks
from graphpoison.data.split import Split
from graphpoison.data.verified import before_verification, outcomes, with_verified
from graphpoison.stages.preprocess import preprocess
from graphpoison.stages.request import Request

TARGET = np.array([0, np.nan, 1, np.nan, 0, 1, np.nan, np.nan])
IDS = np.array(["007", "7", "x", "twin", "twin", "5", "0", "z"])
CLASSES = Split(
    np.arange(8), np.array([0, 2, 4, 5]), TARGET, ("Ham", "ham"), np.vander(np.arange(8.0)), ids=IDS
)
VALUES = replace(CLASSES, classes=None, target=1000 * TARGET, ids=None)


def verified(split, **cells):
    return with_verified(split, pd.DataFrame([cells]), split)


@pytest.mark.parametrize(
    ("cell", "value"),
    [
        ("1,5", 1.5),
        ("'-2", -2),
        ("0,125", 0.125),
        ("1234,567", 1234.567),
        ("1,2345", 1.2345),
        ("1.234", 1.234),
        ("2,147.05", 2147.05),
        ("'-2.147,05", -2147.05),
        ("2\u202f147,05", 2147.05),
        ("1,234,567", 1234567),
    ],
)
def test_a_value_as_a_spreadsheet_writes_it(cell, value):
    assert verified(VALUES, row=2, verified_label=cell).target[2] == value


@pytest.mark.parametrize("label", ["1,000", "1,000.00", "1.000,00", "1 000"])
def test_an_old_label_may_have_its_thousands_marked(label):
    assert verified(VALUES, row=2, label=label, verified_label="7").target[2] == 7


@pytest.mark.parametrize(
    ("cells", "row"),
    [({"id": "007"}, 0), ({"id": "7"}, 1), ({"id": "X"}, 2), ({"row": 0, "id": "7"}, 0), ({"row": 7}, 7)],
)
def test_an_id_is_matched_exactly_before_loosely(cells, row):
    assert verified(CLASSES, verified_label="ham", **cells).verified.tolist() == [row]


@pytest.mark.parametrize(
    ("split", "cells", "message"),
    [
        (VALUES, {"row": 2, "verified_label": "1,234"}, "the comma in '1,234' could mark thousands"),
        (VALUES, {"row": 2, "verified_label": "-123,456"}, "the comma in '-123,456' could mark thousands"),
        (
            VALUES,
            {"row": 2, "label": "1.000,00", "verified_label": "1.234"},
            "the point in '1.234' could mark",
        ),
        (VALUES, {"row": 2, "verified_label": "5k"}, "'5k' is not a number."),
        (VALUES, {"row": 2, "verified_label": "inf"}, "'inf' is not a number."),
        (VALUES, {"row": 2, "label": 994.5}, "the data does not give row 2 the label '994.5'"),
        (VALUES, {"row": 8}, "this run has no row '8'. Rows count from 0 to 7."),
        (VALUES, {"row": "first"}, "this run has no row 'first'."),
        (VALUES, {"id": "x"}, "it names no row, and this data has no ids. Give its number."),
        (CLASSES, {"row": None}, "it names no row. Give its number."),
        (CLASSES, {"id": "twin"}, "2 rows have the id 'twin'."),
        (CLASSES, {"row": 2, "verified_label": "HAM"}, "'HAM' is not one of the classes"),
        (CLASSES, {"row": 2, "label": "Ham", "verified_label": ""}, "the data does not give row 2"),
    ],
)
def test_a_line_in_doubt_is_refused(split, cells, message):
    with pytest.raises(GraphPoisonError, match=re.escape(f"verified, line 1: {message}")):
        verified(split, **{"verified_label": "5"} | cells)


@pytest.mark.parametrize(("label", "answer", "outcome"), [(995.5, 3, "corrected"), (3, 1000, "confirmed")])
def test_a_listed_label_may_be_rounded_or_corrected_in_the_data_since(label, answer, outcome):
    assert outcomes(verified(VALUES, row=2, label=label, verified_label=answer)) == [outcome]


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ([2], "must be a dictionary"),
        (pd.DataFrame({"verified_label": ["ham"]}), "needs the column verified_label, and row or id"),
        (dict.fromkeys([1, 3, 6, 7], "ham"), "no unlabelled row is left"),
    ],
)
def test_a_list_that_cannot_be_used(source, message):
    with pytest.raises(GraphPoisonError, match=message):
        with_verified(CLASSES, source, CLASSES)


def test_a_list_that_was_not_filled_in_changes_nothing_and_says_so():
    split = verified(CLASSES, row=2, label="ham", verified_label=None)
    assert split.verified is None
    assert "holds no verified label, so nothing changed" in split.warnings[0]


@pytest.mark.parametrize(
    ("source", "rows", "n_warnings"),
    [
        ({"0": "ham"}, [6], 0),
        ({0: "Ham", 7: "ham"}, [0, 7], 1),
        ({5: "ham", 2: "ham"}, [2, 5], 0),
        (pd.Series({7: "ham"}), [1], 0),
        (pd.Series({2: "ham"}).rename_axis("row"), [2], 0),
    ],
)
def test_a_key_is_a_row_or_an_id(source, rows, n_warnings):
    split = with_verified(CLASSES, source, CLASSES)
    assert split.verified.tolist() == rows
    assert sum("was taken as row" in text for text in split.warnings) == n_warnings


def test_a_new_label_counts_as_drawn_last_and_verifying_can_be_undone():
    drawn = replace(CLASSES, draw_ranks=np.array([3, 0, 2, 1]), warnings=("From the reader.",))
    split = with_verified(drawn, {1: "ham", 2: "Ham", 4: "Ham"}, drawn)
    assert (split.labeled.tolist(), split.draw_ranks.tolist()) == ([0, 1, 2, 4, 5], [3, 4, 0, 2, 1])
    assert outcomes(split) == ["added", "corrected", "confirmed"]
    assert "From the reader." in split.warnings
    before = before_verification(split)
    np.testing.assert_array_equal(before.target, TARGET)
    assert before.labeled.tolist() == [0, 2, 4, 5]


def test_a_rows_word_follows_its_values_to_six_digits():
    def words(**matrix):
        return row_checks(replace(CLASSES, **matrix), np.arange(3)).tolist()

    values = np.array([[1, 0, 2.00001], [1, 0, 2.000011], [1, 0, 2.00002]])
    first, same, other = words(features=values)
    assert first == same != other
    assert re.fullmatch("[b-t]{6}", first)
    assert words(features=sparse.csr_array(values)) == [first, same, other]
    assert len(set(words(features=None, weights=sparse.csr_array(np.eye(3))))) == 3
    assert words(features=None) == [""] * 3


def test_a_list_of_this_data_passes_its_row_checks():
    word = with_verified(CLASSES, None, CLASSES).row_checks[1]
    assert verified(CLASSES, row=2, verified_label="ham", row_check=word).verified.tolist() == [2]


def test_a_class_may_look_like_thousands_and_a_series_without_ids_goes_by_row():
    split = replace(CLASSES, classes=("1,234", "b"), ids=None)
    assert with_verified(split, pd.Series({2: "1,234"}), split).target[2] == 0


def test_a_wide_rows_word_never_changes():
    """Lists that users have stored hold these words: a hash of every third value of 512, to six digits."""
    digest = hashlib.sha256(" ".join(map(str, range(1, 513, 3))).encode()).hexdigest()
    (word,) = row_checks(replace(CLASSES, features=np.arange(1.0, 513)[None]), np.arange(1))
    assert word == "".join("bcdfghjklmnpqrst"[int(digit, 16)] for digit in digest[:6])


@pytest.mark.parametrize(("verified", "n_warnings"), [(None, 1), ({0: "a"}, 1), ({3: "c"}, 0)])
def test_a_class_without_a_label_is_warned_of_unless_verifying_gives_it_one(verified, n_warnings):
    dataset = dataset_from_memory(np.arange(6.0)[:, None], list("ababcc"), labeled=np.arange(6) < 2)
    split = preprocess(Request(verified=verified), dataset)
    assert sum("No labelled row has class 'c'" in text for text in split.warnings) == n_warnings
