"""The data sets that need no download."""

from dataclasses import replace
from importlib.util import find_spec
from pathlib import Path

import numpy as np

from graphpoison.core.arrays import Floats
from graphpoison.data.dataset import Dataset
from graphpoison.data.encoding import Encoding
from graphpoison.data.io.matrices import matrix_layout


def _dataset(
    features: Floats, target: Floats, classes: tuple[str, ...] | None, name: str = "label"
) -> Dataset:
    encoding = Encoding(matrix_layout(features), name)
    return Dataset(target, classes, features, target_name=name, encoding=encoding)


def digits10() -> Dataset:
    """scikit-learn's 1,797 handwritten digits, of 8 x 8 pixels."""
    table = _bundled("digits.csv.gz", ",", (1797, 65))
    if table is None:
        from sklearn.datasets import load_digits

        table = np.column_stack(load_digits(return_X_y=True))
    return _dataset(table[:, :-1].copy(), table[:, -1].copy(), tuple("0123456789"), "digit")


def digits() -> Dataset:
    """Only the ones and sevens, the pair that the paper takes from MNIST."""
    return digits10().only_classes(("1", "7"))


def diabetes() -> Dataset:
    """scikit-learn's 442 patients, with its scaling of their ten features."""
    raw = _bundled("diabetes_data_raw.csv.gz", None, (442, 10))
    target = _bundled("diabetes_target.csv.gz", None, (442,))
    if raw is None or target is None:
        from sklearn.datasets import load_diabetes

        bunch = load_diabetes()
        return _dataset(bunch.data, bunch.target, None, "progression")
    features = (raw - raw.mean(axis=0)) / raw.std(axis=0) / len(raw) ** 0.5
    return _dataset(features, target, None, "progression")


def toy() -> Dataset:
    """Three discs. The large one hangs on a single label, so one flip turns all of it."""
    points = np.vstack([_disc((0.0, 0.0), 1.6, 60), _disc((5.5, 2.0), 1.1, 30), _disc((5.5, -2.8), 1.1, 30)])
    target = np.repeat([0.0, 1.0, 0.0], [60, 30, 30])
    labeled = np.isin(np.arange(len(target)), [0, 60, 67, 74, 90, 97, 104])
    return replace(_dataset(points, target, ("-1", "1")), labeled=labeled)


def _disc(centre: tuple[float, float], radius: float, n_points: int) -> Floats:
    """A sunflower spiral, which fills a disc evenly with no random numbers."""
    step = np.arange(n_points)
    angle = step * np.pi * (3 - np.sqrt(5))
    distance = radius * np.sqrt(step / n_points)
    points: Floats = np.column_stack([np.cos(angle), np.sin(angle)]) * distance[:, None] + centre
    return points


def _bundled(name: str, delimiter: str | None, shape: tuple[int, ...]) -> Floats | None:
    """A table shipped in scikit-learn, read without the second that its import takes. None if it has moved."""
    spec = find_spec("sklearn")
    if spec is None or spec.origin is None:
        return None
    try:
        table = np.loadtxt(Path(spec.origin).parent / "datasets" / "data" / name, delimiter=delimiter)
    except (OSError, ValueError):
        return None
    return table if table.shape == shape else None
