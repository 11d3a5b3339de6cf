"""What a format declares about its columns, and labels that may not be what they seem."""

import io
import json

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from pyarrow import parquet

from graphpoison.data.dataset import ReadOptions
from graphpoison.data.io.new_rows import read_new_rows
from graphpoison.data.io.read import read_dataset
from graphpoison.data.remarks import Remarks
from graphpoison.data.splitting import make_split

ARFF = """@relation t % it's made up
@attribute x numeric % cm
@attribute grade {b, B, NA}
@attribute class {EU,NA,'5 % off'} % where
@data
"""
ROWS = {
    "comments": "1,b,EU % it's sure\n2,B,NA%so so\n3,NA,'5 % off' % 'odd'\n4,?,? % todo\n",
    "tabs and spaces": "1\tb\tEU\n2 B  NA\n3\tNA\t'5 % off'\n4,\t?\t?\n",
    "weights": "1,b,EU,{2}\n2,B,NA, {0.5}\n{0 3, 1 NA, 2 '5 % off'}, {3}\n4,?,?\n",
    "other spellings": "1,b,eu\n2,B,na\n3,NA,'5 % off'\n4,null,N/A\n",
}


def with_labels(*labels):
    return "x;label\n" + "".join(f"{row / 8};{label}\n" for row, label in enumerate(labels))


@pytest.mark.parametrize("name", ROWS)
def test_arff_values_are_as_declared(read, save, name):
    dataset = read(ARFF + ROWS[name] * 2)
    assert dataset.classes == ("5 % off", "EU", "NA")
    np.testing.assert_array_equal(dataset.target[:4], [1, 2, 0, np.nan])
    assert dataset.features[:4].tolist() == [
        [1, 0, 1, 0, 0],
        [2, 1, 0, 0, 0],
        [3, 0, 0, 1, 0],
        [4, 0, 0, 0, 1],
    ]
    assert ["weights" in text for text in dataset.warnings] == [True] * (name == "weights")
    for new in (ARFF + ROWS[name], "x,grade\n1,b\n2,B\n3,NA\n4,\n"):
        (rows,) = read_new_rows(save(new), make_split(dataset).encoding, Remarks())
        assert rows.features.tolist() == dataset.features[:4].tolist()


def test_an_undeclared_arff_value_is_warned_of_and_the_user_has_the_last_word(read):
    dataset = read(ARFF + "1,b,EU\n2,B,NA\n3,b,US\n", no_label=("NA",))
    assert dataset.classes == ("EU", "US")
    assert "line 8: 'US' is not among the declared" in dataset.warnings[0]


def test_parquet_categories_may_be_numbers(read):
    frame = pd.DataFrame({"zip": [10115, 80331, 20095] * 2, "label": [1000, 1700, 2400, 90, 7, 3000]})
    assert read(frame.to_parquet()).classes is None
    features = {
        "zip": {"names": ["a"], "_type": "ClassLabel"},
        "label": {"names": ["a"], "_type": "ClassLabel"},
    }
    hub = pa.table(frame).replace_schema_metadata(
        {"huggingface": json.dumps({"info": {"features": features}})}
    )
    parquet.write_table(hub, buffer := io.BytesIO())
    for content in (frame.astype("category").to_parquet(), buffer.getvalue()):
        dataset = read(content)
        assert dataset.classes == ("7", "90", "1000", "1700", "2400", "3000")
        assert dataset.features[:3].tolist() == [[1, 0, 0], [0, 0, 1], [0, 1, 0]]
    with_gap = frame.assign(label=pd.Categorical([1000, 1700, None] * 2))
    assert read(with_gap.to_parquet()).classes == ("1000", "1700")


@pytest.mark.parametrize("codes", [("3.1", "3.10", "3.2", "3.3"), ("7", "007", "8", "9")])
def test_codes_that_are_one_number_are_warned_of_and_can_be_kept_apart(read, codes):
    text = with_labels(*codes * 2)
    assert "dataset.categorical=[label]" in read(text).warnings[-1]
    apart = read(text, categorical=("label",))
    assert (apart.classes, apart.warnings) == (codes, ())


@pytest.mark.parametrize(
    "labels", [("1", "+1", "1.0", "2"), ("0.50", "0.25", "1.10", "0"), ("b, c", "b", "notary")]
)
def test_ordinary_spellings_get_no_warning(read, labels):
    assert read(with_labels(*labels * 2)).warnings == ()


@pytest.mark.parametrize("name", ["Unassigned", "not_annotated", "No label", "TBD", "unknown", "a#b"])
def test_a_doubtful_class_is_warned_of(read, name):
    (warning,) = read(with_labels("a", "b", name)).warnings
    assert repr(name) in warning


@pytest.mark.parametrize(
    ("order", "is_doubtful"),
    [
        ("age lab relapse", True),
        ("lab age relapse", True),
        ("relapse age lab", False),
        ("age lab dose", True),
    ],
)
def test_a_feature_with_gaps_is_not_taken_for_the_labels_in_silence(read, order, is_doubtful):
    rows = np.arange(120)
    lab = np.where(rows % 3, np.nan, rows / 7)
    frame = pd.DataFrame({"age": rows / 3, "lab": lab, "dose": rows / 9, "relapse": ["no", "yes"] * 60})
    warnings = read(frame[order.split()].to_csv(index=False)).warnings
    assert [repr(order.split()[-1]) in text for text in warnings] == [True] * is_doubtful


# Labelled rows, classes, the feature columns or their number, and a part of a warning.
SHARED = {
    "bookkeeping.csv": (34, ("billing", "delivery", "login"), ("text",), None),
    "empty_list.jsonl": (29, ("billing", "delivery", "login"), ("text",), None),
    "nested.json": (None, ("billing", "delivery", "login"), ("text",), None),
    "rejected.jsonl": (28, ("billing", "delivery", "login"), ("text",), None),
    "placeholder.h5ad": (None, 4, 6, "'Unassigned' was read as a class"),
    "gaps.csv": (28, 0, 4, "may be in 'relapse'"),
    "codes.csv": (37, 2, 4, "were read as one number"),
    "int_categories.parquet": (None, 40, 4, None),
    "trailing_comment.arff": (None, ("no", "yes"), 2, None),
    "declared_classes.arff": (None, ("AS", "EU", "NA"), 2, None),
}


@pytest.mark.parametrize("name", SHARED)
def test_shared_inputs(shared, name):
    n_labeled, classes, features, warning = SHARED[name]
    dataset = read_dataset(shared / "inputs" / name, ReadOptions())
    assert n_labeled is None or dataset.labeled.sum() == n_labeled
    assert classes in (dataset.classes, len(dataset.classes or ()))
    assert features in (dataset.encoding.column_names, dataset.features.shape[1])
    assert [warning in text for text in dataset.warnings] == [True] * bool(warning)
