"""A sweep's means and standard deviations over seeds, as columns and as LaTeX."""

import math
import statistics
from collections.abc import Sequence
from typing import Any

from graphpoison.core.arrays import Columns
from graphpoison.report.comparison import Record, grouped, is_number, values_in_all
from graphpoison.report.latex import escaped, tabular
from graphpoison.report.wording import METRIC_NAMES, SHARES

# What the LaTeX table shows, and its headers.
_ERRORS = {"clean_error": "clean", "poisoned_error": "attack", "upper_bound": "bound"}
_TARGET_ERRORS = {"target_clean_error": "targets, clean", "target_poisoned_error": "targets, attack"}
_TIMES = {"attack_seconds": "attack (s)", "seconds": "job (s)"}
_DIGITS = 3  # significant, of an amount; the spread over seeds seldom leaves more


def means_table(records: Sequence[Record], keys: Sequence[str], measured: Sequence[str]) -> Columns:
    """A line for each setting of the `keys`. The records of failed jobs have no `metric`, and are only counted."""
    numbers = (name for name in measured if any(is_number(record.get(name)) for record in records))
    names, lines = dict.fromkeys([*_ERRORS, *_TIMES, *numbers]), []
    for setting, jobs in grouped(records, lambda record: tuple(map(record.get, keys))).items():
        finished = [job for job in jobs if "metric" in job]
        line = dict(zip(keys, setting, strict=True)) | {"metric": finished[0]["metric"] if finished else None}
        line |= {"n_finished": len(finished), "n_failed": len(jobs) - len(finished)}
        for name in names:
            values = [float(value) for value in values_in_all(finished, name)]
            line[f"{name}_mean"] = statistics.mean(values) if values else None
            line[f"{name}_std"] = statistics.stdev(values) if len(values) > 1 else None
        lines.append(line)
    return {name: [line[name] for line in lines] for name in lines[0]}


def _cell(line: Record, name: str, form: str, factor: float = 1) -> str:
    values = (line[f"{name}_{part}"] for part in ("mean", "std"))
    texts = [f"{factor * value:{form}}" for value in values if value is not None]
    return r" $\pm$ ".join(texts) or "--"


def _error_cells(line: Record, names: Sequence[str]) -> list[str]:
    """All with the same decimals, so that rounding never puts an attack above its bound."""
    if line["metric"] in SHARES:
        return [_cell(line, name, ".1f", 100) for name in names]
    size = math.floor(math.log10(line["poisoned_error_mean"] or 1))
    form = f".{max(0, _DIGITS - 1 - size)}f" if abs(size) < 7 else f".{_DIGITS - 1}e"
    return [_cell(line, name, form) for name in names]


def _unit(metric: str) -> str:
    return METRIC_NAMES[metric] + " (%)" * (metric in SHARES)


def _text(value: Any) -> str:
    return "--" if value is None else escaped(str(value))


def as_latex(table: Columns, keys: Sequence[str]) -> str:
    lines = [dict(zip(table, cells, strict=True)) for cells in zip(*table.values(), strict=True)]
    errors = _ERRORS | {name: title for name, title in _TARGET_ERRORS.items() if f"{name}_mean" in table}
    units = list(dict.fromkeys(_unit(line["metric"]) for line in lines if line["metric"]))
    several = len(units) > 1
    percent = " (%)" * all(unit.endswith("(%)") for unit in units)
    titles = [*keys, *["metric"] * several, "seeds", *(title + percent for title in errors.values())]
    rows = [[*map(escaped, titles), *_TIMES.values()]]
    for line in lines:
        seeds = str(line["n_finished"])
        if line["n_failed"]:
            seeds += f" of {line['n_finished'] + line['n_failed']}"
        setting = [*(line[key] for key in keys), *[line["metric"] and _unit(line["metric"])] * several]
        times = (_cell(line, name, ".2f") for name in _TIMES)
        rows.append([*map(_text, setting), seeds, *_error_cells(line, list(errors)), *times])
    comments = [
        f"Mean and sample standard deviation over the seeds that finished, of the {' or '.join(units)}.",
        "A dash stands where there is no value, such as a bound for a threat that has none.",
    ]
    return tabular(rows, len(keys) + several, comments)
