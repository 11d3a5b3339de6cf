"""Delimited text to a grid of cells."""

import csv
import io
from collections import Counter
from collections.abc import Iterator
from functools import cached_property
from itertools import islice
from typing import Any

from graphpoison.core.errors import GraphPoisonError
from graphpoison.core.options import option
from graphpoison.core.resources import require_memory
from graphpoison.data.dataset import ReadOptions
from graphpoison.data.io import limits
from graphpoison.data.io.contents import Contents
from graphpoison.data.io.file import File
from graphpoison.data.io.tables.header import is_figure
from graphpoison.data.io.tables.table import HEADER_NAMES, Grid, Row
from graphpoison.data.remarks import Remarks, counted
from graphpoison.data.spelling import name_key

# In order of preference: a comma is the likeliest to occur inside cells.
DELIMITERS = {"tab": "\t", "semicolon": ";", "pipe": "|", "comma": ",", "space": " "}
_SAMPLE_LINES = 200  # enough to get past titles and comments, without reading a large file twice
_SAMPLE_BYTES = 1 << 20  # enough to estimate the number of cells, before memory is spent on them
_BYTES_A_CELL = 40  # on average: Python shares the strings of one character and keeps the rest apart


def recognises(file: File) -> bool:
    return True


def read(file: File, options: ReadOptions, remarks: Remarks) -> Contents:
    text, delimiter = text_and_delimiter(file, options.delimiter)
    delimiter = delimiter or _detected(text)
    _check_size(text, delimiter, file.name)
    rows, lines, empty = [], [], []
    for line, row in rows_in(text, delimiter, file.name, remarks):
        if row:
            rows.append(row)
            lines.append(line)
        else:
            empty.append(line)
    return Contents(
        file.name, grid=Grid(file.name, rows, lines, empty_lines=tuple(empty), delimiter=delimiter)
    )


def text_and_delimiter(file: File, delimiter: str | None) -> tuple[bytes, str | None]:
    """The delimiter is the user's, or else one that the file declares."""
    text = file.text
    first_line = text[:16].partition(b"\n")[0].decode(errors="ignore").strip('"')
    if first_line.lower().startswith("sep=") and len(first_line) == 5:  # a hint that Excel obeys
        delimiter, text = delimiter or first_line[4], text[text.find(b"\n") :]
    return text, _chosen(delimiter) if delimiter else None


def rows_in(text: bytes, delimiter: str, source: str, remarks: Remarks) -> Iterator[tuple[int, Row]]:
    """Each row with its line. One that holds nothing has no cells."""
    if delimiter == " ":
        text = text.replace(b"\t", b" ")
    for line, row in split_records(text, delimiter, source, remarks):
        if delimiter == " " and row and row[0] in ("#", "%"):
            row = _spaced_comment(row)
        if not any(map(str.strip, row)):
            yield line, []
        elif not row[0].startswith("```"):
            yield line, row


def _spaced_comment(words: list[str]) -> list[str]:
    """A comment stays in one piece, unless it is a header such as `# x y label`."""
    if any(name_key(word) in HEADER_NAMES for word in words):
        return [" ".join(words[:2]), *words[2:]]
    return [" ".join(words)]


def _chosen(delimiter: str) -> str:
    delimiter = (DELIMITERS | {"\\t": "\t", "whitespace": " "}).get(delimiter.lower(), delimiter)
    if len(delimiter) != 1 or delimiter in '"\r\n':
        raise GraphPoisonError(
            f"{option('delimiter')} must be one character, or one of {', '.join(DELIMITERS)}."
        )
    return delimiter


def _detected(text: bytes) -> str:
    """The delimiter that gives the most lines the same number of cells."""
    lines = (
        line for line in io.BytesIO(text) if line.strip() and not line.startswith((b"# ", b"% ", b"```"))
    )
    sample = [line[: 1 << 22].decode(errors="ignore") for line in islice(lines, _SAMPLE_LINES)]

    def agreement(delimiter: str) -> float:
        spaced = (" ".join(line.split()) for line in sample)
        # Most programs that write tabs never quote, so a quote there may be stray.
        lines = spaced if delimiter == " " else sample
        if delimiter == "\t" and len({line.count("\t") for line in sample}) == 1:
            lines = [line.replace('"', "") for line in sample]
        reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
        try:
            widths = Counter(map(len, reader))
        except csv.Error:
            widths = Counter(line.count(delimiter) + 1 for line in sample)
        return max((count for width, count in widths.items() if width > 1), default=0) / max(
            1, widths.total()
        )

    best = max("\t;|,", key=agreement)
    return " " if agreement(best) < 0.5 <= agreement(" ") else best


