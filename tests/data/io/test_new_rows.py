import io
from types import SimpleNamespace

import h5py
import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

from graphpoison.core.arrays import dense
from graphpoison.core.errors import GraphPoisonError
from graphpoison.core.storage import bundle
from graphpoison.data.dataset import ReadOptions
from graphpoison.data.io import new_rows
from graphpoison.data.io.from_arrays import dataset_from_memory
from graphpoison.data.io.read import read_dataset
from graphpoison.data.io.readers import delimited
from graphpoison.data.named import catalog
from graphpoison.data.remarks import Remarks
from graphpoison.data.splitting import make_split

PEOPLE = """id;age;pay;born;town;text;label
a;34;1.234,5 €;25/01/1990;Leeds;the red fox ran;stays
b;51;900 €;01/02/1985;York;a red hen sat;
c;;2.000 €;03/04/2001;Leeds;the hen ran far;leaves
d;20;;;York;;
"""
RNG = np.random.default_rng(0)
X, Y = RNG.normal(size=(12, 3)), np.resize(["a", "b", ""], 12)
FRAME = pd.DataFrame(
    {
        "id": [f"r{row}" for row in range(12)],
        "text": [" ".join(RNG.choice(list("zyxwvutsrq"), 7) + "o") for _ in range(12)],
        "size": np.where(np.arange(12) == 4, np.nan, X[:, 0].round(3)),
        "paid": X[:, 1] > 0,
        "day": pd.date_range("2024-01-01", periods=12),
        "town": np.resize(["Leeds", "York", None, "Hull"], 12),
        "vector": X.round(2).tolist(),
        "label": Y,
    }
)


@pytest.fixture
def audit(read):
    return lambda content, name="data.csv", **options: make_split(read(content, name, **options))


@pytest.fixture
def new(save):
    """The features of a file's content, or of an object, with the ids and the remarks."""

    def encoded(split, content, **overrides):
        remarks = Remarks()
        if isinstance(content, str | bytes):
            batches = list(new_rows.read_new_rows(save(content, "new"), split.encoding, remarks, **overrides))
        else:
            batches = list(new_rows.new_rows_from_memory(content, split.encoding, remarks))
        assert {sparse.issparse(batch.features) for batch in batches} == {sparse.issparse(split.features)}
        return SimpleNamespace(
            features=np.vstack([dense(batch.features) for batch in batches]),
            ids=None if batches[0].ids is None else [name for batch in batches for name in batch.ids],
            n_batches=len(batches),
            **vars(remarks),
        )

    return encoded


def written(write):
    write(stream := io.BytesIO())
    return stream.getvalue()


def as_json(frame):
    return frame.astype({"day": str}).to_json(orient="records", lines=True)


def as_sheet(frame):
    return written(lambda file: frame.astype({"vector": str}).to_excel(file, index=False, startcol=1))


OWN_FILES = {
    "german": lambda: PEOPLE,
    "csv": FRAME.to_csv,
    "parquet": lambda: FRAME.set_index("id").to_parquet(),
    "json": lambda: as_json(FRAME),
    "xlsx": lambda: as_sheet(FRAME),
    "no header": lambda: "# made today\n1.5,u,a,\n2.5,v,,\n,u,b,\n4,v,,\n",
    "titles": lambda: "Report 2024\n\nx,z,label\n(kg),(m),\n1,2,a\n# checked\n2,5,\n4,3,b\nTotal,7,10\n",
    "r": lambda: '"x" "label"\n"1" 0.5 "a"\n"2" 0.7 NA\n"3" 0.1 "b"\n',
    "twins": lambda: "x,x,label\n1,7,a\n2,5,\n4,3,b\n",
    "prose last": lambda: "note,x,label\nred fox,,a\nred hen,,\nold hen,3,b\nold fox,,\n",
    "arff": lambda: (
        "@relation r\n@attribute x real\n@attribute c {u,v}\n@attribute k {a,b}\n@data\n1,u,a\n?,v,?\n3,v,b\n"
    ),
    "npz": lambda: written(lambda file: np.savez(file, X=np.where(X > 1, np.nan, X), y=Y)),
    "libsvm": lambda: "1 1:2 9:nan\n? 2:0.3 9:4\n0 5:7 9:1\n",
    "libsvm, full": lambda: "1 0:2 1:1\n? 0:0.3 1:4\n0 1:7\n",
    "hashed": lambda: "1 7:2 9000000:1\n? 7:0.3\n0 800000:7\n",
}


