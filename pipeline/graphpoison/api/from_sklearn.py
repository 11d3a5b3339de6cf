"""The model that a scikit-learn estimator's settings define.

Which of several equally near rows is a neighbour depends on the type and layout of X. So the searches here are
scikit-learn's own, on the caller's own X.
"""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial
from inspect import getattr_static
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.kernel_ridge import KernelRidge
from sklearn.linear_model import Ridge, RidgeClassifier
from sklearn.neighbors import KNeighborsClassifier, KNeighborsRegressor, NearestNeighbors
from sklearn.pipeline import Pipeline
from sklearn.semi_supervised import LabelPropagation, LabelSpreading
from sklearn.utils import check_array

from graphpoison.core.arrays import Ints, Matrix
from graphpoison.core.errors import GraphPoisonError
from graphpoison.data.premises import Premise
from graphpoison.data.split import Split
from graphpoison.graph.base import Graph
from graphpoison.graph.kernel import Kernel
from graphpoison.stages.request import Request
from graphpoison.victims.model import Fit, Model
from graphpoison.victims.neighbor_vote import NeighborVote, fit_votes
from graphpoison.victims.parts.ridge import RoundingError
from graphpoison.victims.ridge_regression import RidgeRegression, fit_kernel_ridge, fit_ridge

SEMI_SUPERVISED = (LabelPropagation, LabelSpreading)
NEAREST_NEIGHBOURS = (KNeighborsClassifier, KNeighborsRegressor)
RIDGES = (Ridge, RidgeClassifier, KernelRidge)
SUPERVISED = NEAREST_NEIGHBOURS + RIDGES
# The methods that make the graph, the fit or the predictions.
_SHAPES_THE_MODEL = re.compile(
    r"^_?(fit|predict|decision_function|kneighbors|get_kernel|build_graph)$|^predict_proba$"
)


@contextmanager
def _its_refusals(estimator: Any) -> Iterator[None]:
    try:
        yield
    except GraphPoisonError:
        raise
    except (ValueError, TypeError) as error:
        reason = str(error).partition("\n")[0]
        raise GraphPoisonError(f"{type(estimator).__name__} cannot be audited as it is: {reason}") from None


@dataclass(frozen=True)
class _TheirVote(NeighborVote):
    estimator: Any = field(default=None, compare=False)
    X: Any = field(default=None, compare=False)

    def fit(self, graph: Graph, labeled_sets: Sequence[Ints], n_classes: int | None) -> list[Fit]:
        searched = NearestNeighbors().get_params()  # a subclass may have further settings
        settings = {name: value for name, value in self.estimator.get_params().items() if name in searched}
        X = graph.features if self.X is None else self.X
        with _its_refusals(self.estimator):
            return [fit_votes(NearestNeighbors(**settings), X, rows, self.weights) for rows in labeled_sets]


@dataclass(frozen=True)
class _TheirRidge(RidgeRegression):
    ridge: float = 1.0  # theirs may be 0
    intercept: bool = True

    def _fit_one(self, features: Matrix, labeled: Ints) -> Fit:
        return fit_ridge(features, labeled, self.ridge, self.intercept)

    def fit(self, graph: Graph, labeled_sets: Sequence[Ints], n_classes: int | None) -> list[Fit]:
        try:
            return super().fit(graph, labeled_sets, n_classes)
        except RoundingError:
            raise RoundingError.beside(f"alpha={self.ridge:g}") from None


@dataclass(frozen=True)
class _TheirKernelRidge(_TheirRidge):
    name = "kernel_ridge"
    sketched_as = "ridge"
    kernel: Any = "linear"
    settings: dict[str, Any] = field(default_factory=dict)

    def _fit_one(self, features: Matrix, labeled: Ints) -> Fit:
        if self.kernel == "linear":  # the same model, with less rounding
            return fit_ridge(features, labeled, self.ridge, intercept=False)
        return fit_kernel_ridge(features, labeled, self.ridge, self.kernel, self.settings)


def is_linear(estimator: Any) -> bool:
    """Whether its settings define a model that is linear in its labels. Any other is a black box."""
    if not isinstance(estimator, SEMI_SUPERVISED + SUPERVISED) or set(_overridden(estimator)) - {"fit"}:
        return False
    return not getattr(estimator, "positive", False) and getattr(estimator, "class_weight", None) is None


