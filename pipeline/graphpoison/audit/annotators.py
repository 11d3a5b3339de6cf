"""Rank the annotators by their disagreement with the others, and bound what each one could do alone.

Each label is set beside a *second opinion*, in which nothing that its own annotator gave has a vote. Three sources are
summed: the others' labels on the same row, the victim's leave-one-out weights on the others' labels, and a ridge
regression on those. The last still speaks where one annotator labelled a whole neighbourhood.

A busy bad annotator spoils the opinion on all the others. So votes are weighted by their annotator's record, and the
opinion is formed anew until the weights settle.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.special import betainc, betaln

from graphpoison.attacks.problem import FlipProblem, LabelProblem
from graphpoison.attacks.threat import FittedVictim
from graphpoison.audit.ridge import Ridge
from graphpoison.audit.suspects.finder import Suspects
from graphpoison.certify.groups.flips import worst_flips
from graphpoison.certify.groups.shifts import worst_shifts
from graphpoison.certify.parts import PartBound
from graphpoison.core.arrays import Bools, Floats, Ints, Sparse, dense, row_blocks
from graphpoison.core.csr import one_hot
from graphpoison.core.errors import GraphPoisonError
from graphpoison.core.progress import progress
from graphpoison.core.resources import one_blas_thread
from graphpoison.data.split import Split
from graphpoison.victims.black_box import BlackBox
from graphpoison.victims.influence import Influence, InfluenceMatrix
from graphpoison.victims.parts.copies import Votes
from graphpoison.victims.parts.decision import Rule

# The second opinion
_FOLDS = 24  # of annotators, left out in turn. Past this many, those with few labels share a fold.
_MODEL_VOTES = 2.5  # what each model counts for, in labels on the same row, as it has seen many labels
_MOST_ROUNDS = 6  # of weighting the votes
_SETTLED = 0.05  # a mean change in the weights that is too small to change a ranking
_LEAST_WEIGHT = 0.01  # of a vote, so that no label is left without an opinion
_LEAST_VOTES = 0.25  # a regression target that is estimated from fewer is not judged
_FAR = 2  # times the median residual, from which a regression target is contradicted
_ROUNDING = 1e-6

# The annotators' rates of conflict
_PRIOR_SIZES = np.geomspace(4, 256, 13)  # typical labels that are added to each annotator's own
_CLEARLY_WORSE = 0.1  # above the typical rate; people differ by less than this without any being careless
_FALSE_ALARMS = 0.05  # the chance that anyone stands out who is not that much worse

_COPIES_FITTED = 500  # at effort 1, in the attacks of all annotators on a partition vote


@dataclass(frozen=True)
class Annotators:
    """Every array has one entry for each annotator, the most disagreeing first."""

    names: NDArray[np.str_]
    n_labels: Ints
    disagreement: Floats  # the estimated share of their labels that the others contradict
    # The share of predictions changed, or their RMS shift, if all their labels may be wrong. None without a proof.
    attack: Floats | None
    bound: Floats | None
    stands_out: Bools  # clearly worse than the typical annotator, beyond chance


def _totals(owners: Ints, values: Floats) -> Floats:
    """For each annotator."""
    return np.bincount(owners, values).astype(np.float64)


def _weighted_median(values: Floats, weights: Floats | Bools) -> float:
    order = np.argsort(values)
    totals = np.cumsum(weights[order])
    return float(values[order[np.searchsorted(totals, totals[-1] / 2)]])


def _folds(owners: Ints) -> list[Ints]:
    """The labels of each fold. The busiest annotators come first, and each goes to the emptiest."""
    counts = np.bincount(owners)
    sizes = np.zeros(_FOLDS)
    fold_of = np.empty(len(counts), np.int64)
    for owner in np.argsort(-counts, kind="stable"):
        fold_of[owner] = sizes.argmin()
        sizes[fold_of[owner]] += counts[owner]
    return [np.flatnonzero(fold_of[owners] == fold) for fold in np.flatnonzero(sizes)]


class _SecondOpinion:
    """What the other annotators say of each label. `owners` numbers each label's annotator."""

    def __init__(self, split: Split, leave_one_out: InfluenceMatrix, owners: Ints) -> None:
        self._rows = np.unique(split.labeled, return_inverse=True)[1]
        # A visit is a pair of a row and an annotator, who may have answered twice for it.
        self._visits = np.unique(self._rows * (owners.max() + 1) + owners, return_inverse=True)[1]
        self._leave_one_out = leave_one_out
        self._folds = _folds(owners)
        self._ridge = None
        if split.features is not None and len(self._folds) > 1:
            self._ridge = Ridge(split.features[split.labeled], "gaussian")

    def votes(self, values: Sparse, weights: Floats) -> Iterator[tuple[Ints, Floats]]:
        """Some labels at a time, each with the others' weighted sum of the (labels, columns) `values`."""
        weighted = sparse.csr_array(values * weights[:, None])
        by_row = sparse.csr_array(one_hot(self._rows).T @ weighted)
        by_visit = sparse.csr_array(one_hot(self._visits).T @ weighted)
        regressions = None if self._ridge is None else self._ridge.without_each(self._folds, values, weights)
        for fold in self._folds:
            is_outside = np.ones(len(weights), bool)
            is_outside[fold] = False
            outside = sparse.csr_array(weighted * is_outside[:, None])
            # A black box's folds are not the annotators', so its scores would hold their own votes.
            models = [self._leave_one_out.rows_of_product(outside)] if self._leave_one_out.is_linear else []
            if regressions is not None:
                models.append(next(regressions))
            for block in row_blocks(len(fold), values.shape[1]):
                positions = fold[block]
                on_the_row = dense(by_row[self._rows[positions]] - by_visit[self._visits[positions]])
                yield (
                    positions,
                    on_the_row + _MODEL_VOTES * sum(dense(predict(positions)) for predict in models),
                )


