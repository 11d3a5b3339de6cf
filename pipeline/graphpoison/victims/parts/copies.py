"""The copies of a model that vote, and the parts of the labelled rows that they learn from.

A copy is a function of its own part alone. The bound on the vote rests on that, so `fit_copy` is handed nothing else.
"""

import hashlib
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from graphpoison.core.arrays import Floats, Ints, Matrix, row_blocks
from graphpoison.core.errors import GraphPoisonError
from graphpoison.data.scaling import unscaled
from graphpoison.data.split import Split
from graphpoison.graph.kernel import Kernel
from graphpoison.victims.black_box import BlackBox
from graphpoison.victims.influence import Extension, InfluenceMatrix
from graphpoison.victims.model import Model
from graphpoison.victims.parts.decision import Rule
from graphpoison.victims.parts.estimators import rows_of
from graphpoison.victims.parts.fitted_scores import FittedScores

NO_VOTE = -1


def label_hashes(split: Split) -> Ints:
    """For each label, a hash of its row's features as they were read.

    They are taken in single precision, so that a row hashes alike after any scaling, and whether dense or sparse.
    """
    assert split.features is not None
    rows = split.in_callers_columns(unscaled(split, split.features[split.labeled]))
    with np.errstate(over="ignore"):
        entries = sparse.csr_array(rows.astype(np.float32))
    entries.sum_duplicates()
    entries.eliminate_zeros()
    pairs = np.column_stack([entries.indices, entries.data]).astype("<f8")
    digests = [
        hashlib.sha256(pairs[start:stop].tobytes()).digest() for start, stop in pairwise(entries.indptr)
    ]
    return np.array([int.from_bytes(digest[:7]) for digest in digests], np.int64)


def digest(features: Matrix, *others: NDArray[Any]) -> bytes:
    """Of the exact contents, to recognise what has been fitted or predicted before."""
    arrays = [features.data, features.indices, features.indptr] if sparse.issparse(features) else [features]
    found = hashlib.sha256(str(features.shape).encode())
    for array in (*arrays, *others):
        found.update(array.tobytes())
    return found.digest()


@dataclass(frozen=True)
class Copy:
    """A fitted copy. One without a `rule` votes for the only class that its `labels` have, or else not at all."""

    rule: Extension | None
    labels: Ints
    warnings: tuple[str, ...] = ()
    refusal: str | None = None  # why the model could not learn from this part

    def votes(self, inputs: Any, n_classes: int) -> Ints:
        n_rows = len(inputs) if isinstance(inputs, list | tuple) else inputs.shape[0]
        if self.rule is None:
            return np.full(n_rows, self.labels[0] if len(self.labels) else NO_VOTE)
        votes = np.empty(n_rows, np.int64)
        for block in row_blocks(n_rows, len(self.labels)):
            scores = self.rule(rows_of(inputs, np.arange(n_rows)[block]))
            votes[block] = Rule(n_classes).predict(scores, self.labels)
        return votes


def fit_copy(model: Model, part: Split, seed: int) -> Copy:
    """A copy that refuses its part casts no vote. Raising instead would let one bad label stop the whole model."""
    if len(np.unique(part.labels)) < 2:
        return Copy(None, part.labels)
    try:
        if isinstance(model, BlackBox):
            learnt = model.learn_rows(
                part, Kernel("none"), part.labeled[:1], seed
            )  # some refuse only to predict
            return Copy(learnt.extend, part.labels, tuple(learnt.warnings))
        (fit,) = model.fit(Kernel("none").graph(part.features), [part.labeled], part.n_classes)
    except GraphPoisonError as error:
        return Copy(None, part.labels[:0], refusal=str(error))
    return Copy(fit.extend, part.labels)


def count_votes(votes: Ints, n_classes: int) -> Ints:
    """From (rows, parts) votes to (rows, classes) counts."""
    counts = np.zeros((len(votes), n_classes + 1), np.int64)  # `NO_VOTE` indexes the last column
    rows = np.arange(len(votes))
    for of_copy in votes.T:
        counts[rows, of_copy] += 1
    return counts[:, :-1]


def shares(votes: Ints, n_classes: int) -> Floats:
    """Each class's share of the copies. One that casts no vote counts equally for every class."""
    counts = count_votes(votes, n_classes)
    n_parts = votes.shape[1]
    n_silent = n_parts - counts.sum(axis=1, keepdims=True)
    return np.asarray((counts + n_silent / n_classes) / n_parts)


@dataclass(frozen=True, eq=False)
class Votes(FittedScores):
    """The scores of the vote, with the (rows, parts) `votes` behind them and the part of each label."""

    votes: Ints = field(kw_only=True)
    parts: Ints = field(kw_only=True)

    @classmethod
    def counted(cls, by_copy: list[Ints], labels: Ints, parts: Ints, n_classes: int) -> "Votes":
        votes = np.stack(by_copy, axis=1, dtype=np.min_scalar_type(-n_classes), casting="unsafe")
        return cls(shares(votes, n_classes), labels=labels, votes=votes, parts=parts)

    def __getitem__(self, rows: Any) -> "Votes":
        return replace(self, distinct=self.distinct[rows], votes=self.votes[rows])

    def with_rows(self, more: InfluenceMatrix) -> "Votes":
        assert isinstance(more, Votes)
        distinct = np.vstack([self.distinct, more.distinct])
        return replace(self, distinct=distinct, votes=np.vstack([self.votes, more.votes]))


@dataclass(frozen=True)
class VotedRows:
    """The rule for new rows. It can be stored if the rule of every copy can."""

    copies: tuple[Copy, ...]
    labels: Ints
    parts: Ints
    n_classes: int

    def __call__(self, new: Any) -> Votes:
        by_copy = [copy.votes(new, self.n_classes) for copy in self.copies]
        return Votes.counted(by_copy, self.labels, self.parts, self.n_classes)


STORED = (Copy, Votes, VotedRows)
