"""A scikit-learn Pipeline as a victim: its last step, on the features that the others make."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from copy import deepcopy
from functools import partial
from typing import Any

import numpy as np
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.pipeline import Pipeline
from sklearn.utils import _safe_indexing, get_tags
from sklearn.utils.validation import check_is_fitted

from graphpoison.core.arrays import Bools
from graphpoison.core.errors import GraphPoisonError


def last_step(victim: Any) -> Any:
    return last_step(victim[-1]) if isinstance(victim, Pipeline) else victim


def _transformers(victim: Any) -> list[Any]:
    if not isinstance(victim, Pipeline):
        return []
    return [step for _, step in victim.steps[:-1] if step not in (None, "passthrough")] + _transformers(
        victim[-1]
    )


def _reads_labels(step: Any) -> bool:
    is_selector = hasattr(step, "get_support") and (hasattr(step, "score_func") or hasattr(step, "estimator"))
    return is_selector or (hasattr(step, "__sklearn_tags__") and get_tags(step).target_tags.required)


def steps_that_read_labels(victim: Any) -> tuple[str, ...]:
    return tuple(type(step).__name__ for step in _transformers(victim) if _reads_labels(step))


@contextmanager
def _its_failures(step: Any) -> Iterator[None]:
    try:
        yield
    except (ValueError, TypeError, KeyError) as error:
        raise GraphPoisonError(
            f"The pipeline's step {type(step).__name__} fails on this data: {error}"
        ) from None


def _through(steps: list[Any], X: Any) -> Any:
    for step in steps:
        with _its_failures(step):
            X = step.transform(X)
    return X


def transformed(victim: Any, X: Any, y: Any, seen: Bools) -> tuple[Any, Callable[[Any], Any]]:
    """X as the last step gets it, and the same for new rows.

    Steps that are not fitted yet are fitted, as copies, on the `seen` rows.
    """
    rows, fitted = np.flatnonzero(seen), []
    for step in _transformers(victim):
        with _its_failures(step):
            try:
                check_is_fitted(step)
                fitted.append(deepcopy(step))  # the caller may fit theirs again
            except NotFittedError:
                fitted.append(clone(step).fit(_safe_indexing(X, rows), np.array(y[rows].tolist())))
        X = _through(fitted[-1:], X)
    return X, partial(_through, fitted)
