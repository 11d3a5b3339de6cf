"""The data sets that have a name: where their files are, and how they are read.

A few small sets are built in. The paper's come from LIBSVM's collection. Their files are looked for in the folder
that GRAPHPOISON_DATA names and then in the cache, and are downloaded into the cache if they are in neither.
"""

import os
from dataclasses import dataclass, replace
from importlib.util import find_spec
from pathlib import Path

import numpy as np
from scipy import sparse

from graphpoison.core.arrays import Bools, Floats
from graphpoison.core.errors import GraphPoisonError
from graphpoison.core.files import cache_folder
from graphpoison.data.dataset import Dataset, ReadOptions, take
from graphpoison.data.encoding import Encoding
from graphpoison.data.io.assemble import assemble, describe
from graphpoison.data.io.file import File
from graphpoison.data.io.matrices import matrix_layout
from graphpoison.data.io.readers.libsvm import LibsvmRows, parse_libsvm
from graphpoison.data.remarks import Remarks, counted, listed


@dataclass(frozen=True)
class PublishedFile:
    """No checksums are published, so a file is known by its shape."""

    address: str  # below the collection's base address
    n_rows: int
    n_columns: int
    may_be_narrower: bool = False  # one half of a set need not use the last columns

    @property
    def name(self) -> str:
        return self.address.rpartition("/")[2]

    def mismatch(self, shape: tuple[int, int]) -> str | None:
        """How a matrix of this shape differs from the published one, if it does."""
        n_rows, n_columns = shape
        narrowest = 0.99 * self.n_columns if self.may_be_narrower else self.n_columns
        if n_rows == self.n_rows and narrowest <= n_columns <= self.n_columns:
            return None
        return f"{n_rows:,} rows x {n_columns:,} columns, not {self.n_rows:,} x {self.n_columns:,}"


_MNIST = PublishedFile("multiclass/mnist.scale.bz2", 60_000, 780)
FILES = {
    "cadata": (PublishedFile("regression/cadata", 20_640, 8),),
    "mnist17": (_MNIST,),
    "mnist": (_MNIST,),
    "rcv1": (PublishedFile("binary/rcv1_train.binary.bz2", 20_242, 47_236),),
    "e2006": (
        PublishedFile("regression/E2006.train.bz2", 16_087, 150_360, may_be_narrower=True),
        PublishedFile("regression/E2006.test.bz2", 3_308, 150_360, may_be_narrower=True),
    ),
}
REGRESSION_SETS = ("diabetes", "cadata", "e2006")  # stated, so that no named set depends on a guess
_OUTLIER_DEVIATIONS = 3  # the customary three-sigma rule; a few far targets would dominate the RMSE


def locate(name: str) -> list[Path]:
    """The set's files, downloaded if they are nowhere on this machine. A built-in set has none."""
    _check_name(name)
    return [_on_this_machine(file) or _download(file) for file in FILES.get(name, ())]


def is_at_hand(name: str) -> bool:
    return all(_on_this_machine(file) for file in FILES.get(name, ()))


def read_named(name: str, paths: list[Path]) -> Dataset:
    """The whole set, unscaled, from the files that `locate` gave."""
    _check_name(name)
    if name in BUILT_IN:
        return BUILT_IN[name]()
    dataset = _read_published(name, paths)
    if name == "mnist17":
        return _ones_and_sevens(dataset)
    if name == "e2006":
        return _without_outliers(dataset)
    return dataset


def _check_name(name: str) -> None:
    if name not in NAMES:
        raise GraphPoisonError(f"There is no data set named {name}. Choose from {', '.join(NAMES)}.")


def _on_this_machine(file: PublishedFile) -> Path | None:
    folders = [cache_folder() / "downloads"]
    if users_folder := os.environ.get("GRAPHPOISON_DATA"):
        folders.insert(0, Path(users_folder).expanduser().absolute())
    for folder in folders:
        # The decompressed file first, as it is the faster to read.
        for name in (file.name.removesuffix(".bz2"), file.name):
            if (folder / name).is_file():
                return folder / name
    return None


