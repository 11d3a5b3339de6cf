"""Whole default audits with hundreds to many thousands of labels: their gaps, and how their cost grows."""

from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.harness import Bench, Measured, data_file
from benchmarks.studies import heading, line

CASES = {  # the file, its column of labels, rows, labels, flips
    "Banking77": ("banking77_minilm.npz", "y", 4000, 539, 27),
    "SMS": ("sms_minilm.npz", "y", 3000, 400, 12),
    "adult": ("tables/adult-test.csv", None, 10_000, 2000, 30),
    "CIFAR-10N": ("cifar10n_dinov2.npz", "y_one", 7000, 3000, 30),
}
SEED = 20  # no constant was chosen on this split
SIZES = (
    (50_000, 2000, 10),
    (50_000, 20_000, 10),
    (50_000, 20_000, 100),
    (5000, 2500, 100),
    (5000, 2500, 1000),
)


def _hide_labels(
    folder: Path, name: str, column: str | None, n_rows: int, n_labeled: int
) -> tuple[Path, np.ndarray]:
    """A file as a user has it, with its first rows labelled, and every row's true class."""
    generator, source = np.random.default_rng(SEED), data_file(name)
    if column is None:
        table = pd.read_csv(source, header=None, skipinitialspace=True).sample(n_rows, random_state=generator)
        table.columns = [*(f"x{place}" for place in range(table.shape[1] - 1)), "label"]
        table.assign(label=table["label"].where(np.arange(n_rows) < n_labeled)).to_csv(
            folder / "d.csv", index=False
        )
        return folder / "d.csv", table["label"].to_numpy()
    with np.load(source) as stored:
        rows = generator.permutation(len(stored["y"]))[:n_rows]
        (_, truth), (_, given) = (np.unique(stored[own], return_inverse=True) for own in ("y", column))
        np.savez(
            folder / "d.npz",
            X=stored["X"][rows],
            y=np.where(np.arange(n_rows) < n_labeled, given[rows], np.nan),
        )
    return folder / "d.npz", truth[rows]


def _victim(run: Measured) -> str:
    return str(pd.read_csv(run.result["folder"] / "models.csv")["victim"][0])


def gaps(bench: Bench) -> None:
    heading("data", "labels", "flips", "model", "error", "balanced", "attack", "bound", "processor seconds")
    for name, (*case, flips) in CASES.items():
        path, truth = _hide_labels(bench.scratch, *case)
        run = bench.command("audit", str(path), "task=classification", f"constraint.c_max={flips}")
        found = pd.read_csv(run.result["folder"] / "predictions.csv")
        wrong = pd.Series(found["clean"].to_numpy() != truth[found["row"]])
        errors = wrong.mean(), wrong.groupby(truth[found["row"]]).mean().mean()
        worst = run.result["strongest_attack"], run.result["upper_bound"]
        seconds = round(run.result["processor_seconds"])
        line(name, f"{case[-1]:,}", flips, _victim(run), *errors, *worst, seconds)


def audit_clusters(bench: Bench, n_rows: int, n_labeled: int, n_classes: int | None) -> Measured:
    """Overlapping Gaussian clusters in 32 dimensions. Without classes, the labels are a noisy trend."""
    generator = np.random.default_rng(1)
    centres, y = generator.standard_normal((n_classes or 10, 32)), np.arange(n_rows) % (n_classes or 10)
    X = (0.8 * centres[y] + generator.standard_normal((n_rows, 32))).astype(np.float32)
    y = y if n_classes else X[:, :4].sum(axis=1) + generator.standard_normal(n_rows)
    np.savez(bench.scratch / "clusters.npz", X=X, y=np.where(np.arange(n_rows) < n_labeled, y, np.nan))
    return bench.command("audit", "clusters.npz", f"task={'classification' if n_classes else 'regression'}")


def _table(bench: Bench, sizes: tuple[tuple[int, int, int | None], ...]) -> None:
    for small in ((3000, 600, 10), (3000, 100, 10), (5000, 2500, None)):  # these compile the loops
        audit_clusters(bench, *small)
    heading("rows", "labels", "classes", "seconds", "processor seconds", "GB", "c_max", "attack", "bound")
    for own in sizes:
        run = audit_clusters(bench, *own)
        costs = f"{run.seconds:.0f}", f"{run.result['processor_seconds']:.0f}", f"{run.gigabytes:.1f}"
        worst = run.result.get("c_max", ""), run.result["strongest_attack"], run.result["upper_bound"]
        line(*(f"{size:,}" if size else "amounts" for size in own), *costs, *worst)


def label_growth(bench: Bench) -> None:
    _table(bench, (*SIZES, (50_000, 20_000, None)))


def million(bench: Bench) -> None:
    _table(bench, ((10**6, 10**5, 10),))
