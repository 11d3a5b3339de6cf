"""What a column of numbers is, which lines are one row, and which columns only record the labelling."""

import json
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from graphpoison.core.arrays import dense
from graphpoison.core.errors import GraphPoisonError
from graphpoison.data.dataset import ReadOptions
from graphpoison.data.io.from_arrays import dataset_from_memory
from graphpoison.data.io.new_rows import new_rows_from_memory
from graphpoison.data.io.read import read_dataset
from graphpoison.data.remarks import Remarks
from graphpoison.data.splitting import make_split

RNG = np.random.default_rng(0)
POINTS = pd.DataFrame(RNG.normal(size=(60, 2)).round(3), columns=["a", "b"])
LABELS = np.resize(["cat", None, "dog", None], 60)


def one_column(cells):
    return "x;label\n" + "".join(f"{cell};{'ab'[row % 2]}\n" for row, cell in enumerate(cells))


def premise(dataset, words):
    return next(premise for premise in dataset.premises if words in premise.claim)


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (["1.2K", "950", "27.2K"], [1200, 950, 27200]),
        (["$3M", "$40k", "$1.5B", "$7"], [3e6, 4e4, 1.5e9, 7]),
        (["300K", "295K"], [300, 295]),
        (["12 kg", "0", "7 kg"], [12, 0, 7]),
    ],
)
def test_cells_that_agree_on_a_unit_are_numbers(read, cells, values):
    dataset = read(one_column(cells))
    assert (dataset.features[:, 0].tolist(), dataset.warnings) == (values, ())


def test_cells_that_do_not_agree_are_warned_of_or_refused(read):
    assert "'x' lack the unit 'kg'" in read(one_column(["12 kg", "800", "7 kg"])).warnings[0]
    for cells in (["12", "12B", "14"], ["12 kg", "30 lb", "7 kg"]):
        with pytest.raises(GraphPoisonError, match=r"line 3: .* is not a number like the rest"):
            read(one_column(cells))


def test_a_few_values_that_recur_are_categories_though_they_start_with_digits(read):
    dataset = read(one_column(["1Floor"] * 9 + ["2Floor", "1.5Loft", "Split"] * 2))
    assert (dataset.features.sum(axis=0).tolist(), dataset.warnings) == ([2, 9, 2, 2], ())
    assert read(one_column(["None"] * 9 + ["1Floor"] * 3)).features.sum(axis=0).tolist() == [3, 9]
    dataset = read(one_column(["0", "1", "2", "3+"] * 3))
    assert (dataset.features.shape, "'x' mixes numbers" in dataset.warnings[0]) == ((12, 4), True)
    assert premise(dataset, "no column of numbers").n_rows == 1


@pytest.mark.parametrize(
    ("labelled", "others"),
    [([1], [0]), (["train"], ["test", "dev"]), (["done", "checked"], ["todo"]), (RNG.uniform(1, 9, 30), [0])],
)
def test_a_column_that_tells_the_labelled_rows_is_no_feature(labelled, others):
    marks = np.column_stack([np.resize(labelled, 30), np.resize(others, 30)]).ravel()
    dataset = dataset_from_memory(POINTS.assign(mark=marks, label=LABELS))
    assert_array_equal(dataset.features, POINTS)
    assert premise(dataset, "'mark' stays left out").n_rows == 1


def test_the_premise_counts_the_rows_that_keep_a_feature_from_telling():
    frame = POINTS.assign(flag=np.resize([1, 0], 60), label=LABELS)
    frame.loc[[0, 2, 4, 6], "flag"] = 0
    n_rows = int(premise(dataset_from_memory(frame), "comes to tell").n_rows)
    for n_changed, n_features in ((n_rows - 1, 3), (n_rows, 2)):
        frame.loc[: 2 * n_changed - 1 : 2, "flag"] = 1
        assert dataset_from_memory(frame).features.shape[1] == n_features


def answers(items):
    """Three workers answer for each of the first 30 items."""
    lines = items.iloc[np.append(np.repeat(np.arange(30), 3), np.arange(30, 60))].reset_index(drop=True)
    labels = [*RNG.choice(["yes", "no"], 90), *[None] * 30]
    return lines.assign(worker=["u", "v", "w"] * 30 + [None] * 30, label=labels)


@pytest.mark.parametrize("items", [POINTS, POINTS.assign(question=np.arange(60))], ids=["bare", "numbered"])
def test_lines_that_repeat_an_item_are_one_row(items):
    dataset = dataset_from_memory(answers(items), annotator="worker")
    split = make_split(dataset)
    assert_array_equal(split.features, POINTS)
    assert (len(split.labeled_once), len(split.labeled)) == (30, 90)


def test_coarse_features_that_agree_by_chance_are_different_items():
    frame = pd.DataFrame(RNG.integers(0, 4, (60, 2)), columns=["a", "b"])
    dataset = dataset_from_memory(frame.assign(label=LABELS), annotator=np.resize(list("uvw"), 60))
    assert dataset.usable_rows is None
    assert premise(dataset, "stay one row").n_rows == 1


def test_a_text_that_annotators_share_is_still_words(read):
    texts = [" ".join(RNG.choice(["my", "bill", "box", "is", "late", "odd"], 8)) for _ in range(40)]

    def export(people):
        hashes = {"_input_hash": 1, "_task_hash": 2}
        records = (
            {"text": text, **hashes, "accept": ["ab"[row % 2]], "answer": "accept", "_annotator_id": person}
            for person in people
            for row, text in enumerate(texts)
        )
        return "\n".join(map(json.dumps, records))

    single, double = (make_split(read(export(people), annotator="_annotator_id")) for people in ("u", "uv"))
    assert_array_equal(dense(double.features), dense(single.features))
    assert read(export("uv")).features.shape == (80, 6)


