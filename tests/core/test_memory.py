"""The limits that count against free memory."""

import gc
import mmap
import sys

import numpy as np
import psutil
import pytest

from graphpoison.core import resources
from graphpoison.core.errors import GraphPoisonError, describe

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="these limits are Linux's")
MB = 10**6


@pytest.mark.parametrize(
    ("line", "folder", "limit", "usage", "prefix"),
    [
        ("0::/job/step", "job", "memory.max", "memory.current", ""),
        ("4:memory:/job/step", "memory/job", "memory.limit_in_bytes", "memory.usage_in_bytes", "total_"),
    ],
)
def test_a_control_group_counts_all_but_its_files(tmp_path, monkeypatch, line, folder, limit, usage, prefix):
    group = tmp_path / folder
    (group / "step").mkdir(parents=True)
    (tmp_path / "own").write_text(line)
    (group / "step" / limit).write_text("max\n")
    (group / limit).write_text(f"{100 * MB}\n")
    (group / usage).write_text(f"{95 * MB}\n")
    (group / "memory.stat").write_text(f"{prefix}active_file {20 * MB}\n{prefix}inactive_file {45 * MB}\n")
    monkeypatch.setattr(resources, "_CGROUP_LIST", tmp_path / "own")
    monkeypatch.setattr(resources, "_CGROUP_ROOT", tmp_path)
    assert resources.free_memory() == 70 * MB


def test_a_mapped_matrix_is_not_used_memory_where_only_the_limit_is_shown(tmp_path, monkeypatch):
    (tmp_path / "own").write_text("0::/")
    (tmp_path / "memory.max").write_text(str(psutil.Process().memory_info().rss + 100 * MB))
    monkeypatch.setattr(resources, "_CGROUP_LIST", tmp_path / "own")
    monkeypatch.setattr(resources, "_CGROUP_ROOT", tmp_path)
    gc.collect()
    before = resources.free_memory()
    mapped = np.memmap(tmp_path / "matrix", np.uint8, "w+", shape=40 * MB)
    mapped[:] = 1
    assert resources.free_memory() > before - 10 * MB
    with mmap.mmap(
        -1, 40 * MB, flags=mmap.MAP_PRIVATE
    ) as fresh:  # NumPy could reuse pages that we hold already
        fresh.write(mapped)
        assert resources.free_memory() < before - 20 * MB


def test_without_a_writable_cache_a_matrix_that_fits_stays_in_memory(tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setenv("GRAPHPOISON_CACHE", str(tmp_path / "file"))
    monkeypatch.setattr(resources, "free_memory", lambda: 1000)
    monkeypatch.setattr(resources, "_SURELY_FREE", 0)
    assert resources.allocate(10, 10).shape == (10, 10)
    with pytest.raises(GraphPoisonError, match="GRAPHPOISON_CACHE"):
        resources.allocate(100, 10)


@pytest.mark.parametrize(
    ("name", "usage", "can_map"), [("RLIMIT_AS", "vms", False), ("RLIMIT_DATA", "data", True)]
)
def test_a_ulimit_counts_and_only_one_forbids_a_mapped_file(name, usage, can_map):
    process, kind = psutil.Process(), getattr(psutil, name)
    before = process.rlimit(kind)
    process.rlimit(kind, (getattr(process.memory_info(), usage) + 200 * MB, before[1]))
    try:
        assert 100 * MB < resources.free_memory() < 300 * MB
        if can_map:
            assert resources.allocate(5000, 10_000)[-1, -1] == 0
        else:
            with pytest.raises(GraphPoisonError, match=r"0\.40 GB of memory under `ulimit -v`"):
                resources.allocate(5000, 10_000)
    finally:
        process.rlimit(kind, before)


def test_running_out_of_memory_advises_no_kernel():
    assert describe(MemoryError()).startswith("Memory ran out. ")
    assert "kernel" not in describe(MemoryError())
