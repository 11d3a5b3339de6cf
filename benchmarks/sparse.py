"""The nearest-neighbour graph: against GraphLearning, and up to a million rows."""

import time
from typing import Any

import numpy as np

from benchmarks.harness import Bench, data_file, show

N_LABELS = 100
_COMPILING_ROWS = 60_000  # enough to use every compiled kernel, so that no timed run compiles one


def _mnist() -> tuple[Any, Any, Any]:
    with np.load(data_file("mnist70k.npz")) as data:
        labeled = np.sort(np.random.default_rng(0).permutation(len(data["y"]))[:N_LABELS])
        return data["X"] / 255, data["y"].astype(int), labeled


def ours() -> dict[str, Any]:
    from scipy import sparse

    from graphpoison.graph.kernel import knn_kernel
    from graphpoison.victims.model import Model

    X, y, labeled = _mnist()
    start = time.perf_counter()
    kernel = knn_kernel(X, 10)
    (influence,) = Model.named("label_propagation").influences(kernel.graph(X), [labeled])
    seconds = time.perf_counter() - start
    classes = (influence.matrix @ np.eye(10)[y[labeled]]).argmax(axis=1)
    sparse.save_npz("graph.npz", kernel.weights)
    np.save("ours.npy", np.array([influence.rows, classes]))
    return {
        "seconds": seconds,
        "recall": kernel.recall,
        "error": float(np.mean(classes != y[influence.rows])),
    }


def graph_learning() -> dict[str, Any]:
    import graphlearning as gl
    from scipy import sparse

    X, y, labeled = _mnist()
    start = time.perf_counter()
    found = gl.ssl.laplace(gl.weightmatrix.knn(X, 10)).fit_predict(labeled, y[labeled])
    seconds = time.perf_counter() - start
    rows, classes = np.load("ours.npy")
    on_ours = gl.ssl.laplace(sparse.csr_matrix(sparse.load_npz("graph.npz")), tol=1e-8).fit_predict(
        labeled, y[labeled]
    )
    return {
        "seconds": seconds,
        "error": float(np.mean(found[rows] != y[rows])),
        "same": float(np.mean(on_ours[rows] == classes)),
    }


def _stages(result: dict[str, Any]) -> None:
    print("  " + ", ".join(f"{stage} {seconds:.0f} s" for stage, seconds in result["stages"].items()))
    names = ("knn_recall", "solve_error", "clean_error", "poisoned_error", "upper_bound")
    print(
        "  " + ", ".join(f"{name} {result[name]:.3g}" for name in names if result.get(name) is not None),
        flush=True,
    )


def knn(bench: Bench) -> None:
    path = data_file("mnist70k.npz")
    bench.call(graph_and_influence, _COMPILING_ROWS)
    own, peer = bench.call(ours), bench.call(graph_learning)
    show(f"GraphLearning's graph and one fit: error {peer.result['error']:.1%}", peer)
    show(
        f"graph and K: error {own.result['error']:.1%}, recall {own.result['recall']:.3f}",
        own,
        peer.seconds,
        "GraphLearning",
    )
    bench.agree(f"{peer.result['same']:.2%} of its predictions on our graph", peer.result["same"] > 0.999)
    bench.forget_solves()
    audit = bench.command("audit", str(path), f"split.n_labeled={N_LABELS}")
    show("the full audit", audit, peer.seconds, "GraphLearning")
    _stages(audit.result)


def _clusters(n_rows: int) -> tuple[Any, Any]:
    """Ten overlapping Gaussian clusters in 32 dimensions."""
    generator = np.random.default_rng(0)
    centres, y = generator.standard_normal((10, 32)), np.arange(n_rows) % 10
    return (centres[y] + generator.standard_normal((n_rows, 32))).astype(np.float32), y


def graph_and_influence(n_rows: int) -> dict[str, Any]:
    from graphpoison.graph.kernel import knn_kernel
    from graphpoison.victims.model import Model

    X = _clusters(n_rows)[0].astype(float)
    start = time.perf_counter()
    kernel = knn_kernel(X, 10)
    graph_seconds = time.perf_counter() - start
    (influence,) = Model.named("label_propagation").influences(kernel.graph(X), [np.arange(N_LABELS)])
    seconds, error = time.perf_counter() - start, float(influence.solve_error.max())
    return {"seconds": seconds, "graph": graph_seconds, "recall": kernel.recall, "solve_error": error}


def growth(bench: Bench) -> None:
    """Label propagation's graph and K alone."""
    bench.call(graph_and_influence, _COMPILING_ROWS)
    small, large = (bench.call(graph_and_influence, n_rows) for n_rows in (100_000, 1_000_000))
    print("| rows | graph | K | memory | recall | proven solve error | time against 100,000 rows |")
    print("| --- " * 7 + "|")
    for rows, run in (("100,000", small), ("1,000,000", large)):
        found = run.result
        print(
            f"| {rows} | {found['graph']:.1f} s | {run.seconds - found['graph']:.1f} s | {run.gigabytes:.1f} GB | "
            f"{found['recall']:.3f} | {found['solve_error']:.0e} | {run.seconds / small.seconds:.1f} x |"
        )
