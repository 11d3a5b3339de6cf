"""Multinomial logistic regression on the features, as scikit-learn fits it."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from math import sqrt
from typing import Any, Literal, Self

from graphpoison.core.arrays import Ints
from graphpoison.core.checks import Positive
from graphpoison.core.errors import GraphPoisonError
from graphpoison.core.resources import one_blas_thread
from graphpoison.data.split import Split
from graphpoison.graph.distances import total_variance
from graphpoison.graph.kernel import Kernel
from graphpoison.victims.black_box import N_FOLDS, BlackBox
from graphpoison.victims.parts.cost import Cost, Shape, sparse_cost
from graphpoison.victims.parts.estimators import Learnt

_ENOUGH_STEPS = 1000  # scikit-learn's 100 often stop short on features that are not standardised
# C times the features' total variance. A class with few labels needs a light penalty to stand out from the others,
# and one with many needs a heavy one, or the fit follows its wrong labels.
_LEAST_STRENGTH = 2.0
_STRENGTH_OF_ONE_LABEL = 200.0  # over the labels of an average class
_STRENGTH_OF_A_COPY = 30.0  # in a partition vote, times the root of the number of copies
# A fit's time for each label, column and class. The softmax costs as much as some more columns.
_SECONDS_PER_ENTRY = 8e-9
_SOFTMAX_COLUMNS = 100


def as_in_scikit_learn(options: Mapping[str, Any]) -> Any:
    """scikit-learn's estimator with these options."""
    from sklearn import linear_model

    estimator = linear_model.LogisticRegression(max_iter=_ENOUGH_STEPS)
    options = dict(options)
    if "alpha" in estimator.get_params() and options.get("C"):  # scikit-learn 1.10 deprecates C
        options["alpha"] = 1 / options.pop("C")
    if unknown := sorted(options.keys() - estimator.get_params().keys()):
        raise GraphPoisonError(
            f"logistic_regression has no option {unknown[0]}. It has scikit-learn's, such as C."
        )
    return estimator.set_params(**options)


@dataclass(frozen=True)
class LogisticRegression(BlackBox):
    """Logistic regression on the features. It uses no graph, and has no bound."""

    name = "logistic_regression"
    tasks = ("classification",)
    C: Positive | Literal["auto"] = "auto"
    n_copies: int | None = None  # no option: a partition vote sets it

    @classmethod
    def option_names(cls) -> list[str]:
        return ["C"]

    def as_one_of(self, n_copies: int) -> Self:
        """The vote averages out the copies' variance, and not their bias. So each is best with a lighter penalty."""
        return replace(self, n_copies=n_copies)

    def cost(self, shape: Shape) -> Cost:
        entries = shape.n_labeled * (shape.row_size + _SOFTMAX_COLUMNS) * (shape.n_classes or 1)
        return sparse_cost(shape, 0, work=(N_FOLDS + 1) * _SECONDS_PER_ENTRY * entries)

    def estimator(self, split: Split) -> Any:
        C = self.C
        if C == "auto":  # so that the features' unit does not matter
            C = self._strength(split) / (total_variance(split.features) or 1.0)
        return as_in_scikit_learn({"C": C})

    @one_blas_thread()  # the threads of NumPy's and SciPy's BLAS would fight, and slow L-BFGS severalfold
    def learn_rows(self, split: Split, kernel: Kernel, rows: Ints, seed: int) -> Learnt:
        return super().learn_rows(split, kernel, rows, seed)

    def _strength(self, split: Split) -> float:
        if self.n_copies is not None:
            return _STRENGTH_OF_A_COPY * sqrt(self.n_copies)
        assert split.n_classes is not None
        return _LEAST_STRENGTH + _STRENGTH_OF_ONE_LABEL * split.n_classes / len(split.labeled)
