"""The data sets that need no download."""

from dataclasses import replace
from importlib.util import find_spec
from pathlib import Path

import numpy as np

from graphpoison.core.arrays import Floats
from graphpoison.data.dataset import Dataset
from graphpoison.data.encoding import Encoding
from graphpoison.data.io.matrices import matrix_layout
from graphpoison.data.named.subsets import keep_pair


def _encoded(dataset: Dataset) -> Dataset:
    return replace(dataset, encoding=Encoding(matrix_layout(dataset.features), dataset.target_name))


def digits10() -> Dataset:
    if (table := _bundled("digits.csv.gz", ",", (1797, 65))) is not None:
        X, y = table[:, :-1], table[:, -1]
    else:
        from sklearn.datasets import load_digits

        X, y = load_digits(return_X_y=True)
    return _encoded(
        Dataset(y.astype(np.float64), tuple("0123456789"), np.ascontiguousarray(X), target_name="digit")
    )


def digits() -> Dataset:
    return keep_pair(digits10(), ("1", "7"))


def diabetes() -> Dataset:
    raw = _bundled("diabetes_data_raw.csv.gz", None, (442, 10))
    target = _bundled("diabetes_target.csv.gz", None, (442,))
    if raw is not None and target is not None:
        X, y = (raw - raw.mean(axis=0)) / raw.std(axis=0) / len(raw) ** 0.5, target
    else:
        from sklearn.datasets import load_diabetes

        X, y = load_diabetes(return_X_y=True)
    return _encoded(Dataset(y, None, X, target_name="progression"))


def toy() -> Dataset:
    """Three discs. The large one hangs on a single label, so one flip turns all of it."""
    discs = [((0.0, 0.0), 1.6, 60, 0, 1), ((5.5, 2.0), 1.1, 30, 1, 3), ((5.5, -2.8), 1.1, 30, 0, 3)]
    points, target, labeled = [], [], []
    for centre, radius, size, label, n_labeled in discs:
        step = np.arange(size)
        # A sunflower spiral fills a disc evenly, with no random numbers.
        angle, distance = step * np.pi * (3 - np.sqrt(5)), radius * np.sqrt(step / size)
        points.append(np.column_stack([np.cos(angle), np.sin(angle)]) * distance[:, None] + centre)
        target.append(np.full(size, float(label)))
        labeled.append(np.isin(step, 7 * np.arange(n_labeled)))
    return _encoded(
        Dataset(np.concatenate(target), ("-1", "1"), np.vstack(points), labeled=np.concatenate(labeled))
    )


def _bundled(name: str, delimiter: str | None, shape: tuple[int, ...]) -> Floats | None:
    """A table shipped in scikit-learn, whose import takes a second. None if it has moved or changed."""
    spec = find_spec("sklearn")
    if spec is None or spec.origin is None:
        return None
    try:
        table = np.loadtxt(Path(spec.origin).parent / "datasets" / "data" / name, delimiter=delimiter)
    except (OSError, ValueError):
        return None
    return table if table.shape == shape else None
