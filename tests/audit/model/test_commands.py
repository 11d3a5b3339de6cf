"""`graphpoison predict` and `explain`, and the model in MLflow."""

import re
import shutil
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import graphpoison
from graphpoison import cli
from graphpoison.data.io import new_rows
from graphpoison.report import folder as report_folder
from graphpoison.run.status import read_status
from graphpoison.run.tracking.store import open_store, tracking_uri
from graphpoison.stages import fit
from references import blobs
from running import QUICK, released_outputs

POINTS, CLASSES, VALUES = blobs(90, seed=1)
TABLE = pd.DataFrame(POINTS, columns=list("abc")).assign(
    id=[f"=n{row}" for row in range(90)], kind=list("xyz" * 30), label=np.array(["ham", "spam"])[CLASSES]
)
AUDIT = ("audit", "old.csv", *QUICK, "defense.compare=false")


@pytest.fixture(autouse=True)
def _without_figures(monkeypatch):
    monkeypatch.setattr(report_folder, "figures_of", lambda *_: {})


@pytest.fixture
def audited(run):
    TABLE[:70].assign(label=TABLE["label"][:14]).to_csv("old.csv", index=False)
    return run(*AUDIT, folder="audit")


def test_a_moved_folder_predicts_a_file_in_batches(audited, run, tmp_path, monkeypatch):
    (tmp_path / "old.csv").unlink()
    shutil.move(audited.folder, "moved")
    new = TABLE.drop(columns="label").iloc[:, ::-1].copy()
    new.loc[89, "kind"] = "unheard"
    new.to_csv("new.csv", index=False, sep="|", decimal=",")
    with pytest.warns(graphpoison.GraphPoisonWarning, match="unheard"):
        expected = graphpoison.load("moved").predict(new)
    monkeypatch.setattr(new_rows, "_BATCH_CELLS", 25 * 128)
    outcome = run("predict", "moved", "new.csv", "dataset.decimal=,")
    found = pd.read_csv(outcome.folder / "predictions.csv")
    pd.testing.assert_frame_equal(found, expected.assign(id="'" + expected["id"]))
    assert found["prediction"][14:70].tolist() == pd.read_csv("moved/predictions.csv")["clean"].tolist()
    assert f"withstand the audit's 1 wrong label: {np.sum(found['fewest_flips'] > 1)} of 90" in outcome.out
    assert "unheard" in outcome.err


def test_a_refused_prediction_loses_nothing(audited, run):
    TABLE.drop(columns="b").to_csv("short.csv", index=False)
    earlier = run("predict", "audit", "old.csv")
    before = {own: (own / "predictions.csv").read_bytes() for own in (audited.folder, earlier.folder)}
    for arguments, folder, message in [
        (["old.csv"], "audit", "holds an audit"),
        (["short.csv"], "run", "lacks the column 'b'"),
        (["absent.csv"], "run", "does not exist"),
        (["run/predictions.csv"], "run", "is an input"),
        (["old.csv", "kernel.k=3"], "run", "does not take kernel.k=3"),
        ([], "run", "Usage"),
    ]:
        outcome = run("predict", "audit", *arguments, folder=folder)
        assert outcome.status == 1
        assert message in outcome.err
    assert before == {own: (own / "predictions.csv").read_bytes() for own in before}


def test_a_small_install_names_what_it_lacks(audited, run, monkeypatch):
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    Path("new.parquet").write_bytes(b"PAR1")
    outcome = run("predict", "audit", "new.parquet")
    assert outcome.status == 1
    assert re.search("error: .*pyarrow.* Install", outcome.err)


def test_explain_prints_the_prediction_and_the_flips(audited, run):
    line, table = audited.table("predictions")[6], graphpoison.load("audit").explain(20)
    text = run("explain", "audit", "20").out
    assert text == run("explain", "audit", "=n20").out
    assert f"Row 20 ('=n20') is predicted as '{line['clean']}'" in text
    assert f"It takes {line['fewest_flips']} flip" in text
    listed = text.partition("such as:")[2].splitlines()[2:]
    assert [int(own.split()[0]) for own in listed] == table.dropna()["row"].tolist()
    assert "Row 0 is labelled as 'ham'" in run("explain", "audit", "0").err
    TABLE[15:].to_csv("new.csv", index=False)
    for name in ("5", "=n20"):
        assert run("explain", "audit", name, "new.csv").out == text.replace("Row 20", "Row 5")
    assert "from 0 to 74" in run("explain", "audit", "75", "new.csv").err


def test_scaled_values_come_back_in_the_files_units(run):
    TABLE.assign(label=np.where(np.arange(90) < 20, 5000 + 100 * VALUES, np.nan)).to_csv(
        "old.csv", index=False
    )
    low, high = np.sort(100 * VALUES[:20])[[0, -1]]
    run(*AUDIT, "task=regression", "constraint.d_max=30", folder="plain")
    run(
        *AUDIT,
        f"constraint.d_max={30 / (high - low)}",
        "task=regression",
        "dataset.scale_target=true",
        folder="scaled",
    )
    plain, scaled = graphpoison.load("plain"), graphpoison.load("scaled")
    pd.testing.assert_frame_equal(*(own.predict(TABLE).drop(columns="confidence") for own in (plain, scaled)))
    pd.testing.assert_frame_equal(plain.explain(30), scaled.explain(30))


def test_a_cached_audit_stores_the_same_model_and_a_plain_run_none(audited, run, monkeypatch):
    plain = run("dataset=toy", *QUICK, "tracking.log_model=true")
    assert "sends none" in plain.err
    assert not (plain.folder / "model.npz").exists()
    monkeypatch.setattr(fit, "fit_together", None)
    again = run(*AUDIT, folder="again")
    assert (again.folder / "model.npz").read_bytes() == (audited.folder / "model.npz").read_bytes()


def test_mlflow_gets_the_model_and_the_previews_only_when_asked(audited, run, tmp_path):
    released_outputs(tmp_path, "4579156")  # a store that exists is quicker to open
    with_list = (*AUDIT, "defense.n_verify=3")
    listed = run(*with_list, folder="audit")
    asked = run(*with_list, "tracking.log_model=true", "tracking.log_previews=true")
    with warnings.catch_warnings(action="ignore"):
        assert cli.main(["log", "audit", "run"]) == 0
        client = open_store(tracking_uri()).client
        quiet, sent = (read_status(own.folder)["run_id"] for own in (audited, asked))
        names = [file.path for file in client.list_artifacts(quiet)]
        assert "predictions.csv" in names
        assert not {"model", "model.npz"} & set(names)
        assert client.get_run(quiet).data.tags["verdict"] == audited.metrics["verdict"]
        preview = listed.table("verify")[0]["preview"]
        for run_id, is_asked in ((quiet, False), (sent, True)):
            copies = Path(client.download_artifacts(run_id, ""))
            assert (preview in (copies / "report.html").read_text()) == is_asked
            for name in ("verify.csv", "suspects.csv", "label_next.csv"):
                whole = pd.read_csv(audited.folder / name)
                expected = whole if is_asked else whole.drop(columns="preview")
                pd.testing.assert_frame_equal(pd.read_csv(copies / name), expected)
        logged = client.search_logged_models([client.get_run(sent).info.experiment_id])
        assert [model.source_run_id for model in logged] == [sent]
