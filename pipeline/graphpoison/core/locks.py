"""A lock between processes that its holder's death frees, on any file system.

Where there is `flock`, the system frees it. Elsewhere, as on Lustre or NFS without locking, each contender puts a
file of its own beside the lock, and holds the lock if it then sees no other living one. The file's name tells
this machine whether its process lives, and the holder keeps touching it, for other machines to see.
"""

import errno
import os
import random
import socket
import sys
import tempfile
import threading
import time
import uuid
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from math import inf
from pathlib import Path

import psutil
from filelock import FileLock

_NO_FLOCK = (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP)
_HEARTBEAT = 5.0  # seconds between touches
_DEAD_AFTER = 180.0  # seconds untouched; NFS may show a file's time a minute late, and clocks differ
_RETRY = 0.2  # seconds at most, drawn at random so that two contenders do not meet again


def _has_flock(folder: Path) -> bool:
    if sys.platform != "win32":
        import fcntl

        try:
            with tempfile.TemporaryFile(dir=folder) as file:
                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            return error.errno not in _NO_FLOCK  # the lock itself will meet any other fault, and name it
    return True


def _is_alive(marker: Path) -> bool:
    """A dead holder's file is removed. No other process will use its name, so that cannot free a living lock."""
    try:
        _, process, host = marker.name.split("-", 2)
        has_ended = host == socket.gethostname() and psutil.Process(int(process)).status() == "zombie"
        if not has_ended and time.time() - marker.stat().st_mtime < _DEAD_AFTER:
            return True
    except (FileNotFoundError, ValueError):  # a contender that has stepped back, or a file that is not ours
        return False
    except psutil.NoSuchProcess:
        pass
    with suppress(OSError):
        marker.unlink()
    return False


@contextmanager
def _marked(path: Path, patience: float) -> Iterator[None]:
    folder, deadline, done = Path(f"{path}.holders"), time.monotonic() + patience, threading.Event()
    folder.mkdir(exist_ok=True)
    own = folder / f"{uuid.uuid4().hex}-{os.getpid()}-{socket.gethostname()}"

    def beat() -> None:
        while not done.wait(_HEARTBEAT):
            with suppress(OSError):
                os.utime(own)

    try:
        own.touch()
        while any(_is_alive(other) for other in folder.iterdir() if other != own):
            own.unlink()
            if time.monotonic() >= deadline:
                raise TimeoutError(f"{path} is locked")
            time.sleep(random.SystemRandom().uniform(0, _RETRY))
            own.touch()
        threading.Thread(target=beat, daemon=True).start()
        yield
    finally:
        done.set()
        own.unlink(missing_ok=True)


def locked(path: Path, patience: float = inf) -> AbstractContextManager[object]:
    """Hold the lock named `path` in a `with` block. After `patience` seconds of waiting, raise `TimeoutError`."""
    path.parent.mkdir(parents=True, exist_ok=True)
    if _has_flock(path.parent):
        return FileLock(path, timeout=-1 if patience == inf else patience)
    return _marked(path, patience)
