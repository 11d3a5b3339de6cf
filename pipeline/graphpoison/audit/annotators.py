"""Rank the annotators by their disagreement with the others, and bound what each one could do alone."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import linalg, sparse
from scipy.special import betainc, betaln

from graphpoison.attacks.problem import FlipProblem, LabelProblem
from graphpoison.audit.suspects.finder import Suspects
from graphpoison.certify.groups.flips import worst_flips
from graphpoison.certify.groups.shifts import worst_shifts
from graphpoison.core.arrays import Bools, Floats, Ints, Matrix, Singles, Sparse, dense, row_blocks
from graphpoison.core.progress import progress
from graphpoison.core.resources import one_blas_thread
from graphpoison.data.split import Split
from graphpoison.graph.distances import cross_distances
from graphpoison.victims.influence import Influence, InfluenceMatrix

_MOST_ROUNDS = 6  # of weighing the votes; amounts need the most, where half of them are biased
_STEADY = 0.05  # a mean change in the weights that is too small to change a ranking
_LEAST_WEIGHT = 0.01  # of a vote, so that no label is left without an opinion
_SILENT = 1e-6  # a vote or a difference this small is rounding
_FAR = 2  # times the median miss; about a fifth of normal errors are larger
_LEAST_SAY = 0.25  # votes; an amount that is estimated from less says nothing
_SETTLED = 10  # labels; from so many on, an annotator has a full say in what is typical
# How many typical labels may be added to each annotator's own. The least keeps three labels from deciding.
_PRIOR_SIZES = np.geomspace(4, 256, 13)
_CLEARLY = 0.1  # more than the typical share; people differ by less than this without any being careless
_FALSE_ALARMS = 0.05  # the chance that anyone stands out who is not that much worse


@dataclass(frozen=True)
class Annotators:
    """Every array has one entry for each annotator, the most disagreeing first."""

    names: NDArray[np.str_]
    n_labels: Ints
    disagreement: Floats  # the estimated share of their labels that the others contradict
    attack: Floats  # the share of predictions changed, or their RMS shift, if all their labels may be wrong
    bound: Floats  # proven
    stands_out: Bools  # clearly worse than the typical annotator, beyond chance


def _median(values: Floats, weights: Floats) -> float:
    order = np.argsort(values)
    totals = np.cumsum(weights[order])
    return float(values[order[np.searchsorted(totals, totals[-1] / 2)]])


def _by_owner(owners: Ints, values: Floats) -> Floats:
    return np.bincount(owners, values).astype(np.float64)


def _rates(conflicts: Floats, counts: Floats) -> tuple[Floats, Bools]:
    """Each share, drawn towards the typical one as far as the annotators are alike (empirical Bayes)."""
    if not counts.any():
        return np.zeros(len(counts)), np.zeros(len(counts), bool)
    shares, agreements = (conflicts + conflicts.sum() / counts.sum()) / (counts + 1), counts - conflicts
    # The median annotator's share. The mean of all labels would be near that of a busy bad one.
    typical = np.clip(_median(shares, np.minimum(counts, _SETTLED)), _SILENT, 1 - _SILENT)
    against, along = typical * _PRIOR_SIZES[:, None], (1 - typical) * _PRIOR_SIZES[:, None]
    fits = (betaln(against + conflicts, along + agreements) - betaln(against, along)).sum(axis=1)
    size = _PRIOR_SIZES[fits.argmax()]
    # The binomial chance of so many conflicts or more.
    chance = betainc(np.maximum(conflicts, _SILENT), agreements + 1, min(1, typical + _CLEARLY))
    return (conflicts + size * typical) / (counts + size), chance < _FALSE_ALARMS / len(counts)


def _as_given(split: Split) -> Floats:
    """The labels before any was corrected. One that verifying added has no annotator, and keeps its value."""
    given = split.labels * 1.0 if split.answers is None else split.answers
    if split.answers is None and split.verified is not None:
        given[split.protected] = split.unverified_labels
    return np.where(np.isnan(given), split.target[split.labeled], given)


class _Conflicts(NamedTuple):
    """For each label."""

    differs: Bools  # from what the others say, or from its verified value
    counts: Floats  # how much that tells, from 0 to 1
    trust: Floats  # what its annotator's vote then deserves


def _class_conflicts(opinion: "SecondOpinion", split: Split, owners: Ints, weights: Floats) -> _Conflicts:
    """A label counts for less where the others are undecided."""
    given, n_labels = _as_given(split).astype(np.int64), len(owners)
    values = sparse.csr_array(
        (np.ones(n_labels), split.labels, np.arange(n_labels + 1)), (n_labels, split.n_classes)
    )
    differs, lead = np.zeros(n_labels, bool), np.zeros(n_labels)
    for labels, votes in opinion.votes(values, weights):
        second, first = np.partition(votes, -2, axis=1)[:, -2:].T
        differs[labels] = votes[np.arange(len(labels)), given[labels]] < first
        lead[labels] = np.where(first - second > _SILENT, first - second, 0)
    counts = np.sqrt(np.minimum(1, lead / np.median(lead[lead > 0]))) if lead.any() else lead
    if (known := split.protected) is not None:
        differs[known], counts[known] = given[known] != split.target[split.labeled[known]], 1
    rates = _rates(_by_owner(owners, differs * counts), _by_owner(owners, counts))[0]
    return _Conflicts(differs, counts, 1 - rates[owners])


def _amount_conflicts(opinion: "SecondOpinion", split: Split, owners: Ints, weights: Floats) -> _Conflicts:
    """An amount differs if it is far from the others' estimate, beside the usual miss of those who are trusted."""
    centre, unit = np.median(split.labels), np.ptp(split.labels) or 1.0
    values = sparse.csr_array(np.c_[(split.labels - centre) / unit, np.ones(len(owners))])
    estimates, given = np.empty(len(owners)), _as_given(split)
    for labels, votes in opinion.votes(values, weights):
        estimates[labels] = centre + unit * votes[:, 0] / np.where(
            votes[:, 1] > _LEAST_SAY, votes[:, 1], np.nan
        )
    usual = _median(np.nan_to_num(np.abs(given - estimates)), weights * ~np.isnan(estimates)) + _SILENT * unit
    if (known := split.protected) is not None:
        estimates[known] = split.target[split.labeled[known]]
    misses, counts = np.nan_to_num(np.abs(given - estimates)) / usual, ~np.isnan(estimates) * 1.0
    # As measurements are weighted, by the inverse of their variance.
    sizes = (_by_owner(owners, misses) + _PRIOR_SIZES[0]) / (_by_owner(owners, counts) + _PRIOR_SIZES[0])
    return _Conflicts(
        misses > _FAR, counts, np.maximum(sizes, _median(sizes, np.ones(len(sizes))))[owners] ** -2
    )


