"""A table as CSV, as aligned text or as LaTeX. Cells may hold any text of the user's, which must stay text."""

import csv
import io
import re
import unicodedata
from collections.abc import Sequence
from typing import Any

from graphpoison.core.arrays import Columns
from graphpoison.report.rounding import limit

# What a spreadsheet would run as a formula. The four escapes are the full-width forms of = + - @.
_FORMULA = re.compile(r"[\t\r\n]|\s*[=+\-@\uff1d\uff0b\uff0d\uff20].", re.DOTALL)
# A program that splits our lines at semicolons or tabs does not see our quotes, and starts a new cell there.
_INNER_FORMULA = re.compile(r'(?<=[;\t\r\n])(?=[\s"]*[=+\-@\uff1d\uff0b\uff0d\uff20])')
_SIGNED_NUMBER = re.compile(r"[+-](\d+[.,]?\d*|\.\d+)([eE][+-]?\d+)?")

_LATEX_SPECIALS = {letter: f"\\{letter}" for letter in "#$%&_{}"} | {
    # At the start of a line, these two would belong to the \\ before.
    "[": "{[}",
    "*": "{*}",
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
}
# Unicode's combining marks, and the commands that set them in LaTeX's default font.
_LATEX_ACCENTS = dict(zip("\u0300\u0301\u0302\u0303\u0308\u030a\u030c\u0327", "`'^~\"rvc", strict=True))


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
    return limit(cell) if name == "upper_bound" else f"{cell:.5g}"


def as_aligned_text(table: Columns) -> str:
    """For a terminal. The column `upper_bound` is rounded up."""
    columns = []
    for name, cells in table.items():
        texts = [name, *(_plain_cell(name, cell) for cell in cells)]
        width = max(map(len, texts))
        columns.append([text.ljust(width) for text in texts])
    return "\n".join("  ".join(line).rstrip() for line in zip(*columns, strict=True))


def _latex_letter(letter: str) -> str:
    if letter.isascii() and letter.isprintable():
        return _LATEX_SPECIALS.get(letter, letter)
    decomposed = unicodedata.normalize("NFD", letter)
    base = decomposed[0]
    accent = _LATEX_ACCENTS.get(decomposed[1:])
    if accent and base.isascii() and base.isalpha():
        return f"\\{accent}{{{base}}}"
    return f"(U+{ord(letter):04X})"  # pdflatex stops at a letter that its fonts lack


def latex_escaped(text: str) -> str:
    """The text on one line, such that it compiles with plain LaTeX."""
    one_line = " ".join(text.split())
    return "".join(map(_latex_letter, unicodedata.normalize("NFC", one_line)))


def latex_tabular(lines: Sequence[Sequence[str]], n_left: int, comments: Sequence[str]) -> str:
    """The cells are LaTeX already. The first line is the header, and the first `n_left` columns are text."""
    header, *body = (" & ".join(line) + r" \\" for line in lines)
    alignment = "l" * n_left + "r" * (len(lines[0]) - n_left)
    source = [f"% {comment}" for comment in comments]
    source += [
        rf"\begin{{tabular}}{{{alignment}}}",
        r"\hline",
        header,
        r"\hline",
        *body,
        r"\hline",
        r"\end{tabular}",
    ]
    return "\n".join(source) + "\n"
