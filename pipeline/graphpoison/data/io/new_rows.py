"""New rows, from a file or from memory, with the features that the audit would have given them.

They pass through the audit's own readers, which find its `Encoding` in their options and guess nothing that it tells.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from graphpoison.core.arrays import Bools, Matrix, dense, row_blocks, rows_of
from graphpoison.core.errors import GraphPoisonError
from graphpoison.data.dataset import ReadOptions, take
from graphpoison.data.encoding import Encoding
from graphpoison.data.io.contents import Contents
from graphpoison.data.io.formats import read_file
from graphpoison.data.io.from_arrays import contents_in_memory
from graphpoison.data.io.matrices import check_numeric, fill_gaps, stored_values, with_gaps
from graphpoison.data.io.tables.coding import KnownCoders, join
from graphpoison.data.io.tables.layout import tables_in
from graphpoison.data.io.tables.schema import schema_of
from graphpoison.data.io.tables.table import Column, Table
from graphpoison.data.premises import row_premise
from graphpoison.data.remarks import Remarks, counted, row_place

OVERRIDES = ("header", "encoding", "delimiter", "decimal", "sheet", "missing", "id_column", "embedding")

_BATCH_CELLS = 1 << 21  # 16 MB
_LEAST_WIDTH = 128  # a row counts as so many cells at least, as texts and sparse rows take memory too


@dataclass(frozen=True)
class NewRows:
    source: str
    features: Matrix  # encoded, narrowed and scaled; dense or CSR as the split's are
    as_given: Matrix  # only encoded, with NaN for gaps
    is_blank: Bools  # the rows in which every feature is missing
    ids: NDArray[np.str_] | None

    def take(self, rows: slice) -> "NewRows":
        return NewRows(
            self.source, self.features[rows], self.as_given[rows], self.is_blank[rows], take(self.ids, rows)
        )


def read_new_rows(
    path: str | PathLike[str], encoding: Encoding, remarks: Remarks, /, **overrides: Any
) -> Iterator[NewRows]:
    """Batches in file order. `remarks` are complete after the last.

    `overrides` are those `ReadOptions` that `OVERRIDES` lists. None leaves the audit's choice.
    """
    given = {name: value for name, value in overrides.items() if value is not None}
    given["missing"] = (*encoding.missing, *map(str, given.get("missing", ())))
    given.setdefault("encoding", encoding.text_encoding)
    options = ReadOptions(known=encoding, **given)
    contents = read_file(Path(path).expanduser(), options, remarks)
    yield from _Batches(encoding, options, remarks, is_in_memory=False).of(contents)


def new_rows_from_memory(X: Any, encoding: Encoding, remarks: Remarks) -> Iterator[NewRows]:
    """As `read_new_rows`, for whatever an audit takes as `X`, or for a single record."""
    if X is None or isinstance(X, str | PathLike):
        raise GraphPoisonError("`X` must be the rows. For a file, run `graphpoison predict FOLDER FILE`.")
    options = ReadOptions(known=encoding, missing=encoding.missing)
    contents = contents_in_memory(X, options, remarks, find_labels=False)
    yield from _Batches(encoding, options, remarks, is_in_memory=True).of(contents)


class _Batches:
    """Turns what a reader found into batches of features. It is used once."""

    def __init__(
        self, encoding: Encoding, options: ReadOptions, remarks: Remarks, is_in_memory: bool
    ) -> None:
        self.encoding = encoding
        self.schema = schema_of(encoding)
        self.options = options
        self.remarks = remarks
        self.coders = KnownCoders(options, remarks, is_in_memory)
        self.n_gaps = 0

    def of(self, contents: Contents) -> Iterator[NewRows]:
        if contents.grid is not None:
            for table in tables_in(contents.grid, self.options.header, self.remarks, (), self.schema):
                yield from self._of_table(table, None)
        elif contents.table is not None:
            yield from self._of_table(contents.table, contents.ids)
        else:
            yield from self._of_matrix(contents)
        self.coders.report()
        remarks = self.remarks
        if self.n_gaps:
            remarks.note(f"Filled {counted(self.n_gaps, 'missing value')} with the audit's medians.")
            remarks.premises.append(row_premise("the new gaps keep their filling", "Fill them yourself."))
        for sentences in (remarks.notes, remarks.warnings):  # each part of a long file makes its own
            sentences[:] = dict.fromkeys(sentences)

    def _of_table(self, table: Table, ids: list[str] | None) -> Iterator[NewRows]:
        names = tuple(column.name if column.is_named else "" for column in table.columns)
        vectors = tuple(at for at, column in enumerate(table.columns) if column.vectors is not None)
        wanted_ids = self.options.id_column
        match = self.schema.match(names, table.source, str(wanted_ids or ""), vectors)
        if match.note:
            self.remarks.note(match.note)
        id_column = table.index if match.id_position is None else table.columns[match.id_position]
        if wanted_ids is not None:
            id_column = table.find(wanted_ids, "id_column")
        if id_column is not None:
            ids = id_column.texts
        parts, is_blank = self.coders.encode(table, match.features)
        for rows in self._blocks(table.n_rows):
            features = join([rows_of(part, rows) for part in parts], rows.stop - rows.start)
            yield self._finished(table.source, features, is_blank[rows], take(ids, rows))

    def _of_matrix(self, contents: Contents) -> Iterator[NewRows]:
        source = contents.source
        X = contents.features if contents.matrix is None else contents.matrix
        if X is None:
            raise GraphPoisonError(f"{source} holds no features. Give a table or a matrix.")
        layout = self.encoding.matrix
        place = contents.place or row_place(source)
        if X.ndim == 1 and not sparse.issparse(X):
            if layout.n_columns > 1 and len(self.schema.table.features) > 1:
                raise GraphPoisonError(f"{source} is one flat list. Give a list of rows, even for one row.")
            X = X[:, None]
        check_numeric(X, source)
        X = sparse.csr_array(X) if sparse.issparse(X) else X  # whose rows can be sliced
        names = contents.genes if self.encoding.column_names else ()
        order = None
        if names or not self.schema.is_numeric or X.shape[1] != layout.n_columns:
            names = names or ("",) * X.shape[1]
            order = [position for position, _ in self.schema.match(names, source).features]
            if layout is not self.encoding.layout:  # the audit read a table
                table = Table(source, list(map(Column, names, dense(X).T)), place)
                yield from self._of_table(table, contents.ids)
                return
        for rows in self._blocks(X.shape[0], 0 if sparse.issparse(X) else X.shape[1]):
            block = X[rows] if order is None else X[rows][:, order]
            block = sparse.csr_array(block) if layout.is_sparse else dense(block)
            features = with_gaps(block, self.options.missing, place, rows.start)
            is_blank = (features != features).sum(axis=1) == layout.n_columns
            yield self._finished(source, features, is_blank, take(contents.ids, rows))

    def _blocks(self, n_rows: int, width: int = 0) -> Iterator[slice]:
        if not (self.encoding.is_sparse and self.encoding.matrix.is_sparse):
            width = max(width, self.encoding.matrix.n_columns)
        return row_blocks(n_rows, max(width, _LEAST_WIDTH), _BATCH_CELLS)

    def _finished(self, source: str, as_given: Matrix, is_blank: Bools, ids: list[str] | None) -> NewRows:
        features = as_given
        if np.isnan(stored_values(as_given)).any():
            features = as_given.copy()
            self.n_gaps += fill_gaps(features, self.encoding.matrix)
        features = self.encoding.as_in_split(features)
        return NewRows(source, features, as_given, is_blank, np.array(ids, dtype=np.str_) if ids else None)
