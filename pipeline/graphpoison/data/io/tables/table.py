"""The two forms that a table passes through: a grid of raw cells, then named columns.

The sets of names at the end say what a column may be for, in the form that `name_key` gives.
"""

import re
from collections.abc import Iterable, Set
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from graphpoison.core.arrays import Bools, Floats, Ints
from graphpoison.core.errors import GraphPoisonError
from graphpoison.core.options import option
from graphpoison.data.dataset import take
from graphpoison.data.remarks import Place, listed, quoted
from graphpoison.data.spelling import (
    GAPS,
    GAPS_AMONG_NUMBERS,
    LITERAL_GAPS,
    fold,
    identity,
    name_key,
    spell,
    tidy,
)

Cell: TypeAlias = str | int | float  # a number only where the format stores it as one
Row: TypeAlias = list[Cell]

MOSTLY = 0.9  # the share of a column's cells that must keep a rule: real files break any rule in a few
SAMPLE_ROWS = 500  # enough to tell the kind of each column, and quick on any table
SAMPLE_CELLS = 1000  # the same, where a single column is examined
_PLAIN_CHARACTERS = re.compile(r"[0-9eE+\-. ]*")  # Python's `float` would also take `1_000` and `nan`
_FIGURE = re.compile(r"[-+(]?[$€£¥]?\s?-?[.,]?\d[\d.,:/' tz+-]*(e[+-]?\d+)?\)?\s?[%$€£¥]?|[+-]?inf(inity)?")


class Percentage(float):
    """A fraction that a workbook shows in per cent: 0.55 for `55%`."""


@dataclass(frozen=True)
class Grid:
    """A file's rows that hold anything, with titles and header still among them."""

    source: str
    rows: list[Row]
    lines: list[int]  # where each row starts in the file, from 1
    is_sheet: bool = False  # of a workbook, and no text
    empty_lines: tuple[int, ...] = ()
    rest: Iterable["Grid"] = ()  # of a long file of new rows: its further parts, which are read on demand

    def place(self, row: int) -> str:
        unit = "sheet row" if self.is_sheet else "line"
        return f"{self.source}, {unit} {self.lines[row]}"


@dataclass(frozen=True, eq=False)
class Column:
    """Two columns are equal only if they are the same object, so lists of them can be searched cheaply."""

    name: str
    cells: NDArray[Any]  # numbers with NaN for gaps, or objects of type Cell
    is_named: bool = True  # by the input; or else `name` is made up, such as "column 3"
    is_categorical: bool = False  # declared so by the input
    vectors: Floats | None = None  # (rows, entries) where each cell is a list; `cells` are then zeros
    is_literal: bool = False  # the input declares its values: each spelling is one, even `NA`

    @cached_property
    def key(self) -> str:
        return name_key(self.name)

    @cached_property
    def values(self) -> list[Cell]:
        """The different cells. Most work is done once for each, and then spread to the rows by `codes`."""
        return list(dict.fromkeys(self._keys()))

    @cached_property
    def codes(self) -> Ints:
        """Each row's position in `values`."""
        positions = {value: position for position, value in enumerate(self.values)}
        return np.fromiter(map(positions.__getitem__, self._keys()), np.int64, len(self.cells))

    def _keys(self) -> list[Cell]:
        """The cells with "" for NaN, which equals nothing and so could not be a key."""
        cells: list[Cell] = self.cells.tolist()
        if self.cells.dtype == object:
            return cells
        return ["" if cell != cell else cell for cell in cells]

    def first_row_of(self, code: int) -> int:
        return int((self.codes == code).argmax())

    def take(self, rows: Ints | slice) -> "Column":
        return replace(self, cells=self.cells[rows], vectors=take(self.vectors, rows))

    @cached_property
    def texts(self) -> list[str]:
        spellings = [tidy(spell(value)) for value in self.values]
        return [spellings[code] for code in self.codes.tolist()]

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

    def gaps(self, further: Set[str | float] = frozenset()) -> Bools:
        """Which rows hold a usual spelling of a gap, or one of the `further` identities."""
        if self.vectors is not None:
            return np.asarray(np.isnan(self.vectors).all(axis=1))
        if self.plain_numbers is not None:
            is_nan = np.isnan(self.plain_numbers)
            numbers = [gap for gap in further if isinstance(gap, float)]
            return is_nan | np.isin(self.plain_numbers, numbers) if numbers else is_nan
        usual = LITERAL_GAPS if self.is_literal else GAPS
        is_gap = np.array([fold(str(value)) in usual for value in self.values])
        if further:
            is_gap |= [identity(str(value)) in further for value in self.values]
        return is_gap[self.codes]


