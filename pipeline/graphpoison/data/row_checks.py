"""The column `row_check` of verify.csv, by which a list that was made for other data is recognised.

Lists outlive releases, so the hashes must not change.
"""

import hashlib
from collections.abc import Iterator
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from graphpoison.core.arrays import Floats, Ints
from graphpoison.data.dataset import Dataset
from graphpoison.data.split import Split

_LENGTH = 6  # letters of a hash
_HASHED_VALUES = 256  # of a longer row, an even sample of about so many is hashed
_AS_CONSONANTS = str.maketrans("0123456789abcdef", "bcdfghjklmnpqrst")  # no spreadsheet converts such a word


def row_checks(data: Dataset | Split, rows: Ints) -> NDArray[np.str_]:
    """A short hash of each row's features, or else of its edges.

    Those depend on the other rows, as a word's weight or a neighbour's number does. So where rows have ids, a
    second hash follows, of the row's own cells or of its neighbours' ids.
    """
    hashes = list(_of_features(data, rows))
    if data.ids is not None and data.previews is not None:
        cells = data.previews[rows]
        columns = map(cells.texts, range(len(cells.columns)))
        second = ["\n".join(row).casefold() for row in zip(*columns, strict=True)]
    elif data.ids is not None and data.features is None and data.weights is not None:
        edges = sparse.csr_array(data.weights[rows])
        second = ["\n".join(sorted(data.ids[edges.indices[a:b]])) for a, b in pairwise(edges.indptr)]
    else:
        return np.array(hashes, dtype=np.str_)
    return np.array(
        [first + _hash(text.encode()) for first, text in zip(hashes, second, strict=True)], np.str_
    )


def checks_agree(listed: str, actual: str) -> bool:
    """Whether either hash is the same. A list may have only the first."""
    has_same_second = len(listed) > _LENGTH and listed[_LENGTH:] == actual[_LENGTH:]
    return listed[:_LENGTH] == actual[:_LENGTH] or has_same_second


def _of_features(data: Dataset | Split, rows: Ints) -> Iterator[str]:
    if data.features is not None and not sparse.issparse(data.features):
        yield from (_hash(_digits(data.features[row])) for row in rows)
        return
    matrix = data.weights if data.features is None else data.features
    if matrix is None:
        yield from [""] * len(rows)
        return
    chosen = sparse.csr_array(matrix[rows]).sorted_indices()
    for start, stop in pairwise(chosen.indptr):
        neighbors = b""
        if data.features is None:  # weights are often all 1, and would not tell the nodes apart
            neighbors = chosen.indices[start:stop].astype("<i8").tobytes()
        yield _hash(_digits(chosen.data[start:stop]) + neighbors)


def _digits(values: Floats) -> bytes:
    """The non-zero values, to six digits: so dense and sparse rows agree, and so do different parsers."""
    step = 1 + values.size // _HASHED_VALUES
    sample = tuple(values[values != 0][::step].tolist())
    return (" ".join(["%.6g"] * len(sample)) % sample).encode()


def _hash(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:_LENGTH].translate(_AS_CONSONANTS)
