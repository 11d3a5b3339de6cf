"""One holder at a time, and no waiting on the dead, on a file system without `flock`."""

import errno
import os
import socket
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from graphpoison.core import files
from graphpoison.core.files import locked
from graphpoison.core.folder import FolderInUseError, claimed
from graphpoison.run import cache
from running import wait_for

fcntl = pytest.importorskip("fcntl")


@pytest.fixture(params=["ENOSYS", "ENOLCK", "EOPNOTSUPP"])
def no_flock(request, monkeypatch):
    def refuse(*_):
        raise OSError(getattr(errno, request.param), request.param)

    monkeypatch.setattr(fcntl, "flock", refuse)


@pytest.fixture(scope="module")
def lease_of_a_killed_job(tmp_path_factory):
    path = tmp_path_factory.mktemp("killed") / "lock.lease"
    lease = f"filelock.SoftFileLease({str(path)!r}, lease_duration={files._LEASE_SECONDS})"
    script = f"import os, filelock; lease = {lease}; lease.acquire(); os._exit(0)"
    subprocess.run([sys.executable, "-c", script], check=True)
    return path.read_text()


def leave_behind(lock, lease, host=None, age=0):
    path = lock.with_name(f"{lock.name}.lease")
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(lease.replace(socket.gethostname(), host) if host else lease)
    os.utime(path, (time.time() - age,) * 2)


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


@pytest.mark.parametrize(("host", "age"), [(None, 0), ("another-node", files._LEASE_SECONDS + 1)])
def test_a_dead_job_blocks_neither_the_cache_nor_its_folder(
    no_flock, lease_of_a_killed_job, host, age, tmp_path, monkeypatch
):
    monkeypatch.setenv("GRAPHPOISON_CACHE", str(tmp_path))
    for lock in (tmp_path / "entries/locks/key.lock", tmp_path / "run/.graphpoison/lock"):
        leave_behind(lock, lease_of_a_killed_job, host, age)
        lock.write_text("1\nanother-node\n")  # what filelock's own fallback leaves there
    with claimed(tmp_path / "run") as claim:
        claim.publish({"a.txt": "text"})
    assert (tmp_path / "run/a.txt").read_text() == "text"
    assert cache.cached("key", lambda: np.arange(3)).sum() == 3
    assert not list(tmp_path.rglob("*.lease"))


def test_a_living_job_on_another_node_keeps_its_folder(no_flock, lease_of_a_killed_job, tmp_path):
    leave_behind(tmp_path / ".graphpoison/lock", lease_of_a_killed_job, "another-node")
    with pytest.raises(FolderInUseError), claimed(tmp_path, timeout=0):
        pass


def test_a_long_job_shows_that_it_lives(no_flock, tmp_path, monkeypatch):
    monkeypatch.setattr(files, "_LEASE_SECONDS", 1.5)
    lease = tmp_path / "lock.lease"
    with locked(tmp_path / "lock"):
        os.utime(lease, (0, 0))
        wait_for(lambda: lease.stat().st_mtime > 0, 20)
        with pytest.raises(TimeoutError), locked(tmp_path / "lock", 0):
            pass
