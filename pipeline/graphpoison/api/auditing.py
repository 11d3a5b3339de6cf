"""The audit as one call."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from inspect import unwrap
from typing import Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator
from sklearn.pipeline import Pipeline
from sklearn.utils import check_array

from graphpoison.api import from_sklearn, inputs
from graphpoison.api.black_box import Wrapper, is_plain
from graphpoison.api.inputs import aligned
from graphpoison.api.pipelines import Transformed, holds_pipeline, transformed
from graphpoison.api.result import Result
from graphpoison.api.their_predictions import comparable, estimator_premises
from graphpoison.api.victim import Victim, with_names
from graphpoison.attacks.labels.threats import AutoThreat
from graphpoison.attacks.solvers import Auto
from graphpoison.audit.assess import assess
from graphpoison.audit.assessment import Assessment
from graphpoison.core.errors import GraphPoisonError
from graphpoison.core.options import names_its_arguments, passed_arguments
from graphpoison.data.dataset import Dataset, ReadOptions
from graphpoison.data.io.from_arrays import dataset_from_memory
from graphpoison.data.io.readers.records import as_pandas
from graphpoison.data.premises import Premise
from graphpoison.stages.planning.defaults import audit_defaults
from graphpoison.stages.planning.other_models import user_estimator
from graphpoison.stages.preprocess import preprocess
from graphpoison.stages.request import Request, Scored
from graphpoison.stages.solves import Solves
from graphpoison.stages.table import run_stages
from graphpoison.victims.model import Model
from graphpoison.victims.parts.estimators import is_semi_supervised, last_step, sees_all_rows, tasks_of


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
    n_labeled: int | Literal["all"] | None = None,
    largest_component: bool = False,
    score: Scored = "all",
    c_max: int | None = None,
    share: float | None = None,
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
    X : array, sparse matrix or data frame of shape (n, d); graph; or AnnData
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
        "auto", a victim's name, or any estimator or Pipeline. One that is not linear in its labels has no bound.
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
    n_labeled : int or "all", optional
        See `y`. With "all", every label is used and checked, and each row is predicted from the others.
    largest_component : bool
        Keep only the largest component of a ready graph.
    score : {"all", "test"}
        Score all unlabelled rows, or only those in the graph object's `test_mask`.
    c_max, share, d_max, n_verify, tolerable_error, effort, seed, verified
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
    given = _as_source(locals())
    if isinstance(X, BaseEstimator):
        raise GraphPoisonError("The data comes first: audit(X, y, victim=estimator).")
    blanks = [] if no_label is None else np.ravel(no_label).tolist()
    X, y, labeled, annotator = map(as_pandas, (X, y, labeled, annotator))
    data = _Input(X, y, target, labeled, annotator, blanks, task)
    if isinstance(victim, str):
        options = {"victim": victim, "scale": scale, "kernel": kernel, "gamma": gamma, "k": k}
        written = {name: value for name, value in options.items() if name in passed_arguments()}
        request = _request_by_name(**options | audit_defaults(written))
        # The advice repeats this call, and these two count when they are written out, also at their defaults.
        given |= {name: repr(getattr(request, name)) for name in ("kernel", "k") if name in written}
        implied = {}
    else:
        if kernel != "auto" or gamma not in (Request.gamma, "auto") or k != Request.k:
            raise GraphPoisonError(
                "The estimator's settings define the graph. Leave out kernel, gamma and k."
            )
        request, data = _adopt(victim, data, "none" if scale == "auto" else scale)
        implied = _as_source(vars(request), ("scale", "kernel", "gamma", "k"))
        implied |= _as_source({"no_label": data.blanks or None}, ["no_label"])
    request = replace(
        request,
        seed=seed,
        verified=verified,
        n_labeled=n_labeled,
        largest_component=largest_component,
        score=score,
        threat=AutoThreat(c_max=c_max, share=share, d_max=d_max),
        solver=Auto(effort),
        effort=effort,
        n_verify=n_verify,
        tolerable_error=tolerable_error,
        compare=compare,
        threshold=threshold,
        n_label=n_label,
        is_audit=True,
        rerun=partial(_audit_call, "X" if y is None else "X, y", given, implied),
    )
    if request.kernel == "precomputed" and graph is None:
        graph = data.X
        data = replace(data, X=None)
    dataset = data.read(graph, embedding, text)
    assessment = _run(request, dataset, victim, data.X)
    classes = inputs.callers_classes(dataset, graph if data.X is None else data.X, data.y)
    return Result(assessment, classes, data.transform)


@dataclass(frozen=True)
class _Input:
    """The caller's data, with the arguments that say how to read it."""

    X: Any
    y: Any
    target: Any
    labeled: Any
    annotator: Any
    blanks: list[Any]  # what else means "no label"
    task: str
    # What is set aside to give an estimator plain numbers, and put back once they are read.
    columns: Any = None  # the names of a DataFrame's
    ids: Any = None  # its index
    classes: tuple[str, ...] | None = None  # which `numbered_texts` has replaced
    transform: Callable[[Any], Any] | None = None  # a pipeline's steps, for new rows

    def read(self, graph: Any, embedding: str | None, text: Any) -> Dataset:
        target = self.target
        if isinstance(self.X, pd.DataFrame) and isinstance(target, int) and target in self.X.columns:
            target = self.X.columns.get_loc(target)  # a name comes before a position
        if not isinstance(text, list | tuple):
            text = [] if text is None else [text]
        no_label = tuple(map(str, self.blanks))
        options = ReadOptions(
            self.task, target=target, no_label=no_label, text=tuple(text), embedding=embedding
        )
        dataset = dataset_from_memory(self.X, self.y, self.labeled, options, graph, annotator=self.annotator)
        if self.classes is not None:
            dataset = inputs.with_classes(dataset, self.classes)
        if self.columns is not None:
            dataset = replace(dataset, encoding=with_names(dataset.encoding, self.columns))
        if self.ids is not None:
            dataset = replace(dataset, ids=np.array(self.ids.map(str), dtype=np.str_))
        return dataset


