"""What `mlflow.pyfunc.load_model` calls. Logged models name this module, so it must stay where it is."""

from graphpoison.serving.file import load
from graphpoison.serving.model import SavedModel


def _load_pyfunc(path: str) -> SavedModel:
    return load(path)
