"""Parquet files."""

import json
from typing import Any

from graphpoison.data.dataset import ReadOptions
from graphpoison.data.io import limits
from graphpoison.data.io.contents import Contents
from graphpoison.data.io.file import File, parsing
from graphpoison.data.io.tables.frames import table_from_frame
from graphpoison.data.remarks import Remarks


def recognises(file: File) -> bool:
    content = file.content
    return content.startswith(b"PAR1") and (content.endswith(b"PAR1") or b"\0" in content[:4096])


def read(file: File, options: ReadOptions, remarks: Remarks) -> Contents:
    return Contents(file.name, table=table_from_frame(frame_in(file), file.name))


def frame_in(file: File) -> Any:
    import pyarrow as pa
    from pyarrow import parquet

    with parsing(file.name, "a Parquet file"):
        opened = parquet.ParquetFile(pa.BufferReader(file.content))
        layout = opened.metadata
        limits.check_table_shape(file.name, layout.num_rows, layout.num_columns)
        groups = [layout.row_group(group) for group in range(layout.num_row_groups)]
        limits.check_content_size(
            file.name, sum(group.total_byte_size for group in groups), len(file.content)
        )
        chunks = (group.column(column) for group in groups for column in range(layout.num_columns))
        limits.check_array_size(file.name, sum(chunk.num_values for chunk in chunks))  # lists count in full
        stored = opened.read()
        stored.validate(full=True)  # bad text would otherwise fail only when a cell is used
        return _with_plain_lists(_with_categories(stored)).to_pandas(integer_object_nulls=True)


def _with_categories(stored: Any) -> Any:
    """Arrow restores only categories that are words. pandas and Hugging Face record the others beside the data."""
    columns = (stored.schema.pandas_metadata or {}).get("columns", ())
    declared = {own.get("field_name") for own in columns if own.get("pandas_type") == "categorical"}
    hub = json.loads((stored.schema.metadata or {}).get(b"huggingface", "{}"))
    features = hub.get("info", {}).get("features", {})
    declared |= {name for name, own in features.items() if isinstance(own, dict) and "names" in own}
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