def _request_by_name(victim: str, **options: Any) -> Request:
    return Request(model=None if victim == "auto" else Model.named(victim), **options)


def _adopt(victim: Any, data: _Input, scale: Any) -> tuple[Request, _Input]:
    """The model that an estimator or a pipeline defines, and the data as its last step gets it."""
    estimator = last_step(victim)
    if not isinstance(estimator, Victim):
        user_estimator(victim, "The model")  # or a refusal, before its steps are fitted
    if is_semi_supervised(estimator):
        data = replace(data, blanks=[*data.blanks, -1])
    data = _with_only_features(data)
    raw_rows = data.X
    premises: list[Premise] = []
    if isinstance(victim, Pipeline):
        features, transform, premises = _through_pipeline(victim, data)
        data = replace(data, X=features, transform=transform)
    if isinstance(data.X, pd.DataFrame) and is_plain(data.X):  # any other frame is encoded as a file is
        data = replace(data, X=check_array(data.X), columns=data.X.columns)

    frame = raw_rows if isinstance(raw_rows, pd.DataFrame) and victim is estimator else None
    if isinstance(estimator, Wrapper):
        inner = estimator._wrapped
        model = estimator._model_of(inner, frame if holds_pipeline(inner) else None)
        request = replace(estimator._make_request(), model=model)
    elif isinstance(estimator, Victim):
        request = estimator._make_request()
    elif from_sklearn.is_linear(estimator):
        is_as_given = scale == "none" and not isinstance(data.X, pd.DataFrame)
        request = from_sklearn.request_of(estimator, data.X if is_as_given else None)
        premises += from_sklearn.own_code_premises(victim)
    elif premises:  # the steps that read the labels must see the poisoned ones
        request = Request(model=user_estimator(victim, "The model", raw_rows))
        premises = []
    else:
        request = Request(
            model=user_estimator(estimator, "The model", frame if holds_pipeline(estimator) else None)
        )
    return replace(request, scale=scale, premises=tuple(premises)), _with_task_of(estimator, data)


def _with_task_of(estimator: Any, data: _Input) -> _Input:
    if isinstance(estimator, Victim):
        return replace(data, task=estimator._task) if data.task == "auto" else data
    tasks = tasks_of(estimator)
    if len(tasks) > 1:
        return data
    if tasks == ("regression",):
        return replace(data, task="regression")
    y, classes = inputs.numbered_texts(data.y, data.blanks, getattr(estimator, "classes_", ()))
    return replace(data, task="classification", y=y, classes=classes)


