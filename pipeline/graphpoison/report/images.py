"""Poisoned images: before and after, or an inserted one beside the nearest real one."""

from math import isqrt

import numpy as np
from matplotlib.figure import Figure

from graphpoison.audit.assessment import Assessment
from graphpoison.core.arrays import Ints, Matrix, dense
from graphpoison.report import style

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


def _spelled(label: object) -> str:
    return f"{label:.3g}" if isinstance(label, float) else style.shorten(str(label), 8)


def _moved(result: Assessment) -> tuple[Ints, Matrix, list[str]]:
    """The nodes to show, what became of them, and their titles."""
    split, distances = result.split, result.plan.threat.sizes(result.split, result.poison)
    shown = np.argsort(-distances, kind="stable")[: np.clip(np.count_nonzero(distances), 1, _MOST_SHOWN)]
    titles = [
        f"row {split.rows[split.labeled[place]]}: {_spelled(label)}\nmoved {distances[place]:.2g}"
        for place, label in zip(shown, split.spelled(split.labels[shown]), strict=True)
    ]
    assert result.poison.moved_features is not None
    return split.labeled[shown], result.poison.moved_features[shown], titles


def _inserted(result: Assessment) -> tuple[Ints, Matrix, list[str]]:
    """The same, for the nodes nearest to the inserted rows."""
    table = result.plan.threat.tables(result.split, result.poison)["inserted_rows.csv"]
    nearest = table["nearest_row"][:_MOST_SHOWN]
    labels = [f"label {_spelled(own)}" for own in table.get("label", ())] or ["no label"] * len(nearest)
    titles = [f"near row {row}\n{label}" for row, label in zip(nearest, labels, strict=False)]
    assert result.poison.inserted_features is not None
    return (
        np.searchsorted(result.split.rows, nearest),
        result.poison.inserted_features[:_MOST_SHOWN],
        titles,
    )


@style.styled()
def images_figure(result: Assessment, side: int, title: str) -> Figure:
    have_moved = result.poison.moved_features is not None
    shown, poisoned, titles = _moved(result) if have_moved else _inserted(result)
    assert result.split.features is not None
    before, after = dense(result.split.features[shown]), dense(poisoned)
    largest = np.abs(after - before).max() or 1.0
    grey = {"cmap": "gray_r", "vmin": 0, "vmax": before.max()}
    bands = [
        ("before" if have_moved else "nearest row", before, grey),
        ("after" if have_moved else "inserted", after, grey),
    ]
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
    for axes, own in zip(grid[0], titles, strict=True):
        axes.set_title(own, fontsize=8.5)
    figure.suptitle(
        f"{style.shorten(title)}: the {'rows that moved most' if have_moved else 'inserted rows'}"
    )
    return figure
