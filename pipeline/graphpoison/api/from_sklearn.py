"""The model that a scikit-learn semi-supervised estimator's settings define."""

from functools import partial
from typing import Any

import numpy as np
from scipy import sparse
from sklearn import semi_supervised
from sklearn.neighbors import kneighbors_graph

from graphpoison.arrays import Matrix
from graphpoison.data.split import Split
from graphpoison.errors import GraphPoisonError
from graphpoison.graph.kernel import Kernel
from graphpoison.study.assessment import Assessment
from graphpoison.study.spec import Spec
from graphpoison.study.targets import class_index
from graphpoison.victims.model import Model
from graphpoison.victims.tie_rule import tied_rows

SKLEARN_VICTIMS = (semi_supervised.LabelPropagation, semi_supervised.LabelSpreading)


def spec_of(estimator: Any) -> Spec:
    if not isinstance(estimator, SKLEARN_VICTIMS):
        raise GraphPoisonError(
            f"victim={estimator!r} must be one of {', '.join(Model.catalog())}, or a graph-based estimator."
        )
    is_spreading = isinstance(estimator, semi_supervised.LabelSpreading)
    model = (
        Model.named("label_spreading", alpha=estimator.alpha)
        if is_spreading
        else Model.named("label_propagation")
    )
    return Spec(model=model, own_graph=partial(kernel_of, estimator))


def kernel_of(estimator: Any, split: Split) -> Kernel:
    features: Matrix = split.features
    notes = (
        f"The graph is the one that scikit-learn's {type(estimator).__name__} defines, solved to its limit.",
    )
    if estimator.kernel == "rbf":
        return Kernel("gaussian", gamma=float(estimator.gamma), notes=notes)
    if estimator.kernel == "knn":
        # Directed, unweighted, and each row counts as its own first neighbour.
        weights = kneighbors_graph(features, estimator.n_neighbors, include_self=True)
        return Kernel("knn", weights=sparse.csr_array(weights), k=estimator.n_neighbors, notes=notes)
    weights = sparse.csr_array(estimator.kernel(features, features), dtype=np.float64)
    if (
        weights.shape != (features.shape[0],) * 2
        or not (np.isfinite(weights.data) & (weights.data >= 0)).all()
    ):
        raise GraphPoisonError(
            "The estimator's kernel must give an n x n matrix of finite weights, 0 or more."
        )
    return Kernel("precomputed", weights=weights, notes=notes)


def fit_warnings(estimator: Any, result: Assessment) -> list[str]:
    """How the estimator's own fit, if it has one, falls short of the model audited."""
    if not hasattr(estimator, "transduction_") or len(estimator.transduction_) != len(result.split.rows):
        return []
    distinct, codes = np.unique(estimator.transduction_[result.scored], return_inverse=True)
    theirs = np.array([class_index(result.split.classes or (), value) for value in distinct])[codes]
    tied = tied_rows(result.influence.matrix, result.split.labels, result.split.n_classes or 2)
    n_different = int(np.sum((theirs != result.clean) & ~tied))
    if estimator.n_iter_ >= estimator.max_iter:
        cause = f"had not converged after max_iter={estimator.max_iter} steps"
    elif n_different:
        cause = f"stopped at tol={estimator.tol:g} before it had converged"
    else:
        return []
    return [
        f"scikit-learn's own fit {cause}: {n_different:,} of its predictions differ from the exact ones audited here."
    ]
