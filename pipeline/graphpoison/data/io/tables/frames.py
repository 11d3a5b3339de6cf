"""A DataFrame, or a list of records, to a table."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import islice
from typing import Any

import numpy as np
from numpy.typing import NDArray

from graphpoison.core.errors import GraphPoisonError
from graphpoison.data.io import limits
from graphpoison.data.io.tables.cell_values import stack_vectors
from graphpoison.data.io.tables.table import Cell, Column, Table
from graphpoison.data.remarks import Place, quoted, row_place
from graphpoison.data.spelling import spell, tidy

_DEEPEST = 3  # levels of nested records that become columns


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


def table_from_records(records: Sequence[Mapping[Any, Any]], source: str, place: Place) -> Table:
    return table_from_frame(frame_of_records(records, source), source, place)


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
        first_entries = islice((row[0] for row in rows if _is_vector(row) and len(row)), 100)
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
