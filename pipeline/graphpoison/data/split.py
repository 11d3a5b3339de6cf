"""The rows of one run, as every later stage sees them. `splitting.make_split` makes them from a data set.

Three things are numbered from 0, and differ:

- a *row* is a line of the user's data, and is what results name;
- a *node* is a row that the run kept in its graph, and indexes `target` and `features`;
- a *label* is one given value, and indexes `labeled`. A node has several if several annotators labelled it.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from graphpoison.core.arrays import Bools, Columns, Floats, Ints, Matrix, Sparse
from graphpoison.core.errors import GraphPoisonError
from graphpoison.data.encoding import Encoding
from graphpoison.data.premises import Premise
from graphpoison.data.previews import Previews
from graphpoison.data.remarks import first_few, hint


@dataclass(frozen=True)
class Split:
    """The graph's n nodes, in the input's row order. It has `features`, `weights` or both."""

    rows: Ints  # (n,) each node's row in the input
    labeled: Ints  # each label's node, ascending; a node that has several labels is repeated
    target: Floats  # (n,) regression targets or class indices; NaN where unknown
    classes: tuple[str, ...] | None  # as the input spells them; None in regression
    features: Matrix | None = None  # (n, d) scaled
    weights: Sparse | None = None  # (n, n) a ready graph
    ids: NDArray[np.str_] | None = None  # (n,) the input's id column
    held_out_features: Matrix | None = None  # rows that the victim never sees
    held_out_target: Floats | None = None
    draw_ranks: Ints | None = None  # for each label, its place in the seed's permutation
    target_name: str = "label"
    notes: tuple[str, ...] = ()  # how the input was read and split
    warnings: tuple[str, ...] = ()  # what the user should check
    verified: Ints | None = None  # the nodes that the user has checked, ascending; labelled, or set aside
    unverified_labels: Floats | None = None  # what the data gave for each of those; NaN if nothing
    row_checks: NDArray[np.str_] | None = None  # a hash of the row of each label, then of each set aside
    columns: Ints | None = None  # where empty columns were left out, the input's column behind each feature
    n_columns: int | None = None  # and then the input's number of columns
    answers: Floats | None = None  # where a node has several labels, the value of each entry of `labeled`
    annotators: NDArray[np.str_] | None = None  # who gave each label; "" if nobody is named
    thresholds: tuple[tuple[int, float], ...] = ()  # the user's, each with its class index
    encoding: Encoding | None = None  # how `features` and `target` came from the input
    premises: tuple[Premise, ...] = ()  # what reading and splitting inferred from the labelled rows
    # For each class, the annotator who gave all its labels in the file, hidden ones too; "" if there is none.
    sole_annotators: tuple[str, ...] = ()
    test_rows: Ints | None = None  # of the input, ascending; if there are any, no other row is scored
    predicts_labeled: bool = False  # a labelled node is predicted too, from the other nodes' labels
    hides_labels: bool = False  # every row had a label, and the default draw kept only some
    previews: Previews | None = None  # of all the input's rows, if it was a table

    @property
    def task(self) -> str:
        return "regression" if self.classes is None else "classification"

    @property
    def n_classes(self) -> int | None:
        return None if self.classes is None else len(self.classes)

    @property
    def has_truth(self) -> bool:
        """Whether every scored node's true value is known, so that errors can be measured."""
        if self.predicts_labeled:  # the labels are what is in doubt
            return False
        return not np.isnan(self.target[self.scored_nodes]).any()

    @property
    def set_aside(self) -> Ints:
        """The nodes that the user found to be of no class. They stay in the graph, with no label and no score."""
        if self.verified is None:
            return np.zeros(0, np.int64)
        return self.verified[np.isnan(self.target[self.verified])]

    @property
    def predicted_nodes(self) -> Ints:
        """Those that get a prediction, if a label reaches them."""
        nodes = np.arange(len(self.rows))
        return nodes if self.predicts_labeled else np.delete(nodes, self.labeled)

    @property
    def scored_nodes(self) -> Ints:
        """The nodes whose predictions count in errors and bounds."""
        nodes = self.predicted_nodes
        return nodes[self.scored_among(nodes)]

    def scored_among(self, nodes: Ints) -> Ints:
        """The places of the scored ones among these predicted nodes."""
        is_scored = ~np.isin(nodes, self.set_aside)
        if self.test_rows is not None:
            is_scored &= np.isin(self.rows[nodes], self.test_rows)
        return np.flatnonzero(is_scored)

    @property
    def labels(self) -> NDArray[Any]:
        """What the victim is given: one class index or regression target for each entry of `labeled`."""
        if self.answers is None:
            return self.targets_of(self.labeled)
        labels = self.answers
        if self.protected is not None:  # a verified label stands for all of its row's answers
            labels = np.where(self.protected, self.target[self.labeled], labels)
        return labels if self.classes is None else labels.astype(np.int64)

    @property
    def labeled_once(self) -> Ints:
        return self.labeled if self.answers is None else np.unique(self.labeled)

    @property
    def protected(self) -> Bools | None:
        """For each label, whether it is verified, and so out of the attacker's reach. None if none is."""
        return None if self.verified is None else np.isin(self.labeled, self.verified)

    @property
    def n_unverified(self) -> int:
        if self.protected is None:
            return len(self.labeled)
        return int((~self.protected).sum())

    def spelled(self, values: NDArray[Any]) -> list[Any]:
        """Class indices as the input spells them. Regression targets stay as they are."""
        if self.classes is None:
            return list(values.tolist())
        return [self.classes[int(index)] for index in values]

    def about(self, nodes: Ints, columns: Columns) -> Columns:
        """A table on these nodes: their rows in the input, the `columns`, and their ids."""
        table: Columns = {"row": self.rows[nodes].tolist(), **columns}
        if self.ids is not None:
            table["id"] = self.ids[nodes].tolist()
        return table

    def targets_of(self, nodes: Ints) -> NDArray[Any]:
        """`target` at these nodes, with class indices as integers."""
        targets = self.target[nodes]
        return targets if self.classes is None else targets.astype(np.int64)

    def in_callers_columns(self, features: Matrix) -> Matrix:
        """Rows that have this split's columns, with the input's empty columns put back."""
        if self.columns is None:
            return features
        entries = sparse.coo_array(features)
        shape = (features.shape[0], self.n_columns)
        return sparse.csr_array((entries.data, (entries.row, self.columns[entries.col])), shape=shape)

    def with_labels(self, labels: NDArray[Any]) -> "Split":
        """The same split with other values for its labels."""
        if self.answers is not None:
            return replace(self, answers=labels.astype(np.float64))
        target = self.target.copy()
        target[self.labeled] = labels
        return replace(self, target=target)

    def with_only_labels(self, kept: Bools | Ints) -> "Split":
        """The split to fit a model to some of the labels. What else is listed for each label is dropped."""
        answers = None if self.answers is None else self.answers[kept]
        return replace(
            self,
            labeled=self.labeled[kept],
            answers=answers,
            draw_ranks=None,
            row_checks=None,
            annotators=None,
        )

    def without_truth(self) -> "Split":
        """The same split with every label erased that the victim was not given."""
        target = np.full(len(self.target), np.nan)
        target[self.labeled] = self.target[self.labeled]
        return replace(self, target=target, held_out_target=None)

    def without_labels(self) -> "Split":
        """Which rows are labelled and which classes there are, but no label's value."""
        answers = None if self.answers is None else np.full(len(self.answers), np.nan)
        target = np.full(len(self.target), np.nan)
        return replace(self, target=target, held_out_target=None, answers=answers, encoding=None)


def check_labels(split: Split) -> Split:
    """Refuse labels that nothing can be learnt from. Returns the split as it is."""
    if split.classes is None:
        size = np.nanmax(np.abs(split.target))
        if size > 1e100 or 0 < size < 1e-100:
            or_scale = hint("scale_target", ", or set {}=true")
            raise GraphPoisonError(
                f"Labels of size {size:.0e} cannot be squared. Change their unit{or_scale}."
            )
    elif len(np.unique(split.labels)) < 2:
        raise GraphPoisonError(
            f"All {len(split.labeled)} labelled rows are of one class, {split.classes[split.labels[0]]!r}. "
            f"Label more rows{hint('n_labeled', ' ({}), or try another seed')}."
        )
    return split


def warn_of_absent_classes(split: Split) -> Split:
    """The split, with a warning if some class has no label. Verifying may add labels, so it comes first."""
    present = set(split.labels.tolist())
    absent = [repr(name) for index, name in enumerate(split.classes or ()) if index not in present]
    if not absent:
        return split
    warning = (
        f"No labelled row has class {first_few(absent)}, so the model never predicts it. Label more rows."
    )
    return replace(split, warnings=(*split.warnings, warning))
