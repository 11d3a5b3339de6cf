"""What `mlflow.pyfunc.load_model` calls. Logged models name this module, so it must stay where it is."""

import sys
from functools import cache
from io import StringIO
from typing import Any

import numpy as np
import pandas as pd

from graphpoison.audit.model.file import load
from graphpoison.audit.model.saved import SavedModel
from graphpoison.core.errors import GraphPoisonError

DEFAULT_CONFIG = {"prediction_only": False}


class _Reply(pd.DataFrame):
    """MLflow writes its JSON from `to_dict`, and JSON has neither an infinity nor a NaN."""

    def to_dict(self, *arguments: Any, **options: Any) -> Any:
        cells = self.to_numpy(object, copy=True)
        cells[pd.isna(cells) | (cells == np.inf)] = None
        return pd.DataFrame(cells, self.index, self.columns, dtype=object).to_dict(*arguments, **options)


class ServedModel:
    """A stored model, as MLflow calls it."""

    def __init__(self, model: SavedModel, prediction_only: bool) -> None:
        self._model = model
        self._prediction_only = prediction_only

    def get_raw_model(self) -> SavedModel:
        return self._model

    def predict(self, X: Any) -> "pd.DataFrame | pd.Series":
        try:
            table = self._model.predict(X)
        except GraphPoisonError as error:
            from mlflow.exceptions import MlflowException

            # The server passes on the message of no other error.
            raise MlflowException.invalid_parameter_value(str(error)) from error
        return self._as_targets(table["prediction"]) if self._prediction_only else _Reply(table)

    def _as_targets(self, predictions: pd.Series) -> pd.Series:
        """With the types that pandas reads the classes as, since `evaluate` would find "1" unequal to 1."""
        if n_unreachable := predictions.isna().sum():
            raise GraphPoisonError(f"No label reaches {n_unreachable:,} of these rows. Leave them out.")
        if self._model.classes is None:
            return predictions
        text = pd.Series(self._model.classes).to_csv(index=False)
        typed = pd.read_csv(StringIO(text), keep_default_na=False).iloc[:, 0]
        return predictions.map(dict(zip(self._model.classes, typed, strict=True)))


@cache
def _leave_rows_to_our_reader(pyfunc: Any) -> None:
    """Keep MLflow from enforcing the signature of our models. That of any other model is enforced as before.

    It would refuse a column of integers where the signature says double, and silently drop surplus columns of a
    matrix. No signature avoids this and still lets the server read CSV, and MLflow has no public switch.
    """
    enforce = pyfunc._enforce_schema

    def enforce_on_others(rows: Any, schema: Any, flavor: str | None = None) -> Any:
        return rows if flavor == __name__ else enforce(rows, schema, flavor)

    pyfunc._enforce_schema = enforce_on_others


def _load_pyfunc(path: str, model_config: dict[str, Any] = DEFAULT_CONFIG) -> ServedModel:
    pyfunc = sys.modules.get("mlflow.pyfunc")
    if hasattr(pyfunc, "_enforce_schema"):
        _leave_rows_to_our_reader(pyfunc)
    return ServedModel(load(path), **model_config)
