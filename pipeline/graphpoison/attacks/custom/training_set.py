"""What a user's own threat is given, and how its answer is read. docs/library.md describes both."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from graphpoison.core.arrays import Floats, Ints, Matrix, dense
from graphpoison.core.user_code import BadAnswerError, OnDemand, as_numbers, check_finite

_PARTS = ("features", "graph", "labels", "labeled")  # what a threat may change
_ROUNDING = 1e-9  # of the largest weight; rounding leaves a product of matrices a little asymmetric


@dataclass(frozen=True, eq=False, repr=False)
class TrainingSet(OnDemand):
    """All that the attacker knows."""

    features: Matrix | None
    graph: Matrix | None
    labels: Floats  # (n,) class indices or regression targets; NaN where a row has no label
    labeled: Ints
    classes: tuple[str, ...] | None
    truth: Floats | None
    predictions: Floats
    targets: dict[int, float | None]  # None where any wrong prediction will do
    c_max: int
    d_max: float | None
    seed: int
    damage: Callable[[Any], float]

    @property
    def n_classes(self) -> int | None:
        return None if self.classes is None else len(self.classes)


def read_answer(clean: TrainingSet, answer: Any) -> dict[str, Matrix]:
    """Check what the threat returned for `clean`, in any of the allowed forms, and return a poison's `changed`.

    That has "all_labels", and "all_features" or "graph" if those changed. Moved and inserted rows stand under the
    built-in threats' names too, so that the report shows them.
    """
    parts = _parts(answer)
    n_rows = len(clean.labels)
    features = _features(clean.features, parts["features"]) if "features" in parts else None
    graph = _graph(clean.graph, parts["graph"], n_rows) if "graph" in parts else None
    if features is not None:
        n_rows = features.shape[0]
    elif graph is not None and clean.features is None:
        n_rows = graph.shape[0]
    if graph is not None and graph.shape[0] != n_rows:
        raise BadAnswerError(
            f"returned a graph of {graph.shape[0]:,} rows for {n_rows:,} rows of features. Append new rows to both"
        )
    changed: dict[str, Matrix] = {"all_labels": _labels(clean, parts, n_rows)}
    new_labels = changed["all_labels"][len(clean.labels) :]
    if graph is not None:
        changed["graph"] = graph
        changed["rewired"] = rows_differing(clean.graph, graph)
    if features is not None:
        changed["all_features"] = features
        if np.isin(rows_differing(clean.features, features), clean.labeled).any():
            changed["features"] = features[clean.labeled]
        if len(new_labels):
            changed["inserted_features"] = features[len(clean.labels) :]
    if len(new_labels) and not np.isnan(new_labels).any():
        changed["inserted_labels"] = new_labels if clean.classes is None else new_labels.astype(np.int64)
    return changed


def rows_differing(clean: Matrix, changed: Matrix) -> Ints:
    """Among the rows that both have. A column that only `changed` has counts as zeros in `clean`."""
    changed = changed[: clean.shape[0]]
    if not sparse.issparse(clean) and not sparse.issparse(changed):
        return np.flatnonzero((clean != changed).any(axis=1))
    clean = sparse.csr_array(clean, copy=True)
    clean.resize(changed.shape)
    return np.flatnonzero((clean != sparse.csr_array(changed)).sum(axis=1))


def _is_same(clean: Matrix, changed: Matrix) -> bool:
    return clean.shape == changed.shape and not len(rows_differing(clean, changed))


def _parts(answer: Any) -> dict[str, Any]:
    if isinstance(answer, TrainingSet):
        answer = {name: vars(answer).get(name) for name in _PARTS}  # a graph that it never read stays unbuilt
    elif isinstance(answer, tuple | list) and len(answer) == 3 and not np.isscalar(answer[0]):
        answer = dict(zip(_PARTS, answer, strict=False))
    elif not isinstance(answer, Mapping):
        what = "None" if answer is None else f"one {type(answer).__name__}"
        raise BadAnswerError(
            f"returned {what}. Return what it changed, as in {{'labels': labels}}, or (features, graph, labels)"
        )
    for name in answer:
        if name not in _PARTS:
            raise BadAnswerError(f"returned {name!r}. It can change only {', '.join(_PARTS)}")
    return {name: value for name, value in answer.items() if value is not None}


def _matrix(value: Any, what: str) -> Matrix:
    matrix = as_numbers(value, what)
    if matrix.ndim != 2:
        raise BadAnswerError(f"returned {what} of shape {matrix.shape}. Return a 2-D array")
    check_finite(matrix, what)
    return matrix


def _features(clean: Matrix | None, value: Any) -> Matrix | None:
    if clean is None:
        raise BadAnswerError("returned features, and this data has none. Leave them out")
    features = _matrix(value, "features")
    if features.shape[0] < clean.shape[0] or features.shape[1] != clean.shape[1]:
        raise BadAnswerError(
            f"returned features of shape {features.shape}, and was given {clean.shape}. "
            "Keep every row and column, and append any new rows"
        )
    features = sparse.csr_array(features) if sparse.issparse(clean) else dense(features)
    return None if _is_same(clean, features) else features


def _graph(clean: Matrix | None, value: Any, n_rows: int) -> Matrix | None:
    if clean is None:
        raise BadAnswerError("returned a graph, and this victim has none. Leave it out")
    if value is clean and isinstance(clean, np.ndarray):  # it could not be written to
        return None
    weights = _matrix(value, "graph weights")
    if weights.shape[0] != weights.shape[1] or weights.shape[0] < n_rows:
        raise BadAnswerError(
            f"returned a graph of shape {weights.shape}. It needs a row and a column for each of the {n_rows:,} rows, "
            "and for any new ones"
        )
    if _is_same(clean, weights):
        return None
    weights = sparse.csr_array(weights)
    if weights.min() < 0:
        raise BadAnswerError("returned a graph with a negative weight. Weights must be 0 or more")
    if (clean != clean.T).sum():  # it was directed already
        return weights
    rows, columns = (abs(weights - weights.T) > _ROUNDING * weights.max()).nonzero()
    if len(rows):
        raise BadAnswerError(
            f"returned a graph that is not symmetric: [{rows[0]}, {columns[0]}] differs from "
            f"[{columns[0]}, {rows[0]}]. Change both"
        )
    return sparse.csr_array(weights.maximum(weights.T))


def _labeled(value: Any, n_rows: int) -> Ints:
    given = np.asarray(value)
    if given.dtype == bool and given.shape == (n_rows,):
        return np.flatnonzero(given)
    if given.ndim != 1 or given.dtype.kind not in "iu" or not np.isin(given, np.arange(n_rows)).all():
        raise BadAnswerError(
            f"returned a `labeled` that cannot be used. Give rows from 0 to {n_rows - 1}, or a mask of all rows"
        )
    return np.unique(given).astype(np.int64)


def _for_all_rows(clean: TrainingSet, value: Any, n_rows: int) -> Floats:
    """From labels for all rows, for the old rows, or for the labelled ones alone."""
    given = dense(as_numbers(value, "labels", "A class is given by its index in `classes`. Return an array"))
    if given.ndim != 1:
        raise BadAnswerError(f"returned labels of shape {given.shape}. Return a 1-D array")
    labels = np.full(n_rows, np.nan)
    if len(given) in (n_rows, len(clean.labels)):
        labels[: len(given)] = given
    elif len(given) == len(clean.labeled):
        labels[clean.labeled] = given
    else:
        raise BadAnswerError(
            f"returned {len(given):,} labels for {n_rows:,} rows. Return one for each row, with NaN where it has none"
        )
    return labels


def _labels(clean: TrainingSet, parts: dict[str, Any], n_rows: int) -> Floats:
    labels = _for_all_rows(clean, parts.get("labels", clean.labels), n_rows)
    labeled = _labeled(parts.get("labeled", clean.labeled), n_rows)
    if not np.array_equal(labeled, clean.labeled):
        labels[np.delete(np.arange(n_rows), labeled)] = np.nan
    gaps = labeled[np.isnan(labels[labeled])]
    if len(gaps):
        raise BadAnswerError(
            f"returned NaN as the label of row {gaps[0]}. Give it a label, or return a `labeled` without that row"
        )
    known = labels[~np.isnan(labels)]
    if not len(known):
        raise BadAnswerError("returned no labels. Keep at least one")
    check_finite(known, "labels")
    if clean.n_classes is not None:
        strays = np.setdiff1d(known, np.arange(clean.n_classes))
        if len(strays):
            raise BadAnswerError(
                f"returned the label {strays[0]:g}, which is no class. Use whole numbers from 0 to "
                f"{clean.n_classes - 1}, and NaN for no label"
            )
    is_still_unlabeled = np.isnan(clean.labels) & np.isnan(labels[: len(clean.labels)])
    if not is_still_unlabeled.any():
        raise BadAnswerError(
            "gave every row a label, so none is left to score. Keep NaN where a row has none"
        )
    return labels
