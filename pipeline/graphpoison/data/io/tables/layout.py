"""From a grid to a table: tell the header from titles, units and data, check each row's length, and name the columns.

The rules sort cells into *figures* (numbers and dates), gaps, and *words* (all else). A header has words above
columns of figures, or a name that only headers have. That of new rows has the names of the audit's `Schema`.
"""

import re
from collections import Counter
from collections.abc import Container, Iterator
from dataclasses import replace
from itertools import chain, pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from graphpoison.core.errors import GraphPoisonError
from graphpoison.core.options import option
from graphpoison.data.io import limits
from graphpoison.data.io.tables.schema import Schema
from graphpoison.data.io.tables.table import (
    SAMPLE_ROWS,
    Column,
    Grid,
    Row,
    Table,
    filled,
    has_header_name,
    is_blank,
    is_figure,
    is_word,
)
from graphpoison.data.remarks import Remarks, counted, listed, quoted
from graphpoison.data.spelling import fold, is_fraction, name_key, spell, tidy, to_number

_COMMENT = re.compile(r"\s*[#%]+(\s+|$)")  # only before a space or alone, as `#12` can be a value
# Spreadsheets often end in such a row, which is no sample.
_TOTALS = {"total", "totals", "grandtotal", "sum", "summe", "gesamt", "totaal", "totale", "average", "mean"}
_MOST_TITLE_ROWS = 30  # more than a page heading takes; the rows below show what data looks like
# A row of these under the header is no data.
_UNIT = re.compile(r"[(\[].*[)\]]|[-%$€£¥]|[kcm]?[mgls][²³23]?|°[cf]?|usd|eur|years|days")


def tables_in(
    grid: Grid, header: bool | None, remarks: Remarks, data_words: Container[str], schema: Schema | None
) -> Iterator[Table]:
    """The table in a grid, and in each further part. `header` is the user's option; see `_Top` for `data_words`."""
    named = schema.find_header(grid.rows[:SAMPLE_ROWS]) if schema and header is not False else None
    if named is None:
        width = _usual_width(grid)
    else:
        grid = _without_titles(grid, named, remarks)
        if _is_comment(grid.rows[0], len(grid.rows[0]), is_on_top=True):
            grid.rows[0] = _uncommented(grid.rows[0])
        width = len(grid.rows[0])
        header = True
    grid, last_comment = _without_comments(grid, width, remarks)
    if _starts_with_counts(grid, width):
        remarks.note(f"{grid.place(0)} was taken to count the rows, and skipped.")
        grid = _part(grid, slice(1, None))
    top = _Top(grid.rows, width, data_words, schema)
    if named is None:
        n_titles = top.count_titles()
        grid = _without_titles(grid, n_titles, remarks)
        del top.rows[:n_titles]
    heading, start = _find_heading(grid, top, header, last_comment, remarks)
    body = _without_totals(_part(grid, slice(start, None)), schema, remarks)
    if not body.rows:
        raise GraphPoisonError(f"{grid.source} has a header, but no data rows.")
    heading = _fit_heading(heading, body, schema, remarks)

    last_line_above = grid.lines[start - 1] if start else 0
    further = (_without_comments(part, width, remarks)[0] for part in grid.rest)
    for part in chain([body], (_without_totals(part, schema, remarks) for part in further)):
        if not part.rows:
            continue
        table = _named_columns(part, heading, width, schema)
        empty_lines = [line for line in part.empty_lines if line > last_line_above]
        if empty_lines and len(table.columns) == 1 and schema is None:  # these may be rows without a label
            rows = np.append(np.arange(table.n_rows), np.full(len(empty_lines), -1))
            table = replace(table, rows_by_line=rows[np.argsort(part.lines + empty_lines)])
        elif empty_lines and empty_lines[0] < part.lines[-1]:
            remarks.note(f"Empty rows in {grid.source} are skipped, and not counted.")
        yield table


def _without_titles(grid: Grid, n_titles: int, remarks: Remarks) -> Grid:
    if n_titles:
        title = quoted(filled(grid.rows[0])[0])
        remarks.note(f"Skipped {counted(n_titles, 'title row')} in {grid.source}, from {title}.")
    return _part(grid, slice(n_titles, None))


