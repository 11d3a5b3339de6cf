"""Tables that compile with plain LaTeX, whatever text they hold."""

import unicodedata
from collections.abc import Sequence

_SPECIAL = {
    **{letter: f"\\{letter}" for letter in "#$%&_{}"},
    **{
        letter: f"{{{letter}}}" for letter in "[*"
    },  # at the start of a line they would belong to the \\ before
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
}
# Unicode's combining marks, and the commands that set them in LaTeX's default font.
_ACCENTS = dict(zip("\u0300\u0301\u0302\u0303\u0308\u030a\u030c\u0327", "`'^~\"rvc", strict=True))


def _letter(letter: str) -> str:
    if letter.isascii() and letter.isprintable():
        return _SPECIAL.get(letter, letter)
    base, *marks = list(unicodedata.normalize("NFD", letter))
    if base.isascii() and base.isalpha() and (accent := _ACCENTS.get("".join(marks))):
        return f"\\{accent}{{{base}}}"
    return f"(U+{ord(letter):04X})"  # pdflatex stops at a letter that its fonts lack


def escaped(text: str) -> str:
    return "".join(map(_letter, unicodedata.normalize("NFC", " ".join(text.split()))))


def tabular(lines: Sequence[Sequence[str]], n_left: int, comments: Sequence[str]) -> str:
    """The cells are LaTeX already. The first line is the header, and the first `n_left` columns are text."""
    header, *body = (" & ".join(line) + r" \\" for line in lines)
    start = rf"\begin{{tabular}}{{{'l' * n_left}{'r' * (len(lines[0]) - n_left)}}}"
    parts = [start, r"\hline", header, r"\hline", *body, r"\hline", r"\end{tabular}"]
    return "".join(f"{line}\n" for line in (*(f"% {comment}" for comment in comments), *parts))
