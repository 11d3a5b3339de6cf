"""The check that the model audited is the caller's: it must predict as their scikit-learn estimator does."""

import warnings
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from sklearn.base import clone
from sklearn.neighbors import KNeighborsClassifier
from sklearn.utils import _safe_indexing

from graphpoison.api.from_sklearn import SEMI_SUPERVISED
from graphpoison.api.pipelines import is_fitted, last_step
from graphpoison.core.arrays import Bools, Ints, Matrix
from graphpoison.data.split import Split
from graphpoison.study.assessment import Assessment
from graphpoison.threats.goal import class_index
from graphpoison.victims.tie_rule import predict, tied_rows

_MOST_PAIRS = 20_000_000  # of a row and a label: a kernel between them takes 160 MB, and under a second
_MOST_ROWS = 10_000  # show a difference in one prediction of a thousand
_SMALL_GRAPH = 1_000  # rows, for which their dense iteration takes about a second
_SAME_AMOUNT = 0.01  # of the labels' standard deviation: above what their solvers' default tolerance leaves


def _of_the_fitted(victim: Any, X: Any, split: Split, nodes: Ints) -> NDArray[Any]:
    estimator = last_step(victim)
    if isinstance(estimator, SEMI_SUPERVISED):
        found = estimator.transduction_[nodes]
    else:
        found = np.ravel(victim.predict(_safe_indexing(_by_rows(X), nodes)))
    if split.classes is None:
        return np.asarray(found)
    distinct, codes = np.unique(found, return_inverse=True)
    return np.array([class_index(split.classes, value) for value in distinct], dtype=np.float64)[codes]


def _by_rows(X: Any) -> Any:
    return X.tocsr() if sparse.issparse(X) else X


def _of_a_copy(copy: Any, features: Matrix, split: Split, nodes: Ints) -> NDArray[Any]:
    if isinstance(copy, SEMI_SUPERVISED):
        y = np.full(len(split.rows), -1)
        y[split.labeled] = split.labels
        return np.asarray(copy.fit(features, y).transduction_[nodes])
    if getattr(copy, "random_state", 0) is None:
        copy.set_params(random_state=0)
    features = features[:, split.labeled] if getattr(copy, "kernel", None) == "precomputed" else features
    return np.ravel(copy.fit(features[split.labeled], split.labels).predict(features[nodes]))


def _differ(theirs: NDArray[Any], estimator: Any, result: Assessment, places: Ints) -> Bools:
    matrix, labels, n_classes = result.influence.matrix, result.split.labels, result.split.n_classes
    ours = predict(matrix, labels, n_classes)[places]  # without the caller's thresholds
    if n_classes is None:
        return np.asarray(~(abs(theirs - ours) <= _SAME_AMOUNT * labels.std()))
    # Equal votes tie exactly, and fall to the first class. Any other tie falls by rounding.
    if isinstance(estimator, KNeighborsClassifier) and estimator.weights != "distance":
        return np.asarray(theirs != ours)
    return np.asarray((theirs != ours) & ~tied_rows(matrix, labels, n_classes)[places])


def _cause(estimator: Any, is_own_fit: bool, result: Assessment) -> str:
    split = result.split
    if isinstance(estimator, SEMI_SUPERVISED) and estimator.n_iter_ >= estimator.max_iter:
        return f"It had not converged after max_iter={estimator.max_iter} steps, and ours is exact"
    if split.classes is not None and not np.isin(result.score.clean, split.labels).all():
        return "Without an intercept, a class that has no label wins here wherever all others score below 0"
    causes = ["it was fitted on other rows, labels, weights or features"] * is_own_fit
    if getattr(estimator, "n_iter_", None) is not None:
        causes.append(f"its solver stops at tol={estimator.tol:g}, where ours is exact")
    return f"Perhaps {', or '.join(causes)}" if causes else "The bound does not cover those"


def difference_warnings(victim: Any, X: Any, features: Matrix | None, result: Assessment) -> list[str]:
    """Compare with `victim` as it is fitted, or else with a copy of its last step, fitted on the labels audited.

    `X` is the caller's own, or None if the audit's labels or scaling are not theirs. `features` are those that the
    last step gets, or None if they were scaled.
    """
    split, estimator, rows = result.split, last_step(victim), result.influence.rows
    is_own_fit = X is not None and is_fitted(estimator)
    if isinstance(estimator, SEMI_SUPERVISED):
        is_own_fit = is_own_fit and len(estimator.transduction_) == len(split.rows)
        if not is_own_fit and len(split.rows) > _SMALL_GRAPH:
            return []
    if len(split.labeled_once) < len(split.labeled):  # it knows no row with several labels
        return []
    n_compared = min(len(rows), _MOST_ROWS, _MOST_PAIRS // len(split.labeled) + 1)
    places = np.linspace(0, len(rows) - 1, n_compared).round().astype(np.int64)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # the caller did not ask for this fit
            if is_own_fit:
                theirs = _of_the_fitted(victim, X, split, rows[places])
            else:
                estimator = clone(estimator)
                features = _by_rows(split.features if features is None else features)
                theirs = _of_a_copy(estimator, features, split, rows[places])
    except (ValueError, TypeError, RuntimeError) as error:
        reason = str(error).partition("\n")[0]
        return [
            f"scikit-learn's own fit cannot predict these rows, so it may not be the model audited: {reason}"
        ]
    if not (n_different := int(_differ(theirs, estimator, result, places).sum())):
        return []
    return [
        f"scikit-learn's own fit differs from the model audited in {n_different:,} of the {n_compared:,} "
        f"predictions compared. {_cause(estimator, is_own_fit, result)}."
    ]
