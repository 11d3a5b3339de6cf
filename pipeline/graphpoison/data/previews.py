"""Some cells of each row of a table, kept as the input has them, so that a list can show a person the row."""

from dataclasses import dataclass, replace
from math import isnan
from typing import Any

import numpy as np
from numpy.typing import NDArray

from graphpoison.core.arrays import Ints

LONGEST = 200  # characters of a preview; about what a spreadsheet shows without scrolling


@dataclass(frozen=True)
class Previews:
    names: tuple[str, ...]
    # Each holds numbers with NaN for a gap, or short texts in UTF-8, which take a quarter of the room of NumPy's own.
    columns: tuple[NDArray[Any], ...]
    n_texts: int = 0  # the first so many columns are free text

    def __getitem__(self, rows: Ints) -> "Previews":
        """These rows, and empty cells for -1."""
        columns = tuple(column[rows] for column in self.columns)
        for column in columns:
            column[rows < 0] = b"" if column.dtype.kind == "S" else np.nan
        return replace(self, columns=columns)

    def texts(self, column: int) -> list[str]:
        """The cells of one column, with "" for a gap."""
        cells = self.columns[column].tolist()
        if self.columns[column].dtype.kind == "S":
            return [cell.decode() for cell in cells]
        return list(map(_spelled, cells))


def _spelled(number: float) -> str:
    """To the seven digits of single precision, but with all those before the point."""
    if isnan(number):
        return ""
    return f"{number:.0f}" if 1e6 < abs(number) < 1e15 else f"{number:.7g}"


STORED = (Previews,)
