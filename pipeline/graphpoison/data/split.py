"""From a data set to the rows of one run: capped, scaled, and split into labelled and unlabelled."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from graphpoison.core.arrays import Bools, Columns, Floats, Ints, Matrix, Sparse
from graphpoison.core.errors import GraphPoisonError
from graphpoison.core.options import option
from graphpoison.data.columns import narrowed, used_columns, widened
from graphpoison.data.dataset import Answers, Dataset
from graphpoison.data.encoding import Encoding
from graphpoison.data.premises import Premise, row_premise
from graphpoison.data.remarks import counted, hint
from graphpoison.data.scaling import learn_scaling, unit_range

_DENSE_ENOUGH = 0.5  # features that a sparse format merely happened to carry


@dataclass(frozen=True)
class Split:
    """The graph's nodes, in the input's row order."""

    rows: Ints  # (n,) each node's row in the input
    labeled: Ints  # each label's node, ascending; a node that has several labels is repeated
    target: Floats  # (n,) values or class indices; NaN where unknown
    classes: tuple[str, ...] | None
    features: Matrix | None = None
    weights: Sparse | None = None
    ids: NDArray[np.str_] | None = None
    held_out_features: Matrix | None = None  # rows that the victim never sees
    held_out_target: Floats | None = None
    draw_ranks: Ints | None = None  # for each label, its place in the seed's permutation
    target_name: str = "label"
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    verified: Ints | None = None  # the labelled nodes that the user has checked, ascending
    unverified_labels: Floats | None = None  # what the data gave for each of those; NaN if nothing
    row_checks: NDArray[np.str_] | None = None  # for each labelled node, a short hash of its row as read
    columns: Ints | None = None  # where empty columns were left out, the input's column behind each feature
    n_columns: int | None = None  # and then the input's number of columns
    answers: Floats | None = None  # where a node has several labels, the value of each entry of `labeled`
    annotators: NDArray[np.str_] | None = None  # who gave each label; "" if nobody is named
    thresholds: tuple[tuple[int, float], ...] = ()  # the user's, each with its class index
    encoding: Encoding | None = None  # how `features` and `target` came from the input
    premises: tuple[Premise, ...] = ()  # what reading and splitting inferred from the labelled rows

    @property
    def task(self) -> str:
        return "regression" if self.classes is None else "classification"

    @property
    def n_classes(self) -> int | None:
        return None if self.classes is None else len(self.classes)

    @property
    def has_truth(self) -> bool:
        return not np.isnan(self.target).any()

    @property
    def labels(self) -> NDArray[Any]:
        if self.answers is None:
            return self.targets_of(self.labeled)
        labels = self.answers
        if self.protected is not None:  # a verified label stands for all of its row's answers
            labels = np.where(self.protected, self.target[self.labeled], labels)
        return labels if self.classes is None else labels.astype(np.int64)

    @property
    def labeled_once(self) -> Ints:
        """The labelled nodes, ascending."""
        return self.labeled if self.answers is None else np.unique(self.labeled)

    @property
    def protected(self) -> Bools | None:
        """For each label, whether it is verified."""
        return None if self.verified is None else np.isin(self.labeled, self.verified)

    @property
    def n_unverified(self) -> int:
        return len(self.labeled) - (0 if self.protected is None else int(self.protected.sum()))

    def spelled(self, values: NDArray[Any]) -> list[Any]:
        """Class indices as the input spells them. Amounts stay as they are."""
        return values.tolist() if self.classes is None else [self.classes[int(index)] for index in values]

    def about(self, nodes: Ints, columns: Columns) -> Columns:
        """A table on these nodes: their rows in the input, the `columns`, and their ids."""
        ids: Columns = {} if self.ids is None else {"id": self.ids[nodes].tolist()}
        return {"row": self.rows[nodes].tolist(), **columns, **ids}

    def targets_of(self, nodes: Ints) -> NDArray[Any]:
        return self.target[nodes] if self.classes is None else self.target[nodes].astype(np.int64)

    def in_callers_columns(self, features: Matrix) -> Matrix:
        """Rows that have this split's columns, with the input's."""
        return features if self.columns is None else widened(features, self.columns, self.n_columns or 0)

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


def default_n_labeled(n_rows: int, n_classes: int) -> int:
    """A tenth of the rows, at most 100, but ten a class where half the rows allow it."""
    return max(1, min(max(min(n_rows // 10, 100), 10 * (n_classes or 2)), n_rows // 2))


def _settle_public_split(dataset: Dataset, n_labeled: int | None) -> Dataset:
    """A benchmark's usual split holds unless the user asks for a number of labels, and they can be drawn."""
    if not dataset.public_split or dataset.labeled is None:
        return dataset
    if n_labeled is not None and not np.isnan(dataset.target).any():
        note = f"{n_labeled:,} labels are drawn at random, in place of the data's own training nodes."
        return replace(dataset, labeled=None, notes=(*dataset.notes, note))
    note = (
        f"The data's own {dataset.labeled.sum():,} training nodes (idx_train or train_mask) keep their labels. "
        "Any other node's label serves as its truth, whether or not it is in a test set."
    )
    return replace(dataset, notes=(*dataset.notes, note + hint("n_labeled", " {}=N draws another split.")))


