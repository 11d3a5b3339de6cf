"""What the balanced vote withstands, beside the other victims."""

from typing import Any

from benchmarks.harness import ROOT, Bench, data_file
from benchmarks.studies import Study, heading, line, read

FIGURE = ROOT / "docs" / "images" / "victims.png"
VICTIMS = (
    "balanced_vote",
    "blend",
    "label_propagation",
    "label_spreading",
    "poisson",
    "neighbor_vote",
    "sgc",
)


def _named(name: str) -> Any:
    from graphpoison.data.named.catalog import read_named

    return read_named(name, [data_file("mnist.scale.bz2")] if name.startswith("mnist") else [])


def votes(_: Bench) -> None:
    """The Gaussian graphs are those of the named data sets. Attack and bound are at effort 0."""
    mnist17, pixels = _named("mnist17"), {"scale": "none", "kernel": "gaussian", "gamma": 0.6}
    news = {"scale": 10.0, "kernel": "gaussian", "gamma": 0.1, "max_rows": 10_000}
    cases = [  # name, data, its options, labels, flips, votes
        ("mnist17", mnist17, pixels, 50, [3], 21),
        ("mnist17, seed 2", mnist17, pixels | {"seed": 2}, 50, [3], 21),
        ("mnist17", mnist17, pixels, 100, [20], 45),
        ("mnist17", mnist17, pixels, 1000, [30, 200], 450),
        ("rcv1 stand-in", read("rcv1_standin.svm.bz2"), news, 1000, [29], 60),
        ("digits10", _named("digits10"), pixels | {"scale": 1 / 16, "gamma": 4.0}, 100, [5], 10),
        ("mnist", _named("mnist"), pixels | {"max_rows": 10_000}, 200, [10], 10),
        ("MNIST 70k, kNN graph", read("mnist70k.npz"), {"kernel": "knn"}, 100, [5], 5),
    ]
    heading("data", "labels", "flips", "votes", "clean", "attacked", "bound")
    for name, dataset, options, n_labeled, budgets, n_votes in cases:
        study = Study(dataset, n_labeled=n_labeled, **options)
        for wanted in (n_votes, "auto"):
            most = (study.fit("balanced_vote", votes=wanted).matrix.toarray() > 0).sum(axis=1).max()
            for c_max in budgets:
                found = study.attack(c_max)
                spelled = f"auto ({most})" if wanted == "auto" else wanted
                line(
                    name,
                    n_labeled,
                    c_max,
                    spelled,
                    found.score.error.clean,
                    found.score.error.poisoned,
                    found.upper_bound,
                )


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
