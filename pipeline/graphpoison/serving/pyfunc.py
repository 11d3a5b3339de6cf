"""What `mlflow.pyfunc.load_model` calls. Logged models name this module, so it must stay where it is."""

from graphpoison.audit.model.file import load
from graphpoison.audit.model.saved import SavedModel


def _load_pyfunc(path: str) -> SavedModel:
    return load(path)
