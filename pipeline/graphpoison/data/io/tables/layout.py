"""From a grid to a table: leave out what is not data, check each row's length, and name the columns."""

import re
from collections import Counter
from collections.abc import Container
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from graphpoison.core.errors import GraphPoisonError
from graphpoison.core.options import option
from graphpoison.data.io import limits
from graphpoison.data.io.tables.header import SAMPLE_ROWS, Top, has_header_name, is_figure, is_word
from graphpoison.data.io.tables.table import Column, Grid, Row, Table, filled, is_blank
from graphpoison.data.remarks import Remarks, counted, listed, quoted
from graphpoison.data.spelling import fold, name_key, spell, tidy

_COMMENT = re.compile(r"\s*[#%]+(\s+|$)")  # only before a space or alone, as `#12` can be a value
# Spreadsheets often end in such a row, which is no sample.
_TOTALS = {"total", "totals", "grandtotal", "sum", "summe", "gesamt", "totaal", "totale", "average", "mean"}


def arrange(grid: Grid, header: bool | None, remarks: Remarks, data_words: Container[str] = ()) -> Table:
    """The table in a grid. `header` is the user's word on whether there is one; see `Top` for `data_words`."""
    width = _usual_width(grid)
    grid, last_comment = _without_comments(grid, width, remarks)
    uncommented = grid.rows
    if _starts_with_counts(grid, width):
        remarks.notes.append(f"{grid.place(0)} was taken to count the rows, and skipped.")
        grid = _part(grid, slice(1, None))
    heading, start = _find_heading(grid, Top(grid.rows, width, data_words), header, last_comment, remarks)
    body = without_totals(_part(grid, slice(start, None)), remarks)
    if not body.rows:
        raise GraphPoisonError(f"{grid.source} has a header, but no data rows.")
    table = _named_columns(body, _fit_heading(heading, body, width), width)

    # A file of new rows may have the same titles, units and totals around its data.
    n_above = len(uncommented) - len(grid.rows) + start
    around = uncommented[:n_above] + uncommented[n_above + table.n_rows :]
    table = replace(table, skipped_rows=tuple(outline(row) for row in around if row is not heading))

    last_line_above = grid.lines[start - 1] if start else 0
    empty_lines = [line for line in grid.empty_lines if line > last_line_above]
    if empty_lines and len(table.columns) == 1:  # in a file of labels, these may be rows without one
        rows = np.append(np.arange(table.n_rows), np.full(len(empty_lines), -1))
        return replace(table, rows_by_line=rows[np.argsort(body.lines + empty_lines)])
    if empty_lines and empty_lines[0] < body.lines[-1]:
        remarks.notes.append(f"Empty rows in {grid.source} are skipped, and not counted.")
    return table


def _find_heading(
    grid: Grid, top: Top, header: bool | None, last_comment: Row | None, remarks: Remarks
) -> tuple[Row | None, int]:
    """The row of column names, if there is one, and the first row of data."""
    start = top.count_titles()
    if start:
        first_title = filled(grid.rows[0])[0]
        remarks.notes.append(
            f"Skipped {counted(start, 'title row')} in {grid.source}, from {quoted(first_title)}."
        )
    has_header = top.require_header_decision(start, grid.place(start)) if header is None else header
    if has_header:
        heading = grid.rows[start]
        start += 1
        if start < len(top.rows) and top.is_units(start):
            remarks.warnings.append(f"{grid.place(start)} was taken for units, and skipped.")
            start += 1
    elif last_comment and len(filled(last_comment)) == top.width:
        heading = last_comment  # as numpy.savetxt writes it
    else:
        remarks.notes.append(
            f"{grid.source} has no header. If its first row is one, set {option('header', True)}."
        )
        return None, start
    if header is None and not top.numeric and not has_header_name(heading):
        remarks.warnings.append(
            f"{listed(heading)} in {grid.source} was taken for the header. "
            f"If it is data, set {option('header', False)}."
        )
    return heading, start


def outline(row: Row) -> str:
    """What a title, or a row of units or totals, keeps from one export to the next: all but its figures."""
    return "\t".join("0" if is_figure(cell) else fold(str(cell)) for cell in row)


def is_comment(row: Row, width: int, is_on_top: bool) -> bool:
    first = row[0]
    if not (isinstance(first, str) and first.startswith(("#", "%"))):
        return False
    is_alone_in_wide_row = width > 2 and len(filled(row)) == 1
    if len(row) != width or is_alone_in_wide_row:
        return True
    # "#" alone heads a column of row numbers, and "#12" can be an id.
    return is_on_top and len(first) > 1 and bool(_COMMENT.match(first))


def _starts_with_counts(grid: Grid, width: int) -> bool:
    """As word2vec's files and many edge lists do. Here only a line that is too short or long to be data."""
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
        if not is_comment(row, width, is_on_top=not kept):
            kept.append(number)
    if not kept:
        raise GraphPoisonError(f"{grid.source} has comments, but no data rows.")
    if n_comments := len(grid.rows) - len(kept):
        remarks.notes.append(
            f"{grid.source} has {counted(n_comments, 'comment line')}, starting with # or %."
        )
    last_comment = _without_mark(grid.rows[kept[0] - 1]) if kept[0] else None
    rest = replace(grid, rows=[grid.rows[row] for row in kept], lines=[grid.lines[row] for row in kept])
    return rest, last_comment


def _without_mark(comment: Row) -> Row:
    first = str(comment[0])
    mark = _COMMENT.match(first)
    first = first[mark.end() :] if mark else first[1:]
    return [first, *comment[1:]] if first else comment[1:]


def without_totals(body: Grid, remarks: Remarks) -> Grid:
    """Without last rows such as `Total, 12, 40`, unless their word occurs in the data too."""
    while len(body.rows) > 2:
        word, *rest = filled(body.rows[-1])
        if name_key(str(word)) not in _TOTALS or any(map(is_word, rest)) or not any(map(is_figure, rest)):
            break
        above = (fold(str(cell)) for row in body.rows[-SAMPLE_ROWS:-1] for cell in row)
        if fold(str(word)) in above:
            break
        remarks.warnings.append(f"{body.place(-1)} was taken for a summary ({quoted(word)}), and skipped.")
        body = _part(body, slice(-1))
    return body


def _fit_heading(heading: Row | None, body: Grid, width: int) -> Row | None:
    """Give a name to the column of row names, which R leaves out of the header."""
    if heading is None or len(heading) != width - 1 or all(is_blank(row[-1]) for row in body.rows):
        return heading
    first = [row[0] for row in body.rows]
    are_row_names = all(map(is_word, first)) or first == [str(row + 1) for row in range(len(first))]
    return ["", *heading] if are_row_names and len(set(first)) == len(first) else heading


def cells_under(heading: Row | None, body: Grid, width: int) -> NDArray[Any]:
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


def _named_columns(body: Grid, heading: Row | None, width: int) -> Table:
    cells = cells_under(heading, body, width)
    width = cells.shape[1]
    titles = [tidy(spell(cell)) for cell in heading or [""] * width]
    # Margins: a table need not start in the first column, and rows may end with a delimiter.
    used = [
        position
        for position in range(width)
        if titles[position] or not all(map(is_blank, cells[:, position]))
    ]
    columns = [
        Column(titles[position] or f"column {position - used[0]}", cells[:, position], bool(titles[position]))
        for position in range(used[0], used[-1] + 1)
    ]
    place = replace(body, rows=[]).place  # which must not keep the rows in memory
    return Table(
        body.source, columns, place, delimiter=body.delimiter, margins=(used[0], width - 1 - used[-1])
    )
