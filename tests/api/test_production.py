"""From an audit to new rows, new labels and several annotators, through the public names."""

import shlex

import numpy as np
import pandas as pd
import pytest
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import graphpoison
from graphpoison import GraphPoisonError, LabelPropagation, audit
from references import blobs

pytestmark = pytest.mark.filterwarnings("ignore::graphpoison.GraphPoisonWarning")

X, CLASSES, _ = blobs(120, n_classes=3, seed=3, spread=1.2)
FRAME = pd.DataFrame(X * [1, 10, 100], columns=["u", "v", "w"])
OLD, NEW, MASK = FRAME[:90], FRAME[90:], np.arange(90) < 24
QUICK = {"effort": 0, "compare": False}


def test_a_pipeline_predicts_new_rows_as_scikit_learn_does(tmp_path):
    pipeline = make_pipeline(StandardScaler(), KNeighborsClassifier(3))
    result = audit(OLD, CLASSES[:90], labeled=MASK, victim=pipeline, **QUICK)
    expected = pipeline.fit(OLD[MASK], CLASSES[:24]).predict(NEW)
    assert result.predict(NEW)["prediction"].tolist() == expected.tolist()
    result.save(tmp_path)
    with pytest.raises(GraphPoisonError, match="ipeline"):
        graphpoison.load(tmp_path).predict(NEW)


def test_an_estimators_frame_is_matched_by_name_after_saving(tmp_path):
    audit(OLD, CLASSES[:90], labeled=MASK, victim=KNeighborsClassifier(3), **QUICK).save(tmp_path)
    model, expected = (
        graphpoison.load(tmp_path),
        KNeighborsClassifier(3).fit(OLD[MASK], CLASSES[:24]).predict(NEW),
    )
    assert model.predict(NEW[["w", "u", "v"]])["prediction"].tolist() == expected.tolist()
    with pytest.raises(GraphPoisonError, match="'v'"):
        model.predict(NEW.rename(columns={"v": "other"}))


def test_a_column_that_only_the_labelled_rows_fill_is_no_feature_beside_y():
    y, noted = np.where(MASK, CLASSES[:90], np.nan), OLD.assign(minutes=np.where(MASK, np.arange(90), np.nan))
    assert audit(noted, y, **QUICK).predictions.equals(audit(OLD, y, **QUICK).predictions)


def test_new_labels_are_passed_back_beside_the_checks():
    y = np.where(MASK, CLASSES[:90], np.nan)
    first = audit(OLD, y, n_label=7, **QUICK)
    checks, new = first.verify, first.label_next
    assert len(new) == 7
    assert new["verified_label"].isna().all()
    assert not MASK[new["row"]].any()
    checks.loc[0, "verified_label"], new["verified_label"] = checks["label"][0], CLASSES[new["row"]]
    second = audit(OLD, y, verified=[checks, new], **QUICK)
    assert (second.metrics["n_labeled"], second.metrics["n_protected"]) == (31, 8)
    assert not set(second.label_next["row"]) & set(new["row"])
    assert audit(OLD, y, n_label=0, **QUICK).label_next.empty


def test_rounds_of_labelling_by_the_printed_command(run, tmp_path):
    FRAME.assign(label=np.where(np.arange(120) < 12, CLASSES, None)).to_csv(tmp_path / "d.csv", index=False)
    outcome = run(
        "audit", "d.csv", "defense.n_label=5", "proof.effort=0", "defense.compare=false", folder="it's [0]"
    )
    assert "Label the 5 rows in label_next.csv" in outcome.out
    table = pd.read_csv(outcome.folder / "label_next.csv")
    table.assign(verified_label=CLASSES[table["row"]]).to_csv(outcome.folder / "label_next.csv", index=False)
    command = shlex.split(next(line for line in outcome.out.splitlines() if "defense.verified=" in line))
    second = run(*command[1:], folder="second")
    assert second.metrics["n_labeled"] == 17
    pd.DataFrame({"row": [int(second.table("label_next")[0]["row"])], "verified_label": [0]}).to_csv(
        second.folder / "label_next.csv", index=False
    )
    alone = run(*command[1:-1], "defense.verified=second/label_next.csv", folder="third")
    assert "holds 5 verified labels that this run lacks. Pass both" in alone.err


def test_several_labels_share_their_rows_weight():
    answers = [(row, "ann", CLASSES[row]) for row in range(12)] + [(0, "bob", 1), (0, "cy", 1), (1, "bob", 2)]
    rows, names, labels = zip(*answers, *[(row, None, None) for row in range(12, 60)], strict=True)
    long = pd.DataFrame(X[list(rows)], columns=["u", "v", "w"]).assign(id=rows, by=names, label=labels)
    settings = {"annotator": "by", "gamma": 0.3, "scale": "none", "c_max": 1, "compare": False}
    K = LabelPropagation(gamma=0.3).fit(X[:60], CLASSES[:60], np.arange(60) < 12).influence_
    votes = np.eye(3)[CLASSES[:12]]
    votes[:2] = [1 / 3, 2 / 3, 0], [0, 1 / 2, 1 / 2]
    result = audit(long, **settings)
    assert result.predictions["clean"].astype(int).tolist() == (K @ votes).argmax(axis=1).tolist()
    assert (K @ votes).argmax(axis=1).tolist() != (K @ np.eye(3)[votes.argmax(axis=1)]).argmax(
        axis=1
    ).tolist()
    assert result.explain(15).groupby("row")["weight"].sum().tolist() == pytest.approx(K[0])

    people = result.annotators.set_index("annotator")
    assert people["n_labels"].to_dict() == {"ann": 12, "bob": 2, "cy": 1}
    by_cy = [(K @ np.r_[[np.eye(3)[[0, 1, own]].mean(axis=0)], votes[1:]]).argmax(axis=1) for own in range(3)]
    assert people["upper_bound"]["cy"] == np.mean(np.array(by_cy) != by_cy[1], axis=1).max() > 0
    assert "can change 100.0% at most, and 'ann' reaches 100.0%." in " ".join(str(result).split())

    checked, before = audit(long, verified={0: 0, 15: 0}, **settings), result.predictions["clean"][1:]
    K = LabelPropagation(gamma=0.3).fit(X[:60], CLASSES[:60], np.arange(60) < 13).influence_
    votes = np.r_[[[1, 0, 0]], votes[1:], [[1, 0, 0]]]
    after = checked.predictions["clean"].astype(int)
    assert after.tolist() == (K @ votes).argmax(axis=1).tolist()
    assert f"which changed {np.mean(after != before.astype(int).values):.1%} of" in " ".join(
        str(checked).split()
    )
    assert not {0, 15} & set(checked.perturbation["row"])
