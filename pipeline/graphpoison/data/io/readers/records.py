"""Data that names its own columns: data frames, records, JSON and Parquet."""

import io
import json
import sys
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from datetime import timedelta
from itertools import islice
from numbers import Real
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from graphpoison.core.errors import GraphPoisonError
from graphpoison.core.resources import require_memory
from graphpoison.data.dataset import ReadOptions
from graphpoison.data.encoding import Encoding
from graphpoison.data.io import limits
from graphpoison.data.io.contents import Contents
from graphpoison.data.io.file import COMMENT_MARKS, File, parsing
from graphpoison.data.io.tables.cell_values import stack_vectors
from graphpoison.data.io.tables.exports import flat_answers
from graphpoison.data.io.tables.table import Cell, Column, Table
from graphpoison.data.remarks import Place, Remarks, line_place, quoted, row_place
from graphpoison.data.spelling import spell, tidy

_Columns: TypeAlias = Iterable[tuple[Any, Any]]  # each name with its list, array or Series

_JSON_GROWTH = 8  # bytes of Python objects for each byte of JSON
_FEW_ROWS = 100  # of a frame, whose numbers may then pass through Python objects
_DEEPEST = 3  # levels of nested records that become columns


def read_json(file: File, options: ReadOptions, remarks: Remarks) -> Contents:
    records, place = _json_records(file)
    questions: tuple[str, ...] = ()
    if options.known is not None:
        columns = columns_in(records[0] if len(records) == 1 else records, file.name, options.known)
    elif len(records) == 1 and not file.head.startswith(b"["):
        raise GraphPoisonError(
            f"{file.name} is JSON, but not one record for each row. Save it as JSON Lines or CSV."
        )
    else:
        records, questions = flat_answers(records, file.name, options.target, remarks)
        columns = columns_of_records(records, file.name)
    table = table_of(columns or (), file.name, place if len(records) > 1 else None, options.known)
    return Contents(file.name, table=replace(table, questions=questions))


def _json_records(file: File) -> tuple[list[dict[str, Any]], Place]:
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
        frame = _with_plain_lists(_with_categories(stored)).to_pandas(integer_object_nulls=True)
    return Contents(file.name, table=table_in(frame, file.name, options.known))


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


def is_pandas(value: Any, kind: str) -> bool:
    """Without importing pandas: whoever holds one of its objects already has."""
    return "pandas" in sys.modules and isinstance(value, getattr(sys.modules["pandas"], kind))


def as_pandas(value: Any) -> Any:
    """A data frame or a series of any library that narwhals knows, as one of pandas. All else stays as it is."""
    if type(value).__module__.partition(".")[0] in ("builtins", "numpy", "scipy", "pandas"):
        return value
    import narwhals.stable.v1 as nw

    frame = nw.from_native(value, pass_through=True, allow_series=True)
    if isinstance(frame, nw.LazyFrame):
        frame = frame.collect()
    return frame.to_pandas() if isinstance(frame, nw.DataFrame | nw.Series) else value


def table_in(X: Any, source: str, known: Encoding | None) -> Table | None:
    """The table in a data frame or in records. A frame's index is kept where it is more than the row numbers."""
    frame = as_pandas(X)
    if is_pandas(frame, "Series") and (known or frame.dtype.kind == "O"):  # of texts or of vectors
        frame = frame.to_frame("") if known else frame.to_frame()
    if not is_pandas(frame, "DataFrame"):
        columns = columns_in(X, source, known)
        return None if columns is None else table_of(columns, source, known=known)
    limits.check_table_shape(source, *frame.shape)
    table = table_of(_columns_of_frame(frame, known), source, known=known)
    if frame.index.equals(sys.modules["pandas"].RangeIndex(len(frame))):
        return table
    index = cells_of(frame.index.to_flat_index())
    return replace(table, index=Column(str(frame.index.name or "index"), index))


def _columns_of_frame(frame: Any, known: Encoding | None) -> _Columns:
    """pandas is slow to make a Series of each column, so where it is safe they are taken from one array."""
    types = frame.dtypes.tolist()
    if len(set(types)) == 1 and _is_numeric(types[0]):
        return zip(frame.columns.tolist(), frame.to_numpy().T, strict=True)
    if known is None or len(frame) > _FEW_ROWS or any(dtype.kind == "c" for dtype in types):
        return frame.items()
    columns = zip(frame.columns.tolist(), frame.to_numpy(object).T, types, strict=True)
    return [(name, cells.astype(dtype) if _is_numeric(dtype) else cells) for name, cells, dtype in columns]


