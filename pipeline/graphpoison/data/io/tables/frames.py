"""A DataFrame, or a Parquet file, to a table."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from graphpoison.data.io import limits
from graphpoison.data.io.sniff import parsing
from graphpoison.data.io.tables.table import Cell, Column, Table
from graphpoison.data.remarks import quoted, row_place
from graphpoison.data.spelling import spell, tidy
from graphpoison.errors import GraphPoisonError


def read_parquet(content: bytes, source: str) -> tuple[Table, Column | None]:
    import pyarrow as pa
    from pyarrow import parquet

    with parsing(source, "a Parquet file"):
        file = parquet.ParquetFile(pa.BufferReader(content))
        layout = file.metadata
        limits.check_table_shape(source, layout.num_rows, layout.num_columns)
        n_bytes = sum(layout.row_group(group).total_byte_size for group in range(layout.num_row_groups))
        limits.check_content_size(source, n_bytes, len(content))
        stored = file.read()
        stored.validate(full=True)  # bad text would otherwise fail only when a cell is used
        frame = stored.to_pandas(integer_object_nulls=True)
    return table_from_frame(frame, source)


def table_from_frame(frame: Any, source: str) -> tuple[Table, Column | None]:
    """The table, and the frame's index where that is more than the row numbers."""
    if 0 in frame.shape:
        raise GraphPoisonError(f"{source} has no data: it is {frame.shape[0]} x {frame.shape[1]}.")
    limits.check_table_shape(source, *frame.shape)
    columns = []
    for name, series in frame.items():
        columns += _columns(tidy(str(name)), series, source)
    index = None
    if not frame.index.equals(pd.RangeIndex(len(frame))):
        index = Column(str(frame.index.name or "index"), cells_of(frame.index.to_flat_index().to_series()))
    return Table(source, columns, row_place(source)), index


def cells_of(series: Any) -> NDArray[Any]:
    """A Series as numbers, or as cells with "" for each kind of gap that pandas has."""
    if isinstance(series.dtype, np.dtype) and series.dtype.kind in "biuf":
        return series.to_numpy()
    cells = np.empty(len(series), dtype=object)
    cells[:] = ["" if gap else _as_cell(value) for value, gap in zip(series, series.isna(), strict=True)]
    return cells


def _as_cell(value: object) -> Cell:
    if isinstance(value, np.integer | np.floating):
        return value.item()
    return value if isinstance(value, int | float) and not isinstance(value, bool) else spell(value)


def _columns(name: str, series: Any, source: str) -> list[Column]:
    if series.dtype.kind == "c":
        raise GraphPoisonError(f"The column {quoted(name)} of {source} is complex. Give real numbers.")
    if series.dtype.kind == "m":
        series = series.dt.total_seconds()
    if series.dtype == object and isinstance(series.iloc[0], list | np.ndarray):
        try:
            vectors = np.array(series.tolist(), dtype=np.float64).reshape(len(series), -1)
        except (TypeError, ValueError):
            raise GraphPoisonError(
                f"The column {quoted(name)} of {source} holds lists that are not equally long lists of "
                "numbers. Correct it or remove it."
            ) from None
        return [Column(f"{name}[{entry}]", values) for entry, values in enumerate(vectors.T)]
    return [Column(name, cells_of(series), is_categorical=isinstance(series.dtype, pd.CategoricalDtype))]
