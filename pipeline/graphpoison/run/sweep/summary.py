"""A sweep's tables and its plot, made from its jobs' folders."""

import statistics
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache, partial
from pathlib import Path
from typing import Any

import yaml

from graphpoison.core.arrays import Columns
from graphpoison.core.errors import printable
from graphpoison.core.folder import Claim
from graphpoison.core.progress import progress
from graphpoison.report import style
from graphpoison.report.comparison import sweep_figure
from graphpoison.report.folder import draw_each
from graphpoison.report.formats import as_aligned_text, as_csv, columns_of
from graphpoison.report.latex import as_latex
from graphpoison.report.sweep_view import (
    ATTACK,
    PICKED,
    Record,
    SweepView,
    by_setting,
    is_number,
    span,
    sweep_view,
    transfer_models,
    values_in_all,
)
from graphpoison.run.config.trees import flatten
from graphpoison.run.status import jobs_of, read_metrics, read_status, update_status
from graphpoison.run.sweep.grids import as_cell, values_of

SUMMARY_FILES = ("sweep.csv", "sweep.png", "sweep.pdf", "sweep_means.csv", "sweep_means.tex")
_SHOWN_METRICS = ("metric", "clean_error", "poisoned_error", "upper_bound")  # few enough to fit a terminal
# Programs may count on the places of the columns of release 0.1.0, so any other metric comes after `error`.
_RELEASED_METRICS = frozenset(
    "format_version optimal n_rows n_labeled n_changed c_max d_max gamma knn_recall perturbation_norm "  # noqa: SIM905
    "strongest_attack n_verified verified_error verified_upper_bound randomly_verified_error n_unreachable "
    "row_sum_error solve_error certified_share repaired_error other_sign_error target_clean_error "
    "target_poisoned_error inductive_n_unreachable inductive_clean_error inductive_poisoned_error "
    "solver_enumerated solver_flip_sets solver_singular_value solver_factorisations solver_solves "
    "solver_kkt_residual solver_kkt_curvature solver_globally_optimal solver_iterations "
    "solver_phase_one_iterations".split()
)
# For the same reason, these follow all that release 0.2.0 had.
_NEWEST_METRICS = ("n_failed_premises", "safe_budget")
_FIRST_MEANS = ("clean_error", ATTACK, "upper_bound", "attack_seconds", "seconds")


@dataclass(frozen=True)
class Outcome:
    """How one job ended."""

    job: int
    overrides: dict[str, Any]
    metrics: dict[str, Any] = field(default_factory=dict)  # empty if it failed
    error: str | None = None
    seconds: dict[str, float] = field(default_factory=dict)  # by stage
    settings: dict[str, Any] = field(default_factory=dict)  # by key, with what was picked for each `auto`

    @classmethod
    def read(cls, folder: Path, overrides: Sequence[str]) -> "Outcome":
        """Of the job that has ended in this folder."""
        status = read_status(folder)
        if status["state"] != "finished":
            return cls(status["job"], values_of(overrides), error=status.get("error"))
        config = flatten(yaml.safe_load((folder / "config.yaml").read_text(encoding="utf-8")))
        settings = {key: as_cell(value) for key, value in config.items()}
        seconds = status.get("seconds", {})
        return cls(status["job"], values_of(overrides), read_metrics(folder), None, seconds, settings)

    @property
    def has_finished(self) -> bool:
        return bool(self.metrics)

    @property
    def times(self) -> dict[str, float]:
        return {f"{stage}_seconds": seconds for stage, seconds in self.seconds.items()}

    def record(self, picked: Sequence[str]) -> Record:
        return {
            "job": self.job,
            **self.metrics,
            **self.overrides,
            "status": "finished" if self.has_finished else "failed",
            "error": self.error,
            **self.times,
            "seconds": sum(self.seconds.values()),
            **{PICKED + key: self.settings.get(key) for key in picked},
        }


def ended_jobs(sweep: Path, jobs: Mapping[int, Sequence[str]]) -> list[Outcome]:
    """The outcomes of those of the sweep's `jobs`, given by number with their overrides, that have ended."""
    folders = {number: folder for folder, number in jobs_of(sweep).items()}
    started = [(folders[number], overrides) for number, overrides in jobs.items() if number in folders]
    return [Outcome.read(*job) for job in started if read_status(job[0])["state"] != "running"]


def _differing(settings: Iterable[dict[str, Any]]) -> list[str]:
    """The keys that have several values among the jobs that take them."""
    values = defaultdict(set)
    for of_job in settings:
        for key, value in of_job.items():
            values[key].add(value)
    return [key for key in values if len(values[key]) > 1]


def _picked_keys(outcomes: Sequence[Outcome]) -> list[str]:
    """The settings that differ between the jobs, and that their overrides do not spell out."""
    finished = [outcome for outcome in outcomes if outcome.has_finished]
    return [
        key
        for key in _differing(outcome.settings for outcome in finished)
        if not key.startswith(("tracking.", "format_version"))
        and not key.endswith(("code_hash", "_target_"))
        and any(outcome.settings.get(key) != outcome.overrides.get(key) for outcome in finished)
    ]