class _Rates(NamedTuple):
    """For each annotator."""

    disagreement: Floats
    stands_out: Bools


def _rates(conflicts: Floats, counts: Floats) -> _Rates:
    """Each rate of conflicts, drawn towards the typical one as far as the annotators are alike (empirical Bayes)."""
    if not counts.any():
        return _Rates(np.zeros(len(counts)), np.zeros(len(counts), bool))
    agreements = counts - conflicts
    # The median annotator's rate is typical. The mean over all labels would be near that of a busy bad annotator.
    smoothed = (conflicts + conflicts.sum() / counts.sum()) / (counts + 1)
    typical = np.clip(_weighted_median(smoothed, counts > 0), _ROUNDING, 1 - _ROUNDING)

    # The beta prior's size is the one under which the counts are likeliest.
    alphas = typical * _PRIOR_SIZES[:, None]
    betas = (1 - typical) * _PRIOR_SIZES[:, None]
    log_evidence = (betaln(alphas + conflicts, betas + agreements) - betaln(alphas, betas)).sum(axis=1)
    prior_size = _PRIOR_SIZES[log_evidence.argmax()]
    disagreement = (conflicts + prior_size * typical) / (counts + prior_size)

    # The binomial chance of so many conflicts or more, with Bonferroni's correction for the number of annotators.
    p_values = betainc(np.maximum(conflicts, _ROUNDING), agreements + 1, min(1, typical + _CLEARLY_WORSE))
    return _Rates(disagreement, p_values < _FALSE_ALARMS / len(counts))


def _as_given(split: Split) -> Floats:
    """The labels before any was corrected. One that verifying added has no annotator, and keeps its value."""
    given = split.answers
    if given is None:
        given = split.labels.astype(np.float64)
        if split.verified is not None:
            given[split.protected] = split.unverified_labels
    return np.where(np.isnan(given), split.target[split.labeled], given)


class _Conflicts(NamedTuple):
    """For each label."""

    differs: Bools  # from the second opinion, or from its verified value
    evidence: Floats  # how much that tells, from 0 to 1
    reliability: Floats  # of its annotator, which is the weight that its vote deserves


def _class_conflicts(opinion: _SecondOpinion, split: Split, owners: Ints, weights: Floats) -> _Conflicts:
    """A label counts for less where the others are undecided."""
    given = _as_given(split).astype(np.int64)
    differs = np.zeros(len(owners), bool)
    leads = np.zeros(len(owners))
    for positions, votes in opinion.votes(one_hot(split.labels, split.n_classes), weights):
        second, first = np.partition(votes, -2, axis=1)[:, -2:].T
        differs[positions] = votes[np.arange(len(positions)), given[positions]] < first
        leads[positions] = first - second
    is_decided = leads > _ROUNDING
    evidence = np.zeros(len(owners))
    if is_decided.any():
        evidence[is_decided] = np.sqrt(np.minimum(1, leads[is_decided] / np.median(leads[is_decided])))
    if (verified := split.protected) is not None:
        differs[verified] = given[verified] != split.target[split.labeled[verified]]
        evidence[verified] = 1
    rates = _rates(_totals(owners, differs * evidence), _totals(owners, evidence))
    return _Conflicts(differs, evidence, 1 - rates.disagreement[owners])


