"""A table as CSV or as aligned text. Cells may hold any text of the user's, which must stay text."""

import csv
import io
import re
from collections.abc import Sequence
from typing import Any

from graphpoison.core.arrays import Columns
from graphpoison.report.rounding import is_bound, limit

# What a spreadsheet would run as a formula. The four escapes are the full-width forms of = + - @.
_FORMULA = re.compile(r"[\t\r\n]|\s*[=+\-@\uff1d\uff0b\uff0d\uff20].", re.DOTALL)
# A program that splits our lines at semicolons or tabs does not see our quotes, and starts a new cell there.
_INNER_FORMULA = re.compile(r'(?<=[;\t\r\n])(?=[\s"]*[=+\-@\uff1d\uff0b\uff0d\uff20])')
_SIGNED_NUMBER = re.compile(r"[+-](\d+[.,]?\d*|\.\d+)([eE][+-]?\d+)?")


def columns_of(lines: Sequence[dict[str, Any]]) -> Columns:
    """A table from its lines. There is at least one, and all have the same keys."""
    return {name: [line[name] for line in lines] for name in lines[0]}


def _without_formulas(cell: str) -> str:
    """An apostrophe before what looks like a formula keeps it text in a spreadsheet."""
    guarded = _INNER_FORMULA.sub("'", cell)
    if _FORMULA.match(cell) and not _SIGNED_NUMBER.fullmatch(cell):
        return f"'{guarded}"
    return guarded


def as_csv(table: Columns) -> str:
    """With a header line, and safe to open in a spreadsheet."""
    texts = {cell for cells in table.values() for cell in set(cells) if isinstance(cell, str)}
    guarded = {text: _without_formulas(text) for text in texts}
    columns = [map(guarded.get, cells, cells) for cells in table.values()]  # numbers stay as they are
    holds_other_separators = any(re.search(r"[;\t\r]", text) for text in texts)
    quoting: Any = csv.QUOTE_NONNUMERIC if holds_other_separators else csv.QUOTE_MINIMAL
    buffer = io.StringIO()
    csv.writer(buffer, lineterminator="\n").writerow(map(_without_formulas, table))
    csv.writer(buffer, lineterminator="\n", quoting=quoting).writerows(zip(*columns, strict=True))
    return buffer.getvalue()


def _plain_cell(name: str, cell: Any) -> str:
    if cell is None:
        return ""
    if not isinstance(cell, float):
        return str(cell)
    return limit(cell) if is_bound(name) else f"{cell:.5g}"


def as_aligned_text(table: Columns) -> str:
    """For a terminal. Bounds are rounded up."""
    columns = []
    for name, cells in table.items():
        texts = [name, *(_plain_cell(name, cell) for cell in cells)]
        width = max(map(len, texts))
        columns.append([text.ljust(width) for text in texts])
    return "\n".join("  ".join(line).rstrip() for line in zip(*columns, strict=True))
