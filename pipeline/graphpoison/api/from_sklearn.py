"""The model that a scikit-learn estimator's settings define.

Which of several equally near rows is a neighbour depends on the type and layout of X. So the searches here are
scikit-learn's own, on the caller's own X.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.neighbors import KNeighborsClassifier, KNeighborsRegressor, NearestNeighbors
from sklearn.semi_supervised import LabelPropagation, LabelSpreading
from sklearn.utils import check_array

from graphpoison.core.arrays import Ints, Matrix
from graphpoison.core.errors import GraphPoisonError
from graphpoison.data.split import Split
from graphpoison.graph.base import Graph
from graphpoison.graph.kernel import Kernel
from graphpoison.study.assessment import Assessment
from graphpoison.study.request import Request
from graphpoison.threats.goal import class_index
from graphpoison.victims.model import Fit, Model
from graphpoison.victims.neighbor_vote import NeighborVote, fit_votes
from graphpoison.victims.tie_rule import tied_rows

SEMI_SUPERVISED = (LabelPropagation, LabelSpreading)
NEAREST_NEIGHBOURS = (KNeighborsClassifier, KNeighborsRegressor)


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
        settings = {name: value for name, value in self.estimator.get_params().items() if name != "weights"}
        X = graph.features if self.X is None else self.X
        with _its_refusals(self.estimator):
            return [
                fit_votes(NearestNeighbors(**settings), X, labeled, self.weights) for labeled in labeled_sets
            ]


def request_of(estimator: Any, X: Any) -> Request:
    """X is None if the features will be scaled, and are then no longer the caller's own."""
    if not isinstance(estimator, SEMI_SUPERVISED + NEAREST_NEIGHBOURS):
        raise GraphPoisonError(
            f"victim={estimator!r} cannot be audited. Give one of {', '.join(Model.catalog())}, an estimator of "
            "graphpoison, or scikit-learn's LabelPropagation, LabelSpreading, KNeighborsClassifier or "
            "KNeighborsRegressor. For another model that is linear in its labels, use from_influence."
        )
    with _its_refusals(estimator):
        estimator._validate_params()  # what its own fit begins with
        X = None if X is None else check_array(X, accept_sparse=("csr", "csc"))
    if isinstance(estimator, NEAREST_NEIGHBOURS):
        if estimator.metric == "precomputed":
            raise GraphPoisonError(
                "An estimator with metric='precomputed' cannot be audited. Pass the features."
            )
        return Request(model=_TheirVote(estimator.n_neighbors, estimator.weights or "uniform", estimator, X))
    options = {"alpha": estimator.alpha} if isinstance(estimator, LabelSpreading) else {}
    model = Model.named("label_spreading" if options else "label_propagation", **options)
    return Request(model=model, own_graph=partial(_kernel_of, estimator, X))


def _kernel_of(estimator: Any, X: Matrix | None, split: Split) -> Kernel:
    features: Matrix = split.features if X is None else X
    notes = (
        f"The graph is the one that scikit-learn's {type(estimator).__name__} defines, solved to its limit.",
    )
    if estimator.kernel == "rbf":
        return Kernel("gaussian", gamma=float(estimator.gamma), notes=notes)
    with _its_refusals(estimator):
        if estimator.kernel == "knn":  # directed, unweighted, and each row is its own first neighbour
            search = NearestNeighbors(n_neighbors=estimator.n_neighbors, n_jobs=estimator.n_jobs).fit(
                features
            )
            weights = sparse.csr_array(search.kneighbors_graph(features), dtype=np.float64)
            return Kernel("knn", weights=weights, k=estimator.n_neighbors, notes=notes)
        weights = sparse.csr_array(estimator.kernel(features, features), dtype=np.float64)
    is_valid = (np.isfinite(weights.data) & (weights.data >= 0)).all()
    if weights.shape != (features.shape[0],) * 2 or not is_valid:
        raise GraphPoisonError(
            "The estimator's kernel must give an n x n matrix of finite weights, 0 or more."
        )
    return Kernel("precomputed", weights=weights, notes=notes)


def fit_warnings(estimator: Any, result: Assessment) -> list[str]:
    """How the estimator's own fit, if it has one, falls short of the model audited."""
    if not hasattr(estimator, "transduction_") or len(estimator.transduction_) != len(result.split.rows):
        return []
    distinct, codes = np.unique(estimator.transduction_[result.score.rows], return_inverse=True)
    theirs = np.array([class_index(result.split.classes or (), value) for value in distinct])[codes]
    tied = tied_rows(result.influence.matrix, result.split.labels, result.split.n_classes or 2)
    n_different = int(np.sum((theirs != result.score.clean) & ~tied))
    if estimator.n_iter_ >= estimator.max_iter:
        cause = f"had not converged after max_iter={estimator.max_iter} steps"
    elif n_different:
        cause = f"stopped at tol={estimator.tol:g} before it had converged"
    else:
        return []
    return [
        f"scikit-learn's own fit {cause}: {n_different:,} of its predictions differ from the exact ones audited here."
    ]