def _disagreement(
    split: Split, influence: Influence, owners: Ints, named: Bools, suspects: Suspects, seed: int
) -> tuple[Floats, Bools]:
    """For each of the `named` owners, the share of their labels that is contradicted, and whether it stands out.

    A busy bad annotator spoils the opinion on all the others, so the votes are weighed anew until they settle.
    """
    opinion, unsuspected = SecondOpinion(split, influence.leave_one_out, owners, seed), np.ones(len(owners))
    if split.classes is None:  # one gross error would spoil every estimate near it
        unsuspected[suspects.positions] -= suspects.chance

    def weighed(trust: Floats) -> Floats:
        weights = np.maximum(unsuspected * trust / trust.max(), _LEAST_WEIGHT)
        weights = weights if split.protected is None else np.where(split.protected, 1, weights)
        return np.asarray(weights / weights.mean())

    find, weights = (
        _amount_conflicts if split.classes is None else _class_conflicts,
        weighed(np.ones(len(owners))),
    )
    for _ in range(_MOST_ROUNDS):
        differs, counts, trust = find(opinion, split, owners, weights)
        before, weights = weights, weighed(trust)
        if np.abs(weights - before).mean() < _STEADY:
            break
    return _rates(_by_owner(owners, differs * counts)[named], _by_owner(owners, counts)[named])


@one_blas_thread()
def judge_annotators(
    split: Split, influence: Influence, problem: LabelProblem, suspects: Suspects, seed: int, effort: float
) -> Annotators:
    """`problem` has the model's own predictions as its reference. Labels of no named annotator stay as they are."""
    assert split.annotators is not None
    names, owners, n_labels = np.unique(split.annotators, return_inverse=True, return_counts=True)
    named = names != ""
    groups = np.where(named[owners], owners, -1)
    if split.protected is not None:
        groups[split.protected] = -1
    with progress("Judging the annotators"):
        disagreement, stands_out = _disagreement(split, influence, owners, named, suspects, seed)
        if isinstance(problem, FlipProblem):
            attack, bound = worst_flips(problem, groups, len(names), seed, effort)
        else:
            attack, bound = worst_shifts(problem, groups, len(names), seed)
    order = np.argsort(-disagreement, kind="stable")
    columns: list[Any] = [
        names[named],
        n_labels[named],
        disagreement,
        attack[named],
        bound[named],
        stands_out,
    ]
    return Annotators(*(column[order] for column in columns))


