"""The values in cells, as people and programs write them: numbers, dates and vectors.

Numbers come as 1,234.5 and 1.234,5, (12) and 12-, $12 and 12 kg. One cell often cannot tell its meaning: 1,234 and
01/02/2024 have two each. So every cell is read both ways, and the column or the table decides. Where they do not,
the file is refused. A vector, such as an embedding, comes as a list or packed into text.
"""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from graphpoison.core.arrays import Bools, Floats
from graphpoison.core.errors import GraphPoisonError
from graphpoison.core.options import option
from graphpoison.data.io import limits
from graphpoison.data.io.tables.table import MOSTLY, Cell, Column, Table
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
_DAY_ZERO = "1899-12-30"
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
        self._users_mark = decimal_mark(decimal)

    def read(self, column: Column, missing: set[str | float]) -> Numbers:
        gaps = column.gaps(missing)
        if column.plain_numbers is not None and (column.cells.dtype != object or not self._may_use_commas):
            return replace(numbers_in(column, gaps, "."), decimal=self._users_mark)

        numerals = list(map(_parse, column.values))
        counts = np.bincount(column.codes[~gaps], minlength=len(numerals))
        n_filled = int(counts.sum())
        units: Counter[str] = Counter()
        for numeral, count in zip(numerals, counts.tolist(), strict=True):
            if numeral.by_mark and count:
                units[numeral.unit] += count
        unit = next((unit for unit, count in units.items() if 2 * count > n_filled), "")
        mostly_numbers = 2 * units.total() >= n_filled
        mark = self._mark(column, numerals) if mostly_numbers else "."

        numbers = numbers_in(column, gaps, mark, unit, numerals)
        if not numbers.is_word.any():
            if unit:
                self.remarks.note(f"Read {quoted(column.name)} as numbers, without {quoted(unit)}.")
            if mark == ",":
                self.remarks.note_once("Numbers have a decimal comma.")
        # For new rows. A column that reads alike under either mark says nothing about theirs.
        decimal: str | None = mark
        if not self._users_mark and all(cell.by_mark.get(".") == cell.by_mark.get(",") for cell in numerals):
            decimal = "," if self._may_use_commas else None
        has_mixed_units = len(units) > 1 and units.total() == n_filled
        return replace(numbers, has_mixed_units=has_mixed_units, decimal=decimal, unit=unit)

    @cached_property
    def _may_use_commas(self) -> bool:
        if self._users_mark:
            return self._users_mark == ","
        others = [column for column in self.table.columns if column.plain_numbers is None]
        return "," in map(_sampled_mark, others)

    @cached_property
    def _table_marks(self) -> set[str]:
        return set(filter(None, map(_sampled_mark, self.table.columns)))

    def _mark(self, column: Column, numerals: list[_Numeral]) -> str:
        """The column's decimal mark: the user's, the one that it shows, or the one that its table shows."""
        if mark := self._users_mark or _shown_mark(numerals):
            return mark
        ambiguous = [code for code, numeral in enumerate(numerals) if len(set(numeral.by_mark.values())) > 1]
        if not ambiguous:
            return "."
        example = str(column.values[ambiguous[0]])
        if "," not in example and "," not in self._table_marks:
            return "."
        if len(self._table_marks) == 1:
            return next(iter(self._table_marks))
        raise GraphPoisonError(
            f"{self.table.place(column.first_row_of(ambiguous[0]))}: {quoted(example)} in "
            f"{quoted(column.name)} may have decimals or thousands. Write plain numbers."
            + hint("decimal", " Or set {}=comma or point.")
        )


def decimal_mark(decimal: str | None) -> str | None:
    if decimal is None:
        return None
    if decimal not in _MARKS:
        raise GraphPoisonError(f"{option('decimal', decimal)} is not point or comma.")
    return _MARKS[decimal]


