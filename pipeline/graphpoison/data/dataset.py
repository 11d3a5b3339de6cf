"""A data set as read, before any split or scaling, and the options that steer reading."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from graphpoison.core.arrays import Bools, Floats, Ints, Matrix, Sparse
from graphpoison.data.encoding import Encoding
from graphpoison.data.premises import Premise
from graphpoison.data.previews import Previews


@dataclass(frozen=True)
class ReadOptions:
    """What the user may say about a file. `target` to `annotator` are the config keys `dataset.<field>`."""

    task: str = "auto"  # classification, regression, or auto to tell from the labels
    is_graph: bool | None = None  # what the choice of kernel says the main file is, if it does
    target: str | int | None = None  # the label column, by name or by position from 0
    id_column: str | int | None = None
    drop: tuple[str | int, ...] = ()  # columns to leave out
    categorical: tuple[str | int, ...] = ()  # columns to encode as categories whatever they hold
    no_label: tuple[str, ...] = ()  # further spellings of "no label", such as -1
    missing: tuple[str, ...] = ()  # further spellings of a missing feature
    header: bool | None = None
    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    sheet: str | int | None = None
    labels: str | None = None  # a second file that holds the labels
    features: str | None = None  # a further file that holds the features of a graph's nodes
    text: tuple[str | int, ...] = ()  # columns to encode by their words, whatever they hold
    embedding: str | None = None  # of AnnData: a key of `obsm`, or X
    graph: str | None = None  # of AnnData: a key of `obsp`
    annotator: str | int | None = None  # the column that says who gave each label
    known: Encoding | None = None  # the audit's, if these are new rows for its model


@dataclass(frozen=True)
class Answers:
    """Every label of the labelled rows, with who gave it."""

    rows: Ints  # ascending
    values: Floats  # as in `Dataset.target`
    annotators: NDArray[np.str_]  # "" if nobody is named


@dataclass(frozen=True)
class Dataset:
    """Rows in file order. It has `features`, `weights` or both."""

    target: Floats  # (n,) the value, or the index into `classes`; NaN where there is no label
    classes: tuple[str, ...] | None  # as the input spells them, in sorted order; None in regression
    features: Matrix | None = None  # (n, d) finite float64, dense or CSR, unscaled
    weights: Sparse | None = None  # (n, n) a ready graph: symmetric, non-negative, zero diagonal
    labeled: Bools | None = None  # (n,) the input's own split; None if it is fully labelled and has none
    ids: NDArray[np.str_] | None = None  # (n,) the input's id column
    indicator_columns: Bools | None = None  # (d,) the columns that encode text or an embedding
    target_name: str = "label"
    notes: tuple[str, ...] = ()  # how the input was read, one plain sentence each
    warnings: tuple[str, ...] = ()  # what the user should check
    shared_unit: bool = False  # the columns share one unit, as an embedding's do, and must stay unscaled
    public_split: bool = False  # `labeled` is a benchmark's usual split, and another may be drawn
    encoding: Encoding | None = None  # how `features` came from the input
    answers: Answers | None = None  # with annotators; `target` then has each row's commonest or mean answer
    # The rows to draw from, ascending, if not all. The others repeat these to add their answers, or lie outside the
    # largest component.
    usable_rows: Ints | None = None
    premises: tuple[Premise, ...] = ()  # what reading inferred, and a changed file might not give again
    test_rows: Ints | None = None  # a benchmark's test nodes
    previews: Previews | None = None  # of a table


def take(part: Any, index: Ints | Bools | slice) -> Any:
    return None if part is None else part[index]


STORED = (Answers,)
