"""From a data set to the `Split` of one run.

The recipe is public, so that anyone can repeat it: `order = numpy.random.default_rng(seed).permutation(n)` over the
rows in file order. The first `max_rows` of `order` are kept and scaled, and the first `n_labeled` of those are
labelled. Data that says itself which rows are labelled keeps those, and they go to the front of `order`.
With `n_labeled` of "all", every row keeps the label that it has, and is predicted from the other rows' labels.
"""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from scipy import sparse

from graphpoison.core.arrays import Bools, Ints, Sparse
from graphpoison.core.checks import Size
from graphpoison.core.errors import GraphPoisonError
from graphpoison.core.options import option
from graphpoison.data.dataset import Answers, Dataset, take
from graphpoison.data.encoding import narrowed, used_columns
from graphpoison.data.premises import Premise, row_premise
from graphpoison.data.remarks import counted, hint
from graphpoison.data.scaling import learn_scaling
from graphpoison.data.split import Split, check_labels

LabelCount = Size | Literal["all"]

DENSE_SHARE = 0.5  # sparse features with more non-zeros than this are smaller and faster as an array


def make_split(
    dataset: Dataset,
    seed: int = 0,
    n_labeled: LabelCount | None = None,
    max_rows: int | None = None,
    scale: str | float = "none",
    unit_target: bool = False,
    n_held_out: int = 0,
    scale_by: Ints | None = None,
) -> Split:
    """Draw the rows of a run, scale them, and choose which are labelled.

    `n_labeled` of None leaves the number to the data, or else to a rule of thumb. `scale` is `none`, `standard`
    or a factor, and `standard` measures the columns on the rows `scale_by`, if those are given. `unit_target` maps
    regression targets onto [0, 1]. The last `n_held_out` of the drawn rows stay out of the graph.
    """
    draw = _draw_rows(dataset, seed, n_labeled, max_rows)
    if n_labeled != "all":
        _require_unlabeled_rows(dataset, draw, max_rows, n_held_out)
    hides_labels = draw.is_random and n_labeled is None

    premises = []
    if draw.is_random or max_rows is not None or n_held_out:
        # The seed permutes row numbers, so one row more or less gives quite another draw.
        fix = (
            f"Leave the labels of the rows to predict empty, and leave out {option('max_rows')} and "
            f"{option('n_held_out')}."
        )
        premises.append(row_premise("the rows that were drawn at random stay the same", fix))
    if hides_labels and dataset.classes is not None:
        premises.append(_count_premise(dataset, draw))

    split = _drawn_split(dataset, draw, premises)
    split = replace(split, predicts_labeled=n_labeled == "all", hides_labels=hides_labels)
    if dataset.answers is not None:
        split = _with_answers(split, dataset.answers)
    if dataset.features is not None:
        split = _with_scaled_features(split, dataset, scale, scale_by)
    if unit_target:
        split = _with_unit_targets(split, dataset.answers)
    if n_held_out:
        split = _hold_out(split, draw.order[-n_held_out:])
    return check_labels(split)


def unlabeled_rows(dataset: Dataset, seed: int, n_labeled: LabelCount | None, max_rows: int | None) -> Ints:
    """The rows that `make_split` keeps without a label, ascending."""
    draw = _draw_rows(dataset, seed, n_labeled, max_rows)
    return np.sort(draw.order[draw.n_labeled :])


