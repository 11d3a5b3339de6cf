"""The MLflow UI on this project's store."""

import os
import socket
import subprocess
import sys
from typing import Any
from urllib.parse import quote, urlencode

from graphpoison.core.errors import GraphPoisonError
from graphpoison.run.tracking.runs import OUR_RUNS, end_killed_runs, explained
from graphpoison.run.tracking.store import local_store, mlflow_environment, open_store, tracking_uri

_ON_WINDOWS = os.name == "nt"


def _become(command: list[str]) -> None:
    """On Windows `execve` would return to the prompt, and leave the server running where Ctrl-C misses it."""
    if not _ON_WINDOWS:
        os.execve(command[0], command, mlflow_environment())
    elif status := subprocess.call(command, env=mlflow_environment()):
        raise GraphPoisonError(f"MLflow's server ended with status {status}. Its own message is above.")


def serve(port: int) -> None:
    uri = tracking_uri()
    if uri.startswith(("http:", "https:")):
        print("MLFLOW_TRACKING_URI names a server, which has its own UI. Open that address in a browser.")
        return
    if not os.environ.get("MLFLOW_TRACKING_URI") and not local_store().exists():
        raise GraphPoisonError(
            f"There are no runs in {local_store().parent} yet. Run `graphpoison` here first."
        )
    with socket.socket() as probe:
        # On Windows this option would let us bind to a port that is in use.
        probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, not _ON_WINDOWS)
        try:
            probe.bind((HOST, port))
        except (OSError, OverflowError):
            raise GraphPoisonError(
                f"Port {port} is in use or not allowed. Choose another with --port."
            ) from None
    store = open_store(uri)
    with explained(local_store().parent):
        end_killed_runs(store)
        experiments = [experiment.experiment_id for experiment in store.client.search_experiments()]
        newest = store.client.search_runs(experiments, OUR_RUNS, max_results=1) if experiments else []
    page = runs_page(newest[0].info.experiment_id) if newest else ""
    print(f"MLflow UI: http://{HOST}:{port}/{page}\nCtrl-C stops it.", flush=True)
    options = ["--backend-store-uri", uri, "--host", HOST, "--port", str(port), "--workers", "1"]
    _become([sys.executable, "-P", "-m", "mlflow", "server", *options, "--no-serve-artifacts"])


HOST = "127.0.0.1"  # the UI has no login, so only this machine may reach it
PORT = 5000  # MLflow's own default


def runs_page(experiment_id: str) -> str:
    return f"#/experiments/{experiment_id}/runs?workflowType=machine_learning"


def link_to_jobs(status: dict[str, Any]) -> str | None:
    """A line that leads to the jobs of this sweep, unless the store missed its start."""
    if "experiment_id" not in status:
        return None
    view = {
        "searchFilter": f"tags.mlflow.parentRunId = '{status['run_id']}'",
        "orderByKey": "tags.`mlflow.runName`",  # in the order of time, the UI would fold them into their sweep
        "orderByAsc": "true",
        "isPreview": "true",  # else the browser keeps the filter for later visits
    }
    page = f"{runs_page(status['experiment_id'])}&{urlencode(view, quote_via=quote)}"
    if status["store"].startswith(("http:", "https:")):
        return f"In MLflow: {status['store'].rstrip('/')}/{page}"
    return f"In MLflow, while `graphpoison ui` runs: http://{HOST}:{PORT}/{page}"
