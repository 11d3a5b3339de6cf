"""Weka's ARFF, dense or sparse. SciPy's reader takes neither strings nor sparse rows, and names no line."""

import io
import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from graphpoison.core.errors import GraphPoisonError
from graphpoison.data.dataset import ReadOptions
from graphpoison.data.io import limits
from graphpoison.data.io.contents import Contents
from graphpoison.data.io.file import File
from graphpoison.data.io.tables.table import Column, Table
from graphpoison.data.remarks import Place, Remarks, counted, line_place, quoted
from graphpoison.data.spelling import GAPS, QUOTED, loose_identity, to_number

_ATTRIBUTE = re.compile(rf"@attribute\s+({QUOTED}|[^\s{{]+)\s*(\S.*)", re.IGNORECASE)  # its name and type
# A comma within quotes ends no cell. In a sparse row, an index comes first.
_CELL = re.compile(rf"(?:^|,)\s*((?:\d+\s+)?(?:{QUOTED})(?=\s*(?:,|$))|[^,]*)")
# As Weka splits a row: at commas, tabs and spaces alike.
_TOKEN = re.compile(rf"{QUOTED}|[^\s,]+")
# Up to a comment. Some files leave a value such as 50% without quotes.
_BEFORE_COMMENT = re.compile(rf"(?:{QUOTED}|\d%|[^%])*")
_WEIGHT = re.compile(r"[\s,]\{\s*([\d.eE+-]+)\s*\}$")  # of a row, after its cells
_ESCAPES = {"n": "\n", "t": "\t", "r": "\r"}  # any other escaped character stands for itself


class _Attribute(NamedTuple):
    name: str
    values: list[str]  # that a nominal attribute declares; any other has none


def read_arff(file: File, options: ReadOptions, remarks: Remarks) -> Contents:
    source = file.name
    stripped = (_without_comment(line.decode()) for line in io.BytesIO(file.text))
    lines = ((number, line) for number, line in enumerate(stripped, start=1) if line)
    attributes = _read_header(lines, source)
    limits.check_table_shape(source, limits.count_lines(file.text) - len(attributes), len(attributes))

    # A sparse row leaves out zeros, and the first value of each nominal attribute.
    zeros = [attribute.values[0] if attribute.values else "0" for attribute in attributes]
    rows = {}  # by line
    weights = set()
    for number, line in lines:
        weight = _WEIGHT.search(line) if line.endswith("}") else None
        if weight:
            line = line[: weight.start()].rstrip(", \t")
        weights.add(to_number(weight[1]) if weight else 1)
        rows[number] = _row(line, zeros, f"{source}, line {number}")
    if len(weights) > 1:
        remarks.warn(f"The rows of {source} have weights, which are not used: all count the same.")
    if not rows:
        raise GraphPoisonError(f"{source} has no rows below @data.")

    place = line_place(source, list(rows))
    columns = []
    for attribute, cells in zip(attributes, np.array(list(rows.values()), dtype=object).T, strict=True):
        column = Column(attribute.name, cells)
        columns.append(_nominal(column, attribute.values, place, remarks) if attribute.values else column)
    return Contents(source, table=Table(source, columns, place, ends_with_labels=True))


def _read_header(lines: Iterator[tuple[int, str]], source: str) -> list[_Attribute]:
    """Consumes the lines up to @data."""
    attributes = []
    for number, line in lines:
        if line.lower().startswith("@data"):
            break
        found = _ATTRIBUTE.match(line)
        if found and not found[2].lower().startswith("relational"):
            attributes.append(_Attribute(_unquote(found[1]), _declared_values(found[2])))
        elif not line.lower().startswith(("@relation", "@input", "@output")):
            raise GraphPoisonError(
                f"{source}, line {number}: {quoted(line)} is not a numeric, nominal, string or date "
                "@attribute. Correct it."
            )
    return attributes


def _declared_values(kind: str) -> list[str]:
    if not kind.startswith("{"):
        return []
    inner = kind.strip("{} \t")
    values = _split(inner) if "," in inner else _TOKEN.findall(inner)
    return list(map(_unquote, values))


def _without_comment(line: str) -> str:
    if "%" in line and (found := _BEFORE_COMMENT.match(line)):
        line = found[0]
    return line.strip()


def _nominal(column: Column, declared: list[str], place: Place, remarks: Remarks) -> Column:
    """Declared values are literal. Any other is the declared one that it resembles, a gap, or doubtful."""
    exact = set(declared)
    resembled: dict[str | float, str] = dict.fromkeys(GAPS, "?")
    resembled |= {loose_identity(value): value for value in declared}
    values = [
        cell if cell in exact else resembled.get(loose_identity(str(cell)), cell) for cell in column.values
    ]
    strays = [position for position, value in enumerate(values) if value != "?" and value not in exact]
    if strays:
        remarks.warn(
            f"{place(column.first_row_of(strays[0]))}: {quoted(values[strays[0]])} is not among the declared "
            f"values of {quoted(column.name)}, and was read as a further one."
        )
    cells = np.array(values, dtype=object)[column.codes]
    return Column(column.name, cells, is_categorical=True, is_literal=True)


def _row(line: str, zeros: list[str], where: str) -> list[str]:
    if line.startswith("{"):
        return _sparse_row(line, zeros, where)
    cells = _split(line)
    if len(cells) < len(zeros):  # perhaps spaces part them
        tokens = _TOKEN.findall(line)
        if len(tokens) == len(zeros):
            cells = tokens
    if len(cells) != len(zeros):
        raise GraphPoisonError(
            f"{where} has {counted(len(cells), 'cell')}, not {len(zeros)}. Give one for each @attribute."
        )
    return list(map(_unquote, cells))


def _sparse_row(line: str, zeros: list[str], where: str) -> list[str]:
    cells = list(zeros)
    for pair in filter(None, _split(line[1:].removesuffix("}"))):
        found = re.fullmatch(r"(\d{1,9})\s+(.+)", pair)
        if not found or int(found[1]) >= len(cells) or not line.endswith("}"):
            raise GraphPoisonError(f"{where}: {quoted(pair)} is not an attribute's number and its value.")
        cells[int(found[1])] = _unquote(found[2])
    return cells


def _split(line: str) -> list[str]:
    has_quotes = "'" in line or '"' in line
    cells = _CELL.findall(line) if has_quotes else line.split(",")
    return [cell.strip() for cell in cells]


def _unquote(cell: str) -> str:
    if len(cell) < 2 or cell[0] not in "'\"" or cell[-1] != cell[0]:
        return cell
    return re.sub(r"\\(.)", lambda found: _ESCAPES.get(found[1], found[1]), cell[1:-1])
