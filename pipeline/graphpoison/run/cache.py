"""Costly results, kept on disk under a hash of all that they depend on.

The cache is capped in size, and many processes can share it. An entry is one bundle, named by its key. One that is
missing or damaged is computed again, so deleting the folder is always safe.
"""

import os
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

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


class Entry(NamedTuple):
    path: Path
    status: os.stat_result  # its time of modification is that of its last use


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


def entries() -> list[Entry]:
    """All entries, the least recently used first."""
    found = []
    for path in _folder().glob("*.npz"):
        with suppress(FileNotFoundError):  # another process may be trimming
            found.append(Entry(path, path.stat()))
    return sorted(found, key=lambda entry: entry.status.st_mtime)


def trim(cap: float) -> None:
    """Drop the least recently used entries until the rest fit in `cap` bytes. Downloads are not entries, and stay."""
    found = entries()
    total = sum(entry.status.st_size for entry in found)
    for entry in found:
        if total > cap:
            entry.path.unlink(missing_ok=True)
            total -= entry.status.st_size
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


@cache
def _warn_once(text: str) -> None:
    print_warning(text)


def _store(key: str, value: Any, cap: float, features: Matrix | None = None) -> None:
    try:
        packed = bundle.Packed(value, features)
    except bundle.UnstorableError:  # it holds the user's own code
        return
    if packed.n_bytes > cap:
        return
    try:
        with atomic(_path(key)) as scratch:
            packed.write(scratch)
        trim(cap)
    except OSError as error:
        _warn_once(f"nothing is cached in {_folder()} ({error.strerror}). Set GRAPHPOISON_CACHE.")


@contextmanager
def _locked(key: str) -> Iterator[None]:
    path = _folder() / "locks" / f"{key}.lock"
    with ExitStack() as stack:
        with suppress(OSError):  # a folder that cannot be written needs no lock
            try:
                stack.enter_context(locked(path, _SILENT_WAIT))
            except TimeoutError:
                progress.write("Waiting for another job that is computing the same thing ...")
                stack.enter_context(locked(path))
        yield


def cached(key: str, compute: Callable[[], Value], features: Matrix | None = None) -> Value:
    """The stored value, or else a new one. Of several processes that ask at once, one computes.

    If the value holds `features`, the entry leaves them out to save space. The key must then fix them.
    """
    cap = cap_bytes()
    value: Value | None = _load(key, features)
    if value is not None:
        return value
    with _locked(key):
        value = _load(key, features)  # whoever held the lock may have stored it
        if value is None:
            value = compute()
            _store(key, value, cap, features)
    return value


def fill(keys: Sequence[str], compute: Callable[[list[str]], Sequence[Any]]) -> None:
    """Store the absent entries among `keys`. `compute` gets their keys, and makes their values together."""
    cap = cap_bytes()
    with ExitStack() as locks:
        for key in sorted(keys):  # in one order, so that two processes cannot wait for each other
            locks.enter_context(_locked(key))
        if absent := [key for key in keys if not has(key)]:
            for key, value in zip(absent, compute(absent), strict=True):
                _store(key, value, cap)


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
