"""New rows, from a file or from memory, with the features that the audit would have given them.

The `Encoding` decides everything that an audit has to guess, so a row gets the same features in any company.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import islice
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from graphpoison.core.arrays import Matrix, dense, row_blocks
from graphpoison.core.errors import GraphPoisonError
from graphpoison.data.dataset import ReadOptions, take
from graphpoison.data.encoding import Encoding, MatrixLayout, NumberCoder, VectorCoder, WordCoder
from graphpoison.data.io.cells import Cells, cells_of_object, contents_of_cells
from graphpoison.data.io.contents import Contents
from graphpoison.data.io.file import File
from graphpoison.data.io.formats import reader_of
from graphpoison.data.io.from_arrays import SOURCE, is_cells, is_pandas, object_contents
from graphpoison.data.io.matching import Expected, Match, lack_of, positions_by_name
from graphpoison.data.io.matrices import as_matrix, check_numeric, fill_gaps, with_gaps
from graphpoison.data.io.new_grids import Lines, find_body, lines_of_text
from graphpoison.data.io.readers import anndata, delimited, libsvm, records
from graphpoison.data.io.readers.records import frame_of_records, index_of, known_column, starts_with_vector
from graphpoison.data.io.tables.cell_values import decimal_mark
from graphpoison.data.io.tables.coding import Novelties, encode, join, n_features
from graphpoison.data.io.tables.layout import cells_under
from graphpoison.data.io.tables.table import Column, Grid
from graphpoison.data.remarks import Place, Remarks, counted, quoted, row_place
from graphpoison.data.spelling import identities, spell, tidy

OVERRIDES = ("header", "encoding", "delimiter", "decimal", "sheet", "missing", "id_column", "embedding")

# Gives some rows of the column at a position. It is told the audit's name for it, and the width of its vectors.
_Part = Callable[[int, slice, str, int | None], Column]

_BATCH_CELLS = 1 << 21  # 16 MB as numbers, and about 100 MB as text
_LEAST_WIDTH = 128  # a row counts as so many cells at least, as texts and sparse rows take memory too


@dataclass(frozen=True)
class NewRows:
    features: Matrix  # encoded, narrowed and scaled; dense or CSR as the split's are
    ids: NDArray[np.str_] | None


def read_new_rows(
    path: str | PathLike[str], encoding: Encoding, remarks: Remarks, /, **overrides: Any
) -> Iterator[NewRows]:
    """Batches in file order. `remarks` are complete after the last.

    `overrides` are those `ReadOptions` that `OVERRIDES` lists. None leaves the audit's choice.
    """
    if unknown := overrides.keys() - OVERRIDES:
        raise TypeError(f"New rows have no option {min(unknown)}.")
    given = {name: value for name, value in overrides.items() if value is not None}
    given["missing"] = (*encoding.missing, *map(str, given.get("missing", ())))
    file = File(Path(path).expanduser(), given.get("encoding", encoding.text_encoding), remarks)
    reading = _Reading(encoding, ReadOptions(**given), file.name, remarks)
    yield from reading.file(file)
    reading.novelties.report(remarks)


def new_rows_from_memory(X: Any, encoding: Encoding, remarks: Remarks) -> Iterator[NewRows]:
    """As `read_new_rows`, for whatever an audit takes as `X`, or for a list of dictionaries."""
    reading = _Reading(encoding, ReadOptions(missing=encoding.missing), SOURCE, remarks)
    yield from reading.memory(X)
    reading.novelties.report(remarks)


def _shifted(start: int, place: Place) -> Place:
    return lambda row: place(start + row)


class _Reading:
    """One method for each form that new rows come in."""

    def __init__(self, encoding: Encoding, options: ReadOptions, source: str, remarks: Remarks) -> None:
        self.encoding = encoding
        self.options = options
        self.source = source
        self.remarks = remarks
        self.layout = encoding.layout
        self.expected = Expected(encoding, options.id_column)
        self.novelties = Novelties()

    def file(self, file: File) -> Iterator[NewRows]:
        options = self.options
        read = reader_of(file, options)
        if read is libsvm.read_libsvm and self._takes_numbers():  # or else its 12:30 is a time of day
            return self.libsvm(libsvm.libsvm_rows(file, self.remarks))
        if read in (delimited.read_delimited, libsvm.read_libsvm):
            text, delimiter = delimited.text_and_delimiter(file, options.delimiter)
            lines = lines_of_text(text, delimiter, self.expected, self.source, self.remarks)
            return self.grid(lines, is_sheet=False)
        if read is anndata.read_h5ad:
            with anndata.cells_in(file) as cells:
                return self.cells(cells)
        if read is records.read_parquet:
            return self.frame(records.parquet_frame(file), row_place(self.source))
        if read is records.read_json:
            objects, place = records.json_records(file)
            return self.frame(frame_of_records(objects, self.source), place)
        n_sheets = sum(name.startswith("xl/worksheets/s") for name in file.members)
        if options.sheet is None and n_sheets > 1:
            options = replace(options, sheet=self.encoding.sheet)
        return self.contents(read(file, options, self.remarks))

    def memory(self, X: Any) -> Iterator[NewRows]:
        place = row_place(SOURCE)
        if X is None or isinstance(X, str | PathLike):
            raise GraphPoisonError(
                "`X` must be the rows themselves. For a file, run `graphpoison predict FOLDER FILE`."
            )
        if is_cells(X):
            return self.cells(cells_of_object(X))
        if (found := object_contents(X, self.options, Remarks(), find_labels=False)) is not None:
            return self.contents(found)
        if is_pandas(X, "DataFrame"):
            return self.frame(X, place)
        if is_pandas(X, "Series"):
            return self.frame(X.to_frame(""), place)
        if isinstance(X, list | tuple) and X and all(isinstance(row, Mapping) for row in X):
            return self.frame(frame_of_records(X, SOURCE), place)
        return self.matrix(as_matrix(X, "X"), place)

    def contents(self, found: Contents) -> Iterator[NewRows]:
        if (grid := found.grid) is not None:
            return self.grid(zip(grid.lines, grid.rows, strict=True), grid.is_sheet)
        if (table := found.table) is not None:
            match = self.expected.match([column.name for column in table.columns], self.source, self.remarks)
            columns = [Column(column.name, column.cells, vectors=column.vectors) for column in table.columns]
            return self._columns(match, columns, table.place, found.ids)
        matrix = found.features if found.matrix is None else found.matrix
        if matrix is None:
            raise GraphPoisonError(f"{self.source} holds no features. Give a table or a matrix.")
        return self.matrix(matrix, found.place or row_place(self.source), found.ids, found.genes)

    def cells(self, cells: Cells) -> Iterator[NewRows]:
        audited = self.layout.embedding if isinstance(self.layout, MatrixLayout) else None
        name = self.options.embedding or audited
        is_present = name in cells.embeddings or (name == "X" and cells.expression is not None)
        if name is not None and name == audited and not is_present:
            raise lack_of([name], list(cells.embeddings), self.source, "embedding")
        options = replace(self.options, embedding=name)
        found = contents_of_cells(
            cells, self.source, options, self.remarks, find_labels=False, find_graph=False
        )
        if found.embedding != "X":
            self.remarks.warn(
                f"obsm[{quoted(found.embedding)}] must place these cells in the audit's own space. If it was "
                "fitted to them anew, the predictions mean nothing."
            )
        return self.contents(found)

    def libsvm(self, rows: libsvm.LibsvmRows) -> Iterator[NewRows]:
        features = rows.features
        audited_first = None
        if isinstance(self.layout, MatrixLayout):
            width = self.layout.n_columns
            audited_first = self.layout.first_index
        else:
            width = sum(n_features(column.coder) for column in self.layout.features)
        if audited_first is None:
            self.remarks.note(f"Index 1 in {self.source} is the audit's first feature.")
        if rows.first_index == 0 and audited_first != 0:
            row = int(np.searchsorted(features.indptr, features.indices.argmin(), "right")) - 1
            raise GraphPoisonError(f"{rows.place(row)} has the index 0. Number the columns from 1.")
        columns = features.indices
        if audited_first == 0 and rows.first_index != 0:
            columns = columns + 1  # these rows count from 0 too, but happen not to use it
        shape = (features.shape[0], max(width, features.shape[1] + 1))
        features = sparse.csr_array((features.data, columns, features.indptr), shape=shape)
        if n_beyond := int(np.count_nonzero(features.data[columns >= width])):
            self.remarks.warn(
                f"Left out {counted(n_beyond, 'value')} of {self.source} past the audit's {counted(width, 'column')}."
            )
        features.resize((shape[0], width))
        return self.matrix(features, rows.place)

    def matrix(
        self, X: Matrix, place: Place, ids: list[str] | None = None, genes: tuple[str, ...] = ()
    ) -> Iterator[NewRows]:
        layout = self.layout
        source = self.source
        if X.ndim == 1 and not sparse.issparse(X):
            if isinstance(layout, MatrixLayout) and X.dtype != object:
                takes_one_column = layout.n_columns == 1
            else:
                takes_one_column = self.expected.by_position(1) is not None
            if not takes_one_column:
                raise GraphPoisonError(f"{source} is one flat list. Give a list of rows, even for one row.")
            X = X[:, None]
        if X.ndim == 2 and X.dtype.kind in "OUS":
            import pandas as pd

            yield from self.frame(pd.DataFrame(X, columns=[""] * X.shape[1], dtype=object), place)
            return
        check_numeric(X, source)
        X = sparse.csr_array(X) if sparse.issparse(X) else X  # whose rows can be sliced
        if not isinstance(layout, MatrixLayout):
            match = self.expected.match(genes or [""] * X.shape[1], source, self.remarks)

            def part(position: int, rows: slice, *_: Any) -> Column:
                return Column("", dense(X[rows, position : position + 1])[:, 0])

            yield from self._in_batches(match, X.shape[0], part, place, ids)
            return
        order = None
        if genes and layout.genes and genes != layout.genes:
            order = positions_by_name(layout.genes, genes)
            absent = [gene for gene, position in zip(layout.genes, order, strict=True) if position is None]
            if absent:
                raise lack_of(absent, genes, source, "gene")
        elif X.shape[1] != layout.n_columns:
            raise GraphPoisonError(
                f"{source} has {counted(X.shape[1], 'column')}, but the model needs {layout.n_columns:,}. "
                "Give them in the audit's order."
            )
        stays_sparse = sparse.issparse(X) and layout.is_sparse and self.encoding.is_sparse
        width = _LEAST_WIDTH if stays_sparse else max(_LEAST_WIDTH, X.shape[1])
        for rows in row_blocks(X.shape[0], width, _BATCH_CELLS):
            block = X[rows] if order is None else X[rows][:, order]
            block = sparse.csr_array(block) if layout.is_sparse else dense(block)
            features = with_gaps(block, self.options.missing, _shifted(rows.start, place))
            self.novelties.n_filled[source] += fill_gaps(features, layout)
            yield self._finished(features, take(ids, rows))

    def frame(self, frame: Any, place: Place) -> Iterator[NewRows]:
        if not len(frame):
            raise GraphPoisonError(f"{self.source} has no rows.")
        names = [tidy(str(name)) for name in frame.columns]
        vectors = []
        if isinstance(self.layout, MatrixLayout):
            objects = [position for position, dtype in enumerate(frame.dtypes) if dtype.kind == "O"]
            vectors = [position for position in objects if starts_with_vector(frame.iloc[:, position])]
        match = self.expected.match(names, self.source, self.remarks, vectors)

        def part(position: int, rows: slice, name: str, width: int | None) -> Column:
            return known_column(
                name, frame.iloc[rows, position], self.source, _shifted(rows.start, place), width
            )

        index = index_of(frame)
        return self._in_batches(match, len(frame), part, place, index.texts if index else None)

    def grid(self, lines: Lines, is_sheet: bool) -> Iterator[NewRows]:
        body = find_body(lines, self.options.header, self.expected, self.source, self.remarks)
        names = [tidy(spell(cell)) for cell in body.heading or [""] * body.width][body.inner]
        match = self.expected.match(names, self.source, self.remarks)
        size = max(1, _BATCH_CELLS // max(body.width, self._width(match)))
        while batch := list(islice(body.lines, size)):
            grid = Grid(self.source, [row for _, row in batch], [line for line, _ in batch], is_sheet)
            cells = cells_under(body.heading, grid, body.width)[:, body.inner]
            yield from self._columns(match, [Column("", column) for column in cells.T], grid.place, None)

    def _columns(
        self, match: Match, columns: list[Column], place: Place, ids: list[str] | None
    ) -> Iterator[NewRows]:
        def part(position: int, rows: slice, *_: Any) -> Column:
            return columns[position].take(rows)

        return self._in_batches(match, len(columns[0].cells), part, place, ids)

    def _takes_numbers(self) -> bool:
        return isinstance(self.layout, MatrixLayout) or all(
            isinstance(column.coder, NumberCoder | VectorCoder) for column in self.layout.features
        )

    def _width(self, match: Match) -> int:
        """How many dense features a row gets."""
        coders = [column.coder for _, column in match.features]
        dense_ones = (c for c in coders if not (isinstance(c, WordCoder) and self.encoding.is_sparse))
        return max(_LEAST_WIDTH, sum(map(n_features, dense_ones)))

    def _in_batches(
        self, match: Match, n_rows: int, part: _Part, place: Place, ids: list[str] | None
    ) -> Iterator[NewRows]:
        missing = identities(self.options.missing)
        decimal = decimal_mark(self.options.decimal)
        for rows in row_blocks(n_rows, self._width(match), _BATCH_CELLS):
            parts = []
            for position, known in match.features:
                coder = known.coder
                assert coder is not None
                if decimal and isinstance(coder, NumberCoder):
                    coder = replace(coder, decimal=decimal)
                width = len(coder.fills) if isinstance(coder, VectorCoder) else None
                column = replace(part(position, rows, known.name, width), name=known.name)
                parts.append(encode(column, coder, missing, _shifted(rows.start, place), self.novelties))
            batch_ids = take(ids, rows)
            if match.id_position is not None:
                batch_ids = part(match.id_position, rows, "id", None).texts
            yield self._finished(join(parts, rows.stop - rows.start), batch_ids)

    def _finished(self, features: Matrix, ids: list[str] | None) -> NewRows:
        return NewRows(self.encoding.as_in_split(features), np.array(ids, dtype=np.str_) if ids else None)
