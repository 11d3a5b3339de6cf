"""How every feature came from the input, so that new rows can be given the same ones without that input.

A table's columns go through their coders. Sparse features may then be narrowed, and all are scaled.
These classes are a stored format. A new field needs a default, and a new name needs a migration.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias, get_args

import numpy as np
from scipy import sparse

from graphpoison.core.arrays import Floats, Ints, Matrix, Sparse, dense

_HARMLESS_WIDTH = 1 << 16  # so many columns cost little memory, even if most are empty


@dataclass(frozen=True)
class NumberCoder:
    fill: float  # for a gap
    decimal: str | None = None  # the mark, "." or ","; None if the table never showed it
    unit: str = ""  # which may stand before or after the digits
    n_features = 1


@dataclass(frozen=True)
class DateCoder:
    """Days since 1899-12-30."""

    fill: float
    day_first: bool | None = None  # in 01/02/2024; None if no date was written so
    n_features = 1


@dataclass(frozen=True)
class CategoryCoder:
    """One feature of 0 and 1 for each category."""

    categories: tuple[str, ...]  # in the form that is compared, sorted
    has_gap_slot: bool = False  # a last feature marks gaps
    is_literal: bool = False  # the input declared them, so they are compared as they are spelled

    @property
    def n_features(self) -> int:
        return len(self.categories) + int(self.has_gap_slot)

    @cached_property
    def places(self) -> dict[str, int]:
        return {category: place for place, category in enumerate(self.categories)}


@dataclass(frozen=True)
class WordCoder:
    """Tf-idf of length 1, with one feature for each word in alphabetical order."""

    words: tuple[str, ...]  # by first use, which is the order that a row's squares are added in
    idf: Floats  # for each of `words`

    @property
    def n_features(self) -> int:
        return len(self.words)

    @cached_property
    def places(self) -> dict[str, int]:
        return {word: place for place, word in enumerate(self.words)}

    @cached_property
    def ranks(self) -> Ints:
        """Each word's place in the alphabetical order."""
        return np.argsort(sorted(range(len(self.words)), key=self.words.__getitem__))


@dataclass(frozen=True)
class VectorCoder:
    fills: Floats  # for each entry

    @property
    def n_features(self) -> int:
        return len(self.fills)


Coder: TypeAlias = NumberCoder | DateCoder | CategoryCoder | WordCoder | VectorCoder


@dataclass(frozen=True)
class InputColumn:
    name: str
    role: str  # feature, label, id, annotator, dropped (by the user) or unused (by us)
    is_named: bool = True  # by the input
    coder: Coder | None = None  # of a feature
    first_feature: int = 0  # where its features start, before any narrowing


@dataclass(frozen=True)
class TableLayout:
    columns: tuple[InputColumn, ...]  # all of them, in the input's order
    id_name: str | None = None  # of the column or the index that gave the ids
    margins: tuple[int, int] = (0, 0)  # how many empty columns stood on its left and on its right

    @cached_property
    def features(self) -> list[InputColumn]:
        return [column for column in self.columns if column.coder is not None]


@dataclass(frozen=True)
class MatrixLayout:
    n_columns: int
    is_sparse: bool
    fill_columns: Ints  # ascending; a gap in any other column becomes 0
    fills: Floats  # for each of those
    first_index: int | None = None  # of a LIBSVM file: the number of the first column
    embedding: str | None = None  # of AnnData: a key of `obsm`, or X. Either is used as it is stored.
    genes: tuple[str, ...] = ()  # the columns of X
    n_pcs: int | None = None  # how many of the embedding's first columns count, if not all

    def fills_of(self, columns: Ints) -> Floats:
        places = np.searchsorted(self.fill_columns, columns)
        is_listed = np.append(self.fill_columns, -1)[places] == columns  # a place may be past the end
        return np.where(is_listed, np.append(self.fills, 0.0)[places], 0.0)


