"""A user's file, read no further than its format needs: decompressed, decoded, and within the size limits."""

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
_BLOCK = 1 << 22  # bytes unpacked between two checks of the size limits
_ZIP_START = b"PK\x03\x04"
# By the first bytes, as a suffix may be missing or wrong.
_DECOMPRESSORS: dict[bytes, Callable[..., Any]] = {
    b"\x1f\x8b": gzip.open,
    b"\xfd7zXZ\x00": lzma.open,
    **{b"BZh%d1AY&SY" % level: bz2.open for level in range(1, 10)},
}
# UTF-32 first: its little-endian mark begins with UTF-16's.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}


class File:
    """`encoding` is the user's, or None to tell it from the content."""

    def __init__(self, path: Path, encoding: str | None, remarks: Remarks) -> None:
        self.path = path
        self.name = path.name
        self.start = _read(path, 16)  # the first bytes as they are stored
        self._encoding = encoding
        self._remarks = remarks

    @cached_property
    def content(self) -> bytes:
        """All the bytes, out of any gzip, bzip2, xz or one-file zip wrapper."""
        stored = _read(self.path)
        with parsing(self.name, "a compressed file"):
            content = _unwrap(stored, self.name)
        if not content or content.isspace():
            raise GraphPoisonError(f"{self.name} is empty.")
        return content

    @cached_property
    def members(self) -> list[str]:
        """The names in a zip archive; none if the file is not one."""
        if not self.content.startswith(_ZIP_START):
            return []
        with parsing(self.name, "a zip archive"), zipfile.ZipFile(io.BytesIO(self.content)) as archive:
            members = archive.infolist()
        limits.check_content_size(self.name, sum(member.file_size for member in members), len(self.content))
        return [member.filename for member in members]

    @cached_property
    def text(self) -> bytes:
        """The content as UTF-8 with plain newlines. Binary content is refused."""
        text = self.content
        encoding = self._encoding or _marked_encoding(text)
        if encoding or not text.isascii():
            decoded = self._decode(encoding) if encoding else self._decode_unmarked()
            text = decoded.replace("\ufeff", "").encode()  # files joined end to end have marks in the middle
        if b"\0" in text:
            line = text.count(b"\n", 0, text.index(b"\0")) + 1
            raise GraphPoisonError(
                f"{self.name}, line {line}: binary data, not text. Save it as CSV, Parquet or .npz, "
                f"or name the text's encoding with {option('encoding')}=..."
            )
        if b"\r" in text:
            text = text.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
        return text.removesuffix(b"\x1a")  # the end-of-file mark of DOS

    @cached_property
    def head(self) -> bytes:
        """The start of the text, without leading spaces and comment lines."""
        lines = self.text[:_HEAD_BYTES].split(b"\n")
        return b"\n".join(line for line in lines if not line.lstrip().startswith(COMMENT_MARKS)).lstrip()

    def _decode(self, encoding: str) -> str:
        try:
            # Five bytes mean nothing in Windows-1252, which is the last resort and so must not fail.
            is_last_resort = codecs.lookup(encoding).name == "cp1252"
            return self.content.decode(encoding, "backslashreplace" if is_last_resort else "strict")
        except LookupError:
            raise GraphPoisonError(
                f"{option('encoding', encoding)} is not an encoding. Try utf-8, cp1252, cp1251 or shift_jis."
            ) from None
        except UnicodeDecodeError as error:
            line = self.content[: error.start].decode(encoding, "replace").count("\n") + 1
            raise GraphPoisonError(
                f"{self.name}, line {line}: not {encoding} text. Save it as UTF-8, or name its encoding, "
                f"as in {option('encoding', 'cp1252')}, gbk or shift_jis."
            ) from None

    def _decode_unmarked(self) -> str:
        try:
            return self.content.decode()
        except UnicodeDecodeError as error:
            fault = error.start
        if not self.content.decode(errors="ignore").isascii():
            # Partly UTF-8, and so refused: under any one encoding, a class could have two spellings and split.
            return self._decode("utf-8")
        # Code pages cannot be told apart, but a wrong one changes only how names are spelled.
        text = self._decode("cp1252")
        line = text.count("\n", 0, fault) + 1
        start = max(text.rfind("\n", 0, fault) + 1, fault - 15)
        excerpt = text[start : fault + 15].splitlines()[0]
        self._remarks.warn(
            f"{self.name} is not UTF-8 and was read as Windows-1252: line {line} has {quoted(excerpt)}. "
            f"If that looks wrong, set {option('encoding')}=..."
        )
        return text


@contextmanager
def parsing(source: str, kind: str) -> Iterator[None]:
    """Turn whatever another library raises on a damaged file into a refusal."""
    try:
        yield
    except (GraphPoisonError, MemoryError, ImportError):
        raise
    except Exception as error:
        lines = str(error).strip().splitlines() or [type(error).__name__]
        raise GraphPoisonError(
            f"{source} cannot be read as {kind} ({lines[0][:200]}). It may be damaged or cut short: save it again."
        ) from error


def _read(path: Path, n_bytes: int | None = None) -> bytes:
    if path.is_dir():
        raise GraphPoisonError(f"{path} is a folder. Name a file in it.")
    try:
        if n_bytes is None:
            size = path.stat().st_size
            limits.check_content_size(path.name, size, size)
        with path.open("rb") as file:
            return file.read(n_bytes)
    except FileNotFoundError:
        raise GraphPoisonError(f"There is no file {path}. Check its name and folder.") from None
    except OSError as error:
        raise GraphPoisonError(f"{path} cannot be opened: {error.strerror}.") from error


def _unwrap(stored: bytes, source: str) -> bytes:
    packed = io.BytesIO(stored)

    def unpack(stream: Any) -> bytes:
        content = io.BytesIO()
        with stream, progress(f"Decompressing {source}", len(stored)) as bar:
            while block := stream.read(_BLOCK):
                content.write(block)
                limits.check_content_size(source, content.tell(), packed.tell())
                bar.update(packed.tell() - bar.n)
        return content.getvalue()

    for start, decompress in _DECOMPRESSORS.items():
        if stored.startswith(start):
            return unpack(decompress(packed))
    if stored.startswith(_ZIP_START):
        with zipfile.ZipFile(packed) as archive:
            files = [name for name in archive.namelist() if not name.endswith("/")]
            files = [name for name in files if not name.startswith("__MACOSX")]
            if len(files) == 1 and not files[0].endswith(".npy"):  # that would be an .npz file
                return unpack(archive.open(files[0]))
    return stored


def _marked_encoding(content: bytes) -> str | None:
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if content.startswith(mark):
            return encoding
    if declared := re.match(rb"""<\?xml[^>]*encoding=["']((?i:iso-8859|windows)-\d+)""", content):
        return declared[1].decode()
    # UTF-16 without a mark: digits and delimiters leave every other byte zero.
    head = content[:4096]
    even_zeros = head[::2].count(0)
    odd_zeros = head[1::2].count(0)
    if max(even_zeros, odd_zeros) > len(head) / 4 and min(even_zeros, odd_zeros) < len(head) / 50:
        return "utf-16-le" if odd_zeros > even_zeros else "utf-16-be"
    return None
