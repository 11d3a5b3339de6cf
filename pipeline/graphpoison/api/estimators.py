"""The victims, as scikit-learn estimators."""

import warnings
from math import inf
from numbers import Integral, Real
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import sparse
from sklearn.base import BaseEstimator, is_classifier
from sklearn.metrics import r2_score
from sklearn.utils import ClassifierTags, RegressorTags
from sklearn.utils.metaestimators import available_if
from sklearn.utils.validation import check_is_fitted, validate_data

from graphpoison.api.inputs import as_column, as_numbers, has_label
from graphpoison.arrays import Floats, Matrix
from graphpoison.data.dataset import ReadOptions
from graphpoison.data.io.from_arrays import dataset_from_memory, graph_from_memory
from graphpoison.data.split import Split, check_labels
from graphpoison.errors import GraphPoisonError, GraphPoisonWarning
from graphpoison.study.graphs import build_kernel, choose_kernel
from graphpoison.study.health import check_reach, count_unreachable
from graphpoison.study.poison import predict
from graphpoison.victims.manifold import ManifoldSystem
from graphpoison.victims.model import AVERAGING_VICTIMS, Model

_KERNELS = ("gaussian", "knn", "precomputed", "auto")


def check_between(name: str, value: Any, low: float = 0, high: float = inf) -> None:
    if not isinstance(value, Real) or not low < float(value) < high:
        span = "above 0" if high == inf else f"between {low:g} and {high:g}"
        raise GraphPoisonError(f"{name}={value!r} must be a number {span}.")


def check_graph_options(kernel: str, gamma: float | str, k: int) -> None:
    if kernel not in _KERNELS:
        raise GraphPoisonError(f"There is no kernel={kernel!r}. Choose from {', '.join(_KERNELS)}.")
    if gamma != "auto":
        check_between("gamma", gamma)
    if not isinstance(k, Integral) or k < 1:
        raise GraphPoisonError(f"k={k!r} must be a whole number, 1 or more.")


class Victim(BaseEstimator):  # type: ignore[misc, unused-ignore]
    """What the four victims share. See `LabelPropagation`."""

    _name: ClassVar[str]

    def __init__(
        self, *, kernel: str = "gaussian", gamma: float | str = "auto", k: int = 10, task: str = "auto"
    ) -> None:
        self.kernel, self.gamma, self.k, self.task = kernel, gamma, k, task

    def _make_model(self) -> Model:
        return Model(self._name)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse, tags.input_tags.pairwise = True, self.kernel == "precomputed"
        tags.target_tags.required = True
        if self.task == "regression" or getattr(self, "task_", None) == "regression":
            tags.estimator_type, tags.regressor_tags = "regressor", RegressorTags()
        else:
            tags.estimator_type, tags.classifier_tags = "classifier", ClassifierTags()
        return tags

    def _features(self, X: Any, reset: bool) -> Matrix:
        X = validate_data(self, X, accept_sparse="csr", dtype=np.float64, reset=reset, copy=reset)
        return sparse.csr_array(X) if sparse.issparse(X) else X

    def fit(self, X: Any, y: ArrayLike, labeled: ArrayLike | None = None) -> Self:
        """Solve for the unlabelled rows.

        X is (n, d), dense or sparse, and is not scaled; with `kernel="precomputed"` it is (n, n) weights.
        Rows where y is NaN or None are unlabelled, as are those outside the boolean mask `labeled`, whose
        y is never read. Labels are taken literally: -1 is a class like any other.
        """
        check_graph_options(self.kernel, self.gamma, self.k)
        model, X = self._make_model(), self._features(X, reset=True)
        if y is None:
            raise GraphPoisonError(
                f"{type(self).__name__} requires y to be passed, but the target y is None."
            )
        y = as_column(y, X.shape[0], "y")
        read = graph_from_memory if self.kernel == "precomputed" else dataset_from_memory
        known = has_label(y, labeled)
        numbers, task = as_numbers(y, known, self.task)
        data, nodes = read(X, numbers, options=ReadOptions(task=task)), np.flatnonzero(known)
        classes = (
            None if data.classes is None else np.unique(y[known].tolist() if y.dtype == object else y[known])
        )
        names = None if classes is None else tuple(map(str, classes))
        features = None if data.weights is not None else X
        split = check_labels(Split(np.arange(len(y)), nodes, data.target, names, features, data.weights))
        model.check_task(split.task)
        kernel = build_kernel(split, model, choose_kernel(split, self.kernel)[0], self.gamma, self.k)
        self._split, self._model, self._kernel = split, model, kernel
        self._solve()
        check_reach(split, self._influence, kernel)
        if lost := count_unreachable(split, self._influence):
            message = f"{lost} unlabelled rows have no path to a label, and get no prediction."
            warnings.warn(message, GraphPoisonWarning, stacklevel=2)

        self.task_, self.gamma_ = split.task, kernel.gamma
        self.__dict__.pop("classes_", None)
        if classes is not None:
            self.classes_ = classes
        self.labeled_rows_, self.predicted_rows_ = nodes, self._influence.rows
        self.influence_ = self._influence.matrix
        codes = split.target.copy()
        codes[self.predicted_rows_] = predict(self.influence_, split.labels, split.n_classes)
        self.transduction_ = self._decode(codes)
        return self

    def _solve(self) -> None:
        graph = self._kernel.graph(self._split.features)
        (self._influence,) = self._model.influences(graph, [self._split.labeled])

    def _decode(self, codes: Floats) -> NDArray[Any]:
        if self._split.classes is None:
            return codes
        missing = np.isnan(codes)
        found = self.classes_[np.where(missing, 0, codes).astype(int)]
        return np.where(missing, np.array(None), found.astype(object)) if missing.any() else found

    def _influence_on(self, X: Matrix) -> Floats:
        graph = self._kernel.graph(self._split.features)
        return self._model.extend(graph, self._influence, self._split.labeled, X)

    def _warn_of_far_points(self, matrix: Floats) -> NDArray[np.bool_]:
        lost = np.asarray(~matrix.any(axis=1))
        if lost.any():
            message = f"{lost.sum()} of the new points are too far from the graph, and get no prediction."
            warnings.warn(message, GraphPoisonWarning, stacklevel=3)
        return lost

    def predict(self, X: Any) -> NDArray[Any]:
        """Predictions for new points, (m, d). One with no edge to the graph gets None or NaN, and a warning."""
        check_is_fitted(self, "transduction_")
        matrix = self._influence_on(self._features(X, reset=False))
        codes = predict(matrix, self._split.labels, self._split.n_classes).astype(np.float64)
        codes[self._warn_of_far_points(matrix)] = np.nan
        return self._decode(codes)

    @available_if(lambda victim: victim._name in AVERAGING_VICTIMS and is_classifier(victim))
    def predict_proba(self, X: Any) -> Floats:
        """(m, classes) shares of the labels' weight, in the order of `classes_`. NaN where there is no edge."""
        check_is_fitted(self, "transduction_")
        matrix = self._influence_on(self._features(X, reset=False))
        shares = matrix @ np.eye(len(self.classes_))[self._split.labels]
        return np.where(self._warn_of_far_points(matrix)[:, None], np.nan, shares)

    def score(self, X: Any, y: ArrayLike) -> float:
        """Accuracy, or R squared in regression, on the rows that have a label."""
        predicted = self.predict(X)
        y = as_column(y, len(predicted), "y")
        predicted, y = predicted[has_label(y, None)], y[has_label(y, None)]
        return float(r2_score(y, predicted) if self.task_ == "regression" else np.mean(predicted == y))


