"""Any scikit-learn estimator as a victim: alone, or as copies that vote."""

import warnings
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import clone, is_classifier, is_regressor
from sklearn.compose import make_column_transformer
from sklearn.impute import SimpleImputer
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import FunctionTransformer, OneHotEncoder

from graphpoison.api.pipelines import holds_pipeline
from graphpoison.api.victim import Victim
from graphpoison.core.arrays import Matrix
from graphpoison.core.errors import GraphPoisonWarning
from graphpoison.data.premises import row_premise
from graphpoison.data.split import Split
from graphpoison.graph.kernel import Kernel
from graphpoison.stages.planning.other_models import user_estimator
from graphpoison.stages.request import Request
from graphpoison.victims import partition_vote
from graphpoison.victims.black_box import UserEstimator
from graphpoison.victims.model import Fit, Model
from graphpoison.victims.parts.copies import Votes

_MOST_CATEGORIES = 200  # of a text column; the rarer ones share a feature


def is_plain(frame: pd.DataFrame) -> bool:
    """Whether it holds only numbers, with no gaps."""
    return frame.select_dtypes(exclude=["number", "bool"]).columns.empty and not frame.isna().to_numpy().any()


def _encoder(frame: pd.DataFrame) -> Any:
    is_number = frame.columns.isin(frame.select_dtypes(["number", "bool"]).columns)
    numbers = make_pipeline(FunctionTransformer(_as_floats), SimpleImputer(keep_empty_features=True))
    one_hot = OneHotEncoder(handle_unknown="ignore", max_categories=_MOST_CATEGORIES, sparse_output=False)
    texts = make_pipeline(FunctionTransformer(_as_texts), one_hot)
    return make_column_transformer((numbers, is_number), (texts, ~is_number)).fit(frame)


def _as_floats(frame: pd.DataFrame) -> Any:
    return frame.to_numpy(np.float64, na_value=np.nan)


def _as_texts(frame: pd.DataFrame) -> Any:
    return frame.astype("string").fillna("").to_numpy(str)


class Wrapper(Victim):
    """A victim around the caller's estimator. It takes a table with text or gaps too."""

    _frame = None  # the caller's own X, if the estimator takes that and not our features
    _column_names = None  # those of a plain frame, which a Pipeline may pick its columns by
    _encoder = None

    @property
    def _wrapped(self) -> Any:
        raise NotImplementedError

    def _model_of(self, estimator: Any, raw_rows: Any) -> Model:
        """The victim around this estimator, which gets any `raw_rows` in place of our features."""
        raise NotImplementedError

    def _model(self) -> Model:
        estimator = self._wrapped
        if self._column_names is not None:
            as_frame = FunctionTransformer(pd.DataFrame, kw_args={"columns": self._column_names})
            estimator = Pipeline([("as_frame", as_frame), ("model", estimator)])
        return self._model_of(estimator, self._frame)

    def _features(self, X: Any, reset: bool) -> Matrix:
        if reset:
            self._frame = self._column_names = self._encoder = None
        if reset and isinstance(X, pd.DataFrame):
            if not is_plain(X):
                self._encoder = _encoder(X)
                self._frame = X.copy() if holds_pipeline(self._wrapped) else None
            elif holds_pipeline(self._wrapped):
                self._column_names = X.columns
        if not reset and self._frame is not None:
            return X
        return super()._features(X if self._encoder is None else self._encoder.transform(X), reset)