def _with_only_features(data: _Input) -> _Input:
    """An estimator takes every column as a feature, ids and all. So the labels and annotators leave the frame."""
    frame = data.X
    if not isinstance(frame, pd.DataFrame):
        target = data.target if data.y is None else None
        return replace(data, target=target, annotator=aligned(data.annotator, frame, "annotator"))
    annotator = data.annotator
    if isinstance(annotator, str) and annotator in frame.columns:
        annotator = frame[annotator]
        frame = frame.drop(columns=data.annotator)
    y = data.y
    if y is None:
        if data.target not in frame.columns:
            raise GraphPoisonError("With an estimator, pass y, or the label column's exact name as target.")
        y = frame[data.target]
        frame = frame.drop(columns=data.target)
    return replace(
        data,
        X=frame,
        y=aligned(y, frame, "y"),
        target=None,
        labeled=aligned(data.labeled, frame, "labeled", absent=False),
        annotator=aligned(annotator, frame, "annotator"),
        ids=None if isinstance(frame.index, pd.RangeIndex) else frame.index,
    )


def _through_pipeline(pipeline: Pipeline, data: _Input) -> Transformed:
    """A semi-supervised model's steps are fitted on all rows, and any other's on the labelled ones."""
    n_rows = data.X.shape[0] if hasattr(data.X, "shape") else len(data.X)
    y = inputs.as_column(data.y, n_rows, "y")
    is_labeled = inputs.has_label(y, data.labeled) & ~pd.Series(y).isin(data.blanks).to_numpy()
    last = last_step(pipeline)
    if is_labeled.all() or not (isinstance(last, Victim) or sees_all_rows(last)):
        return transformed(pipeline, data.X, y, is_labeled)
    return transformed(pipeline, data.X, np.where(is_labeled, y, -1), np.ones_like(is_labeled))


def _run(request: Request, dataset: Dataset, victim: Any, X: Any) -> Assessment:
    """The five stages and the audit. An estimator of scikit-learn is compared with our fit before the proof."""
    solves = Solves()
    split = preprocess(request, dataset)
    estimator = last_step(victim)
    if isinstance(estimator, str) or not from_sklearn.is_linear(estimator):
        return assess(run_stages(request, solves, split), solves)
    kernel = run_stages(request, solves, split, until="kernel")
    influence = run_stages(request, solves, split, kernel, until="fit")
    is_encoded = isinstance(X, pd.DataFrame)
    features = from_sklearn.checked(dataset.features if is_encoded else X)
    is_scaled = is_encoded or request.scale != "none"
    compared = comparable(split)
    its_influence = (
        influence if compared is split else run_stages(request, solves, compared, kernel, until="fit")
    )
    premises = estimator_premises(estimator, features, is_scaled, dataset, compared, its_influence)
    request = replace(request, premises=(*request.premises, *premises))
    return assess(run_stages(request, solves, split, kernel, influence), solves)


def _as_source(arguments: Mapping[str, Any], names: Iterable[str] = ()) -> dict[str, str]:
    """The keyword arguments of `audit`, or those in `names`, as Python source. Defaults are left out.

    An array or an estimator stands as its argument's name.
    """
    defaults = unwrap(audit).__kwdefaults__
    source = {}
    for name in names or defaults:
        value = arguments[name]
        is_plain = isinstance(value, str | int | float | None)
        is_short_list = name in ("no_label", "text") and isinstance(value, list | tuple)
        if is_plain and value == defaults[name]:
            continue
        if is_plain or is_short_list or (name == "threshold" and value):
            source[name] = repr(value)
        else:
            source[name] = "pipeline" if isinstance(value, Pipeline) else name
    return source


def _audit_call(data: str, given: dict[str, str], implied: dict[str, str], **changes: Any) -> str:
    """The call that repeats this audit with some `changes`, for the advice to print.

    `implied` holds what the caller's estimator implied, which another victim must be told.
    """
    victim = given.get("victim")
    arguments = given | {name: repr(value) for name, value in changes.items()}
    if "verified" in changes:
        arguments["verified"] = "[result.verify, table]" if changes["verified"] == "both" else "table"
    if "victim" in changes:
        if victim == "pipeline":  # the other victims were compared on the features that it makes
            data = "transformed_X, y"
            arguments.pop("target", None)
        arguments = implied | arguments
    elif "gamma" in changes and implied:
        parameter = "gamma" if victim == "victim" else "STEP__gamma"
        arguments["victim"] = f"{victim}.set_params({parameter}={arguments.pop('gamma')})"
    keywords = [f"{name}={text}" for name, text in arguments.items()]
    return f"audit({', '.join([data, *keywords])})"
