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
from graphpoison.data.remarks import Place, Remarks, counted, quoted
from graphpoison.data.spelling import GAPS, loose_identity, to_number

# ARFF allows both kinds of quote, with backslash escapes.
_QUOTED = r"""'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*\""""
# Its name and its type.
_ATTRIBUTE = re.compile(rf"@attribute\s+({_QUOTED}|[^\s{{]+)\s*(\S.*)", re.IGNORECASE)
# A comma within quotes ends no cell. In a sparse row, an index comes first.
_CELL = re.compile(rf"(?:^|,)\s*((?:\d+\s+)?(?:{_QUOTED})(?=\s*(?:,|$))|[^,]*)")
# As Weka splits a row: at commas, tabs and spaces alike.
_TOKEN = re.compile(rf"{_QUOTED}|[^\s,]+")
# Up to a comment. Some files leave a value such as 50% without quotes.
_BEFORE_COMMENT = re.compile(rf"(?:{_QUOTED}|\d%|[^%])*")
_WEIGHT = re.compile(r"[\s,]\{\s*([\d.eE+-]+)\s*\}$")  # of a row, after its cells
_ESCAPES = {"n": "\n", "t": "\t", "r": "\r"}  # any other escaped character stands for itself


def recognises(file: File) -> bool:
    return file.head[:9].lower() == b"@relation"


def read(file: File, options: ReadOptions, remarks: Remarks) -> Contents:
    source = file.name
    stripped = (_without_comment(line.decode()) for line in io.BytesIO(file.text))
    lines = ((number, line) for number, line in enumerate(stripped, start=1) if line)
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
    declared = [_declared(kind) for _, kind in attributes]
    zeros, rows, weights = [values[0] if values else "0" for values in declared], {}, set()
    for number, line in lines:
        weight = _WEIGHT.search(line) if line[-1] == "}" else None
        weights.add(to_number(weight[1]) if weight else 1)
        cut = line[: weight.start()].rstrip(", \t") if weight else line
        rows[number] = _row(cut, zeros, f"{source}, line {number}")
    if len(weights) > 1:
        remarks.warnings.append(f"The rows of {source} have weights, which are not used: all count the same.")
    if not rows:
        raise GraphPoisonError(f"{source} has no rows below @data.")
    numbers, cells = list(rows), np.array(list(rows.values()), dtype=object)

    def place(row: int) -> str:
        return f"{source}, line {numbers[row]}"

    columns = [Column(name, cells[:, position]) for position, (name, _) in enumerate(attributes)]
    columns = [
        _nominal(column, values, place, remarks) if values else column
        for column, values in zip(columns, declared, strict=True)
    ]
    return Contents(source, table=Table(source, columns, place, ends_with_labels=True))


def _without_comment(line: str) -> str:
    return (found[0] if "%" in line and (found := _BEFORE_COMMENT.match(line)) else line).strip()


def _declared(kind: str) -> list[str]:
    """The values of a nominal attribute, and none of any other."""
    inner = kind.strip("{} \t")
    return (
        list(map(_unquote, _split(inner) if "," in inner else _TOKEN.findall(inner)))
        if kind[0] == "{"
        else []
    )


def _nominal(column: Column, declared: list[str], place: Place, remarks: Remarks) -> Column:
    """Declared values are literal. Any other is the declared one that it resembles, a gap, or doubtful."""
    (cells, rows), exact = column.distinct, set(declared)
    loose: dict[str | float, str] = dict.fromkeys(GAPS, "?") | {loose_identity(own): own for own in declared}
    values = [cell if cell in exact else loose.get(loose_identity(str(cell)), cell) for cell in cells]
    if strays := [position for position, value in enumerate(values) if value != "?" and value not in exact]:
        remarks.warnings.append(
            f"{place(int((rows == strays[0]).argmax()))}: {quoted(values[strays[0]])} is not among the declared "
            f"values of {quoted(column.name)}, and was read as a further one."
        )
    return Column(column.name, np.array(values, dtype=object)[rows], is_categorical=True, is_literal=True)


def _row(line: str, zeros: list[str], where: str) -> list[str]:
    if line[0] != "{":
        cells = _split(line)
        if len(cells) < len(zeros) and len(tokens := _TOKEN.findall(line)) == len(zeros):
            cells = tokens
        if len(cells) != len(zeros):
            raise GraphPoisonError(
                f"{where} has {counted(len(cells), 'cell')}, not {len(zeros)}. Give one for each @attribute."
            )
        return list(map(_unquote, cells))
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
