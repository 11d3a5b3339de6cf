"""A size-capped cache of computed values, keyed by content, that many processes can share."""

import os
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

from graphpoison.core import progress
from graphpoison.core.arrays import Matrix
from graphpoison.core.errors import GraphPoisonError, print_warning
from graphpoison.core.files import PARTIAL_SUFFIX, atomic, cache_folder, locked
from graphpoison.core.storage import bundle

Value = TypeVar("Value")

DEFAULT_CAP_GB = 10.0  # the K of a few of the largest runs, and a small part of a usual disk
_ABANDONED_AFTER = 6 * 3600  # seconds, for the partial file of a killed writer
_SILENT_WAIT = 5  # seconds; a longer wait is explained


def _folder() -> Path:
    return cache_folder() / "entries"


def cap_bytes() -> float:
    text = os.environ.get("GRAPHPOISON_CACHE_GB") or str(DEFAULT_CAP_GB)
    with suppress(ValueError):
        if float(text) >= 0:
            return float(text) * 1e9
    raise GraphPoisonError(
        f"GRAPHPOISON_CACHE_GB={text} is not a size. Give a number of gigabytes, such as 10."
    )


def entries() -> list[tuple[Path, os.stat_result]]:
    """Least recently used first."""
    found = []
    for path in _folder().glob("*.npz"):
        with suppress(FileNotFoundError):  # another process may be trimming
            found.append((path, path.stat()))
    return sorted(found, key=lambda entry: entry[1].st_mtime)


def trim(cap: float) -> None:
    """Drop the least recently used entries until the rest fit. Downloads are not entries, and stay."""
    found = entries()
    total = sum(status.st_size for _, status in found)
    for path, status in found:
        if total > cap:
            path.unlink(missing_ok=True)
            total -= status.st_size
    for path in _folder().glob(f".*{PARTIAL_SUFFIX}"):
        with suppress(FileNotFoundError):
            if cap == 0 or time.time() - path.stat().st_mtime > _ABANDONED_AFTER:
                path.unlink()


def has(key: str) -> bool:
    return (_folder() / f"{key}.npz").exists()


def _load(key: str, features: Matrix | None) -> Any:
    path = _folder() / f"{key}.npz"
    try:
        value = bundle.load(path, features=features)
    except bundle.UnreadableBundleError:
        return None
    with suppress(OSError):
        os.utime(path)
    return value


@cache
def _warn_once(text: str) -> None:
    print_warning(text)


def _store(key: str, value: Any, cap: float, features: Matrix | None = None) -> None:
    try:
        packed = bundle.Packed(value, features)
    except bundle.UnstorableError:  # a rule for new rows that holds the user's own code
        return
    if packed.n_bytes > cap:
        return
    try:
        with atomic(_folder() / f"{key}.npz") as scratch:
            packed.write(scratch)
        trim(cap)
    except OSError as error:
        _warn_once(f"nothing is cached in {_folder()} ({error.strerror}). Set GRAPHPOISON_CACHE.")


@contextmanager
def _locked(key: str) -> Iterator[None]:
    """A folder that cannot be written needs no lock."""
    path = _folder() / "locks" / f"{key}.lock"
    with ExitStack() as held:
        with suppress(OSError):
            try:
                held.enter_context(locked(path, _SILENT_WAIT))
            except TimeoutError:
                progress.write("Waiting for another job that is computing the same thing ...")
                held.enter_context(locked(path))
        yield


def fill(keys: Sequence[str], compute: Callable[[list[int]], Sequence[Any]]) -> None:
    """Store the absent entries among `keys`. `compute` gets their positions, and makes them together."""
    cap = cap_bytes()
    with ExitStack() as locks:
        for key in sorted(keys):
            locks.enter_context(_locked(key))
        if absent := [position for position, key in enumerate(keys) if not has(key)]:
            for position, value in zip(absent, compute(absent), strict=True):
                _store(keys[position], value, cap)


def cached(key: str, compute: Callable[[], Value], features: Matrix | None = None) -> Value:
    """The stored value, or else a new one. Of several processes that ask at once, one computes.

    The key must fix the `features`, which the value may hold and the entry then leaves out.
    """
    cap = cap_bytes()
    value: Value | None = _load(key, features)
    if value is None:
        with _locked(key):
            value = _load(key, features)
            if value is None:
                value = compute()
                _store(key, value, cap, features)
    return value


class Latest:
    """The value last asked for, kept in memory for the next job of a sweep."""

    def __init__(self) -> None:
        self._key: object = None
        self._value: Any = None

    def get(self, key: object, compute: Callable[[], Value]) -> Value:
        if key != self._key:
            self._key = self._value = None  # free it before the next one is made
            self._value, self._key = compute(), key
        value: Value = self._value
        return value