@dataclass(frozen=True)
class Scaling:
    """Times `factor`, or less `centre` and over `spread`. Sparse features have no centre."""

    factor: float | None = None
    centre: Floats | None = None
    spread: Floats | None = None

    def apply(self, features: Matrix) -> Matrix:
        if self.spread is None:
            return features if self.factor is None else features * self.factor
        if self.centre is None:
            return sparse.csr_array(features @ sparse.diags_array(1 / self.spread))
        scaled = features - self.centre
        scaled /= self.spread
        return scaled


@dataclass(frozen=True, eq=False)
class Encoding:
    layout: TableLayout | MatrixLayout
    target_name: str = "label"
    # What the user said about reading, as in `ReadOptions`.
    missing: tuple[str, ...] = ()
    text_encoding: str | None = None
    sheet: str | int | None = None
    # What the split did, in this order. A data set has none of it yet.
    kept_columns: Ints | None = None  # see `narrowed`
    is_sparse: bool = False
    scaling: Scaling = Scaling()
    target_offset: float = 0.0  # a regression target in the input is offset + unit * the split's
    target_unit: float = 1.0

    @cached_property
    def matrix(self) -> MatrixLayout:
        """The features before they are narrowed, as one matrix, with what fills each one's gaps."""
        if isinstance(self.layout, MatrixLayout):
            return self.layout
        coders = {column.first_feature: column.coder for column in self.layout.columns if column.coder}
        fills = np.zeros(sum(coder.n_features for coder in coders.values()))
        for first, coder in coders.items():
            if isinstance(coder, VectorCoder):
                fills[first : first + coder.n_features] = coder.fills
            elif isinstance(coder, NumberCoder | DateCoder):
                fills[first] = coder.fill
        has_words = any(isinstance(coder, WordCoder) for coder in coders.values())
        return MatrixLayout(len(fills), has_words, np.flatnonzero(fills), fills[fills != 0])

    @cached_property
    def column_names(self) -> tuple[str, ...]:
        """The input's columns that new rows must have. A matrix names none, unless they are genes."""
        if isinstance(self.layout, MatrixLayout):
            return self.layout.genes
        return tuple(column.name for column in self.layout.features)

    def as_in_split(self, features: Matrix) -> Matrix:
        """A data set's features, narrowed and scaled."""
        if self.kept_columns is not None:
            features = narrowed(features, self.kept_columns)
        return self.scaling.apply(sparse.csr_array(features) if self.is_sparse else dense(features))

    def in_input_units(self, targets: Floats) -> Floats:
        """Predicted regression targets. A difference of two needs only `target_unit`."""
        return self.target_offset + self.target_unit * targets


def used_columns(features: Matrix) -> Ints | None:
    """The columns worth keeping of sparse features that have far more columns than entries, as hashing makes them.

    These are the columns that hold an entry, and then a spare one that holds none. None where all can stay.
    """
    if not sparse.issparse(features) or features.shape[1] <= max(_HARMLESS_WIDTH, features.nnz):
        return None
    used = np.unique(features.indices).astype(np.int64)
    spare = np.setdiff1d(np.arange(len(used) + 1), used)[0]
    return np.append(used, spare)


def narrowed(features: Matrix, columns: Ints) -> Sparse:
    """Only the `columns` that `used_columns` gave.

    A new row may have entries in others. Their length goes into the spare column, which keeps the row's distance
    to every row of the data.
    """
    n_rows = features.shape[0]
    used = columns[:-1]
    entries = sparse.coo_array(features)
    entries.sum_duplicates()
    kept = np.isin(entries.col, used, kind="sort")
    places = np.searchsorted(used, entries.col[kept]).astype(np.int32)
    inside = sparse.csr_array((entries.data[kept], (entries.row[kept], places)), shape=(n_rows, len(used)))
    rest = np.sqrt(np.bincount(entries.row[~kept], entries.data[~kept] ** 2, n_rows))
    return sparse.hstack([inside, sparse.csr_array(rest[:, None])], format="csr")


STORED = (Encoding, TableLayout, MatrixLayout, InputColumn, Scaling, *get_args(Coder))
