"""The data sets that have a name: where their files are, and how they are read."""

import os
from pathlib import Path

import numpy as np
from scipy import sparse

from graphpoison.core.errors import GraphPoisonError
from graphpoison.core.files import cache_folder
from graphpoison.data.dataset import Dataset, ReadOptions
from graphpoison.data.io.assemble import assemble, describe
from graphpoison.data.io.contents import Contents
from graphpoison.data.io.readers.libsvm import dense_if_full
from graphpoison.data.labels import LabelColumn
from graphpoison.data.named import builtin
from graphpoison.data.named.published import FILES, PublishedFile, read_rows
from graphpoison.data.named.subsets import drop_outliers, keep_pair
from graphpoison.data.remarks import Remarks

# These need no file.
BUILT_IN = {
    "digits": builtin.digits,
    "digits10": builtin.digits10,
    "diabetes": builtin.diabetes,
    "toy": builtin.toy,
}
NAMES = (*BUILT_IN, *FILES)
REGRESSION_SETS = ("diabetes", "cadata", "e2006")  # stated, so that no named set depends on a guess


def locate(name: str) -> list[Path]:
    """The set's files, downloaded if they are nowhere on this machine. A built-in set has none."""
    _check_name(name)
    return [_locate_file(file) for file in FILES.get(name, ())]


def read_named(name: str, paths: list[Path]) -> Dataset:
    """The whole set, unscaled, from the files that `locate` gave."""
    _check_name(name)
    if name in BUILT_IN:
        return BUILT_IN[name]()
    dataset = _read_published(name, paths)
    if name == "mnist17":
        return keep_pair(dataset, ("1", "7"))
    return drop_outliers(dataset) if name == "e2006" else dataset


def _check_name(name: str) -> None:
    if name not in NAMES:
        raise GraphPoisonError(f"There is no data set named {name}. Choose from {', '.join(NAMES)}.")


def is_at_hand(name: str) -> bool:
    """Whether the set can be read without a download."""
    return all(_on_this_machine(file) for file in FILES.get(name, ()))


def _on_this_machine(file: PublishedFile) -> Path | None:
    downloads = cache_folder() / "downloads"
    own = os.environ.get("GRAPHPOISON_DATA")
    for folder in [Path(own).expanduser().absolute(), downloads] if own else [downloads]:
        # The decompressed file first, as it is the faster to read.
        for name in (file.name.removesuffix(".bz2"), file.name):
            if (folder / name).is_file():
                return folder / name
    return None


def _locate_file(file: PublishedFile) -> Path:
    if found := _on_this_machine(file):
        return found
    from graphpoison.data.named.download import download

    return download(file, cache_folder() / "downloads")


def _read_published(name: str, paths: list[Path]) -> Dataset:
    remarks = Remarks()
    parts = [read_rows(path) for path in paths]
    width = max(part.features.shape[1] for part in parts)
    for file, path, part in zip(FILES[name], paths, parts, strict=True):
        if mismatch := file.mismatch(part.features.shape):
            remarks.warnings.append(f"{path} has {mismatch}, so results will differ from the published ones.")
        part.features.resize((len(part.labels), width))

    def place(row: int) -> str:
        n_first = len(parts[0].labels)
        return parts[0].place(row) if row < n_first else parts[1].place(row - n_first)

    features = dense_if_full(sparse.vstack([part.features for part in parts], format="csr"))
    labels = np.concatenate([part.labels for part in parts])
    options = ReadOptions(task="regression" if name in REGRESSION_SETS else "classification")
    contents = Contents(
        name,
        features=features,
        labels=LabelColumn(labels, place),
        place=place,
        first_index=parts[0].first_index,
    )
    return assemble(describe(contents, options, remarks, find_labels=True), options, remarks)
