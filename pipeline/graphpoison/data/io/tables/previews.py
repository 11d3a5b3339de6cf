"""Keep the cells of a table that its rows' previews will show."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from graphpoison.core.arrays import Floats
from graphpoison.data.io.tables.table import Column
from graphpoison.data.previews import LONGEST, Previews
from graphpoison.data.spelling import spell, tidy

_MOST_COLUMNS = 30  # a wider table would be held twice, and a preview shows only a few


def previews_of(
    texts: list[Column], features: list[Column], numbers: Mapping[Column, Floats]
) -> Previews | None:
    """`texts` are free text. `numbers` holds the values of the columns that were read as numbers."""
    others = [column for column in features if column.vectors is None and column not in texts]
    columns = [*texts, *others][:_MOST_COLUMNS]
    if not columns:
        return None
    cells = tuple(numbers[column] if column in numbers else _short_texts(column) for column in columns)
    return Previews(tuple(tidy(column.name) for column in columns), cells, min(len(texts), len(columns)))


def _short_texts(column: Column) -> NDArray[Any]:
    # One character too many tells that the text goes on.
    texts = [tidy(spell(value))[: LONGEST + 1].encode(errors="replace") for value in column.values]
    return np.where(column.gaps(), b"", np.array(texts)[column.codes])
