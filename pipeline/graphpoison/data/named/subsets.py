"""The rules by which named data sets keep only some of their source's rows."""

from dataclasses import replace

import numpy as np

from graphpoison.core.arrays import Bools
from graphpoison.core.errors import GraphPoisonError
from graphpoison.data.dataset import Dataset
from graphpoison.data.remarks import counted, listed

_OUTLIER_DEVIATIONS = 3  # the customary three-sigma rule; a few far targets would dominate the RMSE


def keep_pair(dataset: Dataset, pair: tuple[str, str]) -> Dataset:
    """The rows of two classes, in their order in the source."""
    classes = dataset.classes or ()
    if not set(pair) <= set(classes):
        raise GraphPoisonError(
            f"The data set needs the classes {listed(pair)}, but its file has {listed(classes)}. "
            "Replace the file with the published one."
        )
    first, second = (classes.index(name) for name in pair)
    kept = _keep_rows(dataset, np.isin(dataset.target, (first, second)))
    return replace(kept, target=(kept.target == second).astype(np.float64), classes=pair, labeled=None)


def drop_outliers(dataset: Dataset) -> Dataset:
    target = dataset.target
    far = np.abs(target - np.nanmean(target)) > _OUTLIER_DEVIATIONS * np.nanstd(target)
    note = (
        f"Dropped {counted(int(far.sum()), 'row')} with a target over {_OUTLIER_DEVIATIONS} "
        "standard deviations from the mean."
    )
    return replace(_keep_rows(dataset, ~far), notes=(*dataset.notes, note))


def _keep_rows(dataset: Dataset, keep: Bools) -> Dataset:
    assert dataset.features is not None
    rows = np.flatnonzero(keep)
    labeled = None if dataset.labeled is None else dataset.labeled[rows]
    return replace(dataset, target=dataset.target[rows], features=dataset.features[rows], labeled=labeled)
