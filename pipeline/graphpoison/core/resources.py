"""The memory and the cores that this process may use."""

import os
import shutil
import tempfile
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from math import inf
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import psutil
from threadpoolctl import ThreadpoolController

from graphpoison.core.arrays import Floats
from graphpoison.core.errors import TooLargeError
from graphpoison.core.files import cache_folder

Item = TypeVar("Item")
Result = TypeVar("Result")

# K is kept in memory up to this share of what is free; the solvers need the rest.
_IN_MEMORY_SHARE = 0.25

_OWN_GROUPS, _GROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")

# The limit is the whole process's, so callers that overlap share one, and the last to leave lifts it.
_blas_lock, _blas_limits = threading.Lock(), list[Any]()


def _control_groups() -> Iterator[tuple[Path, tuple[str, str, str]]]:
    """The folders of this process's container or Slurm job, and of those around it, with their files' names."""
    try:
        lines = _OWN_GROUPS.read_text().splitlines()
    except OSError:
        return
    for line in lines:
        _, controllers, name = line.split(":", 2)
        group = Path(name.lstrip("/"))
        for folder in (group, *group.parents):
            if not controllers:
                yield _GROUPS / folder, ("memory.max", "memory.current", "")
            elif "memory" in controllers.split(","):
                yield (
                    _GROUPS / "memory" / folder,
                    ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_"),
                )


def _left_in_control_groups() -> Iterator[int]:
    """psutil does not see these limits. Cached and mapped files give way when memory is needed, so they are free."""
    for folder, (limit_file, usage_file, prefix) in _control_groups():
        try:
            limit = int((folder / limit_file).read_text())
        except (OSError, ValueError):  # no limit, which one version spells "max"
            continue
        try:
            counts = dict(line.split() for line in (folder / "memory.stat").read_text().splitlines())
            files = int(counts[f"{prefix}active_file"]) + int(counts[f"{prefix}inactive_file"])
            used = int((folder / usage_file).read_text()) - files
        except (OSError, ValueError, KeyError):  # some sandboxes show only the limit
            own = psutil.Process().memory_info()
            used = own.rss - own.shared
        yield limit - used


def _left_under_ulimit(limit_name: str, usage_name: str) -> float:
    if not hasattr(psutil, limit_name):  # only Linux and FreeBSD have these limits
        return inf
    process = psutil.Process()
    limit = process.rlimit(getattr(psutil, limit_name))[0]
    return (
        inf if limit == psutil.RLIM_INFINITY else max(0, limit - getattr(process.memory_info(), usage_name))
    )


def free_addresses() -> float:
    """Bytes left under `ulimit -v`, the one limit that a mapped file counts against."""
    return _left_under_ulimit("RLIMIT_AS", "vms")


def free_memory() -> int:
    """Bytes that this process can still allocate."""
    limits = free_addresses(), _left_under_ulimit("RLIMIT_DATA", "data"), *_left_in_control_groups()
    return int(max(0, min(psutil.virtual_memory().available, *limits)))


def _lack(n_bytes: float, free: float, room: str) -> str | None:
    if n_bytes <= free:
        return None
    digits = 1 if n_bytes >= 1e9 else 2
    return f"needs {n_bytes / 1e9:,.{digits}f} GB of {room}, and {free / 1e9:,.{digits}f} GB is free"


def lack_of_room(n_bytes: float, mappable: float = 0) -> str | None:
    """Why so many bytes do not fit in memory, beside `mappable` ones that may lie in a file. None if they do."""
    free = free_memory()
    if n_bytes + mappable <= free:
        return None
    if not mappable or n_bytes > free:
        return _lack(n_bytes, free, "memory")
    folder = cache_folder().absolute()
    on_disk = shutil.disk_usage(next(path for path in (folder, *folder.parents) if path.exists())).free
    return _lack(n_bytes + mappable, free_addresses(), "memory under `ulimit -v`") or _lack(
        mappable, on_disk, f"disk in {folder} (GRAPHPOISON_CACHE moves that folder)"
    )


def require_memory(n_bytes: float, what: str, fix: str, mappable: float = 0) -> None:
    """Refuse, before allocating, what cannot fit."""
    if lack := lack_of_room(n_bytes, mappable):
        raise TooLargeError(f"{what} {lack}. {fix}")


def allocate(n_rows: int, n_columns: int) -> Floats:
    """A matrix of zeros: in memory if it fits with room to spare, else mapped onto a temporary file."""
    n_bytes, folder = 8 * n_rows * n_columns, cache_folder()
    if n_bytes > _IN_MEMORY_SHARE * free_memory():
        what = f"A {n_rows:,} x {n_columns:,} matrix"
        require_memory(0, what, "Use fewer rows or labels.", n_bytes)
        try:
            folder.mkdir(parents=True, exist_ok=True)
            if n_bytes <= shutil.disk_usage(folder).free:
                with tempfile.TemporaryFile(dir=folder) as file:
                    return np.memmap(file, dtype=np.float64, mode="w+", shape=(n_rows, n_columns))
        except OSError:
            require_memory(
                n_bytes, what, "Point GRAPHPOISON_CACHE at a writable folder, to hold it in a file."
            )
    return np.zeros((n_rows, n_columns))


def core_count() -> int:
    """Cores for our own threads. Launchers cap BLAS through these variables, and we keep to the same cap."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    caps = [os.environ.get(name, "") for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS")]
    return min([cores] + [int(cap) for cap in caps if cap.isdigit() and int(cap) > 0])


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()  # finding the libraries takes milliseconds


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Keep NumPy's matrix products to one thread each. It also works as a decorator.

    Their rounding then does not depend on the cores. And small products are no slower for it, while BLAS's
    threads, once woken, spin for a while on the cores that ours need.
    """
    with _blas_lock:
        _blas_limits.append(
            _blas_limits[0] if _blas_limits else _thread_pools().limit(limits=1, user_api="blas")
        )
    try:
        yield
    finally:
        with _blas_lock:
            limit = _blas_limits.pop()
            if not _blas_limits:
                limit.restore_original_limits()


@cache
def _helpers(_process: int) -> ThreadPoolExecutor:
    """Threads are kept, as starting one costs as much as a small task. A forked process has none, and makes its own."""
    return ThreadPoolExecutor(os.cpu_count() or 1)


def in_threads(work: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
    """Map `work` over `items` on all cores. It pays for kernels and NumPy calls, which release the GIL."""
    waiting = deque(enumerate(items))
    if len(waiting) < 2 or (cores := core_count()) < 2:
        return [work(item) for _, item in waiting]
    results: list[Any] = [None] * len(waiting)

    def drain() -> None:
        try:
            while True:
                try:
                    place, item = waiting.popleft()
                except IndexError:
                    return
                results[place] = work(item)
        finally:
            waiting.clear()  # after an error or an interrupt, nobody starts on another item

    helpers = [_helpers(os.getpid()).submit(drain) for _ in range(min(cores, len(waiting)) - 1)]
    try:
        drain()
    finally:
        # The caller works too, and waits only for helpers that have begun. So nested calls cannot block each other.
        errors = [helper.exception() for helper in helpers if not helper.cancel()]
    for error in filter(None, errors):
        raise error
    return results
