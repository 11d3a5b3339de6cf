"""The MLflow UI on this project's store, and addresses in it."""

import os
import socket
import subprocess
import sys

from graphpoison.core.errors import GraphPoisonError
from graphpoison.run.status import Status
from graphpoison.run.tracking.runs import end_killed_runs
from graphpoison.run.tracking.store import (
    explained,
    local_store,
    mlflow_environment,
    open_store,
    tracking_uri,
)

DEFAULT_PORT = 5000  # MLflow's own
_HOST = "127.0.0.1"  # the UI has no login, so only this machine may reach it
_ON_WINDOWS = os.name == "nt"


def _is_server(uri: str) -> bool:
    return uri.startswith(("http:", "https:"))


def _runs_page(experiment_id: str) -> str:
    return f"#/experiments/{experiment_id}/runs?workflowType=machine_learning"


def link_to_jobs(status: Status) -> str | None:
    """A line that leads to the jobs of this sweep, unless the store missed its start."""
    if "experiment_id" not in status:
        return None
    page = f"{_runs_page(status['experiment_id'])}&viewStateShareKey={status['run_id']}"
    if _is_server(status["store"]):
        return f"In MLflow: {status['store'].rstrip('/')}/{page}"
    return f"In MLflow, while `graphpoison ui` runs: http://{_HOST}:{DEFAULT_PORT}/{page}"


def _require_free(port: int) -> None:
    with socket.socket() as probe:
        # On Windows this option would let us bind to a port that is in use.
        probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, not _ON_WINDOWS)
        try:
            probe.bind((_HOST, port))
        except (OSError, OverflowError):
            raise GraphPoisonError(
                f"Port {port} is in use or not allowed. Choose another with --port."
            ) from None


def _hand_over_to(command: list[str]) -> None:
    """On Windows `execve` would return to the prompt, and leave the server running where Ctrl-C misses it."""
    if not _ON_WINDOWS:
        os.execve(command[0], command, mlflow_environment())
    elif exit_status := subprocess.call(command, env=mlflow_environment()):
        raise GraphPoisonError(f"MLflow's server ended with status {exit_status}. Its own message is above.")


def serve(port: int) -> None:
    """`graphpoison ui`: run MLflow's server until it is stopped, with a link to the newest run's experiment."""
    uri = tracking_uri()
    if _is_server(uri):
        print("MLFLOW_TRACKING_URI names a server, which has its own UI. Open that address in a browser.")
        return
    if not os.environ.get("MLFLOW_TRACKING_URI") and not local_store().exists():
        raise GraphPoisonError(
            f"There are no runs in {local_store().parent} yet. Run `graphpoison` here first."
        )
    _require_free(port)
    store = open_store(uri)
    with explained(local_store().parent):
        end_killed_runs(store)
        newest = next(store.our_runs(), None)
    page = _runs_page(newest.info.experiment_id) if newest else ""
    print(f"MLflow UI: http://{_HOST}:{port}/{page}\nCtrl-C stops it.", flush=True)
    options = ["--backend-store-uri", uri, "--host", _HOST, "--port", str(port), "--workers", "1"]
    _hand_over_to([sys.executable, "-P", "-m", "mlflow", "server", *options, "--no-serve-artifacts"])
