"""The stored model: the cost of one row and of a batch, its size, and how the command's cost grows with the file."""

import time
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.harness import Bench, data_file

QUICK = (
    "proof.effort=0",
    "solver.effort=0",
    "proof.curve=false",
    "defense.compare=false",
    "tracking.enabled=false",
)
FILE_ROWS = (1, 20_000, 200_000)  # the first shows what the command costs before any row
N_NEW = 1000  # the last rows of each set, which its audit does not see
N_ALONE = 30  # of those
N_ROUNDS = 5  # of which the quickest counts, since other work on the machine only adds time


def _table(name: str, target: str) -> tuple[pd.DataFrame, np.ndarray]:
    table = pd.read_csv(data_file(f"tables/{name}.csv")).sample(5000, random_state=0, ignore_index=True)
    return table.drop(columns=target), table[target].to_numpy()


def _table_with_text() -> tuple[pd.DataFrame, np.ndarray]:
    """Each customer gets the words of a film review, which are known only by their numbers."""
    from sklearn.datasets import load_svmlight_file

    table, y = _table("telco-churn", "Churn")
    reviews = load_svmlight_file(str(data_file("movie_ratings_tfidf.svm.bz2")))[0][: len(table)]
    return table.assign(text=[" ".join(f"word{number}" for number in row.indices) for row in reviews]), y


def _matrix(name: str) -> tuple[np.ndarray, np.ndarray]:
    with np.load(data_file(f"{name}.npz")) as file:
        order = np.random.default_rng(0).permutation(len(file["y"]))
        return file["X"][order].astype(float), file["y"][order]


CASES: dict[str, Callable[[], tuple[Any, np.ndarray]]] = {
    "Banking77 embeddings": lambda: _matrix("banking77_minilm"),
    "houses": lambda: _table("housing", "median_house_value"),
    "customers": lambda: _table("telco-churn", "Churn"),
    "customers with a text": _table_with_text,
    "MNIST": lambda: _matrix("mnist70k"),
}


def _milliseconds(call: Callable[[Any], Any], requests: Sequence[Any]) -> float:
    """The median processor time of a call."""
    times = []
    for request in requests:
        start = time.process_time()
        call(request)
        times.append(time.process_time() - start)
    return 1000 * float(np.median(times))


def against_search(model: Any, new: Any) -> dict[str, float]:
    """Milliseconds for each row. scikit-learn searches the same features, which it is given ready."""
    from sklearn.neighbors import NearestNeighbors

    from graphpoison.data.remarks import Remarks

    search = NearestNeighbors(n_neighbors=10).fit(model.split.features)
    features = next(iter(model._read(new, Remarks()))).features

    def one_round() -> dict[str, float]:
        return {
            "one": _milliseconds(model.predict, [new[row : row + 1] for row in range(N_ALONE)]),
            "search one": _milliseconds(search.kneighbors, [features[[row]] for row in range(N_ALONE)]),
            "batch": _milliseconds(model.predict, [new]) / len(new),
            "search batch": _milliseconds(search.kneighbors, [features]) / features.shape[0],
        }

    return pd.DataFrame([one_round() for _ in range(N_ROUNDS)]).min().to_dict()


def audit_and_serve(case: str, file: str) -> dict[str, float]:
    from threadpoolctl import threadpool_limits

    import graphpoison
    from graphpoison.audit.model.file import writer

    X, y = CASES[case]()
    n_old = len(y) - N_NEW
    with warnings.catch_warnings(action="ignore"):
        labeled = np.arange(n_old) < 1000
        result = graphpoison.audit(X[:n_old], y[:n_old], labeled=labeled, effort=0, compare=False, n_verify=0)
        writer(result._model)(Path(file))
        with threadpool_limits(1):
            start = time.process_time()
            model = graphpoison.load(file)
            model.predict(X[n_old:][:1])
            return {"seconds": time.process_time() - start, **against_search(model, X[n_old:])}


def latency(bench: Bench) -> None:
    """The default audit with 1,000 labels, against a search for ten neighbours among the same rows."""
    for case in CASES:
        timed = bench.call(audit_and_serve, case, str(bench.scratch / "model.npz")).result
        print(f"{case}: loaded and first row in {timed['seconds']:.1f} s")
        for size in ("one", "batch"):
            ratio = timed[size] / timed[f"search {size}"]
            print(f"  {size}: {timed[size]:.2f} ms a row, {ratio:.1f} x the search", flush=True)


def rewrite(folder: str) -> dict[str, float]:
    from graphpoison.audit.model.file import load, writer

    start = time.process_time()
    model = load(folder)
    loaded = time.process_time()
    writer(model)(Path(folder) / "again.npz")
    return {"seconds": time.process_time() - loaded, "loading": loaded - start}


def model_file(bench: Bench) -> None:
    """All of MNIST, with 100 labels and with 1,000."""
    for n_labeled in (100, 1000):
        run = bench.command("audit", str(data_file("mnist70k.npz")), f"split.n_labeled={n_labeled}", *QUICK)
        folder, whole = run.result["folder"], run.result["processor_seconds"]
        timed = bench.call(rewrite, str(folder)).result
        print(
            f"{n_labeled:,} labels: {(folder / 'model.npz').stat().st_size / 1e6:.0f} MB, written in "
            f"{timed['seconds']:.1f} s ({timed['seconds'] / whole:.1%} of a quick audit), "
            f"read in {timed['loading']:.1f} s"
        )


def growth(bench: Bench) -> None:
    """An audit of 5,000 houses with 500 prices. New rows are houses with noise, so that none is a copy."""
    houses, generator = pd.read_csv(data_file("tables/housing.csv")), np.random.default_rng(0)
    old, target = houses.sample(5000, random_state=generator), "median_house_value"
    old.assign(**{target: old[target][:500]}).to_csv(bench.scratch / "old.csv", index=False)
    folder = bench.command("audit", "old.csv", f"dataset.target={target}", *QUICK).result["folder"]
    runs = []
    for n_rows in (1, *FILE_ROWS):  # the first run may have to compile
        new = houses.sample(n_rows, replace=True, random_state=generator).drop(columns=target)
        new["median_income"] += generator.normal(0, 0.1, n_rows)
        new.to_csv(bench.scratch / "new.csv", index=False)
        runs.append(bench.python("-m", "graphpoison", "predict", str(folder), "new.csv"))
    costs = [
        (run.processor_seconds - runs[1].processor_seconds) / n
        for run, n in zip(runs[2:], FILE_ROWS[1:], strict=True)
    ]
    print(f"one row: {runs[1].processor_seconds:.1f} s")
    for n_rows, run, cost in zip(FILE_ROWS[1:], runs[2:], costs, strict=True):
        print(
            f"{n_rows:,} rows: {1000 * cost:.3f} ms a row ({cost / costs[0]:.2f} x), {run.gigabytes:.2f} GB"
        )
