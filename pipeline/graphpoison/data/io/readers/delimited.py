"""Delimited text, such as CSV, to a grid of cells: find the delimiter, and split the lines.

Python's `csv` does the splitting. But one stray quote makes it swallow the rows that follow, without a sign, so
a record with a quote is compared with what the file's other lines look like.
"""

import csv
import io
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from itertools import islice
from math import inf
from statistics import mode
from typing import Any

from graphpoison.core.errors import GraphPoisonError
from graphpoison.core.options import option
from graphpoison.core.resources import require_memory
from graphpoison.data.dataset import ReadOptions
from graphpoison.data.encoding import WordCoder
from graphpoison.data.io import limits
from graphpoison.data.io.contents import Contents
from graphpoison.data.io.file import File
from graphpoison.data.io.tables.schema import Schema, schema_of
from graphpoison.data.io.tables.table import SAMPLE_ROWS, Grid, Row, has_header_name, is_figure
from graphpoison.data.remarks import Remarks, counted

# In order of preference: a comma is the likeliest to occur inside cells.
DELIMITERS = {"tab": "\t", "semicolon": ";", "pipe": "|", "comma": ",", "space": " "}
_SAMPLE_LINES = 200  # enough to get past titles and comments, without reading a large file twice
_SAMPLE_BYTES = 1 << 20  # enough to estimate the number of cells, before memory is spent on them
_SAMPLE_LINE_BYTES = 1 << 22  # a longer line is cut short in the sample
_PART_CELLS = 1 << 17  # of new rows at a time, so that memory hardly grows with their number
_BYTES_PER_CELL = 40  # on average: Python shares the strings of one character and keeps the rest apart


def read_delimited(file: File, options: ReadOptions, remarks: Remarks) -> Contents:
    text, delimiter = _text_and_delimiter(file, options.delimiter)
    most_cells = inf
    if options.known is None:
        delimiter = delimiter or _detected(text)
        _check_size(text, delimiter, file.name)
    else:
        delimiter = delimiter or _fitting(text, schema_of(options.known)) or _detected(text)
        most_cells = _PART_CELLS
    grids = _grids(text, delimiter, file.name, most_cells, remarks)
    return Contents(file.name, grid=replace(next(grids), rest=grids))


def _grids(text: bytes, delimiter: str, source: str, most_cells: float, remarks: Remarks) -> Iterator[Grid]:
    """The text in parts of about so many cells, but with enough rows to find a header in."""
    rows: list[Row] = []
    lines: list[int] = []
    empty_lines: list[int] = []
    for line, row in _rows_in(text, delimiter, source, remarks):
        if not row:
            empty_lines.append(line)
            continue
        if len(rows) >= max(SAMPLE_ROWS, most_cells / len(row)) and not str(row[0]).startswith(("#", "%")):
            yield Grid(source, rows, lines, empty_lines=tuple(empty_lines))
            rows, lines, empty_lines = [], [], []
        rows.append(row)
        lines.append(line)
    yield Grid(source, rows, lines, empty_lines=tuple(empty_lines))


def _text_and_delimiter(file: File, delimiter: str | None) -> tuple[bytes, str | None]:
    """The delimiter is the user's, or else one that the file declares."""
    text = file.text
    first_line = text[:16].partition(b"\n")[0].decode(errors="ignore").strip('"')
    if first_line.lower().startswith("sep=") and len(first_line) == 5:  # a hint that Excel obeys
        delimiter = delimiter or first_line[4]
        text = text[text.find(b"\n") :]
    if not delimiter:
        return text, None
    delimiter = (DELIMITERS | {"\\t": "\t", "whitespace": " "}).get(delimiter.lower(), delimiter)
    if len(delimiter) != 1 or delimiter in '"\r\n':
        raise GraphPoisonError(
            f"{option('delimiter')} must be one character, or one of {', '.join(DELIMITERS)}."
        )
    return text, delimiter


