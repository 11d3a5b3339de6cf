"""The audit as one call."""

from dataclasses import replace
from functools import partial
from inspect import unwrap
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, is_regressor
from sklearn.pipeline import Pipeline
from sklearn.utils import check_array

from graphpoison.api import from_sklearn
from graphpoison.api.inputs import aligned, as_column, callers_classes, has_label
from graphpoison.api.pipelines import last_step, steps_that_read_labels, transformed
from graphpoison.api.rerun import audit_call, given_arguments
from graphpoison.api.result import Result
from graphpoison.api.victim import Victim
from graphpoison.attacks.solvers.auto import Auto
from graphpoison.core.errors import GraphPoisonError
from graphpoison.core.options import names_its_arguments
from graphpoison.data.dataset import ReadOptions
from graphpoison.data.io.from_arrays import dataset_from_memory
from graphpoison.study.run import prepare, run_study
from graphpoison.study.solves import Solves
from graphpoison.study.spec import Spec
from graphpoison.study.threat import Threat
from graphpoison.victims.model import Model


def _named_spec(victim: str, kernel: Any, gamma: Any, k: int) -> Spec:
    if kernel == "auto":  # an option that only one kernel has names that kernel
        kernel = "gaussian" if not isinstance(gamma, str) else "knn" if k != Spec.k else "auto"
    return Spec(model=None if victim == "auto" else Model.named(victim), kernel=kernel, gamma=gamma, k=k)


def _for_estimator(
    victim: Any, X: Any, y: Any, target: Any, labeled: Any, blanks: list[Any]
) -> tuple[Any, Any, Any]:
    """X, y and the mask as an estimator takes them: every column as it is, ids and all."""
    if isinstance(X, pd.DataFrame):
        if y is None and target not in X.columns:
            raise GraphPoisonError("With an estimator, pass y, or the label column's exact name as target.")
        X, y = (X, y) if y is not None else (X.drop(columns=target), X[target])
        y, labeled = aligned(y, X, "y"), aligned(labeled, X, "labeled", absent=False)
    if isinstance(victim, Pipeline):
        column = as_column(y, X.shape[0] if hasattr(X, "shape") else len(X), "y")
        seen = has_label(column, labeled) & ~pd.Series(column).isin(blanks).to_numpy()
        # A semi-supervised model is fitted on all rows, and nearest neighbours on the labelled ones.
        is_supervised = isinstance(last_step(victim), from_sklearn.NEAREST_NEIGHBOURS)
        X = transformed(
            victim,
            X,
            column if seen.all() or is_supervised else np.where(seen, column, -1),
            seen | (not is_supervised),
        )
    return check_array(X) if isinstance(X, pd.DataFrame) else X, y, labeled


