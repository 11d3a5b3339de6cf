"""A scikit-learn Pipeline as a victim: its last step, on the features that the others make."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from copy import deepcopy
from functools import partial
from typing import Any, NoReturn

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
from graphpoison.data.premises import Premise

_TRIAL_ROWS = 1000  # enough for nearly any step to fit on, and quick


def last_step(victim: Any) -> Any:
    return last_step(victim[-1]) if isinstance(victim, Pipeline) else victim


def _transformers(victim: Any) -> list[Any]:
    if not isinstance(victim, Pipeline):
        return []
    return [step for _, step in victim.steps[:-1] if step not in (None, "passthrough")] + _transformers(
        victim[-1]
    )


def is_fitted(step: Any) -> bool:
    try:
        check_is_fitted(step)
    except NotFittedError:
        return False
    return True


def _parts(value: Any) -> Iterator[Any]:
    """Every estimator in `value`, however deeply it is nested; the inner ones first."""
    is_estimator = hasattr(value, "get_params") and not isinstance(value, type)
    inner = value.get_params(deep=False) if is_estimator else value
    if isinstance(inner, dict | list | tuple):
        for part in inner.values() if isinstance(inner, dict) else inner:
            yield from _parts(part)
    if is_estimator:
        yield value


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
    with suppress(Exception), warnings.catch_warnings():
        warnings.simplefilter("ignore")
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


def _through(steps: list[Any], X: Any) -> Any:
    for step in steps:
        with _its_failures(step):
            X = step.transform(X)
    return X


def _fit_step(step: Any, X: Any, y: Any, seen: Bools) -> tuple[Any, Any]:
    """A fitted copy of the step, and what it makes of X."""
    # A pipeline passes for fitted if only its last step needs no fit.
    with suppress(NotFittedError):
        if is_fitted(step):
            return deepcopy(step), step.transform(X)  # the caller may fit theirs again
    step, rows, others = clone(step), np.flatnonzero(seen), np.flatnonzero(~seen)
    own, labels = _safe_indexing(X, rows), np.array(y[rows].tolist())
    # As in Pipeline. TargetEncoder gives the rows that it is fitted on other values than `transform` would.
    own = (
        step.fit_transform(own, labels)
        if hasattr(step, "fit_transform")
        else step.fit(own, labels).transform(own)
    )
    if not len(others):
        return step, own
    parts = [own, step.transform(_safe_indexing(X, others))]
    stack = pd.concat if isinstance(own, pd.DataFrame | pd.Series) else np.concatenate
    whole = sparse.vstack(parts, format="csr") if sparse.issparse(own) else stack(parts)
    return step, _safe_indexing(whole, np.argsort(np.append(rows, others)))


def transformed(victim: Any, X: Any, y: Any, seen: Bools) -> tuple[Any, Callable[[Any], Any], list[Premise]]:
    """X as the last step gets it, the same for new rows, and a premise for each step that learns from the labels.

    Steps that are not fitted yet are fitted, as copies, on the `seen` rows.
    """
    fitted, readers = [], []
    for step in _transformers(victim):
        X = X.tocsr() if sparse.issparse(X) else X
        with _its_failures(step):
            readers.append(_label_reader(step, X, np.flatnonzero(seen)[:_TRIAL_ROWS]))
            own, X = _fit_step(step, X, y, seen)
        fitted.append(own)
    premises = [
        Premise(
            f"the features stay the same, though {name} learns from the labels",
            "Use steps that read no labels.",
            is_tuned=True,
        )
        for name in filter(None, readers)
    ]
    return X, partial(_through, fitted), premises