@pytest.mark.parametrize("name", OWN_FILES)
def test_the_audits_own_rows_get_the_same_bits_one_at_a_time(name, read, new, monkeypatch, tmp_path):
    content = OWN_FILES[name]()
    dataset = read(content, **({"target": -1} if name == "no header" else {}))
    monkeypatch.setattr(new_rows, "_BATCH_CELLS", 1)
    for scale in ("standard", 0.3):
        bundle.save(tmp_path / "split", make_split(dataset, scale=scale))
        split = bundle.load(tmp_path / "split")
        again = new(split, content)
        assert again.features.tobytes() == dense(split.features).tobytes()
        assert again.ids == (None if split.ids is None else split.ids.tolist())
        assert again.n_batches == len(split.rows)


def test_any_format_and_order_of_columns_gives_the_same_rows(new):
    split = make_split(dataset_from_memory(FRAME), scale="standard")
    other = FRAME.drop(columns="label").iloc[:, ::-1].rename(columns={"size": " SIZE"})
    other["extra"] = [[1.0] * row for row in range(1, 13)]  # which an audit would refuse
    records = other.to_dict("records")
    for content in (
        other,
        records,
        other.to_dict("list"),
        pa.Table.from_pandas(other),
        pl.from_pandas(other),
        pl.from_pandas(other).lazy(),
        other.to_csv(sep="\t"),
        other.to_parquet(),
        as_json(other),
        FRAME.to_numpy(),
    ):
        again = new(split, content)
        assert_array_equal(again.features, dense(split.features))
        assert again.ids == FRAME["id"].tolist()


def test_one_record_is_one_row(new):
    split = make_split(dataset_from_memory(FRAME), scale="standard")
    for row, record in enumerate(FRAME.to_dict("records")):
        assert_array_equal(new(split, record).features, dense(split.features[[row]]))
    assert_array_equal(new(split, as_json(FRAME[3:4])).features, dense(split.features[[3]]))
    for rows in (X, {"e": X.tolist()}):
        split = make_split(dataset_from_memory(rows, Y))
        assert new(split, {"e": [1, 2, 3]}).features.tolist() == [[1, 2, 3]]
        assert new(split, {"e": np.array([[1, 2, 3]] * 3)}).features.tolist() == [[1, 2, 3]] * 3


def test_a_frame_of_any_library_gives_the_same_audit():
    frame = FRAME.drop(columns="paid").astype({"town": "category"})
    expected = dataset_from_memory(frame)
    for other in (pl.from_pandas(frame), pa.Table.from_pandas(frame), frame.to_dict("records")):
        dataset = dataset_from_memory(other)
        assert dataset.encoding.column_names == expected.encoding.column_names
        assert_array_equal(dense(dataset.features), dense(expected.features))
    assert dataset_from_memory(X, pl.Series("kind", Y)).classes == ("a", "b")


@pytest.mark.parametrize(
    "content",
    [
        "day,size\n17/02/2023,1.5\n03/10/2023,1200\n",
        "day,size\n02/17/2023,1.5\n10/03/2023,1.2K\n",
        "size;day\n1,5;17.02.2023\n1.200;03.10.2023\n",
        "Export\n\nday\tsize\n44974\t1.5\n3 Oct 2023\t1,200\nTotal\t1201.5\n",
    ],
)
def test_new_rows_may_be_written_in_any_way_that_an_audit_reads(audit, new, content):
    split = audit("day,size,label\n2023-01-29,1,a\n2023-08-16,2.5,\n2023-04-18,9,b\n")
    assert new(split, content).features.tolist() == [[44974, 1.5], [45202, 1200]]