def _find_heading(
    grid: Grid, top: "_Top", header: bool | None, last_comment: Row | None, remarks: Remarks
) -> tuple[Row | None, int]:
    """The row of column names, if there is one, and the first row of data."""
    has_header = top.is_header(0) if header is None else header
    if has_header is None:
        raise GraphPoisonError(
            f"{grid.place(0)} mixes words and numbers ({listed(grid.rows[0], 6)}), so it may be the "
            f"header or data with a stray word. Set {option('header', True)}, or correct the line."
        )
    start = int(has_header)
    if has_header:
        heading = grid.rows[0]
        if len(top.rows) > 1 and top.is_units(1):
            remarks.warn(f"{grid.place(1)} was taken for units, and skipped.")
            start = 2
    elif last_comment and len(filled(last_comment)) == top.width:
        heading = last_comment  # as numpy.savetxt writes it
    else:
        remarks.note(f"{grid.source} has no header. If its first row is one, set {option('header', True)}.")
        return None, 0
    if header is None and (top.schema or not (top.numeric or has_header_name(heading))):
        remarks.warn(
            f"{listed(heading)} in {grid.source} was taken for the header. "
            f"If it is data, set {option('header', False)}."
        )
    return heading, start


def _is_comment(row: Row, width: int, is_on_top: bool) -> bool:
    first = row[0]
    if not (isinstance(first, str) and first.startswith(("#", "%"))):
        return False
    is_alone_in_wide_row = width > 2 and len(filled(row)) == 1
    if len(row) != width or is_alone_in_wide_row:
        return True
    # "#" alone heads a column of row numbers, and "#12" can be an id.
    return is_on_top and len(first) > 1 and bool(_COMMENT.match(first))


def _starts_with_counts(grid: Grid, width: int) -> bool:
    """Whether a first line that is too short or long to be data counts the rows, as in word2vec's files."""
    first = [spell(cell).strip() for cell in grid.rows[0]]
    if len(first) == width or len(first) > 3:
        return False
    return all(map(str.isdecimal, first)) and str(len(grid.rows) - 1) in first


def _part(grid: Grid, rows: slice) -> Grid:
    return replace(grid, rows=grid.rows[rows], lines=grid.lines[rows])


def _usual_width(grid: Grid) -> int:
    rows = [row for row in grid.rows[:SAMPLE_ROWS] if not _COMMENT.match(str(row[0]))]
    widths = Counter(len(row) for row in rows or grid.rows)
    if not widths:
        raise GraphPoisonError(f"{grid.source} is empty.")
    width = max(widths, key=lambda width: (widths[width], width > 1))
    limits.check_table_shape(grid.source, len(grid.rows), width)
    return width


def _without_comments(grid: Grid, width: int, remarks: Remarks) -> tuple[Grid, Row | None]:
    """The other rows, and the cells of the last comment above them, which may be a header."""
    kept: list[int] = []
    for number, row in enumerate(grid.rows):
        if not _is_comment(row, width, is_on_top=not kept):
            kept.append(number)
    if not kept:
        raise GraphPoisonError(f"{grid.source} has comments, but no data rows.")
    if n_comments := len(grid.rows) - len(kept):
        remarks.note(f"{grid.source} has {counted(n_comments, 'comment line')}, starting with # or %.")
    rest = replace(grid, rows=[grid.rows[row] for row in kept], lines=[grid.lines[row] for row in kept])
    return rest, _uncommented(grid.rows[kept[0] - 1]) if kept[0] else None


def _uncommented(row: Row) -> Row:
    first, *others = row
    unmarked = re.sub(r"^([#%]+(\s+|$)|.)", "", str(first))
    return [unmarked, *others] if unmarked else others


def _without_totals(body: Grid, schema: Schema | None, remarks: Remarks) -> Grid:
    """Without last rows such as `Total, 12, 40`, unless their word occurs in the data too."""
    while body.rows:
        word, *rest = filled(body.rows[-1])
        if name_key(str(word)) not in _TOTALS or any(map(is_word, rest)) or not any(map(is_figure, rest)):
            break
        above = (fold(str(cell)) for row in body.rows[-SAMPLE_ROWS:-1] for cell in row)
        if fold(str(word)) in above or (schema and schema.is_category(word)):
            break
        remarks.warn(f"{body.place(-1)} was taken for a summary ({quoted(word)}), and skipped.")
        body = _part(body, slice(-1))
    return body


def _fit_heading(heading: Row | None, body: Grid, schema: Schema | None, remarks: Remarks) -> Row | None:
    """A name for each cell of a row. R leaves out that of its row names, and some tools add spare ones."""
    if heading is None:
        return None
    width = _usual_width(body)
    if len(body.rows) > 1 and all(len(row) == width for row in body.rows) and filled(heading[width:]):
        remarks.warn(
            f"Every row of {body.source} ends before {listed(filled(heading[width:]))}. If other columns are the "
            "missing ones, correct the header."
        )
        return heading[:width]
    if len(heading) != width - 1 or all(is_blank(row[-1]) for row in body.rows):
        return heading
    first = [row[0] for row in body.rows]
    are_row_names = all(map(is_word, first)) or first == [str(row + 1) for row in range(len(first))]
    if schema is not None:
        are_row_names = (are_row_names and len(first) > 2) or not schema.table.columns[0].is_named
    return ["", *heading] if are_row_names and len(set(first)) == len(first) else heading


