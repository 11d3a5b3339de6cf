"""Cells of new rows, from a text file or a sheet. The audit's columns tell the delimiter and the header."""

from collections import deque
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import chain, groupby, islice
from typing import NamedTuple

from graphpoison.core.errors import GraphPoisonError
from graphpoison.core.options import option
from graphpoison.data.encoding import CategoryCoder, NumberCoder, WordCoder
from graphpoison.data.io.matching import Expected, are_positions, lack_of, positions_by_name
from graphpoison.data.io.readers.delimited import DELIMITERS, rows_in
from graphpoison.data.io.tables.layout import is_comment, names_units, outline, without_totals
from graphpoison.data.io.tables.table import SAMPLE_ROWS, Grid, Row, filled, is_blank, is_word
from graphpoison.data.remarks import Remarks, counted, hint
from graphpoison.data.spelling import category_key, name_key, spell, tidy

Lines = Iterator[tuple[int, Row]]  # each row with its line; an empty one has no cells

_TOP_ROWS = 200  # more than the titles and comments above a header take


@dataclass(frozen=True)
class Body:
    heading: Row | None
    width: int
    inner: slice  # the columns within the margins
    lines: Lines  # of data


class _Fit(NamedTuple):
    """How well a delimiter makes the audit's columns."""

    n_names: int
    has_their_width: bool
    width: int


def _fit_of(delimiter: str, text: bytes, expected: Expected, source: str) -> _Fit:
    top: list[Row] = []
    with suppress(GraphPoisonError):  # quotes make no sense with the wrong delimiter
        rows = (row for _, row in rows_in(text, delimiter, source, Remarks()) if row)
        top.extend(islice(rows, _TOP_ROWS))
    n_names, start = _most_names(top, expected)
    if n_names:
        width = len(top[start])
    else:
        first = _first_of_data(top, expected)
        width = len(first[_inner(first, expected)])
    return _Fit(n_names, width > 1 and expected.by_position(width) is not None, width)


def lines_of_text(
    text: bytes, delimiter: str | None, expected: Expected, source: str, remarks: Remarks
) -> Lines:
    """Split where that gives the most of the audit's names, or else its number of columns."""
    if delimiter is not None:
        return rows_in(text, delimiter, source, remarks)
    fits = {}
    for mark in dict.fromkeys([expected.table.delimiter or ",", *DELIMITERS.values()]):
        fits[mark] = _fit_of(mark, text, expected, source)
        if fits[mark].n_names >= len(expected.table.features):
            break
    best = max(fits, key=lambda mark: (fits[mark].n_names, fits[mark].has_their_width))
    if not fits[best].n_names and not fits[best].has_their_width:
        # None fits. One that splits at all gives a clearer refusal, or columns that the header may sort out.
        best = next((mark for mark in fits if fits[mark].width > 1), best)
    is_one_text = [type(column.coder) for column in expected.table.features] == [WordCoder]
    splits_a_sentence = is_one_text and best == " " and expected.table.delimiter != " "
    if fits[best].width == 1 or (splits_a_sentence and not fits[best].n_names):
        best = "\t"  # each line is one cell, and cells hardly ever hold a tab
    return rows_in(text, best, source, remarks)


def _inner(first: Row, expected: Expected) -> slice:
    """The columns within the empty margins that the audit's file had, if the first row has them too."""
    left, right = expected.table.margins
    stop = len(first) - right
    return slice(left, stop) if left < stop and not filled(first[:left] + first[stop:]) else slice(None)


def _titles(row: Row) -> list[str]:
    return [tidy(spell(cell)) for cell in row]


def _most_names(top: list[Row], expected: Expected) -> tuple[int, int]:
    """How many of the audit's names the likeliest header has, and which row that is."""
    columns = [column for column in expected.table.columns if column.is_named]
    n_features = sum(column.coder is not None for column in columns)
    most = 0
    start = 0
    for number, row in enumerate(top if expected.has_names else ()):
        if expected.name_keys.isdisjoint(map(name_key, _titles(row))):
            continue
        positions = positions_by_name([column.name for column in columns], _titles(row))
        found = [column for column, position in zip(columns, positions, strict=True) if position is not None]
        features = [column.name for column in found if column.coder]
        is_whole = len(features) == n_features
        # Columns may be named by numbers, which data holds too.
        if len(found) > most and (is_whole or any(map(is_word, features))):
            most = len(found)
            start = number
        if is_whole and most and len(row) > 1:
            break
    return most, start


def _first_of_data(top: list[Row], expected: Expected) -> Row:
    """The first row that is no title or comment. It is data, or a header with none of the audit's names."""
    rows = [row for row in top if outline(row) not in expected.table.skipped_rows]
    width = next((len(row) for row in rows if not is_comment(row, 0, is_on_top=True)), 0)
    return next((row for row in rows if not is_comment(row, width or len(row), is_on_top=True)), [])


