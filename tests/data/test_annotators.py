from types import SimpleNamespace

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from graphpoison.core.arrays import dense
from graphpoison.core.errors import GraphPoisonError
from graphpoison.core.storage import bundle
from graphpoison.data.dataset import ReadOptions
from graphpoison.data.io.from_arrays import dataset_from_memory
from graphpoison.data.io.new_rows import read_new_rows
from graphpoison.data.io.read import read_dataset
from graphpoison.data.remarks import Remarks
from graphpoison.data.splitting import make_split

X = np.array([[0.5], [1.5], [2.5], [3.5]])
Y, WHO = ["a", "", "b", "a"], ["ann", "", "bo", "cy"]
LONG = """id,x,who,label
p,0.5,ann,b
p,0.50,bo,a
q,1.5,,
p,0.5,cy,a
r,2.5,bo,b
p,0.5,Bo,a
r,2.5,ann,a
s,3.5,cy,
"""


def entries(split):
    rows = split.rows[split.labeled].tolist()
    return list(zip(rows, split.annotators.tolist(), split.spelled(split.labels), strict=True))


def test_every_kind_of_input_can_name_its_annotators(tmp_path, save):
    frame = pd.DataFrame({"x": X[:, 0], "who": WHO, "label": Y}, index=list("pqrs"))
    graph = nx.path_graph(4)
    nx.set_node_attributes(graph, frame.reset_index(drop=True).to_dict("index"))
    np.savez(tmp_path / "all.npz", X=X, y=Y, who=WHO)
    np.save(tmp_path / "x.npy", X)

    def from_files(name, labels=None, annotator="who"):
        options = ReadOptions(labels=labels and str(save(labels, "labels.csv")), annotator=annotator)
        return read_dataset(tmp_path / name, options)

    save(frame.to_csv(index=False))
    for dataset in (
        from_files("data.csv"),
        from_files("all.npz"),
        from_files("all.npz", "label\na\n?\nb\na\n"),
        from_files("x.npy", "who,label\nann,a\nann,\nbo,b\ncy,a\n"),
        from_files("data.csv", "label,who,row\na,cy,3\na,ann,0\nb,bo,2\n", annotator=1),
        dataset_from_memory(frame, annotator="who"),
        dataset_from_memory(frame, annotator=frame["who"]),
        dataset_from_memory(frame[["x"]], Y, annotator=frame["who"][::-1]),
        dataset_from_memory(X, Y, annotator=["ann", None, "bo", "cy"]),
        dataset_from_memory(graph, annotator="who"),
        dataset_from_memory(SimpleNamespace(obs=frame, obsm={"X_pca": X}), annotator="who"),
    ):
        split = make_split(dataset)
        assert entries(split) == [(0, "ann", "a"), (2, "bo", "b"), (3, "cy", "a")]
        assert (split.features.tolist(), split.answers, split.warnings) == (X.tolist(), None, ())


@pytest.mark.parametrize("id_name", ["id", "item_id", "task", None])
def test_a_long_table_has_one_row_for_each_id(read, save, id_name, tmp_path):
    if id_name:
        dataset = read(LONG.replace("id", id_name), annotator="who")
    else:
        dataset = dataset_from_memory(pd.read_csv(save(LONG), index_col=0), annotator="who")
    bundle.save(tmp_path / "stored", dataset)
    split = make_split(bundle.load(tmp_path / "stored"))
    assert (split.rows.tolist(), split.ids.tolist()) == ([0, 2, 4, 7], list("pqrs"))
    assert entries(split) == [
        (0, "ann", "b"),
        (0, "bo", "a"),
        (0, "cy", "a"),
        (4, "bo", "b"),
        (4, "ann", "a"),
    ]
    assert_array_equal(split.target, [0, np.nan, 1, np.nan])
    (rows,) = read_new_rows(save("x\n0.5\n1.5\n2.5\n3.5\n"), split.encoding, Remarks())
    assert rows.features.tolist() == split.features.tolist() == X.tolist()


@pytest.mark.parametrize("seed", range(3))
def test_both_layouts_draw_the_rows_that_one_label_each_would(read, save, seed):
    rng = np.random.default_rng(seed)
    rows = np.append(np.arange(20), rng.integers(0, 20, 40))
    table = pd.DataFrame({"id": rows, "who": np.arange(60), "label": rng.uniform(5, 9, 60).round(3)})
    texts = pd.DataFrame({"id": range(20), "text": [f"some words w{row} v{row % 3}" for row in range(20)]})
    labels, means = str(save(table.to_csv(index=False), "labels.csv")), table.groupby("id")["label"].mean()
    options = {"seed": seed, "n_labeled": 5, "max_rows": 15}
    plain = make_split(dataset_from_memory(texts, means), **options)
    given = table[table["id"].isin(plain.rows[plain.labeled])].sort_values("id", kind="stable")
    for dataset in (
        read(texts.to_csv(index=False), labels=labels, annotator="who"),
        read(table.join(texts["text"], on="id").to_csv(index=False), annotator="who"),
    ):
        split = make_split(dataset, **options)
        assert entries(split) == list(given.astype({"who": str}).itertuples(index=False, name=None))
        assert_array_equal(dense(split.features), dense(plain.features))
        assert split.target == pytest.approx(plain.target)
        drawn = split.labeled[np.argsort(split.draw_ranks)]
        assert pd.unique(drawn).tolist() == plain.labeled[np.argsort(plain.draw_ranks)].tolist()
        scaled = make_split(dataset, unit_target=True, **options)
        assert 0 <= scaled.labels.min() < scaled.labels.max() <= 1
        assert scaled.encoding.in_input_units(scaled.labels) == pytest.approx(split.labels)