def table_of(
    columns: _Columns, source: str, place: Place | None = None, known: Encoding | None = None
) -> Table:
    """`known` is the audit's encoding, if these are new rows."""
    place = place or row_place(source)
    found = [_column(tidy(str(name)), values, place, known is not None) for name, values in columns]
    lengths = {len(column.cells) for column in found}
    if len(lengths) > 1:
        raise GraphPoisonError(f"The columns of {source} differ in length. Give each one value for each row.")
    if not any(lengths):
        raise GraphPoisonError(f"{source} has no rows.")
    return Table(source, found, place)


def columns_in(X: Any, source: str, known: Encoding | None) -> _Columns | None:
    """Of a list of records, a dict of columns, or a single record. None if `X` is none of these."""
    if isinstance(X, Mapping):
        is_record = not all(map(_is_vector, X.values()))
        if known and len(X) == 1 and not is_record:  # a lone vector looks like a column of numbers
            (values,) = X.values()
            is_record = 1 < len(values) == known.matrix.n_columns and isinstance(next(iter(values)), Real)
        if not is_record:
            return X.items()
        X = [X]
    if isinstance(X, list | tuple) and X and all(isinstance(row, Mapping) for row in X):
        return columns_of_records(X, source)
    return None


def columns_of_records(records: Sequence[Mapping[Any, Any]], source: str) -> _Columns:
    """One column for each key. A nested record gives columns such as `author.age`."""
    rows = [dict(_flatten(record, "", _DEEPEST)) for record in records]
    names = dict.fromkeys(name for row in rows for name in row)
    limits.check_table_shape(source, len(rows), len(names))
    return [(name, [row.get(name) for row in rows]) for name in names]


def _flatten(record: Mapping[Any, Any], prefix: str, depth: int) -> Iterator[tuple[str, Any]]:
    for key, value in record.items():
        if isinstance(value, Mapping) and depth:
            yield from _flatten(value, f"{prefix}{key}.", depth - 1)
        else:
            yield f"{prefix}{key}", value


def column_of(name: str, values: Any) -> Column:
    return Column(name, cells_of(values), is_categorical=str(getattr(values, "dtype", "")) == "category")


def cells_of(values: Any) -> NDArray[Any]:
    """A list, an array or a Series as numbers, or as cells with "" for each kind of gap."""
    if _is_numeric(getattr(values, "dtype", None)):
        return np.asarray(values)
    cells = list(map(_as_cell, values))
    are_numbers = set(map(type, cells)) in ({float}, {int})
    return np.array(cells, dtype=None if are_numbers else object)


def _is_numeric(dtype: object) -> bool:
    return isinstance(dtype, np.dtype) and dtype.kind in "biuf"


def _as_cell(value: Any) -> Cell:
    if isinstance(value, np.integer | np.floating) or (isinstance(value, np.ndarray) and not value.ndim):
        value = value.item()
    if isinstance(value, float):
        return value if value == value else ""
    if type(value) is int and value.bit_length() < 1000:  # no bool, and nothing that overflows a float
        return value
    if isinstance(value, timedelta):
        return value.total_seconds()
    return "" if type(value).__name__ in ("NAType", "NaTType") else spell(value)  # the gaps of pandas


def _is_vector(value: object) -> bool:
    return isinstance(value, list | tuple) or getattr(value, "ndim", 0) > 0


def _has_words(entry: object) -> bool:
    parts = entry if isinstance(entry, list | tuple) else [entry]
    return any(isinstance(part, str | dict) for part in parts)


def _column(name: str, values: Any, place: Place, is_new: bool) -> Column:
    """A column of lists holds vectors, unless their entries are words or spans, such as tags."""
    dtype = getattr(values, "dtype", None)
    if _is_numeric(dtype) and values.ndim == 1:
        return Column(name, np.asarray(values))
    if getattr(dtype, "kind", "") == "c":
        raise GraphPoisonError(f"The column {quoted(name)} is complex. Give real numbers.")
    rows = values.tolist() if is_pandas(values, "Series") else values
    if _is_vector(next((row for row in rows if _is_vector(row) or _as_cell(row) != ""), None)):
        first_entries = list(islice((row[0] for row in rows if _is_vector(row) and len(row)), 100))
        if first_entries and not any(map(_has_words, first_entries)):
            rows = [row if _is_vector(row) or _as_cell(row) != "" else None for row in rows]
            try:
                return Column(name, np.zeros(len(rows)), vectors=stack_vectors(rows, name, place))
            except GraphPoisonError:
                if not is_new:  # the model may not need this column, and refuses it later if it does
                    raise
    return column_of(name, values)
