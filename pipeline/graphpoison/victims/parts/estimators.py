"""How any scikit-learn estimator is fitted to a split, and how its scores are read.

A supervised one sees only the labelled rows. One that is semi-supervised, or whose `fit` names `graph` or `labeled`,
sees all rows, with -1 for no class and NaN for no regression target. Classes are given as indices from 0.
"""

import inspect
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from math import prod
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.special import softmax

from graphpoison.core.arrays import Floats, Ints, Matrix, dense
from graphpoison.core.csr import compact
from graphpoison.core.errors import GraphPoisonError
from graphpoison.core.resources import require_memory
from graphpoison.data.spelling import class_index
from graphpoison.data.split import Split
from graphpoison.victims.influence import Extension
from graphpoison.victims.parts.fitted_scores import FittedScores
from graphpoison.victims.parts.new_rows import Refusal, row_by_row

_LONGEST_COMPLAINT = 300  # characters of an estimator's own message
_PLAIN_PRODUCTS = (  # scikit-learn's models that predict from `coef_` and `intercept_` as `LinearEstimator` does
    *("LogisticRegression", "LogisticRegressionCV", "RidgeClassifier", "RidgeClassifierCV"),
    *(
        "LinearRegression",
        "Ridge",
        "RidgeCV",
        "Lasso",
        "LassoCV",
        "ElasticNet",
        "ElasticNetCV",
        "HuberRegressor",
    ),
)


# What an estimator declares


def _tags(estimator: Any) -> Any:
    return estimator.__sklearn_tags__() if hasattr(estimator, "__sklearn_tags__") else None


def _is_pipeline(estimator: Any) -> bool:
    return hasattr(estimator, "steps") and hasattr(estimator, "named_steps")


def last_step(estimator: Any) -> Any:
    """The estimator that ends any pipelines."""
    return last_step(estimator.steps[-1][1]) if _is_pipeline(estimator) else estimator


def _prefix(estimator: Any) -> str:
    """By which those pipelines hand it an argument."""
    if not _is_pipeline(estimator):
        return ""
    name, step = estimator.steps[-1]
    return f"{name}__{_prefix(step)}"


def tasks_of(estimator: Any) -> tuple[str, ...]:
    """Both tasks, unless it declares one."""
    by_kind = {"classifier": ("classification",), "regressor": ("regression",)}
    return by_kind.get(getattr(_tags(estimator), "estimator_type", ""), ("classification", "regression"))


def asks_for(estimator: Any, argument: str, method: str = "fit") -> bool:
    return argument in inspect.signature(getattr(last_step(estimator), method)).parameters


def is_semi_supervised(estimator: Any) -> bool:
    """scikit-learn's are known by their module. Any other says so with an attribute `semi_supervised`."""
    last = last_step(estimator)
    is_theirs = any(kind.__module__.startswith("sklearn.semi_supervised") for kind in type(last).__mro__)
    return bool(getattr(last, "semi_supervised", is_theirs))


def sees_all_rows(estimator: Any) -> bool:
    return is_semi_supervised(estimator) or asks_for(estimator, "graph") or asks_for(estimator, "labeled")


# Reading its scores


@contextmanager
def _its_complaints(name: str) -> Iterator[list[str]]:
    """Its refusal becomes ours. The list that this yields gets the first line of each of its warnings."""
    texts: list[str] = []
    with warnings.catch_warnings(record=True, action="always") as caught:
        try:
            yield texts
        except GraphPoisonError:
            raise
        except (ValueError, TypeError) as error:
            complaint = " ".join(str(error).split())[:_LONGEST_COMPLAINT]
            raise GraphPoisonError(f"{name} says: {complaint}") from None
    texts += dict.fromkeys(str(warning.message).strip().partition("\n")[0] for warning in caught or ())


def _in_accepted_format(features: Any, estimator: Any) -> Any:
    if not sparse.issparse(features):
        return features
    tags = _tags(estimator)
    if tags is not None and not tags.input_tags.sparse and not asks_for(estimator, "graph"):
        require_memory(16 * prod(features.shape), "A dense copy of the features", "Choose another model.")
        return dense(features)
    return compact(features) if features.nnz < 2**31 else features