def test_what_the_cells_show_outweighs_the_audits_conventions(audit, new):
    found = new(audit(PEOPLE), "age,pay,born,town,text\n1.5,1.000,01/25/1900,York,fox\n")
    assert found.features[0, :3].tolist() == [1.5, 1, 26]
    assert found.warnings == ["The dates in 'born' are not in the audit's order of day and month."]


def test_a_long_file_is_read_in_parts_that_keep_its_conventions(audit, new, monkeypatch):
    monkeypatch.setattr(delimited, "_PART_CELLS", 1)
    split = audit("day,size,label\n2023-01-29,1,a\n2023-08-16,2.5,\n2023-04-18,9,b\n")
    found = new(split, "day;size\n17/02/2023;1,5\n" + "03/10/2023;1.200\n" * 999 + "Total;7\n# end\n")
    assert found.features.tolist() == [[44974, 1.5]] + [[45202, 1200]] * 999
    assert (found.n_batches, len(found.warnings)) == (3, 1)


def test_a_workbooks_percentages_are_the_audits(audit, new):
    book = openpyxl.Workbook()
    for row in (["usage", "rate"], [0.55, 0.25]):
        book.active.append(row)
    book.active["A2"].number_format = book.active["B2"].number_format = "0%"
    split = audit("usage,rate,label\n14%,0.1,a\n62%,0.3,\n49%,0.2,b\n")
    assert new(split, written(book.save)).features.tolist() == [[55, 0.25]]


def test_a_category_is_no_total(audit, new):
    split = audit("grade,x,label\naverage,1,a\ngood,2,\ngood,9,b\n")
    assert new(split, "grade,x\ngood,1\naverage,2\n").features.tolist() == [[0, 1, 1], [1, 0, 2]]


def test_words_are_weighted_as_scikit_learn_weighs_them(new):
    from sklearn.feature_extraction.text import TfidfVectorizer

    texts, peer = ["zo zo yo unheard", "qo, ro"], TfidfVectorizer().fit(FRAME["text"])
    split = make_split(dataset_from_memory(FRAME[["text", "label"]]))
    assert_allclose(dense(split.features), peer.transform(FRAME["text"]).toarray(), rtol=1e-14)
    for content in (texts, pd.Series(texts, name="other"), "text\n" + "\n".join(texts)):
        assert_allclose(new(split, content).features, peer.transform(texts).toarray(), rtol=1e-14)
    with pytest.raises(GraphPoisonError, match=r"lacks the column 'text'.*header=false"):
        new(split, "body\nzo yo\n")
    assert len(new(split, "#zo yo\nqo ro\n", header=False).features) == 2


def test_one_row_is_read_by_the_audits_conventions(audit, new):
    row = new(audit(PEOPLE), "town,born,age,pay,text\nYORK,02/03/1900,1.000,1.500,\n").features[0]
    assert row.tolist() == [1000, 1500, 62, 0, 1] + [0] * 8
    assert new(audit(PEOPLE), "age,pay,born,town,text\n1.5,1,,York,\n", decimal="point").features[0, 0] == 1.5


def test_a_gap_gets_the_audits_median_even_where_it_had_none(audit, new):
    split = audit("x,z,label\n1,10,a\n2,30,\n9,20,b\n", missing=("-999",))
    assert new(split, "x,z\n,5\n-999,NA\n").features.tolist() == [[2, 5], [2, 20]]
    for form in (np.array, sparse.csr_array):
        split = make_split(dataset_from_memory(form([[1.0, 0], [2, 0], [9, 4]]), ["a", "", "b"]))
        assert new(split, np.full((1, 2), np.nan)).features.tolist() == [[2, 0]]


