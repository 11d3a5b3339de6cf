import bz2
import gzip
import io
import lzma
import pickle
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from graphpoison.core.errors import GraphPoisonError
from graphpoison.data.dataset import ReadOptions
from graphpoison.data.io import limits
from graphpoison.data.io.from_arrays import dataset_from_memory
from graphpoison.data.io.read import read_dataset

HEADER = "width,mass,label\n"
BODY = "0.5,1200,thé\n-1.25,30,café\n2,4500,\n3.5,60,thé\n"
CLEAN = HEADER + BODY
FEATURES = [[0.5, 1200], [-1.25, 30], [2, 4500], [3.5, 60]]


def assert_is_the_clean_table(dataset):
    assert_array_equal(dataset.features, FEATURES)
    assert dataset.classes == ("café", "thé")
    assert_array_equal(dataset.target, [1, 0, np.nan, 1])
    assert_array_equal(dataset.labeled, [True, True, False, True])


def zipped(content):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        archive.writestr("data.csv", content)
    return buffer.getvalue()


def workbook(**sheets):
    book, buffer = openpyxl.Workbook(), io.BytesIO()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(buffer)
    return buffer.getvalue()


def one_column(cells):
    return "x;label\n" + "".join(f"{cell};{'ab'[row % 2]}\n" for row, cell in enumerate(cells))


SAME = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-le"),
    "windows line ends": CLEAN.replace("\n", "\r\n"),
    "old mac line ends": CLEAN.replace("\n", "\r"),
    "tabs": CLEAN.replace(",", "\t"),
    "spaces": CLEAN.replace(",\n", ",?\n").replace(",", "   "),
    "spaces after commas": CLEAN.replace(",", ", "),
    "space after a quote": CLEAN.replace("café", '"café" '),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "thousands points": CLEAN.replace(",", ";").replace(".", ",").replace("1200", "1.200"),
    "thousands commas": CLEAN.replace("1200", '"1,200"'),
    "accountants' minus": CLEAN.replace("-1.25", "(1.25)"),
    "sep line": "sep=;\n" + CLEAN.replace(",", ";"),
    "title": "Tea report\n\n" + CLEAN,
    "padded title": "Tea report,,\n,,\n" + CLEAN,
    "title and no header": "Tea report,,\n" + BODY,
    "group names": "Sizes,,Result\n" + CLEAN,
    "comments": "# exported today\n" + CLEAN + "# end\n",
    "commented header": "# " + CLEAN,
    "no header": BODY,
    "numbered header": "0,1,2\n" + BODY,
    "partly numbered header": "0,1,label\n" + BODY,
    "empty rows": CLEAN.replace("café\n", "café\n\n,,\n  \n"),
    "trailing delimiter": CLEAN.replace("\n", ",\n"),
    "trailing delimiter below the header": HEADER + BODY.replace("\n", ",\n"),
    "case and spaces": CLEAN.replace("label", " LABEL ").replace("60,thé", "60, THE\u0301 "),
    "gzip": gzip.compress(CLEAN.encode()),
    "bzip2": bz2.compress(CLEAN.encode()),
    "xz": lzma.compress(CLEAN.encode()),
    "zip": zipped(CLEAN),
    "pandas index": "," + HEADER + "".join(f"{n},{line}\n" for n, line in enumerate(BODY.split())),
    "R row names": HEADER + "".join(f"{n + 1},{line}\n" for n, line in enumerate(BODY.split())),
}


@pytest.mark.parametrize("content", SAME.values(), ids=SAME)
def test_a_file_as_people_save_it_reads_like_a_clean_one(read, content):
    dataset = read(content, "thé, 2024.txt")
    assert_is_the_clean_table(dataset)
    assert dataset.warnings == ()


