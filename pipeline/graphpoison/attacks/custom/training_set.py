"""What the user's own threat is given, and how its answer is read."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from graphpoison.core.arrays import Floats, Ints, Matrix, dense
from graphpoison.core.errors import GraphPoisonError

PARTS = ("features", "graph", "labels", "labeled")  # what a threat may change
_LARGEST = 1e100  # of a feature, weight or amount, which will be squared and summed
_ROUNDING = 1e-9  # of the largest weight; a product of matrices is symmetric only so far


@dataclass(frozen=True, eq=False, repr=False)
class TrainingSet:
    """All that the attacker knows. docs/extending.md explains each field."""

    features: Matrix | None
    graph: Matrix | None
    labels: Floats  # (n,) class indices or amounts; NaN where a row has no label
    labeled: Ints
    classes: tuple[str, ...] | None
    truth: Floats | None
    predictions: Floats
    targets: dict[int, float]
    c_max: int
    d_max: float | None
    seed: int
    damage: Callable[[Any], float]

    @property
    def n_classes(self) -> int | None:
        return None if self.classes is None else len(self.classes)

    def with_graph_on_demand(self, build: Callable[[], Matrix | None]) -> "TrainingSet":
        """A Gaussian graph is a full matrix, which many threats never read."""
        lazy = replace(self)
        del vars(lazy)["graph"]
        vars(lazy)["_build"] = build
        return lazy

    def __getattr__(self, name: str) -> Any:
        if name == "graph":
            vars(self)[name] = self._build()
        return object.__getattribute__(self, name)


class BadAnswerError(GraphPoisonError):
    """Its message follows the threat's name."""


def _parts(answer: Any) -> dict[str, Any]:
    if isinstance(answer, TrainingSet):
        answer = {name: vars(answer).get(name) for name in PARTS}
    elif isinstance(answer, tuple | list) and len(answer) == 3 and not np.isscalar(answer[0]):
        answer = dict(zip(PARTS, answer, strict=False))
    elif not isinstance(answer, Mapping):
        raise BadAnswerError(
            f"returned {'None' if answer is None else f'one {type(answer).__name__}'}. Return what it changed, as in "
            "{'labels': labels}, or (features, graph, labels)"
        )
    for name in answer:
        if name not in PARTS:
            raise BadAnswerError(f"returned {name!r}. It can change only {', '.join(PARTS)}")
    return {name: value for name, value in answer.items() if value is not None}


def _numbers(value: Any, name: str, n_axes: int) -> Matrix:
    """A copy in float64, as the threat may keep its own array and change it later."""
    try:
        if sparse.issparse(value):
            found = sparse.csr_array(value).astype(np.float64, casting="same_kind")
            found.check_format()  # compiled loops trust the indices
            found.sum_duplicates()
            found.eliminate_zeros()
        else:
            found = np.asarray(value)
            found = found.astype(np.float64, "C", "unsafe" if found.dtype == object else "same_kind")
    except (TypeError, ValueError):
        spelling = " A class is given by its index in `classes`." * (name == "labels")
        raise BadAnswerError(
            f"returned {name} that are not real numbers.{spelling} Return an array"
        ) from None
    if found.ndim != n_axes:
        raise BadAnswerError(f"returned {name} of shape {found.shape}. Return a {n_axes}-D array")
    return found


def _matrix(value: Any, name: str) -> Matrix:
    found = _numbers(value, name, 2)
    if not (np.abs(found.data if sparse.issparse(found) else found) <= _LARGEST).all():
        raise BadAnswerError(f"returned {name} with NaN, infinity or a number above 1e100. Fix those entries")
    return found


def rows_differing(clean: Matrix, changed: Matrix) -> Ints:
    """Among the rows that both have. A column that only `changed` has counts as zeros in `clean`."""
    changed = changed[: clean.shape[0]]
    if not sparse.issparse(clean) and not sparse.issparse(changed):
        return np.flatnonzero((clean != changed).any(axis=1))
    clean = sparse.csr_array(clean, copy=True)
    clean.resize(changed.shape)
    return np.flatnonzero((clean != sparse.csr_array(changed)).sum(axis=1))


def _is_same(clean: Matrix, changed: Matrix) -> bool:
    return bool(clean.shape == changed.shape and not len(rows_differing(clean, changed)))


