"""A victim from the caller's own influence matrix."""

from dataclasses import replace
from typing import Any, NoReturn

import numpy as np
from numpy.typing import ArrayLike

from graphpoison.api.inputs import as_column
from graphpoison.api.victim import Victim, read_split
from graphpoison.core.errors import GraphPoisonError
from graphpoison.core.options import names_its_arguments
from graphpoison.graph.kernel import Kernel
from graphpoison.stages.request import Request
from graphpoison.victims.custom import CustomModel, given_influence, no_new_points
from graphpoison.victims.model import Fit


class GivenMatrix(Victim):
    _kind = CustomModel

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
        n_labeled, n_unlabeled = len(labels), K.shape[0] if hasattr(K, "shape") else len(K)  # type: ignore[arg-type]
    except (TypeError, IndexError):
        raise GraphPoisonError(
            "K must be a matrix, and labels must have one entry for each column."
        ) from None
    y = np.full(n_labeled + n_unlabeled, None)
    y[:n_labeled] = as_column(labels, n_labeled, "labels")
    split, classes = read_split(np.arange(len(y), dtype=np.float64)[:, None], y, None, task, is_graph=False)
    if len(split.labeled) < n_labeled:
        raise GraphPoisonError("labels has gaps. Give a label for each column of K.")
    influence = given_influence(K, np.arange(n_labeled, len(y)), n_labeled, split.n_classes, "K")
    request, fit = Request(model=CustomModel("your matrix")), Fit(influence, no_new_points)
    return GivenMatrix(task=task)._keep(request, replace(split, features=None), Kernel("none"), fit, classes)
