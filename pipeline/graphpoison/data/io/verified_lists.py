"""Read a list of verified labels, and find the node and the value that each of its lines means.

Such a list has usually been through a spreadsheet, which rounds numbers, writes decimal commas and turns ids into
dates. So cells are matched loosely. It may also have been made for other data, where its labels would land on the
wrong rows without a sign. So each line's id, old label and `row_check` must agree with the data.
"""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from math import isclose, isfinite
from numbers import Number
from os import PathLike
from pathlib import Path
from typing import Any, NoReturn

import numpy as np
from numpy.typing import NDArray

from graphpoison.core.arrays import Ints
from graphpoison.core.errors import GraphPoisonError
from graphpoison.core.options import option
from graphpoison.data.dataset import ReadOptions
from graphpoison.data.io.formats import read_file
from graphpoison.data.remarks import Place, Remarks, counted, listed, quoted
from graphpoison.data.spelling import loose_identity, name_key, positions_of, spell, tidy, to_number
from graphpoison.data.split import Split

_COLUMNS = ("row", "id", "label", "verified_label", "row_check")
_SHOWN_PRECISION = 5e-3  # a spreadsheet may save a number with only the digits that it shows
_LONGEST_EXACT = 1e15  # and it keeps 15 digits at most
# Our tables put an apostrophe before whatever a spreadsheet might run as a formula, also within a cell.
_FORMULA_GUARD = re.compile(r"""(?<![^;\s])'(?=[\s"]*[=+\-@\uff1d\uff0b\uff0d\uff20])""")


def read_verified(
    source: Any, split: Split, row_checks: Callable[[Ints], NDArray[np.str_]], remarks: Remarks
) -> dict[int, float]:
    """The verified class index or regression target of each node that `source` gives one for.

    `source` is as in `with_verified`, and `row_checks` hashes rows of the data.
    """
    matcher = _Matcher(split)
    labels: dict[int, float] = {}
    for line in _lines(source, split, remarks):
        if not (line.row or line.id or line.verified_label):
            continue
        node = matcher.node(line)
        row = split.rows[node]
        if line.row_check and line.row_check != row_checks(np.array([row]))[0]:
            line.refuse(
                f"row {row} has other features than when this list was made, so the list seems to belong to "
                "other data. If you have only edited the data, delete the column row_check."
            )
        if line.label and not matcher.has_label(node, line):
            line.refuse(
                f"the data does not give row {row} the label {quoted(line.label)}, so the list seems to belong "
                "to other data. If you have corrected the data, write the same label under verified_label."
            )
        if line.verified_label:
            value = matcher.verified_value(line)
            if labels.setdefault(node, value) != value:
                line.refuse(f"row {row} has another verified label further up. Keep one of them.")
    if labels and isinstance(source, str | PathLike) and Path(source).name == "label_next.csv":
        _warn_of_forgotten_list(Path(source).expanduser().with_name("verify.csv"), matcher, labels, remarks)
    return labels


@dataclass(frozen=True)
class _Line:
    """One line of a list. Its cells are text, and empty where not given."""

    place: str
    row: str = ""
    id: str = ""
    label: str = ""  # as the data gave it when the list was made
    verified_label: str = ""
    row_check: str = ""

    def refuse(self, reason: str) -> NoReturn:
        raise GraphPoisonError(f"{self.place}: {reason}")


def _lines(source: Any, split: Split, remarks: Remarks) -> list[_Line]:
    if isinstance(source, list | tuple) and not any(isinstance(part, Number) for part in source):
        return [line for part in source for line in _lines(part, split, remarks)]
    if isinstance(source, str | PathLike):
        path = Path(source).expanduser()
        table = read_file(path, ReadOptions(), remarks).arranged(header=True, remarks=remarks).table
        if table is None:
            raise GraphPoisonError(f"{path.name} is not a table. Save it as CSV or xlsx.")
        return _lines_of_columns(
            {column.name: column.texts for column in table.columns}, path.name, table.place
        )
    if hasattr(source, "columns"):  # a DataFrame
        cells = source.astype(object).where(source.notna(), None)
        columns = {str(name): list(map(spell, cells[name])) for name in cells}
        return _lines_of_columns(columns, "verified", lambda row: f"verified, line {row + 1}")
    if hasattr(source, "items"):
        return _lines_of_mapping(source, split, remarks)
    raise GraphPoisonError("verified must be a dictionary {row: label}, or a filled-in verify.csv.")


def _lines_of_columns(columns: dict[str, list[str]], source: str, place: Place) -> list[_Line]:
    fields = {name_key(name): name for name in _COLUMNS}
    found: dict[str, list[str]] = {}
    for name, cells in columns.items():
        if field := fields.get(name_key(name)):
            found.setdefault(field, cells)
    if "verified_label" not in found or not ("row" in found or "id" in found):
        raise GraphPoisonError(
            f"{source} needs the column verified_label, and row or id. Start from verify.csv."
        )
    return [
        _Line(place(row), **{field: cells[row] for field, cells in found.items()})
        for row in range(len(found["verified_label"]))
    ]


def _lines_of_mapping(source: Any, split: Split, remarks: Remarks) -> list[_Line]:
    """A number is a row and a text is an id. A Series goes by the data's ids, unless its index is named row."""
    row_of_id = {} if split.ids is None else dict(zip(split.ids.tolist(), split.rows, strict=True))
    keys_are_ids = bool(row_of_id) and not isinstance(source, Mapping) and source.index.name != "row"
    lines = []
    ambiguous = []  # row numbers that are also the id of another row
    for key, label in source.items():
        place = f"verified[{key!r}]"
        if keys_are_ids or isinstance(key, str):
            lines.append(_Line(place, id=spell(key), verified_label=spell(label)))
        else:
            lines.append(_Line(place, row=spell(key), verified_label=spell(label)))
            if row_of_id.get(spell(key), key) != key:
                ambiguous.append(key)
    if ambiguous:
        key = ambiguous[0]
        remarks.warn(f"verified[{key}] was taken as row {key}, counted from 0. For that id, write '{key}'.")
    return lines


