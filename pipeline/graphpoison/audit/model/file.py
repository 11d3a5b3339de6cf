"""The model's file in an audit's folder."""

from collections.abc import Callable
from os import PathLike
from pathlib import Path

from graphpoison.audit.model.saved import SavedModel
from graphpoison.core.errors import GraphPoisonError
from graphpoison.core.folder import MODEL
from graphpoison.core.progress import progress
from graphpoison.core.storage import bundle

_HOLDS_CODE = (
    "This model relies on your own code, such as a Pipeline or a metric, and no code is stored. Call predict on "
    "the audit's result, or audit the features that your code makes."
)
_NEEDS_PICKLE = (
    "{} could be stored only as a pickle, which runs code when it is opened, so it was left out. Call predict on the "
    "audit's result, or audit a model that is stored, such as logistic_regression."
)


def writer(model: SavedModel) -> Callable[[Path], None]:
    """A function that writes the model to a path. One that holds code is stored without its rule for new rows."""
    try:
        return bundle.Packed(model, kind="model").write
    except bundle.UnstorableError:
        is_own_code = model.influence.matrix.is_linear or model.prepare is not None
        reason = _HOLDS_CODE if is_own_code else _NEEDS_PICKLE.format(model.victim)
        return bundle.Packed(model.refusing(reason), kind="model").write


def load(folder: str | PathLike[str]) -> SavedModel:
    """Open the model that an audit stored. No code is read from it, and the audit's input is not needed.

    Parameters
    ----------
    folder : path
        What `graphpoison audit` or `Result.save` wrote, or the `model.npz` from there.

    Returns
    -------
    model
        It has `predict(X)` and `explain(row)`, as the audit's `Result` does, `scores(X)` and `predict_proba(X)`.
        It is ready for requests, and threads may share it.
    """
    model = read_model(folder)
    model.warm_up()
    return model


@progress("Loading the model")
def read_model(folder: str | PathLike[str]) -> SavedModel:
    """As `load`, but nothing is prepared until it is needed."""
    if not isinstance(folder, str | PathLike):
        raise GraphPoisonError(
            f"load needs the path of an audit's folder, and not a {type(folder).__name__}."
        )
    given = Path(folder).expanduser()
    path = given / MODEL if given.is_dir() else given
    if not given.exists():
        raise GraphPoisonError(f"{given} does not exist. Name the folder that an audit wrote.")
    if not path.exists():
        raise GraphPoisonError(
            f"{given} has no {MODEL}. Only an audit stores its model, and earlier releases stored none. "
            "Run `graphpoison audit FILE`, and name its folder."
        )
    if path == given and given.suffix != Path(MODEL).suffix:
        raise GraphPoisonError(f"{given} is not an audit's folder. Name the folder that holds {MODEL}.")
    model = bundle.load(path, kind="model", fix="Copy it again, or run the audit again.")
    if not isinstance(model, SavedModel):
        raise GraphPoisonError(f"{path} holds no model. Name the folder that an audit wrote.")
    return model
