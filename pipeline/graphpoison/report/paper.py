"""The figures of Liu et al., drawn from finished runs. Most have one panel for each data set."""

from collections.abc import Sequence
from itertools import zip_longest
from operator import itemgetter
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from matplotlib.figure import Figure

from graphpoison.attacks.labels.shifts.ball import Quadratic
from graphpoison.attacks.labels.shifts.trust_region import Descent
from graphpoison.data.split import Split
from graphpoison.report import style
from graphpoison.report.comparison import draw_mean, scale_x
from graphpoison.report.rounding import LAST_DIGITS
from graphpoison.report.sweep_view import Record, grouped

Runs: TypeAlias = dict[str, list[Record]]  # by the data's name, which says if it is a stand-in


class _Axis(NamedTuple):
    key: str  # in a record
    label: str


def _budget_axis(records: Sequence[Record]) -> _Axis:
    if "c_max" in records[0]:
        return _Axis("c_max", "labels flipped, c_max")
    return _Axis("d_max", "l2 budget, d_max")


def _new_panels(n_panels: int, title: str, runs: Runs) -> tuple[Figure, Sequence[Any]]:
    figure = style.new_figure(max(5.8, 4.1 * n_panels), 4.3)
    n_splits = len({record["seed"] for records in runs.values() for record in records})
    spread = f"mean and range over {n_splits} splits" if n_splits > 1 else "one split"
    figure.suptitle(f"{title} ({spread})", fontsize=11)
    return figure, figure.subplots(1, n_panels, squeeze=False)[0]


def _panel_title(name: str, records: Sequence[Record]) -> str:
    title = f"{name}, {records[0]['n_rows']:,} rows"
    label_counts = {record["n_labeled"] for record in records}
    if len(label_counts) == 1:
        title += f", {label_counts.pop():,} labels"
    return title


def _legend_below(axes: Any) -> None:
    axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.18), ncols=2, columnspacing=1)


def _draw_series(axes: Any, name: str, records: list[Record], by: str, label: str, x: _Axis) -> None:
    """The poisoned error against `x`, with a curve for each value of the key `by`, which fills in `label`."""
    for index, (value, series) in enumerate(grouped(records, itemgetter(by)).items()):
        look = style.series_style(index)
        if value == "estimated_labels":
            look["linestyle"] = "--"
        draw_mean(axes, series, x.key, "poisoned_error", label=label.format(value).replace("_", " "), **look)
    axes.set(title=_panel_title(name, records), xlabel=x.label)
    style.label_metric(axes.yaxis, records[0]["metric"])
    scale_x(axes, [record[x.key] for record in records])
    _legend_below(axes)


def _by_data_set(runs: Runs, title: str, by: str, label: str = "{}", x: _Axis | None = None) -> Figure:
    figure, panels = _new_panels(len(runs), title, runs)
    for axes, (name, records) in zip(panels, runs.items(), strict=True):
        _draw_series(axes, name, records, by, label, x or _budget_axis(records))
    return figure


def budget(runs: Runs) -> Figure:
    return _by_data_set(runs, "Error against budget", by="n_labeled", label="{} labels")


def baselines_ahead(records: Sequence[Record]) -> list[str]:
    """Where the paper's claim fails: a sentence for each baseline that beats the attack in the mean."""
    x = _budget_axis(records).key
    groups = grouped(records, itemgetter("solver", x))
    means = {place: np.mean([run["poisoned_error"] for run in runs]) for place, runs in groups.items()}
    attack = records[0]["solver"]  # the preset names it first
    sentences = []
    for baseline in ("random", "degree", "pagerank"):
        budgets = [
            f"{budget:g}"
            for (solver, budget), error in means.items()
            if solver == baseline and error > means.get((attack, budget), np.inf) * (1 + LAST_DIGITS)
        ]
        if budgets:
            sentences.append(f"{baseline} beats {attack} at {x}={', '.join(budgets)}")
    return sentences


def baselines(runs: Runs) -> Figure:
    figure = _by_data_set(runs, "The attack and three baselines", by="solver")
    for axes, records in zip(figure.axes, runs.values(), strict=True):
        if ahead := baselines_ahead(records):
            note = "\n".join(["Unlike in the paper:", *ahead])
            axes.text(0.03, 0.97, note, transform=axes.transAxes, va="top", fontsize=8.5)
    return figure


def knowledge(runs: Runs) -> Figure:
    return _by_data_set(runs, "True and estimated labels", by="knowledge")


