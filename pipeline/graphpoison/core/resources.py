"""The memory and the cores that this process may use.

Large work asks for its memory first, so that it is refused with a fix and not killed by the system. Containers, Slurm
and `ulimit` all set limits below the machine's own, and each of them counts.
"""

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

# A matrix is kept in memory up to this share of what is free; the solvers need the rest.
_IN_MEMORY_SHARE = 0.25
_SURELY_FREE = 1 << 23  # bytes; asking the system what is free takes longer than filling so few

_CGROUP_LIST = Path("/proc/self/cgroup")
_CGROUP_ROOT = Path("/sys/fs/cgroup")


def _left_in_control_groups() -> Iterator[float]:
    """Bytes left in each of Linux's groups around this process: a container's, a Slurm job's. psutil sees none."""
    try:
        lines = _CGROUP_LIST.read_text().splitlines()
    except OSError:
        return
    for line in lines:
        _, controllers, name = line.split(":", 2)
        innermost = Path(name.lstrip("/"))
        for group in (innermost, *innermost.parents):
            if not controllers:  # version 2
                yield _left_in(_CGROUP_ROOT / group, "memory.max", "memory.current", "")
            elif "memory" in controllers.split(","):
                folder = _CGROUP_ROOT / "memory" / group
                yield _left_in(folder, "memory.limit_in_bytes", "memory.usage_in_bytes", "total_")


def _left_in(group: Path, limit_file: str, usage_file: str, prefix: str) -> float:
    """Cached and mapped files give way when memory is needed, so they count as free."""
    try:
        limit = int((group / limit_file).read_text())
    except (OSError, ValueError):  # no limit, which version 2 spells "max"
        return inf
    try:
        statistics = dict(line.split() for line in (group / "memory.stat").read_text().splitlines())
        in_files = int(statistics[f"{prefix}active_file"]) + int(statistics[f"{prefix}inactive_file"])
        used = int((group / usage_file).read_text()) - in_files
    except (OSError, ValueError, KeyError):  # some sandboxes show only the limit
        memory = psutil.Process().memory_info()
        used = memory.rss - memory.shared
    return limit - used


def _left_under_ulimit(limit_name: str, usage_name: str) -> float:
    if not hasattr(psutil, limit_name):  # only Linux and FreeBSD have these limits
        return inf
    process = psutil.Process()
    limit, _ = process.rlimit(getattr(psutil, limit_name))
    if limit == psutil.RLIM_INFINITY:
        return inf
    return max(0, limit - getattr(process.memory_info(), usage_name))


def _free_addresses() -> float:
    """Bytes left under `ulimit -v`, the one limit that a mapped file counts against."""
    return _left_under_ulimit("RLIMIT_AS", "vms")


def free_memory() -> int:
    """Bytes that this process can still allocate."""
    left = min(
        psutil.virtual_memory().available,
        _free_addresses(),
        _left_under_ulimit("RLIMIT_DATA", "data"),
        *_left_in_control_groups(),
    )
    return int(max(0, left))


def _lack(n_bytes: float, free: float, room: str) -> str | None:
    if n_bytes <= free:
        return None
    digits = 1 if n_bytes >= 1e9 else 2
    return f"needs {n_bytes / 1e9:,.{digits}f} GB of {room}, and {free / 1e9:,.{digits}f} GB is free"


def lack_of_room(n_bytes: float, mappable: float = 0) -> str | None:
    """Why so many bytes do not fit in memory, beside `mappable` ones that may lie in a file. None if they do."""
    if n_bytes + mappable <= _SURELY_FREE:
        return None
    free = free_memory()
    if n_bytes + mappable <= free:
        return None
    if not mappable or n_bytes > free:
        return _lack(n_bytes, free, "memory")
    if lack := _lack(n_bytes + mappable, _free_addresses(), "memory under `ulimit -v`"):
        return lack
    folder = cache_folder().absolute()
    existing = next(path for path in (folder, *folder.parents) if path.exists())
    free_disk = shutil.disk_usage(existing).free
    return _lack(mappable, free_disk, f"disk in {folder} (GRAPHPOISON_CACHE moves that folder)")


