"""The figures that set an error against a swept value."""

from itertools import zip_longest
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from graphpoison.report import style
from graphpoison.report.comparison import Record, draw_mean, grouped, label_metric, scale_x
from graphpoison.report.paper.panels import Runs, budget_of, legend_below, new_panels, panel_title


def _draw_series(
    axes: Any, name: str, records: list[Record], series: str, label: str, x: tuple[str, str] | None = None
) -> None:
    key, axis_label = x or budget_of(records)
    for index, (value, own) in enumerate(grouped(records, lambda record: record[series]).items()):
        text = label.format(value).replace("_", " ")
        dashed: dict[str, Any] = {"linestyle": "--"} if value == "estimated_labels" else {}
        draw_mean(axes, own, key, "poisoned_error", label=text, **style.series_style(index), **dashed)
    axes.set(title=panel_title(name, records), xlabel=axis_label)
    label_metric(axes, records[0]["metric"])
    scale_x(axes, [record[key] for record in records])
    legend_below(axes)


def _by_data_set(
    runs: Runs, title: str, series: str, label: str = "{}", x: tuple[str, str] | None = None
) -> Figure:
    figure, panels = new_panels(len(runs), title, runs)
    for axes, (name, records) in zip(panels, runs.items(), strict=True):
        _draw_series(axes, name, records, series, label, x)
    return figure


def budget(runs: Runs) -> Figure:
    return _by_data_set(runs, "Error against budget", "n_labeled", "{} labels")


def baselines(runs: Runs) -> Figure:
    return _by_data_set(runs, "The attack and three baselines", "solver")


def knowledge(runs: Runs) -> Figure:
    return _by_data_set(runs, "True and estimated labels", "knowledge")


def gamma(runs: Runs) -> Figure:
    figure = _by_data_set(runs, "A wrong gamma", "knowledge", x=("knowledge.gamma", "the attacker's gamma"))
    for axes, records in zip(figure.axes, runs.values(), strict=True):
        axes.axvline(records[0]["gamma"], color=style.GREY, linestyle=":", label="the victim's gamma")
        axes.axhline(
            np.mean([record["clean_error"] for record in records]),
            color=style.BLACK,
            linewidth=1,
            label="clean",
        )
        legend_below(axes)
    return figure


def sparsity(runs: Runs) -> Figure:
    figure = _by_data_set(runs, "Sparsity against RMSE", "knowledge", x=("c_max", "labels moved, c_max"))
    for axes, records in zip(figure.axes, runs.values(), strict=True):
        dense = [
            r["poisoned_error"]
            for r in records
            if r["c_max"] == r["n_labeled"] and r["knowledge"] == "true_labels"
        ]
        if dense:
            axes.axhline(np.mean(dense), color=style.BLACK, linestyle=":", label="every label may move")
            legend_below(axes)
    return figure


def solvers(runs: Runs) -> Figure:
    figure, panels = new_panels(2 * len(runs), "Greedy and probabilistic", runs)
    for left, right, (name, records) in zip(panels[::2], panels[1::2], runs.items(), strict=True):
        _draw_series(left, name, records, "solver", "{}")
        errors = {(r["solver"], r["seed"], r["c_max"]): r["poisoned_error"] for r in records}
        gains = [
            {"c_max": c_max, "gain": 100 * (error - errors["greedy", seed, c_max])}
            for (solver, seed, c_max), error in errors.items()
            if solver == "probabilistic" and ("greedy", seed, c_max) in errors
        ]
        draw_mean(right, gains, "c_max", "gain", **style.series_style(2))
        right.axhline(0, color=style.BLACK, linewidth=1)
        right.set(
            title=f"{name}: probabilistic minus greedy",
            xlabel=budget_of(records)[1],
            ylabel="percentage points",
        )
        style.whole_ticks(right.xaxis)
    return figure


def manifold(runs: Runs) -> Figure:
    figure, panels = new_panels(len(runs), "Manifold regularisation", runs)
    for axes, (name, records) in zip(panels, runs.items(), strict=True):
        key, axis_label = budget_of(records)
        draw_mean(axes, records, key, "poisoned_error", label="transductive", **style.series_style(0))
        draw_mean(
            axes,
            records,
            key,
            "inductive_poisoned_error",
            label="inductive",
            linestyle="--",
            **style.series_style(1),
        )
        axes.set(title=panel_title(name, records), xlabel=axis_label)
        label_metric(axes, records[0]["metric"])
        legend_below(axes)
    return figure


def row_norms(runs: Runs) -> Figure:
    """Each record holds its run's `moved_rows`, furthest first."""
    figure, panels = new_panels(len(runs), "Feature poisoning", runs)
    for axes, (name, records) in zip(panels, runs.items(), strict=True):
        for index, (c_max, own) in enumerate(grouped(records, lambda record: record["c_max"]).items()):
            moves = [[float(line["distance"]) for line in record["moved_rows"]] for record in own]
            points = [  # where a split moves fewer rows, the others count as 0
                {"rank": rank, "distance": distance}
                for rank, distances in enumerate(zip_longest(*moves, fillvalue=0.0), start=1)
                for distance in distances
            ]
            error = np.mean([record["poisoned_error"] for record in own])
            label = f"at most {c_max} rows: {error:.1%} error"
            draw_mean(
                axes, points, "rank", "distance", label=label, markersize=3, **style.series_style(index)
            )
        axes.set(title=panel_title(name, records), xlabel="rank of the row", ylabel="l2 norm of its move")
        style.log_scale(axes, "y")
        style.whole_ticks(axes.xaxis)
        legend_below(axes)
    return figure
