"""A long table, which has one line for each label: lines with the same id are one row."""

import numpy as np

from graphpoison.core.arrays import Bools, Ints
from graphpoison.core.errors import GraphPoisonError
from graphpoison.data.io.tables.roles import is_named_like_id
from graphpoison.data.io.tables.table import ITEM_NAMES, Column, Table
from graphpoison.data.remarks import hint, quoted
from graphpoison.data.spelling import identity, name_key, node_name, spell


def first_rows(ids: Column) -> Ints:
    """For each line, the first that has its id. A line without an id stands alone."""
    first: dict[str, int] = {}
    nodes = enumerate(map(node_name, ids.texts))
    return np.array([first.setdefault(node, row) if node else row for row, node in nodes], dtype=np.int64)


def repeats(ids: Column) -> bool:
    return bool((first_rows(ids) != np.arange(len(ids.cells))).any())


def _differs(column: Column, firsts: Ints) -> Bools:
    if (vectors := column.vectors) is not None:
        return np.asarray(
            ((vectors != vectors[firsts]) & ~(np.isnan(vectors) & np.isnan(vectors[firsts]))).any(axis=1)
        )
    cells, rows = column.distinct
    differs, gaps = rows != rows[firsts], column.gaps(set())
    differs &= ~(gaps & gaps[firsts])
    for row in np.flatnonzero(differs):  # perhaps only in spelling
        differs[row] = identity(spell(cells[rows[row]])) != identity(spell(cells[rows[firsts[row]]]))
    return np.asarray(differs)


def could_name_items(column: Column) -> bool:
    return column.vectors is None and (is_named_like_id(column) or name_key(column.name) in ITEM_NAMES)


def find_item_column(columns: list[Column]) -> Column | None:
    """A column such as `item_id` whose values recur, each with the same cells in most other columns."""
    named = list(filter(could_name_items, columns))
    for column in sorted(filter(repeats, named), key=lambda column: -len(column.distinct[0])):
        firsts, others = first_rows(column), [other for other in columns if other not in named]
        if others and 2 * sum(not _differs(other, firsts).any() for other in others) >= len(others):
            return column
    return None


def refuse_differences(table: Table, ids: Column, firsts: Ints, features: list[Column]) -> None:
    for column in features:
        if (differs := _differs(column, firsts)).any():
            row = int(differs.argmax())
            other_ids = hint("id_column", " If these are different rows, name the ids' column with {}=...")
            raise GraphPoisonError(
                f"{table.place(row)}: {quoted(column.name)} is not as in {table.place(int(firsts[row]))}, though "
                f"both have {quoted(ids.texts[row])} in {quoted(ids.name)}. Make them equal, or leave the column "
                f"out{hint('drop', ' with {}=[...]')}."
                + (other_ids or " If these are different rows, give them different ids.")
            )
