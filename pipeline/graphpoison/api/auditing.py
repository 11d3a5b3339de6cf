"""The audit as one call."""

from collections.abc import Callable, Mapping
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
from graphpoison.api.inputs import (
    aligned,
    as_column,
    callers_classes,
    has_label,
    numbered_texts,
    with_classes,
)
from graphpoison.api.pipelines import last_step, transformed
from graphpoison.api.rerun import audit_call, given_arguments
from graphpoison.api.result import Result
from graphpoison.api.their_predictions import estimator_premises
from graphpoison.api.victim import Victim, with_names
from graphpoison.attacks.labels.threats import AutoThreat
from graphpoison.attacks.solvers import Auto
from graphpoison.audit.assess import assess
from graphpoison.core.errors import GraphPoisonError
from graphpoison.core.options import names_its_arguments, passed_arguments
from graphpoison.data.dataset import ReadOptions
from graphpoison.data.io.from_arrays import dataset_from_memory
from graphpoison.data.premises import Premise
from graphpoison.stages.planning.defaults import audit_defaults
from graphpoison.stages.preprocess import preprocess
from graphpoison.stages.request import Request
from graphpoison.stages.solves import Solves
from graphpoison.stages.table import run_stages
from graphpoison.victims.model import Model


def _for_estimator(X: Any, y: Any, target: Any, labeled: Any) -> tuple[Any, Any, Any]:
    """X, y and the mask as an estimator takes them: every column as it is, ids and all."""
    if not isinstance(X, pd.DataFrame):
        return X, y, labeled
    if y is None and target not in X.columns:
        raise GraphPoisonError("With an estimator, pass y, or the label column's exact name as target.")
    X, y = (X, y) if y is not None else (X.drop(columns=target), X[target])
    return X, aligned(y, X, "y"), aligned(labeled, X, "labeled", absent=False)


def _through_pipeline(
    victim: Any, X: Any, y: Any, labeled: Any, blanks: list[Any]
) -> tuple[Any, Callable[[Any], Any], list[Premise]]:
    column = as_column(y, X.shape[0] if hasattr(X, "shape") else len(X), "y")
    seen = has_label(column, labeled) & ~pd.Series(column).isin(blanks).to_numpy()
    # A semi-supervised model is fitted on all rows, and any other on the labelled ones.
    if seen.all() or isinstance(last_step(victim), from_sklearn.SUPERVISED):
        return transformed(victim, X, column, seen)
    return transformed(victim, X, np.where(seen, column, -1), np.ones_like(seen))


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
    compare: bool = True,
    threshold: Mapping[Any, float] | None = None,
    n_label: int | None = None,
    annotator: Any = None,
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
        An estimator's own settings define the graph, on unscaled features. With scikit-learn's semi-supervised
        ones, -1 means no label.
    task : {"auto", "classification", "regression"}
        "auto" tells it from the labels.
    scale : {"auto", "none", "standard"} or float
        How the features are scaled.
    kernel, gamma, k
        The graph, as in `LabelPropagation`. Giving `k` names the "knn" kernel, and a number for `gamma` the
        Gaussian one. Any of these but the default gamma and kernel, without a `victim`, audits label propagation.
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
    compare : bool
        Whether to fit the other models that suit the data too, and recommend one.
    threshold : dict, optional
        As in `attack`.
    n_label : int, optional
        How many unlabelled rows to list in `Result.label_next`.
    annotator : column name or array of shape (n,), optional
        Who gave each label. A row may then have several, in lines that repeat its id or index.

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
    steps = frame = classes = None
    is_theirs = not isinstance(estimator, str | Victim)
    premises: list[Premise] = []
    if isinstance(victim, str):
        chosen: dict[str, Any] = {"victim": victim, "scale": scale, "kernel": kernel, "gamma": gamma, "k": k}
        chosen |= audit_defaults({name: chosen[name] for name in passed_arguments() & chosen.keys()})
        name = chosen.pop("victim")
        request = Request(model=None if name == "auto" else Model.named(name), **chosen)
        # The advice repeats this call, and these two count when they are written out, also at their defaults.
        given |= {name: repr(chosen[name]) for name in ("kernel", "k") if name in passed_arguments()}
    else:
        if kernel != "auto" or gamma not in (Request.gamma, "auto") or k != Request.k:
            raise GraphPoisonError(
                "The estimator's settings define the graph. Leave out kernel, gamma and k."
            )
        blanks += [-1] if isinstance(estimator, from_sklearn.SEMI_SUPERVISED) else []
        if isinstance(X, pd.DataFrame) and isinstance(annotator, str) and annotator in X.columns:
            X, annotator = X.drop(columns=annotator), X[annotator]
        annotator = aligned(annotator, X, "annotator")
        X, y, labeled = _for_estimator(X, y, target, labeled)
        if isinstance(victim, Pipeline):
            X, steps, premises = _through_pipeline(victim, X, y, labeled, blanks)
        if isinstance(X, pd.DataFrame):
            frame, X = X, check_array(X)
        target, scale = target if y is None else None, "none" if scale == "auto" else scale
        if isinstance(estimator, Victim):
            request, task = estimator._make_request(), estimator.task if task == "auto" else task
        else:
            request = from_sklearn.request_of(estimator, X if scale == "none" else None)
            task = "regression" if is_regressor(estimator) else "classification"
            if task == "classification":
                y, classes = numbered_texts(y, blanks, getattr(estimator, "classes_", ()))
    request = replace(
        request,
        seed=seed,
        verified=verified,
        scale=scale,
        n_labeled=n_labeled,
        threat=AutoThreat(c_max=c_max, d_max=d_max),
        solver=Auto(effort),
        effort=effort,
        n_verify=n_verify,
        tolerable_error=tolerable_error,
        compare=compare,
        threshold=threshold,
        n_label=n_label,
    )
    if isinstance(X, pd.DataFrame) and isinstance(target, int) and target in X.columns:
        target = X.columns.get_loc(target)  # a name comes before a position
    texts = () if text is None else tuple(text) if isinstance(text, list | tuple) else (text,)
    options = ReadOptions(
        task, target=target, no_label=tuple(map(str, blanks)), text=texts, embedding=embedding
    )
    if request.kernel == "precomputed" and graph is None:
        X, graph = None, X
    data = dataset_from_memory(X, y, labeled, options, graph, annotator=annotator)
    data = data if classes is None else with_classes(data, classes)
    if frame is not None:
        data = replace(data, encoding=with_names(data.encoding, frame.columns))
    if not isinstance(victim, str) and index is not None:
        data = replace(data, ids=np.array(index.map(str), dtype=np.str_))
    implied = {
        "scale": request.scale,
        "kernel": request.kernel,
        "gamma": request.gamma,
        "k": request.k,
        "no_label": blanks or None,
    }
    of_estimator = (
        {} if isinstance(victim, str) else given_arguments(implied, {n: defaults[n] for n in implied})
    )
    request = replace(request, is_audit=True, rerun=partial(audit_call, data_names, given, of_estimator))
    solves = Solves()
    outputs: list[Any] = [preprocess(request, data)]
    if is_theirs:
        for stage in ("kernel", "fit"):
            outputs.append(run_stages(request, solves, *outputs, until=stage))
        split, _, influence = outputs
        premises += from_sklearn.own_code_premises(victim)
        premises += estimator_premises(
            estimator, from_sklearn.checked(X), scale != "none", data, split, influence
        )
    evaluation = run_stages(replace(request, premises=tuple(premises)), solves, *outputs)
    return Result(assess(evaluation, solves), callers_classes(data, graph if X is None else X, y), steps)
