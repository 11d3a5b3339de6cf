"""One job: the five stages in order, with its status on disk and its record in MLflow."""

import os
import time
import traceback
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from graphpoison import __version__
from graphpoison.errors import GraphPoisonError, describe
from graphpoison.ownership.claim import claimed
from graphpoison.study.assess import Assessment
from graphpoison.workflow.config.settings import Settings
from graphpoison.workflow.config.trees import flatten
from graphpoison.workflow.stages.evaluate import evaluate
from graphpoison.workflow.stages.preprocess import preprocess
from graphpoison.workflow.storage.fingerprints import code_fingerprint
from graphpoison.workflow.storage.status import update_status, write_status
from graphpoison.workflow.tracking import tracker


def new_status(tree: dict[str, Any], name: str, parent_run_id: str | None, job: int | None) -> dict[str, Any]:
    tracking = tree.get("tracking", {})
    status = {
        "state": "running",
        "name": name,
        "started": time.time(),
        "process": os.getpid(),
        "version": __version__,
        "code_hash": code_fingerprint(),
        "tracked": bool(tracking.get("enabled", True)),
        "experiment": str(tracking.get("experiment", "graphpoison")),
        "parent_run_id": parent_run_id,
        "parameters": flatten({key: value for key, value in tree.items() if key != "experiment"}),
    }
    return status if job is None else status | {"job": job}


@contextmanager
def recorded(
    folder: Path, tree: dict[str, Any], name: str, parent_run_id: str | None = None, job: int | None = None
) -> Iterator[None]:
    """Keep the status of the work in this block, and send the folder to MLflow however the block ends."""
    status = new_status(tree, name, parent_run_id, job)
    write_status(folder, status)
    try:
        with claimed(folder) as claim:
            claim.keeps_status = True
            yield
    except BaseException as error:
        expected = isinstance(error, GraphPoisonError | OSError | MemoryError | KeyboardInterrupt)
        details = {} if expected else {"traceback": traceback.format_exc()}
        update_status(folder, state="failed", error=describe(error), ended=time.time(), **details)
        raise
    else:
        update_status(folder, state="finished", ended=time.time())
    finally:
        if status["tracked"]:
            tracker.send(folder)


def run_name(overrides: Sequence[str]) -> str:
    own = [text for text in overrides if not text.lstrip("+").startswith("hydra")]
    return " ".join(own)[:200]


def run_stages(settings: Settings, folder: Path, with_report: bool = False) -> Assessment:
    start = time.perf_counter()
    split = preprocess(settings)
    seconds = {"preprocess": time.perf_counter() - start}
    result = evaluate(settings, split, folder=folder, with_report=with_report, seconds=seconds)
    update_status(folder, seconds=seconds)
    return result