@dataclass(repr=False, eq=False)
class BlackBox(Wrapper):
    """Any scikit-learn estimator or Pipeline as a victim. Every fit is that of a fresh clone, and nothing is proved.

    A supervised estimator sees only the labelled rows. One that is semi-supervised, or whose `fit` names `graph` or
    `labeled`, sees all rows and gets those arguments. A DataFrame's text columns are one-hot encoded and its gaps
    filled with the mean, unless the estimator is a Pipeline, which gets the frame itself.

    Parameters
    ----------
    estimator : object
        It has `fit` and `predict`. Its `predict_proba` or `decision_function` gives the scores, if it has one.
    kernel, gamma, k
        The graph, as in `LabelPropagation`, for an estimator that asks for one.
    task : {"auto", "classification", "regression"}, default "auto"
        "auto" takes it from the estimator, or else from the labels.

    Attributes
    ----------
    transduction_, predicted_rows_, labeled_rows_, classes_, gamma_, task_
        As in `LabelPropagation`. There is no `influence_`.

    Examples
    --------
    >>> from sklearn.svm import SVC
    >>> from graphpoison import attack
    >>> victim = BlackBox(SVC()).fit([[0], [1], [4], [5], [0.5], [4.5]], ["a", "a", "b", "b", None, None])
    >>> result = attack(victim, c_max=1)
    >>> victim.transduction_[4:].tolist(), result.poisoned_error, result.upper_bound
    (['a', 'b'], 0.5, None)
    """

    _kind = UserEstimator
    estimator: Any
    _: KW_ONLY
    kernel: str = "auto"
    gamma: float | str = "distances"
    k: int = 10
    task: str = "auto"

    @property
    def _task(self) -> str:
        if self.task == "auto" and hasattr(self.estimator, "__sklearn_tags__"):
            if is_regressor(self.estimator):
                return "regression"
            if is_classifier(self.estimator):
                return "classification"
        return self.task

    @property
    def _wrapped(self) -> Any:
        return self.estimator

    def _model_of(self, estimator: Any, raw_rows: Any) -> Model:
        return user_estimator(estimator, "BlackBox's argument", raw_rows)


@dataclass(repr=False, eq=False)
class PartitionVote(Wrapper):
    """The vote of copies of any classifier, each fitted to its own part of the labelled rows. It has a bound.

    A row's part follows from a hash of its features, so one bad label spoils one copy at most. `predict_proba` gives
    each class's share of the votes. A DataFrame is encoded as for `BlackBox`.

    Parameters
    ----------
    model : str or estimator, default "logistic_regression"
        The name of a victim that uses no graph, or any classifier or Pipeline. Equal data and seeds must give it
        equal fits.
    parts : int or "auto", default "auto"
        More parts withstand more bad labels, and each copy learns less. "auto" is about the root of the number of
        labelled rows, or fewer where a part would have under five labels for each class.

    Attributes
    ----------
    transduction_, predicted_rows_, labeled_rows_, classes_, task_
        As in `LabelPropagation`. There is no `influence_`.
    parts_ : array of shape (labelled rows,)
        The part of each of the `labeled_rows_`, from 0.

    Examples
    --------
    >>> from sklearn.datasets import make_blobs
    >>> from sklearn.tree import DecisionTreeClassifier
    >>> from graphpoison import attack
    >>> X, y = make_blobs(300, centers=[[0, 0], [9, 9]], random_state=0)
    >>> victim = PartitionVote(DecisionTreeClassifier(), parts=9).fit(X, y, labeled=np.arange(300) < 200)
    >>> attack(victim, c_max=3, truth=y).upper_bound
    0.0
    """

    _kind = partition_vote.PartitionVote
    kernel = "auto"
    task = "classification"
    model: Any = _kind.model
    parts: int | str = "auto"

    @property
    def _wrapped(self) -> Any:
        return self.model

    def _model_of(self, estimator: Any, raw_rows: Any) -> Model:
        if isinstance(estimator, Victim):
            estimator = estimator._model()
        elif not isinstance(estimator, str):
            # The vote keeps its fitted copies, so later changes to the caller's object must not reach it.
            estimator = user_estimator(clone(estimator, safe=False), "PartitionVote's model", raw_rows)
        return partition_vote.PartitionVote(estimator, self.parts)  # type: ignore[arg-type]

    def _make_request(self) -> Request:
        request = super()._make_request()
        if self._encoder is None:
            return request
        claim = "the table keeps its categories, and its gaps their filling"
        return replace(request, premises=(row_premise(claim, "Encode and fill it yourself."),))

    def _keep(self, request: Request, split: Split, kernel: Kernel, fit: Fit, classes: Any) -> Self:
        assert isinstance(fit.influence.matrix, Votes)
        self.parts_ = fit.influence.matrix.parts
        for text in fit.influence.warnings:
            warnings.warn(text, GraphPoisonWarning, stacklevel=4)
        return super()._keep(request, split, kernel, fit, classes)
