"""Which column of new rows is which of the audit's: by name, or else by position."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from graphpoison.core.errors import GraphPoisonError
from graphpoison.core.options import option
from graphpoison.data.encoding import Encoding, InputColumn, NumberCoder, TableLayout, VectorCoder
from graphpoison.data.io import limits
from graphpoison.data.io.tables.table import ID_NAMES, LABEL_NAMES
from graphpoison.data.remarks import Remarks, counted, listed, quoted
from graphpoison.data.spelling import fold, name_key

# What rows without names may lack. Each set holds the last, so the number of columns tells them apart.
_MAY_LACK = (
    (),
    ("label",),
    ("label", "annotator"),
    ("label", "annotator", "id", "dropped", "unused"),
)


@dataclass(frozen=True)
class Match:
    features: list[tuple[int, InputColumn]]  # with their positions in the new rows, in the features' order
    id_position: int | None


def positions_by_name(wanted: Sequence[str], given: Sequence[str]) -> list[int | None]:
    """In any case and spacing. A name that recurs must recur as often, and is then matched in order."""
    found: list[int | None] = [None] * len(wanted)
    # Label Studio keeps a row's own fields under `data`.
    keys: tuple[Callable[[str], str], ...] = (str, fold, name_key, lambda name: name.removeprefix("data."))
    for key in keys:
        taken = set(found)
        ours = defaultdict(list)
        theirs = defaultdict(list)
        for number, name in enumerate(wanted):
            if found[number] is None:
                ours[key(name)].append(number)
        for position, name in enumerate(given if ours else ()):
            if position not in taken:
                theirs[key(name)].append(position)
        for name, numbers in ours.items():
            if name and len(numbers) == len(theirs[name]):
                for number, position in zip(numbers, theirs[name], strict=True):
                    found[number] = position
    return found


def lack_of(absent: list[str], given: Sequence[str], source: str, noun: str = "column") -> GraphPoisonError:
    count = list(map(name_key, given)).count(name_key(absent[0]))
    if count > 1:
        return GraphPoisonError(f"{source} has {count} {noun}s named {quoted(absent[0])}. Keep one.")
    them = "it"
    if len(absent) > 1:
        noun += "s"
        them = "them"
    return GraphPoisonError(
        f"{source} lacks the {noun} {listed(absent)}, which the model needs. It has "
        f"{listed(given) or 'none'}. Add or rename {them}."
    )


def are_positions(names: Iterable[str]) -> bool:
    """As pandas names columns by default."""
    return all(name == str(position) for position, name in enumerate(names))


class Expected:
    """The audit's input as a table, which for a matrix is one of numbers."""

    def __init__(self, encoding: Encoding, id_column: str | int | None = None) -> None:
        self.encoding = encoding
        self._id_column = id_column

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
        return TableLayout(
            tuple(
                InputColumn(name, "feature", bool(layout.genes), NumberCoder(fill), position)
                for position, (name, fill) in enumerate(zip(names, fills, strict=True))
            )
        )

    @cached_property
    def has_names(self) -> bool:
        columns = self.table.columns
        return any(column.is_named for column in columns) and not are_positions(c.name for c in columns)

    @cached_property
    def name_keys(self) -> frozenset[str]:
        return frozenset(name_key(column.name) for column in self.table.columns if self.has_names)

    def by_position(self, width: int) -> list[InputColumn] | None:
        """What each of so many columns is. None if they cannot be the audit's."""
        return next((columns for columns in self._arrangements() if len(columns) == width), None)

    def _arrangements(self) -> Iterator[list[InputColumn]]:
        for roles in _MAY_LACK:
            yield [column for column in self.table.columns if column.role not in roles]
        for roles in _MAY_LACK:
            yield [
                part for column in self.table.columns if column.role not in roles for part in _spread(column)
            ]

    def match(
        self, names: Sequence[str], source: str, remarks: Remarks, vectors: Sequence[int] = ()
    ) -> Match:
        """`names` has "" for a column without one. The columns at `vectors` have a list in each cell."""
        spelled = [name or f"column {position}" for position, name in enumerate(names)]
        if any(names) and any(column.is_named for column in self.table.columns):
            columns = self.table.columns
            found = list(zip(positions_by_name([c.name for c in columns], spelled), columns, strict=True))
            absent = [column.name for position, column in found if position is None and column.coder]
            if not absent:
                return self._match([(at, column) for at, column in found if at is not None], spelled, source)
            if self.has_names and not are_positions(names):
                raise lack_of(absent, spelled, source)
        if len(vectors) == 1 and not isinstance(layout := self.encoding.layout, TableLayout):
            coder = VectorCoder(layout.fills_of(np.arange(layout.n_columns)))
            return self._match(
                [(vectors[0], InputColumn(spelled[vectors[0]], "feature", coder=coder))], spelled, source
            )
        positions = list(range(len(names)))
        if any(names) and len(self.table.features) == len(self.table.columns) < len(names):
            others = LABEL_NAMES | ID_NAMES | {"", "y", "unnamed0", name_key(self.encoding.target_name)}
            others |= {name_key(str(self._id_column or ""))}
            positions = [position for position in positions if name_key(names[position]) not in others]
        if (fitting := self.by_position(len(positions))) is None:
            raise self.misfit(source, len(names))
        if self.has_names or not are_positions(filter(None, names)):
            which = f", as {listed(column.name for column in fitting)}" if self.has_names else ""
            remarks.notes.append(f"The columns of {source} were matched by position{which}.")
        return self._match(list(zip(positions, fitting, strict=True)), spelled, source)

    def misfit(self, source: str, width: int) -> GraphPoisonError:
        n_features = len(self.table.features)
        n_columns = len(self.table.columns)
        needed = f"{n_features:,}"
        fix = "Give them in the audit's order"
        if self.has_names:
            needed += f" ({listed(self.encoding.column_names)})"
            fix += ", or by name"
        if n_columns > n_features:
            needed += f", or all {n_columns:,} that the audit read"
        return GraphPoisonError(
            f"{source} has {counted(width, 'column')}, but the model needs {needed}. {fix}."
        )

    def _match(self, found: list[tuple[int, InputColumn]], names: list[str], source: str) -> Match:
        features = sorted((pair for pair in found if pair[1].coder), key=lambda pair: pair[1].first_feature)
        if (wanted := self._id_column) is not None:
            in_range = isinstance(wanted, int) and -len(names) <= wanted < len(names)
            position = int(wanted) % len(names) if in_range else positions_by_name([str(wanted)], names)[0]
            if position is None:
                raise GraphPoisonError(
                    f"{option('id_column', wanted)} is not a column of {source}, which has {listed(names, 30)}."
                )
            return Match(features, position)
        ids = [at for at, column in found if column.role == "id" and column.name == self.table.id_name]
        taken = {position for position, _ in features}
        for keys in ({name_key(self.table.id_name or "id")}, ID_NAMES):
            ids += [at for at, name in enumerate(names) if at not in taken and name_key(name) in keys]
        return Match(features, ids[0] if ids else None)


def _spread(column: InputColumn) -> list[InputColumn]:
    """A column of vectors as one column for each entry."""
    if not isinstance(column.coder, VectorCoder):
        return [column]
    return [
        replace(column, coder=NumberCoder(fill), first_feature=column.first_feature + entry)
        for entry, fill in enumerate(column.coder.fills.tolist())
    ]
