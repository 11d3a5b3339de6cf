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
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import psutil
from threadpoolctl import ThreadpoolController

from graphpoison.core.arrays import Floats
from graphpoison.core.errors import GraphPoisonError
from graphpoison.core.files import cache_folder

Item = TypeVar("Item")
Result = TypeVar("Result")

# K is kept in memory up to this share of what is free; the solvers need the rest.
_IN_MEMORY_SHARE = 0.25

# The limit is the whole process's, so callers that overlap share one, and the last to leave lifts it.
_blas_lock, _blas_limits = threading.Lock(), list[Any]()


def _control_group_limits() -> list[int]:
    """Memory limits of this process's container or Slurm job, which psutil does not see."""
    root = Path("/sys/fs/cgroup")
    try:
        lines = Path("/proc/self/cgroup").read_text().splitlines()
    except OSError:
        return []
    files = []
    for line in lines:
        _, controllers, name = line.split(":", 2)
        group = Path(name.lstrip("/"))
        for folder in (group, *group.parents):
            if not controllers:
                files.append(root / folder / "memory.max")
            elif "memory" in controllers.split(","):
                files.append(root / "memory" / folder / "memory.limit_in_bytes")
    texts = [file.read_text().strip() for file in files if os.access(file, os.R_OK)]
    return [int(text) for text in texts if text.isdigit()]


def free_memory() -> int:
    """Bytes that this process can still allocate."""
    used = psutil.Process().memory_info().rss
    return max(0, min([psutil.virtual_memory().available] + [cap - used for cap in _control_group_limits()]))


def require_memory(n_bytes: float, what: str, mend: str) -> None:
    """Refuse, before allocating, what cannot fit."""
    free = free_memory()
    if n_bytes > free:
        raise GraphPoisonError(
            f"{what} needs {n_bytes / 1e9:,.1f} GB of memory, and {free / 1e9:,.1f} GB is free. {mend}"
        )


def allocate(n_rows: int, n_columns: int) -> Floats:
    """A matrix of zeros: in memory if it fits with room to spare, else mapped onto a temporary file."""
    n_bytes = 8 * n_rows * n_columns
    if n_bytes <= _IN_MEMORY_SHARE * free_memory():
        return np.zeros((n_rows, n_columns))
    folder = cache_folder()
    folder.mkdir(parents=True, exist_ok=True)
    if n_bytes > shutil.disk_usage(folder).free:
        raise GraphPoisonError(
            f"A {n_rows:,} x {n_columns:,} matrix needs {n_bytes / 1e9:,.1f} GB, which fits neither memory "
            f"nor {folder}. Use fewer rows or labels, or point GRAPHPOISON_CACHE at a larger disk."
        )
    with tempfile.TemporaryFile(dir=folder) as file:
        return np.memmap(file, dtype=np.float64, mode="w+", shape=(n_rows, n_columns))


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
