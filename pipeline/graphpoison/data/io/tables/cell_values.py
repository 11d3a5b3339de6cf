"""The values in cells, as people and programs write them: numbers, dates and vectors.

Numbers come as 1,234.5 and 1.234,5, (12) and 12-, $12, 12 kg and 1.2K. One cell may be unclear: 1,234 and
01/02/2024 have two meanings. So every cell is read both ways, and the column or the table decides. Failing that,
the file is refused. A vector, such as an embedding, comes as a list or packed into text.
"""

import re
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from functools import cached_property, partial
from typing import Any

import numpy as np

from graphpoison.core.arrays import Bools, Floats, Ints
from graphpoison.core.errors import GraphPoisonError
from graphpoison.core.options import option
from graphpoison.data.encoding import NumberCoder
from graphpoison.data.io import limits
from graphpoison.data.io.tables.table import MOSTLY, Cell, Column, Percentage, Table
from graphpoison.data.premises import row_premise
from graphpoison.data.remarks import Place, Remarks, hint, quoted
from graphpoison.data.spelling import GAPS_AMONG_NUMBERS, fold, tidy, to_number

# Words too, as a bare comma means a sweep on the command line.
_MARKS = {".": ".", "point": ".", "dot": ".", ",": ",", "comma": ","}
_GROUP_MARKS = {".": ",", ",": "."}  # for each decimal mark, the one that groups thousands
# A sign may stand before the currency, after it, or after the digits.
_PARTS = re.compile(
    r"(?P<sign>[-+]?) ?(?P<currency>[$€£¥₹]?) ?(?P<late_sign>-?)"
    r"(?P<digits>[.,]?[0-9](?:[0-9.,' ]*[0-9])?[.]?(?:e[+-]?[0-9]+)?)(?P<end_sign>-?)"
    r" ?(?P<unit>[%$€£¥₹]|°?[^\W\d_]{1,8}[²³]?(?:/[^\W\d_]{1,3})?)?"
)
_MAGNITUDES = {"k": 1e3, "K": 1e3, "M": 1e6, "B": 1e9}  # right after the digits
# For each decimal mark, the groupings of digits that are valid with it.
_DIGITS = {
    mark: re.compile(
        rf"(?:[1-9]\d{{0,2}}(?:[{group}' ]\d{{3}})+"  # 1,234,567
        rf"|[1-9]\d?(?:[{group}]\d\d)+[{group}]\d{{3}}|\d*)"  # 12,34,567 as in India, or no groups
        rf"(?:[{mark}]\d*)?(?:e[+-]?\d+)?"
    )
    for mark, group in _GROUP_MARKS.items()
}
# Only these forms count, as a date parser would also accept plain numbers and codes.
_DATE = re.compile(
    r"(\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.]\d{4}|\d\d?/\d\d?/\d\d|\d\d?[ -][a-z]{3,9}[ -]\d{4}"
    r"|[a-z]{3,9} \d\d?,? \d{4})([ t]\d\d?:.*)?",
    re.IGNORECASE,
)
_DAY_AND_MONTH = re.compile(r"(\d\d?)([-/.])(\d\d?)[-/.]")  # either may come first
# The day that spreadsheets count from, so that dates and their serial numbers give the same feature.
_DAY_ZERO = datetime(1899, 12, 30, tzinfo=UTC)
_SERIAL_DAY = re.compile(r"\d{5}(\.\d+)?")  # what a spreadsheet saves of a date that has lost its format
# An entry of a vector that is packed into text, or the dots that NumPy prints for those that it leaves out.
_ENTRY = r"(?:[-+]?(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][-+]?\d+)?|nan|\.\.\.)"
# Two numbers or more, with or without brackets.
_PACKED = re.compile(rf"[\[({{]?\s*{_ENTRY}(?:(?:\s*[,;|]\s*|\s+){_ENTRY})+\s*[\])}}]?")
_TELEPHONE = re.compile(r"\+?\d{2,}( \d{2,})+")  # these would pass for vectors
_SEPARATORS = str.maketrans("[](){},;|", " " * 9)  # so that a split on spaces leaves the numbers
_SAMPLED_VECTORS = 20  # few, as a cell can hold thousands of numbers


