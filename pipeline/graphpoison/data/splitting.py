"""From a data set to the rows of one run: capped, scaled, and split into labelled and unlabelled."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from graphpoison.core.arrays import Ints
from graphpoison.core.errors import GraphPoisonError
from graphpoison.core.options import option
from graphpoison.data.dataset import Answers, Dataset
from graphpoison.data.encoding import narrowed, used_columns
from graphpoison.data.premises import Premise, row_premise
from graphpoison.data.remarks import counted, hint
from graphpoison.data.scaling import learn_scaling, unit_range
from graphpoison.data.split import Split, check_labels

_DENSE_ENOUGH = 0.5  # features that a sparse format merely happened to carry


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
