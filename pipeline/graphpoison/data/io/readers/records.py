"""Formats that name their own columns, and are read by way of a DataFrame: JSON records and Parquet."""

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
from graphpoison.data.io.file import COMMENT_MARKS, File, parsing
from graphpoison.data.io.tables.exports import flat_answers
from graphpoison.data.io.tables.frames import table_from_frame, table_from_records
from graphpoison.data.remarks import Place, Remarks, line_place, row_place

_JSON_GROWTH = 8  # bytes of Python objects for each byte of JSON


def is_json(file: File) -> bool:
    """JSON Lines, or a JSON list of objects."""
    return bool(re.match(rb'\{[ \t]*"|\[\s*\{\s*"', file.head))


def read_json(file: File, options: ReadOptions, remarks: Remarks) -> Contents:
    records, place = json_records(file)
    if len(records) == 1 and not file.head.startswith(b"["):
        raise GraphPoisonError(
            f"{file.name} is JSON, but not one record for each row. Save it as JSON Lines or CSV."
        )
    records, questions = flat_answers(records, file.name, options.target)
    table = table_from_records(records, file.name, place)
    return Contents(file.name, table=replace(table, questions=questions))


def json_records(file: File) -> tuple[list[dict[str, Any]], Place]:
    """One object for each row, and where each stands in the file."""
    source = file.name
    require_memory(
        _JSON_GROWTH * len(file.text), f"Reading {source}", "Save it as Parquet, or save a sample."
    )
    if file.head.startswith(b"["):
        records = _parse_json(file.text, source, 1)
        place = row_place(source)
    else:
        limits.check_table_shape(source, limits.count_lines(file.text), 1)
        stripped = enumerate(map(bytes.strip, io.BytesIO(file.text)), start=1)
        lines = {number: line for number, line in stripped if line and not line.startswith(COMMENT_MARKS)}
        records = [_parse_json(line, source, number) for number, line in lines.items()]
        place = line_place(source, list(lines))
    for row, record in enumerate(records):
        if not isinstance(record, dict):
            raise GraphPoisonError(f'{place(row)} is not an object such as {{"x": 1.5, "label": "a"}}.')
    return records, place


def _parse_json(text: bytes, source: str, first_line: int) -> Any:
    try:
        return json.loads(text)
    except (ValueError, RecursionError) as error:
        line = first_line + getattr(error, "lineno", 1) - 1
        cause = getattr(error, "msg", "nested too deeply, or too long a number")
        raise GraphPoisonError(f"{source}, line {line}: not JSON ({cause}). Correct the line.") from None


def is_parquet(file: File) -> bool:
    content = file.content
    return content.startswith(b"PAR1") and (content.endswith(b"PAR1") or b"\0" in content[:4096])


def read_parquet(file: File, options: ReadOptions, remarks: Remarks) -> Contents:
    return Contents(file.name, table=table_from_frame(parquet_frame(file), file.name))


def parquet_frame(file: File) -> Any:
    import pyarrow as pa
    from pyarrow import parquet

    with parsing(file.name, "a Parquet file"):
        opened = parquet.ParquetFile(pa.BufferReader(file.content))
        metadata = opened.metadata
        limits.check_table_shape(file.name, metadata.num_rows, metadata.num_columns)
        groups = [metadata.row_group(group) for group in range(metadata.num_row_groups)]
        n_bytes = sum(group.total_byte_size for group in groups)
        limits.check_content_size(file.name, n_bytes, len(file.content))
        chunks = (group.column(column) for group in groups for column in range(metadata.num_columns))
        limits.check_array_size(file.name, sum(chunk.num_values for chunk in chunks))  # lists count in full
        stored = opened.read()
        stored.validate(full=True)  # bad text would otherwise fail only when a cell is used
        return _with_plain_lists(_with_categories(stored)).to_pandas(integer_object_nulls=True)


def _with_categories(stored: Any) -> Any:
    """Arrow restores only categories that are words. pandas and Hugging Face record the others beside the data."""
    columns = (stored.schema.pandas_metadata or {}).get("columns", ())
    declared = {column.get("field_name") for column in columns if column.get("pandas_type") == "categorical"}
    hub = json.loads((stored.schema.metadata or {}).get(b"huggingface", "{}"))
    features = hub.get("info", {}).get("features", {})
    declared |= {
        name for name, feature in features.items() if isinstance(feature, dict) and "names" in feature
    }
    for position, field in enumerate(stored.schema):
        if field.name in declared and not field.type.num_fields:
            stored = stored.set_column(position, field.name, stored[position].dictionary_encode())
    return stored


def _with_plain_lists(stored: Any) -> Any:
    """pandas records the type of a column of Arrow lists in words that it cannot read back."""
    record = stored.schema.pandas_metadata
    if record is None:
        return stored
    for column in record["columns"]:
        if "<" in str(column.get("numpy_type")):  # as in list<item: double>[pyarrow]
            column["numpy_type"] = "object"
    return stored.replace_schema_metadata({"pandas": json.dumps(record)})
