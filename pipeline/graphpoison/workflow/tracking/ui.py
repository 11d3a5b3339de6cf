"""The MLflow UI on this project's store."""

import os
import socket
import sys

from graphpoison.core.errors import GraphPoisonError
from graphpoison.workflow.tracking.runs import end_killed_runs, explained
from graphpoison.workflow.tracking.store import local_store, mlflow_environment, open_store, tracking_uri

HOST = "127.0.0.1"  # the UI has no login, so only this machine may reach it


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
        probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        try:
            probe.bind((HOST, port))
        except (OSError, OverflowError):
            raise GraphPoisonError(
                f"Port {port} is in use or not allowed. Choose another with --port."
            ) from None
    store = open_store(uri)
    with explained(local_store().parent):
        end_killed_runs(store)
        newest = store.client.search_experiments(max_results=1, order_by=["creation_time DESC"])
    page = f"#/experiments/{newest[0].experiment_id}/runs?workflowType=machine_learning" if newest else ""
    print(f"MLflow UI: http://{HOST}:{port}/{page}\nCtrl-C stops it.", flush=True)
    options = ["--backend-store-uri", uri, "--host", HOST, "--port", str(port), "--workers", "1"]
    command = [sys.executable, "-P", "-m", "mlflow", "server", *options, "--no-serve-artifacts"]
    os.execve(sys.executable, command, mlflow_environment())
