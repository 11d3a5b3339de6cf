"""Weka's ARFF, dense or sparse. SciPy's reader takes neither strings nor sparse rows, and names no line."""

import io
import re

import numpy as np

from graphpoison.core.errors import GraphPoisonError
from graphpoison.data.dataset import ReadOptions
from graphpoison.data.io import limits
from graphpoison.data.io.contents import Contents
from graphpoison.data.io.file import File
from graphpoison.data.io.tables.table import Column, Table
from graphpoison.data.remarks import Remarks, counted, quoted

# ARFF allows both kinds of quote, with backslash escapes.
_QUOTED = r"""'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*\""""
# Its name and its type.
_ATTRIBUTE = re.compile(rf"@attribute\s+({_QUOTED}|[^\s{{]+)\s*(\S.*)", re.IGNORECASE)
# A comma within quotes ends no cell. In a sparse row, an index comes first.
_CELL = re.compile(rf"(?:^|,)\s*((?:\d+\s+)?(?:{_QUOTED})(?=\s*(?:,|$))|[^,]*)")
_ESCAPES = {"n": "\n", "t": "\t", "r": "\r"}  # any other escaped character stands for itself


def recognises(file: File) -> bool:
    return file.head[:9].lower() == b"@relation"


def read(file: File, options: ReadOptions, remarks: Remarks) -> Contents:
    source = file.name
    stripped = (line.decode().strip() for line in io.BytesIO(file.text))
    lines = ((number, line) for number, line in enumerate(stripped, start=1) if line and line[0] != "%")
    attributes: list[tuple[str, str]] = []
    for number, line in lines:
        if line.lower().startswith("@data"):
            break
        if (found := _ATTRIBUTE.match(line)) and not found[2].lower().startswith("relational"):
            attributes.append((_unquote(found[1]), found[2]))
        elif not line.lower().startswith(("@relation", "@input", "@output")):
            raise GraphPoisonError(
                f"{source}, line {number}: {quoted(line)} is not a numeric, nominal, string or date "
                "@attribute. Correct it."
            )
    limits.check_table_shape(source, limits.count_lines(file.text) - len(attributes), len(attributes))
    # A sparse row leaves out zeros, and the first value of each nominal attribute.
    zeros = [_unquote(_split(kind.strip("{} "))[0]) if kind[0] == "{" else "0" for _, kind in attributes]
    rows = {number: _row(line, zeros, f"{source}, line {number}") for number, line in lines}
    if not rows:
        raise GraphPoisonError(f"{source} has no rows below @data.")
    numbers, cells = list(rows), np.array(list(rows.values()), dtype=object)
    columns = [
        Column(name, cells[:, position], is_categorical=kind[0] == "{")
        for position, (name, kind) in enumerate(attributes)
    ]
    table = Table(source, columns, lambda row: f"{source}, line {numbers[row]}", ends_with_labels=True)
    return Contents(source, table=table)


def _row(line: str, zeros: list[str], where: str) -> list[str]:
    if line[0] != "{":
        cells = list(map(_unquote, _split(line)))
        if len(cells) != len(zeros):
            raise GraphPoisonError(
                f"{where} has {counted(len(cells), 'cell')}, not {len(zeros)}. Give one for each @attribute."
            )
        return cells
    cells = list(zeros)
    for pair in filter(None, _split(line[1:].removesuffix("}"))):
        found = re.fullmatch(r"(\d{1,9})\s+(.+)", pair)
        if not found or int(found[1]) >= len(cells) or not line.endswith("}"):
            raise GraphPoisonError(f"{where}: {quoted(pair)} is not an attribute's number and its value.")
        cells[int(found[1])] = _unquote(found[2])
    return cells


def _split(line: str) -> list[str]:
    return [cell.strip() for cell in (_CELL.findall(line) if "'" in line or '"' in line else line.split(","))]


def _unquote(cell: str) -> str:
    if len(cell) < 2 or cell[0] not in "'\"" or cell[-1] != cell[0]:
        return cell
    return re.sub(r"\\(.)", lambda found: _ESCAPES.get(found[1], found[1]), cell[1:-1])
