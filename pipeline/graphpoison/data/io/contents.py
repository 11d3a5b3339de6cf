"""What a reader found in a file or an object."""

from collections.abc import Container
from dataclasses import dataclass, replace
from typing import Any

from numpy.typing import NDArray

from graphpoison.core.arrays import Bools, Ints, Matrix
from graphpoison.data.encoding import MatrixLayout, TableLayout
from graphpoison.data.io.matrices import as_vector
from graphpoison.data.io.tables.layout import tables_in
from graphpoison.data.io.tables.table import Column, Grid, Table
from graphpoison.data.labels import LabelColumn
from graphpoison.data.previews import Previews
from graphpoison.data.remarks import Place, Remarks


@dataclass(frozen=True)
class Contents:
    """A reader sets what its format tells it. Checks and guesses come later, once for all formats."""

    source: str
    # Parts whose role is still open.
    grid: Grid | None = None  # cells, with titles and header among them
    table: Table | None = None  # named columns; beside `weights`, the nodes' attributes
    matrix: Matrix | None = None  # a lone array: features, weights or labels
    # Parts whose role is known.
    features: Matrix | None = None
    weights: Matrix | None = None
    labels: LabelColumn | None = None
    labeled: Bools | None = None
    is_test: Bools | None = None  # of a benchmark's nodes
    ids: list[str] | None = None
    annotators: NDArray[Any] | None = None  # who labelled each row
    first_rows: Ints | None = None  # of a long table: for each row, the first that has its id

    place: Place | None = None  # of a row of `features`, where that is not its number
    counts_from_1: bool = False  # the format numbers the rows of `matrix` so
    are_cells: bool = False  # of AnnData
    # As in `MatrixLayout`.
    first_index: int | None = None
    embedding: str | None = None
    genes: tuple[str, ...] = ()
    n_pcs: int | None = None
    layout: TableLayout | MatrixLayout | None = None  # how `features` were made, once they are checked
    # As in `Dataset`.
    indicator_columns: Bools | None = None
    previews: Previews | None = None
    shared_unit: bool = False
    public_split: bool = False

    @property
    def n_rows(self) -> int:
        if self.table is not None:
            return self.table.n_rows
        parts = (self.features, self.weights, self.matrix)
        return int(next(part for part in parts if part is not None).shape[0])

    def arranged(self, header: bool | None, remarks: Remarks, data_words: Container[str] = ()) -> "Contents":
        """These contents, with any grid turned into a table."""
        if self.grid is None:
            return self
        return replace(self, grid=None, table=next(tables_in(self.grid, header, remarks, data_words, None)))

    def with_annotators(self, labels: LabelColumn, n_rows: int) -> LabelColumn:
        """The labels of these contents' `n_rows` rows, with their annotators, unless they bring their own."""
        if self.annotators is None:
            return labels
        annotators = as_vector(self.annotators, "annotator", n_rows)
        if labels.annotators is not None:
            return labels
        return replace(labels, annotators=annotators if labels.rows is None else annotators[labels.rows])


def edge_list(source: str, columns: Any, place: Place) -> Contents:
    """A table of two or three columns that are known to be source, target and weight."""
    named = list(map(Column, ("source", "target", "weight"), columns))
    return Contents(source, table=Table(source, named, place))
