"""Data that names its own columns: a DataFrame, and JSON records and Parquet, which are read by way of one."""

import io
import json
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import islice
from typing import Any

import numpy as np
from numpy.typing import NDArray

from graphpoison.core.errors import GraphPoisonError
from graphpoison.core.resources import require_memory
from graphpoison.data.dataset import ReadOptions
from graphpoison.data.io import limits
from graphpoison.data.io.contents import Contents
from graphpoison.data.io.file import COMMENT_MARKS, File, parsing
from graphpoison.data.io.tables.cell_values import stack_vectors
from graphpoison.data.io.tables.exports import flat_answers
from graphpoison.data.io.tables.table import Cell, Column, Table
from graphpoison.data.remarks import Place, Remarks, line_place, quoted, row_place
from graphpoison.data.spelling import spell, tidy

_JSON_GROWTH = 8  # bytes of Python objects for each byte of JSON
_DEEPEST = 3  # levels of nested records that become columns


def read_json(file: File, options: ReadOptions, remarks: Remarks) -> Contents:
    records, place = json_records(file)
    if len(records) == 1 and not file.head.startswith(b"["):
        raise GraphPoisonError(
            f"{file.name} is JSON, but not one record for each row. Save it as JSON Lines or CSV."
        )
    records, questions = flat_answers(records, file.name, options.target)
    table = table_from_frame(frame_of_records(records, file.name), file.name, place)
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


def table_from_frame(frame: Any, source: str, place: Place | None = None) -> Table:
    """The frame's index is kept where it is more than the row numbers."""
    if 0 in frame.shape:
        raise GraphPoisonError(f"{source} has no data: it is {frame.shape[0]} x {frame.shape[1]}.")
    limits.check_table_shape(source, *frame.shape)
    place = place or row_place(source)
    columns = [_column(tidy(str(name)), series, source, place) for name, series in frame.items()]
    return Table(source, columns, place, index_of(frame))


def index_of(frame: Any) -> Column | None:
    import pandas as pd

    if frame.index.equals(pd.RangeIndex(len(frame))):
        return None
    return Column(str(frame.index.name or "index"), cells_of(frame.index.to_flat_index().to_series()))


def frame_of_records(records: Sequence[Mapping[Any, Any]], source: str) -> Any:
    """One column for each key. A nested record gives columns such as `author.age`."""
    import pandas as pd

    rows = [dict(_flatten(record, "", _DEEPEST)) for record in records]
    names = list(dict.fromkeys(name for row in rows for name in row))
    limits.check_table_shape(source, len(rows), len(names))
    columns = {name: np.fromiter((row.get(name) for row in rows), dtype=object) for name in names}
    return pd.DataFrame(columns, dtype=object)


def _flatten(record: Mapping[Any, Any], prefix: str, depth: int) -> Iterator[tuple[str, Any]]:
    for key, value in record.items():
        if isinstance(value, Mapping) and depth:
            yield from _flatten(value, f"{prefix}{key}.", depth - 1)
        else:
            yield f"{prefix}{key}", value


def column_of(name: str, series: Any) -> Column:
    return Column(name, cells_of(series), is_categorical=str(series.dtype) == "category")


def cells_of(series: Any) -> NDArray[Any]:
    """A Series as numbers, or as cells with "" for each kind of gap that pandas has."""
    if isinstance(series.dtype, np.dtype) and series.dtype.kind in "biuf":
        return series.to_numpy()
    cells = ["" if gap else _as_cell(value) for value, gap in zip(series, series.isna(), strict=True)]
    if all(isinstance(cell, float) for cell in cells):
        return np.array(cells)
    return np.array(cells, dtype=object)


def _as_cell(value: object) -> Cell:
    if isinstance(value, np.integer | np.floating):
        return value.item()
    if isinstance(value, float):
        return value
    if type(value) is int and value.bit_length() < 1000:  # no bool, and nothing that overflows a float
        return value
    return spell(value)


def _is_vector(value: object) -> bool:
    return isinstance(value, list | tuple) or getattr(value, "ndim", 0) > 0


def _has_words(entry: object) -> bool:
    parts = entry if isinstance(entry, list | tuple) else [entry]
    return any(isinstance(part, str | dict) for part in parts)


def starts_with_vector(series: Any) -> bool:
    return series.dtype.kind == "O" and any(map(_is_vector, series.dropna().iloc[:1].tolist()))


def _column(name: str, series: Any, source: str, place: Place) -> Column:
    if starts_with_vector(series):
        rows = _with_none(series)
        # Lists of words or of spans, such as tags, are text.
        first_entries = islice(
            (row[0] for row in rows if _is_vector(row) and len(row)), 100
        )  # enough to tell
        if not any(map(_has_words, first_entries)):
            return Column(name, np.zeros(len(rows)), vectors=stack_vectors(rows, name, place))
    return known_column(name, series, source, place)


def known_column(name: str, series: Any, source: str, place: Place, width: int | None = None) -> Column:
    """A column that is known to hold vectors of this `width`, or else single values."""
    if series.dtype.kind == "c":
        raise GraphPoisonError(f"The column {quoted(name)} of {source} is complex. Give real numbers.")
    if width and any(map(_is_vector, series)):
        vectors = stack_vectors(_with_none(series), name, place, width)
        return Column(name, np.zeros(len(series)), vectors=vectors)
    if series.dtype.kind == "m":  # durations
        series = series.dt.total_seconds()
    return column_of(name, series)


def _with_none(series: Any) -> list[Any]:
    return [None if gap else row for row, gap in zip(series.tolist(), series.isna(), strict=True)]
