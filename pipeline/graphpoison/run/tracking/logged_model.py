"""An audit's model as an MLflow model: with a signature, an input example and its requirements."""

import warnings
from importlib.metadata import version
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any
from zipfile import ZIP_DEFLATED, ZipFile

import numpy as np
import pandas as pd
from scipy import sparse

import graphpoison
from graphpoison.audit.model.file import read_model
from graphpoison.audit.model.saved import SavedModel
from graphpoison.data.encoding import Coder, DateCoder, Encoding, MatrixLayout, NumberCoder, VectorCoder
from graphpoison.data.io.limits import MAX_TABLE_COLUMNS
from graphpoison.data.io.tables.schema import schema_of
from graphpoison.run.tracking.store import Store, import_mlflow
from graphpoison.serving import pyfunc

NAME = "model"  # as in runs:/ID/model
# All that predicting imports, beside MLflow's server. pyarrow reads requests in Parquet.
REQUIREMENTS = (
    "filelock mlflow-skinny narwhals numba numpy pandas platformdirs psutil pyarrow pydantic scikit-learn scipy "
    "threadpoolctl tqdm"
)


def _type_and_example(coder: Coder | None) -> tuple[Any, Any]:
    """A column's type in MLflow, and a made-up cell. MLflow passes a string on as it is, for our reader to parse."""
    if isinstance(coder, VectorCoder):
        types = import_mlflow().types
        return types.schema.Array(types.DataType.double), [0.0] * coder.n_features
    if isinstance(coder, NumberCoder):
        is_plain = not coder.unit and coder.decimal != ","
        return ("double", 0.0) if is_plain else ("string", "0")
    return "string", "2000-01-01" if isinstance(coder, DateCoder) else "text"


def _inputs(encoding: Encoding) -> tuple[list[Any], Any]:
    """The inputs of the signature, and a row that fits them and holds none of the user's values."""
    types = import_mlflow().types
    layout = encoding.layout
    if isinstance(layout, MatrixLayout) and (layout.is_sparse or layout.n_columns > MAX_TABLE_COLUMNS):
        tensor = types.TensorSpec(np.dtype(float), (-1, layout.n_columns))
        return [tensor], sparse.csr_matrix((1, layout.n_columns))
    schema = schema_of(encoding)
    features = schema.table.features
    kinds, cells = zip(*(_type_and_example(column.coder) for column in features), strict=True)
    if not schema.has_names:
        # MLflow casts a list of rows to the type of the first column.
        shared_kind = kinds[0] if kinds.count(kinds[0]) == len(kinds) else "string"
        return [types.ColSpec(shared_kind)] * len(kinds), pd.DataFrame([cells])
    names = [column.name for column in features]
    columns = list(map(types.ColSpec, kinds, names))
    id_name = schema.table.id_name or "id"
    if id_name not in names:
        columns.append(types.ColSpec("string", id_name, required=False))  # so that 00030 stays as it is
    return columns, pd.DataFrame([cells], columns=names)


def _outputs(model: SavedModel, example: Any) -> list[Any]:
    types = import_mlflow().types
    with warnings.catch_warnings(action="ignore"):  # the example is unlike any real row
        names = model.predict(example).columns.tolist()
    names.insert(names.index("novelty"), "id")  # which a reply has if its request had
    kinds = {"row": "long", "unfamiliar": "boolean", "id": "string"}
    if model.classes is not None:
        kinds["prediction"] = "string"
    return [types.ColSpec(kinds.get(name, "double"), name, required=name != "id") for name in names]


def _description(model: SavedModel) -> dict[str, Any]:
    """The signature and the input example, as arguments of `save_model`."""
    if model.refusal is not None:
        return {}
    mlflow = import_mlflow()
    inputs, example = _inputs(model.encoding)
    schemas = map(mlflow.types.Schema, (inputs, _outputs(model, example)))
    fits_request = example.shape[1] <= MAX_TABLE_COLUMNS  # MLflow writes out a sparse row's zeros
    return {
        "signature": mlflow.models.ModelSignature(*schemas),
        "input_example": example if fits_request else None,
    }


def _write_wheel(path: Path) -> None:
    """The running code, without its dependencies. A requirement by name could fetch a stranger's package."""
    package = Path(graphpoison.__file__).parent
    info = f"graphpoison-{graphpoison.__version__}.dist-info"
    path.parent.mkdir()
    with ZipFile(path, "w", ZIP_DEFLATED, strict_timestamps=False) as wheel:
        for source in sorted(package.rglob("*.py")):
            wheel.write(source, source.relative_to(package.parent))
        metadata = f"Metadata-Version: 2.1\nName: graphpoison\nVersion: {graphpoison.__version__}\n"
        wheel.writestr(f"{info}/METADATA", metadata)
        wheel.writestr(f"{info}/WHEEL", "Wheel-Version: 1.0\nRoot-Is-Purelib: true\nTag: py3-none-any\n")
        names = [*wheel.namelist(), f"{info}/RECORD"]
        wheel.writestr(names[-1], "".join(f"{name},,\n" for name in names))


def save(file: Path, folder: Path, **ids: str) -> None:
    """Write MLflow's folder for the model in `file`. `ids` say where the store has it."""
    mlflow = import_mlflow()
    wheel = f"wheels/graphpoison-{graphpoison.__version__}-py3-none-any.whl"
    pins = [f"{name}=={version(name)}" for name in REQUIREMENTS.split()]
    mlflow.pyfunc.save_model(
        str(folder),
        loader_module=pyfunc.__name__,
        data_path=str(file),
        mlflow_model=mlflow.models.Model(**ids),
        pip_requirements=[*pins, wheel],
        model_config=dict(pyfunc.DEFAULT_CONFIG),
        **_description(read_model(file)),
    )
    _write_wheel(folder / wheel)


def send(store: Store, run: Any, file: Path) -> None:
    """Log the model as the run's output. One that an interrupted attempt has begun is finished."""
    client = store.client
    run_id = run.info.run_id
    experiment_id = run.info.experiment_id
    begun = client.search_logged_models([experiment_id], f"name = '{NAME}' AND source_run_id = '{run_id}'")
    logged = begun[0] if begun else client.create_logged_model(experiment_id, NAME, run_id)
    with TemporaryDirectory() as scratch:
        folder = Path(scratch, NAME)
        save(file, folder, run_id=run_id, model_id=logged.model_id, artifact_path=logged.artifact_location)
        client.log_model_artifacts(logged.model_id, str(folder))
    if not client.get_run(run_id).outputs.model_outputs:
        client.log_outputs(run_id, [import_mlflow().entities.LoggedModelOutput(logged.model_id, step=0)])
    client.finalize_logged_model(logged.model_id, "READY")