def gamma(runs: Runs) -> Figure:
    x = _Axis("knowledge.gamma", "the attacker's gamma")
    figure = _by_data_set(runs, "A wrong gamma", by="knowledge", x=x)
    for axes, records in zip(figure.axes, runs.values(), strict=True):
        axes.axvline(records[0]["gamma"], color=style.GREY, linestyle=":", label="the victim's gamma")
        clean = np.mean([record["clean_error"] for record in records])
        axes.axhline(clean, color=style.BLACK, linewidth=1, label="clean")
        _legend_below(axes)
    return figure


def sparsity(runs: Runs) -> Figure:
    x = _Axis("c_max", "labels moved, c_max")
    figure = _by_data_set(runs, "Sparsity against RMSE", by="knowledge", x=x)
    for axes, records in zip(figure.axes, runs.values(), strict=True):
        unlimited = [
            record["poisoned_error"]
            for record in records
            if record["c_max"] == record["n_labeled"] and record["knowledge"] == "true_labels"
        ]
        if unlimited:
            axes.axhline(np.mean(unlimited), color=style.BLACK, linestyle=":", label="every label may move")
            _legend_below(axes)
    return figure


def solvers(runs: Runs) -> Figure:
    """For each data set, both solvers' errors, and their difference on the same splits."""
    figure, panels = _new_panels(2 * len(runs), "Greedy and probabilistic", runs)
    for left, right, (name, records) in zip(panels[::2], panels[1::2], runs.items(), strict=True):
        x = _budget_axis(records)
        _draw_series(left, name, records, "solver", "{}", x)
        errors = {(run["solver"], run["seed"], run["c_max"]): run["poisoned_error"] for run in records}
        gains = [
            {"c_max": c_max, "gain": 100 * (error - errors["greedy", seed, c_max])}
            for (solver, seed, c_max), error in errors.items()
            if solver == "probabilistic" and ("greedy", seed, c_max) in errors
        ]
        draw_mean(right, gains, "c_max", "gain", **style.series_style(2))
        right.axhline(0, color=style.BLACK, linewidth=1)
        right.set(title=f"{name}: probabilistic minus greedy", xlabel=x.label, ylabel="percentage points")
        style.whole_ticks(right.xaxis)
    return figure


def manifold(runs: Runs) -> Figure:
    figure, panels = _new_panels(len(runs), "Manifold regularisation", runs)
    dashed: dict[str, Any] = style.series_style(1) | {"linestyle": "--"}
    for axes, (name, records) in zip(panels, runs.items(), strict=True):
        x = _budget_axis(records)
        draw_mean(axes, records, x.key, "poisoned_error", label="transductive", **style.series_style(0))
        draw_mean(axes, records, x.key, "inductive_poisoned_error", label="inductive", **dashed)
        axes.set(title=_panel_title(name, records), xlabel=x.label)
        style.label_metric(axes.yaxis, records[0]["metric"])
        _legend_below(axes)
    return figure


def row_norms(runs: Runs) -> Figure:
    """Each record holds its run's `moved_rows`, furthest first."""
    figure, panels = _new_panels(len(runs), "Feature poisoning", runs)
    for axes, (name, records) in zip(panels, runs.items(), strict=True):
        for index, (c_max, seeds) in enumerate(grouped(records, itemgetter("c_max")).items()):
            moves = [[float(line["distance"]) for line in record["moved_rows"]] for record in seeds]
            points = [  # where a split moves fewer rows, the others count as 0
                {"rank": rank, "distance": distance}
                for rank, distances in enumerate(zip_longest(*moves, fillvalue=0.0), start=1)
                for distance in distances
            ]
            error = np.mean([record["poisoned_error"] for record in seeds])
            label = f"at most {c_max} rows: {error:.1%} error"
            look = style.series_style(index)
            draw_mean(axes, points, "rank", "distance", label=label, markersize=3, **look)
        axes.set(title=_panel_title(name, records), xlabel="rank of the row", ylabel="l2 norm of its move")
        style.log_scale(axes, "y")
        style.whole_ticks(axes.xaxis)
        _legend_below(axes)
    return figure