def _choose_rows(
    dataset: Dataset, seed: int, n_labeled: int | None, max_rows: int | None
) -> tuple[Ints, int, list[str]]:
    """The kept rows, labelled ones first, and how many are labelled."""
    rows = len(dataset.target) if dataset.distinct_rows is None else dataset.distinct_rows
    order = np.random.default_rng(seed).permutation(rows)
    if dataset.labeled is None:
        order = order[:max_rows]
        if n_labeled is not None:
            return order, n_labeled, []
        n_labeled = default_n_labeled(len(order), len(dataset.classes or ()))
        if dataset.classes is not None:  # go on until a second class has a label
            n_labeled = max(n_labeled, 1 + int(np.argmax(dataset.target[order] != dataset.target[order[0]])))
        note = (
            f"Every row has a label, so {n_labeled} keep theirs, drawn with seed={seed}, and the rest are "
            f"scored against theirs ({option('n_labeled')}=N changes this)."
        )
        return order, n_labeled, [note]
    own = dataset.labeled[order]
    if n_labeled is not None and n_labeled != own.sum():
        raise GraphPoisonError(
            f"This data brings its own split, with {own.sum():,} labelled rows. Leave out {option('n_labeled')}."
        )
    # A row cap never costs a label that the user supplied.
    return np.concatenate([order[own], order[~own]])[:max_rows], int(own.sum()), []


def _draw_premise() -> Premise:
    """The seed permutes row numbers, so one row more or less gives quite another draw."""
    return row_premise(
        "the rows that were drawn at random stay the same",
        f"Leave the labels of the rows to predict empty, and leave out {option('max_rows')} and "
        f"{option('n_held_out')}.",
    )


def _count_premise(dataset: Dataset, order: Ints, n_labeled: int) -> Premise:
    """The usual number of labels reads their values: it reaches a second class, and allows ten for each class."""
    assert dataset.classes is not None
    n_classes = len(dataset.classes)
    classes = dataset.target[order].astype(np.int64)
    given = np.bincount(classes[:n_labeled], minlength=n_classes)
    n_labels = given.sum() - given.max()  # to leave a single class among them
    if default_n_labeled(len(order), n_classes) != default_n_labeled(len(order), 2):
        only_given = np.setdiff1d(classes[:n_labeled], classes[n_labeled:])
        n_labels = given[only_given].min(initial=n_labels)  # or to remove a class
    return Premise(
        f"the number of labelled rows, which was chosen by reading the labels' values, stays {n_labeled:,}",
        f"Set {option('n_labeled', n_labeled)}.",
        n_labels=max(1, int(n_labels)),
        settings={"n_labeled": n_labeled},
    )


def unlabeled_rows(dataset: Dataset, seed: int, n_labeled: int | None, max_rows: int | None) -> Ints:
    """The rows that `make_split` keeps without a label, ascending."""
    order, n_labeled, _ = _choose_rows(_settle_public_split(dataset, n_labeled), seed, n_labeled, max_rows)
    return np.sort(order[n_labeled:])


