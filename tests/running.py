"""Running the command as users do, and reading what it leaves."""

import csv
import json
import os
import re
import socket
import subprocess
import sys
import time
import urllib.request
import warnings
import zipfile
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

import psutil

from graphpoison.run.tracking.store import import_mlflow, mlflow_environment

ROOT = Path(__file__).resolve().parents[1]
QUICK = ("proof.curve=false", "defense.n_verify=0", "proof.effort=0")

_QUICK_START = {"PYTHONDONTWRITEBYTECODE": "", "OPENBLAS_NUM_THREADS": "1"}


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
    compiled = str(ROOT / "pipeline/graphpoison/__pycache__")  # for copies of the package too
    return {"NUMBA_CACHE_DIR": compiled} | mlflow_environment() | {"PATH": path} | _QUICK_START | more


def command(cwd, *arguments, **more):
    done = subprocess.run(
        arguments, cwd=cwd, env=environment(**more), capture_output=True, text=True, timeout=240
    )
    # These lines tell of waits, which depend on the order of the tests and on the machine's load.
    errors = re.sub("(Compiling the inner loops|Recording in MLflow).*\n", "", done.stderr)
    return Outcome(done.returncode, done.stdout, errors, Path(cwd))


def mlflow_client(uri):
    with warnings.catch_warnings(action="ignore"):
        return import_mlflow().MlflowClient(uri)


def mlflow_runs(uri):
    """The runs of the experiment `graphpoison`, as MLflow's own client reads them."""
    with warnings.catch_warnings(action="ignore"):
        client = mlflow_client(uri)
        artifacts = import_mlflow().artifacts
        return [
            {
                "id": run.info.run_id,
                "name": run.info.run_name,
                "status": run.info.status,
                **run.data.to_dictionary(),
                "datasets": [
                    (given.dataset.name, given.dataset.digest) for given in run.inputs.dataset_inputs
                ],
                "place": run.info.artifact_uri,
                "files": [
                    Path(file.path).name
                    for file in artifacts.list_artifacts(run.info.artifact_uri, tracking_uri=uri)
                ],
                "steps": len(client.get_metric_history(run.info.run_id, "history/objective")),
            }
            for run in client.search_runs([client.get_experiment_by_name("graphpoison").experiment_id])
        ]


def status_of(folder):
    return json.loads((folder / "status.json").read_text())


def contents(folder, *left_out):
    """The bytes of every file but graphpoison's own bookkeeping, by name."""
    paths = (path for path in folder.rglob("*") if path.is_file() and ".graphpoison" not in path.parts)
    return {
        path.relative_to(folder).as_posix(): path.read_bytes() for path in paths if path.name not in left_out
    }


def released_outputs(project, release="89ee77e"):
    """Unpack the `outputs` folder that a release left in another directory."""
    with zipfile.ZipFile(ROOT / f"tests/release/{release}_outputs.zip") as archive:
        archive.extractall(project)
    return project / "outputs"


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