def _newest_last(columns: Iterable[str]) -> list[str]:
    return sorted(columns, key=lambda name: name in _NEWEST_METRICS)


class Summary:
    """The jobs of a sweep side by side."""

    def __init__(self, outcomes: Sequence[Outcome]) -> None:
        self.outcomes = outcomes
        self.finished = [outcome for outcome in outcomes if outcome.has_finished]
        self.swept = _differing(outcome.overrides for outcome in outcomes)
        self.picked = _picked_keys(outcomes)
        self._picked_columns = [PICKED + key for key in self.picked]
        self._records = [outcome.record(self.picked) for outcome in outcomes]

    def _table(self, columns: Sequence[str]) -> Columns:
        return {column: [record.get(column) for record in self._records] for column in columns}

    def _main_columns(self, keys: Sequence[str]) -> list[str]:
        columns = ["job", *keys, "status", *_SHOWN_METRICS]
        if any(outcome.metrics.get("target_poisoned_error") is not None for outcome in self.outcomes):
            columns.append("target_poisoned_error")
        return columns

    def settings(self) -> list[str]:
        """Every key that differs between the jobs, given or picked."""
        return list(dict.fromkeys([*self.swept, *self.picked]))

    def main_metrics(self) -> list[str]:
        """The few that some job has of those that a reader looks at first."""
        models = [model for outcome in self.finished for model in transfer_models(outcome.metrics)]
        names = ["clean_error", ATTACK, "upper_bound", f"target_{ATTACK}"]
        names += [f"transfer_{model}_{ATTACK}" for model in models]
        return [name for name in dict.fromkeys(names) if span(self._records, name)]

    def short_table(self, measure: str = ATTACK) -> Columns:
        """One line for each job, for the terminal."""
        columns = self._main_columns([*self.swept, *self._picked_columns])
        return self._table([*columns, *self.main_metrics(), measure])

    def full_table(self) -> Columns:
        """All of sweep.csv. A column that is named twice keeps its first place."""
        keys = dict.fromkeys(key for outcome in self.outcomes for key in outcome.overrides)
        # Here a key also counts as swept if some jobs lack it.
        swept = [key for key in keys if len({outcome.overrides.get(key) for outcome in self.outcomes}) > 1]
        columns = self._main_columns(swept)
        for outcome in self.finished:
            measured = (name for name, value in outcome.metrics.items() if value is not None)
            columns += [name for name in measured if name in _RELEASED_METRICS]
            columns += outcome.overrides
        columns.append("error")
        for outcome in self.finished:
            columns += outcome.metrics
        return self._table([*_newest_last(columns), *self._picked_columns])

    def measures(self) -> list[str]:
        """The metrics and times that are numbers."""
        names = dict.fromkeys(
            name for outcome in self.finished for name in (*outcome.metrics, *outcome.times)
        )
        names.pop("format_version", None)
        numeric = [name for name in names if any(is_number(record.get(name)) for record in self._records)]
        return [*_newest_last(numeric), "seconds"]

    def means_table(self) -> Columns:
        """A line for each setting, with the mean and deviation over its seeds. Failed jobs are only counted."""
        keys = [key for key in self.swept if key != "seed"]
        names = dict.fromkeys([*_FIRST_MEANS, *self.measures()])
        lines = []
        for setting, jobs in by_setting(self._records, keys).items():
            finished = [job for job in jobs if job["status"] == "finished"]
            line = dict(zip(keys, setting, strict=True))
            line["metric"] = finished[0]["metric"] if finished else None
            line["n_finished"] = len(finished)
            line["n_failed"] = len(jobs) - len(finished)
            for name in names:
                values = [float(value) for value in values_in_all(finished, name)]
                line[f"{name}_mean"] = statistics.mean(values) if values else None
                line[f"{name}_std"] = statistics.stdev(values) if len(values) > 1 else None
            lines.append(line | {name: span(finished, name) for name in self._picked_columns})
        return columns_of(lines)

    def view(self, measure: str = ATTACK, x: str | None = None) -> SweepView:
        finished = [record for record in self._records if record["status"] == "finished"]
        return sweep_view(finished, self.swept, measure, x)

    @progress("Writing the summary")
    def _files(self, measure: str, x: str | None) -> dict[str, bytes | str]:
        """The content of each of the `SUMMARY_FILES` that can be made, by name."""
        files: dict[str, bytes | str] = {}
        if self.finished:
            view = self.view(measure, x)
            figure = cache(partial(sweep_figure, view))  # drawn once, for both formats
            files |= draw_each({"sweep.png": figure})
            if "sweep.png" in files:
                files["sweep.pdf"] = style.pdf(figure())
            files["sweep_means.csv"] = as_csv(self.means_table())
            files["sweep_means.tex"] = as_latex(view)
        return files | {"sweep.csv": as_csv(self.full_table())}

    def publish(self, claim: Claim, measure: str = ATTACK, x: str | None = None) -> None:
        """Write the files into the sweep's folder, and print the short table."""
        files = self._files(measure, x)
        claim.publish(files)
        update_status(claim.folder, files=sorted(files))
        print(printable(as_aligned_text(self.short_table(measure))))
        print(f"Results: {claim.folder} ({', '.join(sorted(files))})")
