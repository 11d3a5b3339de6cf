"""Lists that a person can work through: previews, new classes, rows set aside, rows that move, and labels.csv."""

import csv
import io
import re

import networkx as nx
import numpy as np
import pandas as pd
import pytest

from graphpoison import GraphPoisonError, LabelPropagation, attack, audit
from graphpoison.data.dataset import ReadOptions
from graphpoison.data.io.from_arrays import dataset_from_memory
from graphpoison.report.previews import previews, without_previews
from graphpoison.stages.preprocess import preprocess
from graphpoison.stages.request import Request

pytestmark = pytest.mark.filterwarnings("ignore::graphpoison.GraphPoisonWarning")

QUICK = {"effort": 0, "compare": False}
GENERATOR = np.random.default_rng(0)
CLASSES = np.arange(90) % 2
NAMES = np.array(["healthy", "worn"])[CLASSES]
PUMPS = pd.DataFrame(
    {
        "id": [f"P{row:03}" for row in range(90)],
        "heat": (4 * CLASSES + GENERATOR.normal(size=90)).round(2),
        "noise": np.where(np.arange(90) == 2, np.nan, GENERATOR.normal(size=90).round(2)),
        "site": np.array(["North", "South", "East"])[np.arange(90) % 3],
        "label": np.where(np.arange(90) < 30, NAMES, None),
    }
)
WORDS = np.array([["runs", "quiet", "smooth", "cool", "fine"], ["rattles", "leaks", "hot", "loud", "worn"]])
TEXTS = [f"{' '.join(GENERATOR.choice(WORDS[kind], 4))} unit{row}" for row, kind in enumerate(CLASSES)]
NOTES = PUMPS[["id", "label"]].assign(text=TEXTS)


def split_of(table, verified=None, y=None, **request):
    dataset = dataset_from_memory(table, y, options=ReadOptions(target="label" if y is None else None))
    return preprocess(Request(verified=verified, scale="auto", **request), dataset)


def listed(split, nodes):
    """Lines of verify.csv for these labelled nodes, each confirmed."""
    labels = split.spelled(split.targets_of(nodes))
    checks = split.row_checks[np.searchsorted(split.labeled, nodes)]
    return pd.DataFrame(split.about(nodes, {"label": labels, "verified_label": labels, "row_check": checks}))


def test_a_preview_shows_the_cells_as_the_table_has_them():
    heat = PUMPS["heat"][2]
    assert previews(split_of(PUMPS), np.array([2])) == [f"heat={heat:g}, noise=?, site=East"]


def test_a_wide_table_shows_the_columns_that_tell_the_label():
    noise = pd.DataFrame(GENERATOR.normal(size=(90, 20))).add_prefix("n")
    (preview,) = previews(split_of(pd.concat([noise, PUMPS], axis=1)), np.array([0]))
    assert preview.count("=") == 8
    assert f"heat={PUMPS['heat'][0]:g}" in preview


def test_a_preview_is_the_rows_text_on_one_short_line():
    texts = ["first\nsecond\0 line", "long " * 100, *TEXTS[2:]]
    for table in (NOTES.assign(text=texts), PUMPS.assign(remark=texts)):  # encoded, and left out
        first, second, third = previews(split_of(table), np.arange(3))
        assert (first, third) == ("first second  line", TEXTS[2])
        assert (len(second), second[-3:]) == (200, "...")


def test_an_arrays_preview_has_its_largest_values_in_their_own_units():
    X = np.zeros((6, 12))
    X[:, :10] = np.arange(1, 11) * GENERATOR.uniform(1, 2, (6, 1))
    X[0, :10] = np.arange(1, 11)
    (preview,) = previews(split_of(X, y=["a", "b", *[None] * 4]), np.array([0]))
    assert preview == "x2=3, x3=4, x4=5, x5=6, x6=7, x7=8, x8=9, x9=10"


def test_previews_stay_text_in_the_lists_and_the_page_and_out_of_the_model(tmp_path):
    table = NOTES.assign(text=[f'=CMD("a");@<script>{text}</script>' for text in TEXTS])
    table.loc[4, "label"] = "worn"
    audit(table, target="label", **QUICK).save(tmp_path)
    for name in ("verify.csv", "suspects.csv", "label_next.csv"):
        text = (tmp_path / name).read_text()
        header, first, *_ = csv.reader(io.StringIO(text))
        assert header[-1] == "preview"
        assert first[-1] == f"""'=CMD("a");'@<script>{TEXTS[int(first[0])]}</script>"""
        assert "script" not in without_previews(name, text.encode())
        assert without_previews(name, text.replace(",", ";").encode()) is None
    page = (tmp_path / "report.html").read_text()
    assert "<script" not in page
    assert f"&lt;script&gt;{TEXTS[4]}" in page
    assert TEXTS[4] not in without_previews("report.html", page.encode())
    assert TEXTS[4].encode() not in (tmp_path / "model.npz").read_bytes()


