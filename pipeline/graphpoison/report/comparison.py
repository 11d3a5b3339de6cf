"""Many runs side by side, as curves or bars over the swept values. The paper's figures draw with its parts."""

import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from operator import itemgetter
from typing import Any, TypeAlias

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from graphpoison.report import style

Record: TypeAlias = dict[str, Any]  # a run's swept keys and its metrics

_MOST_PANELS = 12  # four rows of three; more would be too small to read
# Dotted and hollow, so that the clean error stays behind the attack of the same colour.
_CLEAN: dict[str, Any] = {"linestyle": ":", "linewidth": 1.2, "marker": "o", "fillstyle": "none"}
_BOUND: dict[str, Any] = {"linestyle": "--", "linewidth": 1, "marker": "_"}
_CLEAN_MARK: dict[str, Any] = {"linestyle": "none", "marker": "o", "color": style.BLACK, "mfc": "white"}
_PALE = 0.25  # the opacity of a bound's bar, behind that of its attack
_BAR_INCHES = 0.17  # room for a remark in small type
_LONGEST_NAME = 48  # letters; enough for a victim with one option


def grouped(records: Sequence[Record], key: Callable[[Record], Any]) -> dict[Any, list[Record]]:
    """The records by their `key`, in order of first appearance."""
    groups = defaultdict(list)
    for record in records:
        groups[key(record)].append(record)
    return dict(groups)


def is_number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)


def values_in_all(records: Sequence[Record], name: str) -> list[Any]:
    """Empty if any record lacks it: the mean bound of some seeds may lie below the mean attack of all."""
    values = [record.get(name) for record in records]
    return [] if None in values else values


def draw_mean(axes: Any, records: Sequence[Record], x: str, y: str, spread: bool = True, **look: Any) -> None:
    """The mean of `y` at each `x`, with its range over the records there, which differ in their seed."""
    groups = grouped([record for record in records if record.get(y) is not None], itemgetter(x))
    places = sorted(groups)
    values = [[record[y] for record in groups[place]] for place in places]
    axes.plot(places, [np.mean(at_place) for at_place in values], **look)
    if not spread:
        return
    low = list(map(min, values))
    high = list(map(max, values))
    if len(places) > 1:
        axes.fill_between(places, low, high, color=look["color"], alpha=0.13, linewidth=0)
    else:
        axes.vlines(places, low, high, color=look["color"], alpha=0.5)


def scale_x(axes: Any, values: Sequence[Any]) -> None:
    """Logarithmic if the swept values grow by factors."""
    spans_factors = min(values) > 0 and max(values) >= 16 * min(values)
    crowds_the_low_end = np.median(values) < max(values) / 4
    if spans_factors and crowds_the_low_end:
        style.log_scale(axes, "x")
        ticks = sorted(set(values))
        if len(ticks) <= 10:
            axes.set_xticks(ticks, [f"{tick:g}" for tick in ticks])
            axes.minorticks_off()
    elif all(isinstance(value, int) for value in values):
        style.whole_ticks(axes.xaxis)


def _choose_x(records: Sequence[Record], keys: Sequence[str]) -> str:
    def preference(key: str) -> tuple[bool, bool, bool, int]:
        values = [record[key] for record in records]
        is_usual = key == "victim" or key.startswith("constraint.")
        return key != "seed", all(map(is_number, values)), is_usual, len(set(values))

    return max(keys, key=preference)


def _draw_curves(axes: Any, series: dict[int, list[Record]], x: str, metric: str) -> None:
    for index, curve in series.items():
        look = style.series_style(index)
        draw_mean(axes, curve, x, "poisoned_error", **look)
        draw_mean(axes, curve, x, "clean_error", spread=False, color=look["color"], **_CLEAN)
        draw_mean(axes, curve, x, "upper_bound", spread=False, color=look["color"], **_BOUND)
    axes.set_xlabel(x)
    style.label_metric(axes.yaxis, metric)
    scale_x(axes, [record[x] for curve in series.values() for record in curve])


def _draw_bar(axes: Any, seeds: list[Record], y: float, thickness: float, colour: str) -> None:
    """The mean attack with its range, the mean bound behind it, and a mark at the clean error."""
    attacks = values_in_all(seeds, "poisoned_error")
    bounds = values_in_all(seeds, "upper_bound")
    clean = np.mean(values_in_all(seeds, "clean_error"))
    if bounds:
        axes.barh(y, np.mean(bounds), thickness, color=colour, alpha=_PALE)
    else:
        small = {"textcoords": "offset points", "va": "center", "fontsize": 7.5, "color": style.GREY}
        axes.annotate("no bound", (max(*attacks, clean), y), (6, 0), **small)
    axes.barh(y, np.mean(attacks), thickness, color=colour)
    axes.hlines(y, min(attacks), max(attacks), color=style.BLACK, linewidth=1)
    axes.plot(clean, y, clip_on=False, **_CLEAN_MARK)


