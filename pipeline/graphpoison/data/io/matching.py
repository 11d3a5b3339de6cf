"""Which column of new rows is which of the audit's: by name, or else by position."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain

import numpy as np

from graphpoison.core.errors import GraphPoisonError
from graphpoison.core.options import option
from graphpoison.data.encoding import Encoding, InputColumn, NumberCoder, TableLayout, VectorCoder
from graphpoison.data.io import limits
from graphpoison.data.io.tables.table import ID_NAMES, LABEL_NAMES
from graphpoison.data.remarks import Remarks, counted, listed, quoted
from graphpoison.data.spelling import fold, name_key, positions_of

# The roles that new rows without a header may lack. Each set holds the one before, so their widths differ.
_MAY_LACK = ((), ("label",), ("label", "annotator"), ("label", "annotator", "id", "dropped", "unused"))


@dataclass(frozen=True)
class Match:
    features: list[tuple[int, InputColumn]]  # with their positions in the new rows, in the features' order
    id_position: int | None


def positions_by_name(wanted: Sequence[str], given: Sequence[str]) -> list[int | None]:
    """Where each `wanted` name is, in any case and spacing. One that recurs must recur as often, and goes in order."""
    found: dict[int, int] = {}
    # Label Studio keeps a row's own fields under `data`.
    keys: tuple[Callable[[str], str], ...] = (str, fold, name_key, lambda name: name.removeprefix("data."))
    for key in keys:
        if len(found) == len(wanted):
            break
        taken = set(found.values())
        ours = positions_of("" if number in found else key(name) for number, name in enumerate(wanted))
        theirs = positions_of("" if position in taken else key(name) for position, name in enumerate(given))
        for name, numbers in ours.items():
            if name and len(numbers) == len(theirs.get(name, ())):
                found.update(zip(numbers, theirs[name], strict=True))
    return [found.get(number) for number in range(len(wanted))]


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
    """Whether the names are 0, 1, 2, ..., as pandas names columns by default."""
    return all(name == str(position) for position, name in enumerate(names))


class Expected:
    """The columns that the audit read. A matrix counts as a table of numbers."""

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
        columns = []
        for position, name in enumerate(names):
            columns.append(
                InputColumn(name, "feature", bool(layout.genes), NumberCoder(fills[position]), position)
            )
        return TableLayout(tuple(columns))

    @cached_property
    def has_names(self) -> bool:
        columns = self.table.columns
        return any(column.is_named for column in columns) and not are_positions(c.name for c in columns)

    @cached_property
    def name_keys(self) -> frozenset[str]:
        return frozenset(name_key(column.name) for column in self.table.columns if self.has_names)

    def by_position(self, width: int) -> list[InputColumn] | None:
        """What each of so many columns is, if they can be the audit's. Vectors may be spread over columns."""
        choices = [
            [column for column in self.table.columns if column.role not in roles] for roles in _MAY_LACK
        ]
        spread = ([entry for column in columns for entry in _entries(column)] for columns in choices)
        return next((columns for columns in chain(choices, spread) if len(columns) == width), None)

    def match(
        self, names: Sequence[str], source: str, remarks: Remarks, vectors: Sequence[int] = ()
    ) -> Match:
        """`names` has "" for a column without one. The columns at `vectors` have a list in each cell."""
        columns = self.table.columns
        spelled = [name or f"column {position}" for position, name in enumerate(names)]
        if any(names) and any(column.is_named for column in columns):
            found = list(zip(positions_by_name([c.name for c in columns], spelled), columns, strict=True))
            absent = [column.name for position, column in found if position is None and column.coder]
            if not absent:
                return self._match([(at, column) for at, column in found if at is not None], spelled, source)
            if self.has_names and not are_positions(names):
                raise lack_of(absent, spelled, source)

        layout = self.encoding.layout
        if len(vectors) == 1 and not isinstance(
            layout, TableLayout
        ):  # each vector is a row of the audit's matrix
            coder = VectorCoder(layout.fills_of(np.arange(layout.n_columns)))
            column = InputColumn(spelled[vectors[0]], "feature", coder=coder)
            return self._match([(vectors[0], column)], spelled, source)

        positions = list(range(len(names)))
        had_only_features = len(self.table.features) == len(columns)
        if any(names) and had_only_features and len(columns) < len(names):  # the surplus may be labels or ids
            others = LABEL_NAMES | ID_NAMES | {"", "y", "unnamed0", name_key(self.encoding.target_name)}
            others |= {name_key(str(self._id_column or ""))}
            positions = [position for position in positions if name_key(names[position]) not in others]
        fitting = self.by_position(len(positions))
        if fitting is None:
            raise self.misfit(source, len(names))
        if self.has_names or not are_positions(filter(None, names)):
            which = f", as {listed(column.name for column in fitting)}" if self.has_names else ""
            remarks.note(f"The columns of {source} were matched by position{which}.")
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
        features = [(position, column) for position, column in found if column.coder]
        features.sort(key=lambda pair: pair[1].first_feature)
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


def _entries(column: InputColumn) -> list[InputColumn]:
    if not isinstance(column.coder, VectorCoder):
        return [column]
    return [
        replace(column, coder=NumberCoder(fill), first_feature=column.first_feature + entry)
        for entry, fill in enumerate(column.coder.fills.tolist())
    ]