def _probabilities(answer: Callable[[str], Any], predicted: Ints, n_classes: int) -> Floats:
    """From the best that the estimator offers. The highest is always that of the class which it predicts."""
    certain = np.eye(n_classes)[predicted]
    scores = answer("predict_proba")
    if scores is None and (margins := answer("decision_function")) is not None:
        scores = softmax(margins if margins.ndim == 2 else np.column_stack([0 * margins, margins]), axis=1)
    if scores is None or scores.shape != certain.shape:
        return certain
    scores = np.where(np.isfinite(scores).all(axis=1, keepdims=True), scores, certain)
    is_overruled = scores.argmax(axis=1) != predicted
    scores[is_overruled] = (scores[is_overruled] + certain[is_overruled]) / 2
    return np.asarray(scores)


def _scores(
    name: str, answer: Callable[[str], Any], n_rows: int, labels: NDArray[Any], n_classes: int | None
) -> FittedScores:
    """`answer` gives what a method of the fitted estimator returns, or None if it has no such method."""
    predicted = answer("predict").ravel()
    if n_classes is None:
        if len(predicted) != n_rows or not np.isfinite(predicted).all():
            raise GraphPoisonError(f"{name} did not predict one finite number for each row.")
        return FittedScores(predicted[:, None], labels=labels)
    present = np.unique(labels)
    if len(predicted) != n_rows or not np.isin(predicted, np.arange(len(present))).all():
        raise GraphPoisonError(f"{name} did not predict one class for each row.")
    scores = np.zeros((n_rows, n_classes))
    scores[:, present] = _probabilities(answer, predicted.astype(np.int64), len(present))
    return FittedScores(scores, labels=labels)


def _answers(estimator: Any, features: Any, **extras: Any) -> Callable[[str], Floats | None]:
    def answer(method: str) -> Floats | None:
        if not hasattr(estimator, method):
            return None
        wanted = {key: value for key, value in extras.items() if asks_for(estimator, key, method)}
        return np.array(getattr(estimator, method)(features, **wanted), dtype=np.float64)

    return answer


@dataclass(frozen=True)
class LinearEstimator:
    """A fitted linear model as plain arrays, so that it can be stored without a pickle."""

    coefficients: Floats  # (columns, classes), or one column in regression
    intercepts: Floats
    has_classes: bool

    @classmethod
    def like(cls, estimator: Any, has_classes: bool) -> "LinearEstimator":
        """From the `coef_` and `intercept_` of scikit-learn's, which has one line of them for two classes."""
        coefficients = np.atleast_2d(dense(estimator.coef_)).T.astype(np.float64)
        intercepts = np.broadcast_to(estimator.intercept_, coefficients.shape[1]).astype(np.float64)
        if has_classes and len(intercepts) == 1:
            return cls(np.pad(coefficients, [(0, 0), (1, 0)]), np.append(0.0, intercepts), has_classes)
        return cls(coefficients, intercepts, has_classes)

    def predict_proba(self, features: Matrix) -> Floats:
        return np.asarray(softmax(row_by_row(features, self.coefficients) + self.intercepts, axis=1))

    def predict(self, features: Matrix) -> NDArray[Any]:
        values = row_by_row(features, self.coefficients) + self.intercepts
        return np.asarray(values.argmax(axis=1) if self.has_classes else values[:, 0])


@dataclass(frozen=True)
class EstimatorRows:
    """The rule for new rows. It can be stored only if `estimator` is a `LinearEstimator`."""

    name: str
    estimator: Any
    labels: NDArray[Any]
    n_classes: int | None

    def __call__(self, new: Any) -> FittedScores:
        with _its_complaints(self.name):
            answer = _answers(self.estimator, _in_accepted_format(new, self.estimator))
            return _scores(self.name, answer, new.shape[0], self.labels, self.n_classes)


def _storable(rule: EstimatorRows) -> EstimatorRows:
    """The same rule in plain arrays, if the estimator is one of scikit-learn's that predict by a plain product."""
    from sklearn import linear_model

    estimator = rule.estimator
    is_one_against_rest = getattr(estimator, "solver", None) == "liblinear" and len(estimator.classes_) > 2
    if is_one_against_rest or type(estimator) not in [
        getattr(linear_model, kind) for kind in _PLAIN_PRODUCTS
    ]:
        return rule
    linear = LinearEstimator.like(estimator, rule.n_classes is not None)
    return EstimatorRows(rule.name, linear, rule.labels, rule.n_classes)


# Fitting


class Learnt(NamedTuple):
    scores: FittedScores  # of the rows that were asked for
    extend: Extension
    warnings: list[str]
    estimator: Any  # the fitted copy; None if the labels are all of one class


