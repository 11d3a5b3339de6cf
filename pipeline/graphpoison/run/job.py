"""One job: the five stages in order, with its status on disk and its record in MLflow."""

import os
import time
import traceback
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from graphpoison import __version__
from graphpoison.audit.assess import assess
from graphpoison.audit.assessment import Assessment
from graphpoison.core.errors import GraphPoisonError, describe, plain_warnings, print_warning
from graphpoison.core.folder import STATUS, Claim, claimed, read_manifest
from graphpoison.report.folder import write_results
from graphpoison.run.cache import CachedSolves, rows_key
from graphpoison.run.config.settings import Settings
from graphpoison.run.config.trees import flatten, named_inputs
from graphpoison.run.fingerprints import code_fingerprint, fingerprint
from graphpoison.run.inputs import read_split
from graphpoison.run.status import (
    commits,
    read_status,
    removable_jobs,
    remove_jobs,
    update_status,
    write_status,
)
from graphpoison.run.tracking import tracker
from graphpoison.stages.plan import Plan
from graphpoison.stages.request import Request
from graphpoison.stages.table import run_stages

_ALWAYS_WRITTEN = ("metrics.json", "config.yaml", "predictions.csv", "perturbation.csv", "curve.csv")


def new_status(tree: dict[str, Any], name: str, parent_run_id: str | None, job: int | None) -> dict[str, Any]:
    tracking = tree.get("tracking", {})
    status = {
        "state": "running",
        "name": name,
        "started": time.time(),
        "process": os.getpid(),
        "version": __version__,
        "code_hash": code_fingerprint(),
        **commits(Path.cwd()),
        "tracked": bool(tracking.get("enabled", True)),
        "experiment": str(tracking.get("experiment", "graphpoison")),
        "parent_run_id": parent_run_id,
        "parameters": flatten({key: value for key, value in tree.items() if key != "experiment"}),
    }
    return status if job is None else status | {"job": job}


def _keep_failure(claim: Claim, error: BaseException) -> None:
    expected = isinstance(error, GraphPoisonError | OSError | MemoryError | KeyboardInterrupt)
    details = {} if expected else {"traceback": traceback.format_exc()}
    with suppress(OSError, GraphPoisonError):  # the disk may be full, and the first error is the one to show
        _end(claim, state="failed", error=describe(error), **details)
        if not claim.has_published and "earlier" not in read_status(claim.folder):
            claim.publish({})


def _end(claim: Claim, **ending: Any) -> None:
    status = read_status(claim.folder) | ending | {"ended": time.time()}
    if claim.has_published:
        status.pop("earlier", None)
    write_status(claim.folder, status)


def _earlier_results(folder: Path) -> dict[str, Any]:
    """For a new status: whose results the folder holds, until the new ones replace them."""
    status = read_status(folder)  # refuses a folder from a newer graphpoison
    if not any(name.endswith(".csv") for name in read_manifest(folder)):  # every result has a table
        return {}
    return {"earlier": status["earlier"] if "earlier" in status and "files" not in status else status}


@contextmanager
def recorded(
    folder: Path,
    tree: dict[str, Any],
    name: str,
    parent_run_id: str | None = None,
    job: int | None = None,
    *,
    writes: Sequence[str] = _ALWAYS_WRITTEN,
    beside: dict[str, bytes | str] | None = None,
    inputs: Sequence[Path] = (),
    key: str | None = None,
    is_parent: bool = False,
    clears: bool = False,
    sends: bool = True,
) -> Iterator[Claim]:
    """Hold the folder for the work in this block, keep its status, and send it to MLflow however it ends.

    The work is refused at once if it would harm a file: `writes` are names that it is sure to use, `beside` are
    files that go with its results, and `key` is the config key that chose the folder. A parent's run is made in
    MLflow at the start, for its children to name. The earlier run stays until the new results are whole, unless
    the work `clears` the folder first, as a sweep must, whose jobs write one by one.
    """
    status, beside = new_status(tree, name, parent_run_id, job), beside or {}
    inputs, sends = [*inputs, *named_inputs(tree)], sends and status["tracked"]
    stands_alone = job is None and parent_run_id is None
    with claimed(folder, [STATUS, *writes, *beside], inputs, key) as claim, plain_warnings():
        earlier_jobs = removable_jobs(folder, inputs)
        claim.extra_files, claim.keeps_status = beside, True
        if clears:
            remove_jobs(earlier_jobs)
            claim.publish({})
        tracker.watch(folder)
        write_status(folder, status | _earlier_results(folder))
        if sends and stands_alone:
            tracker.begin(folder, is_parent)
        try:
            yield claim
            if not clears:
                remove_jobs(earlier_jobs)
            _end(claim, state="finished")
        except BaseException as error:
            _keep_failure(claim, error)
            raise
        finally:
            if sends:
                tracker.send(folder)
                if stands_alone:  # the next run must not have the folder before MLflow has read it
                    tracker.wait()


def run_name(overrides: Sequence[str]) -> str:
    own = [text for text in overrides if not text.lstrip("+").startswith("hydra")]
    return " ".join(own)[:200]


def _resolved(settings: Settings, plan: Plan) -> dict[str, Any]:
    """The settings' tree, with the plan's choice wherever it leaves one open."""
    tree, kernel, threat = settings.tree(), plan.kernel, plan.threat
    tree["task"]["name"], tree["split"]["n_labeled"] = plan.task, plan.n_labeled
    if kernel.name != "none":  # a victim without a graph settles nothing here
        own = {"gamma": kernel.gamma} if "gamma" in tree["kernel"] or kernel.gamma else {}
        tree["kernel"] = {"name": kernel.name} | own | ({"k": kernel.k} if kernel.k else {})
    tree["victim"] |= {"name": plan.model.name} | plan.model.options
    tree["knowledge"]["name"] = "true_labels" if plan.knows_truth else "estimated_labels"
    tree["constraint"] |= {"name": threat.name, "c_max": threat.c_max, "d_max": threat.d_max}
    return tree


def note_own_code(folder: Path, jobs: Sequence[Settings]) -> None:
    """Make the user's own pieces part of the run's `code_hash`. They are known only once its settings are read."""
    if own := sorted({piece for settings in jobs for piece in settings.own_code.items()}):
        update_status(folder, code_hash=fingerprint(code_fingerprint(), own))


def run_job(settings: Settings, folder: Path, *done: Any, request: Request | None = None) -> Assessment:
    """Run the steps whose outputs are not among those `done`, and write the folder."""
    note_own_code(folder, [settings])
    start, seconds = time.perf_counter(), dict[str, float]()
    if not done:
        done = (read_split(settings),)
        seconds["preprocess"] = time.perf_counter() - start
    solves = CachedSolves()
    evaluation = run_stages(request or settings.request, solves, *done, seconds=seconds)
    start = time.perf_counter()
    result = assess(evaluation, solves)
    seconds["evaluate"] += time.perf_counter() - start
    plan, split = result.plan, result.split
    if settings.tracking.log_model and not plan.review.keeps_model:
        print_warning("Only an audit stores its model, so tracking.log_model=true sends none here.")
    files = write_results(
        result, folder, settings.data_name, _resolved(settings, plan), plan.review.gives_advice
    )
    update_status(folder, files=files, data_hash=fingerprint(rows_key(split), split.target), seconds=seconds)
    return result
