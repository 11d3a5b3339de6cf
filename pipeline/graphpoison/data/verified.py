"""Labels that the user has checked. They replace the data's, and the attacker can no longer change them.

The user fills in the column `verified_label` of a run's verify.csv, and hands the file to the next run.
`io.verified_lists` reads such a list. This module applies it to a split, and undoes that.
"""

from dataclasses import replace
from math import isclose
from typing import Any

import numpy as np
from numpy.typing import NDArray

from graphpoison.core.arrays import Floats, Ints
from graphpoison.core.errors import GraphPoisonError
from graphpoison.core.options import option
from graphpoison.data.dataset import Dataset
from graphpoison.data.remarks import Remarks
from graphpoison.data.row_checks import row_checks
from graphpoison.data.split import Split, check_labels


def with_verified(split: Split, source: Any, data: Dataset | Split) -> Split:
    """The split with its `row_checks`, and with the labels in `source` set and protected.

    `source` is a file, a DataFrame, a mapping `{row: label}`, a list of those, or None. `data` holds the split's
    rows as they were read, before any scaling.
    """
    remarks = Remarks()
    if source is not None:
        from graphpoison.data.io.verified_lists import read_verified  # it loads every file reader

        labels, classes = read_verified(source, split, data, remarks)
        if labels:
            split = _with_protected(replace(split, classes=classes), labels)
        else:
            remarks.warn(
                f"{option('verified')} holds no verified label, so nothing changed. Fill in verified_label."
            )
    checks = row_checks(data, split.rows[np.append(split.labeled, split.set_aside)])
    warnings = (*split.warnings, *remarks.warnings)
    return replace(split, row_checks=checks, warnings=warnings, notes=(*split.notes, *remarks.notes))


def _with_protected(split: Split, labels: dict[int, float]) -> Split:
    nodes = np.array(sorted(labels))
    old_labels = np.where(np.isin(nodes, split.labeled), split.target[nodes], np.nan)
    split = _relabeled(split, nodes, np.array([labels[node] for node in nodes], np.float64))
    split = replace(split, verified=nodes, unverified_labels=old_labels)
    if len(split.labeled_once) < 2:
        raise GraphPoisonError("With these rows set aside, fewer than two labels are left. Label more rows.")
    if not len(split.scored_nodes):
        raise GraphPoisonError(
            "With these labels verified, no unlabelled row is left to predict. "
            f"Add some, or audit with {option('n_labeled', 'all')}."
        )
    return check_labels(split)


def _relabeled(split: Split, nodes: Ints, values: Floats) -> Split:
    """Give these nodes these labels. NaN takes a node's labels away, and a node that had none gains one."""
    target = split.target.copy()
    target[nodes] = values
    is_kept = ~np.isnan(target[split.labeled])
    added = np.setdiff1d(nodes[~np.isnan(values)], split.labeled)
    places = np.searchsorted(split.labeled[is_kept], added)

    def for_each_label(entries: NDArray[Any] | None, of_added: Any) -> Any:
        return None if entries is None else np.insert(entries[is_kept], places, of_added)

    ranks = for_each_label(split.draw_ranks, len(split.labeled) + np.arange(len(added)))  # as if drawn last
    return replace(
        split,
        target=target,
        labeled=for_each_label(split.labeled, added),
        draw_ranks=None if ranks is None else np.argsort(np.argsort(ranks)),
        answers=for_each_label(split.answers, target[added]),
        annotators=for_each_label(split.annotators, ""),
        row_checks=None,
    )


def before_verification(split: Split) -> Split:
    """The split with the labels as the data gave them, and without the truth of any other node."""
    assert split.verified is not None
    assert split.unverified_labels is not None
    return _relabeled(replace(split.without_truth(), verified=None), split.verified, split.unverified_labels)


def outcomes(split: Split) -> list[str]:
    """For each verified row, whether its label was `confirmed`, `corrected` or `added`, or it was `set aside`."""
    if split.verified is None or split.unverified_labels is None:
        return []
    return list(map(_outcome, split.unverified_labels, split.target[split.verified]))


def _outcome(old: float, new: float) -> str:
    if np.isnan(new):
        return "set aside"
    if np.isnan(old):
        return "added"
    return "confirmed" if isclose(old, new) else "corrected"
