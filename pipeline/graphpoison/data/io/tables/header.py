"""Tell the header from titles above it, units below it, and data.

The rules sort cells into *figures* (numbers and dates, however written), gaps, and *words* (all else). A header
has words above columns of figures, or a name that only headers have.
"""

import re
from collections.abc import Container, Iterable
from itertools import pairwise

from graphpoison.core.errors import GraphPoisonError
from graphpoison.core.options import option
from graphpoison.data.io.tables.table import HEADER_NAMES, Cell, Row, filled, is_blank
from graphpoison.data.remarks import listed
from graphpoison.data.spelling import GAPS, GAPS_AMONG_NUMBERS, fold, is_fraction, name_key, spell, to_number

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


def has_header_name(cells: Iterable[Cell]) -> bool:
    return any(name_key(str(cell)) in HEADER_NAMES for cell in cells)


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
        n_sampled = min(SAMPLE_ROWS, 50_000 // width)  # fewer of a wide table
        self.rows = rows[: max(2 * _MOST_TITLE_ROWS, n_sampled)]
        self.width = width
        self.data_words = data_words
        below_titles = self.rows[min(_MOST_TITLE_ROWS, len(self.rows) // 2) :]
        columns = list(enumerate(zip(*(row for row in below_titles if len(row) == width), strict=True)))
        # The positions of the columns that hold mostly figures, and of those that hold anything.
        self.numeric = {
            position for position, cells in columns if sum(map(is_figure, cells)) > sum(map(is_word, cells))
        }
        self.used = {position for position, cells in columns if not all(map(is_blank, cells))}

    def count_titles(self) -> int:
        """How many rows come before the header, or before the data where there is no header."""
        # A header fills every column, but perhaps an index's; titles and group names fill fewer.
        fewest_names = max(min(2, self.width), len(self.used) - 1)
        for number, row in enumerate(self.rows[:_MOST_TITLE_ROWS]):
            cells = filled(row)
            if len(cells) >= fewest_names and not self._is_above_header(number):
                if self.is_header(number):
                    return number
                break
            if is_figure(cells[0]):
                break
        return self._count_lone_words()

    def is_header(self, number: int) -> bool | None:
        """None if the row could be either."""
        row = self._aligned(self.rows[number])
        unique_words = [
            cell for position, cell in enumerate(row) if is_word(cell) and not self._recurs(number, position)
        ]
        if has_header_name(unique_words):
            return True
        if row == ["", "0"] or (row == ["0"] and not self.numeric and not self._recurs(number, 0)):
            return True  # a Series without a name, as pandas saves it
        if any(spell(cell).strip() in self.data_words for cell in row[:2]):
            return False
        if not self.numeric:
            return len(unique_words) == len(filled(row))

        above_numbers = [row[position] for position in sorted(self.numeric) if position < len(row)]
        n_words = sum(map(is_word, above_numbers))
        if not n_words:
            return self._is_default_header(number)
        figures = [to_number(str(cell)) for cell in above_numbers if is_figure(cell)]
        if n_words > len(figures) or _are_consecutive(figures):
            return True
        return None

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
        # Units that we do not know: several words, all above numbers, that the data does not repeat.
        words = {position for position, cell in enumerate(row) if is_word(cell)}
        return len(words) > 1 and words <= self.numeric and not self._recurs(number, min(words))

    def _aligned(self, row: Row) -> Row:
        """R leaves the row names' column out of the header."""
        if len(row) == self.width - 1 and not any(map(is_figure, row)):
            return ["", *row]
        return row

    def _recurs(self, number: int, position: int) -> bool:
        """Whether this cell occurs again below, in its column."""
        word = fold(str(self._aligned(self.rows[number])[position]))
        return any(
            position < len(row) and fold(str(row[position])) == word for row in self.rows[number + 1 :]
        )

    def _is_above_header(self, number: int) -> bool:
        """Whether the row has gaps, as one that names groups of columns does, and a fuller header follows it."""
        if number + 1 == len(self.rows):
            return False
        cells = filled(self.rows[number])
        following = filled(self.rows[number + 1])
        has_gaps = len(cells) < min(len(self.used), len(following))
        if not has_gaps or not is_word(cells[0]) or has_header_name(cells):
            return False
        if not self.numeric and not has_header_name(following):
            return False
        return bool(self.is_header(number + 1)) and not self.is_units(number + 1)

    def _count_lone_words(self) -> int:
        """Without a header, a title is one piece of text that its column could not hold."""
        if self.width == 1:
            return 0
        for number, row in enumerate(self.rows[:_MOST_TITLE_ROWS]):
            cell, *others = filled(row)
            is_lone_word = not others and is_word(cell) and cell not in self.data_words
            is_out_of_place = (
                len(row) < self.width or row.index(cell) in self.numeric or " " in str(cell).strip()
            )
            if not (is_lone_word and is_out_of_place):
                return number
        return 0

    def _is_default_header(self, number: int) -> bool:
        """pandas names columns 0, 1, 2, ...; data can start so too, but is then whole numbers throughout."""
        cells = [str(cell).strip() for cell in filled(self.rows[number])]
        if len(cells) < 2 or cells != [str(position) for position in range(len(cells))]:
            return False
        below = [cell for row in self.rows[number + 1 :] for cell in filled(row)]
        if len(cells) == 2:  # a likely first edge, or a number and its class
            return sum(is_fraction(str(cell)) for cell in below) > 0.75 * len(below)
        return len(cells) > 5 or not all(spell(cell).strip().isdigit() for cell in below)


def _are_consecutive(numbers: list[float | None]) -> bool:
    """As years are in a header, or numbered columns."""
    steps = {b - a for a, b in pairwise(numbers) if a is not None and b is not None}
    return None not in numbers and steps == {1}
