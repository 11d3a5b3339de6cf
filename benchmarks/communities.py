"""What the community vote withstands, where it is a poor model, and what it costs."""

import time
from typing import Any

import numpy as np

from benchmarks.harness import ROOT, Bench, data_file, show
from benchmarks.sparse import _clusters
from benchmarks.studies import Study, heading, line, read
from benchmarks.sturdy import _named

FIGURE = ROOT / "docs" / "images" / "community-vote.png"
SEEDS = range(20, 25)  # the victim's constants were chosen on other splits
LARGE, LARGE_SPLITS = 50_000, 2  # rows, and splits of so many: the balanced vote takes long on them
N_TRAINING = 60_000  # MNIST's training images come first
PUBLISHED_MEDIANS = {"SS-DPA: median over 600": 600, "Rosenfeld et al.: median under 200": 200}


def _fit(features: Any, labeled: Any, n_classes: int, weights: Any = None, **options: Any) -> Any:
    """Without the graph that a study would build from the features, which the victim does not need."""
    from graphpoison.graph.kernel import Kernel
    from graphpoison.victims.community_vote import CommunityVote

    graph = Kernel("precomputed", weights=weights).graph(features)
    if weights is None:
        graph.is_ready = False
    return CommunityVote(**options).fit(graph, [labeled], n_classes)[0]


def _withstood(matrix: Any, labels: Any, truth: Any, n_classes: int) -> Any:
    """The most flips that each row is sure to survive, from its community's counts. -1 if it is wrong."""
    counts = (matrix.distinct > 0) @ np.eye(n_classes)[labels]
    winners = counts.argmax(axis=1)[:, None]
    leads = counts.max(axis=1, keepdims=True) - counts - (np.arange(n_classes) < winners)
    flips = np.where(np.arange(n_classes) == winners, np.inf, leads).min(axis=1) // 2
    return np.where(winners[matrix.index, 0] == truth, flips[matrix.index], -1)


def _draw(withstood: Any) -> None:
    from graphpoison.report import style

    flips = np.arange(0, 3501, 5)
    with style.styled():
        figure = style.new_figure(7.5, 4)
        axes = figure.subplots()
        axes.plot(flips, [np.mean(withstood >= own) for own in flips], color=style.BLUE)
        ours = {f"community_vote: median {np.median(withstood):,.0f}": np.median(withstood)}
        for index, (name, median) in enumerate((ours | PUBLISHED_MEDIANS).items()):
            axes.plot(median, 0.5, linestyle="", markersize=7, label=name, **style.series_style(index))
        axes.set(
            xlabel="training labels flipped", ylabel="certified accuracy", xlim=(0, flips[-1]), ylim=(0, 1)
        )
        axes.set_title("MNIST's 10,000 test images, with 60,000 labels")
        axes.legend(loc="lower left")
        style.as_percent(axes.yaxis)
    FIGURE.write_bytes(style.png(figure))


def all_of_mnist(_: Bench) -> None:
    """The test images stay out of the graph. It redraws the manual's figure."""
    with np.load(data_file("mnist70k.npz")) as arrays:
        X, y = arrays["X"] / 255, arrays["y"].astype(np.int64)
    start = time.process_time()
    matrix = _fit(X[:N_TRAINING], np.arange(N_TRAINING), 10).extend(X[N_TRAINING:])
    withstood = _withstood(matrix, y[:N_TRAINING], y[N_TRAINING:], 10)
    seconds = time.process_time() - start
    heading("communities", "accuracy", "median flips withstood", "certified at 600", "processor seconds")
    shares = np.mean(withstood >= 0), np.mean(withstood >= 600)
    line(matrix.distinct.shape[0], shares[0], int(np.median(withstood)), shares[1], f"{seconds:.0f}")
    _draw(withstood)


def _community_scores(split: Any, c_max: int, source: str) -> tuple[float, float]:
    found = _fit(
        split.features, split.labeled, split.n_classes, split.weights, communities_from=source
    ).influence
    withstood = _withstood(found.matrix, split.labels, split.target[found.rows], split.n_classes)
    n_rows = len(split.rows) - len(split.labeled)
    return 1 - np.sum(withstood >= 0) / n_rows, np.sum(withstood >= c_max) / n_rows