def _draw_bars(axes: Any, series: dict[int, list[Record]], x: str, metric: str, places: list[Any]) -> None:
    """A group of bars for each of the `places`, lying down so that long names can be read."""
    spacing = 1 / (len(series) + 1)
    for rank, (index, records) in enumerate(series.items(), start=1):
        for place, seeds in grouped(records, itemgetter(x)).items():
            y = places.index(place) + rank * spacing - 0.5
            _draw_bar(axes, seeds, y, 0.9 * spacing, style.series_style(index)["color"])
    axes.set_yticks(range(len(places)), [style.shorten(str(place), _LONGEST_NAME) for place in places])
    axes.set(ylabel=x, ylim=(len(places) - 0.5, -0.5))
    axes.grid(False, axis="y")
    style.label_metric(axes.xaxis, metric)


def _legend_handles(key: str, names: Sequence[Any], has_bound: bool, as_bars: bool) -> list[Any]:
    """One for each series, whose `key` has these values, and then the clean error and any bound."""
    handles: list[Any] = []
    for index, name in enumerate(names):
        label = f"{key}={style.shorten(str(name), _LONGEST_NAME)}" if key else "attack"
        look = style.series_style(index)
        if as_bars:
            handles.append(Patch(label=label, color=look["color"]))
        else:
            handles.append(Line2D([], [], label=label, **look))
    if as_bars:
        handles.append(Line2D([], [], label="clean", **_CLEAN_MARK))
        handles.append(Patch(label="proven bound", color=style.GREY, alpha=_PALE))
    else:
        handles.append(Line2D([], [], label="clean", color=style.GREY, **_CLEAN))
        handles.append(Line2D([], [], label="proven bound", color=style.GREY, **_BOUND))
    return handles if has_bound else handles[:-1]


def _against_targets(record: Record) -> Record:
    """A targeted attack does not aim at the overall error, and has no bound."""
    return record | {
        "clean_error": record["target_clean_error"],
        "poisoned_error": record["target_poisoned_error"],
        "upper_bound": None,
    }


@style.styled()
def sweep_figure(records: Sequence[Record], keys: Sequence[str]) -> Figure:
    """The best numeric key goes along x, the last other one makes the series, and the rest make the panels.

    `keys` are those that were swept. Where none is a number, bars take the place of curves.
    """
    is_targeted = all("target_poisoned_error" in record for record in records)
    if is_targeted:
        records = [_against_targets(record) for record in records]
    x = _choose_x(records, keys)
    places = list(grouped(records, itemgetter(x)))
    as_bars = not all(map(is_number, places))
    *panel_keys, series_key = [key for key in keys if key not in (x, "seed")] or [""]
    series_names = list(grouped(records, lambda record: record.get(series_key)))
    panels = grouped(
        records, lambda record: (record["metric"], *(f"{key}={record[key]}" for key in panel_keys))
    )
    shown = list(panels.items())[:_MOST_PANELS]

    n_columns = min(3, len(shown))
    n_lines = math.ceil(len(shown) / n_columns)
    width = max(6.4, 4.2 * n_columns)
    line_height = 3.5
    if as_bars:
        width += 1  # for their names
        line_height = max(2.0, 0.8 + _BAR_INCHES * len(places) * (len(series_names) + 1))
    figure = style.new_figure(width, line_height * n_lines + 1)

    first_of_metric: dict[str, Any] = {}  # panels of one metric share its scale
    for index, ((metric, *titles), panel) in enumerate(shown):
        same_scale = {"sharex" if as_bars else "sharey": first_of_metric.get(metric)}
        axes = figure.add_subplot(n_lines, n_columns, index + 1, **same_scale)
        first_of_metric.setdefault(metric, axes)
        series = grouped(panel, lambda record: series_names.index(record.get(series_key)))
        if as_bars:
            _draw_bars(axes, series, x, metric, places)
            if index % n_columns:  # the names stand once, at the left
                axes.set_ylabel("")
                axes.tick_params(labelleft=False)
        else:
            _draw_curves(axes, series, x, metric)
        axes.set_title(style.shorten(", ".join(titles), 50))

    has_bound = any(record["upper_bound"] is not None for record in records)
    handles = _legend_handles(series_key, series_names, has_bound, as_bars)
    figure.legend(handles=handles, loc="outside lower center", ncols=n_columns + 1)
    remarks = []
    if "seed" in keys and x != "seed":
        remarks.append("mean and range over seeds")
    if len(panels) > _MOST_PANELS:
        remarks.append(f"the first {_MOST_PANELS} of {len(panels)} panels")
    if is_targeted:
        remarks.append("error on the targets")
    figure.suptitle("; ".join(remarks), fontsize=10)
    return figure