def _rows_in(text: bytes, delimiter: str, source: str, remarks: Remarks) -> Iterator[tuple[int, Row]]:
    """Each row with its line. One that holds nothing has no cells."""
    if delimiter == " ":
        text = text.replace(b"\t", b" ")
    for line, row in _split_records(text, delimiter, source, remarks):
        if delimiter == " " and row and row[0] in ("#", "%"):
            # A comment stays in one piece, unless it is a header such as `# x y label`.
            n_joined = 2 if has_header_name(row) else len(row)
            row = [" ".join(row[:n_joined]), *row[n_joined:]]
        if not any(map(str.strip, row)):
            yield line, []
        elif not row[0].startswith("```"):
            yield line, row


def _detected(text: bytes) -> str:
    """The delimiter that gives the most lines the same number of cells. A space is the last resort."""
    lines = (
        line for line in io.BytesIO(text) if line.strip() and not line.startswith((b"# ", b"% ", b"```"))
    )
    sample = [line[:_SAMPLE_LINE_BYTES].decode(errors="ignore") for line in islice(lines, _SAMPLE_LINES)]
    best = max("\t;|,", key=lambda delimiter: _agreement(sample, delimiter))
    if _agreement(sample, best) < 0.5 and _agreement(sample, " ") >= 0.5:
        return " "
    return best


def _fitting(text: bytes, schema: Schema) -> str | None:
    """The delimiter that gives the most of the audit's names, or else its number of columns."""

    def fit(delimiter: str) -> int:
        rows: list[Row] = []
        with suppress(GraphPoisonError):  # quotes make no sense with the wrong delimiter
            rows += (row for _, row in islice(_rows_in(text, delimiter, "", Remarks()), _SAMPLE_LINES) if row)
        if (header := schema.find_header(rows)) is not None:
            return 1 + len(schema.names_in(rows[header]))
        width = mode(map(len, rows[::-1] or [[]]))
        return width > 1 and (schema.by_position(width) is not None or has_header_name(rows[0]))

    has_text = any(isinstance(column.coder, WordCoder) for column in schema.table.features)
    splits_sentences = has_text and not text.startswith(b'"')  # as R's tables do
    fits = {mark: fit(mark) for mark in DELIMITERS.values() if mark != " " or not splits_sentences}
    best = max(fits, key=fits.__getitem__)
    return best if fits[best] or len(schema.table.features) == 1 else None  # a tab leaves one column whole


