import bz2
import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.datasets import load_diabetes, load_digits

from graphpoison.core.errors import GraphPoisonError
from graphpoison.data.named import catalog
from graphpoison.data.named.catalog import locate, read_named


@pytest.fixture
def data_folder(tmp_path, monkeypatch):
    monkeypatch.setenv("GRAPHPOISON_DATA", str(tmp_path))
    monkeypatch.setenv("GRAPHPOISON_MIRROR", "not-an-address")  # a failed look-up must not download
    return tmp_path


def load(name):
    return read_named(name, locate(name))


@pytest.mark.parametrize("files_moved", [False, True])
def test_built_in_sets_equal_those_of_scikit_learn(monkeypatch, files_moved):
    if files_moved:
        monkeypatch.setattr(catalog, "find_spec", lambda name: None)
    X, y = load_digits(return_X_y=True)
    assert_array_equal(load("digits10").features, X)
    assert_array_equal(load("digits10").target, y)
    assert_array_equal(load("digits").features, X[(y == 1) | (y == 7)])
    assert_array_equal(load("digits").target, y[(y == 1) | (y == 7)] == 7)
    X, y = load_diabetes(return_X_y=True)
    assert_allclose(load("diabetes").features, X, rtol=0, atol=1e-15)
    assert_array_equal(load("diabetes").target, y)


def test_built_in_sets_load_no_heavy_library():
    code = (
        "import sys; from graphpoison.data.io import from_arrays, read; from graphpoison.data.named import catalog\n"
        "for name in ('digits', 'diabetes', 'toy'): catalog.read_named(name, catalog.locate(name))\n"
        "assert not {'sklearn', 'pandas', 'pyarrow', 'openpyxl', 'requests'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], check=True)


def test_one_flip_turns_a_whole_region_of_the_toy():
    toy = load("toy")
    X, known, signs = toy.features, toy.labeled, 2 * toy.target - 1
    S = np.exp(-((X[:, None] - X) ** 2).sum(axis=2))
    K = np.linalg.solve((np.diag(S.sum(axis=1)) - S)[~known][:, ~known], S[~known][:, known])
    assert_array_equal(np.sign(K @ signs[known]), signs[~known])
    signs[0] *= -1
    assert_array_equal(np.sign(K @ signs[known]) != signs[~known], np.flatnonzero(~known) < 60)


def test_mnist17_keeps_file_order_and_warns_of_an_unexpected_shape(data_folder):
    (data_folder / "mnist.scale").write_text("7 1:0.5\n3 2:1\n1 3:0.25\n")
    dataset = load("mnist17")
    assert (dataset.classes, dataset.target.tolist()) == (("1", "7"), [1, 0])
    assert_array_equal(dataset.features.toarray(), [[0.5, 0, 0], [0, 0, 0.25]])
    assert "3 rows x 3 columns, not 60,000 x 780" in dataset.warnings[0]
    assert load("mnist").classes == ("1", "3", "7")


def test_e2006_is_stacked_without_outliers(data_folder):
    (data_folder / "E2006.train.bz2").write_bytes(bz2.compress(b"-3 1:1\n-4 2:1\n" * 10))
    (data_folder / "E2006.test.bz2").write_bytes(bz2.compress(b"90 1:1\n-3.5 5:2\n"))
    dataset = load("e2006")
    assert dataset.target.tolist() == [-3, -4] * 10 + [-3.5]
    assert_array_equal(dataset.features.toarray()[-2:], [[0, 1, 0, 0, 0], [0, 0, 0, 0, 2]])


def test_cadata(shared, data_folder, monkeypatch):
    monkeypatch.setenv("GRAPHPOISON_DATA", str(shared / "data"))
    dataset = load("cadata")
    assert (dataset.features.shape, dataset.classes, dataset.warnings) == ((20640, 8), None, ())
    assert (dataset.target[0], dataset.features[0, 0]) == (452600, 8.3252)


def test_an_unknown_name_lists_the_known_ones():
    with pytest.raises(GraphPoisonError, match="digits, digits10"):
        locate("iris")
