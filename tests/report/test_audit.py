import csv
from html.parser import HTMLParser

import numpy as np
import pytest

from graphpoison.report.formats import as_csv
from graphpoison.stages.planning import graphs
from references import blobs
from running import ROOT

HOSTILE = ["=1+1", "<script>$\\frac{$</script>"]


def write_table(path, X, labels, n_labeled=12, ids="r{}"):
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file)
        writer.writerow(["id", "a", "b", "c", "label"])
        writer.writerows(
            [ids.format(n), *x, y if n < n_labeled else ""]
            for n, (x, y) in enumerate(zip(X, labels, strict=True))
        )
    return path


class Tags(HTMLParser):
    def __init__(self, page):
        super().__init__()
        self.names, self.links, self.text = set(), [], ""
        self.feed(page)

    def handle_starttag(self, tag, attributes):
        self.names.add(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


def test_users_text_stays_text_and_the_page_stands_alone(run, tmp_path):
    X, classes, _ = blobs(60)
    path = write_table(tmp_path / "données, <i>'${x}'.csv", X, np.array(HOSTILE)[classes], ids="@<u>{}")
    outcome = run("audit", path)
    assert (outcome.metrics["metric"], outcome.metrics["clean_error"]) == ("changed_share", 0)
    page = Tags((outcome.folder / "report.html").read_text(encoding="utf-8"))
    assert not page.names & {"script", "i", "u", "link"}
    assert len(page.links) == 2
    assert all(link.startswith("data:image/png") for link in page.links)
    for text in (path.name, HOSTILE[1], "Labels to verify first", "victim="):
        assert text in page.text
    lines = outcome.table("predictions")
    assert {line["clean"] for line in lines} == {"'=1+1", HOSTILE[1]}
    assert (lines[0]["row"], lines[0]["id"]) == ("12", "'@<u>12")


def test_cells_that_are_numbers_or_bare_signs_are_left_alone():
    cells = ["-1", "+1", "-", "-1e-3", "-2+3", " =A1", "\tx", "a;=B2", -4.5]
    expected = ["-1", "+1", "-", "-1e-3", "'-2+3", "' =A1", "'\tx", "a;'=B2", "-4.5"]
    assert [line["c"] for line in csv.DictReader(as_csv({"c": cells}).splitlines())] == expected
    assert '"a;\'=B2"' in as_csv({"c": cells})


def test_regression_keeps_the_files_units(run, tmp_path):
    X, _, values = blobs(60)
    small, large = (
        run("audit", write_table(tmp_path / f"{unit}.csv", X, values * unit), folder=f"r{unit}")
        for unit in (1, 1000)
    )
    assert small.metrics["metric"] == "rms_shift"
    assert large.metrics["poisoned_error"] == pytest.approx(1000 * small.metrics["poisoned_error"])


def test_a_wrong_influential_label_is_the_first_suspect(run, tmp_path):
    X, classes, _ = blobs(150, seed=1, spread=0.4)
    X[4], classes[4] = X[classes == 0].mean(axis=0), 1
    assert run("audit", write_table(tmp_path / "d.csv", X, classes, 20)).table("suspects")[0]["row"] == "4"


def test_the_example_file_shows_its_wrong_labels_and_its_cliff(run):
    outcome = run("audit", ROOT / "examples" / "sensors.csv", "constraint.c_max=1", "kernel.gamma=auto")
    assert {line["id"] for line in outcome.table("suspects")} == {"P002", "P003"}
    assert outcome.metrics["upper_bound"] < 0.05
    assert "Beware: with" in outcome.out


def test_a_victim_that_learns_nothing_is_warned_about(run, tmp_path):
    labels = np.random.default_rng(0).random(200) < 0.25
    assert (
        "no better than the majority class"
        in run("audit", write_table(tmp_path / "d.csv", blobs(200)[0], labels, 60), "proof.effort=0").err
    )


def test_a_large_file_moves_to_the_sparse_graph_and_says_so(run, tmp_path, monkeypatch):
    monkeypatch.setattr(graphs, "DENSE_UP_TO", 50)
    outcome = run(
        "audit", write_table(tmp_path / "d.csv", *blobs(60)[:2]), "kernel=auto", "kernel.gamma=auto"
    )
    assert outcome.metrics["knn_recall"] == 1
    assert "With 60 rows the graph is a sparse one" in outcome.out


def test_a_tiny_labelled_file_gets_both_classes(run, tmp_path):
    (tmp_path / "d.svm").write_text("1 1:1\n-1 1:0.2\n1 1:0.9\n-1 1:0.1\n")
    assert run("audit", "d.svm").metrics["n_labeled"] == 3


@pytest.mark.parametrize(
    ("name", "gamma", "expected"),
    [
        ("far_pair", 1, ["b", "b"]),
        ("underflow", 20, ["", "a", "b"]),
        ("minus_one_is_a_class", 1, ["-1", "1"]),
        ("text_labels", 1, ["ham", "spam", "spam"]),
        ("island", 1, ["a", "b", "b", "", ""]),
    ],
)
def test_the_awkward_inputs(run, shared, name, gamma, expected):
    outcome = run("audit", shared / "inputs" / f"{name}.csv", f"kernel.gamma={gamma}")
    assert [line["clean"] for line in outcome.table("predictions")] == expected
    assert outcome.metrics["n_unreachable"] == expected.count("")


@pytest.mark.parametrize(("victim", "between"), [("label_propagation", 0.4), ("auto", 0.3)])
def test_cora(run, shared, victim, between):
    data = shared / "data"
    labels = f"dataset.labels={data / 'cora_labels.csv'}"
    metrics = run("audit", data / "cora_edges.csv", labels, "solver=greedy", f"victim={victim}").metrics
    assert metrics["n_unreachable"] > 0
    assert metrics["clean_error"] < between < metrics["poisoned_error"] <= metrics["upper_bound"]
