"""A run's line and bar charts."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from graphpoison.audit.assessment import Assessment
from graphpoison.data.remarks import counted
from graphpoison.report import style
from graphpoison.report.rounding import METRIC_NAMES, SHARES, limit, rounded


def _budget_axis(axes: Any, result: Assessment) -> None:
    threat = result.plan.threat
    label = f"budget: {threat.budget_name}"
    if threat.swept_budget == "c_max":
        style.whole_ticks(axes.xaxis)
        if threat.spares_verified:
            label += f", of {len(result.split.labeled):,}"
    axes.set_xlabel(label)


@style.styled()
def budget_figure(result: Assessment, title: str) -> Figure:
    """The attack and any proven bound against budget. The worst case lies between them."""
    figure = style.new_figure(6.4, 4.4, left=0.135, right=0.97, bottom=0.25, top=0.92)
    axes = figure.subplots()
    budgets = [point.budget for point in result.curve]
    attacks = [point.attack for point in result.curve]
    bounds = [point.bound for point in result.curve if point.bound is not None]
    on_targets = [point.on_targets for point in result.curve if point.on_targets is not None]
    if bounds:
        axes.fill_between(budgets, attacks, bounds, color=style.BLUE, alpha=0.12, linewidth=0)
        axes.plot(
            budgets, bounds, "s--", color=style.BLUE, markersize=7, fillstyle="none", label="proven bound"
        )
    axes.plot(budgets, attacks, "o-", color=style.VERMILION, label="strongest attack found")
    if on_targets:
        axes.plot(budgets, on_targets, "^-", color=style.GREEN, label="on the targets")
    budget = result.plan.threat.budget if result.proof is None else result.proof.worst.budget
    axes.plot(budget, result.score.error.poisoned, "X", color=style.BLACK, markersize=9, label="this run")
    if result.defence is not None:
        label = f"bound with {counted(len(result.defence.positions), 'label')} verified"
        axes.plot(budget, result.defence.bound, "D", color=style.GREEN, markersize=7, label=label)
    axes.set_title(style.shorten(title, 60))
    style.label_metric(axes.yaxis, result.metric)
    if result.metric in SHARES:
        top = max(*attacks, *bounds, *on_targets, 0.01)
        axes.set_ylim(-0.03 * top, 1.06 * top)
    _budget_axis(axes, result)
    figure.legend(loc="lower center", ncols=2)
    return figure


@style.styled()
def certified_figure(result: Assessment, title: str) -> Figure:
    """The share of predictions that are proven safe, at each number of bad labels."""
    assert result.proof is not None
    figure = style.new_figure(6.4, 3.6, left=0.135, right=0.97, bottom=0.15, top=0.9)
    axes = figure.subplots()
    budgets = np.arange(int(result.curve[-1].budget) + 1)
    fewest_flips = np.sort(result.proof.fragility)
    shares = 1 - np.searchsorted(fewest_flips, budgets, side="right") / len(fewest_flips)
    axes.plot(budgets, shares, "o-" if len(budgets) <= 30 else "-", color=style.BLUE)
    axes.set(title=style.shorten(title, 60), ylabel="predictions that cannot change", ylim=(-0.03, 1.03))
    style.as_percent(axes.yaxis)
    _budget_axis(axes, result)
    return figure


@style.styled()
def bars_figure(result: Assessment, title: str) -> Figure:
    """The result at one budget."""
    bars = [  # name, value, colour, and how the value is rounded
        ("clean", result.score.error.clean, style.GREY, rounded),
        ("poisoned", result.score.error.poisoned, style.VERMILION, rounded),
    ]
    if result.upper_bound is not None:
        bars.append(("proven bound", result.upper_bound, style.BLUE, limit))
    if result.defence is not None:
        name = f"bound, {len(result.defence.positions)} verified"
        bars.append((name, result.defence.bound, style.GREEN, limit))
    figure = style.new_figure(5.6, 2.0, left=0.27, right=0.97, bottom=0.03, top=0.85)
    axes = figure.subplots()
    longest = max(value for _, value, _, _ in bars) or 1.0
    for place, (name, value, colour, spell) in enumerate(bars):
        axes.barh(-place, value, color=colour)
        axes.text(-0.02 * longest, -place, name, ha="right", va="center")
        axes.text(value + 0.02 * longest, -place, spell(value, result.metric), va="center")
    axes.set_xlim(0, 1.25 * longest)
    axes.set_axis_off()
    heading = f"{style.shorten(title)}: {METRIC_NAMES[result.metric]}"
    figure.suptitle(heading, x=0.03, ha="left", fontsize=10.5)
    return figure


@style.styled()
def history_figure(result: Assessment) -> Figure:
    """A panel for each of the solver's first series. `history.csv` has them all."""
    series = list(result.poison.history.items())[:3]
    figure = style.new_figure(5.6, 1 + 1.7 * len(series))
    panels = figure.subplots(len(series), sharex=True, squeeze=False)[:, 0]
    for axes, (name, values) in zip(panels, series, strict=True):
        axes.plot(values, "o-" if len(values) <= 40 else "-", color=style.BLUE)
        axes.set_ylabel(name.replace("_", " "))
    panels[0].set_title(f"solver {result.plan.request.solver.name}")
    panels[-1].set_xlabel("step")
    style.whole_ticks(panels[-1].xaxis)
    return figure
