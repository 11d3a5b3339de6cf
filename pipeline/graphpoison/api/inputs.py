"""Labels as callers pass them."""

import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from graphpoison.core.arrays import Bools, Floats
from graphpoison.core.errors import GraphPoisonError, GraphPoisonWarning
from graphpoison.data.dataset import Dataset
from graphpoison.data.io.from_arrays import in_row_order, labels_within, refuse_lists
from graphpoison.data.io.matrices import as_matrix
from graphpoison.data.labels import NO_LABEL, warn_of_doubtful_classes
from graphpoison.data.remarks import Remarks
from graphpoison.data.spelling import identities, identity, spell


def aligned(values: Any, X: Any, name: str, absent: Any = None) -> Any:
    """A Series or dict in the order of the index of `X`, with `absent` for a row that it lacks."""
    remarks = Remarks()
    values = in_row_order(values, X, name, remarks, absent)
    for warning in remarks.warnings:
        warnings.warn(warning, GraphPoisonWarning, stacklevel=4)
    return values


def as_column(values: ArrayLike, n_rows: int, name: str) -> NDArray[Any]:
    """One value a row, and None where one is masked. A list that mixes text with NaN or None keeps them apart."""
    if isinstance(values, np.ma.MaskedArray):
        values = np.array(values.tolist(), dtype=object)
    try:
        column = np.asarray(values)
    except ValueError:  # lists of several lengths
        column = np.fromiter(values, dtype=object)  # type: ignore[arg-type]
    if column.dtype == object:
        refuse_lists(column, name)
    if column.dtype.kind == "U" and not isinstance(values, np.ndarray):
        column = np.asarray(values, dtype=object)
    if column.shape not in ((n_rows,), (n_rows, 1)):
        raise GraphPoisonError(
            f"{name} has shape {column.shape}. It needs one value for each of the {n_rows} rows."
        )
    return column.reshape(n_rows)


def has_label(y: NDArray[Any], labeled: ArrayLike | None) -> Bools:
    given = np.asarray(~pd.isna(y))
    if y.dtype.kind in "OU":
        given[given] = y[given] != ""
    if labeled is None:
        return given
    mask = as_column(labeled, len(y), "labeled")
    if mask.dtype == object and all(isinstance(mark, bool) for mark in mask):
        mask = mask.astype(bool)
    if mask.dtype != np.bool_:
        raise GraphPoisonError(
            "labeled must be a boolean mask. For row numbers, pass np.isin(np.arange(n), rows)."
        )
    if not given[mask].all():
        raise GraphPoisonError("labeled marks a row whose y is empty. Unmark it, or give it a label.")
    return mask


def as_numbers(y: NDArray[Any], known: Bools, task: str) -> tuple[Floats, str]:
    """The labels with NaN for none, and the task. Text is taken literally, and numbered in sorted order."""
    numbers = np.full(len(y), np.nan)
    values = y[known].tolist()
    n_texts = sum(isinstance(value, str | bytes) for value in values)
    if n_texts and (n_texts < len(values) or task == "regression"):
        raise GraphPoisonError(
            "y holds text where numbers belong. Give all numbers, or for classes all text."
        )
    if n_texts:
        numbers[known] = np.unique(values, return_inverse=True)[1]
        return numbers, "classification"
    numbers[known] = values
    return numbers, task


def numbered_texts(y: Any, blanks: list[Any], fitted_classes: Any) -> tuple[Any, tuple[str, ...] | None]:
    """Text classes as scikit-learn takes them: every spelling apart, in the order of their characters.

    In the y returned they have numbered names, which our reading neither merges nor sorts otherwise.
    `fitted_classes`, those of a fitted estimator, are classes even if they look like gaps.
    """
    may_hold_text = not hasattr(y, "dtype") or getattr(y.dtype, "kind", "O") in "OU"
    if isinstance(y, str) or not hasattr(y, "__len__") or not may_hold_text:
        return y, None
    column = as_column(list(y.values()) if isinstance(y, Mapping) else y, len(y), "y").astype(object)
    gaps = (NO_LABEL - identities(fitted_classes)) | identities(blanks)
    classes = [
        label for label in pd.unique(column[has_label(column, None)]) if identity(spell(label)) not in gaps
    ]
    if not all(isinstance(label, str) for label in classes) or len(classes) < 2:
        return y, None
    names = {label: f"class {number:09}" for number, label in enumerate(sorted(classes))}
    coded = np.array([names.get(label, label) for label in column], dtype=object)
    if isinstance(y, pd.Series):
        y = pd.Series(coded, y.index, name=y.name)
    elif isinstance(y, Mapping):
        y = dict(zip(y, coded, strict=True))
    else:
        y = coded
    return y, tuple(map(str, names))


def with_classes(data: Dataset, classes: tuple[str, ...]) -> Dataset:
    """The data with the classes that `numbered_texts` stood in for."""
    remarks = Remarks()
    names = tuple(classes[int(name.split()[1])] for name in data.classes or ())
    warn_of_doubtful_classes(names, data.labeled is None, remarks)
    return replace(data, classes=names, warnings=(*data.warnings, *remarks.warnings))


def callers_classes(data: Dataset, X: Any, y: Any) -> list[Any] | None:
    """Classes that the caller gave as numbers or booleans, as those and not as their spelling."""
    labels = labels_within(X, data.target_name) if y is None or isinstance(y, str) else y
    if data.classes is None or labels is None:
        return None
    if isinstance(labels, Mapping):
        labels = list(labels.values())
    values = np.asarray(as_matrix(labels, "y") if hasattr(labels, "detach") else labels, dtype=object).ravel()
    by_spelling = {
        identity(spell(value)): value for value in pd.unique(values) if not isinstance(value, str | bytes)
    }
    found = [by_spelling.get(identity(name)) for name in data.classes]
    return None if any(value is None for value in found) else list(np.array(found).tolist())


def encode_truth(values: NDArray[Any], classes: list[Any] | None, name: str) -> Floats:
    """True labels as numbers or class indices. A class that no labelled row has is appended to `classes`."""
    if pd.isna(values).any():
        raise GraphPoisonError(f"{name} has gaps. Give every row's true label, or leave {name} out.")
    if classes is None:
        numbers = np.asarray(pd.to_numeric(values, errors="coerce"), dtype=np.float64)
        if not np.isfinite(numbers).all():
            raise GraphPoisonError(f"{name} must hold finite numbers, as the task is regression.")
        return numbers
    codes, distinct = pd.factorize(values)
    if not any(value in classes for value in distinct):
        raise GraphPoisonError(
            f"{name} shares no class with the labels, {classes[:5]}. Spell them the same way."
        )
    classes += [value for value in distinct if value not in classes]
    return np.array([classes.index(value) for value in distinct], dtype=np.float64)[codes]
