"""What all victims share as scikit-learn estimators, and the victim that is made from a caller's matrix."""

import warnings
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any, ClassVar, NoReturn, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray
from scipy import sparse
from sklearn.base import BaseEstimator, is_classifier
from sklearn.exceptions import DataConversionWarning
from sklearn.metrics import r2_score
from sklearn.utils import ClassifierTags, RegressorTags
from sklearn.utils.metaestimators import available_if
from sklearn.utils.validation import check_is_fitted, validate_data

from graphpoison.api.inputs import aligned, as_column, as_numbers, has_label
from graphpoison.audit.estimates.confidence import Calibration
from graphpoison.core.arrays import Floats, Matrix
from graphpoison.core.errors import GraphPoisonError, GraphPoisonWarning
from graphpoison.core.options import names_its_arguments
from graphpoison.core.user_code import answers_of
from graphpoison.data.dataset import ReadOptions
from graphpoison.data.encoding import Encoding, MatrixLayout, narrowed, used_columns
from graphpoison.data.io.from_arrays import dataset_from_memory
from graphpoison.data.remarks import listed
from graphpoison.data.spelling import tidy
from graphpoison.data.split import Split, check_labels
from graphpoison.graph.kernel import Kernel
from graphpoison.stages.fit import check_reach, count_unreachable, solve_influence
from graphpoison.stages.kernel import kernel as build_kernel
from graphpoison.stages.plan import make_plan
from graphpoison.stages.request import Request
from graphpoison.stages.solves import Solves
from graphpoison.victims.custom import CustomModel, array_for_user, given_influence, no_new_points
from graphpoison.victims.influence import InfluenceMatrix
from graphpoison.victims.model import Fit, Model
from graphpoison.victims.parts.decision import Rule, agreeing_scores

_NEVER_ALL_DISTINCT = 20  # so many fractions, all different, are regression targets and not classes


def read_split(
    X: Matrix, y: Any, labeled: Any, task: str, is_graph: bool = False, graph: Any = None
) -> tuple[Split, NDArray[Any] | None]:
    """The rows, unscaled and in their order, and their classes as the caller gave them. X may be the graph."""
    y = as_column(y, X.shape[0], "y")
    known = has_label(y, labeled)
    numbers, task = as_numbers(y, known, task)
    features = None if is_graph else X
    data = dataset_from_memory(features, numbers, None, ReadOptions(task=task), X if is_graph else graph)
    classes = names = None
    if data.classes is not None:
        classes = np.unique(y[known].tolist() if y.dtype == object else y[known])
        names = tuple(map(str, classes))
        all_differ = len(classes) == known.sum()
        if all_differ and len(classes) >= _NEVER_ALL_DISTINCT and (numbers[known] % 1).any():
            raise GraphPoisonError(
                "y is continuous: no two labels are equal. Pass classes, or task='regression'."
            )
    split = Split(np.arange(len(y)), np.flatnonzero(known), data.target, names, features, data.weights)
    columns = used_columns(features)
    if columns is not None:
        split = replace(split, features=narrowed(X, columns), columns=columns, n_columns=X.shape[1])
    if data.encoding is not None:
        encoding = replace(data.encoding, kept_columns=columns, is_sparse=sparse.issparse(X))
        split = replace(split, encoding=encoding)
    return check_labels(split), classes


def with_names(encoding: Encoding | None, names: Any) -> Encoding | None:
    """The encoding of a matrix that was a DataFrame, so that new rows are matched to its columns by name."""
    if encoding is None or not isinstance(encoding.layout, MatrixLayout):
        return encoding
    return replace(encoding, layout=replace(encoding.layout, genes=tuple(tidy(str(name)) for name in names)))


