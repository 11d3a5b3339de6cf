"""Many runs side by side: one table, and curves over the swept values."""

import io
from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import matplotlib
import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from graphpoison.report import style
from graphpoison.report.wording import METRIC_NAMES, SHARES, limit

Record: TypeAlias = dict[str, Any]  # a run's swept keys and its metrics

_MOST_PANELS = 12  # four rows of three; more would be too small to read
# Dotted and hollow, so that the clean error stays behind the attack of the same colour.
_CLEAN: dict[str, Any] = {"linestyle": ":", "linewidth": 1.2, "marker": "o", "fillstyle": "none"}
_BOUND: dict[str, Any] = {"linestyle": "--", "linewidth": 1, "marker": "_"}
_CLEAN_MARK: dict[str, Any] = {"linestyle": "none", "marker": "o", "color": style.BLACK, "mfc": "white"}
_PALE = 0.25  # the opacity of a bound's bar, behind that of its attack
_BAR_INCHES = 0.17  # room for a remark in small type
_LONGEST_NAME = 48  # letters; enough for a victim with one option


def _cell(name: str, value: Any) -> str:
    if not isinstance(value, float):
        return "" if value is None else str(value)
    return limit(value, "rmse") if name == "upper_bound" else f"{value:.5g}"


def as_text(table: dict[str, Sequence[Any]]) -> str:
    columns = [[name, *(_cell(name, value) for value in cells)] for name, cells in table.items()]
    padded = [[cell.ljust(max(map(len, column))) for cell in column] for column in columns]
    return "\n".join("  ".join(line).rstrip() for line in zip(*padded, strict=True))


def grouped(records: Sequence[Record], key: Callable[[Record], Any]) -> dict[Any, list[Record]]:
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
    groups = grouped([record for record in records if record.get(y) is not None], lambda record: record[x])
    places = sorted(groups)
    values = [[record[y] for record in groups[place]] for place in places]
    low, mean, high = (np.array([measure(v) for v in values]) for measure in (np.min, np.mean, np.max))
    axes.plot(places, mean, **look)
    if spread and len(places) > 1:
        axes.fill_between(places, low, high, color=look["color"], alpha=0.13, linewidth=0)
    elif spread:
        axes.vlines(places, low, high, color=look["color"], alpha=0.5)


def label_metric(axes: Any, metric: str) -> None:
    axes.set_ylabel(METRIC_NAMES[metric])
    if metric in SHARES:
        style.as_percent(axes.yaxis)


def scale_x(axes: Any, values: Sequence[Any]) -> None:
    if min(values) > 0 and max(values) >= 16 * min(values) and np.median(values) < max(values) / 4:
        style.log_scale(axes, "x")
        if len(set(values)) <= 10:
            axes.set_xticks(sorted(set(values)), [f"{value:g}" for value in sorted(set(values))])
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
        draw_mean(axes, curve, x, "clean_error", False, color=look["color"], **_CLEAN)
        draw_mean(axes, curve, x, "upper_bound", False, color=look["color"], **_BOUND)
    axes.set_xlabel(x)
    label_metric(axes, metric)
    scale_x(axes, [record[x] for curve in series.values() for record in curve])


def _draw_bars(axes: Any, series: dict[int, list[Record]], x: str, metric: str, places: list[Any]) -> None:
    """A group of bars for each of the `places`, lying down so that long names can be read."""
    thickness = 1 / (len(series) + 1)
    for rank, (index, records) in enumerate(series.items()):
        colour = style.series_style(index)["color"]
        for place, own in grouped(records, lambda record: record[x]).items():
            y = places.index(place) + (rank + 1) * thickness - 0.5
            attacks, clean = values_in_all(own, "poisoned_error"), np.mean(values_in_all(own, "clean_error"))
            if bounds := values_in_all(own, "upper_bound"):
                axes.barh(y, np.mean(bounds), 0.9 * thickness, color=colour, alpha=_PALE)
            else:
                small = {"textcoords": "offset points", "va": "center", "fontsize": 7.5, "color": style.GREY}
                axes.annotate("no bound", (max(*attacks, clean), y), (6, 0), **small)
            axes.barh(y, np.mean(attacks), 0.9 * thickness, color=colour)
            axes.hlines(y, min(attacks), max(attacks), color=style.BLACK, linewidth=1)
            axes.plot(clean, y, clip_on=False, **_CLEAN_MARK)
    axes.set_yticks(range(len(places)), [style.shorten(str(place), _LONGEST_NAME) for place in places])
    axes.set(xlabel=METRIC_NAMES[metric], ylabel=x, ylim=(len(places) - 0.5, -0.5))
    axes.grid(False, axis="y")
    if metric in SHARES:
        style.as_percent(axes.xaxis)