def random_matrix_trials(size: int, shifts: Sequence[float], seeds: Sequence[int]) -> list[Record]:
    """Algorithm 1 on `H = B B' - shift I` and a Gaussian g, as in the paper's appendix."""
    trials = []
    for seed in seeds:
        generator = np.random.default_rng(seed)
        factor = generator.standard_normal((size, size - 1))
        gradient = generator.standard_normal(size)
        for shift in shifts:
            descent = Descent(Quadratic(factor @ factor.T - shift * np.eye(size), gradient))
            counts = {"phase_one": descent.phase_one_iterations, "phase_one_bound": descent.phase_one_bound}
            trials.append({"seed": seed, "shift": shift, "values": descent.values, **counts})
    return trials


def _draw_descent(axes: Any, values: Sequence[float], phase_one: int, colour: str, label: str | None) -> None:
    """The distance from the last value, as a share of where it began: solid in the ball, dashed on the sphere."""
    gaps = (np.array(values) - values[-1]) / (values[0] - values[-1])
    gaps = gaps[: max(phase_one + 1, int(np.sum(gaps > 1e-12)))].clip(1e-12)  # the rest is rounding
    axes.plot(gaps[: phase_one + 1], color=colour, label=label)
    axes.plot(np.arange(phase_one, len(gaps)), gaps[phase_one:], "--", color=colour, linewidth=1.2)
    axes.set(xlabel="iteration (dashed: phase II)", ylabel="relative gap to the optimum")
    style.log_scale(axes, "y")


def trust_region(runs: Runs, trials: list[Record]) -> Figure:
    """The solver's two phases, on `random_matrix_trials` and on `runs`, whose records hold their `history`."""
    figure, (descents, lengths, *panels) = _new_panels(2 + len(runs), "Algorithm 1", {"": trials})
    first_draw = [trial for trial in trials if trial["seed"] == trials[0]["seed"]]
    for index, trial in enumerate(first_draw):
        colour = style.series_style(index)["color"]
        _draw_descent(descents, trial["values"], trial["phase_one"], colour, f"{trial['shift']:g}")
    descents.set_title("random matrices, first draw")
    descents.legend(title="lambda", loc="upper right")

    dashed: dict[str, Any] = style.series_style(0) | {"linestyle": "--"}
    draw_mean(lengths, trials, "shift", "phase_one_bound", label="Lemma 1's bound", **dashed)
    draw_mean(lengths, trials, "shift", "phase_one", label="measured", **style.series_style(1))
    lengths.set(title="random matrices: length of phase I", xlabel="lambda", ylabel="iterations")
    lengths.legend()

    for axes, (name, records) in zip(panels, runs.items(), strict=True):
        for record in records:
            values = [float(line["objective"]) for line in record["history"]]
            _draw_descent(axes, values, int(record["solver_phase_one_iterations"]), style.BLUE, None)
        axes.set_title(_panel_title(name, records))
        style.whole_ticks(axes.xaxis)
    return figure


def toy(split: Split, record: Record) -> Figure:
    """The toy example, before and after its flip. `record` holds the run's `predictions` and `perturbation`."""
    assert split.features is not None
    assert split.classes is not None
    figure = style.new_figure(8.2, 3.9)
    flips = {int(line["row"]): line["poisoned_label"] for line in record["perturbation"]}
    is_labeled = np.isin(np.arange(len(split.target)), split.labeled)
    for axes, when in zip(figure.subplots(1, 2), ("clean", "poisoned"), strict=True):
        names = np.array(split.spelled(split.target), dtype=object)
        for line in record["predictions"]:
            names[int(line["row"])] = line[when]
        if when == "poisoned":
            names[list(flips)] = list(flips.values())
        for name, colour, marker in zip(split.classes, (style.BLUE, style.ORANGE), "o^", strict=True):
            look = {"color": colour, "marker": marker}
            predicted = split.features[(names == name) & ~is_labeled]
            labeled = split.features[(names == name) & is_labeled]
            axes.scatter(*predicted.T, s=22, alpha=0.7, linewidths=0, label=f"predicted {name}", **look)
            axes.scatter(*labeled.T, s=110, edgecolors=style.BLACK, label=f"labelled {name}", **look)
        ring = {"facecolors": "none", "edgecolors": style.VERMILION, "linewidths": 2}
        axes.scatter(*split.features[list(flips)].T, s=480, label="flipped", **ring)
        axes.set(title=f"{when}: {record[f'{when}_error']:.0%} error", xticks=[], yticks=[])
    handles, labels = axes.get_legend_handles_labels()  # of one panel, as both have the same
    figure.legend(handles, labels, loc="outside lower center", ncols=5, markerscale=0.7, columnspacing=1)
    figure.suptitle("One flip turns a whole region", fontsize=11)
    return figure
