"""The audit as one call."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.utils import check_array

from graphpoison.api import from_sklearn
from graphpoison.api.estimators import Victim, check_between, check_graph_options
from graphpoison.api.result import Result
from graphpoison.data.dataset import Dataset, ReadOptions
from graphpoison.data.io.from_arrays import dataset_from_memory, graph_from_memory
from graphpoison.data.split import make_split
from graphpoison.errors import GraphPoisonError
from graphpoison.study.assess import Checks, assess
from graphpoison.study.attacker import Solves, check_plan, run_attacker
from graphpoison.study.graphs import build_kernel, choose_kernel, choose_scale
from graphpoison.study.health import check_reach
from graphpoison.study.threat import Threat, check_number
from graphpoison.victims.model import VICTIMS, Model


def _model(victim: Any) -> Model:
    if isinstance(victim, from_sklearn.SKLEARN_VICTIMS):
        return from_sklearn.model_of(victim)
    if isinstance(victim, Victim):
        return victim._make_model()
    if victim not in VICTIMS:
        raise GraphPoisonError(
            f"victim={victim!r} must be one of {', '.join(VICTIMS)}, or a graph-based estimator. "
            "Of a Pipeline, pass the last step, with the transformed X."
        )
    return Model(victim)


def _callers_classes(data: Dataset, labels: Any) -> list[Any] | None:
    """Classes that the caller gave as numbers or booleans, as those and not as their spelling."""
    if data.classes is None or labels is None:
        return None
    known = np.flatnonzero(~np.isnan(data.target))
    first = known[np.unique(data.target[known], return_index=True)[1]]
    values = np.asarray(labels, dtype=object).ravel()
    if len(values) != len(data.target) or any(isinstance(value, str | bytes) for value in values[first]):
        return None
    return list(np.array(values[first].tolist()).tolist())


def _label_column(X: Any, data: Dataset) -> Any:
    names = [str(name).strip() for name in getattr(X, "columns", ())]
    return X.iloc[:, names.index(data.target_name)] if data.target_name in names else None


def audit(
    X: Any,
    y: ArrayLike | None = None,
    *,
    target: str | int | None = None,
    labeled: ArrayLike | None = None,
    no_label: Any = None,
    victim: Any = "label_propagation",
    task: str = "auto",
    scale: str | float = "auto",
    kernel: str = "auto",
    gamma: float | str = "auto",
    k: int = 10,
    n_labeled: int | None = None,
    c_max: int | None = None,
    d_max: float | None = None,
    n_verify: int | None = None,
    tolerable_error: float | None = None,
    effort: float = 1.0,
    seed: int = 0,
) -> Result:
    """How far can a few bad labels move the predictions on this data? Whatever is not given is picked.

    Parameters
    ----------
    X : (n, d) array, sparse matrix or DataFrame; (n, n) weights with `kernel="precomputed"`.
    y : (n,) labels, with NaN or None for none. Or leave it out, and name a DataFrame's column in `target`.
        If every row has a label, `n_labeled` of them keep it and the rest are scored against theirs.
    labeled : a boolean mask, to choose those rows yourself.
    no_label : a value, or a list of them, that also means "no label", such as -1.
    victim : a victim's name, or an estimator: one of ours, or scikit-learn's `LabelPropagation` or
        `LabelSpreading`. An estimator's own settings define the graph, on unscaled features; with
        scikit-learn's, -1 means no label.
    scale : "none", "standard", a factor, or "auto".

    The others are as in `LabelPropagation` and `attack`.

    Examples
    --------
    >>> report = audit([[0], [3], [0.5], [2.5], [2.8]], ["a", "b", None, None, None], gamma=1)
    >>> report.metric, round(report.upper_bound, 2)
    ('changed_share', 0.67)
    """
    if isinstance(X, (Victim, *from_sklearn.SKLEARN_VICTIMS)):
        raise GraphPoisonError("The data comes first: audit(X, y, victim=estimator).")
    model, is_sklearn = _model(victim), isinstance(victim, from_sklearn.SKLEARN_VICTIMS)
    blanks = [] if no_label is None else np.ravel(no_label).tolist()
    if not isinstance(victim, str):
        if (kernel, gamma, k) != ("auto", "auto", 10):
            raise GraphPoisonError(
                "The estimator's settings define the graph. Leave out kernel, gamma and k."
            )
        scale = "none" if scale == "auto" else scale
        if isinstance(X, pd.DataFrame):  # an estimator takes every column as it is, ids and all
            if y is None and target not in X.columns:
                raise GraphPoisonError(
                    "With an estimator, pass y, or the label column's exact name as target."
                )
            X, y = (X, y) if y is not None else (X.drop(columns=target), X[target])
            X, target = check_array(X), None
        if is_sklearn:
            task, blanks = "classification", [*blanks, -1]
        else:
            kernel, gamma, k, task = (
                victim.kernel,
                victim.gamma,
                victim.k,
                victim.task if task == "auto" else task,
            )
    check_graph_options(kernel, gamma, k)
    check_number("seed", seed, whole=True)
    check_number("n_labeled", n_labeled, whole=True)
    if scale not in ("auto", "none", "standard"):
        check_between("scale", scale)

    if isinstance(X, pd.DataFrame) and isinstance(target, int) and target in X.columns:
        target = X.columns.get_loc(target)  # a name comes before a position
    options = ReadOptions(task=task, target=target, no_label=tuple(map(str, blanks)))
    data = (graph_from_memory if kernel == "precomputed" else dataset_from_memory)(X, y, labeled, options)
    scale, notes = choose_scale(data) if scale == "auto" else (scale, ())
    split = make_split(replace(data, notes=(*data.notes, *notes)), seed, n_labeled, scale=scale)
    model.check_task(split.task)
    constraint = "l0_l2" if split.classes is None and c_max is not None else "auto"
    threat = Threat(constraint, c_max, d_max, seed=seed, effort=effort).for_task(
        split.task, model.name, kernel
    )
    checks = Checks(effort, True, n_verify, tolerable_error)
    check_plan(split, threat, "auto")
    checks.check(split)

    if is_sklearn:
        graph = from_sklearn.kernel_of(victim, split.features)
    else:
        name, notes = choose_kernel(split, "gaussian" if kernel == "auto" and gamma != "auto" else kernel)
        graph = build_kernel(split, model, name, gamma, k)
        graph = replace(graph, notes=(*notes, *graph.notes))
    influence = Solves().influence(split, graph, model)
    check_reach(split, influence, graph)
    poison = run_attacker(split, model, graph, influence, threat, "auto", None, Solves())
    result = assess(split, model, graph, influence, poison, checks)
    if is_sklearn and data.labeled is not None and labeled is None:
        result = replace(result, warnings=(*from_sklearn.fit_warnings(victim, result), *result.warnings))
    return Result(result, _callers_classes(data, _label_column(X, data) if y is None else y))
