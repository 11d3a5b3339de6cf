"""Flips against the partition vote: many copies a little, or a few wholly, whichever turns more rows.

The copies learn apart, so their votes add up. Each round lets a kernel ridge regression propose flips within single
parts, and fits only those copies. A knapsack then takes at most one of all the *variants* met so far for each part.
With more than two classes, the first rounds each aim at one pair of them.
"""

from collections.abc import Iterator
from contextlib import suppress
from math import ceil, sqrt
from typing import NamedTuple

import numpy as np
from scipy import linalg
from scipy.special import expit

from graphpoison.attacks.objectives import RefitObjective
from graphpoison.attacks.problem import LabelAttack
from graphpoison.core.arrays import Floats, Ints, sample_rows
from graphpoison.core.errors import GraphPoisonError
from graphpoison.core.progress import progress
from graphpoison.core.resources import one_blas_thread
from graphpoison.graph.distances import cross_distances
from graphpoison.victims.partition_vote import PartitionVote
from graphpoison.victims.parts.copies import NO_VOTE, Votes, count_votes, fit_copy
from graphpoison.victims.parts.decision import Rule
from graphpoison.victims.parts.estimators import rows_of

_ROUNDS = 4  # at effort 1; each fits about two copies for each flip of the budget
_WATCHED = (200, 1500)  # the fewest and most rows, nearest to turning, on which the variants are judged
_MOST_CELLS = 8_000_000  # of the stand-ins' K, which is kept within this by watching fewer rows
_CANDIDATES = 1000  # labels of one part, so that its stand-in is soon solved
_PENALTY = 0.1  # of the stand-in, whose kernel is 1 on the diagonal
_NOISE = 0.3  # relative, on the stand-in's estimates, so that later rounds try other flips


class _Variant(NamedTuple):
    """One part's labels after some flips, and the votes of the copy that learns from them."""

    labels: Ints
    n_flips: int
    votes: Ints


class _Aim(NamedTuple):
    """To settle the rows of one reference class against one rival."""

    held: int
    rival: int


def _votes_of(chosen: list[_Variant]) -> Ints:
    return np.column_stack([variant.votes for variant in chosen])


