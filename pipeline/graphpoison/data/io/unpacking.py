"""A file's bytes: decompressed, and within the size limits."""

import bz2
import gzip
import io
import lzma
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from graphpoison.core.errors import GraphPoisonError
from graphpoison.core.progress import progress
from graphpoison.data.io import limits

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
