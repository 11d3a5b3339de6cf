"""Delimited text to a grid of cells."""

import csv
import io
from collections import Counter
from collections.abc import Iterator
from itertools import islice
from typing import Any

from graphpoison.data.io import limits
from graphpoison.data.io.tables.table import Grid
from graphpoison.data.io.tables.vocabulary import HEADER_NAMES
from graphpoison.data.remarks import Remarks
from graphpoison.data.spelling import name_key
from graphpoison.errors import GraphPoisonError
from graphpoison.resources import require_memory

# In order of preference: a comma is the likeliest to occur inside cells.
_DELIMITERS = {"tab": "\t", "semicolon": ";", "pipe": "|", "comma": ",", "space": " "}
_SAMPLE_LINES = 200
_BYTES_A_CELL = 40  # on average: Python shares the strings of one character and keeps the rest apart


def read_delimited(text: bytes, source: str, delimiter: str | None, remarks: Remarks) -> Grid:
    """Split UTF-8 text with plain newlines."""
    first_line = text[:16].partition(b"\n")[0].decode(errors="ignore").strip('"')
    if first_line.lower().startswith("sep=") and len(first_line) == 5:  # a hint that Excel obeys
        delimiter, text = delimiter or first_line[4], text[text.find(b"\n") :]
    if text[:200].lstrip().startswith((b'{"', b"[{", b"{\n", b"[\n", b"<?xml", b"<!DOCTYPE", b"<html")):
        raise GraphPoisonError(f"{source} is JSON, XML or HTML. Save the table as CSV, xlsx or Parquet.")
    delimiter = _chosen(delimiter) if delimiter else _detected(text)
    if delimiter == " ":
        text = text.replace(b"\t", b" ")
    _check_size(text, delimiter, source)
    rows, lines = [], []
    for line, row in _records(text, delimiter, source):
        if delimiter == " " and row and row[0] in ("#", "%"):
            row = _spaced_comment(row)
        if any(map(str.strip, row)) and not row[0].startswith("```"):
            rows.append(row)
            lines.append(line)
    if lines and lines[-1] - lines[0] >= len(lines) and b'"' not in text:
        remarks.notes.append(f"Empty rows in {source} are skipped, and not counted.")
    return Grid(source, rows, lines)


def _spaced_comment(words: list[str]) -> list[str]:
    """A comment stays in one piece, unless it is a header such as `# x y label`."""
    if any(name_key(word) in HEADER_NAMES for word in words):
        return [" ".join(words[:2]), *words[2:]]
    return [" ".join(words)]


def _chosen(delimiter: str) -> str:
    delimiter = (_DELIMITERS | {"\\t": "\t", "whitespace": " "}).get(delimiter.lower(), delimiter)
    if len(delimiter) != 1 or delimiter in '"\r\n':
        raise GraphPoisonError(
            f"dataset.delimiter must be one character, or one of {', '.join(_DELIMITERS)}."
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
        reader = csv.reader(
            spaced if delimiter == " " else sample, delimiter=delimiter, skipinitialspace=True
        )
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
    n_lines = text.count(b"\n") + 1
    n_cells = n_lines + (text.count(delimiter.encode()) if delimiter != " " else len(text) // 16)
    limits.check_table_shape(source, n_lines, n_cells // n_lines)
    require_memory(
        _BYTES_A_CELL * n_cells, f"Reading {source}", "Save it as Parquet or .npz, or save a sample."
    )


def _records(text: bytes, delimiter: str, source: str) -> Iterator[tuple[int, list[Any]]]:
    """Each record, with the line that it starts on."""
    current = ""

    def lines() -> Iterator[str]:
        nonlocal current
        for line in io.BytesIO(text):
            current = line.decode().strip() + "\n" if delimiter == " " else line.decode()
            yield current

    reader = csv.reader(lines(), delimiter=delimiter, skipinitialspace=True, strict=True)
    while True:
        start = reader.line_num + 1
        try:
            yield start, next(reader)
        except StopIteration:
            return
        except csv.Error as error:
            too_long = "limit" in str(error)
            if too_long or reader.line_num > start or current.count('"') % 2:
                cause = (
                    f"a cell is longer than {csv.field_size_limit():,} characters, or " if too_long else ""
                )
                raise GraphPoisonError(
                    f'{source}, line {start}: {cause}a quote (") is not closed. Correct the line.'
                ) from None
            # Only a space or a word after a closing quote: the cells' bounds are still clear.
            yield start, next(csv.reader([current], delimiter=delimiter, skipinitialspace=True))
