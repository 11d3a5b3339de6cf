"""The Gaussian graph: against the arithmetic floor, the inverse and scikit-learn."""

import time
import warnings
from typing import Any

import numpy as np

from benchmarks.harness import Bench, data_file, show

GAMMA, N_LABELS = 0.6, 50


def _split(overrides: list[str]) -> Any:
    from graphpoison.run.config.composing import hydra_session, job_tree
    from graphpoison.run.config.settings import read_settings
    from graphpoison.run.inputs import read_split

    with hydra_session() as hydra:
        return read_split(read_settings(job_tree(hydra.compose(overrides))))


def rcv1() -> list[str]:
    try:
        data_file("rcv1_train.binary.bz2")
    except FileNotFoundError:
        return ["dataset=rcv1", f"dataset.path={data_file('rcv1_standin.svm.bz2')}"]
    return ["dataset=rcv1"]


def product_rate() -> dict[str, float]:
    """Flops a second of a large matrix product: the best of five."""
    matrix, times = np.random.default_rng(0).random((4000, 4000)), []
    out = np.empty_like(matrix)
    for _ in range(5):
        start = time.perf_counter()
        np.matmul(matrix, matrix, out=out)
        times.append(time.perf_counter() - start)
    return {"seconds": min(times), "rate": 2 * 4000**3 / min(times)}


def parse(overrides: list[str]) -> dict[str, float]:
    start = time.perf_counter()
    _split(overrides)
    return {"seconds": time.perf_counter() - start}


def ours(overrides: list[str], gamma: float) -> dict[str, Any]:
    from graphpoison.graph.gaussian import GaussianGraph
    from graphpoison.victims.model import Model

    split = _split(overrides)
    start = time.perf_counter()
    (influence,) = Model.named("label_propagation").influences(
        GaussianGraph(split.features, gamma), [split.labeled]
    )
    seconds = time.perf_counter() - start
    scores = influence.matrix @ np.eye(split.n_classes)[split.labels]
    return {
        "seconds": seconds,
        "shape": split.features.shape,
        "n_unlabeled": len(influence.rows),
        "row_sum_error": influence.row_sum_error(),
        "classes": scores.argmax(axis=1).tolist(),
        "error": float(np.mean(scores.argmax(axis=1) != split.target[influence.rows])),
    }


def inverse() -> dict[str, Any]:
    """Only the inversion is timed. Self-loops are dropped, without which it is not even right."""
    from sklearn.metrics.pairwise import rbf_kernel

    split = _split(["dataset=mnist17"])
    weights = rbf_kernel(split.features.toarray(), gamma=GAMMA)
    np.fill_diagonal(weights, 0)
    rest = np.delete(np.arange(len(weights)), split.labeled)
    system, to_labels = -weights[np.ix_(rest, rest)], weights[np.ix_(rest, split.labeled)]
    np.fill_diagonal(system, weights.sum(axis=1)[rest])
    del weights
    start = time.perf_counter()
    inverted = np.linalg.inv(system)
    seconds = time.perf_counter() - start
    return {
        "seconds": seconds,
        "classes": (inverted @ (to_labels @ np.eye(2)[split.labels])).argmax(axis=1).tolist(),
    }


def scikit_learn() -> dict[str, Any]:
    from sklearn.semi_supervised import LabelPropagation

    split = _split(["dataset=mnist17"])
    features, y = split.features.toarray(), np.full(len(split.rows), -1)
    y[split.labeled] = split.labels
    start = time.perf_counter()
    with warnings.catch_warnings(action="ignore"):
        model = LabelPropagation(gamma=GAMMA).fit(features, y)
    seconds, found = time.perf_counter() - start, model.transduction_[y < 0]
    error = float(np.mean(found != split.target[y < 0]))
    return {"seconds": seconds, "classes": found.tolist(), "error": error, "steps": int(model.n_iter_)}


def _against_floor(bench: Bench, name: str, overrides: list[str], gamma: float, wide: bool = False) -> Any:
    """The floor of wide sparse data leaves out the distances, and counts the labels' back-substitution."""
    bench.call(parse, overrides)
    rate = bench.call(product_rate).result["rate"]
    measured = bench.call(ours, overrides, gamma)
    (n, d), n_unlabeled = measured.result["shape"], measured.result["n_unlabeled"]
    floor = (n**3 / 3 + n_unlabeled**2 * (n - n_unlabeled) if wide else n**2 * d + n_unlabeled**3 / 3) / rate
    show(f"graph and K, {name}", measured, floor, f"the floor ({floor:.1f} s at {rate / 1e9:.0f} Gflop/s)")
    bench.agree(
        f"rows of K sum to 1 within {measured.result['row_sum_error']:.0e}",
        measured.result["row_sum_error"] < 1e-10,
    )
    return measured


def floor(bench: Bench) -> Any:
    data_file("mnist.scale.bz2")
    own = _against_floor(bench, "mnist17", ["dataset=mnist17"], GAMMA)
    _against_floor(bench, "rcv1, 10,000 rows, 1,000 labels", rcv1(), 0.1, wide=True)
    return own


def peers(bench: Bench) -> None:
    own = floor(bench)
    inverted, iterated = bench.call(inverse), bench.call(scikit_learn)
    show("one inv(D - S)", inverted, own.seconds, "ours")
    show("scikit-learn's LabelPropagation", iterated, own.seconds, "ours")
    same, similar = (
        np.mean(np.equal(peer.result["classes"], own.result["classes"])) for peer in (inverted, iterated)
    )
    bench.agree(f"{same:.2%} of the inverse's predictions", same > 0.999)
    errors = f"error {iterated.result['error']:.2%} against {own.result['error']:.2%}"
    bench.agree(
        f"{similar:.2%} of scikit-learn's, after {iterated.result['steps']} steps ({errors})", similar > 0.95
    )
    for name in ("a first run of the command, making the MLflow store", "a first run of the command"):
        bench.forget_solves()
        first = bench.command("dataset=mnist17")
        show(name, first, inverted.seconds, "the inverse")


def attacks(bench: Bench) -> None:
    data_file("mnist.scale.bz2")
    quick = (
        "dataset=mnist17",
        "proof.curve=false",
        "proof.effort=0",
        "defense.n_verify=0",
        "tracking.enabled=false",
    )
    bench.call(parse, ["dataset=mnist17"])
    bench.forget_solves()
    stages = bench.command(*quick, "split.n_labeled=1000", "constraint.c_max=30").result["stages"]
    ratio = stages["attack"] / stages["fit"]
    print(f"solver=auto, 1,000 labels, 30 flips: {stages['attack']:.1f} s, {ratio:.2f} x the fit")
    for options in (
        "constraint=feature_l2 constraint.d_max=3",
        "constraint=feature_rows constraint.d_max=10 constraint.c_max=5",
        "constraint=feature_l2 constraint.d_max=3 victim=manifold_regularization",
    ):
        bench.forget_solves()
        run = bench.command(*quick, *options.split(), "constraint.clip=true")
        print(options)
        errors = f"  error {run.result['clean_error']:.1%} to {run.result['poisoned_error']:.1%}"
        show(errors, run, run.result["stages"]["fit"], "the fit")


def fifty_thousand(bench: Bench) -> None:
    data = ["dataset=file", f"dataset.path={data_file('mnist70k.npz')}", f"dataset.scale={1 / 255}"]
    _against_floor(
        bench, "50,000 MNIST rows", [*data, "dataset.max_rows=50000", f"split.n_labeled={N_LABELS}"], GAMMA
    )
