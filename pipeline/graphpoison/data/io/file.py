"""A user's file, read no further than its format needs."""

import bz2
import codecs
import gzip
import io
import lzma
import re
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path
from typing import Any

from graphpoison.core.errors import GraphPoisonError
from graphpoison.core.options import option
from graphpoison.core.progress import progress
from graphpoison.data.io import limits
from graphpoison.data.remarks import Remarks, quoted

COMMENT_MARKS = (b"#", b"%", b"//", b"```")  # the last is a fence, left on text copied from Markdown
_HEAD_BYTES = 1 << 16  # room for the licence that published files start with


class File:
    def __init__(self, path: Path, encoding: str | None, remarks: Remarks) -> None:
        self.path, self.name = path, path.name
        self.start = read_start(path)  # the first bytes as they are stored
        self._encoding, self._remarks = encoding, remarks

    @cached_property
    def content(self) -> bytes:
        """All the bytes, decompressed."""
        return read_content(self.path)

    @cached_property
    def members(self) -> list[str]:
        """The names in a zip archive; none if the file is not one."""
        if not self.content.startswith(b"PK\x03\x04"):
            return []
        with parsing(self.name, "a zip archive"), zipfile.ZipFile(io.BytesIO(self.content)) as archive:
            members = archive.infolist()
        limits.check_content_size(self.name, sum(member.file_size for member in members), len(self.content))
        return [member.filename for member in members]

    @cached_property
    def text(self) -> bytes:
        """The content as UTF-8 with plain newlines. Binary content is refused."""
        return to_utf8(self.content, self._encoding, self.name, self._remarks)

    @cached_property
    def head(self) -> bytes:
        """The start of the text, without leading spaces and comment lines."""
        lines = self.text[:_HEAD_BYTES].split(b"\n")
        return b"\n".join(line for line in lines if not line.lstrip().startswith(COMMENT_MARKS)).lstrip()


_BLOCK = 1 << 22  # bytes unpacked between two checks of the size limits
# By the first bytes, as a suffix may be missing or wrong.
_DECOMPRESSORS: dict[bytes, Callable[..., Any]] = {
    b"\x1f\x8b": gzip.open,
    b"\xfd7zXZ\x00": lzma.open,
    **{b"BZh%d1AY&SY" % level: bz2.open for level in range(1, 10)},
}


@contextmanager
def parsing(source: str, kind: str) -> Iterator[None]:
    """Turn whatever another library raises on a damaged file into a refusal."""
    try:
        yield
    except (GraphPoisonError, MemoryError, ImportError):
        raise
    except Exception as error:
        cause = (str(error).strip().splitlines() or [type(error).__name__])[0][:200]
        raise GraphPoisonError(
            f"{source} cannot be read as {kind} ({cause}). It may be damaged or cut short: save it again."
        ) from error


def _read(path: Path, n_bytes: int = -1) -> bytes:
    if path.is_dir():
        raise GraphPoisonError(f"{path} is a folder. Name a file in it.")
    try:
        if n_bytes < 0:
            limits.check_content_size(path.name, path.stat().st_size, path.stat().st_size)
        with path.open("rb") as file:
            return file.read(n_bytes)
    except FileNotFoundError:
        raise GraphPoisonError(f"There is no file {path}. Check its name and folder.") from None
    except OSError as error:
        raise GraphPoisonError(f"{path} cannot be opened: {error.strerror}.") from error


def read_start(path: Path) -> bytes:
    return _read(path, 16)


def read_content(path: Path) -> bytes:
    """The file's bytes, out of any gzip, bzip2, xz or one-file zip wrapper."""
    stored = _read(path)
    with parsing(path.name, "a compressed file"):
        content = _unwrap(stored, path.name)
    if not content or content.isspace():
        raise GraphPoisonError(f"{path.name} is empty.")
    return content


def _unwrap(stored: bytes, source: str) -> bytes:
    file = io.BytesIO(stored)
    for magic, decompress in _DECOMPRESSORS.items():
        if stored.startswith(magic):
            with decompress(file) as stream:
                return _drain(stream, file, len(stored), source)
    if stored.startswith(b"PK\x03\x04"):
        with zipfile.ZipFile(file) as archive:
            names = [name for name in archive.namelist() if not name.startswith("__MACOSX")]
            names = [name for name in names if not name.endswith("/")]
            if len(names) == 1 and not names[0].endswith(".npy"):
                with archive.open(names[0]) as stream:
                    return _drain(stream, file, len(stored), source)
    return stored


def _drain(stream: Any, file: io.BytesIO, stored_bytes: int, source: str) -> bytes:
    content = io.BytesIO()
    with progress(f"Decompressing {source}", stored_bytes) as bar:
        while block := stream.read(_BLOCK):
            content.write(block)
            limits.check_content_size(source, content.tell(), file.tell())
            bar.update(file.tell() - bar.n)
    return content.getvalue()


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
