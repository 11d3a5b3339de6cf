"""One job: the five stages in order, with its status on disk and its record in MLflow."""

import os
import time
import traceback
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from graphpoison import __version__
from graphpoison.data.split import Split
from graphpoison.errors import GraphPoisonError, describe
from graphpoison.ownership.claim import claimed
from graphpoison.study.assess import Assessment
from graphpoison.study.attacker import check_plan
from graphpoison.workflow.config.settings import Settings
from graphpoison.workflow.config.trees import flatten
from graphpoison.workflow.stages.attack import attack
from graphpoison.workflow.stages.evaluate import checks_of, evaluate
from graphpoison.workflow.stages.fit import fit
from graphpoison.workflow.stages.kernel import kernel
from graphpoison.workflow.stages.preprocess import preprocess
from graphpoison.workflow.storage.fingerprints import code_fingerprint
from graphpoison.workflow.storage.status import update_status, write_status
from graphpoison.workflow.tracking import tracker


def check_against_data(settings: Settings, split: Split) -> None:
    """The refusals that need the data, before the graph is touched."""
    check_plan(split, settings.threat(split.task), settings.knowledge.name)
    checks_of(settings).check(split)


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
    seconds: dict[str, float] = {}

    def timed(stage: Any, *inputs: Any) -> Any:
        start = time.perf_counter()
        output = stage(settings, *inputs)
        seconds[stage.__name__] = time.perf_counter() - start
        return output

    split = timed(preprocess)
    check_against_data(settings, split)
    graph = timed(kernel, split)
    influence = timed(fit, split, graph)
    poison = timed(attack, split, graph, influence)
    result: Assessment = timed(evaluate, split, graph, influence, poison, folder, with_report)
    update_status(folder, seconds=seconds)
    return result
