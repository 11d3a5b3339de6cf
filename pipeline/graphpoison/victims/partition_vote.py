"""The vote of copies of any model, each fitted to its own part of the labelled rows (Levine and Feizi, 2021).

A row's part follows from a hash of its features, and never from its label or its position. So a bad label reaches one
copy, whatever the model is, and certify/parts.py makes a bound of that.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, Literal, TypeVar

import numpy as np

from graphpoison.core.arrays import Ints, dense
from graphpoison.core.catalog import either
from graphpoison.core.checks import Size
from graphpoison.core.errors import GraphPoisonError
from graphpoison.core.options import in_library, option
from graphpoison.core.progress import progress
from graphpoison.core.resources import one_blas_thread, require_memory
from graphpoison.data.encoding import CategoryCoder, MatrixLayout
from graphpoison.data.premises import Premise, row_premise
from graphpoison.data.remarks import listed
from graphpoison.data.scaling import unscaled
from graphpoison.data.split import Split
from graphpoison.data.splitting import DENSE_SHARE
from graphpoison.graph.kernel import Kernel
from graphpoison.victims.black_box import N_FOLDS, BlackBox
from graphpoison.victims.influence import Influence
from graphpoison.victims.model import Model
from graphpoison.victims.parts.copies import (
    NO_VOTE,
    Copy,
    VotedRows,
    Votes,
    digest,
    fit_copy,
    label_hashes,
)
from graphpoison.victims.parts.cost import FLOP, Cost, Shape, sparse_cost
from graphpoison.victims.parts.decision import Rule
from graphpoison.victims.parts.estimators import Learnt, rows_of
from graphpoison.victims.parts.fitted_scores import FittedScores

_LABELS_PER_CLASS = 5  # in a part; with fewer of a class, a copy seldom predicts it
_PLENTY = 20  # labels of a class in a part; if such a class is missed, the size of the parts is not to blame
_VOTE_SECONDS = 4e-8  # for each row, copy and class, besides the product
_KEPT_FITS = 4  # for each part: the clean copy, and those of the last few attacks
_KEPT_VOTES = 2  # for each copy: on the unlabelled rows, and on the labelled

Kept = TypeVar("Kept")


def _recent(kept: dict[bytes, Kept], key: bytes, make: Callable[[], Kept], most: int) -> Kept:
    """What is kept under this key, or else what `make` gives. Past the `most` entries, the least recent goes."""
    kept[key] = kept.pop(key) if key in kept else make()
    if len(kept) > most:
        del kept[next(iter(kept))]
    return kept[key]


def usual_parts(n_labeled: Any, n_classes: int) -> Any:
    """The root of the number of labelled rows, or fewer with many classes. It is odd, so that two classes never tie.

    The number of rows is first rounded to a power of the root of 2, so that a few more or fewer seldom change it.

    >>> int(usual_parts(12_000, 2)), int(usual_parts(1500, 77))
    (107, 3)
    """
    rounded = np.sqrt(2) ** np.round(2 * np.log2(n_labeled))
    parts = np.minimum(np.sqrt(rounded), rounded / (_LABELS_PER_CLASS * n_classes))
    return 2 * (parts // 2).astype(np.int64) + 1


@dataclass(frozen=True)
class PartitionVote(BlackBox):
    """The vote of copies of any model, each fitted to its own part of the labels. It has a bound."""

    name = "partition_vote"
    tasks = ("classification",)
    model: Any = "logistic_regression"  # a name, or a `Model`
    parts: Size | Literal["auto"] = "auto"

    def __post_init__(self) -> None:
        super().__post_init__()
        model = self.model
        if isinstance(model, str) and model in Model.catalog():
            model = Model.named(model)
        if not isinstance(model, Model) or model.uses_graph or isinstance(model, PartitionVote):
            names = [name for name, kind in Model.catalog().items() if not kind.uses_graph]
            names.remove(self.name)
            by_target = "" if in_library() else ", such as {_target_:sklearn.svm.SVC},"
            raise GraphPoisonError(
                f"{option('victim.model', getattr(model, 'name', model))} cannot vote. Choose "
                f"{either(names)}, or an estimator{by_target} that asks for no graph."
            )
        object.__setattr__(self, "model", model)

    @property
    def options(self) -> dict[str, Any]:
        """Without the model, which a config records as it was given."""
        return {"parts": self.parts}

    @property
    def identity(self) -> tuple[Any, ...]:
        return self.name, self.model.identity, self.parts

    @property
    def takes_raw_rows(self) -> bool:
        return bool(self.model.takes_raw_rows)

    @property
    def has_row_bound(self) -> bool:
        return True

    @property
    def reads_class_count(self) -> bool:
        return self.parts == "auto" or self.model.reads_class_count

    def check(self, task: str, has_features: bool = True) -> None:
        super().check(task, has_features)
        self.model.check(task, has_features)

    def cost(self, shape: Shape) -> Cost:
        n_classes = shape.n_classes or 2
        n_parts = usual_parts(shape.n_labeled, n_classes) if self.parts == "auto" else self.parts
        voting = n_parts * shape.n_rows * n_classes * (2 * FLOP * shape.row_size + _VOTE_SECONDS)
        return sparse_cost(shape, 0, work=self.model.cost(shape).work / (N_FOLDS + 1) + voting)

    def premises(self, split: Split) -> Iterator[Premise]:
        """Other parts, or other columns, would change every copy at once."""
        yield from _column_premises(split)
        if self.parts == "auto":
            n_parts = self.n_parts(split)
            n_labeled = len(split.labeled_once)
            counts = np.arange(1, 2 * n_labeled + 1)
            others = counts[usual_parts(counts, split.n_classes or 0) != n_parts]
            yield row_premise(
                f"the number of parts, which follows the number of labels, stays {n_parts}",
                f"Set {option('victim.parts', n_parts)}.",
                int(np.abs(others - n_labeled).min(initial=n_labeled)),
            )

    def n_parts(self, split: Split) -> int:
        if self.parts == "auto":
            return int(usual_parts(len(split.labeled_once), split.n_classes or 0))
        return self.parts

    def inputs(self, split: Split) -> Any:
        return self.model.inputs(split) if self.takes_raw_rows else split.features

    def rehearse(self, split: Split, seed: int) -> None:
        """A copy's refusal does not stop the vote, so there is nothing to learn early."""

    @cached_property
    def _fitted(self) -> dict[bytes, tuple[Copy, dict[bytes, Ints]]]:
        """Recent copies by the digest of their part, each with its votes by the digest of the rows.

        An attack leaves most parts as they were, and a fresh fit then costs only the others.
        """
        return {}

    def part(self, split: Split, positions: Ints, labels: Ints) -> Split:
        """All that one copy sees: the rows of these labels, and the unlabelled ones if it is semi-supervised."""
        assert split.features is not None
        nodes = split.labeled[positions]
        if isinstance(self.model, BlackBox) and self.model.is_semi_supervised:
            nodes = np.append(nodes, np.delete(np.arange(len(split.rows)), split.labeled))
        target = np.full(len(nodes), np.nan)
        target[: len(positions)] = labels
        labeled = np.arange(len(positions))
        return Split(split.rows[nodes], labeled, target, split.classes, split.features[nodes])

    def _digest(self, split: Split, nodes: Ints | slice, *others: Any) -> bytes:
        assert split.features is not None
        if self.takes_raw_rows:  # rows of the caller's table may differ where our features do not
            others = (*others, split.rows[nodes])
        return digest(split.features[nodes], *others)

    def divide(self, split: Split) -> tuple[Ints, list[Ints]]:
        """Each label's part, and each part's labels. Those are ordered by hash, so the file's order plays no role."""
        n_parts = self.n_parts(split)
        hashes = label_hashes(split)
        parts = hashes % n_parts
        ends = np.cumsum(np.bincount(parts, minlength=n_parts))
        return parts, np.split(np.lexsort((hashes, parts)), ends[:-1])

    def _copies(
        self, split: Split, members: list[Ints], rows: Ints, seed: int
    ) -> Iterator[tuple[Copy, Ints]]:
        """Each part's copy, and its votes for the nodes `rows`. It casts none for a row that it has learnt from."""
        model = self.model.as_one_of(len(members))
        labels = split.labels
        inputs = rows_of(self.inputs(split), rows)
        of_rows = self._digest(split, rows)
        settings = np.array([str(seed), str(len(members)), *(split.classes or ())])

        def fit(part: Split) -> tuple[Copy, dict[bytes, Ints]]:
            return fit_copy(model, part, seed), {}

        with progress("Fitting the copies", len(members)) as bar:
            for positions in members:
                part = self.part(split, positions, labels[positions])
                key = self._digest(part, slice(None), part.target, settings)
                copy, votes = _recent(self._fitted, key, partial(fit, part), _KEPT_FITS * len(members))
                cast = _recent(votes, of_rows, partial(copy.votes, inputs, split.n_classes or 0), _KEPT_VOTES)
                yield copy, np.where(np.isin(rows, split.labeled[positions]), NO_VOTE, cast)
                bar.update()

    @one_blas_thread()
    def learn_rows(self, split: Split, kernel: Kernel, rows: Ints, seed: int) -> Learnt:
        assert split.n_classes is not None
        n_parts = self.n_parts(split)
        fewer_parts = f"Lower {option('victim.parts')}."
        if n_parts > 2 * len(split.labeled):
            raise GraphPoisonError(
                f"{len(split.labeled):,} labels cannot fill {n_parts:,} parts. {fewer_parts}"
            )
        require_memory(12 * n_parts * len(rows), "Counting the copies' votes", fewer_parts)
        parts, members = self.divide(split)
        copies, by_copy = zip(*self._copies(split, members, rows, seed), strict=True)

        warnings = list(dict.fromkeys(text for copy in copies for text in copy.warnings))
        if refusals := [copy.refusal for copy in copies if copy.refusal]:
            text = f"{len(refusals)} of the {n_parts} copies could not be fitted. {refusals[0]}"
            if not any(copy.rule for copy in copies):
                raise GraphPoisonError(
                    f"{text} If the parts are too small for it, lower {option('victim.parts')}."
                )
            warnings.append(f"{text} They cast no vote. {fewer_parts}")
        scores = Votes.counted(list(by_copy), split.labels, parts, split.n_classes)
        return Learnt(scores, VotedRows(copies, split.labels, parts, split.n_classes), warnings, None)

    def learn(self, split: Split, kernel: Kernel, seed: int) -> Influence:
        if split.predicts_labeled and self.n_parts(split) == 1:
            raise GraphPoisonError(
                f"With {option('n_labeled', 'all')}, the other parts predict each row, and there is only one. "
                f"Set {option('victim.parts', 3)} or more."
            )
        influence = super().learn(split, kernel, seed)
        scores = influence.leave_one_out if split.predicts_labeled else influence.matrix
        assert isinstance(scores, Votes)
        return replace(influence, warnings=(*influence.warnings, *_rare_class_warnings(split, scores)))

    def out_of_fold(self, split: Split, kernel: Kernel, seed: int) -> FittedScores:
        """Only one copy has seen a label, so the others predict it with no further fit."""
        if self.n_parts(split) == 1:
            return super().out_of_fold(split, kernel, seed)
        return self.learn_rows(split, kernel, split.labeled, seed).scores


