"""Match the rows of a labels or features file to those of the main file: by id, row number or order."""

from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from graphpoison.core.arrays import Ints
from graphpoison.core.errors import GraphPoisonError
from graphpoison.core.options import option
from graphpoison.data.dataset import take
from graphpoison.data.io.contents import Contents
from graphpoison.data.io.matrices import reordered
from graphpoison.data.io.side_files import SideFile
from graphpoison.data.remarks import Remarks, counted, listed
from graphpoison.data.spelling import node_name

_FEW_NODES = 0.05  # may lack features, as in published graphs; more, and the files do not belong together


def attach_labels(main: Contents, side: SideFile, remarks: Remarks, in_their_order: bool) -> Contents:
    """The contents with their labels. With `in_their_order`, a graph's nodes are put in the labels file's order."""
    side = side.with_empty_lines(main.n_rows)
    assert side.contents.labels is not None
    match = _match(main, side, remarks)
    if match.n_absent:
        remarks.notes.append(
            f"Not in {side.source}, and so unlabelled: {counted(match.n_absent, 'row')}, such as {match.examples}."
        )
    labels = side.contents.with_annotators(side.contents.labels, side.n_rows).take(match.positions)
    labels = main.with_annotators(labels, main.n_rows)  # now, as the rows may yet be reordered
    contents = replace(main, labels=labels, labeled=None, public_split=False, ids=match.ids)
    if not in_their_order:
        return contents
    # As an edge list's nodes are ordered: those of the labels file, then the others.
    order = np.argsort(np.where(match.positions < 0, main.n_rows, match.positions), kind="stable")
    return replace(
        contents,
        weights=reordered(main.weights, order),
        features=take(main.features, order),
        labels=labels.take(order),
        ids=None if match.ids is None else [match.ids[row] for row in order],
    )


def attach_features(graph: Contents, side: SideFile, remarks: Remarks) -> Contents:
    features = side.contents.features
    assert features is not None
    match = _match(graph, side, remarks)
    if match.n_absent:
        lack = f"{side.source} has no row for {counted(match.n_absent, 'node')}, such as {match.examples}."
        if match.n_absent > _FEW_NODES * graph.n_rows:
            raise GraphPoisonError(
                f"{lack} Add their features, or remove them from the graph and the labels."
            )
        remarks.warnings.append(f"{lack} They get the median of each feature, or zeros if those are sparse.")
        # A last row, which the position -1 picks.
        if sparse.issparse(features):
            features = sparse.vstack([features, sparse.csr_array((1, features.shape[1]))], format="csr")
        else:
            features = np.vstack([features, np.median(features, axis=0)])
    return replace(
        graph,
        features=features[match.positions],
        indicator_columns=side.contents.indicator_columns,
        shared_unit=side.contents.shared_unit,
        layout=side.contents.layout,
        ids=match.ids,
    )


def first_number(ids: Collection[str], n_rows: int) -> int | None:
    """0 or 1, if the ids are row numbers that count from it. From 1 only if `n_rows` is among them."""
    if not ids or not all(node.isascii() and node.isdigit() and len(node) < 12 for node in ids):
        return None
    numbers = set(map(int, ids))
    first = 1 if n_rows in numbers else 0
    if len(numbers) == len(ids) and min(numbers) >= first and max(numbers) < n_rows + first:
        return first
    return None


def nothing_shared(source: str, ids: Collection[str], side: SideFile, noun: str) -> GraphPoisonError:
    return GraphPoisonError(
        f"{source} and {side.source} share no {noun}: one has {listed(ids, 3)}, the other "
        f"{listed(side.ids or (), 3)}. Use the same ids in both."
    )


@dataclass(frozen=True)
class _Match:
    positions: Ints  # for each row of the main file, its row in the side file, or -1
    ids: list[str] | None  # of the main file's rows

    @property
    def n_absent(self) -> int:
        return int((self.positions < 0).sum())

    @property
    def examples(self) -> str:
        """A few ids that the side file lacks."""
        assert self.ids is not None
        return listed(self.ids[row] for row in np.flatnonzero(self.positions < 0)[:3])


def _match(main: Contents, side: SideFile, remarks: Remarks) -> _Match:
    if side.ids is not None:
        if main.ids is not None:
            return _by_id(main.source, main.ids, side, remarks)
        first = first_number(side.ids, main.n_rows)
        if first is not None:
            return _by_row_number(main, side, first, remarks)
    if side.n_rows != main.n_rows:
        refusal = (
            f"{main.source} has {counted(main.n_rows, 'row')}, and {side.source} has {side.n_rows:,}. Give both "
            "the same rows, with ? for no label, or give both a column of ids."
        )
        if abs(side.n_rows - main.n_rows) == 1:
            refusal += f" To say whether the files start with a header, set {option('header')}=true or false."
        raise GraphPoisonError(refusal)
    remarks.notes.append(f"The rows of {side.source} were matched to those of {main.source} in order.")
    return _Match(np.arange(main.n_rows), main.ids or side.ids)


def _by_row_number(main: Contents, side: SideFile, first: int, remarks: Remarks) -> _Match:
    n_rows = main.n_rows
    rows = np.array(side.ids, dtype=np.int64) - first
    if main.counts_from_1 and first == 0 and rows.min() > 0:
        raise GraphPoisonError(
            f"The nodes in {side.source} may count from 0 or from 1. Add a row, with an empty label, for "
            f"the node 0 or the node {n_rows}."
        )
    remarks.notes.append(f"The ids in {side.source} are the rows of {main.source}, counted from {first}.")
    # Both files may have been shuffled together, and only this one kept its old index.
    is_shuffled = len(rows) == n_rows and (np.diff(rows) < 0).any()
    ids_recur = side.contents.labels is not None and side.contents.labels.rows is not None
    if is_shuffled and main.weights is None and not ids_recur:
        remarks.warnings.append(
            f"The ids in {side.source} are not in order, and were taken for row numbers. If both files "
            "list the rows in the same order, remove the ids."
        )
    positions = np.full(n_rows, -1)
    positions[rows] = np.arange(len(rows))
    return _Match(positions, [str(row + first) for row in range(n_rows)])


def _by_id(source: str, ids: list[str], side: SideFile, remarks: Remarks) -> _Match:
    places = {node_name(node): row for row, node in enumerate(side.ids or ())}
    wanted = list(map(node_name, ids))
    positions = np.array([places.get(node, -1) for node in wanted], dtype=np.int64)
    if (positions < 0).all():
        raise nothing_shared(source, ids, side, "id")
    if unused := sorted(places.keys() - wanted, key=places.__getitem__):
        remarks.warnings.append(
            f"Left out {counted(len(unused), 'row')} of {side.source} that {source} does not have: "
            f"{listed(unused, 3)}."
        )
    return _Match(positions, ids)
