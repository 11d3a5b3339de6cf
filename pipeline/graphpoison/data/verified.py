"""Labels that the user has checked. They replace the data's, and the attacker can no longer change them.

The user fills in the column `verified_label` of a run's verify.csv, and hands the file to the next run.
`io.verified_lists` reads such a list. This module applies it to a split, and undoes that.
"""

import hashlib
from dataclasses import replace
from functools import partial
from itertools import pairwise
from math import isclose
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from graphpoison.core.arrays import Floats, Ints
from graphpoison.core.errors import GraphPoisonError
from graphpoison.core.options import option
from graphpoison.data.dataset import Dataset, take
from graphpoison.data.remarks import Remarks
from graphpoison.data.split import Split, check_labels

_HASHED_VALUES = 256  # of a longer row, an even sample of about so many is hashed
_AS_CONSONANTS = str.maketrans("0123456789abcdef", "bcdfghjklmnpqrst")  # no spreadsheet converts such a word


def with_verified(split: Split, source: Any, data: Dataset | Split) -> Split:
    """The split with its `row_checks`, and with the labels in `source` set and protected.

    `source` is a file, a DataFrame, a mapping `{row: label}`, a list of those, or None. `data` holds the split's
    rows as they were read, before any scaling.
    """
    remarks = Remarks()
    if source is not None:
        from graphpoison.data.io.verified_lists import read_verified  # it loads every file reader

        if labels := read_verified(source, split, partial(row_checks, data), remarks):
            split = _set_labels(split, labels)
        else:
            remarks.warn(
                f"{option('verified')} holds no verified label, so nothing changed. Fill in verified_label."
            )
    checks = row_checks(data, split.rows[split.labeled])
    return replace(split, row_checks=checks, warnings=(*split.warnings, *remarks.warnings))


def _set_labels(split: Split, labels: dict[int, float]) -> Split:
    """Give these nodes their verified labels. A node that had no label becomes labelled."""
    nodes = np.array(sorted(labels))
    target = split.target.copy()
    target[nodes] = [labels[node] for node in nodes]
    old_labels = np.where(np.isin(nodes, split.labeled), split.target[nodes], np.nan)

    added = np.setdiff1d(nodes, split.labeled)
    places = np.searchsorted(split.labeled, added)
    labeled = np.insert(split.labeled, places, added)
    if len(np.unique(labeled)) == len(target):
        raise GraphPoisonError("With these labels verified, no unlabelled row is left to predict. Add some.")
    ranks = np.arange(len(labeled)) + len(labeled)  # new labels count as drawn last
    if split.draw_ranks is not None:
        ranks[np.isin(labeled, split.labeled)] = split.draw_ranks

    verified = replace(
        split,
        target=target,
        labeled=labeled,
        draw_ranks=np.argsort(np.argsort(ranks)),
        answers=None if split.answers is None else np.insert(split.answers, places, np.nan),
        annotators=None if split.annotators is None else np.insert(split.annotators, places, ""),
        verified=nodes,
        unverified_labels=old_labels,
    )
    return check_labels(verified)


def before_verification(split: Split) -> Split:
    """The split with the labels as the data gave them, and without the truth of any other node."""
    assert split.verified is not None
    assert split.unverified_labels is not None
    target = split.without_truth().target
    target[split.verified] = split.unverified_labels
    was_given = ~np.isnan(target[split.labeled])
    return replace(
        split,
        target=target,
        verified=None,
        labeled=split.labeled[was_given],
        answers=take(split.answers, was_given),
        annotators=take(split.annotators, was_given),
        draw_ranks=take(split.draw_ranks, was_given),
        row_checks=take(split.row_checks, was_given),
    )


def outcomes(split: Split) -> list[str]:
    """For each verified label, whether it was `confirmed`, `corrected` or `added`."""
    if split.verified is None or split.unverified_labels is None:
        return []
    return list(map(_outcome, split.unverified_labels, split.target[split.verified]))


def _outcome(old: float, new: float) -> str:
    if np.isnan(old):
        return "added"
    return "confirmed" if isclose(old, new) else "corrected"


def row_checks(data: Dataset | Split, rows: Ints) -> NDArray[np.str_]:
    """A short hash of each row's features, or else of its edges.

    verify.csv carries it, so that a list that was made for other data is recognised. Lists outlive releases,
    so the hash must not change.
    """
    if data.features is not None and not sparse.issparse(data.features):
        return np.array([_hash(data.features[row]) for row in rows], dtype=np.str_)
    matrix = data.weights if data.features is None else data.features
    if matrix is None:
        return np.full(len(rows), "")
    chosen = sparse.csr_array(matrix[rows]).sorted_indices()
    hashes = []
    for start, stop in pairwise(chosen.indptr):
        neighbors = b""
        if data.features is None:  # weights are often all 1, and would not tell the nodes apart
            neighbors = chosen.indices[start:stop].astype("<i8").tobytes()
        hashes.append(_hash(chosen.data[start:stop], neighbors))
    return np.array(hashes, dtype=np.str_)


def _hash(values: Floats, suffix: bytes = b"") -> str:
    """Of the non-zero values, to six digits: so dense and sparse rows agree, and so do different parsers."""
    step = 1 + values.size // _HASHED_VALUES
    sample = tuple(values[values != 0][::step].tolist())
    text = " ".join(["%.6g"] * len(sample)) % sample
    return hashlib.sha256(text.encode() + suffix).hexdigest()[:6].translate(_AS_CONSONANTS)
