"""What each kind of victim withstands, as the flips grow."""

from typing import Any

from benchmarks.harness import ROOT, Bench, data_file
from benchmarks.studies import Study, heading, line

FIGURE = ROOT / "docs" / "images" / "victims.png"
VICTIMS = ("kernel_vote", "balanced_vote", "community_vote", "label_propagation", "poisson")


def _named(name: str) -> Any:
    from graphpoison.data.named.catalog import read_named

    return read_named(name, [data_file("mnist.scale.bz2")] if name.startswith("mnist") else [])


def _draw(panels: dict[str, tuple[list[int], dict[str, list[Any]]]]) -> None:
    from graphpoison.report import style

    with style.styled():
        figure = style.new_figure(11, 4)
        for axes, (title, (flips, curves)) in zip(figure.subplots(1, 2), panels.items(), strict=True):
            for index, (victim, points) in enumerate(curves.items()):
                attacked, bound = zip(*points, strict=True)
                look = style.series_style(index)
                axes.plot(flips, attacked, label=victim, zorder=9 - index, **look)
                axes.plot(flips, bound, color=look["color"], linestyle=":", linewidth=1.1)
            axes.set(title=title, xlabel="labels flipped", ylabel="error", ylim=(0, None), xticks=flips)
            style.as_percent(axes.yaxis)
        axes.plot([], [], color=style.GREY, label="best attack found")
        axes.plot([], [], color=style.GREY, linestyle=":", linewidth=1.1, label="proven bound")
        figure.legend(*axes.get_legend_handles_labels(), loc="outside right center")
    FIGURE.write_bytes(style.png(figure))


def budgets(_: Bench) -> None:
    """Each victim with its default options, on the graph that an audit builds. It redraws the manual's figure."""
    cases = {
        "MNIST's 1 and 7, 100 labels": (_named("mnist17"), "none", [2, 5, 10, 15, 20]),
        "Ten digits, 200 labels": (_named("digits10"), 1 / 16, [1, 2, 4, 6, 8]),
    }
    panels = {}
    for (title, (dataset, scale, flips)), n_labeled in zip(cases.items(), (100, 200), strict=True):
        study, curves = Study(dataset, n_labeled=n_labeled, scale=scale), {}
        heading(title, "clean", *(f"{c_max} flips: attacked, bound" for c_max in flips))
        for victim in VICTIMS:
            study.fit(victim)
            found = [study.attack(c_max) for c_max in flips]
            clean, points = (
                found[0].score.error.clean,
                [(own.score.error.poisoned, own.upper_bound) for own in found],
            )
            curves[victim] = [(clean, clean), *points]
            line(victim, clean, *(f"{attacked:.3f}, {bound:.3f}" for attacked, bound in points))
        panels[title] = [0, *flips], curves
    _draw(panels)