@pytest.mark.parametrize(
    ("content", "warning"),
    [
        (CLEAN.encode("cp1252"), "Windows-1252"),
        (CLEAN + "Total,5790,\n", "line 6 was taken for a summary"),
        (HEADER + "cm,kg,\n" + BODY, "line 2 was taken for units"),
    ],
)
def test_a_guess_comes_with_a_warning(read, content, warning):
    dataset = read(content)
    assert_is_the_clean_table(dataset)
    assert warning in dataset.warnings[0]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        (HEADER, "no data rows"),
        (CLEAN + "1,2,a,b\n", "data.csv, line 6 has 4 cells, not 3"),
        (CLEAN + "\n1,2\n", "data.csv, line 7 has 2 cells, not 3"),
        (CLEAN.replace("café", '"café'), "line 3: a quote"),
        (CLEAN.replace("30", "oops"), "line 3: 'oops' in 'mass' is not a number"),
        (CLEAN.replace("30", "30 kg"), "line 3: '30 kg' in 'mass'"),
        (BODY.replace("1200", "oops"), "line 1 mixes words and numbers"),
        (CLEAN.replace("30", "inf"), "line 3: 'mass' is infinite"),
        (CLEAN.replace("30", "1e999"), "line 3: 'mass' is infinite"),
        (CLEAN.replace("café", "THÉ"), "only one class"),
        ("x,label\n1,\n2,\n", "No row has a label"),
        ("x,label\n1,0.5\n2,1.5\n3,oops\n", "line 4: the label 'oops' is not a number"),
        ("x,label\n1,0.5\n2,-inf\n", "line 3: the label is infinite"),
        ("a,b,c\n1,2,3\n4,5,6\n", "Candidates: 'a', 'b', 'c'"),
        ("label\na\nb\n", "needs a label column and a feature column"),
        (one_column(["1,200", "3,400"]), "dataset.decimal=comma"),
        (one_column(["01/02/2024", "03/04/2024"]), "day or the month first"),
        (one_column(["2024-01-02", "2024-02-31"]), "line 3: '2024-02-31' in 'x' is not a date"),
        (CLEAN.encode() + b"1,2,th\xe9\n", "line 6: not utf-8"),
        (gzip.compress(CLEAN.encode())[:-9], "cut short"),
        (pickle.dumps([1]), "pickle"),
        (b"RDX3\nX\n", "an R data file"),
        ('<?xml version="1.0"?>\n<gexf>', "a GEXF graph"),
        ("*Vertices 3\n", "a Pajek graph"),
        ("digraph G {\n a -> b }", "a DOT graph"),
        ('{"x": [1, 2], "label": [0, 1]}', "not one record for each row"),
        (one_column(["[0.1 ... 0.3]", "[0.2 ... 0.4]"]), "line 2: the vector in 'x' was cut short"),
        (one_column(["[0.1 0.3]", "[0.2 0.4]", "[1 2 3.5]"]), "line 4: .* not a list of 2 numbers"),
        (b"PAR1\0\0\0\0", "cannot be read as a Parquet file"),
    ],
)
def test_refusals_name_the_cause(read, content, message):
    with pytest.raises(GraphPoisonError, match=message):
        read(content)


def test_options_settle_what_the_file_cannot(read):
    assert_array_equal(read(one_column(["1,200", "3,400"]), decimal="comma").features, [[1.2], [3.4]])
    assert_array_equal(read(one_column(["1,200", "3,400"]), decimal="point").features, [[1200], [3400]])
    assert read("x,label\n1,да\n2,нет\n".encode("cp1251"), encoding="cp1251").classes == ("да", "нет")
    assert_array_equal(
        read(one_column([1, "oops", 3, -99]), missing=("oops", "-99")).features.T, [[1, 2, 3, 2]]
    )
    assert_array_equal(read(one_column([7, 9, 7]), categorical=("x",)).features, [[1, 0], [0, 1], [1, 0]])
    assert_array_equal(read(CLEAN, drop=("Width",)).features.T, [[1200, 30, 4500, 60]])
    assert read(CLEAN, id_column=1).ids.tolist() == ["1200", "30", "4500", "60"]


@pytest.mark.parametrize("target", ["b", " B ", 1, "1", -2])
def test_the_target_is_a_name_or_a_position(read, target):
    dataset = read("a,b,c\n1,2.5,3\n4,5.5,6\n", target=target)
    assert (dataset.target_name, dataset.classes, dataset.labeled) == ("b", None, None)
    assert_array_equal(dataset.target, [2.5, 5.5])
    assert_array_equal(dataset.features, [[1, 3], [4, 6]])


def test_an_unknown_target_lists_the_columns(read):
    with pytest.raises(GraphPoisonError, match="'width', 'mass', 'label'"):
        read(CLEAN, target="kind")


def test_gaps_find_the_labels_and_y_beside_x_is_a_coordinate(read):
    assert read("x,y,kind\n1,2,a\n3,4,\n5,6,b\n").target_name == "kind"
    with pytest.raises(GraphPoisonError, match="Which column"):
        read("x,y,kind\n1,2,0\n3,4,0\n5,6,1\n")


def test_text_is_encoded_and_gaps_are_filled_and_both_are_reported(read):
    dataset = read("id,size,town,label\n007,1,Rome,a\n008,NA,oslo,b\n009,2,rome ,\n010,9,,\n")
    assert dataset.ids.tolist() == ["007", "008", "009", "010"]
    assert_array_equal(dataset.features, [[1, 0, 1, 0], [2, 1, 0, 0], [2, 0, 1, 0], [9, 0, 0, 1]])
    assert dataset.indicator_columns.tolist() == [False, True, True, True]
    assert "Filled 1 missing value in 'size' with its median, 2." in dataset.notes
    assert "Encoded as one column of 0 and 1 for each category or gap: 'town' (3)." in dataset.notes