def _is_header(row: Row, expected: Expected, source: str) -> bool:
    """Whether a first row that has none of the audit's names is a header. One with other names is refused."""
    titles = _titles(row)
    numbered = titles[1:] if titles[:1] == [""] else titles
    was_numbered = expected.table.columns[0].is_named and not expected.has_names
    fewest = 1 if was_numbered else 3  # data too may start 0, 1
    if len(numbered) >= fewest and are_positions(
        numbered[: max(3, len(numbered) - 1)]
    ):  # the last may be a label
        return True
    if not expected.has_names:
        has_numbers = any(not isinstance(c.coder, CategoryCoder | WordCoder) for c in expected.table.features)
        is_full = len(row) > 1 and len(filled(row)) >= len(row) - 1
        return has_numbers and is_full and all(map(is_word, filled(row)))
    # Only a number, or a category of the audit's, shows that the row is not a header with other names.
    columns = expected.by_position(len(row))
    for column, cell in zip(columns or (), row, strict=False):
        if isinstance(column.coder, CategoryCoder):
            if category_key(spell(cell), column.coder.is_literal) in column.coder.places:
                return False
        elif column.coder and not isinstance(column.coder, WordCoder) and not is_word(cell):
            return False
    if columns is None and not all(map(is_word, filled(row))):
        raise expected.misfit(source, len(row))
    lack = lack_of(list(expected.encoding.column_names), titles, source)
    raise GraphPoisonError(f"{lack}" + hint("header", " If the file has no header, set {}=false."))


def find_body(lines: Lines, header: bool | None, expected: Expected, source: str, remarks: Remarks) -> Body:
    lines = _without_empty(lines, source, remarks)
    top = list(islice(lines, _TOP_ROWS))
    rows = [row for _, row in top]
    n_names, start = (0, 0) if header is False else _most_names(rows, expected)
    first = rows[start] if n_names else _first_of_data(rows, expected)
    if not first:
        raise GraphPoisonError(f"{source} has no data rows.")
    start = rows.index(first)
    if start:
        remarks.note(f"Skipped {counted(start, 'row')} of titles or comments in {source}.")
    if header is None and not n_names and _is_header(first[_inner(first, expected)], expected, source):
        header = True
        remarks.warn(
            f"The first row of {source} was taken for a header. If it is data, set {option('header', False)}."
        )
    heading = None
    if n_names or header:
        start += 1
        below = rows[start : start + 1]
        has_row_names = not expected.table.columns[0].is_named and not is_blank(first[0])
        if has_row_names and below and len(below[0]) == len(first) + 1:  # R leaves them out of the header
            first = ["", *first]
        heading = first
    body = Body(heading, len(first), _inner(first, expected), chain(top[start:], lines))
    return replace(body, lines=_data(body, expected, source, remarks))


def _without_empty(lines: Lines, source: str, remarks: Remarks) -> Lines:
    """Skip empty lines, with a note if some stand between rows of cells."""
    runs = (run for has_cells, run in groupby(lines, key=lambda line: bool(line[1])) if has_cells)
    for number, run in enumerate(runs):
        if number:
            remarks.note_once(f"Empty rows in {source} are skipped, and not counted.")
        yield from run


def _data(body: Body, expected: Expected, source: str, remarks: Remarks) -> Lines:
    """Without comments, units and totals: those like the audit's file had, and those that an audit would skip."""
    skipped = expected.table.skipped_rows
    numbers = [column.name for column in expected.table.features if isinstance(column.coder, NumberCoder)]
    numeric = set(positions_by_name(numbers, _titles(body.heading or [])))
    held: deque[tuple[int, Row]] = deque()  # totals can only be told at the end
    n_skipped = 0
    has_rows = False
    for line, row in body.lines:
        if is_comment(row, body.width, is_on_top=False) or (not has_rows and outline(row) in skipped):
            n_skipped += 1
            continue
        if not has_rows and names_units(row, numeric):
            remarks.warn(f"{source}, line {line} was taken for units, and skipped.")
            numeric = set()
            continue
        has_rows = True
        held.append((line, row))
        if len(held) > len(skipped) + SAMPLE_ROWS:
            yield held.popleft()
    while held and outline(held[-1][1]) in skipped:
        held.pop()
        n_skipped += 1
    if not has_rows:
        raise GraphPoisonError(f"{source} has a header, but no data rows.")
    if n_skipped:
        remarks.note(f"Skipped {counted(n_skipped, 'row')} of comments, units or totals in {source}.")
    last = without_totals(Grid(source, [row for _, row in held], [line for line, _ in held]), remarks)
    yield from zip(last.lines, last.rows, strict=True)
