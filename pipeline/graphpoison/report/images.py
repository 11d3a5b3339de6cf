"""Poisoned images, before and after."""

from math import isqrt

import numpy as np
from matplotlib.figure import Figure

from graphpoison.core.arrays import dense
from graphpoison.report import style
from graphpoison.study.assessment import Assessment

_MOST_SHOWN = 8  # images side by side, at the width of a page
_MNIST_COLUMNS = 780  # LIBSVM's file ends at the last pixel that is ever inked


def image_side(result: Assessment) -> int | None:
    """The side of the square images that the rows seem to be, if they do."""
    features = result.split.features
    if features is None or features.min() < 0:
        return None
    n_columns = features.shape[1]
    if _MNIST_COLUMNS - 10 <= n_columns <= 784:
        return 28
    side = isqrt(n_columns)
    return side if side >= 8 and side**2 == n_columns else None


@style.styled()
def images_figure(result: Assessment, side: int, title: str) -> Figure:
    split, distances = result.split, result.plan.threat.sizes(result.split, result.poison)
    shown = np.argsort(-distances, kind="stable")[: np.clip(np.count_nonzero(distances), 1, _MOST_SHOWN)]
    assert split.features is not None
    before, after = (
        dense(split.features[split.labeled[shown]]),
        dense(result.poison.changed["features"][shown]),
    )
    largest = np.abs(after - before).max() or 1.0
    grey = {"cmap": "gray_r", "vmin": 0, "vmax": before.max()}
    bands = [("before", before, grey), ("after", after, grey)]
    bands.append(
        (
            f"change\n(up to {largest:.2g})",
            after - before,
            {"cmap": "RdBu_r", "vmin": -largest, "vmax": largest},
        )
    )
    figure = style.new_figure(max(4.5, 1.15 * len(shown) + 0.7), 4.2)
    grid = figure.subplots(3, len(shown), squeeze=False)
    for line, (name, images, colours) in zip(grid, bands, strict=True):
        line[0].set_ylabel(name)
        for axes, image in zip(line, images, strict=True):
            axes.imshow(np.pad(image, (0, side**2 - len(image))).reshape(side, side), **colours)
            axes.set(xticks=[], yticks=[])
            axes.spines[:].set_visible(False)
    for axes, place, label in zip(grid[0], shown, split.spelled(split.labels[shown]), strict=True):
        name = f"{label:.3g}" if isinstance(label, float) else style.shorten(label, 8)
        axes.set_title(
            f"row {split.rows[split.labeled[place]]}: {name}\nmoved {distances[place]:.2g}", fontsize=8.5
        )
    figure.suptitle(f"{style.shorten(title)}: the rows that moved most")
    return figure