def _download(file: PublishedFile) -> Path:
    from graphpoison.data.named.download import download  # it loads `requests`

    path = cache_folder() / "downloads" / file.name
    download(file.address, path, lambda arrived: file.mismatch(_read_rows(arrived).features.shape))
    return path


def _read_rows(path: Path) -> LibsvmRows:
    return parse_libsvm(File(path, None, Remarks()).text, path.name)


def _read_published(name: str, paths: list[Path]) -> Dataset:
    """The rows of the set's one or two files, end to end."""
    remarks = Remarks()
    parts = [_read_rows(path) for path in paths]
    width = max(part.features.shape[1] for part in parts)
    for file, path, part in zip(FILES[name], paths, parts, strict=True):
        if mismatch := file.mismatch(part.features.shape):
            remarks.warn(f"{path} has {mismatch}, so results will differ from the published ones.")
        part.features.resize((len(part.labels), width))

    def place(row: int) -> str:
        n_first = len(parts[0].labels)
        return parts[0].place(row) if row < n_first else parts[1].place(row - n_first)

    rows = LibsvmRows(
        features=sparse.vstack([part.features for part in parts], format="csr"),
        labels=np.concatenate([part.labels for part in parts]),
        place=place,
        first_index=parts[0].first_index,
    )
    options = ReadOptions(task="regression" if name in REGRESSION_SETS else "classification")
    contents = describe(rows.as_contents(name), options, remarks, find_labels=True)
    return assemble(contents, options, remarks)


def _without_outliers(dataset: Dataset) -> Dataset:
    target = dataset.target
    is_far = np.abs(target - np.nanmean(target)) > _OUTLIER_DEVIATIONS * np.nanstd(target)
    note = (
        f"Dropped {counted(int(is_far.sum()), 'row')} with a target over {_OUTLIER_DEVIATIONS} "
        "standard deviations from the mean."
    )
    return replace(_only_rows(dataset, ~is_far), notes=(*dataset.notes, note))


def _only_rows(dataset: Dataset, keep: Bools) -> Dataset:
    features = take(dataset.features, keep)
    return replace(
        dataset, target=dataset.target[keep], features=features, labeled=take(dataset.labeled, keep)
    )


def _ones_and_sevens(dataset: Dataset) -> Dataset:
    """The pair of digits that the paper takes from MNIST."""
    pair = ("1", "7")
    classes = dataset.classes or ()
    if not set(pair) <= set(classes):
        raise GraphPoisonError(
            f"The data set needs the classes {listed(pair)}, but its file has {listed(classes)}. "
            "Replace the file with the published one."
        )
    one, seven = map(classes.index, pair)
    kept = _only_rows(dataset, np.isin(dataset.target, (one, seven)))
    return replace(kept, target=(kept.target == seven).astype(np.float64), classes=pair, labeled=None)


def digits() -> Dataset:
    return _ones_and_sevens(digits10())


def digits10() -> Dataset:
    """scikit-learn's 1,797 handwritten digits, of 8 x 8 pixels."""
    table = _bundled("digits.csv.gz", ",", (1797, 65))
    if table is None:
        from sklearn.datasets import load_digits

        table = np.column_stack(load_digits(return_X_y=True))
    return _dataset(table[:, :-1].copy(), table[:, -1].copy(), tuple("0123456789"), "digit")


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
    return replace(_dataset(points, target, ("-1", "1"), "label"), labeled=labeled)


def _disc(centre: tuple[float, float], radius: float, n_points: int) -> Floats:
    """A sunflower spiral, which fills a disc evenly with no random numbers."""
    step = np.arange(n_points)
    angle = step * np.pi * (3 - np.sqrt(5))  # the golden angle
    distance = radius * np.sqrt(step / n_points)
    return np.asarray(np.column_stack([np.cos(angle), np.sin(angle)]) * distance[:, None] + centre)


def _dataset(features: Floats, target: Floats, classes: tuple[str, ...] | None, name: str) -> Dataset:
    encoding = Encoding(matrix_layout(features), name)
    return Dataset(target, classes, features, target_name=name, encoding=encoding)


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


BUILT_IN = {"digits": digits, "digits10": digits10, "diabetes": diabetes, "toy": toy}
NAMES = (*BUILT_IN, *FILES)
