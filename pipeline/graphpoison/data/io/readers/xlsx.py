"""An xlsx workbook to a grid of cells. openpyxl parses through defusedxml when that is installed."""

import datetime
import io
import re
import warnings
from contextlib import closing
from typing import Any

from graphpoison.core.errors import GraphPoisonError
from graphpoison.core.options import option
from graphpoison.data.dataset import ReadOptions
from graphpoison.data.io import limits
from graphpoison.data.io.contents import Contents
from graphpoison.data.io.file import File, parsing
from graphpoison.data.io.tables.table import Cell, Grid, Percentage, is_blank
from graphpoison.data.remarks import Remarks, listed, quoted
from graphpoison.data.spelling import fold

_SAMPLE_ROWS = 200  # enough to judge a sheet without loading all of it


def read_xlsx(file: File, options: ReadOptions, remarks: Remarks) -> Contents:
    source = file.name
    with parsing(source, "an xlsx workbook"), warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # about styles and extensions, not values
        with closing(_open(file.content, data_only=True)) as book:
            sheet = options.sheet
            if sheet is None and options.known is not None and len(book.worksheets) > 1:
                sheet = options.known.sheet
            title = _pick_sheet(book, source, remarks) if sheet is None else _find_sheet(book, source, sheet)
            grid, valueless = _read_sheet(book[title], source)
        if valueless:
            with closing(_open(file.content, data_only=False)) as book:
                _refuse_uncalculated(book[title], valueless, source)
    return Contents(source, grid=grid)


def _open(content: bytes, data_only: bool) -> Any:
    """With `data_only`, a formula's cell has its saved result."""
    import openpyxl

    book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=data_only, keep_links=False)
    for sheet in book.worksheets:
        sheet.reset_dimensions()  # many exporters declare a wrong size
    return book


def _find_sheet(book: Any, source: str, wanted: str | int) -> str:
    titles: list[str] = [sheet.title for sheet in book.worksheets]
    if isinstance(wanted, int) and -len(titles) <= wanted < len(titles):
        return titles[wanted]
    for title in titles:
        if fold(title) == fold(str(wanted)):
            return title
    raise GraphPoisonError(f"{option('sheet', wanted)} is not in {source}, which has {listed(titles, 30)}.")


def _pick_sheet(book: Any, source: str, remarks: Remarks) -> str:
    """The visible sheet with the most cells near its top; notes and cover sheets have few."""
    sizes: dict[str, int] = {}
    for sheet in [sheet for sheet in book.worksheets if sheet.sheet_state == "visible"] or book.worksheets:
        rows = sheet.iter_rows(max_row=_SAMPLE_ROWS, values_only=True)
        counts = [sum(value is not None for value in row) for row in rows]
        sizes[sheet.title] = sum(count for count in counts if count > 1)
    title = max(sizes, key=sizes.__getitem__)
    if others := [other for other, size in sizes.items() if size and other != title]:
        remarks.warn(
            f"Read the sheet {quoted(title)} of {source}, not {listed(others)}. Choose with {option('sheet')}=..."
        )
    elif len(book.worksheets) > 1:
        remarks.note(f"Read the sheet {quoted(title)} of {source}.")
    return title


def _read_sheet(sheet: Any, source: str) -> tuple[Grid, set[str]]:
    """The grid, and the cells that are stored without a value, which may be formulas."""
    rows = {}  # by line
    valueless = set()
    width = 0
    for line, cells in enumerate(sheet.iter_rows(), start=1):
        for cell in cells:
            if cell.value is None and cell.data_type == "n" and hasattr(cell, "coordinate"):
                valueless.add(cell.coordinate)
        row = [_as_cell(cell) for cell in cells]
        while row and is_blank(row[-1]):
            row.pop()
        if row:
            rows[line] = row
        width = max(width, len(row))
        limits.check_table_shape(source, line, width)
    for row in rows.values():
        row.extend([""] * (width - len(row)))
    empty_lines = tuple(line for line in range(1, max(rows, default=0)) if line not in rows)
    return Grid(source, list(rows.values()), list(rows), is_sheet=True, empty_lines=empty_lines), valueless


def _as_cell(cell: Any) -> Cell:
    value = cell.value
    if isinstance(value, datetime.date):
        return value.isoformat().removesuffix("T00:00:00")
    if isinstance(value, int | float) and not isinstance(value, bool):
        return Percentage(value) if re.search(r"[0#] ?%", cell.number_format) else value
    return "" if value is None else str(value)


def _refuse_uncalculated(sheet: Any, valueless: set[str], source: str) -> None:
    """A formula written by a script has no result yet, and would pass for a gap."""
    for cells in sheet.iter_rows():
        for cell in cells:
            if cell.data_type == "f" and cell.coordinate in valueless:
                raise GraphPoisonError(
                    f"{source}, cell {cell.coordinate}: the formula has no saved result. "
                    "Open the workbook in a spreadsheet program and save it."
                )
