"""JSON Lines, or a JSON list of records: one object for each row."""

import io
import json
import re
from dataclasses import replace
from typing import Any

from graphpoison.core.errors import GraphPoisonError
from graphpoison.core.resources import require_memory
from graphpoison.data.dataset import ReadOptions
from graphpoison.data.io import limits
from graphpoison.data.io.contents import Contents
from graphpoison.data.io.file import COMMENT_MARKS, File
from graphpoison.data.io.tables.exports import flat_answers
from graphpoison.data.io.tables.frames import table_from_records
from graphpoison.data.remarks import Place, Remarks, row_place

_GROWTH = 8  # bytes of Python objects for each byte of JSON


def recognises(file: File) -> bool:
    return bool(re.match(rb'\{[ \t]*"|\[\s*\{\s*"', file.head))


def read(file: File, options: ReadOptions, remarks: Remarks) -> Contents:
    records, place = records_in(file)
    if len(records) == 1 and not file.head.startswith(b"["):
        raise GraphPoisonError(
            f"{file.name} is JSON, but not one record for each row. Save it as JSON Lines or CSV."
        )
    records, questions = flat_answers(records, file.name, options.target)
    table = table_from_records(records, file.name, place)
    return Contents(file.name, table=replace(table, questions=questions))


def records_in(file: File) -> tuple[list[dict[str, Any]], Place]:
    source, text = file.name, file.text
    require_memory(_GROWTH * len(text), f"Reading {source}", "Save it as Parquet, or save a sample.")
    if file.head.startswith(b"["):
        records, place = _parse(text, source, 1), row_place(source)
    else:
        limits.check_table_shape(source, limits.count_lines(text), 1)
        stripped = enumerate(map(bytes.strip, io.BytesIO(text)), start=1)
        lines = {number: line for number, line in stripped if line and not line.startswith(COMMENT_MARKS)}
        records = [_parse(line, source, number) for number, line in lines.items()]
        numbers = list(lines)

        def place(row: int) -> str:
            return f"{source}, line {numbers[row]}"

    for row, record in enumerate(records):
        if not isinstance(record, dict):
            raise GraphPoisonError(f'{place(row)} is not an object such as {{"x": 1.5, "label": "a"}}.')
    return records, place


def _parse(text: bytes, source: str, first_line: int) -> Any:
    try:
        return json.loads(text)
    except (ValueError, RecursionError) as error:
        line = first_line + getattr(error, "lineno", 1) - 1
        cause = getattr(error, "msg", "nested too deeply, or too long a number")
        raise GraphPoisonError(f"{source}, line {line}: not JSON ({cause}). Correct the line.") from None
