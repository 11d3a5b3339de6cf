"""Text in any encoding and with any line ends, to UTF-8 with plain newlines."""

import codecs
import re

from graphpoison.core.errors import GraphPoisonError
from graphpoison.core.options import option
from graphpoison.data.remarks import Remarks, quoted

# UTF-32 first: its little-endian mark begins with UTF-16's.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}


def to_utf8(content: bytes, encoding: str | None, source: str, remarks: Remarks) -> bytes:
    encoding = encoding or _marked_encoding(content)
    if encoding or not content.isascii():
        text = _decode(content, encoding, source) if encoding else _decode_unmarked(content, source, remarks)
        # Files joined end to end carry a byte-order mark in the middle.
        content = text.replace("\ufeff", "").encode()
    if b"\0" in content:
        line = content.count(b"\n", 0, content.index(b"\0")) + 1
        raise GraphPoisonError(
            f"{source}, line {line}: binary data, not text. Save it as CSV, Parquet or .npz, "
            f"or name the text's encoding with {option('encoding')}=..."
        )
    if b"\r" in content:
        content = content.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return content.removesuffix(b"\x1a")  # the end-of-file mark of DOS


def _marked_encoding(content: bytes) -> str | None:
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if content.startswith(mark):
            return encoding
    if declared := re.match(rb"""<\?xml[^>]*encoding=["']((?i:iso-8859|windows)-\d+)""", content):
        return declared[1].decode()
    # UTF-16 without a mark: digits and delimiters leave every other byte zero.
    head = content[:4096]
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 and min(even, odd) < len(head) / 50:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _decode(content: bytes, encoding: str, source: str) -> str:
    try:
        return content.decode(encoding)
    except LookupError:
        raise GraphPoisonError(
            f"{option('encoding', encoding)} is not an encoding. Try utf-8, cp1252, cp1251 or shift_jis."
        ) from None
    except UnicodeDecodeError as error:
        line = content[: error.start].decode(encoding, "replace").count("\n") + 1
        raise GraphPoisonError(
            f"{source}, line {line}: not {encoding} text. Save it as UTF-8, or name its encoding, "
            f"as in {option('encoding', 'cp1252')}, gbk or shift_jis."
        ) from None


def _decode_unmarked(content: bytes, source: str, remarks: Remarks) -> str:
    try:
        return content.decode()
    except UnicodeDecodeError as error:
        first = error.start
    if not content.decode(errors="ignore").isascii():
        # Partly UTF-8: under any one encoding, a word could have two spellings and a class would split.
        return _decode(content, "utf-8", source)
    # Code pages cannot be told apart, but a wrong one changes only how names are spelled.
    text = _decode(content, "cp1252", source)
    start = max(text.rfind("\n", 0, first) + 1, first - 15)
    remarks.warnings.append(
        f"{source} is not UTF-8 and was read as Windows-1252: line {text.count(chr(10), 0, first) + 1} has "
        f"{quoted(text[start : first + 15].splitlines()[0])}. If that looks wrong, set {option('encoding')}=..."
    )
    return text