def test_a_feature_that_counts_up_stays_a_feature(read):
    assert read(one_column(range(12))).features.shape == (12, 1)


def test_free_text_is_left_out_with_a_warning(read):
    dataset = read("x,remark,label\n" + "".join(f"{n % 7},seen by {n}th,{n % 2}\n" for n in range(30)))
    assert dataset.features.shape == (30, 1)
    assert "Left out 'remark'" in dataset.warnings[0]


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (["$1,200.50", "-$3", "$4"], [1200.5, -3, 4]),
        (["12 kg", "7.5 kg", "-"], [12, 7.5, 9.75]),
        (["1\u00a0234,5", "2,5-", "\u22123"], [1234.5, -2.5, -3]),
        (["2024-01-31", "2024-02-01T12:00", "2024/02/03"], [45322, 45323.5, 45325]),
        (["31/01/2024", "01/02/2024", "3 Feb 2024"], [45322, 45323, 45325]),
        (["1/31/2024", "2/1/2024"], [45322, 45323]),
    ],
)
def test_numbers_and_dates_as_people_write_them(read, cells, values):
    assert_array_equal(read(one_column(cells)).features[:, 0], values)


ROWS = [["width", "mass", "label"], [0.5, 1200, "thé"], [-1.25, "30", "café"], [2, 4500], [3.5, 60, "thé"]]


def test_a_workbook_with_a_cover_sheet_and_margins(read):
    content = workbook(Notes=[["Read me"]], Data=[[], ["Report"], *([None, *row] for row in ROWS)])
    assert_is_the_clean_table(read(content, "data.xlsx"))


def test_the_sheet_can_be_chosen(read):
    content = workbook(Small=ROWS[:3], Large=ROWS)
    assert "not 'Small'" in read(content).warnings[0]
    assert len(read(content, sheet="small").target) == 2
    with pytest.raises(GraphPoisonError, match="has 'Small', 'Large'"):
        read(content, sheet="other")


def test_a_formula_without_a_result_is_not_a_gap(read):
    with pytest.raises(GraphPoisonError, match="cell B6: the formula"):
        read(workbook(Data=[*ROWS, [1, "=A6*2", "thé"]]))


def test_parquet_with_an_index_and_a_column_of_vectors(read):
    frame = pd.DataFrame({"vector": FEATURES, "label": ["thé", "café", None, "thé"]}, index=list("pqrs"))
    dataset = read(frame.to_parquet(), "data")
    assert_is_the_clean_table(dataset)
    assert dataset.ids.tolist() == list("pqrs")


@pytest.mark.parametrize("delimiter", ["\t", ","])
def test_a_stray_quote_swallows_no_row(read, delimiter):
    text = 'note,x,label\nplain,1,a\n"opens,2,a\nplain,3,\na pipe of 12",4,b\nplain,5,b\n'
    dataset = read(text.replace(",", delimiter), drop=("note",))
    assert_array_equal(dataset.features.T, [[1, 2, 3, 4, 5]])
    assert any("stray quote" in remark for remark in dataset.notes + dataset.warnings)


@pytest.mark.parametrize("note", ['"never closed', '"so" it goes', '"', '"two\nlines"', '"a\ttab"'])
def test_quotes_between_tabs(read, note):
    dataset = read(f"label\tnote\tx\na\tplain\t1\nb\t{note}\t2\n\tplain\t3\n", drop=("note",))
    assert_array_equal(dataset.features.T, [[1, 2, 3]])


def test_a_quoted_cell_whose_lines_have_as_many_commas_as_a_row_stays_whole(read):
    dataset = read('x,address,label\n1,"5 Hill St, Flat 2\nLeeds, UK",a\n2,York,b\n', drop=("address",))
    assert_array_equal(dataset.features.T, [[1, 2]])


def test_the_only_column_of_words_is_the_label_if_it_is_the_last(read):
    assert read("1.5,2,red\n3,4,red\n5,6,blue\n").classes == ("blue", "red")
    assert "The label column is 'c'" in read("a,b,c\n1.5,2,red\n3,4,red\n5,6,blue\n").warnings[0]
    with pytest.raises(GraphPoisonError, match="Which column"):
        read("1.5,u,red\n3,u,red\n5,v,blue\n")


MESSAGES = ["loud pump", "quiet pump", "Loud, loud valve"]