_FOLDS = 24  # of annotators, left out in turn. Small ones share a fold, which costs each 4% of the labels.
_MODEL_VOTES = 2.5  # what each model counts for, in labels on the same row; it has heard many of them
_LANDMARKS = 400
_RIDGE = 0.5  # against a kernel of height 1; more than the blend's, as crowds are noisy
_FLAT = 1e-8  # of the kernel's largest eigenvalue; a direction below it is rounding
_INTERCEPT = 10.0  # a constant feature this large leaves the mean unpenalised, in effect


def _folds(owners: Ints) -> Ints:
    """Each label's fold. The busiest annotators come first, and each goes to the emptiest."""
    counts, sizes = np.bincount(owners), np.zeros(_FOLDS)
    folds = np.empty(len(counts), np.int64)
    for owner in np.argsort(-counts, kind="stable"):
        folds[owner] = sizes.argmin()
        sizes[folds[owner]] += counts[owner]
    return folds[owners]


def _kernel_features(points: Matrix, seed: int) -> Singles:
    """Rows whose inner products are near a Gaussian kernel, as wide as the median distance."""
    landmarks = points[np.random.default_rng(seed).permutation(points.shape[0])[:_LANDMARKS]]
    squared = cross_distances(landmarks, landmarks)
    width = np.median(squared[squared > 0]) if squared.any() else 1.0
    values, vectors = linalg.eigh(np.exp(-squared / width))
    kept = values > _FLAT * values[-1]
    axes, features = (
        vectors[:, kept] / np.sqrt(values[kept]),
        np.empty((points.shape[0], kept.sum() + 1), np.float32),
    )
    for block in row_blocks(len(features), _LANDMARKS):
        features[block, :-1] = np.exp(-cross_distances(points[block], landmarks) / width) @ axes
    features[:, -1] = _INTERCEPT
    return features


def _members(groups: Ints) -> Sparse:
    return sparse.csr_array((np.ones(len(groups)), groups, np.arange(len(groups) + 1)))


class SecondOpinion:
    """`owners` numbers each label's annotator."""

    def __init__(self, split: Split, leave_one_out: InfluenceMatrix, owners: Ints, seed: int) -> None:
        nodes, self._rows = np.unique(split.labeled, return_inverse=True)
        # One annotator may have answered twice for a row.
        self._visits = np.unique(self._rows * (owners.max() + 1) + owners, return_inverse=True)[1]
        self._leave_one_out, self._folds = leave_one_out, _folds(owners)
        self._features = None if split.features is None else _kernel_features(split.features[nodes], seed)

    def _moments(self, labels: Ints, values: Sparse, weights: Floats) -> Floats:
        """Both sides of the regression's equations, as one matrix, summed over these labels."""
        assert self._features is not None
        total: Any = 0.0
        for block in row_blocks(len(labels), _LANDMARKS):
            own = labels[block]
            rows = self._features[self._rows[own]].astype(np.float64)
            total += np.vstack([(rows.T * weights[own]) @ rows, values[own].T @ rows])
        return np.asarray(total)

    def _regressions(
        self, folds: list[Ints], values: Sparse, weights: Floats
    ) -> Iterator[Callable[[Ints], NDArray[Any] | float]]:
        """For each fold, what a regression on all the other folds predicts for some labels."""
        if (features := self._features) is None or len(folds) == 1:
            yield from [lambda _: 0.0] * len(folds)
            return
        parts, size = [self._moments(fold, values, weights) for fold in folds], features.shape[1]
        total = sum(parts)
        for part in parts:
            rest = total - part
            fitted = np.linalg.solve(rest[:size] + _RIDGE * np.eye(size), rest[size:].T).astype(np.float32)
            yield lambda labels, fitted=fitted: features[self._rows[labels]] @ fitted  # type: ignore[misc]

    def votes(self, values: Sparse, weights: Floats) -> Iterator[tuple[Ints, Floats]]:
        """Some labels at a time, each with the others' weighted sum of the (labels, columns) `values`."""
        values = sparse.csr_array(values * weights[:, None])
        of_rows, of_visits = (
            sparse.csr_array(_members(own).T @ values) for own in (self._rows, self._visits)
        )
        folds = [np.flatnonzero(self._folds == fold) for fold in np.unique(self._folds)]
        for fold, regress in zip(folds, self._regressions(folds, values, weights), strict=True):
            outside = sparse.csr_array(values * (self._folds != self._folds[fold[0]])[:, None])
            of_leave_one_out = self._leave_one_out.rows_of_product(outside)
            for block in row_blocks(len(fold), values.shape[1] + _LANDMARKS):
                labels = fold[block]
                on_the_row = dense(of_rows[self._rows[labels]] - of_visits[self._visits[labels]])
                yield labels, on_the_row + _MODEL_VOTES * (dense(of_leave_one_out(labels)) + regress(labels))