def test_mechanical_turks_batches(read, save):
    header = "HITId,AssignmentId,WorkerId,AssignmentStatus,WorkTimeInSeconds,Input.id,Input.size,Answer.kind"
    lines = [
        f"H{item},A{item}{worker},W{worker},{status},{worker},p{item},{item / 2},{'ab'[(item + worker // 2) % 2]}"
        for item in range(6)
        for worker, status in enumerate(["Approved", "Submitted", "Rejected"])
    ]
    batch = "\n".join([header + ",Approve,Reject", *lines])
    dataset = read(batch, annotator="WorkerId")
    assert (dataset.encoding.column_names, len(dataset.usable_rows)) == (("Input.size",), 6)
    assert dataset.answers.values.tolist() == [0, 0, 1, 1] * 3
    assert "ends before 'Approve', 'Reject'" in dataset.warnings[0]
    options = {"labels": str(save(batch, "batch.csv")), "id_column": "Input.id", "annotator": "WorkerId"}
    assert (
        len(read("id,x\n" + "".join(f"p{item},{item}.5\n" for item in range(8)), **options).answers.rows)
        == 12
    )


def test_labels_in_lists_lose_their_escapes(read):
    names = ["café", "请求", "a/b 😀", "c:\\u0041"]
    frame = pd.DataFrame({"x": range(4), "label": [json.dumps([name]) for name in names]})
    assert set(read(frame.to_csv(index=False)).classes) == set(names)


def test_rows_that_spacy_marks_with_no_class_are_counted(read):
    marks = [{"a": 1, "b": 0}, {"a": 0, "b": 1}, {"a": 0, "b": 0}, {}]
    dataset = read("\n".join(json.dumps({"x": row / 3, "cats": cats}) for row, cats in enumerate(marks)))
    assert "every class with 0 in 1 row" in dataset.warnings[0]


def test_a_byte_that_windows_does_not_define(read):
    content = b"x,label\n1,caf\xe9\x9d\n2,caf\xe9\x81\n"
    assert read(content).classes == read(content, encoding="cp1252").classes == ("café\\x81", "café\\x9d")
    assert "Windows-1252" in read(content).warnings[0]


@pytest.mark.parametrize("id_name", ["id", "edge_id"])
def test_edges_may_be_numbered(read, save, id_name):
    edges = [(node, (node + step) % 20) for node in range(20) for step in (1, 3)]
    labels = str(save("node,label\n0,a\n10,b\n", "labels.csv"))
    text = f"{id_name},u,v\n" + "".join(f"{row},{one},{other}\n" for row, (one, other) in enumerate(edges))
    for is_graph in (None, True):
        weights = read(text, labels=labels, is_graph=is_graph).weights
        assert (weights.shape, weights.nnz) == ((20, 20), 80)
    assert read(text, labels=labels, is_graph=False).features.shape == (40, 2)
    of_rows = str(save("id,label\n0,a\n30,b\n", "labels.csv"))
    assert read(text.replace("edge_id", "id"), labels=of_rows).features.shape == (40, 2)


def test_cells_use_an_embedding_as_their_graph_did_and_no_other_measurement():
    obs, X, wide = pd.DataFrame({"label": LABELS}), POINTS.to_numpy(), RNG.normal(size=(60, 9))
    assert_array_equal(
        dataset_from_memory(SimpleNamespace(obs=obs, X=X, obsm={"protein_counts": wide})).features, X
    )
    graph = {"obsp": {"connectivities": 1 - np.eye(60)}, "uns": {"neighbors": {"params": {"n_pcs": 4}}}}
    split = make_split(dataset_from_memory(SimpleNamespace(obs=obs, obsm={"X_pca": wide}, **graph)))
    (new,) = new_rows_from_memory(SimpleNamespace(obs=obs, obsm={"X_pca": wide}), split.encoding, Remarks())
    assert split.features.tolist() == new.features.tolist() == wide[:, :4].tolist()


# File and options; then rows, labels and features.
SHARED = [
    ("long_question.csv", {"annotator": "worker"}, (100, 250, 4)),
    ("prodigy_overlap.jsonl", {"annotator": "_annotator_id"}, (150, 300, 24)),
    ("status.csv", {}, (120, 40, 2)),
    ("hits_short.csv", {"target": "Answer.kind", "annotator": "WorkerId"}, (60, 60, 2)),
    ("digit_words.csv", {}, (90, 30, 5)),
    ("stray_byte.csv", {}, (60, 24, 27)),
    ("protein.h5ad", {}, (120, 40, 6)),
    ("n_pcs.h5ad", {}, (120, 40, 6)),
]


@pytest.mark.parametrize(("name", "options", "expected"), SHARED, ids=[case[0] for case in SHARED])
def test_the_shared_inputs(shared, name, options, expected):
    dataset = read_dataset(shared / "inputs" / name, ReadOptions(**options))
    rows = dataset.target if dataset.usable_rows is None else dataset.usable_rows
    n_labels = dataset.labeled.sum() if dataset.answers is None else len(dataset.answers.rows)
    assert (len(rows), n_labels, dataset.features.shape[1]) == expected
