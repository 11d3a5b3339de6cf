"""A sweep's tables and its plot."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, partial
from typing import Any

from graphpoison.report import comparison, means
from graphpoison.report.folder import draw_each
from graphpoison.report.tables import Columns, as_csv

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
_BUDGETS = ("constraint.c_max", "constraint.d_max")  # a count and a norm, which cannot share an axis


@dataclass(frozen=True)
class Ending:
    """How one job ended."""

    job: int
    overrides: dict[str, Any]
    metrics: dict[str, Any]  # empty if it failed
    error: str | None
    seconds: dict[str, float]  # by stage

    @property
    def record(self) -> comparison.Record:
        status = "finished" if self.metrics else "failed"
        return {"job": self.job, **self.metrics, **self.overrides, "status": status, "error": self.error}


def swept_keys(endings: Sequence[Ending]) -> list[str]:
    keys = dict.fromkeys(key for ending in endings for key in ending.overrides)
    return [key for key in keys if len({ending.overrides.get(key) for ending in endings}) > 1]


def _varied_keys(endings: Sequence[Ending]) -> list[str]:
    """The swept keys, but for options that have one value in all the jobs that take them."""
    return [
        key
        for key in swept_keys(endings)
        if len({ending.overrides[key] for ending in endings if key in ending.overrides}) > 1
    ]


def _table(endings: Sequence[Ending], names: Sequence[str]) -> Columns:
    records = [ending.record for ending in endings]
    return {name: [record.get(name) for record in records] for name in names}


def _main_columns(endings: Sequence[Ending], keys: Sequence[str]) -> list[str]:
    has_targets = any(ending.metrics.get("target_poisoned_error") is not None for ending in endings)
    return ["job", *keys, "status", *_SHOWN_METRICS, *["target_poisoned_error"] * has_targets]


def short_table(endings: Sequence[Ending]) -> Columns:
    return _table(endings, _main_columns(endings, _varied_keys(endings)))


def full_table(endings: Sequence[Ending]) -> Columns:
    names = _main_columns(endings, swept_keys(endings))
    finished = [ending for ending in endings if ending.metrics]
    for ending in finished:
        names += [
            name for name, value in ending.metrics.items() if name in _RELEASED_METRICS and value is not None
        ]
        names += ending.overrides
    return _table(endings, [*names, "error", *(name for ending in finished for name in ending.metrics)])


def _means_files(endings: Sequence[Ending]) -> dict[str, str]:
    keys, records, measured = [key for key in _varied_keys(endings) if key != "seed"], [], []
    for ending in endings:
        times = {f"{stage}_seconds": seconds for stage, seconds in ending.seconds.items()}
        records.append(ending.record | times | {"seconds": sum(ending.seconds.values())})
        measured += [name for name in (*ending.metrics, *times) if name != "format_version"]
    table = means.means_table(records, keys, measured)
    return {"sweep_means.csv": as_csv(table), "sweep_means.tex": means.as_latex(table, keys)}


def _figure(endings: Sequence[Ending]) -> Any:
    keys = _varied_keys(endings)
    records = [dict.fromkeys([*keys, *_BUDGETS]) | ending.record for ending in endings if ending.metrics]
    given = [[key for key in _BUDGETS if record[key] is not None] for record in records]
    if set(_BUDGETS) & set(keys) and {*map(tuple, given)} == {(key,) for key in _BUDGETS}:
        # A preset sweeps flips on some data sets and a norm on others. Each gets its own panels.
        budget = "constraint.c_max or d_max"
        for record, (own,) in zip(records, given, strict=True):
            record[budget] = record[own]
        keys = sorted(
            (budget, *(key for key in keys if key not in _BUDGETS)), key=lambda key: key != "dataset"
        )
    for key in list(keys):
        group, _, name = key.partition(".")
        if name and group in keys and any(record[key] is None for record in records):
            # Only some of the victims, say, have this option, so it is no axis. It joins their names.
            keys.remove(key)
            for record in records:
                if record[key] is not None:
                    record[group] = f"{record[group]}, {name}={record[key]}"
    return comparison.sweep_figure(records, keys or ["job"])


def summary_files(endings: Sequence[Ending]) -> dict[str, bytes | str]:
    files: dict[str, bytes | str] = {}
    if any(ending.metrics for ending in endings):
        figure = cache(partial(_figure, endings))
        files |= draw_each({"sweep.png": figure})
        if files:
            files["sweep.pdf"] = comparison.as_pdf(figure())
        files |= _means_files(endings)
    return files | {"sweep.csv": as_csv(full_table(endings))}