class Victim(BaseEstimator):  # type: ignore[misc, unused-ignore]
    """A subclass names its `Model`, and takes that model's options as arguments. See `LabelPropagation`."""

    _kind: ClassVar[type[Model]]
    _index: Any = None
    kernel: str
    task: str

    @property
    def _task(self) -> str:
        return self.task

    def _given(self, names: Iterable[str]) -> dict[str, Any]:
        """Those of these arguments that its constructor has."""
        arguments = self.get_params(deep=False)
        return {name: arguments[name] for name in names if name in arguments}

    def _model(self) -> Model:
        return self._kind(**self._given(self._kind.option_names()))

    def _make_request(self) -> Request:
        return Request(model=self._model(), **self._given(["kernel", "gamma", "k"]))

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        tags.input_tags.pairwise = self.kernel == "precomputed"
        tags.target_tags.required = True
        if self._task == "regression" or getattr(self, "task_", None) == "regression":
            tags.estimator_type = "regressor"
            tags.regressor_tags = RegressorTags()
        else:
            tags.estimator_type = "classifier"
            tags.classifier_tags = ClassifierTags()
        return tags

    def _features(self, X: Any, reset: bool) -> Matrix:
        """X as scikit-learn checks it. `reset` is for the rows that are fitted, and others must match those."""
        try:
            X = validate_data(self, X, accept_sparse="csr", dtype=np.float64, reset=reset, copy=reset)
        except (ValueError, TypeError):
            texts = X.select_dtypes(exclude=["number", "bool"]).columns if isinstance(X, pd.DataFrame) else []
            if not len(texts):
                raise
            raise GraphPoisonError(
                f"{type(self).__name__} takes only numbers, and X has other values in {listed(texts)}. To have "
                "them encoded and scaled, call audit(X, y), and then predict on its result."
            ) from None
        if not reset and self._split.columns is not None:
            return narrowed(X, self._split.columns)
        return sparse.csr_array(X) if sparse.issparse(X) else X

    @names_its_arguments
    def fit(self, X: Any, y: ArrayLike, labeled: ArrayLike | None = None, graph: Any = None) -> Self:
        """Solve for the unlabelled rows.

        Parameters
        ----------
        X : array or sparse matrix of shape (n, d)
            The features, which are not scaled. With `kernel="precomputed"`, the (n, n) weights.
        y : array of shape (n,)
            Rows where it is NaN, None or masked are unlabelled. Labels are taken literally, so -1 is a class
            like any other. A Series is matched to a DataFrame by its index.
        labeled : boolean array of shape (n,), optional
            Rows outside this mask are unlabelled too, and their y is never read.
        graph : matrix of shape (n, n) or networkx graph, optional
            A ready graph over the rows of X, in place of the kernel's.

        Returns
        -------
        self
            The fitted victim, with its predictions in `transduction_`.
        """
        # An empty frame with the index, to which `attack` matches the truth.
        self._index = X.iloc[:, :0] if isinstance(X, pd.DataFrame) else None
        y = aligned(y, X, "y")
        labeled = aligned(labeled, X, "labeled", absent=False)
        X = self._features(X, reset=True)
        request = self._make_request()
        if X.shape[0] == 1:
            raise GraphPoisonError("X has only one sample. Give at least two rows with a label.")
        if y is None:
            raise GraphPoisonError(
                f"{type(self).__name__} requires y to be passed, but the target y is None."
            )
        if getattr(y, "shape", ())[1:] == (1,):
            message = "A column-vector y was passed when a 1d array was expected. Pass y.ravel() instead."
            warnings.warn(message, DataConversionWarning, stacklevel=3)
        if graph is not None:
            request = replace(request, kernel="precomputed")
        is_graph = request.kernel == "precomputed" and graph is None
        split, classes = read_split(X, y, labeled, self._task, is_graph, graph)
        split = replace(split, encoding=with_names(split.encoding, getattr(self, "feature_names_in_", ())))
        solves = Solves()
        plan = make_plan(request, solves, split)
        kernel = build_kernel(plan, solves, split)
        influence = solve_influence(plan, solves, split, kernel, with_new_rows=True)
        assert influence.extend is not None
        return self._keep(request, split, kernel, Fit(influence, influence.extend), classes)

    def _keep(
        self, request: Request, split: Split, kernel: Kernel, fit: Fit, classes: NDArray[Any] | None
    ) -> Self:
        """Set the fitted attributes, and drop those of an earlier fit."""
        check_reach(split, fit.influence, kernel)
        if lost := count_unreachable(split, fit.influence):
            message = f"{lost} unlabelled rows have no path to a label, and get no prediction."
            warnings.warn(message, GraphPoisonWarning, stacklevel=4)
        self._request = request
        self._split = split
        self._kernel = kernel
        self._fit = replace(fit, influence=fit.whole)
        self.task_ = split.task
        self.gamma_ = kernel.gamma
        self.__dict__.pop("classes_", None)
        if classes is not None:
            self.classes_ = classes
            if self._kind.is_linear and not self._kind.averages:
                self._calibration = Calibration.fit(fit.influence.leave_one_out, split.labels, Rule.of(split))
        self.labeled_rows_ = split.labeled
        self.predicted_rows_ = fit.influence.rows
        self.__dict__.pop("influence_", None)
        codes = split.target.copy()
        codes[self.predicted_rows_] = Rule(split.n_classes).predict(fit.influence.matrix, split.labels)
        self.transduction_ = self._decode(codes)
        return self

    def __getattr__(self, name: str) -> Any:
        # Built when it is asked for, as the array of a sparse K can be very large.
        if name == "influence_" and "_fit" in vars(self) and self._kind.is_linear:
            self.influence_ = array_for_user(self._fit.influence.matrix, "influence_")
        return object.__getattribute__(self, name)

    def _decode(self, codes: Floats) -> NDArray[Any]:
        if self._split.classes is None:
            return codes
        missing = np.isnan(codes)
        found = self.classes_[np.where(missing, 0, codes).astype(int)]
        return np.where(missing, np.array(None), found.astype(object)) if missing.any() else found

    def _new_rows_of_k(self, X: Any) -> InfluenceMatrix:
        check_is_fitted(self, "transduction_")
        matrix = self._fit.extend(self._features(X, reset=False))
        if n_lost := np.sum(~matrix.has_entries()):
            message = f"{n_lost} of the new points are too far from the graph, and get no prediction."
            warnings.warn(message, GraphPoisonWarning, stacklevel=3)
        return matrix

    @names_its_arguments
    def predict(self, X: Any) -> NDArray[Any]:
        """Predict for new points, X of shape (m, d).

        Returns
        -------
        array of shape (m,)
            A point with no edge to the graph gets None or NaN, and a warning.
        """
        matrix = self._new_rows_of_k(X)
        codes = Rule(self._split.n_classes).predict(matrix, self._split.labels).astype(np.float64)
        codes[~matrix.has_entries()] = np.nan
        return self._decode(codes)

    @available_if(is_classifier)
    def decision_function(self, X: Any) -> Floats:
        """The classes' scores for new points. The highest is the prediction.

        Returns
        -------
        array of shape (m, classes), or (m,) for two classes
            With two, the second's score less the first's. A point with no edge to the graph gets NaN.
        """
        scores = agreeing_scores(self._new_rows_of_k(X), self._split.labels, len(self.classes_))
        return scores[:, 1] - scores[:, 0] if len(self.classes_) == 2 else scores

    @available_if(is_classifier)
    def predict_proba(self, X: Any) -> Floats:
        """Each class's probability for new points.

        For a victim that averages its labels, this is the class's share of their weight. For any other, it is
        calibrated on the labels, each left out in turn. A black box gives its own.

        Returns
        -------
        array of shape (m, classes)
            In the order of `classes_`. A point with no edge to the graph gets NaN.
        """
        matrix = self._new_rows_of_k(X)
        if not self._kind.is_linear:
            shares = matrix.by_class(self._split.labels, len(self.classes_))
        elif self._kind.averages:
            shares = matrix @ np.eye(len(self.classes_))[self._split.labels]
        else:
            shares = self._calibration.probabilities(matrix, self._split.labels, Rule.of(self._split))
        return np.where(matrix.has_entries()[:, None], shares, np.nan)

    def score(self, X: Any, y: ArrayLike, sample_weight: ArrayLike | None = None) -> float:
        """Score the predictions for X, on the rows where y has a label, each with its `sample_weight`.

        Returns
        -------
        float
            The accuracy, or R squared in regression.
        """
        predicted = self.predict(X)
        y = as_column(aligned(y, X, "y"), len(predicted), "y")
        known = has_label(y, None)
        weights = None
        if sample_weight is not None:
            weights = as_column(aligned(sample_weight, X, "sample_weight", absent=0), len(y), "sample_weight")
            weights = np.asarray(pd.to_numeric(weights[known], errors="coerce"), dtype=np.float64)
            if not (np.isfinite(weights).all() and weights.sum() > 0):
                raise GraphPoisonError(
                    "sample_weight needs a number for each labelled row, and a sum above 0."
                )
        if self.task_ == "regression":
            return float(r2_score(y[known], predicted[known], sample_weight=weights))
        return float(np.average(predicted[known] == y[known], weights=weights))