def numbers_in(
    column: Column, gaps: Bools, mark: str | None, unit: str = "", numerals: list[_Numeral] | None = None
) -> Numbers:
    """The column under a known mark and unit. With no `mark` it is a point, but 1,234 is too doubtful to read."""
    if column.plain_numbers is not None and (column.cells.dtype != object or mark != ","):
        return Numbers(np.where(gaps, np.nan, column.plain_numbers), np.zeros_like(gaps))

    def value_of(cell: Cell, numeral: _Numeral) -> float:
        is_doubtful = mark is None and "," in str(cell) and "," in numeral.by_mark
        if is_doubtful or numeral.unit not in ("", unit):
            return np.nan
        return numeral.by_mark.get(mark or ".", np.nan)

    found = np.array(list(map(value_of, column.values, numerals or map(_parse, column.values))))
    values = np.where(gaps, np.nan, found[column.codes])
    means_gap = np.array([fold(str(cell)) in GAPS_AMONG_NUMBERS for cell in column.values])
    return Numbers(values, np.isnan(values) & ~gaps & ~means_gap[column.codes])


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


def are_dates(column: Column, gaps: Bools) -> bool:
    """Whether most of the filled cells are dates."""
    is_date = np.array([bool(_DATE.fullmatch(tidy(str(cell)))) for cell in column.values])
    return bool(2 * is_date[column.codes].sum() > (~gaps).sum())


def is_day_first(column: Column) -> bool | None:
    """The order of day and month in dates such as 01/02/2024. None if no date is written so."""
    matches = (_DAY_AND_MONTH.match(tidy(str(cell))) for cell in column.values)
    starts = list(filter(None, matches))
    if not starts:
        return None
    orders = [order for order in (True, False) if all(_fits_order(start, order) for start in starts)]
    if len(orders) != 1:
        raise GraphPoisonError(
            f"Dates such as {quoted(starts[0].string)} in {quoted(column.name)} may have the day or the month "
            f"first. Write them as 2024-01-31, or leave the column out{hint('drop', ' with {}=[...]')}."
        )
    return orders[0]


def _fits_order(start: re.Match[str], day_first: bool | None) -> bool:
    first, separator, second = start.groups()
    if day_first is None:
        return False
    if day_first:
        return int(second) <= 12
    return int(first) <= 12 and separator != "."  # those who write dots put the day first


def days_in(column: Column, gaps: Bools, day_first: bool | None, place: Place) -> Floats:
    """A column of dates as numbers of days, with NaN at gaps."""
    import pandas as pd

    texts = np.array([tidy(str(cell)) for cell in column.values], dtype=object)
    starts = list(map(_DAY_AND_MONTH.match, texts))
    # pandas would fall back on the other order without a word, and apply `dayfirst` after a leading year.
    fits = np.array([not start or _fits_order(start, day_first) for start in starts])
    is_date = fits & [bool(_DATE.fullmatch(text)) for text in texts]
    starts_with_day = np.array([bool(start and day_first) for start in starts])
    days = np.full(len(texts), np.nan)
    for dayfirst in (True, False):
        chosen = is_date & (starts_with_day == dayfirst)
        if chosen.any():
            times = pd.to_datetime(
                texts[chosen], format="mixed", dayfirst=dayfirst, utc=True, errors="coerce"
            )
            days[chosen] = (times - pd.Timestamp(_DAY_ZERO, tz="UTC")) / pd.Timedelta(days=1)

    values = np.where(gaps, np.nan, days[column.codes])
    strays = np.isnan(values) & ~gaps
    if not strays.any():
        return values
    row = int(strays.argmax())
    cell = f"{place(row)}: {quoted(column.cells[row])} in {quoted(column.name)}"
    if not fits[column.codes[row]]:
        raise GraphPoisonError(f"{cell} is not in the order of the audit's dates. Write it as 2024-01-31.")
    raise GraphPoisonError(
        f"{cell} is not a date. Correct it, {hint('missing', 'list it in {}=[...], ')}"
        f"or leave the column out{hint('drop', ' with {}=[...]')}."
    )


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