def _check_size(text: bytes, delimiter: str, source: str) -> None:
    n_lines = limits.count_lines(text)
    n_cells = n_lines + text.count(delimiter.encode())
    if delimiter == " ":  # several may stand in a row
        sample = text[:_SAMPLE_BYTES]
        n_cells = len(sample.split()) * len(text) // len(sample)
    limits.check_table_shape(source, n_lines, n_cells // n_lines)
    require_memory(
        _BYTES_A_CELL * n_cells, f"Reading {source}", "Save it as Parquet or .npz, or save a sample."
    )


_QUOTING_LINES = 500  # enough to see how the file quotes, without splitting all of it twice


def split_records(
    text: bytes, delimiter: str, source: str, remarks: Remarks
) -> Iterator[tuple[int, list[Any]]]:
    """Each record, with the line that it starts on."""
    stream, plain = io.BytesIO(text), _PlainLines(text, delimiter)
    taken: list[str] = []  # the lines of the current record

    def lines() -> Iterator[str]:
        while line := stream.readline():
            taken.append(line.decode().strip() + "\n" if delimiter == " " else line.decode())
            yield taken[-1]

    reader = csv.reader(lines(), delimiter=delimiter, skipinitialspace=True, strict=True)
    number, strays = 1, []
    while (start := stream.tell()) < len(text):
        taken.clear()
        try:
            record, fault = next(reader), ""
        except csv.Error as error:
            record, fault = [], str(error)
        if '"' in taken[0] and plain.has_stray_quote(taken, record):
            record = plain.split(taken[0])
            strays.append(number)
            del taken[1:]
            stream.seek(start)
            stream.readline()
            reader = csv.reader(lines(), delimiter=delimiter, skipinitialspace=True, strict=True)
        elif fault:
            record = _loosely(taken, fault, delimiter, f"{source}, line {number}")
        yield number, record
        number += len(taken)
    if strays:
        (remarks.notes if delimiter == "\t" else remarks.warnings).append(
            f'A stray quote (") was kept as text in {counted(len(strays), "line")} of {source}, first in '
            f"line {strays[0]}."
        )


def _loosely(lines: list[str], fault: str, delimiter: str, where: str) -> list[str]:
    too_long = "limit" in fault
    if too_long or len(lines) > 1 or lines[0].count('"') % 2:
        cause = f"a cell is longer than {csv.field_size_limit():,} characters, or " if too_long else ""
        raise GraphPoisonError(f'{where}: {cause}a quote (") is not closed. Correct the line.')
    # Only a space or a word after a closing quote: the cells' bounds are still clear.
    return next(csv.reader(lines, delimiter=delimiter, skipinitialspace=True))


class _PlainLines:
    """What the file's lines look like when quotes are ignored."""

    def __init__(self, text: bytes, delimiter: str) -> None:
        self.text, self.delimiter = text, delimiter

    def split(self, line: str) -> list[str]:
        cells = line.removesuffix("\n").split(self.delimiter)
        return [cell[1:-1] if len(cell) > 1 and cell[0] == cell[-1] == '"' else cell for cell in cells]

    @cached_property
    def columns(self) -> list[tuple[str, ...]]:
        """The first cells of each column, from the lines that close their quotes."""
        lines = (line.decode() for line in islice(io.BytesIO(self.text), _QUOTING_LINES))
        whole = (line for line in lines if line.strip() and not line.count('"') % 2)
        rows = [
            next(csv.reader([line[: csv.field_size_limit()]], delimiter=self.delimiter)) for line in whole
        ]
        widths = Counter(map(len, rows))
        width = max(widths, key=widths.__getitem__, default=0)
        return list(zip(*(row for row in rows if len(row) == width), strict=True))

    def has_stray_quote(self, lines: list[str], record: list[str]) -> bool:
        """Whether a quote joined lines or cells that are whole rows without it. `record` is empty if it failed."""
        is_tabbed = self.delimiter == "\t"
        if len(lines) == 1 and not is_tabbed:
            return False
        width = len(self.columns)
        rows = [self.split(line) for line in (lines if record else lines[:1]) if line.strip()]
        if width < 2 or any(len(row) != width for row in rows):
            return False
        if is_tabbed:  # cells hardly ever hold a tab
            return len(lines) > 1 or len(record) != width
        # A real cell may hold both commas and line breaks, so each line must also look like a row.
        return bool(record) and all(self._fits(row) for row in rows)

    def _fits(self, row: list[str]) -> bool:
        """Whether all cells but one are what their columns hold: numbers, or words that occur there."""
        misfits = [
            cell
            for cell, column in zip(row, self.columns, strict=True)
            if cell and cell not in column and not (is_figure(cell) and any(map(is_figure, column)))
        ]
        return len(misfits) <= 1 and all('"' in cell or '"' not in "".join(row) for cell in misfits)