def make_split(
    dataset: Dataset,
    seed: int = 0,
    n_labeled: int | None = None,
    max_rows: int | None = None,
    scale: str | float = "none",
    unit_target: bool = False,
    n_held_out: int = 0,
    scale_by: Ints | None = None,
) -> Split:
    """Permute the rows by `seed`, keep the first `max_rows`, scale them, and label the first `n_labeled`.

    The last `n_held_out` of the kept rows stay out of the graph. Only the rows `scale_by`, if given, set the scale.
    """
    dataset = _settle_public_split(dataset, n_labeled)
    is_our_choice = dataset.labeled is None and n_labeled is None
    order, n_labeled, notes = _choose_rows(dataset, seed, n_labeled, max_rows)
    if n_labeled + n_held_out >= len(order):
        fix = f"Lower {option('n_labeled')}" if dataset.labeled is None else "Add rows with an empty label"
        held_out = f" and {n_held_out:,} held out" if n_held_out else ""
        raise GraphPoisonError(
            f"No unlabelled rows are left: of {len(order):,} rows, {n_labeled:,} are labelled{held_out}. "
            f"{fix}{hint('max_rows', ', or raise {}') if len(order) == max_rows != len(dataset.target) else ''}."
        )
    kept = np.sort(order)
    all_kept = len(kept) == len(dataset.target)
    answers = dataset.answers
    given = np.empty(0) if answers is None else answers.values[np.isin(answers.rows, kept)]
    offset, unit = unit_range(np.append(dataset.target[kept], given)) if unit_target else (0.0, 1.0)
    target, encoding = (dataset.target[kept] - offset) / unit, None
    features, columns, indicators = dataset.features, None, dataset.indicator_columns
    if features is not None:
        features = features if all_kept else features[kept]
        if (columns := used_columns(features)) is not None:
            features = narrowed(features, columns)
            indicators = None if indicators is None else indicators[columns]
        if sparse.issparse(features) and features.nnz > _DENSE_ENOUGH * np.prod(features.shape):
            features = features.toarray()
        scaling = learn_scaling(
            features, scale, indicators, None if scale_by is None else np.isin(kept, scale_by)
        )
        features = scaling.apply(features)
        encoding = dataset.encoding and replace(
            dataset.encoding,
            kept_columns=columns,
            is_sparse=sparse.issparse(features),
            scaling=scaling,
            target_offset=offset,
            target_unit=unit,
        )

    outside = np.isin(kept, order[len(order) - n_held_out :])
    if n_held_out and (features is None or np.isnan(target[outside]).any()):
        raise GraphPoisonError(f"Held-out rows need features and true labels. Set {option('n_held_out', 0)}.")
    inside = np.flatnonzero(~outside)
    rows = kept[inside]
    premises = [replace(premise, distance=premise.distance / unit) for premise in dataset.premises]
    if dataset.labeled is None or max_rows is not None or n_held_out:
        premises.append(_draw_premise())
    if is_our_choice and dataset.classes is not None:
        premises.append(_count_premise(dataset, order, n_labeled))
    split = Split(
        rows=rows,
        labeled=np.flatnonzero(np.isin(rows, order[:n_labeled])),
        draw_ranks=np.argsort(order[:n_labeled]),
        target=target[inside],
        classes=dataset.classes,
        features=features[inside] if n_held_out and features is not None else features,
        weights=None if dataset.weights is None else sparse.csr_array(dataset.weights[rows][:, rows]),
        ids=None if dataset.ids is None else dataset.ids[rows],
        held_out_features=features[np.flatnonzero(outside)] if n_held_out and features is not None else None,
        held_out_target=target[outside] if n_held_out else None,
        target_name=dataset.target_name,
        notes=(*dataset.notes, *notes),
        warnings=dataset.warnings,
        columns=columns,
        n_columns=None if columns is None or dataset.features is None else dataset.features.shape[1],
        encoding=encoding,
        premises=tuple(premises),
    )
    if answers is not None:
        split = _with_answers(split, replace(answers, values=(answers.values - offset) / unit))
    return check_labels(split)


def _with_answers(split: Split, answers: Answers) -> Split:
    """One entry of `labeled` for each answer that a labelled row has."""
    assert split.draw_ranks is not None
    rows, notes, warnings = split.rows[split.labeled], split.notes, split.warnings
    own = np.isin(answers.rows, rows)
    owners, annotators = np.searchsorted(rows, answers.rows[own]), answers.annotators[own]
    if (np.diff(answers.rows[~own]) == 0).any():
        truth = "mean" if split.classes is None else "commonest"
        notes += (f"A row whose labels were hidden is scored against the {truth} of them.",)
    if (nameless := annotators == "").any():
        warnings += (
            f"No annotator is named for {counted(int(nameless.sum()), 'label')}, first in row "
            f"{rows[owners[nameless.argmax()]]}. Fill in the names, or no annotator answers for them.",
        )
    return replace(
        split,
        labeled=split.labeled[owners],
        draw_ranks=np.argsort(np.argsort(split.draw_ranks[owners], kind="stable")),
        answers=answers.values[own] if len(owners) > len(rows) else None,
        annotators=annotators,
        notes=notes,
        warnings=warnings,
    )


def check_labels(split: Split) -> Split:
    """Refuse labels that nothing can be learnt from, and warn of classes that have none."""
    if split.classes is None:
        size = np.nanmax(np.abs(split.target))
        if size > 1e100 or 0 < size < 1e-100:
            raise GraphPoisonError(
                f"Labels of size {size:.0e} cannot be squared. Change their unit"
                + hint("scale_target", ", or set {}=true")
                + "."
            )
        return split
    present = set(split.labels.tolist())
    if len(present) < 2:
        raise GraphPoisonError(
            f"All {len(split.labeled)} labelled rows are of one class, {split.classes[present.pop()]!r}. "
            f"Label more rows{hint('n_labeled', ' ({}), or try another seed')}."
        )
    absent = [name for index, name in enumerate(split.classes) if index not in present]
    if not absent:
        return split
    listed = ", ".join(map(repr, absent[:5])) + (" and more" if len(absent) > 5 else "")
    warning = f"No labelled row has class {listed}, so the victim never predicts it. Label more rows."
    return replace(split, warnings=(*split.warnings, warning))
