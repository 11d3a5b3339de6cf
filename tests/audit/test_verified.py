"""The loop: audit, check some labels, audit again."""

import csv
import shlex

import numpy as np
import pandas as pd
import pytest

from graphpoison import GraphPoisonError, GraphPoisonWarning, LabelPropagation, attack, audit, from_influence
from graphpoison.report import findings
from references import blobs
from running import ROOT

pytestmark = pytest.mark.filterwarnings("ignore::graphpoison.GraphPoisonWarning")

SENSORS = ROOT / "examples" / "sensors.csv"
X, CLASSES, VALUES = blobs(80, seed=1)
MASK = np.arange(80) < 12
FRAME = pd.DataFrame(X, columns=list("abc")).assign(
    id=[f"{row:03}" for row in range(100, 180)],
    label=np.where(MASK, np.array(["=ham", "spam"])[CLASSES], None),
)


def fill_in(path, answer, **dialect):
    with path.open(newline="") as file:
        lines = list(csv.DictReader(file))
    with path.open("w", newline="", encoding="utf-8-sig") as file:
        writer = csv.DictWriter(file, lines[0], **dialect)
        writer.writeheader()
        writer.writerows(line | {"verified_label": line["verified_label"] or answer(line)} for line in lines)


def test_two_rounds_on_the_example_file_by_the_printed_commands(run):
    def truth(line):
        return "healthy" if line["id"] in ("P002", "P003") else line["label"]

    outcome, listed = run("audit", SENSORS, "constraint.c_max=3", folder="round 0"), []
    assert {line["id"] for line in outcome.table("verify")[:2]} == {"P002", "P003"}
    for number in (1, 2):
        listed += [line["row"] for line in outcome.table("verify") if line["rank"]]
        fill_in(outcome.folder / "verify.csv", truth, delimiter=";")
        command = [line for line in outcome.out.splitlines() if "defense.verified=" in line][-1]
        outcome = run(*shlex.split(command)[1:], folder=f"round {number}")
        assert (outcome.metrics["n_protected"], outcome.metrics["n_corrected"]) == (len(set(listed)), 2)
        assert {line["row"] for line in outcome.table("verify") if line["verified_label"]} == set(listed)
        assert not {line["row"] for line in outcome.table("perturbation") + outcome.table("suspects")} & set(
            listed
        )
        assert "2 corrected" in (outcome.folder / "report.html").read_text()
    assert len(listed) == len(set(listed))


@pytest.mark.parametrize(("y", "new"), [(CLASSES, 1 - CLASSES[3]), (VALUES, 9.5)])
def test_verified_labels_are_a_refit_whose_protected_columns_cannot_be_attacked(y, new):
    victim = LabelPropagation(gamma=1.0).fit(X, y, MASK)
    result = attack(victim, c_max=2, verified={3: new, 5: y[5], 40: y[40]})
    y, mask = np.where(np.arange(80) == 3, new, y), MASK | (np.arange(80) == 40)
    refit = LabelPropagation(gamma=1.0).fit(X, y, mask)
    np.testing.assert_allclose(result.predictions["clean"], refit.transduction_[~mask])
    assert result.verify["reason"].tolist()[-3:] == ["corrected", "confirmed", "added"]
    assert not {3, 5, 40} & {*result.perturbation["row"], *result.verify.dropna(subset="rank")["row"]}
    assert result.poisoned_error <= result.upper_bound <= attack(refit, c_max=2).upper_bound


@pytest.mark.parametrize("y", [CLASSES, VALUES])
def test_with_every_label_verified_nothing_can_change(y):
    result = audit(X, np.where(MASK, y, np.nan), verified=dict(enumerate(y[:12])))
    assert (result.poisoned_error, result.verify["rank"].count()) == (0, 0)
    assert result.upper_bound == pytest.approx(0, abs=1e-12)