def _features(clean: Matrix | None, value: Any) -> Matrix | None:
    if clean is None:
        raise BadAnswerError("returned features, and this data has none. Leave them out")
    found = _matrix(value, "features")
    if found.shape[0] < clean.shape[0] or found.shape[1] != clean.shape[1]:
        raise BadAnswerError(
            f"returned features of shape {found.shape}, and was given {clean.shape}. "
            "Keep every row and column, and append any new rows"
        )
    found = sparse.csr_array(found) if sparse.issparse(clean) else dense(found)
    return None if _is_same(clean, found) else found


def _graph(clean: Matrix | None, value: Any, n_rows: int) -> Matrix | None:
    if clean is None:
        raise BadAnswerError("returned a graph, and this victim has none. Leave it out")
    if value is clean and isinstance(clean, np.ndarray):  # it could not be written to
        return None
    found = _matrix(value, "graph weights")
    if found.shape[0] != found.shape[1] or found.shape[0] < n_rows:
        raise BadAnswerError(
            f"returned a graph of shape {found.shape}. It needs a row and a column for each of the {n_rows:,} rows, "
            "and for any new ones"
        )
    if _is_same(clean, found):
        return None
    if (found := sparse.csr_array(found)).min() < 0:
        raise BadAnswerError("returned a graph with a negative weight. Weights must be 0 or more")
    if (clean != clean.T).sum():  # it was directed already
        return found
    uneven = sparse.coo_array(abs(found - found.T) > _ROUNDING * found.max())
    if uneven.nnz:
        one, other = uneven.row[0], uneven.col[0]
        raise BadAnswerError(
            f"returned a graph that is not symmetric: [{one}, {other}] differs from [{other}, {one}]. Change both"
        )
    return sparse.csr_array(found.maximum(found.T))


def _labeled(value: Any, n_rows: int) -> Ints:
    found = np.asarray(value)
    if found.dtype == bool and found.shape == (n_rows,):
        return np.flatnonzero(found)
    if found.ndim != 1 or found.dtype.kind not in "iu" or not ((found >= 0) & (found < n_rows)).all():
        raise BadAnswerError(
            f"returned a `labeled` that cannot be used. Give rows from 0 to {n_rows - 1}, or a mask of all rows"
        )
    return np.unique(found).astype(np.int64)


def _labels(clean: TrainingSet, parts: dict[str, Any], n_rows: int) -> Floats:
    """For all rows, the new ones too."""
    given, labels = dense(_numbers(parts.get("labels", clean.labels), "labels", 1)), np.full(n_rows, np.nan)
    if len(given) in (n_rows, len(clean.labels)):
        labels[: len(given)] = given
    elif len(given) == len(clean.labeled):
        labels[clean.labeled] = given
    else:
        raise BadAnswerError(
            f"returned {len(given):,} labels for {n_rows:,} rows. Return one for each row, with NaN where it has none"
        )
    labeled = _labeled(parts.get("labeled", clean.labeled), n_rows)
    if not np.array_equal(labeled, clean.labeled):
        labels[np.delete(np.arange(n_rows), labeled)] = np.nan
    for row in labeled[np.isnan(labels[labeled])][:1]:
        raise BadAnswerError(
            f"returned NaN as the label of row {row}. Give it a label, or return a `labeled` without that row"
        )
    known = labels[~np.isnan(labels)]
    if clean.classes is not None:
        for value in np.setdiff1d(known, np.arange(len(clean.classes)))[:1]:
            raise BadAnswerError(
                f"returned the label {value:g}, which is no class. Use whole numbers from 0 to "
                f"{len(clean.classes) - 1}, and NaN for no label"
            )
    if not len(known) or np.abs(known).max() > _LARGEST:
        raise BadAnswerError("returned no labels, or one above 1e100. Return finite labels")
    if not np.isnan(labels[: len(clean.labels)][np.isnan(clean.labels)]).any():
        raise BadAnswerError(
            "gave every row a label, so none is left to score. Keep NaN where a row has none"
        )
    return labels


def read_answer(clean: TrainingSet, answer: Any) -> tuple[Matrix | None, Matrix | None, Floats]:
    """The features and the graph, each None if it is unchanged, and every row's label."""
    parts, n_rows = _parts(answer), len(clean.labels)
    features = _features(clean.features, parts["features"]) if "features" in parts else None
    graph = _graph(clean.graph, parts["graph"], n_rows) if "graph" in parts else None
    if clean.features is not None:
        n_rows = (clean.features if features is None else features).shape[0]
    elif graph is not None:
        n_rows = graph.shape[0]
    if graph is not None and graph.shape[0] != n_rows:
        raise BadAnswerError(
            f"returned a graph of {graph.shape[0]:,} rows for {n_rows:,} rows of features. Append new rows to both"
        )
    return features, graph, _labels(clean, parts, n_rows)
