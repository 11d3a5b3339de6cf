"""The check that the model audited is the caller's scikit-learn estimator. It asks two questions.

Do the estimator's settings give our model? A copy that is fitted on what we audit must have our scores. And if it has
been fitted, was that a plain fit to this data? A copy that is fitted on what we were given must be just like it.
Classes alone would not do: a fit with `sample_weight` may predict as ours does, and yet rest on two labels.
"""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.base import clone
from sklearn.linear_model import RidgeClassifier
from sklearn.neighbors import KNeighborsClassifier

from graphpoison.api.from_sklearn import NEAREST_NEIGHBOURS, SEMI_SUPERVISED
from graphpoison.api.pipelines import is_fitted
from graphpoison.core.arrays import Bools, Floats, Ints, Matrix, dense
from graphpoison.data.dataset import Dataset
from graphpoison.data.premises import Premise
from graphpoison.data.spelling import class_index
from graphpoison.data.split import Split
from graphpoison.victims.influence import Influence

_MOST_PAIRS = 20_000_000  # of a row and a label: a kernel between them takes 160 MB, and under a second
_MOST_ROWS = 10_000  # show a difference in one prediction of a thousand
_SMALL_GRAPH = 1_000  # rows, for which their dense iteration takes about a second
_HIDDEN_EVERY = 10  # labels, where every row has one
# By how much equal scores may differ, as a share of one vote or of the targets' standard deviation.
_EXACT = 1e-5
_ROUGH = 1e-2  # where a solver stops early, or where single precision meets our double
_REFIT = "If it was fitted on other rows, labels or features, or with a sample_weight, fit it on just these."


def comparable(split: Split) -> Split:
    """scikit-learn predicts no label from the others. So the two fits meet on unlabelled rows, made if need be."""
    if not split.predicts_labeled:
        return split
    split = replace(split, predicts_labeled=False)
    if len(split.predicted_nodes):
        return split
    return split.with_only_labels(split.labeled % _HIDDEN_EVERY > 0)


def estimator_premises(
    estimator: Any, features: Matrix, is_scaled: bool, data: Dataset, split: Split, influence: Influence
) -> list[Premise]:
    """A premise that has failed already, if the estimator is not the model audited.

    `estimator` is a pipeline's last step, and `features` are what it gets. `is_scaled` says that the audit scaled them.
    """
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # the caller did not ask for these fits
            fix = _difference(estimator, _by_rows(features), is_scaled, data, split, influence)
    except (ValueError, TypeError, RuntimeError) as error:
        reason = str(error).partition("\n")[0].rstrip(".")
        fix = f"scikit-learn's own fit cannot predict these rows: {reason}. Fit it on them."
    if fix is None:
        return []
    return [Premise(f"your {type(estimator).__name__} is the model audited", fix, n_labels=0, n_rows=0)]