@pytest.mark.parametrize("header", ["", "label\tsms\n"])
def test_a_text_column_becomes_tf_idf(read, header):
    dataset = read(
        header + "".join(f"{label}\t{text}\n" for label, text in zip("aba", MESSAGES, strict=True))
    )
    counts = np.array([[1, 1, 0, 0], [0, 1, 1, 0], [2, 0, 0, 1]])  # loud, pump, quiet, valve
    weights = counts * (1 + np.log(4 / (1 + (counts > 0).sum(axis=0))))
    assert_allclose(dataset.features.toarray(), weights / np.linalg.norm(weights, axis=1, keepdims=True))
    assert (dataset.classes, dataset.shared_unit) == (("a", "b"), True)


def test_messages_that_spill_into_unnamed_columns(read):
    rows = [f"{'ab'[row % 2]},call me at {row}0,," for row in range(30)]
    dataset = read("v1,v2,,\n" + "\n".join(rows) + "\nb,yes,I will,and so on\n")
    assert (dataset.classes, dataset.features.shape[1] > 30) == (("a", "b"), True)


def test_text_beside_numbers_is_used_when_it_is_named_and_stays_unscaled(read):
    text = "x;remark;label\n" + "".join(f"{x};{text};{x % 2}\n" for x, text in enumerate(MESSAGES))
    for dataset in (read(text, text=("remark",)), read(text.replace("remark", "message"))):
        assert (dataset.indicator_columns.tolist(), dataset.shared_unit) == ([False] + [True] * 4, False)


@pytest.mark.parametrize("form", ["{},{},{}", "[{}, {}, {}]", "[{} {} {}]", "{} {} {}", "({}|{}|{})"])
def test_a_vector_packed_into_a_cell(read, form):
    dataset = read(one_column([form.format(1, 0, 0), form.format(0.5, -2, 1e-05), ""]))
    assert_array_equal(dataset.features, [[1, 0, 0], [0.5, -2, 1e-05], [0.75, -1, 5e-06]])
    assert dataset.shared_unit


@pytest.mark.parametrize(
    "column",
    [
        pd.Series([None, [1.0, 2], [3, 6]]),
        pd.Series([np.nan, (1.0, 2), (3, 6)]),
        pd.Series([None, np.array([1.0, 2]), np.array([3.0, 6])]),
        pd.Series([None, [1, 2], [3, 6]], dtype=pd.ArrowDtype(pa.list_(pa.float32()))),
        pd.Series([[2, 4], [1, 2], [3, 6]], dtype=pd.ArrowDtype(pa.list_(pa.float32(), 2))),
    ],
)
def test_a_column_of_embeddings_in_a_frame_and_in_parquet(read, column):
    frame = pd.DataFrame({"embedding": column, "kind": ["a", "b", "a"]})
    for dataset in (dataset_from_memory(frame), read(frame.to_parquet())):
        assert_array_equal(dataset.features, [[2, 4], [1, 2], [3, 6]])
        assert dataset.shared_unit


def test_size_limits(read, monkeypatch):
    monkeypatch.setattr(limits, "EXPANSION_FREE_BYTES", 1000)
    with pytest.raises(GraphPoisonError, match="expands past the limit"):
        read(gzip.compress(b"0" * 1_000_000))
    monkeypatch.setattr(limits, "MAX_TABLE_CELLS", 10)
    with pytest.raises(GraphPoisonError, match="limit for a table"):
        read(CLEAN)
    monkeypatch.setattr(limits, "MAX_BYTES", 100)
    with pytest.raises(GraphPoisonError, match="more than the limit"):
        read(gzip.compress(b"0" * 200))


def test_a_missing_file_and_a_folder(tmp_path):
    with pytest.raises(GraphPoisonError, match="no file"):
        read_dataset(tmp_path / "absent.csv", ReadOptions())
    with pytest.raises(GraphPoisonError, match="is a folder"):
        read_dataset(tmp_path, ReadOptions())


@pytest.mark.parametrize(
    ("name", "target", "shape", "classes"),
    [
        ("heart_scale", None, (270, 13), ("-1", "+1")),
        ("winequality-red.csv", "quality", (1599, 11), tuple("345678")),
        ("sonar.csv", -1, (208, 60), ("M", "R")),
        ("adult-test.csv", 14, (16281, 107), ("<=50K.", ">50K.")),
        ("housing.csv", "median_house_value", (20640, 13), None),
    ],
)
def test_public_tables(shared, name, target, shape, classes):
    dataset = read_dataset(shared / "data" / "tables" / name, ReadOptions(target=target))
    assert (dataset.features.shape, dataset.classes) == (shape, classes)
    assert dataset.labeled is None
    assert ["classes or regression targets" in warning for warning in dataset.warnings] == [True] * (
        target == "quality"
    )
    assert np.isfinite(dataset.features).all()