def _value_conflicts(opinion: _SecondOpinion, split: Split, owners: Ints, weights: Floats) -> _Conflicts:
    """A value differs if it is far from the others' estimate, beside the usual residual of reliable annotators."""
    centre = np.median(split.labels)
    unit = np.ptp(split.labels) or 1.0
    values = np.column_stack([(split.labels - centre) / unit, np.ones(len(owners))])
    estimates = np.empty(len(owners))
    for positions, votes in opinion.votes(sparse.csr_array(values), weights):
        sums, n_votes = votes.T
        estimates[positions] = centre + unit * sums / np.where(n_votes > _LEAST_VOTES, n_votes, np.nan)
    given = _as_given(split)
    residuals = np.nan_to_num(np.abs(given - estimates))
    usual = _weighted_median(residuals, np.where(np.isnan(estimates), 0, weights)) + _ROUNDING * unit

    if (verified := split.protected) is not None:
        estimates[verified] = split.target[split.labeled[verified]]
    residuals = np.nan_to_num(np.abs(given - estimates)) / usual
    evidence = np.where(np.isnan(estimates), 0.0, 1.0)
    # Annotators are weighted as measurements are, by their inverse variance, but none above the median one.
    scales = (_totals(owners, residuals) + _PRIOR_SIZES[0]) / (_totals(owners, evidence) + _PRIOR_SIZES[0])
    scales = np.maximum(scales, _weighted_median(scales, np.ones(len(scales))))
    return _Conflicts(residuals > _FAR, evidence, scales[owners] ** -2)


def _settled_conflicts(split: Split, influence: Influence, owners: Ints, suspects: Suspects) -> _Conflicts:
    opinion = _SecondOpinion(split, influence.leave_one_out, owners)
    find_conflicts = _class_conflicts
    chance_right = np.ones(len(owners))
    if split.classes is None:
        find_conflicts = _value_conflicts
        # One gross error would spoil every estimate near it.
        chance_right[suspects.positions] -= suspects.chance

    def weights_for(reliability: Floats) -> Floats:
        weights = np.maximum(chance_right * reliability / reliability.max(), _LEAST_WEIGHT)
        if split.protected is not None:
            weights[split.protected] = 1
        return np.asarray(weights / weights.mean())

    weights = weights_for(np.ones(len(owners)))
    for _ in range(_MOST_ROUNDS):
        conflicts = find_conflicts(opinion, split, owners, weights)
        previous = weights
        weights = weights_for(conflicts.reliability)
        if np.abs(weights - previous).mean() < _SETTLED:
            break
    return conflicts


@one_blas_thread()
@progress("Judging the annotators")
def judge_annotators(
    split: Split,
    influence: Influence,
    problem: LabelProblem | None,
    suspects: Suspects,
    seed: int,
    effort: float,
) -> Annotators:
    """The disagreement, attack and bound of each annotator whom `split` names.

    `problem` has the model's own predictions as its reference. Verified labels, and those of no named annotator, are
    not attacked. `effort` is that of the proof.
    """
    assert split.annotators is not None
    names, owners, n_labels = np.unique(split.annotators, return_inverse=True, return_counts=True)
    is_named = names != ""
    differs, evidence, _ = _settled_conflicts(split, influence, owners, suspects)
    rates = _rates(_totals(owners, differs * evidence)[is_named], _totals(owners, evidence)[is_named])

    order = np.argsort(-rates.disagreement, kind="stable")
    listed = np.flatnonzero(is_named)[order]
    found = Annotators(
        names[listed], n_labels[listed], rates.disagreement[order], None, None, rates.stands_out[order]
    )
    if problem is None:
        return found

    groups = np.where(is_named[owners], owners, -1)
    if split.protected is not None:
        groups[split.protected] = -1
    if isinstance(problem, FlipProblem):
        attack, bound = worst_flips(problem, groups, len(names), seed, effort)
    else:
        attack, bound = worst_shifts(problem, groups, len(names), seed)
    return replace(found, attack=attack[listed], bound=bound[listed])


def with_risks_to_vote(
    found: Annotators, victim: FittedVictim, rows: Ints, seed: int, effort: float
) -> Annotators:
    """The same annotators, with what each can do to a partition vote's predictions for the nodes `rows`.

    One spoils every part in which they have an unverified label. Their attack gives each of those the next class. It
    costs a fit for each such part, so only those with the highest bounds get one.
    """
    split = victim.split
    scores = victim.influence.matrix[np.searchsorted(victim.influence.rows, rows)]
    assert isinstance(scores, Votes)
    assert isinstance(victim.model, BlackBox)
    proof = PartBound.of(split, scores, changes_rows=False)
    is_free = np.ones(len(split.labeled), bool) if split.protected is None else ~split.protected
    positions = [np.flatnonzero(is_free & (split.annotators == name)) for name in found.names]
    bound = np.array([proof.most_turned_by(scores.parts[theirs]) for theirs in positions]) / len(rows)

    attack = np.zeros(len(bound))
    n_fitted = 0
    for place in np.argsort(-bound, kind="stable")[: np.count_nonzero(bound)]:
        labels = split.labels.copy()
        labels[positions[place]] = (labels[positions[place]] + 1) % split.n_classes
        with suppress(GraphPoisonError):  # a victim that refuses these labels predicts nothing wrong
            poisoned = victim.model.learn_rows(split.with_labels(labels), victim.kernel, rows, seed).scores
            attack[place] = np.mean(Rule.of(split).predict(poisoned, labels) != proof.held)
        n_fitted += len(np.unique(scores.parts[positions[place]]))
        if n_fitted >= effort * _COPIES_FITTED:
            break
    return replace(found, attack=attack, bound=bound)