class _Search:
    def __init__(self, objective: RefitObjective, model: PartitionVote, seed: int) -> None:
        self.model = model
        self.seed = seed
        self.generator = np.random.default_rng(seed)
        self.split = split = objective.clean.split
        self.budget = objective.threat.c_max or 0
        self.sign = -1 if objective.targeted else 1
        self.n_classes = split.n_classes or 0
        self.members = model.divide(split)[1]
        self.copied = model.model.as_one_of(len(self.members))
        self.head_starts = Rule.of(split).head_starts * len(self.members)

        influence = objective.clean.influence
        assert isinstance(influence.matrix, Votes)
        votes = influence.matrix.votes[np.searchsorted(influence.rows, objective.rows)]
        distances = np.abs(self._margins(votes, objective.reference)[0])
        n_watched = np.clip(_MOST_CELLS // len(split.labeled), *_WATCHED)
        watched = np.argsort(distances, kind="stable")[:n_watched]
        self.nodes = objective.rows[watched]
        self.reference = objective.reference[watched]
        self.inputs = rows_of(model.inputs(split), self.nodes)
        self.clean = [
            _Variant(labels, 0, of_copy)
            for labels, of_copy in zip(map(split.labels.take, self.members), votes[watched].T, strict=True)
        ]
        self.variants = [{clean.labels.tobytes(): clean} for clean in self.clean]
        self.stand_ins = dict(self._stand_ins())

    def _stand_ins(self) -> Iterator[tuple[int, tuple[Ints, Floats]]]:
        """For each part that has any, the labels that may flip, and their weights in the watched rows."""
        split = self.split
        assert split.features is not None
        is_free = np.ones(len(split.labeled), bool) if split.protected is None else ~split.protected
        watched = split.features[self.nodes]
        for part, positions in enumerate(self.members):
            places = sample_rows(len(positions), _CANDIDATES)
            is_candidate = is_free[positions[places]]
            if is_candidate.any():
                points = split.features[split.labeled[positions[places]]]
                squared = cross_distances(points, points)
                width = 2 * squared.mean() or 1.0
                kernel = np.exp(-squared / width) + _PENALTY * np.eye(len(places))
                weights = linalg.solve(kernel, np.exp(-cross_distances(points, watched) / width))
                yield part, (places[is_candidate], weights[is_candidate])

    def _margins(self, votes: Ints, reference: Ints, rival: int | None = None) -> tuple[Floats, Ints]:
        """By how many votes the attacker has won each row, and through which class: this `rival`, or the best."""
        rows = np.arange(len(votes))
        scores = count_votes(votes, self.n_classes) + self.head_starts
        scores -= np.arange(self.n_classes) / (10 * self.n_classes)  # a later class loses a draw
        of_reference = scores[rows, reference]
        scores[rows, reference] = -np.inf
        rivals = scores.argmax(axis=1) if rival is None else np.full(len(rows), rival)
        return self.sign * (scores[rows, rivals] - of_reference), rivals

    def n_won(self, chosen: list[_Variant]) -> int:
        return int(np.sum(self._margins(_votes_of(chosen), self.reference)[0] > 0))

    def slopes(self, chosen: list[_Variant], softness: float, aim: _Aim | None) -> Floats:
        """What one more vote for each class adds to a smooth count of the rows won. The last column is for no vote."""
        margins, rivals = self._margins(_votes_of(chosen), self.reference, None if aim is None else aim.rival)
        won = expit(margins / softness)
        rows = np.arange(len(margins)) if aim is None else np.flatnonzero(self.reference == aim.held)
        slopes = np.zeros((len(margins), self.n_classes + 1))
        slopes[rows, rivals[rows]] = self.sign * (won * (1 - won))[rows]
        slopes[rows, self.reference[rows]] = -slopes[rows, rivals[rows]]
        return slopes

    def aims(self, softness: float) -> list[_Aim]:
        """The likeliest first. Flips that serve one aim add up, where those for the nearest rows may cancel."""
        margins, rivals = self._margins(_votes_of(self.clean), self.reference)
        is_open = margins <= 0
        weights = np.zeros((self.n_classes, self.n_classes))
        np.add.at(weights, (self.reference[is_open], rivals[is_open]), expit(margins[is_open] / softness))
        best_first = np.argsort(-weights, axis=None, kind="stable")[: np.count_nonzero(weights)]
        return [_Aim(*divmod(pair, self.n_classes)) for pair in best_first.tolist()]

    def _ranked_flips(self, part: int, slopes: Floats, noise: float) -> tuple[Ints, Ints, Floats]:
        """A part's flips by the stand-in's estimate, best first: the labels, their new classes, and the gains."""
        places, weights = self.stand_ins[part]
        labels = self.clean[part].labels[places]
        gains = weights @ slopes[:, :-1]
        gains -= np.take_along_axis(gains, labels[:, None], axis=1)
        gains *= self.generator.lognormal(0, noise, gains.shape)
        gains[np.arange(len(labels)), labels] = -np.inf
        best_first = np.argsort(-gains.max(axis=1), kind="stable")
        return places[best_first], gains.argmax(axis=1)[best_first], gains.max(axis=1)[best_first]

    def propose(self, slopes: Floats, noise: float, chosen: list[_Variant]) -> None:
        """Fit the likeliest variants of 1, 2, 4 and more flips: of each size, as many as would spend the budget."""
        ranked = {part: self._ranked_flips(part, slopes, noise) for part in self.stand_ins}
        largest = min(self.budget, max((len(flips[0]) for flips in ranked.values()), default=0))
        for size in {min(2**power, largest) for power in range(largest.bit_length() + 1)} - {0}:
            n_wanted = ceil(self.budget / size)
            for part in sorted(ranked, key=lambda part: -ranked[part][2][:size].sum()):
                places, classes, _ = ranked[part]
                labels = self.clean[part].labels.copy()
                labels[places[:size]] = classes[:size]
                n_wanted -= self._fit(part, labels)
                if not n_wanted:
                    break
        # A variant that has proved good may do better still with one more flip.
        for part, (places, classes, _) in ranked.items():
            labels = chosen[part].labels.copy()
            following = np.flatnonzero(labels[places] == self.clean[part].labels[places])[:1]
            labels[places[following]] = classes[following]
            if 0 < chosen[part].n_flips < self.budget:
                self._fit(part, labels)

    def _fit(self, part: int, labels: Ints) -> bool:
        """Add this variant, and tell whether it is new."""
        if labels.tobytes() in self.variants[part]:
            return False
        copy = fit_copy(self.copied, self.model.part(self.split, self.members[part], labels), self.seed)
        n_flips = int(np.sum(labels != self.clean[part].labels))
        with suppress(GraphPoisonError):  # the victim would refuse these labels
            votes = copy.votes(self.inputs, self.n_classes)
            votes[np.isin(self.nodes, self.split.labeled[self.members[part]])] = NO_VOTE
            self.variants[part][labels.tobytes()] = _Variant(labels, n_flips, votes)
        return True

    def choose(self, slopes: Floats) -> list[_Variant]:
        """One variant for each part, with the highest sum of slopes that the budget allows."""
        rows = np.arange(len(slopes))
        most = np.zeros(self.budget + 1)  # by the flips spent on the parts so far
        picks = []
        for variants in self.variants:
            totals = np.full((len(variants), self.budget + 1), -np.inf)
            for total, variant in zip(totals, variants.values(), strict=True):
                total[variant.n_flips :] = (
                    most[: len(most) - variant.n_flips] + slopes[rows, variant.votes].sum()
                )
            most = totals.max(axis=0)
            picks.append(totals.argmax(axis=0))
        chosen: list[_Variant] = []
        n_left = self.budget
        for variants, pick in zip(reversed(self.variants), reversed(picks), strict=True):
            chosen.insert(0, list(variants.values())[pick[n_left]])
            n_left -= chosen[0].n_flips
        return chosen

    def labels_of(self, chosen: list[_Variant]) -> Ints:
        labels = self.split.labels.copy()
        labels[np.concatenate(self.members)] = np.concatenate([variant.labels for variant in chosen])
        return labels


@one_blas_thread()
def attack_partition_vote(objective: RefitObjective, seed: int, effort: float) -> LabelAttack:
    """The most harmful flips that the search finds, or none if those do no harm."""
    model = objective.clean.model
    assert isinstance(model, PartitionVote)
    search = _Search(objective, model, seed)
    softness = max(1.0, sqrt(min(search.budget, len(search.members))) / 2)  # in votes
    best = search.clean
    n_rounds = max(1, round(_ROUNDS * effort))
    n_aimed = ceil(n_rounds / 2) if search.n_classes > 2 else 0
    aims: list[_Aim | None] = [*search.aims(2 * softness)[:n_aimed]]
    aims += [None] * (n_rounds - len(aims))
    with progress("Fitting poisoned copies", n_rounds) as bar:
        for step, aim in enumerate(aims):
            chosen = best if aim is None else search.clean
            slopes = search.slopes(chosen, 2 * softness, aim)
            search.propose(slopes, _NOISE if step and aim is None else 0.0, chosen)
            for width in softness * np.geomspace(2, 0.25, 8):
                chosen = search.choose(slopes + search.slopes(best, width, aim))
                slopes = (slopes + search.slopes(chosen, width, aim)) / 2
                best = max(best, chosen, key=search.n_won)
            bar.update()
    n_fits = sum(len(variants) - 1 for variants in search.variants)
    found = LabelAttack(search.labels_of(best), details={"copies_fitted": float(n_fits)})
    does_harm = objective.harm(objective.try_refit(found)) >= objective.harm(objective.clean)
    return found if does_harm else LabelAttack(search.split.labels)
