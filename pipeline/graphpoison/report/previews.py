"""The column `preview`, which shows a person the row: its text, or else its main values.

Previews are the user's own data. So they can be taken out again of a file that is to leave the run's folder.
"""

import csv
import io
import re
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from graphpoison.core.arrays import Floats, Ints, Matrix, sample_rows
from graphpoison.core.csr import one_hot
from graphpoison.data.previews import LONGEST, Previews
from graphpoison.data.scaling import unscaled
from graphpoison.data.split import Split
from graphpoison.report.formats import as_csv

_MOST_VALUES = 8  # more are not read at a glance
_JUDGED_LABELS = 2000  # enough to tell which columns say most about the label
_BINS = 5  # of equal size, into which numbers are sorted for that

_LISTS = ("verify.csv", "suspects.csv", "label_next.csv")
_PAGE = "report.html"
_IN_PAGE = re.compile(r'<t[hd] class="preview"[^>]*>[^<]*</t[hd]>')  # the page escapes every < in a cell
FILES_WITH_PREVIEWS = (*_LISTS, _PAGE)


def previews(split: Split, nodes: Ints) -> list[str | None]:
    """One line of printable text for each node, or None if it has no features to show."""
    if split.previews is not None:
        texts = _of_cells(split, split.previews, nodes)
    elif split.features is not None and len(nodes):
        texts = _of_features(split, split.features[nodes])
    else:
        texts = [""] * len(nodes)
    return [_one_line(text) or None for text in texts]


def _one_line(text: str) -> str:
    if len(text) > LONGEST:
        text = text[: LONGEST - 3] + "..."
    return "".join(character if character.isprintable() else " " for character in text)


def _of_cells(split: Split, cells: Previews, nodes: Ints) -> list[str]:
    shown = cells[split.rows[nodes]]
    if cells.n_texts:
        columns = [shown.texts(column) for column in range(cells.n_texts)]
        return [" | ".join(filter(None, row)) for row in zip(*columns, strict=True)]
    columns = [
        [f"{cells.names[column]}={text or '?'}" for text in shown.texts(column)]
        for column in _main_columns(split, cells)
    ]
    return [", ".join(row) for row in zip(*columns, strict=True)]


def _main_columns(split: Split, cells: Previews) -> list[int]:
    """Those that explain most of the labels' variance, in the table's order."""
    positions = sample_rows(len(split.labeled), _JUDGED_LABELS)
    labels = split.labels[positions]
    targets = labels[:, None] if split.classes is None else one_hot(labels).toarray()
    targets = targets - targets.mean(axis=0)
    sample = cells[split.rows[split.labeled[positions]]]
    explained = np.array([_explained_variance(column, targets) for column in sample.columns])
    return sorted(np.argsort(-explained, kind="stable")[:_MOST_VALUES].tolist())


def _explained_variance(cells: NDArray[Any], centred: Floats) -> float:
    """The sum of squares between the groups of equal cells, less what so many groups explain by chance."""
    if cells.dtype.kind == "f":
        cells = np.searchsorted(np.sort(cells), cells) * _BINS // len(cells)
    _, groups, sizes = np.unique(cells, return_inverse=True, return_counts=True)
    between = np.square(one_hot(groups).T @ centred).sum(axis=1) @ (1 / sizes)
    return float(between - len(sizes) * centred.var(axis=0).sum())


def _of_features(split: Split, scaled: Matrix) -> list[str]:
    """A matrix has no cells to keep. So each row shows its largest features, in the input's units."""
    names = () if split.encoding is None else getattr(split.encoding.layout, "genes", ())
    values = sparse.csr_array(split.in_callers_columns(unscaled(split, scaled)))
    texts = []
    for start, stop in pairwise(values.indptr):
        largest = start + np.argsort(-np.abs(values.data[start:stop]), kind="stable")[:_MOST_VALUES]
        entries = sorted(zip(values.indices[largest].tolist(), values.data[largest].tolist(), strict=True))
        cells = [f"{names[column] if names else f'x{column}'}={value:.4g}" for column, value in entries]
        texts.append(", ".join(cells) or "all zero")
    return texts


def without_previews(name: str, content: bytes) -> str | None:
    """One of `FILES_WITH_PREVIEWS`. None if it has been saved since in a form in which they cannot be found."""
    text = content.decode("utf-8-sig", errors="replace")
    if name == _PAGE:
        return _IN_PAGE.sub("", text)
    try:
        header, *lines = csv.reader(io.StringIO(text, newline=""))
    except (csv.Error, ValueError):
        return None
    if "row" not in header or any(len(line) != len(header) for line in lines):
        return None
    kept = {title: place for place, title in enumerate(header) if title != "preview"}
    return as_csv({title: [line[place] for line in lines] for title, place in kept.items()})
