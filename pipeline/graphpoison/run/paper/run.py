"""`graphpoison paper`: the presets of conf/experiment through the stages, and their figures.

A run's folder is named by all that its result depends on. So figures share runs, and a second start resumes.
"""

import csv
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cache, partial
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure
from omegaconf import OmegaConf

from graphpoison.core.errors import GraphPoisonError, describe, printable
from graphpoison.core.files import file_fingerprint
from graphpoison.core.progress import progress, write
from graphpoison.data.named import catalog
from graphpoison.data.remarks import counted
from graphpoison.report import style
from graphpoison.report.comparison import Record
from graphpoison.report.folder import draw_each
from graphpoison.report.paper import curves, phases
from graphpoison.report.paper.panels import Runs
from graphpoison.report.paper.toy import toy
from graphpoison.report.tables import as_csv
from graphpoison.run.config.composing import importable_tree
from graphpoison.run.config.hydra_internals import Hydra
from graphpoison.run.config.settings import Settings, read_settings
from graphpoison.run.fingerprints import code_fingerprint, fingerprint
from graphpoison.run.inputs import input_files, read_split
from graphpoison.run.job import note_own_code, recorded, run_job
from graphpoison.run.paper.options import PaperOptions, check_swapped, parse_options, swap_overrides
from graphpoison.run.status import read_metrics, read_status, update_status
from graphpoison.run.sweep.grids import fixed, grid, job_name
from graphpoison.run.sweep.sharing import solve_together
from graphpoison.run.tracking import tracker
from graphpoison.stages.table import STAGES

_TABLES_READ = {
    "toy": ("predictions", "perturbation"),
    "trust_region": ("history",),
    "row_norms": ("moved_rows",),
}
_file_fingerprint = cache(file_fingerprint)


@dataclass(frozen=True)
class _Job:
    name: str
    settings: Settings
    folder: Path

    @property
    def finished(self) -> bool:
        return read_status(self.folder).get("state") == "finished" and (self.folder / "metrics.json").exists()


@dataclass
class _Plan:
    preset: dict[str, Any]
    jobs: list[_Job] = field(default_factory=list)
    unfit: dict[str, str] = field(
        default_factory=dict
    )  # by data set, why the user's victim or solver does not fit


def _at_hand(options: PaperOptions) -> list[str]:
    names = ["toy"]
    for name in options.datasets:
        if name in options.stand_ins or options.download or catalog.is_at_hand(name):
            names.append(name)
        else:
            print(
                f"Skipping {name}: it is not in $GRAPHPOISON_DATA. Add download=true, or stand_in.{name}=FILE."
            )
    return names


def _folder(settings: Settings, options: PaperOptions) -> Path:
    key = fingerprint(
        settings.model_dump_json(exclude={"tracking": True, "dataset": {"path"}}),
        [part and part.identity for part in (settings.request.model, settings.request.solver)],
        bool(settings.dataset.path),
        [_file_fingerprint(path) for path in input_files(settings)],
        code_fingerprint("run.job", *(stage.module for stage in STAGES)),
    )
    return options.output / "runs" / key


def _settings(hydra: Hydra, overrides: Sequence[str]) -> Settings:
    config = hydra.job_config(overrides)
    return read_settings(importable_tree(config, config.hydra), in_sweep=True)


def _plan(hydra: Hydra, figure: str, datasets: Sequence[str], options: PaperOptions) -> _Plan:
    preset: Any = OmegaConf.to_container(hydra.compose([f"experiment={figure}"]).experiment, resolve=True)
    plan, runs = _Plan(preset), []
    for name in (name for name in datasets if name in preset["grids"]):
        try:
            swaps = swap_overrides(figure, preset["grids"][name], options.swaps)
            points = grid(
                hydra, [f"experiment={figure}", *options.data_overrides(name), *swaps, *options.overrides]
            )
            seeds = range(1 if name == "toy" else options.splits)
            jobs = [[*point, f"seed={seed}"] for seed in seeds for point in points]
            own = [(job, _settings(hydra, job)) for job in jobs]
            check_swapped(figure, own[0][1], options.swaps)
            runs += own
        except GraphPoisonError as error:
            if not options.swaps:
                raise
            plan.unfit[name] = str(error)
    same = fixed([job for job, _ in runs])
    plan.jobs = [_Job(job_name(job, same), settings, _folder(settings, options)) for job, settings in runs]
    return plan


def _say_what_does_not_apply(plans: dict[str, _Plan], options: PaperOptions) -> None:
    for figure, plan in plans.items():
        for reason in dict.fromkeys(plan.unfit.values()):
            names = [name for name, own in plan.unfit.items() if own == reason]
            where = f" on {', '.join(names)}" * bool(plan.jobs)
            print(printable(f"The figure {figure} does not apply{where}: {reason}"))
    if any(plan.unfit for plan in plans.values()) and not any(plan.jobs for plan in plans.values()):
        raise GraphPoisonError(f"No figure applies to {options.swapped}, for the reasons above.")


