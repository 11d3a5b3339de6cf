"""A sweep's tables and its plot."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cache, partial
from typing import Any

from graphpoison.core.arrays import Columns
from graphpoison.report import comparison, means, style
from graphpoison.report.folder import draw_each
from graphpoison.report.formats import as_csv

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
_BUDGETS = ("constraint.c_max", "constraint.d_max")  # a count and a norm, which cannot share an axis


@dataclass(frozen=True)
class Outcome:
    """How one job ended."""

    job: int
    overrides: dict[str, Any]
    metrics: dict[str, Any] = field(default_factory=dict)  # empty if it failed
    error: str | None = None
    seconds: dict[str, float] = field(default_factory=dict)  # by stage

    @property
    def has_finished(self) -> bool:
        return bool(self.metrics)

    @property
    def record(self) -> comparison.Record:
        status = "finished" if self.has_finished else "failed"
        return {"job": self.job, **self.metrics, **self.overrides, "status": status, "error": self.error}


def _varied_keys(outcomes: Sequence[Outcome]) -> list[str]:
    """The keys that have several values among the jobs that take them."""
    values = defaultdict(set)
    for outcome in outcomes:
        for key, value in outcome.overrides.items():
            values[key].add(value)
    return [key for key in values if len(values[key]) > 1]


def _table(outcomes: Sequence[Outcome], columns: Sequence[str]) -> Columns:
    records = [outcome.record for outcome in outcomes]
    return {column: [record.get(column) for record in records] for column in columns}


def _main_columns(outcomes: Sequence[Outcome], keys: Sequence[str]) -> list[str]:
    columns = ["job", *keys, "status", *_SHOWN_METRICS]
    if any(outcome.metrics.get("target_poisoned_error") is not None for outcome in outcomes):
        columns.append("target_poisoned_error")
    return columns


def short_table(outcomes: Sequence[Outcome]) -> Columns:
    """One line for each job, for the terminal."""
    return _table(outcomes, _main_columns(outcomes, _varied_keys(outcomes)))


def full_table(outcomes: Sequence[Outcome]) -> Columns:
    """All of sweep.csv. A column that is named twice keeps its first place."""
    keys = dict.fromkeys(key for outcome in outcomes for key in outcome.overrides)
    # Here a key also counts as swept if some jobs lack it.
    swept = [key for key in keys if len({outcome.overrides.get(key) for outcome in outcomes}) > 1]
    columns = _main_columns(outcomes, swept)
    finished = [outcome for outcome in outcomes if outcome.has_finished]
    for outcome in finished:
        measured = (name for name, value in outcome.metrics.items() if value is not None)
        columns += [name for name in measured if name in _RELEASED_METRICS]
        columns += outcome.overrides
    columns.append("error")
    for outcome in finished:
        columns += outcome.metrics
    return _table(outcomes, _newest_last(columns))


def _newest_last(columns: Sequence[str]) -> list[str]:
    return sorted(columns, key=lambda name: name in _NEWEST_METRICS)


def _means_files(outcomes: Sequence[Outcome]) -> dict[str, str]:
    """The means over the seeds."""
    keys = [key for key in _varied_keys(outcomes) if key != "seed"]
    records = []
    measured = []
    for outcome in outcomes:
        times = {f"{stage}_seconds": seconds for stage, seconds in outcome.seconds.items()}
        records.append(outcome.record | times | {"seconds": sum(outcome.seconds.values())})
        measured += [name for name in (*outcome.metrics, *times) if name != "format_version"]
    table = means.means_table(records, keys, _newest_last(measured))
    return {"sweep_means.csv": as_csv(table), "sweep_means.tex": means.as_latex(table, keys)}


def _join_budgets(records: list[comparison.Record], keys: list[str]) -> list[str]:
    """A preset sweeps flips on some data sets and a norm on others. Make one key of the two, and return the keys.

    The data set comes first among them, so that each gets its own panels.
    """
    given = [tuple(key for key in _BUDGETS if record[key] is not None) for record in records]
    is_swept = any(key in keys for key in _BUDGETS)
    is_one_or_the_other = set(given) == {(key,) for key in _BUDGETS}
    if not is_swept or not is_one_or_the_other:
        return keys
    either = "constraint.c_max or d_max"
    for record, (budget,) in zip(records, given, strict=True):
        record[either] = record[budget]
    keys = [either, *(key for key in keys if key not in _BUDGETS)]
    return sorted(keys, key=lambda key: key != "dataset")


def _join_options(records: list[comparison.Record], keys: list[str]) -> list[str]:
    """An option that only some of the victims, say, have is no axis. Add it to their names, and return the others."""
    axes = []
    for key in keys:
        group, _, option = key.partition(".")
        is_option_of_swept_group = bool(option) and group in keys
        having = [record for record in records if record[key] is not None]
        if is_option_of_swept_group and len(having) < len(records):
            for record in having:
                record[group] = f"{record[group]}, {option}={record[key]}"
        else:
            axes.append(key)
    return axes


def _figure(outcomes: Sequence[Outcome]) -> Any:
    keys = _varied_keys(outcomes)
    blank = dict.fromkeys([*keys, *_BUDGETS])
    records = [blank | outcome.record for outcome in outcomes if outcome.has_finished]
    keys = _join_budgets(records, keys)
    keys = _join_options(records, keys)
    return comparison.sweep_figure(records, keys or ["job"])


def summary_files(outcomes: Sequence[Outcome]) -> dict[str, bytes | str]:
    """The content of each of the `SUMMARY_FILES` that can be made, by name."""
    files: dict[str, bytes | str] = {}
    if any(outcome.has_finished for outcome in outcomes):
        figure = cache(partial(_figure, outcomes))  # drawn once, for both formats
        files |= draw_each({"sweep.png": figure})
        if "sweep.png" in files:
            files["sweep.pdf"] = style.pdf(figure())
        files |= _means_files(outcomes)
    return files | {"sweep.csv": as_csv(full_table(outcomes))}
