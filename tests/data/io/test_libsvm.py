import bz2
import gzip
import lzma

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

from graphpoison.core.arrays import dense
from graphpoison.core.errors import GraphPoisonError
from graphpoison.data.dataset import ReadOptions
from graphpoison.data.io import limits
from graphpoison.data.io.read import read_dataset
from graphpoison.data.io.readers import libsvm

TEXT = "1 1:0.5 4:-2\n-1 2:1e-3\n1\n"
FEATURES = [[0.5, 0, 0, -2], [0, 0.001, 0, 0], [0, 0, 0, 0]]


@pytest.mark.parametrize(
    "content",
    [
        TEXT,
        TEXT.replace(" ", "\t").replace("\n", " \r\n"),
        TEXT.encode("utf-16"),
        "1 0:0.5 3:-2\n-1 1:1e-3\n1\n",
        "# note\n1 qid:3 4:-2 1: +.5 # late\n\n-1 2:1e-3\n+1",
        *(module.compress(TEXT.encode()) for module in (gzip, bz2, lzma)),
    ],
    ids=["plain", "tabs", "utf-16", "from 0", "loose", "gzip", "bzip2", "xz"],
)
def test_spellings_of_one_file(read, content):
    dataset = read(content, "no_extension")
    assert sparse.issparse(dataset.features)
    assert_array_equal(dataset.features.toarray(), FEATURES)
    assert dataset.classes == ("-1", "1")
    assert_array_equal(dataset.target, [1, 0, 1])


def test_many_blocks_give_what_was_written(read, monkeypatch):
    monkeypatch.setattr(libsvm, "_BLOCK", 300)
    rng = np.random.default_rng(0)
    X, y = rng.normal(size=(60, 9)) * (rng.random((60, 9)) < 0.4), rng.normal(size=60)
    lines = (f"{y[i]} " + " ".join(f"{j + 1}:{X[i, j]}" for j in np.flatnonzero(X[i])) for i in range(60))
    text = "\n".join(lines)
    dataset = read(text)
    assert_array_equal(dataset.features.toarray(), X)
    assert_array_equal(dataset.target, y)
    with pytest.raises(GraphPoisonError, match="line 61"):
        read(text + "\n1 2")


def test_rows_without_a_label_and_missing_values(read):
    dataset = read("1 1:1\n1:nan\n? 1:5\n2 3:1\n")
    assert dataset.labeled.tolist() == [True, False, False, True]
    assert_array_equal(dense(dataset.features)[:, 0], [1, 1, 5, 0])


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("1 2:oops", "'2:oops'"),
        ("1 2", "'2'"),
        ("1 2:", "'2:'"),
        ("1 1:2:3", "'1:2:3'"),
        ("1 -2:1", "'-2:1'"),
        ("1 1.5:1", "'1.5:1'"),
        ("1 2:0,5", "'2:0,5'"),
        ("1 2:1 2:3", "column 2 is given twice"),
        ("1 2:inf", "infinite"),
        ("1 99999999999999999999999:1", "past the limit"),
        ("1 2000000000:1", "past the limit"),
        ("1,2 1:1", "has a comma"),
        ("oops 1:1", "'oops' is not a number"),
    ],
)
def test_a_malformed_line_is_named(read, line, message):
    with pytest.raises(GraphPoisonError, match=f"data.svm, line 5: .*{message}"):
        read(f"{TEXT}\n{line}\n", "data.svm")


def test_shared_inputs(shared):
    dataset = read_dataset(shared / "inputs" / "loose.svm", ReadOptions())
    assert (dataset.features.shape, dataset.classes) == ((4, 3), ("-1", "1"))
    assert_allclose(dense(dataset.features)[:2], [[1, 0.5, 0], [0.25, 0, 2]])
    with pytest.raises(GraphPoisonError, match=r"broken\.svm, line 2.*oops"):
        read_dataset(shared / "inputs" / "broken.svm", ReadOptions())


def test_a_first_line_of_counts(read):
    assert read("3 6 2\n" + TEXT).features.shape == (3, 6)
    with pytest.raises(GraphPoisonError, match="line 1 counts 4 rows and 6 columns, but the file has 3"):
        read("4 6 2\n" + TEXT)


def test_one_row_past_the_limit_is_refused_before_any_is_parsed(read, monkeypatch):
    monkeypatch.setattr(limits, "MAX_ROWS", 3)
    assert len(read(f"# note\n\n\n{TEXT}").target) == 3
    with pytest.raises(GraphPoisonError, match="the limit is 3 rows"):
        read("1 1:oops\n" + TEXT, "data.svm")