def test_unseen_categories_and_words_are_reported_once(audit, new, monkeypatch):
    monkeypatch.setattr(new_rows, "_BATCH_CELLS", 1)
    rows = "1,1,,Bath,fox\n1,1,,Bath,owl\n1,1,,,fox\n1,1,,York,fox\n"
    found = new(audit(PEOPLE), "age,pay,born,town,text\n" + rows)
    assert found.features[:, 3:5].tolist() == [[0, 0], [0, 0], [0, 0], [0, 1]]
    towns, words = found.warnings
    assert towns.startswith("In 3 rows, 'town'")
    assert towns.endswith("'Bath' (2 rows), empty (1 row).")
    assert words.startswith("In 1 row, 'text' holds no word")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("age,born,text\n1,,a\n", "lacks the columns 'pay', 'town'"),
        ("age,age,pay,born,town,text\n1,1,1,,a,a\n", "2 columns named 'age'"),
        ("age,pay,born,town,text\n1,1,,a,a\n\nold,1,,a,a\n", "line 4: 'old' in 'age' is not a plain number"),
        ("age,pay,born,town,text\n1,$1,,a,a\n", r"line 2: '\$1' in 'pay'"),
        (
            "age,pay,born,town,text\n1,1,25/25/1990,a,a\n",
            "'25/25/1990' in 'born' may have the day or the month",
        ),
        ({"age": [1, 2], "pay": [1]}, "differ in length"),
        ({"age": [[1, 2]], "pay": [1], "born": [""], "town": ["a"], "text": ["a"]}, "'age' holds lists"),
        ("age,pay,born,town,text\ninf,1,,a,a\n", "line 2: 'age' is infinite"),
        ("age,pay,born,town,text\n1,1,,a\n", "line 2 has 4 cells, not 5"),
        ("age,pay,born,town,text\n", "no data rows"),
        ("1;2;3\n", "has 3 columns, but the model needs 5"),
        (FRAME, "lacks the columns 'age', 'pay', 'born'"),
        (np.zeros(5), "one flat list"),
    ],
)
def test_refusals(audit, new, content, message):
    with pytest.raises(GraphPoisonError, match=message):
        new(audit(PEOPLE), content)


def test_units_and_totals_are_skipped_though_the_audit_had_none(audit, new):
    split = audit("id,x,label\np,1,a\nq,2,\nr,9,b\n")
    found = new(split, "id,x\n,-\ns,1\nt,-\nu,3\nTotal,4\n")
    assert found.features.tolist() == [[1], [2], [3]]
    assert len(found.warnings) == 2


def test_a_comma_is_not_guessed_where_the_audit_saw_none(audit, new):
    split = audit("x,label\n1,a\n2,\n9,b\n")
    with pytest.raises(GraphPoisonError, match="decimal=comma or point"):
        new(split, 'x\n"1,234"\n')
    assert new(split, "x\n1,234\n", decimal="comma").features.tolist() == [[1.234]]


def test_rows_without_names_are_matched_by_position(audit, new):
    for split in (audit("label,x,z\na,1,2\n,3,4\nb,5,7\n"), audit("a,1,2\n,3,4\nb,5,7\n", target=0)):
        for content in ("8,9\n", "b;8;9\n", ",8,9\n", "8 9\n", [[8, 9]], pd.DataFrame([[8, 9]]), "1:8 2:9\n"):
            assert new(split, content).features.tolist() == [[8, 9]]
        with pytest.raises(GraphPoisonError, match="has 4 columns, but the model needs 2"):
            new(split, "1,2,3,4\n")


def test_a_header_without_the_audits_names_is_a_guess(new):
    split = make_split(dataset_from_memory(FRAME["text"].tolist(), Y))
    found = new(split, FRAME[["id", "text"]].to_csv(index=False))
    assert_array_equal(found.features, dense(split.features))
    assert "was taken for the header" in found.warnings[0]


