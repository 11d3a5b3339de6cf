"""The two forms that a table passes through: a grid of raw cells, then named columns."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from graphpoison.core.arrays import Bools, Floats, Ints
from graphpoison.core.errors import GraphPoisonError
from graphpoison.core.options import option
from graphpoison.data.remarks import Place, listed, quoted
from graphpoison.data.spelling import GAPS, LITERAL_GAPS, fold, identity, name_key, spell, tidy

Cell: TypeAlias = str | int | float  # a number only where the format stores it as one
Row: TypeAlias = list[Cell]

_PLAIN_CHARACTERS = re.compile(r"[0-9eE+\-. ]*")  # Python's `float` would also take `1_000` and `nan`


@dataclass(frozen=True)
class Grid:
    """A file's rows that hold anything, with titles and header still among them."""

    source: str
    rows: list[Row]
    lines: list[int]  # where each row starts in the file, from 1
    line_word: str = "line"
    empty_lines: tuple[int, ...] = ()
    delimiter: str | None = None

    def place(self, row: int) -> str:
        return f"{self.source}, {self.line_word} {self.lines[row]}"


@dataclass(frozen=True, eq=False)
class Column:
    name: str
    cells: NDArray[Any]  # numbers with NaN for gaps, or objects of type Cell
    is_named: bool = True
    is_categorical: bool = False  # declared so by the input
    vectors: Floats | None = None  # (rows, entries) where each cell is a list; `cells` are then zeros
    is_literal: bool = False  # the input declares its values: each spelling is one, even `NA`

    @cached_property
    def texts(self) -> list[str]:
        cells, rows = self.distinct
        spellings = [tidy(spell(cell)) for cell in cells]
        return [spellings[row] for row in rows.tolist()]

    @cached_property
    def plain_numbers(self) -> Floats | None:
        """The values if every cell is empty or a plainly written number: the common, fast case."""
        if self.cells.dtype != object:
            return self.cells.astype(np.float64)
        try:
            if not _PLAIN_CHARACTERS.fullmatch("".join(self.cells.tolist())):
                return None
            return np.where(self.cells == "", np.nan, self.cells).astype(np.float64)
        except (TypeError, ValueError):
            return None

    @cached_property
    def distinct(self) -> tuple[list[Cell], Ints]:
        """The different cells, and each row's position among them."""
        cells = self.cells.tolist()
        if self.cells.dtype != object:
            cells = ["" if cell != cell else cell for cell in cells]
        positions = {cell: position for position, cell in enumerate(dict.fromkeys(cells))}
        return list(positions), np.fromiter(map(positions.__getitem__, cells), np.int64, len(cells))

    def gaps(self, further: set[str | float]) -> Bools:
        """Which rows hold a usual spelling of a gap, or one of `further`."""
        if self.vectors is not None:
            return np.asarray(np.isnan(self.vectors).all(axis=1))
        if self.plain_numbers is not None:
            codes = [code for code in further if isinstance(code, float)]
            return np.isnan(self.plain_numbers) | np.isin(self.plain_numbers, codes)
        values, rows = self.distinct
        texts, usual = map(str, values), LITERAL_GAPS if self.is_literal else GAPS
        return np.array(
            [fold(text) in usual or (bool(further) and identity(text) in further) for text in texts]
        )[rows]


@dataclass(frozen=True)
class Table:
    source: str
    columns: list[Column]
    place: Place
    index: Column | None = None  # a DataFrame's
    ends_with_labels: bool = False  # by the custom of its format
    questions: tuple[str, ...] = ()  # the columns that hold a labelling tool's answers
    rows_by_line: Ints | None = None  # of a single column with empty lines: each line's row, or -1
    # What a grid had beside the table, as in `TableLayout`.
    delimiter: str | None = None
    margins: tuple[int, int] = (0, 0)
    skipped_rows: tuple[str, ...] = ()

    @property
    def n_rows(self) -> int:
        return len(self.columns[0].cells)

    def without_first_row(self) -> "Table":
        columns = [replace(column, cells=column.cells[1:]) for column in self.columns]
        return Table(self.source, columns, lambda row: self.place(row + 1))

    def take(self, rows: Ints) -> "Table":
        """Only these rows. The index stays whole."""
        columns = [
            replace(
                column,
                cells=column.cells[rows],
                vectors=None if column.vectors is None else column.vectors[rows],
            )
            for column in self.columns
        ]
        return replace(self, columns=columns, place=lambda row: self.place(int(rows[row])))

    def has(self, wanted: str | int) -> bool:
        return isinstance(wanted, int) or any(
            name_key(column.name) == name_key(wanted) for column in self.columns
        )

    def find(self, wanted: str | int, name: str) -> Column:
        """The column with this name, in any case and spacing, or at this position. `name` is the option's."""
        text, width = str(wanted).strip(), len(self.columns)
        position = int(text) if re.fullmatch(r"-?[0-9]{1,9}", text) else width
        in_range = -width <= position < width
        if in_range and isinstance(wanted, int):
            return self.columns[position]
        for key in (str, fold, name_key):
            found = [column for column in self.columns if key(column.name) == key(text)]
            if len(found) > 1:
                raise GraphPoisonError(
                    f"{self.source} has {len(found)} columns named {quoted(text)}. "
                    f"Give {option(name)} a position, counted from 0."
                )
            if found:
                return found[0]
            if in_range:
                return self.columns[position]
        raise GraphPoisonError(
            f"{option(name, wanted)} is not a column of {self.source}. Give a position from 0 to "
            f"{width - 1}, or one of {names(self.columns, 30)}."
        )


def names(columns: Iterable[Column], most: int = 8) -> str:
    return listed((column.name for column in columns), most)


def is_blank(cell: Cell) -> bool:
    return isinstance(cell, str) and not cell.strip()


# These seldom name anything but the labels.
LABEL_NAMES = frozenset({"label", "labels", "class", "classes", "classlabel", "target"})
# These also name ordinary features, so gaps elsewhere outweigh them.
WEAK_LABEL_NAMES = frozenset({"y", "outcome", "response"})
# These name rows, and say nothing about them.
ID_NAMES = frozenset({"id", "uuid", "guid", "rowid", "sampleid", "recordid", "nodeid"})
NODE_NAMES = frozenset({"node", "nodeid", "vertex"})  # the column that names a graph's nodes
# These are ids only where every value differs.
WEAK_ID_NAMES = frozenset(
    {"index", "idx", "row", "rownames", "no", "nr", "key", "node", "vertex", "name", "unnamed0", "#"}
)
ITEM_NAMES = frozenset({"item", "task", "example", "sample"})  # what annotators were shown, in their exports
# The columns of published edge lists: the two ends, and the weight.
SOURCE_NAMES = frozenset({"source", "src", "from", "fromnodeid", "sourceid", "node1", "id1", "citing"})
TARGET_NAMES = frozenset(
    {"target", "dst", "dest", "destination", "to", "tonodeid", "targetid", "node2", "id2", "cited"}
)
WEIGHT_NAMES = frozenset({"weight", "weights", "w", "value", "similarity", "strength", "count"})
# Usual names for a column of free text.
TEXT_NAMES = frozenset({"text", "message", "sentence", "review", "tweet", "body", "content", "abstract"})
# A row with one of these is a header, even if the data below it is words too.
HEADER_NAMES = LABEL_NAMES | ID_NAMES | {"node", "source", "src", "from", "weight", "text"}