@dataclass(frozen=True)
class Table:
    source: str
    columns: list[Column]
    place: Place
    index: Column | None = None  # a DataFrame's
    ends_with_labels: bool = False  # by the custom of its format
    questions: tuple[str, ...] = ()  # the columns that hold a labelling tool's answers
    rows_by_line: Ints | None = None  # of a single column with empty lines: each line's row, or -1
    margins: tuple[int, int] = (0, 0)  # of a grid, as in `TableLayout`

    @property
    def n_rows(self) -> int:
        return len(self.columns[0].cells)

    def take(self, rows: Ints) -> "Table":
        """Only these rows. The index stays whole."""
        columns = [column.take(rows) for column in self.columns]
        return replace(self, columns=columns, place=lambda row: self.place(int(rows[row])))

    def has(self, wanted: str | int) -> bool:
        return isinstance(wanted, int) or any(column.key == name_key(wanted) for column in self.columns)

    def find(self, wanted: str | int, option_name: str) -> Column:
        """The column that the user named in an option: by its name, in any case and spacing, or by its position."""
        text = str(wanted).strip()
        width = len(self.columns)
        is_position = re.fullmatch(r"-?[0-9]{1,9}", text) and -width <= int(text) < width
        if is_position and isinstance(wanted, int):
            return self.columns[wanted]
        for key in (str, fold, name_key):
            found = [column for column in self.columns if key(column.name) == key(text)]
            if len(found) > 1:
                raise GraphPoisonError(
                    f"{self.source} has {len(found)} columns named {quoted(text)}. "
                    f"Give {option(option_name)} a position, counted from 0."
                )
            if found:
                return found[0]
            if is_position:  # digits in a text, and no column has exactly that name
                return self.columns[int(text)]
        raise GraphPoisonError(
            f"{option(option_name, wanted)} is not a column of {self.source}. Give a position from 0 to "
            f"{width - 1}, or one of {names(self.columns, 30)}."
        )


def without(columns: Iterable[Column], *left_out: Column | None) -> list[Column]:
    return [column for column in columns if column not in left_out]


def names(columns: Iterable[Column], most: int = 8) -> str:
    return listed((column.name for column in columns), most)


def filled(row: Row) -> list[Cell]:
    return [cell for cell in row if not is_blank(cell)]


def is_blank(cell: Cell) -> bool:
    return isinstance(cell, str) and not cell.strip()


def is_figure(cell: Cell) -> bool:
    """Whether it is a number or a date, however it is written."""
    return not isinstance(cell, str) or bool(_FIGURE.fullmatch(fold(cell)))


def is_word(cell: Cell) -> bool:
    return not is_figure(cell) and fold(str(cell)) not in GAPS | GAPS_AMONG_NUMBERS


def has_header_name(cells: Iterable[Cell]) -> bool:
    return any(name_key(str(cell)) in HEADER_NAMES for cell in cells)


# These seldom name anything but the labels.
LABEL_NAMES = frozenset({"label", "labels", "class", "classes", "classlabel", "target"})
# These name rows, and say nothing about them.
ID_NAMES = frozenset({"id", "uuid", "guid", "rowid", "sampleid", "recordid", "nodeid", "hitid"})
# These are ids only where every value differs.
WEAK_ID_NAMES = frozenset(
    {"index", "idx", "row", "rownames", "no", "nr", "key", "node", "vertex", "name", "unnamed0", "#"}
)
ITEM_NAMES = frozenset({"item", "task", "example", "sample", "question"})  # what annotators were shown
# A row with one of these is a header, even if the data below it is words too.
HEADER_NAMES = LABEL_NAMES | ID_NAMES | {"node", "source", "src", "from", "weight", "text"}
