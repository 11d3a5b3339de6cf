"""What a reader knows of new rows before it sees them: the audit's columns. They match by name, or else by position."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import cached_property, lru_cache
from itertools import chain
from typing import NamedTuple

import numpy as np

from graphpoison.core.errors import GraphPoisonError
from graphpoison.data.encoding import (
    CategoryCoder,
    Encoding,
    InputColumn,
    NumberCoder,
    TableLayout,
    VectorCoder,
)
from graphpoison.data.io import limits
from graphpoison.data.io.tables.table import ID_NAMES, LABEL_NAMES, Cell, Row, is_word
from graphpoison.data.remarks import counted, hint, listed, quoted
from graphpoison.data.spelling import category_key, fold, name_key, positions_of, spell

# The roles that new rows without a header may lack. Each set holds the one before, so their widths differ.
_MAY_LACK = ((), ("label",), ("label", "annotator"), ("label", "annotator", "id", "dropped", "unused"))


class Match(NamedTuple):
    features: list[tuple[int, InputColumn]]  # with their positions in the new rows, in the features' order
    id_position: int | None
    note: str | None = None


class Schema:
    """The columns that the audit read. A matrix counts as a table of numbers."""

    def __init__(self, encoding: Encoding) -> None:
        self.encoding = encoding
        self.match = lru_cache(maxsize=16)(self._match)  # requests to a server repeat their names
        layout = encoding.layout
        coders = [column.coder for column in layout.features] if isinstance(layout, TableLayout) else []
        self.is_numeric = all(isinstance(coder, NumberCoder | VectorCoder) for coder in coders)
        self._categories = [coder for coder in coders if isinstance(coder, CategoryCoder)]

    @cached_property
    def table(self) -> TableLayout:
        layout = self.encoding.layout
        if isinstance(layout, TableLayout):
            return layout
        if layout.n_columns > limits.MAX_TABLE_COLUMNS:
            raise GraphPoisonError(
                f"The model needs {layout.n_columns:,} columns, too many for a table. Give a sparse matrix."
            )
        names = layout.genes or [f"column {position}" for position in range(layout.n_columns)]
        fills = layout.fills_of(np.arange(layout.n_columns)).tolist()
        columns = (
            InputColumn(name, "feature", bool(layout.genes), NumberCoder(fills[position]), position)
            for position, name in enumerate(names)
        )
        return TableLayout(tuple(columns))

    @cached_property
    def has_names(self) -> bool:
        columns = self.table.columns
        return any(column.is_named for column in columns) and not _are_positions(c.name for c in columns)

    def is_category(self, cell: Cell) -> bool:
        return any(category_key(spell(cell), coder.is_literal) in coder.places for coder in self._categories)

    @cached_property
    def _keys(self) -> set[str]:
        return {name_key(column.name) for column in self.table.features if self.has_names}

    def names_in(self, row: Row) -> set[str]:
        return self._keys.intersection(name_key(spell(cell)) for cell in row)

    def find_header(self, rows: Sequence[Row]) -> int | None:
        """Which of these rows names the most of the audit's features, if any does."""
        counts = {}
        for number, found in enumerate(map(self.names_in, rows)):
            is_whole = bool(found) and found == self._keys
            if any(map(is_word, found)) or (is_whole and not number):  # names may be numbers, as data is
                counts[number] = len(found)
                if is_whole and len(rows[number]) > 1:
                    break
        return max(counts, key=counts.__getitem__, default=None)

    def by_position(self, width: int) -> list[InputColumn] | None:
        """What each of so many columns is, if they can be the audit's. Vectors may be spread over columns."""
        choices = [[c for c in self.table.columns if c.role not in roles] for roles in _MAY_LACK]
        spread = ([entry for column in columns for entry in _entries(column)] for columns in choices)
        return next((columns for columns in chain(choices, spread) if len(columns) == width), None)

    def _match(
        self, names: Sequence[str], source: str, spare: str = "", vectors: Sequence[int] = ()
    ) -> Match:
        """`names` has "" for a column without one, and `spare` is the user's for the ids. `vectors` hold lists."""
        spelled = [name or f"column {position}" for position, name in enumerate(names)]
        found = self._by_name(names, spelled, source)
        note = None
        layout = self.encoding.layout
        if not found and len(vectors) == 1 and not isinstance(layout, TableLayout):  # the matrix's rows
            coder = VectorCoder(layout.fills_of(np.arange(layout.n_columns)))
            found = {vectors[0]: InputColumn(spelled[vectors[0]], "feature", coder=coder)}
        elif not found:
            found = self._in_order(names, source, spare)
            if self.has_names or not _are_positions(filter(None, names)):
                note = f"The columns of {source} were matched by position, as {listed(c.name for c in found.values())}."
        features = [(position, column) for position, column in found.items() if column.coder]
        features.sort(key=lambda pair: pair[1].first_feature)
        # The ids are the audit's, or else in a column that is named as ids are.
        ids = [at for at, column in found.items() if column.name == self.table.id_name]
        others = sorted(set(range(len(names))) - {position for position, _ in features})
        for keys in ({name_key(self.table.id_name or "id")}, ID_NAMES):
            ids += [at for at in others if name_key(spelled[at]) in keys]
        return Match(features, next((at for at in ids if at in others), None), note)

    def _by_name(self, names: Sequence[str], spelled: list[str], source: str) -> dict[int, InputColumn]:
        """The audit's column at each position. Empty unless both sides have names."""
        columns = self.table.columns
        if not any(names) or not any(column.is_named for column in columns):
            return {}
        positions = positions_by_name([column.name for column in columns], spelled)
        found = list(zip(positions, columns, strict=True))
        absent = [column.name for position, column in found if position is None and column.coder]
        if not absent:
            return {position: column for position, column in found if position is not None}
        if not self.has_names or _are_positions(names):
            return {}
        if (count := list(map(name_key, spelled)).count(name_key(absent[0]))) > 1:
            raise GraphPoisonError(f"{source} has {count} columns named {quoted(absent[0])}. Keep one.")
        noun, them = ("column", "it") if len(absent) == 1 else ("columns", "them")
        fix = f"Add or rename {them}."
        if len(absent) == len(self.table.features):
            fix += hint("header", " If the file has no header, set {}=false.")
        raise GraphPoisonError(
            f"{source} lacks the {noun} {listed(absent)}, which the model needs. It has {listed(spelled)}. {fix}"
        )

    def _in_order(self, names: Sequence[str], source: str, spare: str) -> dict[int, InputColumn]:
        n_features = len(self.table.features)
        n_columns = len(self.table.columns)
        positions = list(range(len(names)))
        if any(names) and n_features == n_columns < len(names):  # the surplus may be labels or ids
            others = LABEL_NAMES | ID_NAMES | {"", "y", "unnamed0"}
            others |= {name_key(self.encoding.target_name), name_key(spare)}
            positions = [position for position in positions if name_key(names[position]) not in others]
        if columns := self.by_position(len(positions)):
            return dict(zip(positions, columns, strict=True))
        needed = f"{n_features:,}"
        fix = "Give them in the audit's order"
        if self.has_names:
            needed += f" ({listed(self.encoding.column_names)})"
            fix += ", or by name"
        if n_columns > n_features:
            needed += f", or all {n_columns:,} that the audit read"
        raise GraphPoisonError(
            f"{source} has {counted(len(names), 'column')}, but the model needs {needed}. {fix}."
        )