def test_the_nodes_of_an_edge_list_may_have_several_labels(read, save):
    labels = save("node,who,label\nc,ann,y\na,ann,x\nc,bo,x\n", "labels.csv")
    split = make_split(read("source,target\na,b\nb,c\n", labels=str(labels), annotator="who"))
    assert split.ids.tolist() == ["c", "a", "b"]
    assert entries(split) == [(0, "ann", "y"), (0, "bo", "x"), (1, "ann", "x")]


def test_a_mask_picks_the_answers_and_leaves_the_rest_as_truth():
    frame = pd.DataFrame({"x": [1.0, 1, 2, 3, 3, 3]}, index=[0, 0, 1, 2, 2, 2])
    mask = [False, True, True, False, False, False]
    split = make_split(dataset_from_memory(frame, list("babbaa"), mask, annotator=list("uvuuvw")))
    assert (entries(split), split.target.tolist()) == ([(0, "v", "a"), (2, "u", "b")], [0, 1, 0])


def test_labels_without_an_annotator_each_count_and_are_warned_of(read):
    split = make_split(read("id,x,who,label\np,1,,a\np,1,NA,a\nq,2,7.0,b\nr,3,,\n", annotator="who"))
    assert entries(split) == [(0, "", "a"), (0, "", "a"), (2, "7", "b")]
    assert split.warnings[0].startswith("No annotator is named for 2 labels, first in row 0")


def test_line_numbers_that_pass_for_ids_are_warned_of(read, save):
    labels = str(save("id,item_id,who,label\n0,2,ann,a\n1,2,bo,b\n", "labels.csv"))
    main = "x\n0.5\n1.5\n2.5\n"
    assert "dataset.id_column=item_id" in read(main, labels=labels, annotator="who").warnings[0]
    assert read(main, labels=labels, annotator="who", id_column="item_id").answers.rows.tolist() == [2, 2]


def test_refusals(read, save):
    with pytest.raises(GraphPoisonError, match=r"line 5: 'x' is not as in data.csv, line 2.*dataset.drop"):
        read(LONG.replace("0.5,cy", "0.6,cy"), annotator="who")
    with pytest.raises(GraphPoisonError, match=r"annotator=rater is not a column.*'who'"):
        read(LONG, annotator="rater")
    with pytest.raises(GraphPoisonError, match="name the same column"):
        read(LONG, annotator="who", target="who")
    with pytest.raises(GraphPoisonError, match=r"`annotator` has shape \(2,\), but there are 4 rows"):
        dataset_from_memory(X, Y, annotator=["ann", "bo"])
    main, twice = "x\n0.5\n1.5\n2.5\n", str(save("row,who,label\n0,ann,a\n0,bo,b\n", "twice.csv"))
    with pytest.raises(GraphPoisonError, match=r"listed twice.*dataset.annotator"):
        read(main, labels=twice)
    with pytest.raises(GraphPoisonError, match=r"annotator=rater names nothing in data.csv or once.csv"):
        read(main, labels=str(save("row,label\n0,a\n1,b\n", "once.csv")), annotator="rater")


@pytest.mark.parametrize(
    ("name", "is_warned_of"),
    [
        ("annotator", True),
        ("WorkerId", True),
        ("crowd_labeller", True),
        ("crater", False),
        ("worker_age", False),
    ],
)
def test_an_annotator_among_the_features_is_warned_of(read, name, is_warned_of):
    warnings = read(f"x,{name},label\n1,u,a\n2,v,b\n3,u,\n").warnings
    assert any("dataset.annotator" in warning for warning in warnings) == is_warned_of


def test_the_crowd_that_labelled_songs(shared):
    answers = shared / "data" / "music_annotations.csv"
    options = ReadOptions(labels=str(answers), annotator="annotator")
    split = make_split(read_dataset(shared / "data" / "music_crowd.npz", options))
    assert (len(split.rows), len(split.labeled_once)) == (1000, 700)
    assert sorted(entries(split)) == sorted(set(pd.read_csv(answers).itertuples(index=False, name=None)))