def _readings(cell: str) -> Iterator[str]:
    """What the cell may have been before a spreadsheet saved it, the likeliest first."""
    yield cell
    yield cell.removeprefix("'")
    yield _FORMULA_GUARD.sub("", cell)
    if cell.count(",") == 1 and to_number(cell.replace(",", ".")) is not None:
        yield cell.replace(",", ".")


class _Names:
    """Classes or ids, among which a cell is looked up. Each method gives the indices of all that match."""

    def __init__(self, names: Sequence[str]) -> None:
        self._names = names

    def find(self, cell: str) -> list[int]:
        for text in _readings(cell):
            if text in self._by_spelling:
                return self._by_spelling[text]
        return self.find_loosely(cell)

    def find_loosely(self, cell: str) -> list[int]:
        """In any letter case and number format."""
        for key in map(loose_identity, _readings(cell)):
            if key in self._by_identity:
                return self._by_identity[key]
        return []

    @cached_property
    def _by_spelling(self) -> dict[str, list[int]]:
        return positions_of(self._names)

    @cached_property
    def _by_identity(self) -> dict[str | float, list[int]]:
        return positions_of(map(loose_identity, self._names))


class _Matcher:
    """Finds the node and the label that a line means in one split."""

    def __init__(self, split: Split) -> None:
        self.split = split
        self._classes = _Names(split.classes or ())
        self._ids = _Names([] if split.ids is None else split.ids.tolist())

    def node(self, line: _Line) -> int:
        """By the line's row number, or else by its id."""
        if line.row:
            return self._node_of_row(line)
        if not line.id:
            line.refuse("it names no row. Give its number.")
        if self.split.ids is None:
            line.refuse("it names no row, and this data has no ids. Give its number.")
        nodes = self._ids.find(line.id)
        if len(nodes) != 1:
            line.refuse(f"{len(nodes) or 'no'} rows have the id {quoted(line.id)}. Give the row's number.")
        return nodes[0]

    def _node_of_row(self, line: _Line) -> int:
        rows = self.split.rows
        question = "Is this list from other data?"
        number = to_number(line.row)
        node = int(np.searchsorted(rows, number or 0))
        if node == len(rows) or rows[node] != number:
            line.refuse(
                f"this run has no row {quoted(line.row)}. Rows count from 0 to {rows[-1]}. {question}"
            )
        if line.id and not self._may_have_id(node, line):
            line.refuse(f"row {line.row} does not have the id {quoted(line.id)}. {question}")
        return node

    def _may_have_id(self, node: int, line: _Line) -> bool:
        if self.split.ids is None:
            return True
        named = self._ids.find_loosely(line.id)
        if node in named:
            return True
        true_id = to_number(self.split.ids[node])
        shown_id = to_number(line.id.replace(",", "."))
        if true_id is not None and shown_id is not None:
            may_be_rounded = "e" in line.id.lower() or abs(true_id) >= _LONGEST_EXACT
            return may_be_rounded and isclose(true_id, shown_id, rel_tol=_SHOWN_PRECISION)
        # An id such as 3-4 comes back as a date. If it names no other row, `row_check` decides.
        return bool(line.row_check) and not named

    def has_label(self, node: int, line: _Line) -> bool:
        """Whether the data gives the node the line's old label, or has since been corrected to its verified one."""
        split = self.split
        given = [split.target[node]]
        if split.answers is not None:
            given += split.answers[split.labeled == node].tolist()
        tolerance = _SHOWN_PRECISION if split.classes is None else 0
        for cell in (line.label, line.verified_label):
            value = self._value(cell)
            if value is not None and any(isclose(value, label, rel_tol=tolerance) for label in given):
                return True
        return False

    def verified_value(self, line: _Line) -> float:
        cell = line.verified_label
        classes = self.split.classes
        value = self._value(cell)
        if value is None:
            wanted = "a number" if classes is None else f"one of the classes {listed(classes)}"
            line.refuse(f"{quoted(cell)} is not {wanted}. Write the right label, or leave the cell empty.")
        whole, _, decimals = cell.lstrip("+-").partition(",")
        if classes is None and len(decimals) == 3 and 0 < len(whole.lstrip("0")) <= 3:
            line.refuse(
                f"the comma in {quoted(cell)} could mark thousands or decimals. Write it with a point, or none."
            )
        return value

    def _value(self, cell: str) -> float | None:
        """The class index or the number in a cell. None if it holds neither."""
        if self.split.classes is not None:
            indices = self._classes.find(cell)
            return indices[0] if len(indices) == 1 else None
        for number in map(to_number, _readings(tidy(cell))):
            if number is not None and isfinite(number):
                return number
        return None


def _warn_of_forgotten_list(
    path: Path, matcher: _Matcher, labels: dict[int, float], remarks: Remarks
) -> None:
    """label_next.csv came alone, and the verify.csv at `path` beside it may hold labels too."""
    with suppress(GraphPoisonError, OSError):  # the user did not ask for that file
        lines = _lines(path, matcher.split, Remarks())
        n_forgotten = sum(matcher.node(line) not in labels for line in lines if line.verified_label)
        if n_forgotten:
            both = option("verified", ["FOLDER/verify.csv", "FOLDER/label_next.csv"]).replace(", ", ",")
            remarks.warn(
                f"{path} holds {counted(n_forgotten, 'verified label')} that this run lacks. Pass both: {both}."
            )
