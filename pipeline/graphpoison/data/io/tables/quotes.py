"""Split delimited text into records, without letting a stray quote swallow the rows after it."""

import csv
import io
from collections import Counter
from collections.abc import Iterator
from functools import cached_property
from itertools import islice
from typing import Any

from graphpoison.core.errors import GraphPoisonError
from graphpoison.data.io.tables.header import is_figure
from graphpoison.data.remarks import Remarks, counted

_SAMPLE_LINES = 500  # enough to see how the file quotes, without splitting all of it twice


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
        lines = (line.decode() for line in islice(io.BytesIO(self.text), _SAMPLE_LINES))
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
