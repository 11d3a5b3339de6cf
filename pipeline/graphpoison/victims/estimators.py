"""Any scikit-learn estimator, fitted to a split. It has no K, so all that it can give is predictions."""

import warnings
from collections.abc import Mapping
from math import prod
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from graphpoison.core.arrays import Ints, Matrix, dense
from graphpoison.core.csr import compact
from graphpoison.core.errors import GraphPoisonError
from graphpoison.core.resources import require_memory
from graphpoison.data.split import Split

LOGISTIC_REGRESSION = "logistic_regression"  # the one estimator that can be given by name
_ENOUGH_STEPS = 1000  # scikit-learn's 100 often stop short on features that are not standardised
_REHEARSED = 1000  # labels, and as many other rows: a fit to so few takes a moment


def logistic_regression(options: Mapping[str, Any]) -> Any:
    from sklearn.linear_model import LogisticRegression

    estimator = LogisticRegression(max_iter=_ENOUGH_STEPS)
    if unknown := sorted(options.keys() - estimator.get_params().keys()):
        raise GraphPoisonError(
            f"{LOGISTIC_REGRESSION} has no option {unknown[0]}. It has scikit-learn's, such as C."
        )
    return estimator.set_params(**options)


def can_do(estimator: Any, task: str) -> bool:
    """False only if it declares the other task."""
    other_kind = "regressor" if task == "classification" else "classifier"
    return getattr(_tags(estimator), "estimator_type", None) != other_kind


def estimator_predictions(
    estimator: Any, split: Split, rows: Ints, seed: int
) -> tuple[NDArray[Any], list[str]]:
    """A fresh copy's predictions for the unlabelled `rows`, and its warnings. It sees no other unlabelled row."""
    if split.features is None:
        raise GraphPoisonError("It needs features, and this victim's data has none.")
    if split.classes is not None and len(np.unique(split.labels)) == 1:
        return np.full(len(rows), split.labels[0]), []  # most classifiers refuse to learn this
    with warnings.catch_warnings(record=True, action="always") as caught:
        try:
            predictions = _fit_and_predict(_unfitted_copy(estimator, seed), split, rows)
            predictions = np.asarray(predictions, dtype=np.float64)
        except (ValueError, TypeError) as error:
            raise GraphPoisonError(f"It says: {' '.join(str(error).split())[:300]}") from None
    if split.classes is None:
        wanted = "finite number"
        is_allowed = np.isfinite(predictions)
    else:
        wanted = "class"
        is_allowed = np.isin(predictions, np.arange(len(split.classes)))
    if predictions.size != len(rows) or not is_allowed.all():
        raise GraphPoisonError(f"It did not predict one {wanted} for each row.")
    return predictions.ravel(), [str(warning.message).strip().partition("\n")[0] for warning in caught or ()]


def rehearse(estimator: Any, split: Split, seed: int) -> None:
    """Let it refuse the data now, and not after the attack. With many labels, that would cost a whole fit."""
    if split.features is None or len(split.labeled) <= _REHEARSED:
        rows = np.delete(np.arange(len(split.rows)), split.labeled)[:_REHEARSED]
        estimator_predictions(estimator, split, rows, seed)


def _tags(estimator: Any) -> Any:
    return estimator.__sklearn_tags__() if hasattr(estimator, "__sklearn_tags__") else None


def _last_step(estimator: Any) -> Any:
    while hasattr(estimator, "steps") and _tags(estimator):
        estimator = estimator.steps[-1][1]
    return estimator


def _is_semi_supervised(estimator: Any) -> bool:
    """scikit-learn's are known by their module. Any other says so with an attribute `semi_supervised`."""
    last = _last_step(estimator)
    is_theirs = any(kind.__module__.startswith("sklearn.semi_supervised") for kind in type(last).__mro__)
    return bool(getattr(last, "semi_supervised", is_theirs))


def _unfitted_copy(estimator: Any, seed: int) -> Any:
    """The run's seed stands wherever none is set."""
    from sklearn.base import clone

    copy = clone(estimator, safe=False)
    settings = copy.get_params() if hasattr(copy, "get_params") else {}
    unset = [key for key, value in settings.items() if key.endswith("random_state") and value is None]
    if unset:
        copy.set_params(**dict.fromkeys(unset, seed % 2**32))
    return copy


def _in_accepted_format(features: Matrix, estimator: Any) -> Matrix:
    if not sparse.issparse(features):
        return features
    tags = _tags(estimator)
    if tags is not None and not tags.input_tags.sparse:
        require_memory(16 * prod(features.shape), "A dense copy of the features", "Choose another model.")
        return dense(features)
    return compact(features) if features.nnz < 2**31 else features


def _fit_and_predict(estimator: Any, split: Split, rows: Ints) -> Any:
    features = _in_accepted_format(split.features, estimator)
    if not _is_semi_supervised(estimator):
        estimator.fit(features[split.labeled], split.labels.copy())
        return estimator.predict(features[rows])
    nodes = np.append(split.labeled, rows)
    order = np.argsort(nodes, kind="stable")
    no_labels = np.full(len(rows), np.nan if split.classes is None else -1)
    estimator.fit(features[nodes[order]], np.append(split.labels, no_labels)[order])
    transduction = getattr(_last_step(estimator), "transduction_", None)
    if transduction is None or -1 in transduction:  # self-training leaves the rows that it was unsure of
        return estimator.predict(features[rows])
    return np.asarray(transduction)[order >= len(split.labeled)]
