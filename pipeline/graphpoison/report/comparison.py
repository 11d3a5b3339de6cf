"""Many runs side by side: one table, and curves over the swept values."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from graphpoison.report import style
from graphpoison.report.wording import METRIC_NAMES, SHARES

Record: TypeAlias = dict[str, Any]  # a run's swept keys and its metrics

_MOST_PANELS = 12  # four rows of three; more would be too small to read
# Dotted and hollow, so that the clean error stays behind the attack of the same colour.
_CLEAN: dict[str, Any] = {"linestyle": ":", "linewidth": 1.2, "marker": "o", "fillstyle": "none"}


def as_text(table: dict[str, Sequence[Any]]) -> str:
    columns = [
        [
            name,
            *(
                "" if cell is None else f"{cell:.5g}" if isinstance(cell, float) else str(cell)
                for cell in cells
            ),
        ]
        for name, cells in table.items()
    ]
    padded = [[cell.ljust(max(map(len, column))) for cell in column] for column in columns]
    return "\n".join("  ".join(line).rstrip() for line in zip(*padded, strict=True))


def grouped(records: Sequence[Record], key: Callable[[Record], Any]) -> dict[Any, list[Record]]:
    groups = defaultdict(list)
    for record in records:
        groups[key(record)].append(record)
    return dict(groups)


def is_number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)


def draw_mean(axes: Any, records: Sequence[Record], x: str, y: str, spread: bool = True, **look: Any) -> None:
    """The mean of `y` at each `x`, with its range over the records there, which differ in their seed."""
    groups = grouped([record for record in records if record.get(y) is not None], lambda record: record[x])
    numeric = all(map(is_number, groups))
    places = sorted(groups) if numeric else list(groups)
    values = [[record[y] for record in groups[place]] for place in places]
    low, mean, high = (np.array([measure(v) for v in values]) for measure in (np.min, np.mean, np.max))
    if not numeric:
        places, look = [style.shorten(str(place)) for place in places], look | {"linestyle": "none"}
    axes.plot(places, mean, **look)
    if spread and numeric and len(places) > 1:
        axes.fill_between(places, low, high, color=look["color"], alpha=0.13, linewidth=0)
    elif spread:
        axes.vlines(places, low, high, color=look["color"], alpha=0.5)


def label_metric(axes: Any, metric: str) -> None:
    axes.set_ylabel(METRIC_NAMES[metric])
    if metric in SHARES:
        style.as_percent(axes.yaxis)


def scale_x(axes: Any, values: Sequence[Any]) -> None:
    if not all(map(is_number, values)):
        axes.tick_params(axis="x", labelrotation=20)
        axes.margins(x=0.15)
    elif min(values) > 0 and max(values) >= 16 * min(values) and np.median(values) < max(values) / 4:
        style.log_scale(axes, "x")
        if len(set(values)) <= 10:
            axes.set_xticks(sorted(set(values)), [f"{value:g}" for value in sorted(set(values))])
            axes.minorticks_off()
    elif all(isinstance(value, int) for value in values):
        style.whole_ticks(axes.xaxis)


def _choose_x(records: Sequence[Record], keys: Sequence[str]) -> str:
    def preference(key: str) -> tuple[bool, bool, bool, int]:
        values = [record[key] for record in records]
        return key != "seed", all(map(is_number, values)), key.startswith("constraint."), len(set(values))

    return max(keys, key=preference)


@style.styled()
def sweep_figure(records: Sequence[Record], keys: Sequence[str]) -> Figure:
    """The best numeric key goes along x, the last other one makes the curves, and the rest make the panels."""
    if all("target_poisoned_error" in record for record in records):  # their aim was not the overall error
        records = [
            record
            | {
                "clean_error": record["target_clean_error"],
                "poisoned_error": record["target_poisoned_error"],
                "upper_bound": None,
            }
            for record in records
        ]
    x = _choose_x(records, keys)
    *panel_keys, curve_key = [key for key in keys if key not in (x, "seed")] or [""]
    panels = grouped(records, lambda r: (r["metric"], *(f"{key}={r[key]}" for key in panel_keys)))
    names = list(grouped(records, lambda record: record.get(curve_key)))
    shown = list(panels.items())[:_MOST_PANELS]
    n_columns = min(3, len(shown))
    n_lines = -(-len(shown) // n_columns)
    figure = style.new_figure(max(6.4, 4.2 * n_columns), 3.5 * n_lines + 1)
    first_of: dict[str, Any] = {}
    for number, ((metric, *titles), own) in enumerate(shown, start=1):
        axes = figure.add_subplot(n_lines, n_columns, number, sharey=first_of.get(metric))
        first_of.setdefault(metric, axes)
        for name, curve in grouped(own, lambda record: record.get(curve_key)).items():
            look = style.series_style(names.index(name))
            draw_mean(axes, curve, x, "poisoned_error", **look)
            draw_mean(axes, curve, x, "clean_error", False, color=look["color"], **_CLEAN)
            draw_mean(
                axes,
                curve,
                x,
                "upper_bound",
                False,
                color=look["color"],
                linestyle="--",
                linewidth=1,
                marker="_",
            )
        axes.set(xlabel=x, title=style.shorten(", ".join(titles), 50))
        label_metric(axes, metric)
        scale_x(axes, [record[x] for record in own])
    labels = [f"{curve_key}={style.shorten(str(name))}" if curve_key else "attack" for name in names]
    handles = [Line2D([], [], label=label, **style.series_style(index)) for index, label in enumerate(labels)]
    handles.append(Line2D([], [], label="clean", color=style.GREY, **_CLEAN))
    if any(record["upper_bound"] is not None for record in records):
        handles.append(
            Line2D([], [], label="proven bound", color=style.GREY, linestyle="--", linewidth=1, marker="_")
        )
    figure.legend(handles=handles, loc="outside lower center", ncols=n_columns + 1)
    remarks = ["mean and range over seeds"] if "seed" in keys and x != "seed" else []
    remarks += [f"the first {_MOST_PANELS} of {len(panels)} panels"] if len(panels) > _MOST_PANELS else []
    remarks += (
        ["error against the targets"] if all("target_poisoned_error" in record for record in records) else []
    )
    figure.suptitle("; ".join(remarks), fontsize=10)
    return figure