def require_memory(n_bytes: float, what: str, fix: str, mappable: float = 0) -> None:
    """Refuse, before allocating, what `lack_of_room` says cannot fit.

    The message of the `TooLargeError` begins with `what` as its subject, and ends with the sentence `fix`.
    """
    if lack := lack_of_room(n_bytes, mappable):
        raise TooLargeError(f"{what} {lack}. {fix}")


def allocate(n_rows: int, n_columns: int) -> Floats:
    """A matrix of zeros: in memory if it fits with room to spare, else mapped onto a temporary file."""
    n_bytes = 8 * n_rows * n_columns
    if n_bytes > _SURELY_FREE and n_bytes > _IN_MEMORY_SHARE * free_memory():
        what = f"A {n_rows:,} x {n_columns:,} matrix"
        require_memory(0, what, "Use fewer rows or labels.", mappable=n_bytes)
        folder = cache_folder()
        try:
            folder.mkdir(parents=True, exist_ok=True)
            if n_bytes <= shutil.disk_usage(folder).free:
                with tempfile.TemporaryFile(dir=folder) as file:
                    return np.memmap(file, dtype=np.float64, mode="w+", shape=(n_rows, n_columns))
        except OSError:
            fix = "Point GRAPHPOISON_CACHE at a writable folder, to hold it in a file."
            require_memory(n_bytes, what, fix)
    return np.zeros((n_rows, n_columns))


def core_count() -> int:
    """Cores for our own threads. Launchers cap BLAS through these variables, and we keep to the same cap."""
    limits = [os.cpu_count() or 1]
    if hasattr(os, "sched_getaffinity"):
        limits = [len(os.sched_getaffinity(0))]
    for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
        cap = os.environ.get(name, "")
        if cap.isdigit() and int(cap) > 0:
            limits.append(int(cap))
    return min(limits)


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")  # finding the libraries takes milliseconds


# The limit is the whole process's, so callers that overlap share one, and the last to leave lifts it.
_blas_lock = threading.Lock()
_blas_threads: list[list[int]] = []  # each library's threads before that limit, once for each caller


def _set_blas_threads(counts: list[int]) -> list[int]:
    """Returns the former counts. threadpoolctl's `limit` takes as long as a step of predicting one row."""
    libraries = _thread_pools().lib_controllers
    former = [library.num_threads for library in libraries]
    for library, count in zip(libraries, counts, strict=True):
        library.set_num_threads(count)
    return former


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Keep NumPy's matrix products to one thread each. It also works as a decorator.

    Their rounding then does not depend on the cores. And small products are no slower for it, while BLAS's
    threads, once woken, spin for a while on the cores that ours need.
    """
    with _blas_lock:
        ones = [1] * len(_thread_pools())
        _blas_threads.append(_blas_threads[0] if _blas_threads else _set_blas_threads(ones))
    try:
        yield
    finally:
        with _blas_lock:
            former = _blas_threads.pop()
            if not _blas_threads:
                _set_blas_threads(former)


@cache
def _workers(_process_id: int) -> ThreadPoolExecutor:
    """Threads are kept, as starting one costs as much as a small task. A forked process has none, and makes its own."""
    return ThreadPoolExecutor(os.cpu_count() or 1)


def in_threads(work: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
    """`work(item)` for each item, in their order, computed on all cores.

    It pays for compiled loops and NumPy calls, which release the GIL. An error in any thread is raised here.
    """
    waiting = deque(enumerate(items))
    n_threads = len(waiting)
    if n_threads > 1:  # most calls have one item, and need not ask the system
        n_threads = min(n_threads, core_count())
    if n_threads < 2:
        return [work(item) for _, item in waiting]
    results: list[Any] = [None] * len(waiting)

    def drain() -> None:
        try:
            while True:
                try:
                    position, item = waiting.popleft()
                except IndexError:
                    return
                results[position] = work(item)
        finally:
            waiting.clear()  # after an error or an interrupt, nobody starts on another item

    futures = [_workers(os.getpid()).submit(drain) for _ in range(n_threads - 1)]
    try:
        drain()
    finally:
        # The caller works too, and waits only for workers that have begun. So nested calls cannot block each other.
        errors = [future.exception() for future in futures if not future.cancel()]
    for error in errors:
        if error is not None:
            raise error
    return results
