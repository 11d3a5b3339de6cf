"""Match the rows of a labels or features file to those of the main file: by id, row number or order."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np
from scipy import sparse

from graphpoison.core.arrays import Ints
from graphpoison.core.errors import GraphPoisonError
from graphpoison.core.options import option
from graphpoison.data.io.contents import Contents
from graphpoison.data.io.matrices import as_vector
from graphpoison.data.io.side_files import Side
from graphpoison.data.remarks import Remarks, counted, listed
from graphpoison.data.spelling import node_name

_FEW_NODES = 0.05  # may lack features, as in published graphs; more, and the files do not belong together


def attach_labels(main: Contents, side: Side, remarks: Remarks) -> tuple[Contents, Ints]:
    """The contents with their labels, and each row's place in the labels file, or -1."""
    side = side.with_empty_lines(main.n_rows)
    assert side.contents.labels is not None
    positions, ids = _match(main, side, remarks)
    if len(absent := np.flatnonzero(positions < 0)):
        examples = listed(ids[row] for row in absent[:3]) if ids else ""
        remarks.notes.append(
            f"Not in {side.source}, and so unlabelled: {counted(len(absent), 'row')}, such as {examples}."
        )
    labels = side.contents.labels
    if side.contents.annotators is not None:
        labels = labels.given_by(as_vector(side.contents.annotators, "annotator", side.n_rows))
    labels = labels.take(positions)
    if main.annotators is not None:  # now, as the rows may yet be reordered
        labels = labels.given_by(as_vector(main.annotators, "annotator", main.n_rows))
    return replace(main, labels=labels, labeled=None, public_split=False, ids=ids), positions


def attach_features(graph: Contents, side: Side, remarks: Remarks) -> Contents:
    found = side.contents
    assert found.features is not None
    positions, ids = _match(graph, side, remarks)
    features = found.features
    if len(absent := np.flatnonzero(positions < 0)):
        examples = listed(ids[row] for row in absent[:3]) if ids else ""
        lack = f"{side.source} has no row for {counted(len(absent), 'node')}, such as {examples}."
        if len(absent) > _FEW_NODES * len(positions):
            raise GraphPoisonError(
                f"{lack} Add their features, or remove them from the graph and the labels."
            )
        remarks.warnings.append(f"{lack} They get the median of each feature, or zeros if those are sparse.")
        if sparse.issparse(features):
            features = sparse.vstack([features, sparse.csr_array((1, features.shape[1]))], format="csr")
        else:
            features = np.vstack([features, np.median(features, axis=0)])
    return replace(
        graph,
        features=features[positions],
        indicator_columns=found.indicator_columns,
        shared_unit=found.shared_unit,
        layout=found.layout,
        ids=ids,
    )


def first_number(ids: Collection[str], n_rows: int) -> int | None:
    """0 or 1, if the ids are row numbers that count from it. From 1 only if `n_rows` is among them."""
    if not ids or not all(node.isascii() and node.isdigit() and len(node) < 12 for node in ids):
        return None
    numbers = set(map(int, ids))
    first = int(n_rows in numbers)
    fit = len(numbers) == len(ids) and first <= min(numbers) and max(numbers) < n_rows + first
    return first if fit else None


def no_shared_id(source: str, ids: Collection[str], side: Side, noun: str = "id") -> GraphPoisonError:
    return GraphPoisonError(
        f"{source} and {side.source} share no {noun}: one has {listed(ids, 3)}, the other "
        f"{listed(side.ids or (), 3)}. Use the same ids in both."
    )


def _match(main: Contents, side: Side, remarks: Remarks) -> tuple[Ints, list[str] | None]:
    """Each row's position in the side file, or -1; and the rows' ids."""
    n_rows = main.n_rows
    if main.ids is not None and side.ids is not None:
        return _by_id(main.source, main.ids, side, remarks), main.ids
    if side.ids is not None and (first := first_number(side.ids, n_rows)) is not None:
        rows = np.array(side.ids, dtype=np.int64) - first
        if main.counts_from_1 and not first and rows.min() > 0:
            raise GraphPoisonError(
                f"The nodes in {side.source} may count from 0 or from 1. Add a row, with an empty label, for "
                f"the node 0 or the node {n_rows}."
            )
        remarks.notes.append(f"The ids in {side.source} are the rows of {main.source}, counted from {first}.")
        ids_recur = side.contents.labels is not None and side.contents.labels.rows is not None
        if main.weights is None and not ids_recur and len(rows) == n_rows and (np.diff(rows) < 0).any():
            remarks.warnings.append(
                f"The ids in {side.source} are not in order, and were taken for row numbers. If both files "
                "list the rows in the same order, remove the ids."
            )
        positions = np.full(n_rows, -1)
        positions[rows] = np.arange(len(rows))
        return positions, [str(row + first) for row in range(n_rows)]
    if side.n_rows != n_rows:
        header = f" To say whether the files start with a header, set {option('header')}=true or false."
        raise GraphPoisonError(
            f"{main.source} has {counted(n_rows, 'row')}, and {side.source} has {side.n_rows:,}. Give both "
            "the same rows, with ? for no label, or give both a column of ids."
            + header
            * (abs(side.n_rows - n_rows) == 1)
        )
    remarks.notes.append(f"The rows of {side.source} were matched to those of {main.source} in order.")
    return np.arange(n_rows), main.ids or side.ids


def _by_id(source: str, ids: list[str], side: Side, remarks: Remarks) -> Ints:
    places = {node_name(node): row for row, node in enumerate(side.ids or ())}
    own = list(map(node_name, ids))
    positions = np.array([places.get(node, -1) for node in own], dtype=np.int64)
    if (positions < 0).all():
        raise no_shared_id(source, ids, side)
    if unused := sorted(places.keys() - own, key=places.__getitem__):
        remarks.warnings.append(
            f"Left out {counted(len(unused), 'row')} of {side.source} that {source} does not have: "
            f"{listed(unused, 3)}."
        )
    return positions
