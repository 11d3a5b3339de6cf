"""The stored model: its size, the time to write it, and how the cost of a prediction grows with the file."""

import time
from pathlib import Path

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
