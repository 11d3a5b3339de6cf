"""Columns of dates, as numbers of days."""

import re

import numpy as np

from graphpoison.core.arrays import Bools, Floats
from graphpoison.core.errors import GraphPoisonError
from graphpoison.data.io.tables.table import Column
from graphpoison.data.remarks import Place, hint, quoted
from graphpoison.data.spelling import tidy

# Only these forms count, as a date parser would also accept plain numbers and codes.
_DATE = re.compile(
    r"(\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.]\d{4}|\d\d?/\d\d?/\d\d|\d\d?[ -][a-z]{3,9}[ -]\d{4}"
    r"|[a-z]{3,9} \d\d?,? \d{4})([ t]\d\d?:.*)?",
    re.IGNORECASE,
)
_DAY_AND_MONTH = re.compile(r"(\d\d?)([-/.])(\d\d?)[-/.]")  # either may come first, so the column must tell
# The day that spreadsheets count from, so that dates and their serial numbers give the same feature.
_DAY_ZERO = "1899-12-30"


def read_dates(column: Column, gaps: Bools, place: Place) -> Floats | None:
    """Days, with NaN at gaps. None unless most cells are dates."""
    cells, rows = column.distinct
    texts = [tidy(str(cell)) for cell in cells]
    is_date = np.array([bool(_DATE.fullmatch(text)) for text in texts])
    if 2 * is_date[rows].sum() <= (~gaps).sum():
        return None
    import pandas as pd

    day_first = _is_day_first(texts, column.name)
    days = np.full(len(texts), np.nan)
    # pandas would apply `dayfirst` even after a leading year.
    has_order = np.array([bool(_DAY_AND_MONTH.match(text)) for text in texts])
    for part, first in ((is_date & has_order, day_first), (is_date & ~has_order, False)):
        if part.any():
            given = np.array(texts, dtype=object)[part]
            times = pd.to_datetime(given, format="mixed", dayfirst=first, utc=True, errors="coerce")
            days[part] = (times - pd.Timestamp(_DAY_ZERO, tz="UTC")) / pd.Timedelta(days=1)
    values = np.where(gaps, np.nan, days[rows])
    if (strays := np.isnan(values) & ~gaps).any():
        row = int(strays.argmax())
        raise GraphPoisonError(
            f"{place(row)}: {quoted(column.cells[row])} in {quoted(column.name)} is not a date. Correct it, "
            + hint("missing", "list it in {}=[...], ")
            + "or leave the column out"
            + hint("drop", " with {}=[...]")
            + "."
        )
    return values


def _is_day_first(texts: list[str], name: str) -> bool:
    found = [match for text in texts if (match := _DAY_AND_MONTH.match(text))]
    day_first = any(int(match[1]) > 12 or match[2] == "." for match in found)
    month_first = any(int(match[3]) > 12 for match in found)
    if found and day_first == month_first:
        raise GraphPoisonError(
            f"Dates such as {quoted(found[0].string)} in {quoted(name)} may have the day or the month first. "
            "Write them as 2024-01-31, or leave the column out" + hint("drop", " with {}=[...]") + "."
        )
    return day_first
