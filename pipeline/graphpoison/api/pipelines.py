"""A scikit-learn Pipeline as a victim: its last step, on the features that the others make."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from copy import deepcopy
from functools import partial
from typing import Any, NamedTuple, NoReturn

import numpy as np
import pandas as pd
from scipy import sparse
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.pipeline import Pipeline
from sklearn.utils import _safe_indexing, get_tags
from sklearn.utils.validation import check_is_fitted

from graphpoison.core.arrays import Bools, Ints
from graphpoison.core.errors import GraphPoisonError
from graphpoison.data.io.readers.records import as_pandas, columns_in
from graphpoison.data.io.tables.schema import positions_by_name
from graphpoison.data.premises import Premise

_TRIAL_ROWS = 1000  # enough for nearly any step to fit on, and quick


class Transformed(NamedTuple):
    features: Any  # X as the last step gets it
    transform: Callable[[Any], Any]  # the same for new rows
    premises: list[Premise]  # one for each step that learns from the labels


def _transformers(victim: Any) -> list[Any]:
    """All steps before the last, also those of a pipeline that ends this one."""
    if not isinstance(victim, Pipeline):
        return []
    steps = [step for _, step in victim.steps[:-1] if step not in (None, "passthrough")]
    return steps + _transformers(victim[-1])


def is_fitted(step: Any) -> bool:
    try:
        check_is_fitted(step)
    except NotFittedError:
        return False
    return True


def _parts(value: Any) -> Iterator[Any]:
    """Every estimator in `value`, however deeply it is nested; the inner ones first."""
    if isinstance(value, dict):
        value = list(value.values())
    if isinstance(value, list | tuple):
        for part in value:
            yield from _parts(part)
    elif hasattr(value, "get_params") and not isinstance(value, type):
        yield from _parts(value.get_params(deep=False))
        yield value


def holds_pipeline(estimator: Any) -> bool:
    """Whether it is a Pipeline, or wraps one as a search does. It then prepares a table's columns itself."""
    return any(isinstance(part, Pipeline) for part in _parts(estimator))


def _says_it_reads_labels(part: Any) -> bool:
    is_selector = hasattr(part, "get_support") and (hasattr(part, "score_func") or hasattr(part, "estimator"))
    # A predictor within a step may learn something else, as an imputer's does.
    is_step = hasattr(part, "transform") and hasattr(part, "__sklearn_tags__")
    return is_selector or (is_step and get_tags(part).target_tags.required)


class _LabelsReadError(Exception):
    pass


class _SealedLabels:
    """Stands in for y, and raises when it is looked into."""

    def _refuse(self, *_: Any, **__: Any) -> NoReturn:
        raise _LabelsReadError

    __array__ = __len__ = __iter__ = __getitem__ = __eq__ = __ne__ = __lt__ = __gt__ = _refuse
    __hash__ = object.__hash__

    def __getattr__(self, name: str) -> NoReturn:
        raise AttributeError(name) if name.startswith("_") else _LabelsReadError


def _label_reader(step: Any, X: Any, rows: Ints) -> str | None:
    """The name of the part that learns from the labels. A step need not declare that, so a copy is tried too."""
    if (part := next(filter(_says_it_reads_labels, _parts(step)), None)) is not None:
        return type(part).__name__
    # Any other failure is that of so few rows, or shows again in the real fit.
    with suppress(Exception), warnings.catch_warnings(action="ignore"):
        try:
            clone(step, safe=False).fit(_safe_indexing(X, rows), _SealedLabels())
        except _LabelsReadError:
            return type(step).__name__
    return None


@contextmanager
def _its_failures(step: Any) -> Iterator[None]:
    try:
        yield
    except (ValueError, TypeError, KeyError, AttributeError) as error:
        raise GraphPoisonError(
            f"The pipeline's step {type(step).__name__} fails on this data: {error}"
        ) from None


def _through(steps: list[Any], columns: Any, X: Any) -> Any:
    """New rows as the last step gets them. `columns` are the audit's, if it had a DataFrame."""
    X = as_pandas(X)
    if columns is not None and (named := columns_in(X, "the data", None)) is not None:
        X = pd.DataFrame(dict(named))
    if columns is not None and isinstance(
        X, pd.DataFrame
    ):  # a step insists on the same names in the same order
        positions = positions_by_name(list(map(str, columns)), list(map(str, X.columns)))
        found = {
            position: name for position, name in zip(positions, columns, strict=True) if position is not None
        }
        if found:
            X = X.iloc[:, list(found)].set_axis(list(found.values()), axis=1)
    for step in steps:
        with _its_failures(step):
            X = step.transform(X)
    return X


def _fit_step(step: Any, X: Any, y: Any, seen: Bools) -> tuple[Any, Any]:
    """A fitted copy of the step, and what it makes of X."""
    # `is_fitted` looks only at the last step of a nested pipeline, so `transform` may still find one unfitted.
    with suppress(NotFittedError):
        if is_fitted(step):
            return deepcopy(step), step.transform(X)  # the caller may fit theirs again
    step = clone(step)
    rows = np.flatnonzero(seen)
    others = np.flatnonzero(~seen)
    inputs = _safe_indexing(X, rows)
    labels = np.array(y[rows].tolist())
    # As in Pipeline. TargetEncoder gives the rows that it is fitted on other values than `transform` would.
    if hasattr(step, "fit_transform"):
        outputs = step.fit_transform(inputs, labels)
    else:
        outputs = step.fit(inputs, labels).transform(inputs)
    if not len(others):
        return step, outputs
    whole = _stacked(outputs, step.transform(_safe_indexing(X, others)))
    return step, _safe_indexing(whole, np.argsort(np.append(rows, others)))


def _stacked(top: Any, bottom: Any) -> Any:
    if sparse.issparse(top):
        return sparse.vstack([top, bottom], format="csr")
    if isinstance(top, pd.DataFrame | pd.Series):
        return pd.concat([top, bottom])
    return np.concatenate([top, bottom])


def transformed(pipeline: Pipeline, X: Any, y: Any, seen: Bools) -> Transformed:
    """Pass X through all but the last step. Steps that are not fitted yet are fitted, as copies, on the `seen` rows."""
    columns = X.columns if isinstance(X, pd.DataFrame) else None
    fitted_steps = []
    premises = []
    for step in _transformers(pipeline):
        if sparse.issparse(X):
            X = X.tocsr()
        with _its_failures(step):
            reader = _label_reader(step, X, np.flatnonzero(seen)[:_TRIAL_ROWS])
            fitted, X = _fit_step(step, X, y, seen)
        fitted_steps.append(fitted)
        if reader is not None:
            claim = f"the features stay the same, though {reader} learns from the labels"
            premises.append(Premise(claim, "Use steps that read no labels.", is_tuned=True))
    return Transformed(X, partial(_through, fitted_steps, columns), premises)