@dataclass(frozen=True)
class Numbers:
    values: Floats  # NaN at gaps and words
    is_word: Bools  # the rows that hold something other than a number or a gap
    has_mixed_units: bool = False  # every cell is a number, but in several units
    decimal: str | None = None  # the mark, if the table shows it
    unit: str = ""


@dataclass(frozen=True)
class _Numeral:
    """A cell's value under each decimal mark that fits it. Under none, if it is no number."""

    by_mark: dict[str, float]
    unit: str = ""


class NumberReader:
    """Reads a table's columns. A column that does not show its decimal mark follows the other columns."""

    def __init__(self, table: Table, decimal: str | None, remarks: Remarks) -> None:
        self.table = table
        self.remarks = remarks
        if decimal is not None and decimal not in _MARKS:
            raise GraphPoisonError(f"{option('decimal', decimal)} is not point or comma.")
        self._users_mark = _MARKS.get(decimal or "")

    def read(self, column: Column, missing: set[str | float], known: NumberCoder | None = None) -> Numbers:
        """`known` is the audit's coder, if these are new rows."""
        gaps = column.gaps(missing)
        usual_mark = known.decimal if known else None
        is_text = column.cells.dtype == object
        if column.plain_numbers is not None and not (is_text and (usual_mark == "," or self._may_use_commas)):
            values = np.where(gaps, np.nan, column.plain_numbers)
            return Numbers(values, np.zeros_like(gaps), decimal=self._users_mark)

        counts = np.bincount(column.codes[~gaps], minlength=len(column.values))
        counts[[fold(str(cell)) in GAPS_AMONG_NUMBERS for cell in column.values]] = 0
        numerals = self._numerals(column, counts, known)
        units = _count_units(numerals, counts)
        n_filled = int((~gaps).sum())
        unit = known.unit if known else next((unit for unit in units if 2 * units[unit] > n_filled), "")
        mark = self._mark(column, numerals, usual_mark) if known or 2 * units.total() >= n_filled else "."
        found = np.array([cell.by_mark.get(mark, np.nan) for cell in numerals])
        found[[cell.unit not in ("", unit) for cell in numerals]] = np.nan
        values = np.where(gaps, np.nan, found[column.codes])
        is_word = np.isnan(values) & (counts[column.codes] > 0)
        if not is_word.any():
            if unit and unit in units:
                self.remarks.note(f"Read {quoted(column.name)} as numbers, without {quoted(unit)}.")
                if units[""] > counts[found == 0].sum():  # 0 is the same in any unit
                    self.remarks.warn(
                        f"Some numbers in {quoted(column.name)} lack the unit {quoted(unit)}, and were taken to be "
                        "in it too. If they are not, write all in one unit."
                    )
            if mark == ",":
                self.remarks.note("Numbers have a decimal comma.")
        # For new rows. A column that reads alike under either mark says nothing about theirs.
        decimal: str | None = mark
        if not self._users_mark and all(cell.by_mark.get(".") == cell.by_mark.get(",") for cell in numerals):
            decimal = "," if self._may_use_commas else None
        return Numbers(values, is_word, len(units) > 1 and units.total() == n_filled, decimal, unit)

    def _numerals(self, column: Column, counts: Ints, known: NumberCoder | None) -> list[_Numeral]:
        """Each different cell as written, or multiplied out where that makes all agree on a unit."""
        numerals = list(map(_parse, column.values))
        audits = {known.unit} if known else set()
        written = audits.union(_count_units(numerals, counts))
        if len(written) < 2 or (written == {"", "b"} and not known):  # 12B alone may be a code
            return numerals
        multiplied = list(map(partial(_multiplied, "%" in written), column.values, numerals))
        units = _count_units(multiplied, counts)
        if len(audits.union(units)) > 1 or units.total() < counts.sum():
            return numerals
        name = quoted(column.name)
        if "%" not in units:
            self.remarks.note(f"In {name}, K, M and B were read as thousands, millions and billions.")
        if not known:
            self.remarks.premises.append(row_premise(f"{name} keeps its unit", "Write plain numbers."))
        return multiplied

    @cached_property
    def _may_use_commas(self) -> bool:
        if self._users_mark:
            return self._users_mark == ","
        others = [column for column in self.table.columns if column.plain_numbers is None]
        return "," in map(_sampled_mark, others)

    @cached_property
    def _table_marks(self) -> set[str]:
        return set(filter(None, map(_sampled_mark, self.table.columns)))

    def _mark(self, column: Column, numerals: list[_Numeral], usual: str | None) -> str:
        """The column's decimal mark: the user's, the one that it or its table shows, or the audit's `usual` one."""
        if mark := self._users_mark or _shown_mark(numerals):
            return mark
        ambiguous = [code for code, numeral in enumerate(numerals) if len(set(numeral.by_mark.values())) > 1]
        if not ambiguous:
            return "."
        example = str(column.values[ambiguous[0]])
        if len(self._table_marks) == 1:
            return next(iter(self._table_marks))
        if usual or ("," not in example and not self._table_marks):
            return usual or "."
        raise GraphPoisonError(
            f"{self.table.place(column.first_row_of(ambiguous[0]))}: {quoted(example)} in "
            f"{quoted(column.name)} may have decimals or thousands. Write plain numbers."
            + hint("decimal", " Or set {}=comma or point.")
        )