@names_its_arguments
def audit(
    X: Any,
    y: ArrayLike | None = None,
    *,
    target: str | int | None = None,
    labeled: ArrayLike | None = None,
    no_label: Any = None,
    victim: Any = "auto",
    task: str = "auto",
    scale: Any = "auto",
    kernel: str = "auto",
    gamma: float | str = "distances",
    k: int = 10,
    n_labeled: int | None = None,
    c_max: int | None = None,
    d_max: float | None = None,
    n_verify: int | None = None,
    tolerable_error: float | None = None,
    effort: float = 1.0,
    seed: int = 0,
    graph: Any = None,
    embedding: str | None = None,
    text: Any = None,
    verified: Any = None,
) -> Result:
    """Find how far a few bad labels can move the predictions on this data. Whatever is not given is picked.

    Parameters
    ----------
    X : array, sparse matrix or DataFrame of shape (n, d); graph; or AnnData
        The features; or (n, n) weights, with `kernel="precomputed"`. A graph is one of networkx, or any
        object with `edge_index`, and perhaps `x`, `y` and `train_mask`.
    y : array of shape (n,), Series or dict, optional
        The labels, with NaN or None for none. A Series or dict is matched by row, node or cell name. If every
        row has a label, `n_labeled` of them keep it, and the others are scored against theirs.
    target : str or int, optional
        Instead of `y`, the column of X or of its `obs`, or the node attribute, that holds the labels.
    labeled : boolean array of shape (n,), optional
        Which rows keep their label, to choose them yourself.
    no_label : value or list, optional
        What else means "no label", such as -1.
    victim : str or estimator
        "auto", a victim's name, or an estimator of graphpoison or scikit-learn, alone or ending a Pipeline.
        An estimator's own settings
        define the graph, on unscaled features. With scikit-learn's semi-supervised ones, -1 means no label.
    task : {"auto", "classification", "regression"}
        "auto" tells it from the labels.
    scale : {"auto", "none", "standard"} or float
        How the features are scaled.
    kernel, gamma, k
        The graph, as in `LabelPropagation`. Giving one of them without a `victim` audits label propagation.
        The default gamma reads no labels; "auto" tunes it on them, and the bound then holds for that value.
    n_labeled : int, optional
        See `y`.
    c_max, d_max, n_verify, tolerable_error, effort, seed, verified
        As in `attack`.
    graph : (n, n) weights, graph or str, optional
        A ready graph over the rows of X; for AnnData, a key of `obsp`.
    embedding : str, optional
        For AnnData, the key of `obsm` that holds the features, or "X".
    text : column name or list of them, optional
        Columns of X to encode by their words, as tf-idf.

    Returns
    -------
    Result
        The verdict, the predictions and the labels to verify. `Result.save` writes the report.

    Examples
    --------
    >>> report = audit([[0], [3], [0.5], [2.5], [2.8]], ["a", "b", None, None, None], gamma=1)
    >>> report.metric, round(report.upper_bound, 2)
    ('changed_share', 0.67)
    """
    defaults = unwrap(audit).__kwdefaults__
    given, data_names = given_arguments(locals(), defaults), "X" if y is None else "X, y"
    if isinstance(X, BaseEstimator):
        raise GraphPoisonError("The data comes first: audit(X, y, victim=estimator).")
    index = X.index if isinstance(X, pd.DataFrame) and not isinstance(X.index, pd.RangeIndex) else None
    blanks, estimator = [] if no_label is None else np.ravel(no_label).tolist(), last_step(victim)
    if isinstance(victim, str):
        spec = _named_spec(victim, kernel, gamma, k)
    else:
        if kernel != "auto" or gamma not in (Spec.gamma, "auto") or k != Spec.k:
            raise GraphPoisonError(
                "The estimator's settings define the graph. Leave out kernel, gamma and k."
            )
        blanks += [-1] if isinstance(estimator, from_sklearn.SEMI_SUPERVISED) else []
        X, y, labeled = _for_estimator(victim, X, y, target, labeled, blanks)
        target, scale = target if y is None else None, "none" if scale == "auto" else scale
        if isinstance(estimator, Victim):
            spec, task = estimator._make_spec(), estimator.task if task == "auto" else task
        else:
            spec = from_sklearn.spec_of(estimator, X if scale == "none" else None)
            task = "regression" if is_regressor(estimator) else "classification"
    spec = replace(
        spec,
        seed=seed,
        tuned_steps=steps_that_read_labels(victim),
        verified=verified,
        scale=scale,
        n_labeled=n_labeled,
        threat=Threat(c_max=c_max, d_max=d_max),
        solver=Auto(effort),
        effort=effort,
        n_verify=n_verify,
        tolerable_error=tolerable_error,
    )
    if isinstance(X, pd.DataFrame) and isinstance(target, int) and target in X.columns:
        target = X.columns.get_loc(target)  # a name comes before a position
    texts = () if text is None else tuple(text) if isinstance(text, list | tuple) else (text,)
    options = ReadOptions(
        task, target=target, no_label=tuple(map(str, blanks)), text=texts, embedding=embedding
    )
    if spec.kernel == "precomputed" and graph is None:
        X, graph = None, X
    data = dataset_from_memory(X, y, labeled, options, graph)
    if not isinstance(victim, str) and index is not None:
        data = replace(data, ids=np.array(index.map(str), dtype=np.str_))
    implied = {
        "scale": spec.scale,
        "kernel": spec.kernel,
        "gamma": spec.gamma,
        "k": spec.k,
        "no_label": blanks or None,
    }
    of_estimator = (
        {} if isinstance(victim, str) else given_arguments(implied, {n: defaults[n] for n in implied})
    )
    spec = replace(spec, rerun=partial(audit_call, data_names, given, of_estimator))
    result = run_study(spec, Solves(), prepare(spec, data))
    if spec.own_graph is not None and data.labeled is not None and labeled is None and verified is None:
        result = replace(result, warnings=(*from_sklearn.fit_warnings(estimator, result), *result.warnings))
    return Result(result, callers_classes(data, graph if X is None else X, y))