def _legend(labels: Sequence[str], has_bound: bool, as_bars: bool) -> list[Any]:
    looks = [(label, style.series_style(index)) for index, label in enumerate(labels)]
    if as_bars:
        series: list[Any] = [Patch(label=label, color=look["color"]) for label, look in looks]
        clean, bound = Line2D([], [], **_CLEAN_MARK), Patch(color=style.GREY, alpha=_PALE)
    else:
        series = [Line2D([], [], label=label, **look) for label, look in looks]
        clean, bound = (Line2D([], [], color=style.GREY, **look) for look in (_CLEAN, _BOUND))  # type: ignore[assignment]
    clean.set_label("clean")
    bound.set_label("proven bound")
    return [*series, clean, *[bound] * has_bound]


@style.styled()
def sweep_figure(records: Sequence[Record], keys: Sequence[str]) -> Figure:
    """The best numeric key goes along x, the last other one makes the curves, and the rest make the panels.

    Where no key is a number, bars take the place of curves.
    """
    is_targeted = all("target_poisoned_error" in record for record in records)
    if is_targeted:  # their aim was not the overall error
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
    places = list(grouped(records, lambda record: record[x]))
    as_bars = not all(map(is_number, places))
    *panel_keys, curve_key = [key for key in keys if key not in (x, "seed")] or [""]
    panels = grouped(records, lambda r: (r["metric"], *(f"{key}={r[key]}" for key in panel_keys)))
    names = list(grouped(records, lambda record: record.get(curve_key)))
    shown = list(panels.items())[:_MOST_PANELS]
    n_columns = min(3, len(shown))
    n_lines = -(-len(shown) // n_columns)
    height = max(2.0, 0.8 + _BAR_INCHES * len(places) * (len(names) + 1)) if as_bars else 3.5
    figure = style.new_figure(max(6.4, 4.2 * n_columns) + as_bars, height * n_lines + 1)
    first_of: dict[str, Any] = {}
    for number, ((metric, *titles), own) in enumerate(shown, start=1):
        same_scale = {"sharex" if as_bars else "sharey": first_of.get(metric)}
        axes = figure.add_subplot(n_lines, n_columns, number, **same_scale)
        first_of.setdefault(metric, axes)
        series = grouped(own, lambda record: names.index(record.get(curve_key)))
        if as_bars:
            _draw_bars(axes, series, x, metric, places)
            if (number - 1) % n_columns:
                axes.set_ylabel("")
                axes.tick_params(labelleft=False)
        else:
            _draw_curves(axes, series, x, metric)
        axes.set_title(style.shorten(", ".join(titles), 50))
    labels = [
        f"{curve_key}={style.shorten(str(name), _LONGEST_NAME)}" if curve_key else "attack" for name in names
    ]
    has_bound = any(record["upper_bound"] is not None for record in records)
    figure.legend(
        handles=_legend(labels, has_bound, as_bars), loc="outside lower center", ncols=n_columns + 1
    )
    remarks = ["mean and range over seeds"] if "seed" in keys and x != "seed" else []
    remarks += [f"the first {_MOST_PANELS} of {len(panels)} panels"] if len(panels) > _MOST_PANELS else []
    remarks += ["error against the targets"] * is_targeted
    figure.suptitle("; ".join(remarks), fontsize=10)
    return figure


def as_pdf(figure: Figure) -> bytes:
    """With TrueType fonts, as publishers refuse Matplotlib's default kind, and with no date, so that it repeats."""
    buffer = io.BytesIO()
    with style.styled(), matplotlib.rc_context({"pdf.fonttype": 42}):
        figure.savefig(buffer, format="pdf", metadata={"CreationDate": None})
    return buffer.getvalue()