def _count_units(numerals: list[_Numeral], counts: Ints) -> Counter[str]:
    """How many rows hold a number in each unit. `counts` has the rows of each numeral."""
    units: Counter[str] = Counter()
    for numeral, count in zip(numerals, counts.tolist(), strict=True):
        if numeral.by_mark and count:
            units[numeral.unit] += count
    return units


def _multiplied(in_percent: bool, cell: Cell, numeral: _Numeral) -> _Numeral:
    """1.2K as 1200, and a workbook's 0.55 as 55% if the column is `in_percent`."""
    text = tidy(str(cell))
    if isinstance(cell, Percentage) and in_percent:
        factor = 100.0
        unit = "%"
    elif text[-1:] in _MAGNITUDES and text[-2:-1].isdigit():
        factor = _MAGNITUDES[text[-1]]
        unit = numeral.unit[:-1]
    else:
        return numeral
    return _Numeral({mark: round(factor * value, 10) for mark, value in numeral.by_mark.items()}, unit)


def _sampled_mark(column: Column) -> str | None:
    """The mark that the first cells show. Numbers that are stored as such show none."""
    if column.cells.dtype != object:
        return None
    return _shown_mark([_parse(cell) for cell in dict.fromkeys(column.cells[:2000].tolist())])


def _shown_mark(numerals: list[_Numeral]) -> str | None:
    """The mark of most cells that only one mark fits, in a column of mainly numbers."""
    if 2 * sum(bool(numeral.by_mark) for numeral in numerals) < len(numerals) - 1:
        return None
    marks = Counter(next(iter(numeral.by_mark)) for numeral in numerals if len(numeral.by_mark) == 1)
    return max(".,", key=marks.__getitem__) if marks else None


def _parse(cell: Cell) -> _Numeral:
    if not isinstance(cell, str):
        return _Numeral(dict.fromkeys(".,", float(cell)))
    text = fold(cell)
    is_bracketed = text.startswith("(") and text.endswith(")")  # an accountant's minus
    parts = _PARTS.fullmatch(text[1:-1] if is_bracketed else text)
    if parts is None:
        infinite = to_number(text)
        return _Numeral({} if infinite is None else dict.fromkeys(".,", infinite))
    sign = parts["sign"] + parts["late_sign"] + parts["end_sign"]
    if is_bracketed:
        sign += "-"
    if len(sign) > 1:
        return _Numeral({})
    by_mark = {}
    for mark, group in _GROUP_MARKS.items():
        if _DIGITS[mark].fullmatch(parts["digits"]):
            digits = parts["digits"].replace(group, "").replace("'", "").replace(" ", "")
            by_mark[mark] = float(sign + digits.replace(",", "."))
    return _Numeral(by_mark, parts["currency"] + (parts["unit"] or ""))