def _unfitted_copy(estimator: Any, split: Split, seed: int) -> Any:
    """The run's seed stands wherever none is set, and class weights go by the indices that the copy is given."""
    from sklearn.base import clone

    copy = clone(estimator, safe=False)
    settings = copy.get_params() if hasattr(copy, "get_params") else {}
    for key, value in settings.items():
        if key.endswith("random_state") and value is None:
            copy.set_params(**{key: seed % 2**32})
        elif key.endswith("class_weight") and isinstance(value, Mapping) and split.classes is not None:
            copy.set_params(**{key: _weights_by_index(value, split.classes, np.unique(split.labels))})
    return copy


def _weights_by_index(
    weights: Mapping[Any, float], classes: tuple[str, ...], present: Ints
) -> dict[int, float]:
    by_index = {class_index(classes, name): weight for name, weight in weights.items()}
    if None in by_index:
        raise ValueError(f"class_weight names a class that is not among {', '.join(classes[:20])}.")
    return {code: by_index.get(index, 1.0) for code, index in enumerate(present.tolist())}


def rows_of(inputs: Any, rows: Ints) -> Any:
    """Of an array, a sparse matrix, a DataFrame or a list."""
    if isinstance(inputs, list | tuple):
        return [inputs[row] for row in rows]
    return inputs.iloc[rows] if hasattr(inputs, "iloc") else inputs[rows]


def _label_of_each_node(split: Split, labels: NDArray[Any]) -> NDArray[Any]:
    """Of a node's several labels, the commonest class or the mean."""
    n_nodes = len(split.rows)
    counts = np.bincount(split.labeled, minlength=n_nodes)
    if split.classes is None:
        return np.bincount(split.labeled, labels, n_nodes) / np.where(counts > 0, counts, np.nan)
    votes = sparse.csr_array((np.ones(len(labels)), (split.labeled, labels)), (n_nodes, labels.max() + 1))
    return np.where(counts > 0, votes.argmax(axis=1), -1)


def _fit_on_all_rows(name: str, copy: Any, split: Split, inputs: Any, graph: Matrix | None, y: Any) -> Any:
    """Fit it, and return its scores for every node."""
    extras = {"graph": graph, "labeled": np.isin(np.arange(len(split.rows)), split.labeled)}
    wanted = {_prefix(copy) + key: value for key, value in extras.items() if asks_for(copy, key)}
    copy.fit(inputs, _label_of_each_node(split, y), **wanted)
    last = last_step(copy)
    transduction = getattr(last, "transduction_", None)
    answer = _answers(copy, inputs, graph=graph)
    # Self-training leaves -1 for the rows that it was unsure of, and predicts them all the same.
    if transduction is not None and not (split.classes is not None and -1 in transduction):
        fitted = {"predict": transduction, "predict_proba": getattr(last, "label_distributions_", None)}
        answer = {key: np.array(value, np.float64) for key, value in fitted.items() if value is not None}.get
    return _scores(name, answer, len(split.rows), split.labels, split.n_classes)


def fit_estimator(
    name: str, estimator: Any, split: Split, inputs: Any, graph: Matrix | None, rows: Ints, seed: int
) -> Learnt:
    """Fit a fresh copy to the split's labels, and score the nodes `rows`. `inputs` has a row for each node."""
    labels = split.labels
    y = labels.copy() if split.classes is None else np.unique(labels, return_inverse=True)[1]
    if split.classes is not None and not y.any():  # most classifiers refuse to learn a single class
        n_columns = 0 if split.features is None else split.features.shape[1]
        constant = LinearEstimator(np.zeros((n_columns, 1)), np.zeros(1), has_classes=True)
        scores = FittedScores(np.eye(len(split.classes))[np.full(len(rows), labels[0])], labels=labels)
        return Learnt(scores, EstimatorRows(name, constant, labels, split.n_classes), [], None)
    with _its_complaints(name) as texts:
        copy = _unfitted_copy(estimator, split, seed)
        inputs = _in_accepted_format(inputs, copy)
        if sees_all_rows(copy):
            scores = _fit_on_all_rows(name, copy, split, inputs, graph, y)[rows]
        else:
            copy.fit(rows_of(inputs, split.labeled), y)
            scores = FittedScores(np.zeros((0, split.n_classes or 1)), labels=labels)
            if len(rows):
                scores = _scores(
                    name, _answers(copy, rows_of(inputs, rows)), len(rows), labels, split.n_classes
                )
    extend: Extension = _storable(EstimatorRows(name, copy, labels, split.n_classes))
    if asks_for(copy, "graph") or not hasattr(copy, "predict"):
        extend = Refusal(
            f"{name} predicts only the rows that it is fitted with. Add the new ones as unlabelled."
        )
    return Learnt(scores, extend, texts, copy)


STORED = (EstimatorRows, LinearEstimator)