def _cells_under(heading: Row | None, body: Grid, width: int) -> NDArray[Any]:
    """The rows as a matrix, as wide as the heading if there is one."""
    fewest = width
    if heading is not None:
        width = len(heading)
        fewest = max((position + 1 for position, cell in enumerate(heading) if not is_blank(cell)), default=0)
    cells = np.full((len(body.rows), width), "", dtype=object)
    for number, row in enumerate(body.rows):
        if len(row) != width and (len(row) < fewest or filled(row[width:])):
            fix = "Keep the delimiters of empty cells"
            if len(row) > width:
                fix = "Put quotes around cells that hold the delimiter"
            raise GraphPoisonError(
                f"{body.place(number)} has {counted(len(row), 'cell')}, not {width}: {listed(row, 6)}. "
                f"{fix}, or remove the line."
            )
        cells[number, : len(row)] = row[:width]
    return cells


def _named_columns(body: Grid, heading: Row | None, width: int, schema: Schema | None) -> Table:
    cells = _cells_under(heading, body, width)
    width = cells.shape[1]
    titles = [tidy(spell(cell)) for cell in heading or [""] * width]
    # Margins: a table need not start in the first column, and rows may end with a delimiter.
    used = [
        position
        for position in range(width)
        if titles[position] or not all(map(is_blank, cells[:, position]))
    ]
    first = used[0]
    last = used[-1]
    if schema is not None:  # in a few new rows, a whole column may be gaps
        first = min(first, schema.table.margins[0])
        last = max(last, width - 1 - schema.table.margins[1])
    columns = [
        Column(titles[position] or f"column {position - first}", cells[:, position], bool(titles[position]))
        for position in range(first, last + 1)
    ]
    place = replace(body, rows=[]).place  # which must not keep the rows in memory
    return Table(body.source, columns, place, margins=(first, width - 1 - last))


class _Top:
    """The first rows of a grid, and what their columns hold.

    `data_words` are cells known to be data, such as the node ids that a graph's other file names.
    """

    def __init__(
        self, rows: list[Row], width: int, data_words: Container[str], schema: Schema | None
    ) -> None:
        n_sampled = min(SAMPLE_ROWS, 50_000 // width)  # of a wide table, no more cells than this
        self.rows = rows[: max(2 * _MOST_TITLE_ROWS, n_sampled)]
        self.width = width
        self.data_words = data_words
        self.schema = schema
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
        if not self.numeric and self.schema is not None:  # only a known category shows words to be data
            is_data = any(map(self.schema.is_category, row)) or not any(map(is_word, row))
            return self.schema.has_names and not is_data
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

    def is_units(self, number: int) -> bool:
        row = self.rows[number]
        if any(map(is_figure, row)):
            return False
        positions = {position for position, cell in enumerate(row) if not is_blank(cell)}
        if positions & self.numeric and all(_UNIT.fullmatch(fold(str(cell))) for cell in filled(row)):
            return True
        # Units that we do not know: several words, all above numbers, that the data does not repeat.
        words = {position for position, cell in enumerate(row) if is_word(cell)}
        return len(words) > 1 and words <= self.numeric and not self._recurs(number, min(words))

    def _aligned(self, row: Row) -> Row:
        """The row, with an empty first cell if it is a header from R, which leaves out that of the row names."""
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
            is_phrase = " " in str(cell).strip() and self.schema is None  # a new row may have just a text
            is_out_of_place = len(row) < self.width or row.index(cell) in self.numeric or is_phrase
            if not (is_lone_word and is_out_of_place):
                return number
        return 0

    def _is_default_header(self, number: int) -> bool:
        """pandas names columns 0, 1, 2, ...; data can start so too, but is then whole numbers throughout."""
        cells = [str(cell).strip() for cell in filled(self.rows[number])]
        if len(cells) < 2 or cells != [str(position) for position in range(len(cells))]:
            return False
        if self.schema and self.schema.table.columns[0].is_named and not self.schema.has_names:
            return True  # as the audit's was
        below = [cell for row in self.rows[number + 1 :] for cell in filled(row)]
        if len(cells) == 2:  # a likely first edge, or a number and its class
            return sum(is_fraction(str(cell)) for cell in below) > 0.75 * len(below)
        is_too_long_for_chance = len(cells) > 5
        return is_too_long_for_chance or not all(spell(cell).strip().isdigit() for cell in below)


def _are_consecutive(numbers: list[float | None]) -> bool:
    """Numbers that count up by one, as years do, are likely to be a header."""
    steps = {b - a for a, b in pairwise(numbers) if a is not None and b is not None}
    return None not in numbers and steps == {1}