def _rare_class_warnings(split: Split, scores: Votes) -> Iterator[str]:
    """A vote that never predicts a class is hard to turn, and that must not pass for sturdiness."""
    assert split.classes is not None
    n_classes = len(split.classes)
    n_parts = scores.votes.shape[1]
    counts = np.zeros((n_classes, n_parts), np.int64)
    np.add.at(counts, (split.labels, scores.parts), 1)
    n_labels = counts.sum(axis=1)
    n_expected = n_labels / n_labels.sum() * scores.shape[0]
    n_predicted = np.bincount(Rule.of(split).predict(scores, split.labels), minlength=n_classes)

    is_mostly_absent = 2 * np.count_nonzero(counts, axis=1) <= n_parts
    is_seldom_predicted = (2 * n_predicted < n_expected) & (n_expected >= _LABELS_PER_CLASS)
    is_seldom_predicted &= n_labels < _PLENTY * n_parts
    is_lost = (n_labels > 0) & (is_mostly_absent | is_seldom_predicted)
    if n_parts == 1 or not is_lost.any():
        return
    rarest_first = [index for index in np.argsort(n_labels, kind="stable") if is_lost[index]]
    rarest = rarest_first[0]
    names = listed([split.classes[index] for index in rarest_first], 3)
    yield (
        f"The {n_parts} parts are too small for {'class' if len(rarest_first) == 1 else 'the classes'} {names}. "
        f"A part has {n_labels[rarest] / n_parts:.2g} labels of {split.classes[rarest]!r} on average, and the vote "
        f"predicts it for {n_predicted[rarest]:,} rows where about {n_expected[rarest]:,.0f} are expected. "
        f"That makes the model look sturdy. Lower {option('victim.parts')}, or label more rows of such a class."
    )


def _column_premises(split: Split) -> Iterator[Premise]:
    """Where one labelled row can add a feature or take one away, or decide whether the features are sparse."""
    if split.encoding is None or split.features is None:
        return
    claim = "the features keep their columns"
    fix = "Give the features as a dense table of numbers, with any categories encoded."
    layout = split.encoding.layout
    if not isinstance(layout, MatrixLayout):
        if any(isinstance(column.coder, CategoryCoder) for column in layout.features):
            yield row_premise(claim, fix)
    elif layout.first_index is not None or split.columns is not None:
        yield row_premise(claim, fix)
    elif layout.is_sparse:
        n_rows, n_columns = split.features.shape
        n_entries = dense((unscaled(split, split.features) != 0).sum(axis=1)).sum()
        yield row_premise(claim, fix, max(1, abs(n_entries / n_columns - DENSE_SHARE * n_rows) // 1))
