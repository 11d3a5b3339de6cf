"""Find the row and the label that a line of a list of verified labels means.

Such a list has usually been through a spreadsheet, which rounds numbers, writes decimal commas and turns ids into
dates. So cells are matched loosely. It may also have been made for other data, where its labels would land on the
wrong rows without a sign. So each line's id, old label and `row_check` must agree with the data. Its row number need
not, if the ids are unique: the data may have been sorted or extended since.
"""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from math import isclose, isfinite, isnan, nan
from typing import NoReturn

import numpy as np

from graphpoison.core.errors import GraphPoisonError
from graphpoison.data.dataset import Dataset
from graphpoison.data.io.tables.cell_values import numbers_by_mark
from graphpoison.data.labels import NO_CLASS, NO_LABEL, is_placeholder
from graphpoison.data.remarks import listed, quoted
from graphpoison.data.row_checks import checks_agree, row_checks
from graphpoison.data.spelling import (
    fold,
    is_fraction,
    is_slip_for,
    loose_identity,
    positions_of,
    tidy,
    to_number,
)
from graphpoison.data.split import Split

_SHOWN_PRECISION = 5e-3  # a spreadsheet may save a number with only the digits that it shows
_LONGEST_EXACT = 1e15  # and it keeps 15 digits at most
# Our tables put an apostrophe before whatever a spreadsheet might run as a formula, also within a cell.
_FORMULA_GUARD = re.compile(r"""(?<![^;\s])'(?=[\s"]*[=+\-@\uff1d\uff0b\uff0d\uff20])""")
# What a spreadsheet makes of an id that it takes for a date: 04-Mar, 2024-03-04 00:00:00, or its count of days.
_DATE = re.compile(r"\d{5}|(\d{1,4}|[^\W\d]{3})([-/.: T]+(\d{1,4}|[^\W\d]{3,4}))+")
# What people write to pass judgement on a label, without naming one.
_JUDGEMENTS = frozenset(
    {"ok", "okay", "correct", "right", "wrong", "yes", "no", "true", "false", "x", "same"}
)
_HOW_TO_FILL = f"Write the right label, or {NO_CLASS} to set the row aside, or leave the cell empty."


@dataclass(frozen=True)
class Line:
    """One line of a list. Its cells are text, and empty where not given."""

    place: str
    row: str = ""
    id: str = ""
    label: str = ""  # as the data gave it when the list was made
    verified_label: str = ""
    row_check: str = ""

    def refuse(self, reason: str) -> NoReturn:
        raise GraphPoisonError(f"{self.place}: {reason}")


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


class RowMatcher:
    """`data` holds the split's rows as they were read."""

    def __init__(self, split: Split, data: Dataset | Split) -> None:
        self.split = split
        self._data = data
        ids = [] if split.ids is None else split.ids.tolist()
        self._ids = _Names(ids)
        self._has_unique_ids = 0 < len(set(ids)) == len(ids)

    def node(self, line: Line) -> int | None:
        """None if the ids are unique, and the line's is no longer among them."""
        if line.id and self._has_unique_ids:
            node = self._node_among_unique_ids(line)
        else:
            node = self._node_of_row(line) if line.row else self._node_of_id(line)
        if node is not None and not self._passes_check(node, line):
            line.refuse(
                f"row {self.split.rows[node]} has other features than when this list was made, so the list seems "
                "to belong to other data. If you have only edited the data, delete the column row_check."
            )
        return node

    def has_number(self, node: int, line: Line) -> bool:
        return bool(self.split.rows[node] == to_number(line.row))

    def _numbered(self, line: Line) -> int | None:
        node = int(np.searchsorted(self.split.rows, to_number(line.row) or 0))
        return node if node < len(self.split.rows) and self.has_number(node, line) else None

    def _passes_check(self, node: int, line: Line) -> bool:
        return not line.row_check or checks_agree(
            line.row_check, row_checks(self._data, self.split.rows[[node]])[0]
        )

    def _node_among_unique_ids(self, line: Line) -> int | None:
        """The row's number still helps with an id that a spreadsheet has changed."""
        node = self._numbered(line)
        if node is not None and self._may_have_id(node, line) and self._passes_check(node, line):
            return node
        return self._node_of_id(line) if self._ids.find(line.id) else None

    def _node_of_id(self, line: Line) -> int:
        if not line.id:
            line.refuse("it names no row. Give its number.")
        if self.split.ids is None:
            line.refuse("it names no row, and this data has no ids. Give its number.")
        nodes = self._ids.find(line.id)
        if len(nodes) != 1:
            line.refuse(f"{len(nodes) or 'no'} rows have the id {quoted(line.id)}. Give the row's number.")
        return nodes[0]

    def _node_of_row(self, line: Line) -> int:
        question = "Is this list from other data?"
        node = self._numbered(line)
        if node is None:
            last = self.split.rows[-1]
            line.refuse(f"this run has no row {quoted(line.row)}. Rows count from 0 to {last}. {question}")
        if line.id and not self._may_have_id(node, line):
            line.refuse(f"row {line.row} does not have the id {quoted(line.id)}. {question}")
        return node

    def _may_have_id(self, node: int, line: Line) -> bool:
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
        return bool(line.row_check and _DATE.fullmatch(line.id)) and not named


