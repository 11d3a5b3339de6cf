"""Where caches live, and writes that are whole or absent."""

import hashlib
import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from platformdirs import user_cache_path

PARTIAL_SUFFIX = ".partial"  # marks an unfinished write, so that what a killed run leaves can be removed


def cache_folder() -> Path:
    chosen = os.environ.get("GRAPHPOISON_CACHE")
    return Path(chosen).expanduser().absolute() if chosen else user_cache_path("graphpoison")


def file_fingerprint(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


@contextmanager
def writing(path: Path, scratch: Path) -> Iterator[None]:
    """Have errors name `path`. A full disk names no file, and the name `scratch` means nothing to the user."""
    try:
        yield
    except OSError as error:
        if error.errno is not None and error.filename in (None, scratch, str(scratch)):
            error.filename = str(path)
        raise


@contextmanager
def atomic(path: Path) -> Iterator[Path]:
    """Yield a scratch path beside `path`, and rename it to `path` if the block succeeds."""
    path.parent.mkdir(parents=True, exist_ok=True)
    scratch = path.with_name(f".{path.name}.{uuid.uuid4().hex[:8]}{PARTIAL_SUFFIX}")
    try:
        with writing(path, scratch):
            yield scratch
            scratch.replace(path)
    finally:
        with suppress(OSError):
            scratch.unlink()


def write_text(path: Path, text: str) -> None:
    with atomic(path) as scratch:
        scratch.write_text(text, encoding="utf-8", newline="")