def test_a_confirmed_list_gives_the_bound_that_it_promised():
    victim = LabelPropagation(gamma=1.0).fit(X, CLASSES, MASK)
    first = attack(victim, c_max=2, n_verify=4)
    second = attack(victim, c_max=2, verified=first.verify.assign(verified_label=first.verify["label"]))
    assert second.upper_bound == first.metrics["verified_upper_bound"] < first.upper_bound


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("row,verified_label\n1,spam\n80,spam\n", "line 3: this run has no row '80'"),
        ("row,verified_label\n1.5,spam\n", "line 2: this run has no row"),
        ("row,verified_label\n1,spma\n", "line 2: 'spma' is not one of the classes"),
        ("id,verified_label\n999,spam\n", "line 2: no rows have the id"),
        ("row,id,verified_label\n1,999,spam\n", "line 2: no rows have the id '999'"),
        ("row,label,verified_label\n50,spam,\n", "line 2: the data does not give row 50"),
        ("row,verified_label,row_check\n1,spam,bcdfgh\n", "line 2: row 1 has other features"),
        ("row,verified_label\n1,spam\n1,'=ham\n", "line 3: row 1 has another verified label"),
        ("row,label\n1,spam\n", "needs the column verified_label"),
    ],
)
def test_a_list_that_does_not_fit_is_refused_by_line(tmp_path, text, message):
    (tmp_path / "v.csv").write_text(text)
    with pytest.raises(GraphPoisonError, match=message):
        audit(FRAME, target="label", verified=tmp_path / "v.csv")


def test_a_list_from_data_with_the_same_ids_and_labels_is_refused():
    listed = audit(FRAME, target="label", effort=0).verify.assign(verified_label="spam")
    with pytest.raises(GraphPoisonError, match="other data"):
        audit(FRAME.assign(a=X[::-1, 0]), target="label", verified=listed)


def test_a_list_survives_a_spreadsheet(tmp_path):
    (tmp_path / "v.csv").write_text("ID;Verified label\n150; SPAM\n101;'=ham\n102;\n;\n", encoding="utf-16")
    done = audit(FRAME, target="label", verified=tmp_path / "v.csv", effort=0).verify.dropna(
        subset="verified_label"
    )
    assert done[["row", "verified_label"]].values.tolist() == [[1, "=ham"], [50, "spam"]]


def test_a_matrix_cannot_gain_a_label():
    with pytest.raises(GraphPoisonError, match="no column in K"):
        attack(from_influence(np.ones((3, 2)), ["a", "b"]), verified={3: "a"})


def test_a_number_is_a_row_and_a_series_goes_by_the_index():
    frame = FRAME.drop(columns="id").set_axis(np.arange(80)[::-1])
    with pytest.warns(GraphPoisonWarning, match="taken as row 2"):
        by_row = audit(frame, target="label", verified={2: "spam"}, effort=0, n_verify=0)
    by_index = audit(frame, target="label", verified=pd.Series({2: "spam"}), effort=0, n_verify=0)
    assert (by_row.verify["row"].tolist(), by_index.verify["row"].tolist()) == ([2], [77])


def test_scaled_labels_cannot_be_verified(run, tmp_path):
    (tmp_path / "v.csv").write_text("row,verified_label\n1,151\n")
    assert "own units" in run("dataset=diabetes", "dataset.scale_target=true", "defense.verified=v.csv").err


def test_labels_that_reach_only_new_rows_change_no_prediction():
    X = [[0], [1], [0.5], [0.4], [0.6], [100], [100.5], [101]]
    victim = LabelPropagation(gamma=1).fit(X, ["a", "b", *[None] * 6])
    result = attack(victim, c_max=1, n_verify=0, verified={2: "a", 3: "a", 4: "b", 5: "b"})
    assert result.predictions["row"].tolist() == [6, 7]
    assert "(4 added), which changed no prediction." in findings.verification(result._assessment)


def test_an_added_label_is_left_out_of_what_verifying_changed():
    victim = LabelPropagation(gamma=1).fit([[0], [6], [0.5], [5.5], [0.7], [5.8]], ["a", "b", *[None] * 4])
    result = attack(victim, c_max=1, n_verify=0, verified={2: "a"})
    assert "(1 added), which changed no prediction." in findings.verification(result._assessment)