class LabelMatcher:
    """A class that the data lacks joins `new_classes`, unless it looks like a slip."""

    def __init__(self, split: Split) -> None:
        self._split = split
        self.new_classes: list[str] = []
        self._classes = _Names(split.classes or ())

    def has_label(self, node: int, line: Line) -> bool:
        """Whether the data gives the node the line's old label, or has since been corrected to its verified one."""
        split = self._split
        given = [split.target[node]]
        if split.answers is not None:
            given += split.answers[split.labeled == node].tolist()
        tolerance = _SHOWN_PRECISION if split.classes is None else 0

        def is_given(value: float) -> bool:
            return (
                isnan(given[0])
                if isnan(value)
                else any(isclose(value, label, rel_tol=tolerance) for label in given)
            )

        values = [self._value(line.label), self._value(line.verified_label)]
        if split.classes is None:  # in which 1,234 may be thousands too
            values.append(numbers_by_mark(line.label).get("."))
        return any(is_given(value) for value in values if value is not None)

    def verified_value(self, line: Line) -> float:
        """NaN for a row that is set aside."""
        cell = line.verified_label
        value = self._value(cell)
        if self._split.classes is not None:
            return self._new_class(line, self._split.classes) if value is None else value
        if value is None:
            line.refuse(f"{quoted(cell)} is not a number. {_HOW_TO_FILL}")
        is_ambiguous = len(set(numbers_by_mark(cell.removeprefix("'")).values())) > 1
        if is_ambiguous and "," in cell:
            line.refuse(
                f"the comma in {quoted(cell)} could mark thousands or decimals. Write it with a point, or none."
            )
        if is_ambiguous and list(numbers_by_mark(line.label)) == [","]:
            line.refuse(
                f"the point in {quoted(cell)} could mark thousands or decimals, as the label has a decimal comma. "
                "Write it like the label."
            )
        return value

    def _new_class(self, line: Line, of_data: tuple[str, ...]) -> int:
        name = tidy(_FORMULA_GUARD.sub("", line.verified_label))
        classes = [*of_data, *self.new_classes]
        if_new = "If it is a new class, give it to a row in your data."
        if meant := [other for other in classes if is_slip_for(name, other)]:
            line.refuse(
                f"{quoted(name)} is not one of the classes, and looks like a slip for {listed(meant, 3)}. "
                f"Correct it. {if_new}"
            )
        if not _may_join(name, of_data):
            line.refuse(
                f"{quoted(name)} is not one of the classes {listed(classes)}. {_HOW_TO_FILL} {if_new}"
            )
        self.new_classes.append(name)
        self._classes = _Names([*classes, name])
        return len(classes)

    def _value(self, cell: str) -> float | None:
        """The class index or the number in a cell, or NaN for `NO_CLASS`. None if it holds none of these."""
        if len(indices := self._classes.find(cell)) == 1:
            return indices[0]
        if fold(cell) == NO_CLASS:
            return nan
        if self._split.classes is not None:
            return None
        numbers = [*map(to_number, _readings(tidy(cell))), *numbers_by_mark(cell.removeprefix("'")).values()]
        return next((number for number in numbers if number is not None and isfinite(number)), None)


def _may_join(name: str, classes: Sequence[str]) -> bool:
    """Whether it is a name of their kind, such as a whole number among whole numbers, and no mere remark."""
    is_remark = fold(name) in NO_LABEL | _JUDGEMENTS or is_placeholder(name)
    is_readable = name.isprintable() and any(map(str.isalnum, name))
    if is_remark or not is_readable:
        return False

    def kind(text: str) -> tuple[bool, bool]:
        return to_number(text) is None, is_fraction(text)

    return kind(name) in set(map(kind, classes))
