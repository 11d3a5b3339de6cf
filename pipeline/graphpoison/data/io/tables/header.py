"""Tell the header from titles above it, units below it, and data."""

import re
from collections.abc import Container
from itertools import pairwise

from graphpoison.core.errors import GraphPoisonError
from graphpoison.core.options import option
from graphpoison.data.io.tables.table import HEADER_NAMES, Cell, Row, is_blank
from graphpoison.data.remarks import listed
from graphpoison.data.spelling import GAPS, GAPS_AMONG_NUMBERS, fold, name_key, spell, to_number

SAMPLE_ROWS = 500  # enough to tell the kind of each column, and quick on any table
_MOST_TITLE_ROWS = 30  # more than a page heading takes; the rows below show what data looks like
# Numbers and dates, however they are written.
_FIGURE = re.compile(r"[-+(]?[$€£¥]?\s?-?[.,]?\d[\d.,:/' tz+-]*(e[+-]?\d+)?\)?\s?[%$€£¥]?|[+-]?inf(inity)?")
# A row of these under the header is no data.
_UNIT = re.compile(r"[(\[].*[)\]]|[-%$€£¥]|[kcm]?[mgls][²³23]?|°[cf]?|usd|eur|years|days")


def is_figure(cell: Cell) -> bool:
    return not isinstance(cell, str) or bool(_FIGURE.fullmatch(fold(cell)))


def is_word(cell: Cell) -> bool:
    return not is_figure(cell) and fold(str(cell)) not in GAPS | GAPS_AMONG_NUMBERS


def filled(row: Row) -> list[Cell]:
    return [cell for cell in row if not is_blank(cell)]


def names_units(row: Row, numeric: Container[int | None]) -> bool:
    """Whether the row holds only units, some of them above the `numeric` columns."""
    cells = {position: cell for position, cell in enumerate(row) if not is_blank(cell)}
    are_units = all(not is_figure(cell) and _UNIT.fullmatch(fold(str(cell))) for cell in cells.values())
    return are_units and any(position in numeric for position in cells)


class Top:
    """The first rows of a grid, and what their columns hold.

    `data_words` are cells known to be data, such as the node ids that a graph's other file names.
    """

    def __init__(self, rows: list[Row], width: int, data_words: Container[str]) -> None:
        self.rows = rows[: max(2 * _MOST_TITLE_ROWS, min(SAMPLE_ROWS, 50_000 // width))]
        self.width = width
        self.data_words = data_words
        body = [row for row in self.rows[min(_MOST_TITLE_ROWS, len(self.rows) // 2) :] if len(row) == width]
        self.numeric = {
            position
            for position, cells in enumerate(zip(*body, strict=True))
            if sum(map(is_figure, cells)) > sum(map(is_word, cells))
        }
        self.used = {position for row in body for position, cell in enumerate(row) if not is_blank(cell)}

    def count_titles(self) -> int:
        """How many rows come before the header, or before the data where there is no header."""
        # A header fills every column, but perhaps an index's; titles and group names fill fewer.
        for number, row in enumerate(self.rows[:_MOST_TITLE_ROWS]):
            if len(filled(row)) >= max(min(2, self.width), len(self.used) - 1) and not self._tops_header(
                number
            ):
                return number if self.is_header(number) else self._count_lone_words()
            if is_figure(filled(row)[0]):
                break
        return self._count_lone_words()

    def is_header(self, number: int) -> bool | None:
        """None if the row could be either."""
        row = self._aligned(self.rows[number])
        fresh = [
            cell for position, cell in enumerate(row) if is_word(cell) and not self._recurs(number, position)
        ]
        if any(name_key(str(cell)) in HEADER_NAMES for cell in fresh):
            return True
        if row == ["", "0"] or (row == ["0"] and not self.numeric and not self._recurs(number, 0)):
            return True  # a Series without a name, as pandas saves it
        if any(spell(cell).strip() in self.data_words for cell in row[:2]):
            return False
        if not self.numeric:
            return len(fresh) == len(filled(row))
        above_numbers = [row[position] for position in sorted(self.numeric) if position < len(row)]
        n_words = sum(map(is_word, above_numbers))
        numbers = [to_number(str(cell)) for cell in above_numbers if is_figure(cell)]
        if not n_words:
            return self._is_default_header(number)
        if n_words > len(numbers):
            return True
        steps = {b - a if a is not None and b is not None else None for a, b in pairwise(numbers)}
        return True if steps == {1} else None  # years, or numbered columns

    def require_header_decision(self, number: int, where: str) -> bool:
        decision = self.is_header(number)
        if decision is None:
            raise GraphPoisonError(
                f"{where} mixes words and numbers ({listed(self.rows[number], 6)}), so it may be the "
                f"header or data with a stray word. Set {option('header', True)}, or correct the line."
            )
        return decision

    def is_units(self, number: int) -> bool:
        row = self.rows[number]
        if any(map(is_figure, row)):
            return False
        if names_units(row, self.numeric):
            return True
        words = {position for position, cell in enumerate(row) if is_word(cell)}
        return len(words) > 1 and words <= self.numeric and not self._recurs(number, min(words))

    def _aligned(self, row: Row) -> Row:
        """R leaves the row names' column out of the header."""
        return ["", *row] if len(row) == self.width - 1 and not any(map(is_figure, row)) else row

    def _recurs(self, number: int, position: int) -> bool:
        row = self._aligned(self.rows[number])
        word = fold(str(row[position]))
        return any(
            position < len(other) and fold(str(other[position])) == word for other in self.rows[number + 1 :]
        )

    def _tops_header(self, number: int) -> bool:
        """Whether the row has gaps, and a fuller header follows it."""
        row, following = self.rows[number], self.rows[number + 1 : number + 2]
        return bool(
            following
            and len(filled(row)) < min(len(self.used), len(filled(following[0])))
            and is_word(filled(row)[0])
            and (self.numeric or any(name_key(str(cell)) in HEADER_NAMES for cell in following[0]))
            and not any(name_key(str(cell)) in HEADER_NAMES for cell in row)
            and self.is_header(number + 1)
            and not self.is_units(number + 1)
        )

    def _count_lone_words(self) -> int:
        """Without a header, a title is one piece of text that its column could not hold."""
        for number, row in enumerate(self.rows[:_MOST_TITLE_ROWS]):
            (cell, *others) = filled(row)
            position = row.index(cell)
            is_title = len(row) < self.width or position in self.numeric or " " in str(cell).strip()
            if others or self.width == 1 or not is_word(cell) or cell in self.data_words or not is_title:
                return number
        return 0

    def _is_default_header(self, number: int) -> bool:
        """pandas names columns 0, 1, 2, ...; data can start so too, but is then whole numbers throughout."""
        cells = [str(cell).strip() for cell in filled(self.rows[number])]
        if len(cells) < 2 or cells != [str(position) for position in range(len(cells))]:
            return False
        below = [cell for row in self.rows[number + 1 :] for cell in filled(row)]
        if len(cells) == 2:  # a likely first edge, or a number and its class
            return sum(bool((to_number(str(cell)) or 0) % 1) for cell in below) > 0.75 * len(below)
        return len(cells) > 5 or not all(spell(cell).strip().isdigit() for cell in below)
