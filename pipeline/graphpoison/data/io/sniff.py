"""A file's bytes: decompressed, within the size limits, and recognised by content rather than by name."""

import bz2
import gzip
import io
import lzma
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from graphpoison.data.io import limits
from graphpoison.data.remarks import listed
from graphpoison.errors import GraphPoisonError
from graphpoison.progress import progress

_BLOCK = 1 << 22
_DECOMPRESSORS: dict[bytes, Callable[..., Any]] = {
    b"\x1f\x8b": gzip.open,
    b"\xfd7zXZ\x00": lzma.open,
    **{b"BZh%d1AY&SY" % level: bz2.open for level in range(1, 10)},
}
_UNSUPPORTED = {
    b"\xd0\xcf\x11\xe0": "an old .xls workbook, or one with a password. Save it as plain .xlsx or CSV",
    b"\x93NUMPY": "a single .npy array. Save features and labels with numpy.savez(path, X=X, y=y)",
    b"\x89HDF": "an HDF5 file. Save it as Parquet, CSV or .npz",
    b"MATLAB ": "a MATLAB file. Save it as CSV or .npz",
    b"ARROW1": "a Feather file. Save it as Parquet or CSV",
    b"%PDF-": "a PDF document. Save the table as CSV",
    b"\x28\xb5\x2f\xfd": "compressed with zstd. Decompress it, or use gzip, bzip2, xz or zip",
    **{
        bytes([0x80, protocol]): "a pickle, which could run code and is never opened. Save it as CSV or .npz"
        for protocol in range(2, 6)
    },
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


def read_content(path: Path) -> bytes:
    """The file's bytes, out of any gzip, bzip2, xz or one-file zip wrapper."""
    if path.is_dir():
        raise GraphPoisonError(f"{path} is a folder. Name a file in it.")
    try:
        limits.check_content_size(path.name, path.stat().st_size, path.stat().st_size)
        stored = path.read_bytes()
    except FileNotFoundError:
        raise GraphPoisonError(f"There is no file {path}. Check its name and folder.") from None
    except OSError as error:
        raise GraphPoisonError(f"{path} cannot be opened: {error.strerror}.") from error
    with parsing(path.name, "a compressed file"):
        content = _unwrap(stored, path.name)
    if not content or content.isspace():
        raise GraphPoisonError(f"{path.name} is empty.")
    for magic, what in _UNSUPPORTED.items():
        if content.startswith(magic):
            raise GraphPoisonError(f"{path.name} is {what}.")
    return content


def content_kind(content: bytes, source: str) -> str:
    """One of xlsx, npz, parquet and text."""
    if content.startswith(b"PK\x03\x04"):
        with parsing(source, "a zip archive"), zipfile.ZipFile(io.BytesIO(content)) as archive:
            members = archive.infolist()
        limits.check_content_size(source, sum(member.file_size for member in members), len(content))
        names = [member.filename for member in members]
        if any(name.startswith("xl/") for name in names):
            return "xlsx"
        if any(name.endswith(".npy") for name in names):
            return "npz"
        if "content.xml" in names:
            raise GraphPoisonError(f"{source} is an OpenDocument file. Save it as .xlsx or CSV.")
        raise GraphPoisonError(f"{source} is an archive of {listed(names)}. Unpack it and name one file.")
    is_parquet = content.startswith(b"PAR1") and (content.endswith(b"PAR1") or b"\0" in content[:4096])
    return "parquet" if is_parquet else "text"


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
