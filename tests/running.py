"""Running the command as users do, and reading what it leaves."""

import csv
import json
import os
import socket
import subprocess
import sys
import time
import urllib.request
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

import psutil

from graphpoison.workflow.tracking.store import mlflow_environment

ROOT = Path(__file__).resolve().parents[1]
QUICK = ("proof.curve=false", "defense.n_verify=0", "proof.effort=0")


@dataclass
class Outcome:
    status: int
    out: str
    err: str
    folder: Path

    @property
    def metrics(self):
        assert self.status == 0, self.err
        return json.loads((self.folder / "metrics.json").read_text())

    def table(self, name):
        with (self.folder / f"{name}.csv").open(newline="", encoding="utf-8") as file:
            return list(csv.DictReader(file))


def environment(**more):
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    return mlflow_environment() | {"PATH": path} | more


def command(cwd, *arguments, **more):
    done = subprocess.run(
        arguments, cwd=cwd, env=environment(**more), capture_output=True, text=True, timeout=240
    )
    return Outcome(done.returncode, done.stdout, done.stderr, Path(cwd))


def mlflow_runs(uri):
    """Read in another process, which keeps MLflow's warnings and state out of the tests."""
    script = (
        "import json, mlflow, sys; c = mlflow.MlflowClient(sys.argv[1]);"
        "runs = c.search_runs([c.get_experiment_by_name('graphpoison').experiment_id]);"
        "print(json.dumps([{'id': r.info.run_id, 'status': r.info.status, **r.data.to_dictionary(),"
        " 'files': [f.path for f in c.list_artifacts(r.info.run_id)],"
        " 'steps': len(c.get_metric_history(r.info.run_id, 'history/objective'))} for r in runs]))"
    )
    done = command(ROOT, sys.executable, "-c", script, uri)
    assert done.status == 0, done.err
    return json.loads(done.out.splitlines()[-1])


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def wait_for(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, "timed out"
        time.sleep(0.05)
    return found


def kill_tree(pid):
    with suppress(psutil.NoSuchProcess):
        for process in [*psutil.Process(pid).children(recursive=True), psutil.Process(pid)]:
            with suppress(psutil.NoSuchProcess):
                process.kill()


@contextmanager
def serving(cwd, port, *arguments):
    """A server of our own on 127.0.0.1."""

    def is_up():
        assert process.poll() is None, "the server ended"
        opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        with suppress(OSError), opener.open(f"http://127.0.0.1:{port}/health", timeout=5):
            return True

    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    with subprocess.Popen(arguments, cwd=cwd, env=environment(), **quiet) as process:
        try:
            wait_for(is_up)
            yield f"http://127.0.0.1:{port}"
        finally:
            kill_tree(process.pid)
