"""The trust-region solver's two phases."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from graphpoison.attacks.labels.shifts.ball import Quadratic
from graphpoison.attacks.labels.shifts.trust_region import two_phase_descent
from graphpoison.report import style
from graphpoison.report.comparison import Record, draw_mean
from graphpoison.report.paper.panels import Runs, new_panels, panel_title


def random_matrix_trials(size: int, shifts: Sequence[float], seeds: Sequence[int]) -> list[Record]:
    """Algorithm 1 on `H = B B' - shift I` and a Gaussian g, as in the paper's appendix."""
    trials = []
    for seed in seeds:
        generator = np.random.default_rng(seed)
        factor, gradient = generator.standard_normal((size, size - 1)), generator.standard_normal(size)
        for shift in shifts:
            descent = two_phase_descent(Quadratic(factor @ factor.T - shift * np.eye(size), gradient))
            counts = {"phase_one": descent.phase_one_iterations, "phase_one_bound": descent.phase_one_bound}
            trials.append({"seed": seed, "shift": shift, "values": descent.values, **counts})
    return trials


def _draw_descent(axes: Any, values: Sequence[float], phase_one: int, colour: str, label: str | None) -> None:
    """The distance from the last value, as a share of where it began: solid in the ball, dashed on the sphere."""
    gaps = (np.array(values) - values[-1]) / (values[0] - values[-1])
    gaps = gaps[: max(phase_one + 1, int(np.sum(gaps > 1e-12)))].clip(1e-12)
    axes.plot(gaps[: phase_one + 1], color=colour, label=label)
    axes.plot(np.arange(phase_one, len(gaps)), gaps[phase_one:], "--", color=colour, linewidth=1.2)
    axes.set(xlabel="iteration (dashed: phase II)", ylabel="relative gap to the optimum")
    style.log_scale(axes, "y")


def trust_region(runs: Runs, trials: list[Record]) -> Figure:
    """Each record of `runs` holds its run's `history`."""
    figure, (first, second, *others) = new_panels(2 + len(runs), "Algorithm 1", {"": trials})
    for index, trial in enumerate(trial for trial in trials if trial["seed"] == trials[0]["seed"]):
        _draw_descent(
            first, trial["values"], trial["phase_one"], style.COLOURS[index % 8], f"{trial['shift']:g}"
        )
    first.set_title("random matrices, first draw")
    first.legend(title="lambda", loc="upper right")
    draw_mean(
        second,
        trials,
        "shift",
        "phase_one_bound",
        label="Lemma 1's bound",
        linestyle="--",
        **style.series_style(0),
    )
    draw_mean(second, trials, "shift", "phase_one", label="measured", **style.series_style(1))
    second.set(title="random matrices: length of phase I", xlabel="lambda", ylabel="iterations")
    second.legend()
    for axes, (name, records) in zip(others, runs.items(), strict=True):
        for record in records:
            values = [float(line["objective"]) for line in record["history"]]
            _draw_descent(axes, values, int(record["solver_phase_one_iterations"]), style.BLUE, None)
        axes.set_title(panel_title(name, records))
        style.whole_ticks(axes.xaxis)
    return figure