def test_a_matrix_and_a_table_stand_in_for_each_other(new):
    frame, vectors = pd.DataFrame(X, columns=["u", "v", "w"]), pd.DataFrame({"e": X.tolist()})
    of_matrix, of_vectors = (make_split(dataset_from_memory(rows, Y), scale=2) for rows in (X, vectors))
    npy = written(lambda file: np.save(file, X))
    for content in (
        frame,
        frame.assign(label=Y).to_csv(),
        pd.DataFrame(X).to_csv(),
        vectors,
        sparse.coo_array(X),
    ):
        assert_array_equal(new(of_matrix, content).features, 2 * X)
    assert_array_equal(new(of_vectors, npy).features, 2 * X)
    with pytest.raises(GraphPoisonError, match="has 2 columns, but the model needs 3"):
        new(of_matrix, X[:, :2])
    with pytest.raises(GraphPoisonError, match=r"row 0: 'e' holds .* not a list of 3"):
        new(of_vectors, pd.DataFrame({"e": [[1, 2]]}))


def test_libsvm_keeps_the_audits_numbering_and_width(audit, new):
    from_0, from_1 = audit("1 0:2\n? 1:3\n0 2:7\n"), audit("1 1:2\n? 2:3\n0 3:7\n")
    assert new(from_0, "1:5\n").features.tolist() == [[0, 5, 0]]
    wider = new(from_1, "1:5 9:1\n")
    assert (wider.features.tolist(), "Left out 1 value" in wider.warnings[0]) == ([[5, 0, 0]], True)
    with pytest.raises(GraphPoisonError, match="line 2 has the index 0"):
        new(from_1, "1:5\n0:1\n")


def test_genes_are_matched_by_name(tmp_path, new):
    def h5ad(genes, values):
        with h5py.File(path := tmp_path / "cells.h5ad", "w") as file:
            file["X"], file["var/gene"], file["obs/name"] = values, genes, FRAME["id"].tolist()
            file["obs/label"], file["obsm/X_pca"] = Y.tolist(), X[:, :2]
            file["var"].attrs["_index"] = "gene"
            file["obs"].attrs.update({"_index": "name", "column-order": ["label"]})
        return path

    path = h5ad(["CD4", "CD8", "LYZ"], X)
    of_genes, of_pca = (make_split(read_dataset(path, ReadOptions(embedding=name))) for name in ("X", None))
    assert of_genes.encoding.column_names == ("CD4", "CD8", "LYZ")
    other = h5ad(["LYZ", "NKG7", "CD4", "CD8"], X[:, [2, 2, 0, 1]]).read_bytes()
    for content in (other, pd.DataFrame(X[:, ::-1], FRAME["id"], ["LYZ", "CD8", "CD4"])):
        found = new(of_genes, content)
        assert (found.features.tolist(), found.ids) == (X.tolist(), FRAME["id"].tolist())
    assert_array_equal(new(of_pca, other).features, X[:, :2])
    assert "audit's own space" in new(of_pca, other).warnings[0]
    with pytest.raises(GraphPoisonError, match="lacks the column 'CD8'"):
        new(of_genes, h5ad(["CD4", "NKG7", "LYZ"], X).read_bytes())


def test_a_named_set_gives_its_targets_back_in_their_unit(new):
    dataset = catalog.diabetes()
    split = make_split(dataset, max_rows=100, scale="standard", unit_target=True)
    assert (split.target.min(), split.target.max()) == (0, 1)
    assert_allclose(split.encoding.in_input_units(split.target), dataset.target[split.rows])
    assert_array_equal(new(split, dataset.features).features[split.rows], split.features)


def test_a_graph_without_features_has_no_encoding():
    assert make_split(dataset_from_memory(None, Y, graph=1 - np.eye(12))).encoding is None
