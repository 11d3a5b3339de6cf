"""Columns with a vector in each cell, such as an embedding: as a list, or packed into text."""

import re
from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

from graphpoison.core.arrays import Bools, Floats
from graphpoison.core.errors import GraphPoisonError
from graphpoison.data.io import limits
from graphpoison.data.io.tables.table import MOSTLY, Column
from graphpoison.data.remarks import Place, quoted

# With the dots that NumPy prints for the entries that it leaves out.
_NUMBER = r"(?:[-+]?(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][-+]?\d+)?|nan|\.\.\.)"
# Two numbers or more, with or without brackets.
_PACKED = re.compile(rf"[\[({{]?\s*{_NUMBER}(?:(?:\s*[,;|]\s*|\s+){_NUMBER})+\s*[\])}}]?")
_TELEPHONE = re.compile(r"\+?\d{2,}( \d{2,})+")  # these would pass for vectors
_SEPARATORS = str.maketrans("[](){},;|", " " * 9)  # so that a split on spaces leaves the numbers
_SAMPLE_ROWS = 20  # few, as a cell can hold thousands of numbers


def stack_vectors(rows: Sequence[Any], name: str, place: Place, width: int | None = None) -> Floats:
    """One row for each vector, and NaN for None. `width` is the audit's, if these are new rows."""
    sizes = [0 if row is None else np.size(np.asarray(row, dtype=object)) for row in rows]
    like = "the audit's rows"
    if width is None:
        like = "the other rows"
        counts = Counter(filter(None, sizes))
        width = max(counts, key=counts.__getitem__, default=1)
    limits.check_array_size(f"The column {quoted(name)}", len(rows) * width)
    vectors = np.full((len(rows), width), np.nan)
    for number, (row, size) in enumerate(zip(rows, sizes, strict=True)):
        try:
            if size:
                vectors[number] = np.asarray(row, dtype=np.float64).reshape(width)
        except (TypeError, ValueError, OverflowError):
            raise GraphPoisonError(
                f"{place(number)}: {quoted(name)} holds {quoted(row)}, not a list of {width:,} numbers like "
                f"{like}. Correct it, or leave it empty."
            ) from None
    return vectors


def unpack_vectors(column: Column, gaps: Bools, place: Place) -> Floats | None:
    """The vectors in cells such as `1,0,0` or `[0.3 0.1]`. None if the column holds something else."""
    sample = [str(cell).strip() for cell in column.cells[~gaps][:_SAMPLE_ROWS]]
    if sum(bool(_PACKED.fullmatch(text)) for text in sample) < MOSTLY * len(sample):
        return None
    if all(map(_TELEPHONE.fullmatch, sample)):
        return None
    rows = split_vectors(column, gaps, place)
    lengths = Counter(len(row) for row in rows if row is not None)
    are_fractions = any("." in text for text in sample)
    if max(lengths.values()) < MOSTLY * lengths.total() and not are_fractions:  # lists of codes
        return None
    return stack_vectors(rows, column.name, place)


def split_vectors(column: Column, gaps: Bools, place: Place) -> list[list[str] | None]:
    rows = [
        None if gap else str(cell).translate(_SEPARATORS).split()
        for cell, gap in zip(column.cells, gaps, strict=True)
    ]
    for number, row in enumerate(rows):
        if row and "..." in row:
            raise GraphPoisonError(
                f"{place(number)}: the vector in {quoted(column.name)} was cut short with '...' when it was "
                "saved. Save the table as Parquet."
            )
    return rows
