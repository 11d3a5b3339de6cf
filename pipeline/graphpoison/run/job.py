"""One job: the five stages in order, with its status on disk and its record in MLflow."""

import os
import time
import traceback
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

from graphpoison import __version__
from graphpoison.audit.assess import assess
from graphpoison.audit.assessment import Assessment
from graphpoison.core.compiled import working_seconds
from graphpoison.core.errors import GraphPoisonError, describe, plain_warnings, print_warning
from graphpoison.core.files import file_fingerprint
from graphpoison.core.folder import STATUS, Claim, claimed, read_manifest
from graphpoison.report.folder import write_results
from graphpoison.run.cache import CachedSolves, rows_key
from graphpoison.run.config.settings import Settings
from graphpoison.run.config.trees import flatten, named_inputs
from graphpoison.run.fingerprints import code_fingerprint, fingerprint
from graphpoison.run.inputs import input_files, read_split
from graphpoison.run.status import (
    LONGEST_NAME,
    Status,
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
from graphpoison.stages.table import STAGES, run_stages

_ALWAYS_WRITTEN = ("metrics.json", "config.yaml", "predictions.csv", "perturbation.csv", "curve.csv")


def _new_status(tree: dict[str, Any], name: str, parent_run_id: str | None, job: int | None) -> Status:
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


def _end(claim: Claim, **ending: Any) -> None:
    status = read_status(claim.folder) | ending | {"ended": time.time()}
    if claim.has_published:
        status.pop("earlier", None)
    write_status(claim.folder, status)


def _end_as_failed(claim: Claim, error: BaseException) -> None:
    is_bug = not isinstance(error, GraphPoisonError | OSError | MemoryError | KeyboardInterrupt)
    details = {"traceback": traceback.format_exc()} if is_bug else {}
    with suppress(OSError, GraphPoisonError):  # the disk may be full, and the first error is the one to show
        _end(claim, state="failed", error=describe(error), **details)
        has_results = claim.has_published or "earlier" in read_status(claim.folder)
        if not has_results:
            claim.publish({})  # the extra files alone, which show what was asked for


def _earlier_results(folder: Path) -> Status:
    """For a new status: whose results the folder holds, until the new ones replace them."""
    status = read_status(folder)  # refuses a folder from a newer graphpoison
    if not any(name.endswith(".csv") for name in read_manifest(folder)):  # every result has a table
        return {}
    if "earlier" in status and "files" not in status:  # the last run left no results either
        return {"earlier": status["earlier"]}
    return {"earlier": status}


@contextmanager
def recorded(
    folder: Path,
    tree: dict[str, Any],
    name: str,
    *,
    parent_run_id: str | None = None,
    job: int | None = None,
    writes: Sequence[str] = _ALWAYS_WRITTEN,
    extra_files: Mapping[str, str] | None = None,
    inputs: Sequence[Path] = (),
    key: str | None = None,
    is_parent: bool = False,
    clears: bool = False,
    spares: Collection[Path] = (),
    sends: bool = True,
) -> Iterator[Claim]:
    """Hold the folder for the work in this block, keep its status, and send it to MLflow however it ends.

    The work is refused at once if it would harm a file.

    - `tree` is the run's config, and `name` its name in MLflow.
    - `parent_run_id` and `job` are MLflow's id of its parent and its number in a sweep, if it has them.
    - `writes` are names of files that it is sure to write, and `extra_files` are published with its results.
    - `inputs` are files that it reads, besides those that the `tree` names.
    - `key` is the config key that chose the folder, for messages.
    - If it `is_parent`, its run is made in MLflow at the start, for its children to name.
    - If it `clears` the folder, the earlier run goes first. A sweep must, as its jobs write one by one. Otherwise
      the earlier run stays until the new results are whole.
    - `spares` are the folders of earlier jobs that stay all the same.
    - Unless it `sends`, it is left for `graphpoison log`.
    """
    status = _new_status(tree, name, parent_run_id, job)
    extra_files = extra_files or {}
    inputs = [*inputs, *named_inputs(tree)]
    sends = sends and status["tracked"]
    stands_alone = job is None and parent_run_id is None
    with claimed(folder, [STATUS, *writes, *extra_files], inputs, key) as claim, plain_warnings():
        earlier_jobs = removable_jobs(folder, inputs, spares)
        claim.extra_files = extra_files
        claim.keeps_status = True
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
            _end_as_failed(claim, error)
            raise
        finally:
            if sends:
                tracker.send(folder)
                if stands_alone:  # the next run must not have the folder before MLflow has read it
                    tracker.wait()


def run_name(overrides: Sequence[str]) -> str:
    """The overrides that bear on the results, as a run's name."""
    relevant = [text for text in overrides if not text.lstrip("+").startswith("hydra")]
    return " ".join(relevant)[:LONGEST_NAME]


@cache
def _input_fingerprint(path: Path, *_stamp: int) -> str:
    """Hundreds of jobs read the same few files. The stamp tells when one must be hashed again."""
    return file_fingerprint(path)


def job_key(settings: Settings) -> str:
    """A hash of all that a job's results depend on: its settings, its files and the code, the user's included."""
    model = settings.request.model
    files = {path.resolve(): path.stat() for path in input_files(settings)}
    return fingerprint(
        settings.model_dump_json(exclude={"tracking": True, "dataset": {"path"}}),
        None if model is None else model.identity,
        settings.request.solver.identity,
        bool(settings.dataset.path),
        [_input_fingerprint(path, stamp.st_mtime_ns, stamp.st_size) for path, stamp in files.items()],
        code_fingerprint("run.job", *(stage.module for stage in STAGES)),
    )


def note_user_code(folder: Path, jobs: Sequence[Settings]) -> None:
    """Make the user's own pieces part of the run's `code_hash`. They are known only once its settings are read."""
    if pieces := sorted({piece for settings in jobs for piece in settings.code_hashes.items()}):
        update_status(folder, code_hash=fingerprint(code_fingerprint(), pieces))


def _resolved(settings: Settings, plan: Plan) -> dict[str, Any]:
    """The settings' tree, with the plan's choice wherever it leaves one open."""
    tree = settings.tree()
    tree["task"]["name"] = plan.task
    tree["split"]["n_labeled"] = settings.split.n_labeled or plan.n_labeled
    if plan.kernel.name != "none":  # a victim without a graph settles nothing here
        kernel: dict[str, Any] = {"name": plan.kernel.name}
        if plan.kernel.gamma or "gamma" in tree["kernel"]:
            kernel["gamma"] = plan.kernel.gamma
        if plan.kernel.k:
            kernel["k"] = plan.kernel.k
        tree["kernel"] = kernel
    tree["victim"] |= {"name": plan.model.name} | plan.model.options
    tree["knowledge"]["name"] = "true_labels" if plan.knows_truth else "estimated_labels"
    tree["constraint"] |= {"name": plan.threat.name, "c_max": plan.threat.c_max, "d_max": plan.threat.d_max}
    if "share" in plan.threat.options and not plan.threat.is_user_code:
        tree["constraint"]["share"] = None  # c_max now stands for it, and the two are refused together
    return tree


def run_job(settings: Settings, folder: Path, *done: Any, request: Request | None = None) -> Assessment:
    """Run the stages and write their results, inside `recorded`.

    `done` are the outputs of the first stages, if DVC has run those. A `request` replaces that of the settings.
    """
    note_user_code(folder, [settings])
    seconds: dict[str, float] = {}
    if not done:
        start = working_seconds()
        done = (read_split(settings),)
        seconds["preprocess"] = working_seconds() - start
    solves = CachedSolves()
    evaluation = run_stages(request or settings.request, solves, *done, seconds=seconds)
    start = working_seconds()
    result = assess(evaluation, solves)
    seconds["evaluate"] += working_seconds() - start

    plan = result.plan
    if settings.tracking.log_model and not plan.review.keeps_model:
        print_warning("Only an audit stores its model, so tracking.log_model=true sends none here.")
    config = _resolved(settings, plan)
    files = write_results(result, folder, settings.data_name, config, plan.review.gives_advice)
    data_hash = fingerprint(rows_key(result.split), result.split.target)
    update_status(folder, files=files, data_hash=data_hash, seconds=seconds)
    return result