def _overridden(estimator: Any) -> list[str]:
    """The methods of scikit-learn's class that a subclass, or the object itself, has replaced."""
    base = next(kind for kind in type(estimator).__mro__ if kind in (*SEMI_SUPERVISED, *SUPERVISED, Pipeline))
    names = filter(_SHAPES_THE_MODEL.search, dir(base))
    return [name for name in names if getattr_static(estimator, name) is not getattr_static(base, name)]


def own_code_premises(victim: Any) -> list[Premise]:
    """Code of the caller's that may only keep a log, but may as well change the labels or the predictions."""
    premises = own_code_premises(victim.steps[-1][1]) if isinstance(victim, Pipeline) else []
    if names := _overridden(victim):
        claim = f"{type(victim).__name__}'s own {names[0]} does just what scikit-learn's does"
        premises.append(Premise(claim, "Pass scikit-learn's class itself."))
    return premises


def _ridge_of(estimator: Any, X: Matrix | None) -> Model:
    alphas = np.ravel(estimator.alpha)
    if len(alphas) != 1 or not 0 <= alphas[0] < np.inf:
        raise GraphPoisonError(f"{type(estimator).__name__} needs one number for alpha, 0 or more.")
    if not isinstance(estimator, KernelRidge):
        return _TheirRidge(float(alphas[0]), bool(estimator.fit_intercept))
    if estimator.kernel == "precomputed" and (X is None or X.shape[0] != X.shape[1]):
        raise GraphPoisonError(
            "With kernel='precomputed', pass the kernel between all the rows as X, and leave out scale."
        )
    settings = {name: getattr(estimator, name) for name in ("gamma", "degree", "coef0")}
    if callable(estimator.kernel):
        settings = estimator.kernel_params or {}
    elif estimator.gamma is None and X is not None and estimator.kernel != "chi2":
        settings["gamma"] = 1 / X.shape[1]  # their default, which counts the empty columns that we may drop
    return _TheirKernelRidge(float(alphas[0]), False, estimator.kernel, settings)


def checked(X: Any) -> Matrix:
    """X as their own fit makes it, with its type and layout."""
    return check_array(X, accept_sparse=("csr", "csc"))


def request_of(estimator: Any, X: Any) -> Request:
    """A request with the model and the graph that the settings of a linear estimator define.

    X is None if the features will be scaled, and are then no longer the caller's own.
    """
    with _its_refusals(estimator):
        estimator._validate_params()  # what its own fit begins with
        X = None if X is None else checked(X)
    if isinstance(estimator, RIDGES):
        return Request(model=_ridge_of(estimator, X))
    if isinstance(estimator, NEAREST_NEIGHBOURS):
        if estimator.metric == "precomputed":
            raise GraphPoisonError(
                "An estimator with metric='precomputed' cannot be audited. Pass the features."
            )
        return Request(model=_TheirVote(estimator.n_neighbors, estimator.weights or "uniform", estimator, X))
    if isinstance(estimator, LabelSpreading):
        model = Model.named("label_spreading", alpha=estimator.alpha)
    else:
        model = Model.named("label_propagation")
    return Request(model=model, own_graph=partial(_kernel_of, estimator, X))


def _kernel_of(estimator: Any, X: Matrix | None, split: Split) -> Kernel:
    features: Matrix = split.features if X is None else X
    name = type(estimator).__name__
    notes = (f"The graph is the one that scikit-learn's {name} defines, solved to its limit.",)
    if estimator.kernel == "rbf":
        return Kernel("gaussian", gamma=float(estimator.gamma), notes=notes)
    with _its_refusals(estimator):
        if estimator.kernel == "knn":  # directed, unweighted, and each row is its own first neighbour
            search = NearestNeighbors(n_neighbors=estimator.n_neighbors, n_jobs=estimator.n_jobs)
            weights = sparse.csr_array(search.fit(features).kneighbors_graph(features), dtype=np.float64)
            return Kernel("knn", weights=weights, k=estimator.n_neighbors, notes=notes)
        weights = sparse.csr_array(estimator.kernel(features, features), dtype=np.float64)
    is_valid = (np.isfinite(weights.data) & (weights.data >= 0)).all()
    if weights.shape != (features.shape[0],) * 2 or not is_valid:
        raise GraphPoisonError(
            "The estimator's kernel must give an n x n matrix of finite weights, 0 or more."
        )
    return Kernel("precomputed", weights=weights, notes=notes)