@dataclass(kw_only=True, repr=False, eq=False)
class GivenMatrix(Victim):
    _kind = CustomModel
    kernel = "none"
    task: str = "auto"

    def fit(self, *arguments: Any, **keywords: Any) -> NoReturn:
        raise GraphPoisonError("A victim made from a matrix cannot be fitted again. Pass it to attack().")


@names_its_arguments
def from_influence(K: Any, labels: ArrayLike, *, task: str = "auto") -> Victim:
    """Make a victim of any model that is linear in its labels, so that `attack` can prove and defend it.

    The model's scores must be `K @ labels` in regression, and `K @ one_hot(labels)` with classes, where the
    highest score wins. K must not depend on the labels' values, or the proof does not cover the model.

    Parameters
    ----------
    K : array or sparse matrix of shape (unlabelled rows, labelled rows)
        Its entries may have any sign. A SciPy sparse matrix, of any format, stays sparse.
    labels : array of shape (labelled rows,)
        Classes or values.
    task : {"auto", "classification", "regression"}
        "auto" tells it from the labels.

    Returns
    -------
    estimator
        A fitted victim. Its rows count the labelled ones first, so the `truth` given to `attack` has
        `len(labels) + len(K)` entries.

    Examples
    --------
    >>> from graphpoison import attack
    >>> victim = from_influence([[0.6, 0.2, 0.2], [0.1, 0.1, 0.8]], ["a", "a", "b"])
    >>> attack(victim, c_max=1).upper_bound
    0.5
    """
    try:
        n_labeled = len(labels)  # type: ignore[arg-type]
        n_unlabeled = K.shape[0] if hasattr(K, "shape") else len(K)
    except (TypeError, IndexError):
        raise GraphPoisonError(
            "K must be a matrix, and labels must have one entry for each column."
        ) from None
    y = np.full(n_labeled + n_unlabeled, None)
    y[:n_labeled] = as_column(labels, n_labeled, "labels")
    split, classes = read_split(np.arange(len(y), dtype=np.float64)[:, None], y, None, task)
    if len(split.labeled) < n_labeled:
        raise GraphPoisonError("labels has gaps. Give a label for each column of K.")
    with answers_of("You"):
        influence = given_influence(K, np.arange(n_labeled, len(y)), n_labeled, split.n_classes)
    request = Request(model=CustomModel("your matrix"))
    fit = Fit(influence, no_new_points)
    return GivenMatrix(task=task)._keep(request, replace(split, features=None), Kernel("none"), fit, classes)