def _balanced_scores(study: Study, c_max: int) -> tuple[float, float]:
    from graphpoison.certify.per_row import fewest_flips
    from graphpoison.victims.parts.tie_rule import predict_classes

    found, split = study.fit("balanced_vote"), study.split
    is_right = predict_classes(found.matrix, split.labels, split.n_classes) == split.target[found.rows]
    is_safe = fewest_flips(found.matrix, split.labels, split.n_classes) > c_max
    n_rows = len(split.rows) - len(split.labeled)
    return 1 - is_right.sum() / n_rows, np.sum(is_right & is_safe) / n_rows


def _table(title: str, cases: list[tuple[str, Any, int, int, dict[str, Any]]]) -> None:
    """Each cell has the error and the certified share. A row without a prediction counts as wrong."""
    heading(title, "labels", "flips", "balanced vote", "community vote", "from unlabelled rows")
    for name, dataset, n_labeled, c_max, options in cases:
        scores = []
        for seed in SEEDS:
            study = Study(dataset, seed=seed, n_labeled=n_labeled, **options)
            ours = [_community_scores(study.split, c_max, source) for source in ("all", "unlabeled")]
            scores.append([_balanced_scores(study, c_max), *ours])
            if len(study.split.rows) > LARGE and len(scores) == LARGE_SPLITS:
                break
        line(name, n_labeled, c_max, *(f"{error:.3f}, {safe:.2f}" for error, safe in np.mean(scores, axis=0)))


def _classes(name: str) -> Any:
    return read(f"tables/{name}.csv", target=-1, task="classification")


def _graph(name: str) -> Any:
    from dataclasses import replace

    return replace(read(f"graphs/{name}.npz"), labeled=None)


def tuned_on(_: Bench) -> None:
    pixels = {"scale": "none"}
    cases = [
        ("MNIST, 10,000 rows", _named("mnist"), 200, 5, pixels | {"max_rows": 10_000}),
        ("MNIST 70k", read("mnist70k.npz"), 100, 2, {}),
        ("mnist17", _named("mnist17"), 100, 20, pixels),
        ("digits10", _named("digits10"), 100, 2, pixels),
        ("SMS spam", read("sms_minilm.npz"), 400, 5, {}),
        ("Banking77", read("banking77_minilm.npz"), 539, 2, {}),
        ("Cora", _graph("cora"), 140, 2, {}),
        *((name, _classes(name), 50, 2, {}) for name in ("iris", "wheat-seeds", "ecoli", "ionosphere")),
    ]
    _table("data that the constants were chosen on", cases)


def held_aside(_: Bench) -> None:
    cases = [
        ("CIFAR-10N, true labels", read("cifar10n_dinov2.npz"), 1000, 10, {"max_rows": 10_000}),
        ("rcv1 stand-in", read("rcv1_standin.svm.bz2"), 200, 10, {"max_rows": 5000}),
        ("blood cells", read("cells/pbmc68k_pca.npz"), 100, 2, {}),
        ("PubMed", _graph("pubmed"), 120, 5, {}),
        ("binary Cora-ML", _graph("cora_ml_binary"), 20, 2, {}),
        ("adult", _classes("adult-test"), 500, 10, {"max_rows": 5000}),
        *((name, _classes(name), 50, 2, {}) for name in ("glass", "sonar", "pima-indians-diabetes")),
    ]
    _table("data held aside", cases)


def fit_clusters(n_rows: int, source: str) -> dict[str, Any]:
    X, y = _clusters(n_rows)
    labeled, n_classes, start = np.arange(n_rows // 10), int(y.max()) + 1, time.process_time()
    found = _fit(X, labeled, n_classes, communities_from=source).influence
    seconds = time.process_time() - start
    error = np.mean(_withstood(found.matrix, y[labeled], y[found.rows], n_classes) < 0)
    return {"seconds": seconds, "error": error}


def growth(bench: Bench) -> None:
    """Processor time of a fit with a tenth of the rows labelled, its own neighbour search included."""
    for n_rows in (100_000, 1_000_000):
        for source in ("all", "unlabeled"):
            measured = bench.call(fit_clusters, n_rows, source)
            show(
                f"{n_rows:,} rows, communities from {source}, error {measured.result['error']:.3f}", measured
            )
