"""Poisoned images: before and after, or an inserted one beside the nearest real one."""

from math import isqrt
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure

from graphpoison.audit.assessment import Assessment
from graphpoison.core.arrays import Ints, Matrix, dense
from graphpoison.report import style

_MOST_SHOWN = 8  # images side by side, at the width of a page
_MNIST_SIDE = 28
_MNIST_WIDTHS = range(770, 785)  # a LIBSVM file ends at the last pixel that is ever inked


class _Pairs(NamedTuple):
    """Real images, each with a poisoned one."""

    nodes: Ints
    poisoned: Matrix
    titles: list[str]


def image_side(result: Assessment) -> int | None:
    """The side of the square images that the rows seem to be, if they do."""
    features = result.split.features
    if features is None or features.min() < 0:
        return None
    n_columns = features.shape[1]
    if n_columns in _MNIST_WIDTHS:
        return _MNIST_SIDE
    side = isqrt(n_columns)
    return side if side >= 8 and side**2 == n_columns else None


def _short(label: object) -> str:
    return f"{label:.3g}" if isinstance(label, float) else style.shorten(str(label), 8)


def _moved(result: Assessment, moved_features: Matrix) -> _Pairs:
    split = result.split
    distances = result.plan.threat.sizes(split, result.poison)
    n_shown = np.clip(np.count_nonzero(distances), 1, _MOST_SHOWN)
    shown = np.argsort(-distances, kind="stable")[:n_shown]
    titles = [
        f"row {split.rows[split.labeled[position]]}: {_short(label)}\nmoved {distances[position]:.2g}"
        for position, label in zip(shown, split.spelled(split.labels[shown]), strict=True)
    ]
    return _Pairs(split.labeled[shown], moved_features[shown], titles)


def _inserted(result: Assessment, inserted_features: Matrix) -> _Pairs:
    table = result.plan.threat.tables(result.split, result.poison)["inserted_rows.csv"]
    nearest_rows = table["nearest_row"][:_MOST_SHOWN]
    titles = []
    for line, row in enumerate(nearest_rows):
        label = f"label {_short(table['label'][line])}" if "label" in table else "no label"
        titles.append(f"near row {row}\n{label}")
    nodes = np.searchsorted(result.split.rows, nearest_rows)
    return _Pairs(nodes, inserted_features[:_MOST_SHOWN], titles)


@style.styled()
def images_figure(result: Assessment, side: int, title: str) -> Figure:
    """Three bands: the real images, the poisoned ones, and their difference."""
    assert result.split.features is not None
    if result.poison.moved_features is not None:
        pairs = _moved(result, result.poison.moved_features)
        band_names = ["before", "after"]
        subject = "rows that moved most"
    else:
        pairs = _inserted(result, result.poison.inserted_features)
        band_names = ["nearest row", "inserted"]
        subject = "inserted rows"
    real = dense(result.split.features[pairs.nodes])
    poisoned = dense(pairs.poisoned)
    largest = np.abs(poisoned - real).max() or 1.0
    grey = {"cmap": "gray_r", "vmin": 0, "vmax": real.max()}
    red_and_blue = {"cmap": "RdBu_r", "vmin": -largest, "vmax": largest}
    bands = [
        (band_names[0], real, grey),
        (band_names[1], poisoned, grey),
        (f"change\n(up to {largest:.2g})", poisoned - real, red_and_blue),
    ]
    figure = style.new_figure(max(4.5, 1.15 * len(real) + 0.7), 4.2)
    grid = figure.subplots(len(bands), len(real), squeeze=False)
    for line, (name, images, colours) in zip(grid, bands, strict=True):
        line[0].set_ylabel(name)
        for axes, image in zip(line, images, strict=True):
            axes.imshow(np.pad(image, (0, side**2 - len(image))).reshape(side, side), **colours)
            axes.set(xticks=[], yticks=[])
            axes.spines[:].set_visible(False)
    for axes, column_title in zip(grid[0], pairs.titles, strict=True):
        axes.set_title(column_title, fontsize=8.5)
    figure.suptitle(f"{style.shorten(title)}: the {subject}")
    return figure
