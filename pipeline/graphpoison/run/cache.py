"""Costly results, kept on disk under a hash of all that they depend on.

The cache is capped in size, and many processes can share it. An entry is one bundle, named by its key. One that is
missing or damaged is computed again, so deleting the folder is always safe.
"""

import os
import time
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

from graphpoison.core import progress
from graphpoison.core.arrays import Matrix
from graphpoison.core.errors import GraphPoisonError, print_warning
from graphpoison.core.files import PARTIAL_SUFFIX, atomic, cache_folder, locked
from graphpoison.core.storage import bundle
from graphpoison.data.split import Split
from graphpoison.run.fingerprints import code_fingerprint, fingerprint
from graphpoison.stages.solves import Solves

Value = TypeVar("Value")

_DEFAULT_CAP_GB = "10"  # the K of a few of the largest runs, and a small part of a usual disk
_ABANDONED_AFTER = 6 * 3600  # seconds; a partial file this old was left by a killed writer
_SILENT_WAIT = 5  # seconds; a longer wait for a lock is explained

_warn_once = cache(print_warning)


def _folder() -> Path:
    return cache_folder() / "entries"


def _path(key: str) -> Path:
    return _folder() / f"{key}.npz"


def has(key: str) -> bool:
    return _path(key).exists()


def cap_bytes() -> float:
    text = os.environ.get("GRAPHPOISON_CACHE_GB") or _DEFAULT_CAP_GB
    with suppress(ValueError):
        if float(text) >= 0:
            return float(text) * 1e9
    raise GraphPoisonError(
        f"GRAPHPOISON_CACHE_GB={text} is not a size. Give a number of gigabytes, such as 10."
    )


def entries() -> list[tuple[Path, os.stat_result]]:
    """All entries, the least recently used first. Loading one renews its time of modification."""
    found = {}
    for path in _folder().glob("*.npz"):
        with suppress(FileNotFoundError):  # another process may be trimming
            found[path] = path.stat()
    return sorted(found.items(), key=lambda entry: entry[1].st_mtime)


def trim(cap: float) -> None:
    """Drop the least recently used entries until the rest fit in `cap` bytes. Downloads are not entries, and stay."""
    total = 0
    for path, status in reversed(entries()):
        total += status.st_size
        if total > cap:
            path.unlink(missing_ok=True)
    for path in _folder().glob(f".*{PARTIAL_SUFFIX}"):
        with suppress(FileNotFoundError):
            if cap == 0 or time.time() - path.stat().st_mtime > _ABANDONED_AFTER:
                path.unlink()


def _load(key: str, features: Matrix | None) -> Any:
    """None if the entry is missing or damaged."""
    try:
        value = bundle.load(_path(key), features=features)
    except bundle.UnreadableBundleError:
        return None
    with suppress(OSError):
        os.utime(_path(key))
    return value


def store(key: str, value: Any, features: Matrix | None = None) -> None:
    """Keep the value if it can be kept. Hold the key's lock for this."""
    cap = cap_bytes()
    try:
        packed = bundle.Packed(value, features)
    except bundle.UnstorableError:  # it holds the user's own code
        return
    if sum(array.nbytes for array in packed.arrays) > cap:
        return
    try:
        with atomic(_path(key)) as scratch:
            packed.write(scratch)
        trim(cap)
    except OSError as error:
        _warn_once(f"nothing is cached in {_folder()} ({error.strerror}). Set GRAPHPOISON_CACHE.")


@contextmanager
def reserved(keys: Collection[str]) -> Iterator[list[str]]:
    """Hold these keys' locks, so that no other process computes the same. It yields those that have no entry."""
    with ExitStack() as locks:
        for key in sorted(keys):  # in one order, so that two processes cannot wait for each other
            path = _folder() / "locks" / f"{key}.lock"
            with suppress(OSError):  # a folder that cannot be written needs no lock
                try:
                    locks.enter_context(locked(path, _SILENT_WAIT))
                except TimeoutError:
                    progress.write("Waiting for another job that is computing the same thing ...")
                    locks.enter_context(locked(path))
        yield [key for key in keys if not has(key)]


def cached(key: str, compute: Callable[[], Value], features: Matrix | None = None) -> Value:
    """The stored value, or else a new one. Of several processes that ask at once, one computes.

    If the value holds `features`, the entry leaves them out to save space. The key must then fix them.
    """
    cap_bytes()  # a wrong setting is refused before the work
    value: Value | None = _load(key, features)
    if value is not None:
        return value
    with reserved([key]):
        value = _load(key, features)  # whoever held the lock may have stored it
        if value is None:
            value = compute()
            store(key, value, features)
    return value


class Latest:
    """The value last asked for, kept in memory for the next job of a sweep."""

    def __init__(self) -> None:
        self._key: object = None
        self._value: Any = None

    def get(self, key: object, compute: Callable[[], Value]) -> Value:
        if key != self._key:
            self._key = None
            self._value = None  # free it before the next one is made
            self._value = compute()
            self._key = key
        value: Value = self._value
        return value


_last_hashed: tuple[Split, str] | None = None
_latest_influence = Latest()


def rows_key(split: Split) -> str:
    """A hash of the graph's rows. Splits of the same rows share it."""
    global _last_hashed
    if _last_hashed is None or _last_hashed[0] is not split:
        _last_hashed = (split, fingerprint(split.features, split.weights, split.held_out_features))
    return _last_hashed[1]


def key_of(kind: str, split: Split, depends_on: Sequence[Any], made_in: str) -> str:
    """`made_in` is the module that computes the value. Its code, and all that it imports, is part of the key."""
    code = code_fingerprint(made_in.removeprefix("graphpoison."), without_attacks=True)
    return f"{kind}-{fingerprint(rows_key(split), code, *depends_on)}"


class CachedSolves(Solves):
    """The stages' costly computations, taken from the cache where it has them."""

    def stored(
        self, kind: str, split: Split, depends_on: Sequence[Any], compute: Callable[[], Value]
    ) -> Value:
        function = getattr(compute, "func", compute)  # of a `partial`
        key = key_of(kind, split, depends_on, function.__module__)
        if kind == "influence":
            return _latest_influence.get(key, lambda: cached(key, compute))
        return cached(key, compute, split.features if kind == "model" else None)