def _default_n_labeled(n_rows: int, n_classes: int) -> int:
    """A tenth of the rows, at most 100, but ten a class where half the rows allow it. Regression has 0 classes."""
    a_tenth = min(n_rows // 10, 100)
    wanted = max(a_tenth, 10 * (n_classes or 2))
    return max(1, min(wanted, n_rows // 2))


@dataclass(frozen=True)
class _Draw:
    order: Ints  # the rows that are kept, the labelled ones first
    n_labeled: int
    is_random: bool  # the seed chose the labelled rows, and not the data
    note: str | None = None  # for the user


def _draw_rows(dataset: Dataset, seed: int, n_labeled: LabelCount | None, max_rows: int | None) -> _Draw:
    rows = np.arange(len(dataset.target)) if dataset.usable_rows is None else dataset.usable_rows
    order = np.random.default_rng(seed).permutation(rows)
    if n_labeled == "all":
        return _draw_of_all_labels(dataset, order, max_rows)
    if dataset.labeled is None:
        if n_labeled is None:
            return _default_draw(dataset, order[:max_rows], seed)
        return _Draw(order[:max_rows], n_labeled, is_random=True)

    # A benchmark's usual split gives way to a number of labels, if every row has a label to draw.
    if dataset.public_split and n_labeled is not None and not np.isnan(dataset.target).any():
        note = f"{n_labeled:,} labels are drawn at random, in place of the data's own training nodes."
        return _Draw(order[:max_rows], n_labeled, is_random=True, note=note)

    draw = _labeled_first(order, dataset.labeled, max_rows)
    if n_labeled not in (None, draw.n_labeled):
        raise _own_split(draw.n_labeled)
    if not dataset.public_split:
        return draw
    note = (
        f"The data's own {draw.n_labeled:,} training nodes (idx_train or train_mask) keep their labels. "
        "Any other node's label serves as its truth."
    )
    return replace(draw, note=note + hint("n_labeled", " {}=N draws another split."))


def _labeled_first(order: Ints, labeled: Bools, max_rows: int | None) -> _Draw:
    """So that `max_rows` costs the unlabelled rows before any label that the user supplied."""
    is_labeled = labeled[order]
    order = np.concatenate([order[is_labeled], order[~is_labeled]])
    return _Draw(order[:max_rows], int(is_labeled.sum()), is_random=False)


def _own_split(n_labeled: int) -> GraphPoisonError:
    return GraphPoisonError(
        f"This data brings its own split, with {n_labeled:,} labelled rows. Leave out {option('n_labeled')}."
    )


def _draw_of_all_labels(dataset: Dataset, order: Ints, max_rows: int | None) -> _Draw:
    has_label = ~np.isnan(dataset.target)
    if dataset.labeled is not None and not dataset.public_split and has_label[~dataset.labeled].any():
        raise _own_split(int(dataset.labeled.sum()))
    draw = _labeled_first(order, has_label, max_rows)
    note = "Every label is used, and each row is predicted from the labels of the other rows."
    return replace(draw, n_labeled=min(draw.n_labeled, len(draw.order)), note=note)


def _default_draw(dataset: Dataset, order: Ints, seed: int) -> _Draw:
    """The usual number of labels, and more if it takes more to reach a second class."""
    n_labeled = _default_n_labeled(len(order), len(dataset.classes or ()))
    if dataset.classes is not None:
        classes = dataset.target[order]
        first_of_second_class = int(np.argmax(classes != classes[0]))
        n_labeled = max(n_labeled, first_of_second_class + 1)
    note = (
        f"Every row has a label, so {n_labeled} keep theirs, drawn with seed={seed}, and the rest are "
        f"scored against theirs ({option('n_labeled')}=N changes this)."
    )
    return _Draw(order, n_labeled, is_random=True, note=note)


def _require_unlabeled_rows(dataset: Dataset, draw: _Draw, max_rows: int | None, n_held_out: int) -> None:
    n_kept = len(draw.order)
    if draw.n_labeled + n_held_out < n_kept:
        return
    used = f"{draw.n_labeled:,} are labelled"
    if n_held_out:
        used += f" and {n_held_out:,} held out"
    fix = f"Lower {option('n_labeled')}" if draw.is_random else "Add rows with an empty label"
    if not n_held_out:
        fix += f", or set {option('n_labeled', 'all')} to predict each row from the others"
    if n_kept == max_rows and n_kept < len(dataset.target):
        fix += hint("max_rows", ", or raise {}")
    raise GraphPoisonError(f"No unlabelled rows are left: of {n_kept:,} rows, {used}. {fix}.")


def _count_premise(dataset: Dataset, draw: _Draw) -> Premise:
    """`_default_draw` reads the labels' values: it reaches a second class, and allows ten labels for each class."""
    assert dataset.classes is not None
    n_classes = len(dataset.classes)
    n_rows = len(draw.order)
    given, hidden = np.split(dataset.target[draw.order].astype(np.int64), [draw.n_labeled])
    counts = np.bincount(given, minlength=n_classes)

    n_flips = counts.sum() - counts.max()  # to leave a single class among the labels
    if _default_n_labeled(n_rows, n_classes) != _default_n_labeled(n_rows, 2):
        # The number of classes matters too. A class vanishes with its labels, if no other row has it.
        can_vanish = np.setdiff1d(given, hidden)
        n_flips = counts[can_vanish].min(initial=n_flips)
    return Premise(
        f"the number of labelled rows, which was chosen by reading the labels' values, stays {draw.n_labeled:,}",
        f"Set {option('n_labeled', draw.n_labeled)}.",
        n_labels=max(1, int(n_flips)),
        settings={"n_labeled": draw.n_labeled},
    )


def _drawn_split(dataset: Dataset, draw: _Draw, premises: list[Premise]) -> Split:
    """The drawn rows in file order, as yet without their features."""
    rows = np.sort(draw.order)
    labeled_rows = draw.order[: draw.n_labeled]
    return Split(
        rows=rows,
        labeled=np.flatnonzero(np.isin(rows, labeled_rows)),
        draw_ranks=np.argsort(labeled_rows),
        target=dataset.target[rows].astype(np.float64),
        classes=dataset.classes,
        weights=_subgraph(dataset.weights, rows),
        ids=take(dataset.ids, rows),
        previews=dataset.previews,
        target_name=dataset.target_name,
        notes=(*dataset.notes, draw.note) if draw.note else dataset.notes,
        warnings=dataset.warnings,
        premises=(*dataset.premises, *premises),
    )


def _subgraph(weights: Sparse | None, nodes: Ints) -> Sparse | None:
    return None if weights is None else sparse.csr_array(weights[nodes][:, nodes])


def _with_answers(split: Split, answers: Answers) -> Split:
    """One entry of `labeled` for each answer that a labelled row has."""
    assert split.draw_ranks is not None
    labeled_rows = split.rows[split.labeled]
    is_given = np.isin(answers.rows, labeled_rows)
    given_rows = answers.rows[is_given]
    annotators = answers.annotators[is_given]

    notes = split.notes
    if (np.diff(answers.rows[~is_given]) == 0).any():
        truth = "mean" if split.classes is None else "commonest"
        notes += (f"A row whose labels were hidden is scored against the {truth} of them.",)
    warnings = split.warnings
    nameless_rows = given_rows[annotators == ""]
    if len(nameless_rows):
        warnings += (
            f"No annotator is named for {counted(len(nameless_rows), 'label')}, first in row "
            f"{nameless_rows[0]}. Fill in the names, or no annotator answers for them.",
        )

    positions = np.searchsorted(labeled_rows, given_rows)  # of each answer's row, among the labelled rows
    return replace(
        split,
        labeled=split.labeled[positions],
        draw_ranks=np.argsort(np.argsort(split.draw_ranks[positions], kind="stable")),
        answers=answers.values[is_given] if len(given_rows) > len(labeled_rows) else None,
        annotators=annotators,
        sole_annotators=tuple(_sole_annotator(answers, index) for index in range(split.n_classes or 0)),
        notes=notes,
        warnings=warnings,
    )


def _sole_annotator(answers: Answers, class_index: int) -> str:
    names = np.unique(answers.annotators[answers.values == class_index])
    return str(names[0]) if len(names) == 1 else ""


def _with_scaled_features(split: Split, dataset: Dataset, scale: str | float, scale_by: Ints | None) -> Split:
    assert dataset.features is not None
    features = dataset.features
    if len(split.rows) < len(dataset.target):
        features = features[split.rows]

    indicators = dataset.indicator_columns
    columns = used_columns(features)
    if columns is not None:
        split = replace(split, columns=columns, n_columns=features.shape[1])
        features = narrowed(features, columns)
        indicators = take(indicators, columns)
    if sparse.issparse(features) and features.nnz > DENSE_SHARE * np.prod(features.shape):
        features = features.toarray()

    basis = None if scale_by is None else np.isin(split.rows, scale_by)
    scaling = learn_scaling(features, scale, indicators, basis)
    encoding = dataset.encoding
    if encoding is not None:
        encoding = replace(
            encoding, kept_columns=columns, is_sparse=sparse.issparse(features), scaling=scaling
        )
    return replace(split, features=scaling.apply(features), encoding=encoding)


def _with_unit_targets(split: Split, answers: Answers | None) -> Split:
    """Regression targets from 0 to 1. The range covers each annotator's answer, and not only their mean."""
    values = split.target
    if answers is not None:
        values = np.append(values, answers.values[np.isin(answers.rows, split.rows)])
    offset = float(np.nanmin(values))
    unit = float(np.nanmax(values)) - offset or 1.0

    encoding = split.encoding
    if encoding is not None:
        encoding = replace(encoding, target_offset=offset, target_unit=unit)
    return replace(
        split,
        target=(split.target - offset) / unit,
        answers=None if split.answers is None else (split.answers - offset) / unit,
        encoding=encoding,
        premises=tuple(replace(premise, distance=premise.distance / unit) for premise in split.premises),
    )


def _hold_out(split: Split, held_out_rows: Ints) -> Split:
    """Take these unlabelled rows out of the graph."""
    is_held_out = np.isin(split.rows, held_out_rows)
    if split.features is None or np.isnan(split.target[is_held_out]).any():
        raise GraphPoisonError(f"Held-out rows need features and true labels. Set {option('n_held_out', 0)}.")
    inside = np.flatnonzero(~is_held_out)
    outside = np.flatnonzero(is_held_out)
    return replace(
        split,
        rows=split.rows[inside],
        labeled=np.searchsorted(inside, split.labeled),
        target=split.target[inside],
        features=split.features[inside],
        weights=_subgraph(split.weights, inside),
        ids=take(split.ids, inside),
        held_out_features=split.features[outside],
        held_out_target=split.target[outside],
    )