def test_a_new_class_is_learnt_with_a_warning_and_stays_in_the_list():
    table = PUMPS.assign(heat=PUMPS["heat"] + 30 * (np.arange(90) >= 80))
    result = audit(table, target="label", verified={80: "broken", 81: "Broken", 82: "broken"}, **QUICK)
    assert "The verified labels add 1 class that the data lacks: 'broken'." in " ".join(result.warnings)
    assert result.labels["label"][80:].tolist() == ["broken"] * 10
    assert result.predict(table[85:86])["prediction"].tolist() == ["broken"]
    assert split_of(table, result.verify).classes == ("healthy", "worn", "broken")


def test_a_new_number_joins_the_callers_numbered_classes():
    victim = LabelPropagation(gamma=1).fit(PUMPS[["heat"]].to_numpy(), CLASSES, np.arange(90) < 30)
    result = attack(victim, c_max=1, effort=0, verified={3: 10})
    assert result.labels["label"][:4].tolist() == [0, 1, 0, 10]


@pytest.mark.parametrize(
    ("cell", "message"),
    [
        *(
            (cell, "looks like a slip for 'healthy'")
            for cell in ("helathy", "healty", "heal", "health-y", "h")
        ),
        (
            "worm",
            "looks like a slip for 'worn'. Correct it. If it is a new class, give it to a row in your data.",
        ),
        *(
            (cell, "or (none) to set the row aside")
            for cell in ("ok", "?", "none", "unsure", "1", "\x1b[31mred")
        ),
    ],
)
def test_a_slip_or_a_remark_is_no_new_class(cell, message):
    with pytest.raises(GraphPoisonError, match=re.escape(message)):
        split_of(PUMPS, {40: cell})


@pytest.mark.parametrize(
    ("classes", "new"),
    [
        (["A", "B"], "C"),
        (["type_1", "type_2"], "type_3"),
        (["healthy", "worn"], "unhealthy"),
        (["1", "2"], "-1"),
    ],
)
def test_a_name_like_the_others_may_still_be_new(classes, new):
    table = PUMPS.assign(label=PUMPS["label"].map(dict(zip(["healthy", "worn"], classes, strict=True))))
    assert split_of(table, {40: new}).classes[-1] == new


@pytest.mark.parametrize("labels", [PUMPS["label"], PUMPS["heat"].where(PUMPS.index < 30) * 1.5])
def test_a_row_that_is_set_aside_gives_no_label_and_is_never_asked_about(labels):
    table = PUMPS.assign(label=labels)
    first = audit(table, target="label", **QUICK)
    lists = [
        first.verify[:1].assign(verified_label="(none)"),
        first.label_next[:1].assign(verified_label="(None)"),
    ]
    rows = sorted(int(listed["row"][0]) for listed in lists)
    second = audit(table, target="label", verified=lists, n_label=100, **QUICK)
    assert (second.metrics["n_labeled"], len(second.predictions)) == (29, 59)
    waiting = second.verify.dropna(subset="rank")
    assert not set(rows) & {*waiting["row"], *second.suspects["row"], *second.label_next["row"]}
    done = second.verify[-2:][["row", "verified_label", "reason"]]
    assert done.values.tolist() == [[row, "(none)", "set aside"] for row in rows]
    assert second.labels["source"][rows].tolist() == ["verified"] * 2
    assert second.labels["label"][rows].isna().all()
    assert split_of(table, second.verify).set_aside.tolist() == rows


@pytest.mark.parametrize(("n_labeled", "has_truth", "n_scored"), [(None, True, 69), ("all", False, 88)])
def test_rows_of_a_fully_labelled_file_can_be_set_aside(n_labeled, has_truth, n_scored):
    table = PUMPS.assign(label=NAMES)
    drawn = split_of(table)
    aside = dict.fromkeys([int(drawn.labeled[0]), int(drawn.scored_nodes[0])], "(none)")
    result = audit(table, target="label", n_labeled=n_labeled, verified=aside, **QUICK)
    assert (result.metric == "error_rate", len(result.predictions)) == (has_truth, n_scored)
    assert "2 set aside" in " ".join(repr(result).split())