@lru_cache(maxsize=8)
def schema_of(encoding: Encoding) -> Schema:
    """A model's schema is prepared once, and then serves every request."""
    return Schema(encoding)


def positions_by_name(wanted: Sequence[str], given: Sequence[str]) -> list[int | None]:
    """Where each `wanted` name is, in any case and spacing. One that recurs must recur as often, and goes in order."""
    found: dict[int, int] = {}
    # Label Studio keeps a row's own fields under `data`.
    keys: tuple[Callable[[str], str], ...] = (str, fold, name_key, lambda name: name.removeprefix("data."))
    for key in keys:
        taken = set(found.values())
        ours = positions_of("" if number in found else key(name) for number, name in enumerate(wanted))
        theirs = positions_of("" if position in taken else key(name) for position, name in enumerate(given))
        for name, numbers in ours.items():
            if name and len(numbers) == len(theirs.get(name, ())):
                found.update(zip(numbers, theirs[name], strict=True))
    return [found.get(number) for number in range(len(wanted))]


def _are_positions(names: Iterable[str]) -> bool:
    """Whether the names are 0, 1, 2, ..., as pandas names columns by default."""
    return all(name == str(position) for position, name in enumerate(names))


def _entries(column: InputColumn) -> list[InputColumn]:
    if not isinstance(column.coder, VectorCoder):
        return [column]
    return [
        replace(column, coder=NumberCoder(fill), first_feature=column.first_feature + entry)
        for entry, fill in enumerate(column.coder.fills.tolist())
    ]
