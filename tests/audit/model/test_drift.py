"""New rows are compared with the audit's. Any warning that a test does not expect fails it."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from scipy import sparse
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from graphpoison import GraphPoisonWarning, LabelPropagation, audit
from graphpoison.audit.data_checks import marker_warning, repeats_warning
from graphpoison.audit.model.drift import Drift, UsualValues
from graphpoison.data.dataset import ReadOptions
from graphpoison.data.io.from_arrays import dataset_from_memory
from graphpoison.data.io.new_rows import new_rows_from_memory
from graphpoison.data.io.read import read_dataset
from graphpoison.data.remarks import Remarks
from graphpoison.data.splitting import make_split

RNG = np.random.default_rng(0)
PEOPLE = pd.DataFrame(
    {
        "usage": RNG.uniform(10, 70, 300).round(),
        "mass": RNG.normal(75, 10, 300).round(1),
        "town": RNG.choice(["York", "Hull", None], 300, p=[0.45, 0.45, 0.1]),
    }
)
OLD, NEW = PEOPLE[:200], PEOPLE[200:].reset_index(drop=True)
Y = np.where(np.arange(200) < 60, np.where(OLD["usage"] > 40, "busy", "idle"), None)


def warner(X, y=Y):
    """From new rows to the warnings about them."""
    split = make_split(dataset_from_memory(X, y), scale="standard")
    usual = UsualValues(split.encoding, split)

    def warnings(new):
        drift, remarks = Drift(usual), Remarks()
        for batch in new_rows_from_memory(new, split.encoding, Remarks()):
            drift.watch(batch)
        drift.report(remarks)
        return remarks.warnings

    return warnings


@pytest.fixture(scope="module")
def result():
    return audit(OLD, Y, victim="neighbor_vote", compare=False)


@pytest.mark.parametrize(
    ("name", "factor", "n_rows"), [("usage", 0.01, 6), ("mass", 2.2, 30), ("mass", 1000, 1)]
)
def test_a_column_in_another_unit_is_named(name, factor, n_rows):
    (warning,) = warner(OLD)(NEW.assign(**{name: NEW[name] * factor})[:n_rows])
    assert warning.startswith(f"On another scale in the data than in the audit: '{name}' (about")
    assert warning.count("about") == 1


@pytest.mark.parametrize("form", [np.array, sparse.csr_array, lambda rows: {"genes": rows}])
def test_raw_counts_for_normalised_ones(form):
    counts = RNG.poisson(RNG.gamma(0.5, 40, 1200), (220, 1200))
    normalised = np.log1p(1e4 * counts / counts.sum(axis=1, keepdims=True))
    warnings = warner(form(normalised[:200]))
    assert warnings(form(normalised[200:])) == []
    assert "On another scale" in warnings(form(counts[200:]))[0]


@pytest.mark.parametrize("name", ["mass", "town"])
def test_a_column_that_is_mostly_empty_is_named_unless_the_audits_was(name):
    def emptied(rows):
        return rows.assign(**{name: rows[name].where(rows.index % 4 == 0)})

    (warning,) = warner(OLD)(emptied(NEW))
    assert warning.startswith(f"Mostly empty in the data, unlike in the audit: '{name}'.")
    assert warner(emptied(OLD))(emptied(NEW)) == warner(OLD)(emptied(NEW)[1:2]) == []


def test_a_row_without_features_is_unfamiliar(result):
    with pytest.warns(GraphPoisonWarning, match="Every feature is missing in 2 rows"):
        table = result.predict([OLD.iloc[0].to_dict(), {}, {"mass": None}])
    assert table["unfamiliar"].tolist() == [False, True, True]


def test_rows_that_are_mostly_unfamiliar(result):
    assert result.predict(NEW)["unfamiliar"].mean() < 0.2
    strange = pd.DataFrame({"usage": [10, 70] * 4, "mass": [20, 140] * 4, "town": "York"})
    assert result.predict(strange[:1])["unfamiliar"].all()
    with pytest.warns(GraphPoisonWarning, match=r"Most rows of the data are unfamiliar \(8 of 8\)"):
        result.predict(strange)


@pytest.mark.parametrize("form", [pd.DataFrame, pl.from_pandas, pa.Table.from_pandas])
@pytest.mark.parametrize(
    "victim", ["neighbor_vote", make_pipeline(StandardScaler(), LabelPropagation(gamma=5))]
)
def test_frames_of_any_library_are_matched_by_name(form, victim):
    result = audit(form(OLD[["usage", "mass"]]), Y, victim=victim, compare=False)
    new = pd.DataFrame({"extra": 1, "mass": [65.0, 75], "Usage": [65.0, 15]})
    for rows in (form(new), new.to_dict("records"), new.to_dict("list")):
        assert result.predict(rows)["prediction"].tolist() == ["busy", "idle"]
    assert result.predict(new.iloc[1].to_dict())["prediction"].tolist() == ["idle"]


def test_labelled_rows_that_repeat_and_a_column_that_marks_them():
    X = OLD[["usage", "mass"]].to_numpy()
    repeated = make_split(dataset_from_memory(X.repeat(3, axis=0), Y.repeat(3)))
    assert "180 rows with a label are only 60 different ones" in repeats_warning(repeated)
    assert repeats_warning(make_split(dataset_from_memory(X // 5, np.resize(["a", "b"], 200)))) is None
    marked = make_split(dataset_from_memory(np.column_stack([X, np.arange(200) < 60]), Y))
    assert marker_warning(marked).startswith("The column 2 tells the labelled rows")
    assert marker_warning(repeated) is None


@pytest.mark.parametrize("name", ["winequality-red", "mammography", "adult-test", "oil-spill", "ionosphere"])
def test_no_false_alarm_on_public_tables(shared, name):
    dataset = read_dataset(shared / "data" / "tables" / f"{name}.csv", ReadOptions(target=-1))
    split = make_split(dataset)
    assert (repeats_warning(split), marker_warning(split)) == (None, None)
    order = np.random.default_rng(0).permutation(len(dataset.target))
    warnings = warner(dataset.features[order[:200]], np.resize(["a", "b"], 200))
    for size in (1, 5, 100):
        assert warnings(dataset.features[order[200 : 200 + size]]) == []
