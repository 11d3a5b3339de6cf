"""One holder at a time, and no waiting on the dead, with and without `flock`."""

import errno
import os
import socket
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import psutil
import pytest

from graphpoison.core import locks
from graphpoison.core.folders.claim import FolderInUseError, claimed
from graphpoison.core.locks import locked
from graphpoison.run.cache import store as cache
from running import wait_for

fcntl = pytest.importorskip("fcntl")


@pytest.fixture(params=["ENOSYS", "ENOLCK", "EOPNOTSUPP"])
def no_flock(request, monkeypatch):
    def refuse(*_):
        raise OSError(getattr(errno, request.param), request.param)

    monkeypatch.setattr(fcntl, "flock", refuse)
    monkeypatch.setattr(locks, "_RETRY", 0.01)


def left_behind(lock, process, host, age=0):
    marker = lock.with_name(f"{lock.name}.holders") / f"0-{process}-{host}"
    marker.parent.mkdir(parents=True, exist_ok=True)
    marker.touch()
    os.utime(marker, (time.time() - age,) * 2)


def test_contenders_take_turns(no_flock, tmp_path):
    events = []

    def work(_):
        with locked(tmp_path / "lock", 60):
            events.append("in")
            time.sleep(0.002)
            events.append("out")

    with ThreadPoolExecutor(4) as pool:
        list(pool.map(work, range(12)))
    assert events == ["in", "out"] * 12


def test_a_dead_job_blocks_neither_the_cache_nor_its_folder(no_flock, tmp_path, monkeypatch):
    monkeypatch.setenv("GRAPHPOISON_CACHE", str(tmp_path))
    ended = next(number for number in range(99_999, 0, -1) if not psutil.pid_exists(number))
    for lock in (tmp_path / "entries/locks/key.lock", tmp_path / "run/.graphpoison/lock"):
        left_behind(lock, ended, socket.gethostname())
        left_behind(lock, os.getpid(), "another-node", age=locks._DEAD_AFTER)
        lock.write_text("1\nanother-node\n")  # what filelock leaves there
    assert cache.cached("key", lambda: np.arange(3)).sum() == 3
    with claimed(tmp_path / "run") as claim:
        claim.publish({"a.txt": "text"})
    assert (tmp_path / "run/a.txt").read_text() == "text"
    assert not list(tmp_path.rglob("*.holders/*"))


def test_a_living_job_on_another_node_keeps_its_folder(no_flock, tmp_path):
    left_behind(tmp_path / ".graphpoison/lock", 10**8, "another-node")
    with pytest.raises(FolderInUseError), claimed(tmp_path, patience=0):
        pass


def test_a_long_job_shows_that_it_lives(no_flock, tmp_path, monkeypatch):
    monkeypatch.setattr(locks, "_HEARTBEAT", 0.01)
    with locked(tmp_path / "lock"):
        (marker,) = tmp_path.glob("lock.holders/*")
        os.utime(marker, (0, 0))
        wait_for(lambda: marker.stat().st_mtime > 0, 20)
        with pytest.raises(TimeoutError), locked(tmp_path / "lock", 0):
            pass