def numbers_by_mark(text: str) -> dict[str, float]:
    """The value of a number without a unit, under each decimal mark that fits it."""
    numeral = _parse(text)
    return {} if numeral.unit else numeral.by_mark


def are_dates(column: Column, gaps: Bools) -> bool:
    """Whether most of the filled cells are dates."""
    is_date = np.array([bool(_DATE.fullmatch(tidy(str(cell)))) for cell in column.values])
    return bool(2 * is_date[column.codes].sum() > (~gaps).sum())


def is_day_first(column: Column, usual: bool | None = None) -> bool | None:
    """The order of day and month in dates such as 01/02/2024. It is the `usual` one unless they show another."""
    matches = (_DAY_AND_MONTH.match(tidy(str(cell))) for cell in column.values)
    starts = list(filter(None, matches))
    orders = [order for order in (True, False) if all(_fits_order(start, order) for start in starts)]
    if not starts or usual in orders:
        return usual
    if len(orders) != 1:
        raise GraphPoisonError(
            f"Dates such as {quoted(starts[0].string)} in {quoted(column.name)} may have the day or the month "
            f"first. Write them as 2024-01-31{hint('drop', ', or leave the column out with {}=[...]')}."
        )
    return orders[0]


def _fits_order(start: re.Match[str], day_first: bool) -> bool:
    first, separator, second = start.groups()
    if day_first:
        return int(second) <= 12
    return int(first) <= 12 and separator != "."  # those who write dots put the day first


def days_in(column: Column, gaps: Bools, day_first: bool | None, place: Place) -> Floats:
    """A column of dates as numbers of days, with NaN at gaps."""
    texts = np.array([tidy(str(cell)) for cell in column.values], dtype=object)
    days = np.array(list(map(_plain_days, texts)))
    is_other_date = np.isnan(days) & [bool(_DATE.fullmatch(text)) for text in texts]
    # pandas would apply `dayfirst` after a leading year too.
    starts_with_day = np.array([bool(day_first and _DAY_AND_MONTH.match(text)) for text in texts])
    for dayfirst in (True, False):
        chosen = is_other_date & (starts_with_day == dayfirst)
        if chosen.any():
            import pandas as pd

            times = pd.to_datetime(
                texts[chosen], format="mixed", dayfirst=dayfirst, utc=True, errors="coerce"
            )
            days[chosen] = (times - pd.Timestamp(_DAY_ZERO)) / pd.Timedelta(days=1)

    values = np.where(gaps, np.nan, days[column.codes])
    strays = np.isnan(values) & ~gaps
    if strays.any():
        row = int(strays.argmax())
        raise GraphPoisonError(
            f"{place(row)}: {quoted(column.cells[row])} in {quoted(column.name)} is not a date. Correct it, "
            f"{hint('missing', 'list it in {}=[...], ')}or leave it empty."
        )
    return values


def _plain_days(text: str) -> float:
    """Of a date in ISO's form, or of a serial number; NaN for any other. pandas takes a millisecond to start on one."""
    if _SERIAL_DAY.fullmatch(text):
        return float(text)
    with suppress(ValueError):
        if _DATE.fullmatch(text):
            time = datetime.fromisoformat(text)
            return (time.replace(tzinfo=time.tzinfo or UTC) - _DAY_ZERO) / timedelta(days=1)
    return np.nan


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
    sample = [str(cell).strip() for cell in column.cells[~gaps][:_SAMPLED_VECTORS]]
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