def _check_size(text: bytes, delimiter: str, source: str) -> None:
    n_lines = limits.count_lines(text)
    n_cells = n_lines + text.count(delimiter.encode())
    if delimiter == " ":  # several may stand in a row
        sample = text[:_SAMPLE_BYTES]
        n_cells = len(sample.split()) * len(text) // len(sample)
    limits.check_table_shape(source, n_lines, n_cells // n_lines)
    require_memory(
        _BYTES_PER_CELL * n_cells, f"Reading {source}", "Save it as Parquet or .npz, or save a sample."
    )


def _agreement(sample: list[str], delimiter: str) -> float:
    """The share of the lines that have the commonest number of cells, if that is more than one."""
    lines = sample
    if delimiter == " ":
        lines = [" ".join(line.split()) for line in sample]
    elif delimiter == "\t" and len({line.count("\t") for line in sample}) == 1:
        # Most programs that write tabs never quote, so a quote there may be stray.
        lines = [line.replace('"', "") for line in sample]
    try:
        widths = Counter(map(len, csv.reader(lines, delimiter=delimiter, skipinitialspace=True)))
    except csv.Error:
        widths = Counter(line.count(delimiter) + 1 for line in sample)
    n_agreeing = max((count for width, count in widths.items() if width > 1), default=0)
    return n_agreeing / max(1, widths.total())


def _split_records(
    text: bytes, delimiter: str, source: str, remarks: Remarks
) -> Iterator[tuple[int, list[Any]]]:
    """Each record, with the line that it starts on."""
    stream = io.BytesIO(text)
    plain = _PlainLines(text, delimiter)
    taken: list[str] = []  # the lines of the current record

    def lines() -> Iterator[str]:
        while line := stream.readline().decode():
            if delimiter == " ":
                line = line.strip() + "\n"
            taken.append(line)
            yield line

    reader = csv.reader(lines(), delimiter=delimiter, skipinitialspace=True, strict=True)
    number = 1
    strays = []
    while (start := stream.tell()) < len(text):
        taken.clear()
        try:
            record = next(reader)
        except csv.Error:
            record = None
        if '"' in taken[0] and plain.has_stray_quote(taken, record):
            record = plain.split(taken[0])
            strays.append(number)
            # Start afresh on the next line.
            del taken[1:]
            stream.seek(start)
            stream.readline()
            reader = csv.reader(lines(), delimiter=delimiter, skipinitialspace=True, strict=True)
        elif record is None:
            record = _split_loosely(taken, delimiter, f"{source}, line {number}")
        yield number, record
        number += len(taken)
    if strays:
        messages = remarks.notes if delimiter == "\t" else remarks.warnings
        messages.append(
            f'A stray quote (") was kept as text in {counted(len(strays), "line")} of {source}, first in '
            f"line {strays[0]}."
        )


def _split_loosely(lines: list[str], delimiter: str, where: str) -> list[str]:
    """A record that the strict reader refused. With only a word after a closing quote, its cells are still clear."""
    unclosed = 'a quote (") is not closed. Correct the line.'
    try:
        record = next(csv.reader(lines, delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        raise GraphPoisonError(
            f"{where}: a cell is longer than {csv.field_size_limit():,} characters, or {unclosed}"
        ) from None
    if len(lines) > 1 or lines[0].count('"') % 2:
        raise GraphPoisonError(f"{where}: {unclosed}")
    return record


class _PlainLines:
    """What the file's lines look like when quotes are ignored."""

    def __init__(self, text: bytes, delimiter: str) -> None:
        self.text = text
        self.delimiter = delimiter

    def split(self, line: str) -> list[str]:
        cells = line.removesuffix("\n").split(self.delimiter)
        return [cell[1:-1] if len(cell) > 1 and cell[0] == cell[-1] == '"' else cell for cell in cells]

    @cached_property
    def columns(self) -> list[tuple[str, ...]]:
        """The first cells of each column, from the lines that close their quotes."""
        lines = (line.decode() for line in islice(io.BytesIO(self.text), SAMPLE_ROWS))
        whole = (line for line in lines if line.strip() and not line.count('"') % 2)
        rows = [
            next(csv.reader([line[: csv.field_size_limit()]], delimiter=self.delimiter)) for line in whole
        ]
        widths = Counter(map(len, rows))
        width = max(widths, key=widths.__getitem__, default=0)
        return list(zip(*(row for row in rows if len(row) == width), strict=True))

    def has_stray_quote(self, lines: list[str], record: list[str] | None) -> bool:
        """Whether a quote joined lines or cells that are whole rows without it. `record` is None if `csv` failed."""
        is_tabbed = self.delimiter == "\t"
        if len(lines) == 1 and not is_tabbed:
            return False
        width = len(self.columns)
        suspects = lines if record else lines[:1]
        rows = [self.split(line) for line in suspects if line.strip()]
        if width < 2 or any(len(row) != width for row in rows):
            return False
        if is_tabbed:  # cells hardly ever hold a tab
            return len(lines) > 1 or not record or len(record) != width
        # A real cell may hold both commas and line breaks, so each line must also look like a row.
        return bool(record) and all(map(self._fits, rows))

    def _fits(self, row: list[str]) -> bool:
        """Whether all cells but one are what their columns hold: numbers, or words that occur there."""
        misfits = [
            cell
            for cell, column in zip(row, self.columns, strict=True)
            if cell and cell not in column and not (is_figure(cell) and any(map(is_figure, column)))
        ]
        if len(misfits) != 1:
            return not misfits
        # In a line with the quote, only the cell that holds it may be odd.
        return '"' in misfits[0] or '"' not in "".join(row)
