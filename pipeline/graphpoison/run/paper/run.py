"""`graphpoison paper`: the presets of conf/experiment through the stages, and their figures.

A run's folder is named by all that its result depends on. So figures share runs, and a second start resumes.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure
from omegaconf import OmegaConf

from graphpoison.core.errors import GraphPoisonError, describe, printable
from graphpoison.core.progress import progress, write
from graphpoison.data.named import catalog
from graphpoison.data.remarks import counted
from graphpoison.report import paper, style
from graphpoison.report.folder import draw_each
from graphpoison.report.formats import as_csv
from graphpoison.report.paper import Runs
from graphpoison.report.sweep_view import Record
from graphpoison.run.config.composing import importable_tree
from graphpoison.run.config.hydra_internals import Hydra
from graphpoison.run.config.settings import Settings, read_settings
from graphpoison.run.inputs import read_split
from graphpoison.run.job import job_key, note_user_code, recorded, run_job
from graphpoison.run.paper.options import PaperOptions, parse_options
from graphpoison.run.status import has_finished, read_metrics, read_status, read_table, update_status
from graphpoison.run.sweep.grids import common_overrides, grid, job_name
from graphpoison.run.sweep.sharing import solve_together
from graphpoison.run.tracking import tracker

# The tables of a run that a figure draws from, besides its metrics.
_TABLES_READ = {
    "toy": ("predictions", "perturbation"),
    "trust_region": ("history",),
    "row_norms": ("moved_rows",),
}


@dataclass(frozen=True)
class _Job:
    name: str
    settings: Settings
    folder: Path

    @property
    def is_finished(self) -> bool:
        return has_finished(self.folder)


@dataclass
class _Experiment:
    """One figure, with the runs behind it."""

    name: str
    preset: dict[str, Any]  # from conf/experiment
    jobs: list[_Job]
    refusals: dict[str, str]  # by data set, why the user's victim or solver does not fit


def _datasets_at_hand(options: PaperOptions) -> list[str]:
    names = ["toy"]
    for name in options.datasets:
        if name in options.stand_ins or options.download or catalog.is_at_hand(name):
            names.append(name)
        else:
            print(
                f"Skipping {name}: it is not in $GRAPHPOISON_DATA. Add download=true, or stand_in.{name}=FILE."
            )
    return names


def _settings(hydra: Hydra, overrides: Sequence[str]) -> Settings:
    config = hydra.job_config(overrides)
    return read_settings(importable_tree(config, config.hydra), in_sweep=True)


def _plan(hydra: Hydra, figure: str, datasets: Sequence[str], options: PaperOptions) -> _Experiment:
    preset: Any = OmegaConf.to_container(hydra.compose([f"experiment={figure}"]).experiment, resolve=True)
    runs: list[tuple[list[str], Settings]] = []
    refusals = {}
    for dataset in datasets:
        if dataset not in preset["grids"]:
            continue
        seeds = range(1 if dataset == "toy" else options.splits)
        try:
            points = grid(hydra, options.sweep_overrides(figure, dataset, preset["grids"][dataset]))
            overrides = [[*point, f"seed={seed}"] for seed in seeds for point in points]
            settings = [_settings(hydra, job) for job in overrides]
            options.check_victim(figure, settings[0])
            runs += zip(overrides, settings, strict=True)
        except GraphPoisonError as error:
            if not options.swaps:
                raise
            refusals[dataset] = str(error)
    common = common_overrides([job for job, _ in runs])
    jobs = [
        _Job(job_name(job, common), settings, options.output / "runs" / job_key(settings))
        for job, settings in runs
    ]
    return _Experiment(figure, preset, jobs, refusals)


def _report_refusals(experiments: Sequence[_Experiment], options: PaperOptions) -> None:
    for experiment in experiments:
        for reason in dict.fromkeys(experiment.refusals.values()):
            datasets = [dataset for dataset, refusal in experiment.refusals.items() if refusal == reason]
            where = f" on {', '.join(datasets)}" if experiment.jobs else ""
            print(printable(f"The figure {experiment.name} does not apply{where}: {reason}"))
    has_refusals = any(experiment.refusals for experiment in experiments)
    if has_refusals and not any(experiment.jobs for experiment in experiments):
        raise GraphPoisonError(f"No figure applies to {options.swapped}, for the reasons above.")


def _run(job: _Job, parent_run_id: str | None) -> None:
    try:
        with recorded(job.folder, job.settings.tree(), job.name, parent_run_id=parent_run_id):
            run_job(job.settings, job.folder)
    except (GraphPoisonError, MemoryError) as error:
        write(printable(f"failed: {job.name}: {describe(error)}"))


def _record(job: _Job, figure: str) -> Record:
    """All that the figure may draw of one run."""
    settings = job.settings
    return {
        "data": settings.data_name,
        "seed": settings.seed,
        "solver": settings.solver.name,
        "knowledge": settings.knowledge.name,
        "knowledge.gamma": settings.knowledge.gamma,
        "run": job.folder.name,
        **read_metrics(job.folder),
        **{name: read_table(job.folder / f"{name}.csv") for name in _TABLES_READ.get(figure, ())},
    }


def _as_csv(records: Sequence[Record]) -> str:
    """One line for each record, without the tables that it holds."""
    columns = [name for record in records for name, value in record.items() if not isinstance(value, list)]
    return as_csv({name: [record.get(name) for record in records] for name in columns})


def _titled(figure: str, draw: Callable[[], Figure], swapped: str) -> Figure:
    """A figure of another victim or solver must not pass for the paper's."""
    drawn = draw()
    if swapped:
        title = "The toy example" if figure == "toy" else drawn.get_suptitle()  # the toy's own is a finding
        drawn.suptitle(f"{title}\nwith {swapped}", fontsize=11)
    return drawn


