"""Many runs side by side, as curves or bars over the swept values. The paper's figures draw with its parts."""

import math
from collections.abc import Sequence
from operator import itemgetter
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.legend_handler import HandlerTuple
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from graphpoison.report import style
from graphpoison.report.sweep_view import (
    ATTACK,
    PICKED,
    Record,
    SweepView,
    grouped,
    is_attackers_method,
    is_number,
    span,
    tightest,
    values_in_all,
)

_MOST_PANELS = 12  # four rows of three; more would be too small to read
_LINES: dict[str, dict[str, Any]] = {
    # Dotted and hollow, so that the clean error stays behind the attack of the same colour.
    "clean_error": {"linestyle": ":", "linewidth": 1.2, "marker": "o", "fillstyle": "none"},
    "upper_bound": {"linestyle": "--", "linewidth": 1},
}
_CLEAN_MARK: dict[str, Any] = {"linestyle": "none", "marker": "o", "color": style.BLACK, "mfc": "white"}
_PALE = 0.25  # the opacity of a bound's bar, behind that of its attack
_BAR_INCHES = 0.17  # room for a remark in small type
_LONGEST_NAME = 48  # letters; enough for a victim with one option


def draw_mean(axes: Any, records: Sequence[Record], x: str, y: str, spread: bool = True, **look: Any) -> None:
    """The mean of `y` at each `x`, with its range over the records there, which differ in their seed."""
    groups = grouped([record for record in records if record.get(y) is not None], itemgetter(x))
    if not groups:
        return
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
    def preference(key: str) -> tuple[bool, bool, bool, bool, int]:
        values = [record[key] for record in records]
        is_usual = key == "victim" or key.startswith("constraint.")
        return key != "seed", key != "model", all(map(is_number, values)), is_usual, len(set(values))

    return max(keys, key=preference)


def _draw_curves(axes: Any, series: dict[int, list[Record]], x: str, share_a_problem: bool) -> None:
    """Series that `share_a_problem` have one clean error and one bound, which are drawn once, in black."""
    everything = [record for curve in series.values() for record in curve]
    for index, curve in series.items():
        look = style.series_style(index)
        draw_mean(axes, curve, x, ATTACK, **look)
        if not share_a_problem:
            for name, line in _LINES.items():
                draw_mean(axes, curve, x, name, spread=False, color=look["color"], **line)
    if share_a_problem:
        for name, line in _LINES.items():
            draw_mean(axes, tightest(everything, name, [x]), x, name, spread=False, color=style.BLACK, **line)
    axes.set_xlabel(x)
    scale_x(axes, [record[x] for record in everything])


def _draw_bar(axes: Any, seeds: list[Record], y: float, thickness: float, colour: str) -> None:
    """The mean attack with its range, the mean bound behind it, and a mark at the clean error."""
    attacks = values_in_all(seeds, "poisoned_error")
    bounds = values_in_all(seeds, "upper_bound")
    clean = values_in_all(seeds, "clean_error")
    if bounds:
        axes.barh(y, np.mean(bounds), thickness, color=colour, alpha=_PALE)
    elif clean:  # another measure than the error has neither
        small = {"textcoords": "offset points", "va": "center", "fontsize": 7.5, "color": style.GREY}
        axes.annotate("no bound", (max(*attacks, *clean), y), (6, 0), **small)
    axes.barh(y, np.mean(attacks), thickness, color=colour)
    axes.hlines(y, min(attacks), max(attacks), color=style.BLACK, linewidth=1)
    if clean:
        axes.plot(np.mean(clean), y, clip_on=False, **_CLEAN_MARK)


def _draw_bars(axes: Any, series: dict[int, list[Record]], x: str, places: list[Any]) -> None:
    """A group of bars for each of the `places`, lying down so that long names can be read."""
    spacing = 1 / (len(series) + 1)
    for rank, (index, records) in enumerate(series.items(), start=1):
        for place, seeds in grouped(records, itemgetter(x)).items():
            y = places.index(place) + rank * spacing - 0.5
            _draw_bar(axes, seeds, y, 0.9 * spacing, style.series_style(index)["color"])
    axes.set_yticks(range(len(places)), [style.shorten(str(place), _LONGEST_NAME) for place in places])
    axes.set(ylabel=x, ylim=(len(places) - 0.5, -0.5))
    axes.grid(False, axis="y")


def _legend(view: SweepView, key: str, names: Sequence[Any], as_bars: bool) -> list[tuple[Any, str]]:
    """A handle and a label for each series, whose `key` has these values, and then for the clean error and bound.

    Those two show every colour in which they are drawn.
    """
    looks = [style.series_style(index) for index in range(len(names))]
    colours = [look["color"] for look in looks]
    labels = [f"{key}={style.shorten(str(name), _LONGEST_NAME)}" for name in names] if key else ["attack"]
    series: list[Any]
    others: dict[str, Any]
    if as_bars:
        series = [Patch(color=colour) for colour in colours]
        bound = tuple(Patch(color=colour, alpha=_PALE) for colour in colours)
        others = {"clean_error": Line2D([], [], **_CLEAN_MARK), "upper_bound": bound}
    else:
        series = [Line2D([], [], **look) for look in looks]
        if is_attackers_method(key):
            colours = [style.BLACK]
        others = {
            name: tuple(Line2D([], [], color=colour, **line) for colour in colours)
            for name, line in _LINES.items()
        }
    entries = list(zip(series, labels, strict=True))
    for name, label in (("clean_error", "clean"), ("upper_bound", "proven bound")):
        if any(record[name] is not None for record in view.records):
            entries.append((others[name], label))
    return entries


def _remarks(view: SweepView, x: str, n_panels: int) -> str:
    remarks = []
    if "seed" in view.keys and x != "seed":
        remarks.append("mean and range over seeds")
    if n_panels > _MOST_PANELS:
        remarks.append(f"the first {_MOST_PANELS} of {n_panels} panels")
    if view.is_targeted:
        remarks.append("error on the targets")
    if picked := [f"{name.removeprefix(PICKED)} ({span(view.records, name)})" for name in view.picked]:
        remarks.append(f"the jobs also differ in {', '.join(picked)}")
    return "; ".join(remarks)


@style.styled()
def sweep_figure(view: SweepView) -> Figure:
    """The best numeric key goes along x, the last other one makes the series, and the rest make the panels.

    Where x is no number, bars take the place of curves.
    """
    records = view.records
    keys = view.keys or ["job"]
    x = view.x or _choose_x(records, keys)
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
            _draw_bars(axes, series, x, places)
            if index % n_columns:  # the names stand once, at the left
                axes.set_ylabel("")
                axes.tick_params(labelleft=False)
        else:
            _draw_curves(axes, series, x, is_attackers_method(series_key))
        measured = axes.xaxis if as_bars else axes.yaxis
        measured.set_label_text(view.unit(metric))
        if view.is_share(metric):
            style.as_percent(measured)
        axes.set_title(style.shorten(", ".join(titles), 50))

    handles, labels = zip(*_legend(view, series_key, series_names, as_bars), strict=True)
    side_by_side = {tuple: HandlerTuple(ndivide=None, pad=0)}
    place: dict[str, Any] = {"loc": "outside lower center", "ncols": n_columns + 1, "handlelength": 3.5}
    figure.legend(handles, labels, handler_map=side_by_side, **place)
    figure.suptitle(_remarks(view, x, len(panels)), fontsize=10, wrap=True)
    return figure
