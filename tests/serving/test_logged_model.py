"""An audit's model in MLflow, and behind MLflow's server."""

import json
import shutil
import subprocess
import sys
import zipfile
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import requests
from scipy import sparse

import graphpoison
from graphpoison import cli
from graphpoison.audit.model.file import writer
from graphpoison.report import folder as report_folder
from graphpoison.run.tracking import logged_model
from graphpoison.run.tracking.store import import_mlflow, open_store, tracking_uri
from references import blobs
from running import QUICK, command, environment, free_port, kill_tree, released_outputs, status_of, wait_for

pytestmark = pytest.mark.filterwarnings("ignore")  # MLflow's own

POINTS, CLASSES, VALUES = blobs(80, seed=1)
TABLE = pd.DataFrame(
    {
        "id": [f"{row:05}" for row in range(80)],
        "width": POINTS[:, 0],
        "rooms": np.round(3 * POINTS[:, 1]).astype(int),
        "usage": [f"{50 + row % 9}%" for row in range(80)],
        "veneer": np.array(["Brick", "None"])[CLASSES],
        "label": CLASSES,
    }
)
NEW = TABLE[70:].drop(columns="label").reset_index(drop=True)


@pytest.fixture(scope="module")
def logged(tmp_path_factory):
    """The URI of a model whose labels are all verified, in a project that has been moved since."""
    first = tmp_path_factory.mktemp("first")
    moved = tmp_path_factory.mktemp("moved") / "project"
    released_outputs(first, "796c76f")  # a store that exists is quicker to open
    TABLE[:70].assign(label=TABLE["label"][:14].astype(str)).to_csv(first / "old.csv", index=False)
    pd.DataFrame({"row": range(14), "verified_label": CLASSES[:14]}).to_csv(first / "sure.csv", index=False)
    options = ("defense.verified=sure.csv", "defense.compare=false", "hydra.run.dir=audit")
    tracking = ("tracking.enabled=false", "tracking.log_model=true")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(report_folder, "figures_of", lambda *_: {})
        patch.chdir(first)
        assert cli.main(["audit", "old.csv", *QUICK, *options, *tracking]) == 0
        assert cli.main(["log", "audit"]) == 0
        patch.chdir(shutil.move(first, moved))
        patch.setenv("MLFLOW_TRACKING_URI", tracking_uri())
        open_store(tracking_uri())
        yield f"runs:/{status_of(moved / 'audit')['run_id']}/model"


def test_the_model_is_found_and_described_without_the_users_values(logged):
    mlflow = import_mlflow()
    run = mlflow.get_run(logged.split("/")[1])
    logged_model.send(open_store(tracking_uri()), run, Path("audit/model.npz"))  # as after an interruption
    (found,) = mlflow.search_logged_models([run.info.experiment_id], output_format="list")
    assert (found.source_run_id, found.status) == (run.info.run_id, "READY")
    assert [output.model_id for output in run.outputs.model_outputs] == [found.model_id]

    model = mlflow.pyfunc.load_model(found.model_uri)
    inputs = {column.name: column.type.name for column in model.metadata.signature.inputs}
    assert inputs == {"width": "double", "rooms": "double"} | dict.fromkeys(
        ["usage", "veneer", "id"], "string"
    )
    assert model.input_example.to_numpy().tolist() == [[0, 0, "0", "text"]]
    table = model.predict(NEW)  # with a column of integers, which MLflow would refuse as doubles
    pd.testing.assert_frame_equal(table, graphpoison.load("audit").predict(NEW))
    assert model.metadata.signature.outputs.input_names() == table.columns.tolist()

    requirements = Path(mlflow.pyfunc.get_model_dependencies(logged))
    lines = requirements.read_text().split()
    assert f"numpy=={np.__version__}" in lines
    with zipfile.ZipFile(requirements.parent / lines[-1]) as wheel:
        assert "graphpoison/serving/pyfunc.py" in wheel.namelist()


def test_mlflow_predicts_and_evaluates(logged, tmp_path):
    mlflow = import_mlflow()
    expected = graphpoison.load("audit").predict(NEW)["prediction"]
    mlflow.models.predict(logged, NEW, output_path=tmp_path / "reply.json", env_manager="local")
    reply = json.loads((tmp_path / "reply.json").read_text())["predictions"]
    assert [line["prediction"] for line in reply] == expected.tolist()
    truth = np.append(CLASSES[70:79], 1 - CLASSES[79])
    result = mlflow.models.evaluate(
        logged,
        NEW.assign(label=truth),
        targets="label",
        model_type="classifier",
        evaluators="classifier",
        model_config={"prediction_only": True},
    )
    assert result.metrics["accuracy_score"] == np.mean(expected.astype(int) == truth) > 0.5