def _files(experiment: _Experiment, jobs: Sequence[_Job], options: PaperOptions) -> dict[str, bytes | str]:
    """The figure of these finished jobs, if it can be drawn, and then its tables."""
    figure = experiment.name
    runs: Runs = {}
    for job in jobs:
        record = _record(job, figure)
        runs.setdefault(record["data"], []).append(record)
    tables = {f"{figure}.csv": _as_csv([record for records in runs.values() for record in records])}
    if figure == "baselines":
        for name, records in runs.items():
            for sentence in paper.baselines_ahead(records):
                print(printable(f"Unlike in the paper, on {name} {sentence}."))
    draw: Callable[[], Figure]
    if figure == "toy":
        draw = partial(paper.toy, read_split(jobs[0].settings), runs["toy"][0])
    elif figure == "trust_region":
        sizes = experiment.preset["random_matrices"]
        trials = paper.random_matrix_trials(seeds=range(options.splits), **sizes)
        tables["random_matrices.csv"] = _as_csv(trials)
        draw = partial(paper.trust_region, runs, trials)
    else:
        draw = partial(getattr(paper, figure), runs)
    with style.styled():
        return {**draw_each({f"{figure}.png": partial(_titled, figure, draw, options.swapped)}), **tables}


def _make_figure(experiment: _Experiment, options: PaperOptions) -> bool:
    """Run the jobs that are not finished, write the figure's folder, and tell whether it could be drawn."""
    figure = experiment.name
    jobs = experiment.jobs
    folder = options.output / "figures" / figure
    tree = {"tracking": jobs[0].settings.tracking.model_dump() if jobs else {"enabled": False}}
    writes = [f"{figure}.csv", f"{figure}.png"]
    with recorded(folder, tree, f"paper: {figure}", writes=writes, key="output", is_parent=True) as claim:
        tracker.wait()  # for the figure's id in MLflow, which its jobs name
        note_user_code(folder, [job.settings for job in jobs])
        with progress(figure, len(jobs), "run") as bar:
            for job in jobs:
                if not job.is_finished:
                    _run(job, read_status(folder).get("run_id"))
                bar.update()
        finished = [job for job in jobs if job.is_finished]
        if jobs and not finished:
            raise GraphPoisonError(f"Every run of {figure} failed, for the reasons above.")
        files = _files(experiment, finished, options)
        claim.publish(files)
        update_status(folder, files=sorted(files))
    print(f"{folder / next(iter(files))}: {counted(len(finished), 'run')}")
    return f"{figure}.png" in files


def run_paper(hydra: Hydra, arguments: Sequence[str]) -> int:
    """Draw the figures that the arguments ask for, and return the exit status."""
    options = parse_options(arguments)
    datasets = _datasets_at_hand(options)
    experiments = []
    with progress("Planning", len(options.figures)) as bar:
        for figure in dict.fromkeys(options.figures):
            experiments.append(_plan(hydra, figure, datasets, options))
            bar.update()
    _report_refusals(experiments, options)

    jobs = {job.folder: job for experiment in experiments for job in experiment.jobs}.values()
    waiting = [job.settings for job in jobs if not job.is_finished]
    print(f"{len(jobs)} runs, of which {len(jobs) - len(waiting)} are already done.")
    waiting.sort(key=lambda settings: (settings.dataset.name, settings.seed))  # so each set is read once
    solve_together(waiting)

    exit_status = 0
    for experiment in experiments:
        needs_no_data = experiment.name == "trust_region" and not options.swaps  # for its random matrices
        if experiment.jobs or needs_no_data:
            if not _make_figure(experiment, options):
                exit_status = 1
        elif not experiment.refusals:
            needed = ", ".join(experiment.preset["grids"])
            print(f"Skipping the figure {experiment.name}: it needs one of {needed}.")
    if n_failed := sum(not job.is_finished for job in jobs):
        raise GraphPoisonError(f"{n_failed} runs failed, for the reasons above, and the figures lack them.")
    return exit_status
