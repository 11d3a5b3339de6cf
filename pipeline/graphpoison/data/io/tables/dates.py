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


def are_dates(column: Column, gaps: Bools) -> bool:
    """Whether most cells are."""
    cells, rows = column.distinct
    is_date = np.array([bool(_DATE.fullmatch(tidy(str(cell)))) for cell in cells])
    return bool(2 * is_date[rows].sum() > (~gaps).sum())


def is_day_first(column: Column) -> bool | None:
    """None if no date leaves that open."""
    found = [match for cell in column.distinct[0] if (match := _DAY_AND_MONTH.match(tidy(str(cell))))]
    if not found:
        return None
    orders = [order for order in (True, False) if all(_can_be(match, order) for match in found)]
    if len(orders) != 1:
        raise GraphPoisonError(
            f"Dates such as {quoted(found[0].string)} in {quoted(column.name)} may have the day or the month "
            "first. Write them as 2024-01-31, or leave the column out" + hint("drop", " with {}=[...]") + "."
        )
    return orders[0]


def _can_be(start: re.Match[str], day_first: bool | None) -> bool:
    if day_first is None:
        return False
    return int(start[3]) <= 12 if day_first else int(start[1]) <= 12 and start[2] != "."


def days_in(column: Column, gaps: Bools, day_first: bool | None, place: Place) -> Floats:
    """Days, with NaN at gaps."""
    import pandas as pd

    cells, rows = column.distinct
    texts = [tidy(str(cell)) for cell in cells]
    starts = list(map(_DAY_AND_MONTH.match, texts))
    # pandas would fall back on the other order without a word, and apply `dayfirst` after a leading year.
    fits = np.array([not start or _can_be(start, day_first) for start in starts])
    has_order = np.array(list(map(bool, starts)))
    is_date = fits & [bool(_DATE.fullmatch(text)) for text in texts]
    days = np.full(len(texts), np.nan)
    for part, first in ((is_date & has_order, bool(day_first)), (is_date & ~has_order, False)):
        if part.any():
            given = np.array(texts, dtype=object)[part]
            times = pd.to_datetime(given, format="mixed", dayfirst=first, utc=True, errors="coerce")
            days[part] = (times - pd.Timestamp(_DAY_ZERO, tz="UTC")) / pd.Timedelta(days=1)
    values = np.where(gaps, np.nan, days[rows])
    if (strays := np.isnan(values) & ~gaps).any():
        row = int(strays.argmax())
        cell = f"{place(row)}: {quoted(column.cells[row])} in {quoted(column.name)}"
        if not fits[rows[row]]:
            raise GraphPoisonError(
                f"{cell} is not in the order of the audit's dates. Write it as 2024-01-31."
            )
        raise GraphPoisonError(
            f"{cell} is not a date. Correct it, "
            + hint("missing", "list it in {}=[...], ")
            + "or leave the column out"
            + hint("drop", " with {}=[...]")
            + "."
        )
    return values