class LabelPropagation(Victim):
    """Minimise `sum_ij W_ij (f_i - f_j)^2` with f held at the labels (Zhu, Ghahramani and Lafferty, 2003).

    Parameters
    ----------
    kernel : "gaussian", "knn", "precomputed", or "auto" for Gaussian on small data and knn on large.
    gamma : of the Gaussian kernel, or "auto" to validate it on the labelled rows.
    k : neighbours of the knn kernel.
    task : "classification", "regression", or "auto" to tell from the labels.

    Attributes
    ----------
    transduction_ : (n,) the label or the prediction of each row; None or NaN where no label reaches it.
    influence_ : K, (predicted rows, labelled rows). The scores are `K @ labels`.
    predicted_rows_, labeled_rows_ : the rows of X behind K's rows and columns.
    classes_, gamma_, task_ : as found or chosen.

    Examples
    --------
    >>> victim = LabelPropagation(gamma=1).fit([[0], [3], [0.5], [2.5]], ["a", "b", None, None])
    >>> victim.transduction_.tolist(), victim.predict([[4]]).tolist()
    (['a', 'b', 'a', 'b'], ['b'])
    """

    _name = "label_propagation"


class LabelSpreading(Victim):
    """Solve `(I - alpha D^-1/2 W D^-1/2) f = y` (Zhou et al., 2004). Otherwise as `LabelPropagation`."""

    _name = "label_spreading"

    def __init__(
        self,
        *,
        kernel: str = "gaussian",
        gamma: float | str = "auto",
        k: int = 10,
        task: str = "auto",
        alpha: float = Model.alpha,
    ) -> None:
        super().__init__(kernel=kernel, gamma=gamma, k=k, task=task)
        self.alpha = alpha

    def _make_model(self) -> Model:
        check_between("alpha", self.alpha, 0, 1)
        return Model(self._name, alpha=float(self.alpha))


class PoissonLearning(Victim):
    """Solve `L f = y - mean(y)`, for classes only (Calder et al., 2020). Otherwise as `LabelPropagation`."""

    _name = "poisson"


class ManifoldRegularization(Victim):
    """Fit `f = X w + b` to the labels, with penalties `ridge |w|^2 + beta sum_ij W_ij (f_i - f_j)^2`.

    After Belkin, Niyogi and Sindhwani, 2006. Otherwise as `LabelPropagation`.
    """

    _name = "manifold_regularization"

    def __init__(
        self,
        *,
        kernel: str = "gaussian",
        gamma: float | str = "auto",
        k: int = 10,
        task: str = "auto",
        ridge: float = Model.ridge,
        beta: float = Model.beta,
    ) -> None:
        super().__init__(kernel=kernel, gamma=gamma, k=k, task=task)
        self.ridge, self.beta = ridge, beta

    def _make_model(self) -> Model:
        check_between("ridge", self.ridge)
        if self.beta != 0:
            check_between("beta", self.beta)
        return Model(self._name, ridge=float(self.ridge), beta=float(self.beta))

    def _solve(self) -> None:
        labeled = self._split.labeled
        system = ManifoldSystem(
            self._kernel.graph(self._split.features), labeled, self._model.ridge, self._model.beta
        )
        self._influence = system.influence()
        self._slopes, self._intercepts = system.coefficients(np.eye(len(labeled)))

    def _influence_on(self, X: Matrix) -> Floats:
        return np.asarray(X @ self._slopes + self._intercepts)
