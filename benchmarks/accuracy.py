"""How good a model an audit picks, beside plain baselines. A row without a prediction counts as wrong."""

from typing import Any

import numpy as np

from benchmarks.harness import Bench
from benchmarks.studies import Study, heading, line, read

CLASSES = (
    "adult-test ecoli glass ionosphere iris oil-spill pima-indians-diabetes sonar wheat-seeds winequality-red"
)
SEEDS = (10, 11, 12)  # the victims' constants were chosen on other splits
MOST_ROWS = 2500


def _errors(split: Any, rows: Any, predicted: Any) -> tuple[float, float]:
    """Error and balanced error. In regression, the RMSE over the targets' standard deviation, twice."""
    unlabeled = np.setdiff1d(np.arange(len(split.rows)), split.labeled)
    truth = split.target[unlabeled]
    guesses = np.full(len(truth), split.labels.mean() if split.classes is None else -1.0)
    guesses[np.searchsorted(unlabeled, rows)] = predicted
    if split.classes is None:
        return (float(np.sqrt(np.mean((guesses - truth) ** 2)) / truth.std()),) * 2
    wrong = guesses != truth
    return float(wrong.mean()), float(np.mean([wrong[truth == own].mean() for own in np.unique(truth)]))


def _victim(study: Study, name: str | None) -> tuple[float, float]:
    from graphpoison.victims.parts.decision import Rule

    influence, split = study.fit(name), study.split
    return _errors(split, influence.rows, Rule(split.n_classes).predict(influence.matrix, split.labels))


def _linear(split: Any) -> tuple[float, float]:
    from sklearn.linear_model import LogisticRegression, Ridge

    model = Ridge() if split.classes is None else LogisticRegression(max_iter=2000)
    rows = np.setdiff1d(np.arange(len(split.rows)), split.labeled)
    model.fit(split.features[split.labeled], split.labels)
    return _errors(split, rows, model.predict(split.features[rows]))


def _compare(title: str, datasets: dict[str, Any], seeds: tuple[int, ...] = SEEDS, **options: Any) -> None:
    is_regression = next(iter(datasets.values())).classes is None
    victims = ["label_propagation", "balanced_vote", "neighbor_vote", *["poisson"] * (not is_regression)]
    heading(title, "default", "ridge" if is_regression else "logistic regression", *victims)

    def show(name: str, errors: Any) -> None:
        line(
            name, *(plain if is_regression else f"{plain:.3f} ({balanced:.3f})" for plain, balanced in errors)
        )

    means = []
    for name, dataset in datasets.items():
        studies = (Study(dataset, seed=seed, **options) for seed in seeds)
        errors = [[_victim(s, None), _linear(s.split), *(_victim(s, v) for v in victims)] for s in studies]
        means.append(np.mean(errors, axis=0))
        show(name, means[-1])
    if len(means) > 1:
        show("**mean**", np.mean(means, axis=0))


def _from_arrays(X: Any, y: Any, task: str = "classification") -> Any:
    from graphpoison.data.dataset import ReadOptions
    from graphpoison.data.io.from_arrays import dataset_from_memory

    return dataset_from_memory(X, y, None, ReadOptions(task=task))


def tables(_: Bench) -> None:
    from sklearn import datasets

    print("Error (balanced error), or RMSE over the standard deviation. Propagation is on the kNN graph.")
    real = {name: read(f"tables/{name}.csv", target=-1, task="classification") for name in CLASSES.split()}
    real |= {name: read(f"tables/{name}") for name in ("heart_scale", "small_train.dat.bz2")}
    _compare("table", real, max_rows=MOST_ROWS)
    _compare("cells", {"pbmc68k_pca": read("cells/pbmc68k_pca.npz")}, seeds=tuple(range(10)))
    others = {
        name: getattr(datasets, f"load_{name}")(return_X_y=True)
        for name in ("wine", "breast_cancer", "digits")
    }
    others["two moons"] = datasets.make_moons(1000, noise=0.1, random_state=1)
    _compare("scikit-learn's", {name: _from_arrays(*data) for name, data in others.items()})
    amounts = {
        "abalone": read("tables/abalone.csv", target=-1, task="regression"),
        "housing": read("tables/housing.csv", target="median_house_value"),
        "cadata": read("cadata"),
        "winequality-red": read("tables/winequality-red.csv", target=-1, task="regression"),
        "diabetes": _from_arrays(*datasets.load_diabetes(return_X_y=True), "regression"),
        "movie_ratings": read("movie_ratings_tfidf.svm.bz2", task="regression"),
    }
    _compare("regression", amounts, max_rows=MOST_ROWS)


def _clusters(sizes: tuple[int, ...]) -> None:
    """Six overlapping Gaussian clusters in 16 dimensions, with 100 labels."""
    from graphpoison.victims.parts.decision import Rule

    heading(
        "rows", "best possible", "default", "its commonest class", "label_propagation", "its commonest class"
    )
    for n_rows in sizes:
        generator = np.random.default_rng(1)
        centres, y = 0.7 * generator.standard_normal((6, 16)), generator.integers(6, size=n_rows)
        X = centres[y] + generator.standard_normal((n_rows, 16))
        study, cells = Study(_from_arrays(X, y), n_labeled=100), []
        for victim in (None, "label_propagation"):
            influence = study.fit(victim)
            predicted = Rule(6).predict(influence.matrix, study.split.labels)
            cells += [np.mean(predicted != y[influence.rows]), np.bincount(predicted).max() / len(predicted)]
        nearest_centre = np.argmax(X @ centres.T - np.sum(centres**2, axis=1) / 2, axis=1)
        line(f"{n_rows:,}", np.mean(nearest_centre != y), *cells)


def large(_: Bench) -> None:
    _compare("100 labels", {"MNIST 70k": read("mnist70k.npz")}, seeds=(0,), n_labeled=100)
    _clusters((2000, 20_000, 200_000))


def million(_: Bench) -> None:
    _clusters((1_000_000,))
