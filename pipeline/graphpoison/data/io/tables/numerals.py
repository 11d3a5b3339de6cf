"""Numbers as people write them: 1,234.5 and 1.234,5, (12) and 12-, $12 and 12 kg."""

import re
from collections import Counter
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from graphpoison.core.arrays import Bools, Floats
from graphpoison.core.errors import GraphPoisonError
from graphpoison.core.options import option
from graphpoison.data.io.tables.table import Cell, Column, Table
from graphpoison.data.remarks import Remarks, hint, quoted
from graphpoison.data.spelling import GAPS_AMONG_NUMBERS, fold, to_number

# Words too, as a bare comma means a sweep on the command line.
_MARKS = {".": ".", "point": ".", "dot": ".", ",": ",", "comma": ","}
# A sign may stand before the currency, after it, or after the digits.
_PARTS = re.compile(
    r"(?P<sign>[-+]?) ?(?P<currency>[$€£¥₹]?) ?(?P<late_sign>-?)"
    r"(?P<digits>[.,]?[0-9](?:[0-9.,' ]*[0-9])?[.]?(?:e[+-]?[0-9]+)?)(?P<end_sign>-?)"
    r" ?(?P<unit>[%$€£¥₹]|°?[^\W\d_]{1,8}[²³]?(?:/[^\W\d_]{1,3})?)?"
)
# For each decimal mark, the groupings of digits that are valid with it.
_DIGITS = {
    mark: re.compile(
        rf"(?:[1-9]\d{{0,2}}(?:[{group}' ]\d{{3}})+"  # 1,234,567
        rf"|[1-9]\d?(?:[{group}]\d\d)+[{group}]\d{{3}}|\d*)"  # 12,34,567 as in India, or no groups
        rf"(?:[{mark}]\d*)?(?:e[+-]?\d+)?"
    )
    for mark, group in (".,", ",.")
}


@dataclass(frozen=True)
class Numbers:
    values: Floats  # NaN at gaps and words
    words: Bools  # the rows that hold something other than a number or a gap
    n_units: int = 0  # how many different units follow or precede the numbers
    decimal: str | None = None  # the mark, if the table shows it
    unit: str = ""


@dataclass(frozen=True)
class _Written:
    """A cell's value under each decimal mark that fits it."""

    by_mark: dict[str, float]
    unit: str = ""


class NumberReader:
    """Reads a table's columns. A column that does not show its decimal mark follows the other columns."""

    def __init__(self, table: Table, decimal: str | None, remarks: Remarks) -> None:
        self.table = table
        self.chosen = decimal_mark(decimal)
        self.remarks = remarks

    def read(self, column: Column, missing: set[str | float]) -> Numbers:
        gaps = column.gaps(missing)
        if column.plain_numbers is not None and (column.cells.dtype != object or not self._may_use_commas):
            return Numbers(*numbers_in(column, gaps, "."), decimal=self.chosen)
        cells, rows = column.distinct
        written = [_parse(cell) for cell in cells]
        counts = np.bincount(rows[~gaps], minlength=len(cells))
        units: Counter[str] = Counter()
        for cell, count in zip(written, counts.tolist(), strict=True):
            if cell.by_mark and count:
                units[cell.unit] += count
        unit = max(units, key=units.__getitem__, default="")
        if 2 * units[unit] <= counts.sum():
            unit = ""
        mark = self._mark(column, written) if 2 * units.total() >= counts.sum() else "."
        values, words = numbers_in(column, gaps, mark, unit, written)
        if not words.any():
            if unit:
                self.remarks.notes.append(f"Read {quoted(column.name)} as numbers, without {quoted(unit)}.")
            if mark == "," and (note := "Numbers have a decimal comma.") not in self.remarks.notes:
                self.remarks.notes.append(note)
        decimal: str | None = mark
        if not self.chosen and all(cell.by_mark.get(".") == cell.by_mark.get(",") for cell in written):
            decimal = "," if self._may_use_commas else None  # for new rows: these read alike either way
        return Numbers(values, words, len(units) if units.total() == counts.sum() else 0, decimal, unit)

    @cached_property
    def _may_use_commas(self) -> bool:
        if self.chosen:
            return self.chosen == ","
        others = [column for column in self.table.columns if column.plain_numbers is None]
        return any(_shown_mark(_sample(column)) == "," for column in others)

    @cached_property
    def _table_marks(self) -> set[str]:
        return {mark for column in self.table.columns if (mark := _shown_mark(_sample(column)))}

    def _mark(self, column: Column, written: list[_Written]) -> str:
        if mark := self.chosen or _shown_mark(written):
            return mark
        cells, rows = column.distinct
        doubtful = [position for position, cell in enumerate(written) if len(set(cell.by_mark.values())) > 1]
        if not doubtful or ("," not in str(cells[doubtful[0]]) and "," not in self._table_marks):
            return "."
        if len(self._table_marks) == 1:
            return next(iter(self._table_marks))
        raise GraphPoisonError(
            f"{self.table.place(int((rows == doubtful[0]).argmax()))}: {quoted(cells[doubtful[0]])} in "
            f"{quoted(column.name)} may have decimals or thousands. Write plain numbers."
            + hint("decimal", " Or set {}=comma or point.")
        )