def _run(job: _Job, parent_run_id: str | None) -> None:
    try:
        with recorded(job.folder, job.settings.tree(), job.name, parent_run_id):
            run_job(job.settings, job.folder)
    except (GraphPoisonError, MemoryError) as error:
        write(printable(f"failed: {job.name}: {describe(error)}"))


def _record(job: _Job) -> Record:
    settings = job.settings
    own = {"data": settings.data_name, "seed": settings.seed, "solver": settings.solver.name}
    known = {
        "knowledge": settings.knowledge.name,
        "knowledge.gamma": settings.knowledge.gamma,
        "run": job.folder.name,
    }
    return own | known | read_metrics(job.folder)


def _lines(path: Path) -> list[dict[str, str]]:
    with path.open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def _as_csv(records: Sequence[Record]) -> str:
    names = dict.fromkeys(
        name for record in records for name, value in record.items() if not isinstance(value, list)
    )
    return as_csv({name: [record.get(name) for record in records] for name in names})


def _titled(figure: str, draw: Callable[[], Figure], swapped: str) -> Figure:
    """A figure of another victim or solver must not pass for the paper's."""
    drawn = draw()
    if swapped:
        title = "The toy example" if figure == "toy" else drawn.get_suptitle()  # the toy's own is a finding
        drawn.suptitle(f"{title}\nwith {swapped}", fontsize=11)
    return drawn


def _files(
    figure: str, preset: dict[str, Any], jobs: Sequence[_Job], options: PaperOptions
) -> dict[str, bytes | str]:
    runs: Runs = {}
    for job in jobs:
        record: Record = _record(job)
        record |= {name: _lines(job.folder / f"{name}.csv") for name in _TABLES_READ.get(figure, ())}
        runs.setdefault(record["data"], []).append(record)
    tables = {f"{figure}.csv": _as_csv([record for records in runs.values() for record in records])}
    draw: Callable[[], Figure]
    if figure == "toy":
        draw = partial(toy, read_split(jobs[0].settings), runs["toy"][0])
    elif figure == "trust_region":
        trials = phases.random_matrix_trials(seeds=range(options.splits), **preset["random_matrices"])
        tables["random_matrices.csv"] = _as_csv(trials)
        draw = partial(phases.trust_region, runs, trials)
    else:
        draw = partial(getattr(curves, figure), runs)
    with style.styled():
        return {**draw_each({f"{figure}.png": partial(_titled, figure, draw, options.swapped)}), **tables}


def _make_figure(figure: str, preset: dict[str, Any], jobs: list[_Job], options: PaperOptions) -> bool:
    """Tell whether it could be drawn."""
    folder = options.output / "figures" / figure
    tree = {"tracking": jobs[0].settings.tracking.model_dump() if jobs else {"enabled": False}}
    writes = [f"{figure}.csv", f"{figure}.png"]
    with recorded(folder, tree, f"paper: {figure}", writes=writes, key="output", is_parent=True) as claim:
        tracker.wait()
        note_own_code(folder, [job.settings for job in jobs])
        with progress(figure, len(jobs), "run") as bar:
            for job in jobs:
                if not job.finished:
                    _run(job, read_status(folder).get("run_id"))
                bar.update()
        finished = [job for job in jobs if job.finished]
        if jobs and not finished:
            raise GraphPoisonError(f"Every run of {figure} failed, for the reasons above.")
        files = _files(figure, preset, finished, options)
        claim.publish(files)
        update_status(folder, files=sorted(files))
    print(f"{folder / next(iter(files))}: {counted(len(finished), 'run')}")
    return f"{figure}.png" in files


def run_paper(hydra: Hydra, arguments: Sequence[str]) -> int:
    options = parse_options(arguments)
    datasets = _at_hand(options)
    with progress("Planning", len(options.figures)) as bar:
        plans = {}
        for figure in options.figures:
            plans[figure] = _plan(hydra, figure, datasets, options)
            bar.update()
    _say_what_does_not_apply(plans, options)
    every_job = {job.folder: job for plan in plans.values() for job in plan.jobs}.values()
    waiting = [job for job in every_job if not job.finished]
    print(f"{len(every_job)} runs, of which {len(every_job) - len(waiting)} are already done.")
    solve_together(sorted((job.settings for job in waiting), key=lambda own: (own.dataset.name, own.seed)))
    all_drawn = True
    for figure, plan in plans.items():
        if plan.jobs or (figure == "trust_region" and not options.swaps):  # its random matrices need no data
            all_drawn &= _make_figure(figure, plan.preset, plan.jobs, options)
        elif not plan.unfit:
            print(f"Skipping the figure {figure}: it needs one of {', '.join(plan.preset['grids'])}.")
    if n_failed := sum(not job.finished for job in every_job):
        raise GraphPoisonError(f"{n_failed} runs failed, for the reasons above, and the figures lack them.")
    return int(not all_drawn)
