"""Files that several processes share: where caches live, writes that are whole or absent, and locks."""

import errno
import hashlib
import os
import sys
import tempfile
import time
import uuid
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from pathlib import Path

from platformdirs import user_cache_path

PARTIAL_SUFFIX = ".partial"  # marks an unfinished write, so that what a killed run leaves can be removed
# A lock whose holder has not renewed it for this long is free. NFS may show a file's time a minute late.
_LEASE_SECONDS = 180.0


def cache_folder() -> Path:
    """Where downloads and cached results go. It may not exist yet."""
    if chosen := os.environ.get("GRAPHPOISON_CACHE"):
        return Path(chosen).expanduser().absolute()
    return user_cache_path("graphpoison")


def file_fingerprint(path: Path) -> str:
    """The SHA-256 of the file's content, in hexadecimal."""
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
    """Write UTF-8 text, so that a reader finds all of it or none."""
    with atomic(path) as scratch:
        scratch.write_text(text, encoding="utf-8", newline="")


def _has_flock(folder: Path) -> bool:
    """Lustre and NFS can be mounted without it."""
    if sys.platform != "win32":
        import fcntl

        try:
            with tempfile.TemporaryFile(dir=folder) as file:
                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:  # the lock itself will meet any other fault, and name it
            return error.errno not in (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP)
    return True


def locked(path: Path, timeout: float = -1) -> AbstractContextManager[object]:
    """A lock between processes, for a `with` block. Its holder's death frees it, on any file system.

    After `timeout` seconds of waiting it raises `TimeoutError`. By default it waits for ever.
    """
    from filelock import FileLock, SoftFileLease

    path.parent.mkdir(parents=True, exist_ok=True)
    if _has_flock(path.parent):
        return FileLock(path, timeout=timeout)
    lease = Path(f"{path}.lease")
    # filelock frees the lease of a job that died on another node only after watching it for its whole duration.
    # A caller with a shorter timeout would be locked out for good.
    with suppress(FileNotFoundError):
        if time.time() - lease.stat().st_mtime > _LEASE_SECONDS:
            lease.unlink()
    return SoftFileLease(lease, lease_duration=_LEASE_SECONDS, timeout=timeout)