def decimal_mark(decimal: str | None) -> str | None:
    if decimal is not None and decimal not in _MARKS:
        raise GraphPoisonError(f"{option('decimal', decimal)} is not point or comma.")
    return _MARKS.get(decimal or "")


def numbers_in(
    column: Column, gaps: Bools, mark: str | None, unit: str = "", written: list[_Written] | None = None
) -> tuple[Floats, Bools]:
    """The `values` and `words` of `Numbers`. With no `mark` it is a point, but 1,234 is too doubtful to read."""
    if column.plain_numbers is not None and (column.cells.dtype != object or mark != ","):
        return np.where(gaps, np.nan, column.plain_numbers), np.zeros_like(gaps)
    cells, rows = column.distinct
    written = written or [_parse(cell) for cell in cells]
    found = np.array(
        [cell.by_mark.get(mark or ".") if cell.unit in ("", unit) else None for cell in written], float
    )
    if mark is None:
        found[
            ["," in str(text) and "," in cell.by_mark for text, cell in zip(cells, written, strict=True)]
        ] = np.nan
    values = np.where(gaps, np.nan, found[rows])
    gaps = gaps | np.array([fold(str(cell)) in GAPS_AMONG_NUMBERS for cell in cells])[rows]
    return values, np.isnan(values) & ~gaps


def _sample(column: Column) -> list[_Written]:
    if column.cells.dtype != object:
        return []
    return [_parse(cell) for cell in dict.fromkeys(column.cells[:2000].tolist())]


def _shown_mark(written: list[_Written]) -> str | None:
    """The mark of most cells that only one mark fits, in a column of mainly numbers."""
    if 2 * sum(bool(cell.by_mark) for cell in written) < len(written) - 1:
        return None
    marks = Counter(next(iter(cell.by_mark)) for cell in written if len(cell.by_mark) == 1)
    return max(".,", key=marks.__getitem__) if marks else None


def _parse(cell: Cell) -> _Written:
    if not isinstance(cell, str):
        return _Written(dict.fromkeys(".,", float(cell)))
    text = fold(cell)
    bracketed = text.startswith("(") and text.endswith(")")
    parts = _PARTS.fullmatch(text[1:-1] if bracketed else text)
    if parts is None:
        infinite = to_number(text)
        return _Written({} if infinite is None else dict.fromkeys(".,", infinite))
    signs = parts["sign"] + parts["late_sign"] + parts["end_sign"] + "-" * bracketed
    if len(signs) > 1:
        return _Written({})
    by_mark = {}
    for mark, group in (".,", ",."):
        if _DIGITS[mark].fullmatch(parts["digits"]):
            digits = parts["digits"].replace(group, "").replace("'", "").replace(" ", "")
            by_mark[mark] = float(signs + digits.replace(",", "."))
    return _Written(by_mark, parts["currency"] + (parts["unit"] or ""))