def _difference(
    estimator: Any, features: Matrix, is_scaled: bool, data: Dataset, split: Split, influence: Influence
) -> str | None:
    """What differs and what to do about it, judged on an even sample of the rows that have predictions."""
    n_compared = min(len(influence.rows), _MOST_ROWS, _MOST_PAIRS // len(split.labeled) + 1)
    places = np.linspace(0, len(influence.rows) - 1, n_compared).round().astype(np.int64)
    rows = influence.rows[places]
    has_fit = is_fitted(estimator)
    can_copy = True
    if isinstance(estimator, SEMI_SUPERVISED):  # it has scores only for the rows that it was fitted on
        has_fit = has_fit and len(estimator.transduction_) == len(split.rows)
        can_copy = len(split.rows) <= _SMALL_GRAPH
    has_classes = split.classes is not None

    if has_fit and can_copy:
        given = np.arange(len(data.target)) if data.labeled is None else np.flatnonzero(data.labeled)
        differs = _unlike_a_copy(estimator, features, given, data.target[given], rows, split)
        if differs.any() and split.verified is not None:  # the caller may have fitted it again
            differs = _unlike_a_copy(estimator, features, split.labeled, split.labels, rows, split)
        if differs.any():
            return f"{_counted(differs)} {_REFIT}"
    if split.answers is not None:  # the estimator knows no row with several labels, and ours averages them
        return None

    is_as_given = data.labeled is not None and split.verified is None and not is_scaled
    if can_copy:
        features = _by_rows(split.features) if is_scaled else features
        fitted = _fitted_copy(estimator, features, split.labeled, split.labels, has_classes)
        columns = fitted.classes_ if has_classes else [0]
    elif has_fit and is_as_given:
        fitted = estimator
        columns = _class_indices(estimator, split)
    else:
        return None
    theirs = _their_scores(fitted, features, rows, split.labeled)
    ours = _our_scores(estimator, split, influence, places)
    is_rough = _is_iterative(fitted) or features.dtype == np.float32
    tolerance = _unit(split) * (_ROUGH if is_rough else _EXACT)
    differs = np.asarray(~(abs(theirs - ours[:, columns]) <= tolerance).all(axis=1))
    differs |= ~np.isin(ours.argmax(axis=1), columns)  # a class of ours that it lacks must win no row
    if not differs.any():
        return None
    return f"{_counted(differs)} {_fix(fitted, features, split) if can_copy else _REFIT}"


def _unlike_a_copy(
    estimator: Any, features: Matrix, labeled: Ints, labels: Floats, rows: Ints, split: Split
) -> Bools:
    """For each of `rows`, whether the fitted estimator differs from a copy that is fitted on these labels."""
    has_classes = split.classes is not None
    copy = _fitted_copy(estimator, features, labeled, labels, has_classes)
    theirs = _their_scores(estimator, features, rows, labeled)
    expected = _their_scores(copy, features, rows, labeled)
    if has_classes:
        columns = _class_indices(estimator, split)
        if sorted(columns) != list(copy.classes_):
            return np.ones(len(rows), bool)
        theirs = theirs[:, np.argsort(columns)]
    # In clean clusters, a fit to a few labels gives nearly the same scores as a fit to many. So a graph's are
    # compared by their ratio, and the nearest neighbours by their distances too.
    if isinstance(estimator, SEMI_SUPERVISED):
        return np.asarray(~np.isclose(theirs, expected, rtol=_ROUGH, atol=0).all(axis=1))
    tolerance = _unit(split) * (_ROUGH if _is_iterative(estimator) else _EXACT)
    differs = ~(abs(theirs - expected) <= tolerance).all(axis=1)
    if isinstance(estimator, NEAREST_NEIGHBOURS):
        theirs, expected = (search.kneighbors(features[rows])[0] for search in (estimator, copy))
        differs |= (abs(theirs - expected) > _ROUGH * expected.max()).any(axis=1)
    return np.asarray(differs)


def _class_indices(estimator: Any, split: Split) -> list[int]:
    indices = [class_index(split.classes or (), name) for name in estimator.classes_]
    if None in indices:
        raise ValueError("it has a class that these labels lack")
    return [index for index in indices if index is not None]


def _unit(split: Split) -> float:
    return 1.0 if split.classes else float(split.labels.std())


def _fitted_copy(estimator: Any, features: Matrix, labeled: Ints, labels: Floats, has_classes: bool) -> Any:
    """An estimator with the same settings, fitted on these labels. Its classes are our class indices."""
    copy = clone(estimator)
    labels = labels.astype(np.int64) if has_classes else labels
    if isinstance(copy, SEMI_SUPERVISED):
        y = np.full(features.shape[0], -1)
        y[labeled] = labels
        return copy.fit(features, y)
    if getattr(copy, "random_state", 0) is None:
        copy.set_params(random_state=0)
    return copy.fit(_inputs(copy, features, labeled, labeled), labels)


def _inputs(estimator: Any, features: Matrix, rows: Ints, labeled: Ints) -> Matrix:
    is_kernel = getattr(estimator, "kernel", None) == "precomputed"
    return features[rows][:, labeled] if is_kernel else features[rows]


def _their_scores(estimator: Any, features: Matrix, rows: Ints, labeled: Ints) -> Floats:
    """A column for each of its classes. In regression, one column of predictions."""
    if isinstance(estimator, SEMI_SUPERVISED):
        return np.asarray(estimator.label_distributions_[rows])
    inputs = _inputs(estimator, features, rows, labeled)
    if isinstance(estimator, KNeighborsClassifier):
        return np.asarray(estimator.predict_proba(inputs))
    if not isinstance(estimator, RidgeClassifier):
        return np.reshape(estimator.predict(inputs), (len(rows), 1))
    scores = estimator.decision_function(inputs)
    return np.asarray(scores if scores.ndim == 2 else np.column_stack([-scores, scores]))


def _our_scores(estimator: Any, split: Split, influence: Influence, places: Ints) -> Floats:
    """The same from K, with a column for each of our classes."""
    if split.n_classes is None:
        return np.asarray(influence.matrix[places] @ split.labels)[:, None]
    scores = dense(influence.matrix[places].by_class(split.labels, split.n_classes))
    if isinstance(estimator, RidgeClassifier):  # its targets are 1 for a row's class, and -1 for the others
        return np.asarray(2 * scores - scores.sum(axis=1, keepdims=True))
    return scores


def _is_iterative(estimator: Any) -> bool:
    return (
        getattr(estimator, "n_iter_", None) is not None or getattr(estimator, "solver_", None) == "sparse_cg"
    )


def _by_rows(features: Matrix) -> Matrix:
    return features.tocsr() if sparse.issparse(features) else features


def _counted(differs: Bools) -> str:
    return (
        f"scikit-learn's own fit differs from the model audited in {differs.sum():,} of the {len(differs):,} rows "
        "whose scores were compared."
    )


def _fix(copy: Any, features: Matrix, split: Split) -> str:
    """Why a copy with the same settings and data may differ from our exact fit."""
    if isinstance(copy, SEMI_SUPERVISED) and copy.n_iter_ >= copy.max_iter:
        return f"It had not converged after max_iter={copy.max_iter} steps, and ours is exact. Raise that."
    fixes = []
    if features.dtype == np.float32:
        fixes.append("It computes in single precision: give it float64 features.")
    if _is_iterative(copy):
        fixes.append(f"Its solver stops at tol={copy.tol:g}, where ours is exact: lower that.")
    if split.classes is not None and len(np.unique(split.labels)) < len(split.classes):
        fixes.append("Without an intercept, a class that has no label can win here: label a row of each.")
    return " ".join(fixes) or "To audit it as it is, pass its own matrix to from_influence."