@pytest.mark.parametrize("table", [PUMPS, NOTES], ids=["a filled gap", "words"])
def test_a_list_follows_its_ids_through_shuffled_added_and_deleted_rows(table):
    lines = listed(split_of(table), np.arange(6))
    lines.loc[3, "verified_label"] = "healthy"
    added = table[40:70].assign(id=[f"Q{row}" for row in range(30)])
    changed = pd.concat([table.drop(index=[5, *range(70, 90)]), added]).sample(frac=1, random_state=0)
    split = split_of(changed.reset_index(drop=True), lines)
    verified = dict(zip(split.ids[split.verified], split.spelled(split.target[split.verified]), strict=True))
    assert verified == {
        "P000": "healthy",
        "P001": "worn",
        "P002": "healthy",
        "P003": "healthy",
        "P004": "healthy",
    }
    assert split.warnings[-1].startswith(
        "Left out 1 verified label, as no row of this run has such an id: 'P005'."
    )
    n_moved = sum(name != f"P{node:03}" for node, name in zip(split.verified, verified, strict=True))
    assert split.notes[-1] == f"Found {n_moved} listed rows by id, as the rows have moved since."


def test_a_list_follows_the_nodes_of_a_graph_that_is_read_in_another_order():
    edges = [(f"n{a}", f"n{b}") for a, b in nx.karate_club_graph().edges]
    labels = {"n0": "a", "n5": "a", "n33": "b"}

    def split(edges, verified=None):
        return preprocess(Request(verified=verified), dataset_from_memory(nx.Graph(edges), labels))

    first = split(edges)
    second = split(edges[::-1], listed(first, first.labeled))
    assert set(second.ids[second.verified]) == set(labels)


def test_ids_that_were_dealt_out_again_are_refused():
    lines = listed(split_of(NOTES), np.arange(6))
    with pytest.raises(GraphPoisonError, match="row 0 has other features"):
        split_of(NOTES.assign(text=np.roll(TEXTS, 2)), lines)


@pytest.mark.parametrize("task", ["regression", "classification"])
def test_the_list_has_room_for_all_the_labels_that_seem_wrong(task):
    generator = np.random.default_rng(1)
    X = generator.normal(size=(260, 2)) + 6 * (np.arange(260) % 2)[:, None]
    y = X.sum(axis=1) + 0.2 * generator.normal(size=260) if task == "regression" else np.arange(260) % 2.0
    y[:16] = y[:16] + 25 if task == "regression" else 1 - y[:16]
    y[200:] = np.nan
    result = audit(X, y, task=task, c_max=None if task == "regression" else 2, **QUICK)
    looks_wrong = result.verify.query("reason == 'looks wrong'")["row"]
    assert set(range(16)) <= set(looks_wrong)
    assert len(audit(X, y, task=task, n_verify=6, **QUICK).verify) == 6


def test_every_row_gets_its_best_label(tmp_path):
    table = PUMPS.copy()
    table.loc[[3, 5], "label"] = "healthy"
    result = audit(table, target="label", verified={3: "worn", 50: "healthy"}, **QUICK)
    result.save(tmp_path)
    labels = result.labels
    pd.testing.assert_frame_equal(pd.read_csv(tmp_path / "labels.csv"), labels, check_dtype=False)
    assert labels.columns.tolist() == ["row", "label", "source", "confidence", "id"]
    assert labels["source"].value_counts().to_dict() == {"predicted": 59, "given": 29, "verified": 2}
    assert labels.loc[3].tolist() == [3, "worn", "verified", 1.0, "P003"]
    given = labels.query("source == 'given'")
    assert given["label"].tolist() == table["label"][given["row"]].tolist()
    assert given["confidence"].idxmin() == 5
    assert given["confidence"][5] < 0.5 < given["confidence"].median()
    predicted = labels.query("source == 'predicted'")[["row", "label", "confidence"]]
    assert predicted.values.tolist() == result.predictions[["row", "clean", "confidence"]].values.tolist()


def test_a_label_that_the_default_split_hid_is_handed_back_as_given():
    labels = audit(PUMPS.assign(label=NAMES[::-1]), target="label", **QUICK).labels
    assert labels["label"].tolist() == NAMES[::-1].tolist()
    assert set(labels["source"]) == {"given"}
