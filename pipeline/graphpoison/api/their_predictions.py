"""The check that the model audited is the caller's: it must give the scores of their scikit-learn estimator.

Classes alone would not do. A fit with `sample_weight` may predict just as ours does, and yet rest on two labels.
"""

import warnings
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from sklearn.base import clone
from sklearn.linear_model import RidgeClassifier
from sklearn.neighbors import KNeighborsClassifier

from graphpoison.api.from_sklearn import SEMI_SUPERVISED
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
# By how much equal scores may differ, as a share of one vote or of the targets' standard deviation: after a direct
# solve in double precision, and after any other.
_EXACT = 1e-5
_ROUGH = 1e-2


class _Comparison(NamedTuple):
    differs: Bools  # for each row compared
    estimator: Any  # scikit-learn's side of it
    is_callers_fit: bool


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


class _Comparer:
    """Compares scores on an even sample of the rows that have predictions."""

    def __init__(self, estimator: Any, features: Matrix | None, split: Split, influence: Influence) -> None:
        self.estimator = estimator
        self.split = split
        self.features = _by_rows(split.features if features is None else features)
        n_compared = min(len(influence.rows), _MOST_ROWS, _MOST_PAIRS // len(split.labeled) + 1)
        places = np.linspace(0, len(influence.rows) - 1, n_compared).round().astype(np.int64)
        self.rows = influence.rows[places]
        self.ours = _our_scores(estimator, split, influence, places)

    def _differs(self, estimator: Any, features: Matrix, labeled: Ints, expected: Floats) -> Bools:
        """`expected` has a column for each of our classes."""
        theirs = _their_scores(estimator, features, self.rows, labeled)
        classes = self.split.classes
        unit = 1.0 if classes else float(self.split.labels.std())
        if classes is not None:
            columns = estimator.classes_
            if estimator is self.estimator:
                columns = [class_index(classes, name) for name in columns]
            if None in list(columns):
                return np.ones(len(theirs), bool)
            # A class of ours that it lacks must win no row.
            wins_alone = ~np.isin(expected.argmax(axis=1), columns)
            expected = np.where(wins_alone[:, None], np.nan, expected[:, columns])
        is_rough = _is_iterative(estimator) or features.dtype == np.float32
        tolerance = unit * (_ROUGH if is_rough else _EXACT)
        return np.asarray(~(abs(theirs - expected) <= tolerance).all(axis=1))

    def callers_fit_with_ours(self) -> _Comparison:
        differs = self._differs(self.estimator, self.features, self.split.labeled, self.ours)
        return _Comparison(differs, self.estimator, True)

    def copy_with_ours(self) -> _Comparison:
        split = self.split
        copy = _fitted_copy(self.estimator, self.features, split.labeled, split.labels, bool(split.classes))
        return _Comparison(self._differs(copy, self.features, split.labeled, self.ours), copy, False)

    def callers_fit_with_copy(self, data: Dataset, features: Matrix) -> _Comparison:
        """On the labels and features as they were given, before the audit drew, corrected or scaled any."""
        features = _by_rows(features)
        labeled = np.arange(len(data.target)) if data.labeled is None else np.flatnonzero(data.labeled)
        copy = _fitted_copy(self.estimator, features, labeled, data.target[labeled], bool(data.classes))
        expected = scores = _their_scores(copy, features, self.rows, labeled)
        if data.classes is not None:
            expected = np.full(self.ours.shape, -np.inf)
            expected[:, copy.classes_] = scores
        return _Comparison(self._differs(self.estimator, features, labeled, expected), self.estimator, True)


def _is_iterative(estimator: Any) -> bool:
    return (
        getattr(estimator, "n_iter_", None) is not None or getattr(estimator, "solver_", None) == "sparse_cg"
    )


def _by_rows(features: Matrix) -> Matrix:
    return features.tocsr() if sparse.issparse(features) else features


def _first_difference(
    estimator: Any, features: Matrix, is_scaled: bool, data: Dataset, split: Split, influence: Influence
) -> _Comparison | None:
    comparer = _Comparer(estimator, None if is_scaled else features, split, influence)
    has_fit = is_fitted(estimator)
    is_semi_supervised = isinstance(estimator, SEMI_SUPERVISED)
    if has_fit and is_semi_supervised:  # its scores are those of the rows that it was fitted on
        has_fit = len(estimator.transduction_) == len(split.rows)
    has_same_labels = data.labeled is not None and split.verified is None and split.answers is None
    if has_fit and has_same_labels and not is_scaled:
        comparison = comparer.callers_fit_with_ours()
        return comparison if comparison.differs.any() else None
    if is_semi_supervised and len(split.rows) > _SMALL_GRAPH:
        return None
    # The estimator knows no row with several labels, and ours then averages them.
    if split.answers is None:
        comparison = comparer.copy_with_ours()
        if comparison.differs.any():
            return comparison
    if not has_fit:
        return None
    comparison = comparer.callers_fit_with_copy(data, features)
    if not comparison.differs.any():
        return None
    # The caller may have fitted it again, on the verified labels.
    is_refitted = split.verified is not None and not comparer.callers_fit_with_ours().differs.any()
    return None if is_refitted else comparison


def _fix(comparison: _Comparison, split: Split) -> str:
    estimator = comparison.estimator
    if isinstance(estimator, SEMI_SUPERVISED) and estimator.n_iter_ >= estimator.max_iter:
        return (
            f"It had not converged after max_iter={estimator.max_iter} steps, and ours is exact. Raise that."
        )
    fixes = []
    if comparison.is_callers_fit:
        fixes.append(
            "If it was fitted on other rows, labels or features, or with sample_weight, fit it without."
        )
    if _is_iterative(estimator):
        fixes.append(f"Its solver stops at tol={estimator.tol:g}, where ours is exact: lower that.")
    if split.classes is not None and len(np.unique(split.labels)) < len(split.classes):
        fixes.append("Without an intercept, a class that has no label can win here: label a row of each.")
    return " ".join(fixes) or "To audit it as it is, pass its own matrix to from_influence."


def estimator_premises(
    estimator: Any, features: Matrix, is_scaled: bool, data: Dataset, split: Split, influence: Influence
) -> list[Premise]:
    """A premise that has failed already, if the estimator's scores are not those of the model audited.

    `estimator` is a pipeline's last step, and `features` are what it gets. `is_scaled` says that the audit scaled them.
    """
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # the caller did not ask for these fits
            comparison = _first_difference(estimator, features, is_scaled, data, split, influence)
    except (ValueError, TypeError, RuntimeError) as error:
        reason = str(error).partition("\n")[0].rstrip(".")
        fix = f"scikit-learn's own fit cannot predict these rows: {reason}. Fit it on them."
    else:
        if comparison is None:
            return []
        fix = (
            f"scikit-learn's own fit differs from the model audited in {comparison.differs.sum():,} of the "
            f"{len(comparison.differs):,} rows whose scores were compared. {_fix(comparison, split)}"
        )
    return [Premise(f"your {type(estimator).__name__} is the model audited", fix, n_labels=0, n_rows=0)]
