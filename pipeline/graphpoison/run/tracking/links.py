"""Addresses in the MLflow UI."""

from typing import Any
from urllib.parse import quote, urlencode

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