@pytest.fixture
def server(logged):
    port = free_port()
    arguments = f"mlflow models serve -m {logged} --env-manager local -h 127.0.0.1 -p {port}"
    with subprocess.Popen(arguments.split(), env=environment()) as process, requests.Session() as session:
        session.trust_env = False  # no proxy

        def is_up():
            assert process.poll() is None
            with suppress(requests.ConnectionError):
                return session.get(f"http://127.0.0.1:{port}/ping").ok

        try:
            wait_for(is_up)
            yield lambda **request: session.post(f"http://127.0.0.1:{port}/invocations", **request)
        finally:
            kill_tree(process.pid)


def test_a_real_server_answers_every_form_of_request_in_strict_json(server):
    new = NEW.assign(width=NEW["width"].where(NEW.index > 0))
    table = graphpoison.load("audit").predict(new)
    assert np.isinf(table["fewest_flips"]).all()
    expected = table.assign(fewest_flips=None).to_dict("records")
    cells = new.astype(object).where(new.notna(), None)
    for request in [
        {"json": {"dataframe_records": cells.to_dict("records")}},
        {"json": {"dataframe_split": cells.to_dict("split", index=False)}},
        {"json": {"instances": cells.to_dict("records")}},
        {"json": {"inputs": cells.to_dict("records")}},
        {"json": {"inputs": cells.to_dict("list")}},
        {"data": new.to_csv(index=False), "headers": {"Content-Type": "text/csv"}},
        {"data": new.to_parquet(), "headers": {"Content-Type": "application/vnd.apache.parquet"}},
    ]:
        reply = server(**request)
        assert reply.ok, reply.text
        lines = reply.json(parse_constant=pytest.fail)["predictions"]
        assert lines == [pytest.approx(line) for line in expected], request
    refused = server(json={"dataframe_records": [{"width": 1}]})
    assert refused.status_code == 400
    assert "lacks the columns 'rooms'" in refused.json()["message"]


def test_predicting_loads_only_what_the_model_requires(logged):
    script = (
        "import sys; from graphpoison import cli; from graphpoison.serving.pyfunc import _load_pyfunc;"
        "assert cli.main(['predict', 'audit', 'old.csv']) == 0;"
        f"_load_pyfunc('audit').predict({NEW.to_dict('list')}); print(*sys.modules)"
    )
    outcome = command(Path.cwd(), sys.executable, "-c", script)
    assert outcome.status == 0, outcome.err
    left_out = {"hydra", "omegaconf", "mlflow", "dvc", "matplotlib", "faiss", "pyamg", "h5py", "networkx"}
    assert not left_out & set(outcome.out.split())


@pytest.mark.parametrize(
    "rows", [POINTS, sparse.csr_array(POINTS), pd.DataFrame({"place": list(POINTS)})], ids=type
)
def test_matrices_and_vectors_are_served_too(rows, tmp_path):
    mlflow = import_mlflow()
    from mlflow.pyfunc.scoring_server import invocations

    result = graphpoison.audit(rows, VALUES, labeled=np.arange(80) < 20, effort=0, compare=False)
    writer(result._model)(tmp_path / "model.npz")
    logged_model.save(tmp_path / "model.npz", tmp_path / "saved")
    model = mlflow.pyfunc.load_model(tmp_path / "saved")

    def served(request):
        reply = invocations(request, "application/json", model, model.metadata.get_input_schema())
        return [line["prediction"] for line in json.loads(reply.response)["predictions"]]

    assert len(served((tmp_path / "saved/serving_input_example.json").read_text())) == 1
    new = [{"place": row} for row in POINTS.tolist()] if isinstance(rows, pd.DataFrame) else POINTS.tolist()
    for form in ("instances", "inputs", "dataframe_records"):
        assert served(json.dumps({form: new})) == pytest.approx(result.predict(rows)["prediction"].tolist())


@pytest.mark.parametrize("has_gaps", [False, True])
def test_the_category_none_is_restored_or_warned_of(has_gaps):
    old = TABLE.assign(veneer=TABLE["veneer"].mask((TABLE.index == 30) & has_gaps))
    result = graphpoison.audit(old[:70], labeled=np.arange(70) < 14, effort=0, compare=False)
    with pytest.warns(graphpoison.GraphPoisonWarning, match="keep_default_na=False.*'veneer'"):
        found = result.predict(NEW.replace({"veneer": {"None": np.nan}}))
    assert found.equals(result.predict(NEW)) != has_gaps
