"""`graphpoison redraw`: a sweep's tables and figure from its folder, for any metric and axis. No job is run."""

from collections.abc import Sequence
from pathlib import Path

import yaml

from graphpoison.core.catalog import either
from graphpoison.core.errors import GraphPoisonError, plain_warnings
from graphpoison.core.folder import claimed, read_manifest
from graphpoison.report.sweep_view import ATTACK
from graphpoison.run.status import jobs_of, read_status
from graphpoison.run.sweep.summary import Summary, ended_jobs


def _jobs(sweep: Path) -> dict[int, Sequence[str]]:
    """Each job's overrides, by number. A sweep of release 0.2.0 or earlier has them only in Hydra's files."""
    if noted := read_status(sweep).get("jobs"):
        return {int(number): overrides for number, overrides in noted.items()}
    files = {number: folder / ".hydra" / "overrides.yaml" for folder, number in jobs_of(sweep).items()}
    return {number: yaml.safe_load(files[number].read_bytes()) for number in sorted(files)}


def redraw(sweep: Path, metric: str = ATTACK, x: str | None = None) -> None:
    if "multirun.yaml" not in read_manifest(sweep):
        raise GraphPoisonError(
            f"{sweep} holds no sweep. Name the folder that a sweep printed after `Results:`."
        )
    with claimed(sweep) as claim, plain_warnings():
        summary = Summary(ended_jobs(sweep, _jobs(sweep)))
        if not summary.finished:
            raise GraphPoisonError(f"No job in {sweep} has finished. Run the sweep again.")
        if metric not in summary.measures():
            raise GraphPoisonError(f"This sweep has no metric={metric}. Choose {either(summary.measures())}.")
        axes = summary.view(metric).keys
        if x is not None and x not in axes:
            fix = f"Choose {either(axes)}" if axes else "Leave it out"
            raise GraphPoisonError(f"This sweep has no axis x={x}. {fix}.")
        claim.extra_files = {"multirun.yaml": (sweep / "multirun.yaml").read_bytes()}
        claim.keeps_status = True
        summary.publish(claim, metric, x)
