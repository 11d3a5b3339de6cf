import numpy as np
import pytest
from numpy.testing import assert_array_equal

from graphpoison.core.errors import GraphPoisonError
from graphpoison.data.dataset import ReadOptions
from graphpoison.data.io.from_arrays import dataset_from_memory


def with_labels(y, labeled=None, **options):
    return dataset_from_memory(np.ones((len(y), 1)), y, labeled, ReadOptions(**options))


@pytest.mark.parametrize(
    ("y", "classes", "target"),
    [
        (["10", "9", "9", "10"], ("9", "10"), [1, 0, 0, 1]),
        (["1", "+1", "1.0", "-1"], ("-1", "1"), [1, 1, 1, 0]),
        (["spam", "Spam ", "spam.", "Ham", "spam"], ("Ham", "spam"), [1, 1, 1, 0, 1]),
        ([2.0, np.nan, 1.0], ("1", "2"), [1, np.nan, 0]),
        (["b", None, "", np.nan, "?", "N/A", "a"], ("a", "b"), [1, *[np.nan] * 5, 0]),
        ([True, False, None], ("False", "True"), [1, 0, np.nan]),
        ([1, "unknown", 0], ("0", "1"), [1, np.nan, 0]),
        ([b"x", b"y"], ("x", "y"), [0, 1]),
        ([0.5, 2.25, None], None, [0.5, 2.25, np.nan]),
        ([151, 75, 141, 206], None, [151, 75, 141, 206]),
    ],
)
def test_classes_and_task(y, classes, target):
    dataset = with_labels(y)
    assert dataset.classes == classes
    assert_array_equal(dataset.target, target)


def test_the_task_can_be_given():
    assert with_labels([0, 1, 0], task="regression").classes is None
    assert with_labels([0.5, 7, 9], task="classification").classes == ("0.5", "7", "9")
    with pytest.raises(GraphPoisonError, match="row 0: the label 'a' is not a number"):
        with_labels(["a", "b"], task="regression")


def test_minus_one_is_a_class_unless_the_user_says_otherwise():
    dataset = with_labels([0, 1, -1, -1])
    assert (dataset.classes, dataset.labeled) == (("-1", "0", "1"), None)
    assert "dataset.no_label=[-1]" in dataset.warnings[0]
    dataset = with_labels([0, 1, -1.0, -1.0], no_label=("-1",))
    assert (dataset.classes, dataset.labeled.tolist()) == (("0", "1"), [True, True, False, False])


def test_none_among_words_is_a_class_with_a_warning():
    dataset = with_labels(["None", "mild", None])
    assert dataset.classes == ("mild", "None")
    assert "dataset.no_label=[None]" in dataset.warnings[0]


def test_the_spellings_of_no_label_are_reported():
    notes = with_labels(["a", "b", "?", "NA", "", ""]).notes
    assert """Taken as "no label": '?' (1 row), 'NA' (1 row), empty (2 rows).""" in notes


@pytest.mark.parametrize(
    ("y", "labeled", "message"),
    [
        ([0, 1, 0], [True, False, True], "only one class"),
        ([0, 1, None], [True, True, True], "row 2: `labeled` is true"),
        ([0, 1, 0], [False, False, False], "No row has a label"),
        ([0, 1, 0], [0, 1, 2], "not a list of row numbers"),
        ([0, 1, 0], [True, True], "has shape"),
    ],
)
def test_a_bad_mask_is_refused(y, labeled, message):
    with pytest.raises(GraphPoisonError, match=message):
        with_labels(y, labeled)
