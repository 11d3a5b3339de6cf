"""The share of predictions that change if all the labels of one group may take any class.

The bound counts the rows that the group can turn one at a time, which `survey` finds. But one choice of labels must
serve all those rows. So the attack tries every choice on a sample of them, which also lowers the bound, or else climbs
a smoothed count. The highest bounds are then narrowed by branch and bound.
"""

from dataclasses import replace
from math import log
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.special import softmax

from graphpoison.attacks.problem import FlipProblem
from graphpoison.certify.flips import flip_bound
from graphpoison.certify.groups.survey import Sample, Survey
from graphpoison.core.arrays import Floats, Ints, Matrix, dense
from graphpoison.victims.influence import InfluenceMatrix
from graphpoison.victims.parts.tie_rule import TIE, exact_votes, stored_votes

# The samples.
_FEWEST_ROWS = 20  # for one group
_MOST_ROWS = 2000
_SAMPLED_CELLS = 3e7  # entries of K and scores that all the samples together may hold
_MOST_SEARCHED = 1000  # groups, each of which costs a millisecond or more

# Trying every choice.
_ENUMERATED = 2e6  # choices times scores that one group may try at effort 1
_SHARED_BY = 50  # groups; if there are more, they share that work

# The climb. Work is counted in multiplications.
_CLIMB_WORK = 1e10  # for all the groups at effort 1, which is about a second
_SCORE_WORK = 200  # for one score
_STEP_WORK = 1e6  # for one step of any size
_MOST_STARTS = 8
_START_LEAD = 2.0  # of a start's class over the others, in logits; a step adds at most 1
_TEMPERATURES = np.geomspace(0.3, 0.03, 12)  # for each step, as a share of the group's votes in a row

# Branch and bound, in about 0.2 s for each group.
_MOST_PROVED = 4  # groups
_PROVED_CELLS = 2e6  # entries of K that all those proofs may read at effort 1
_PROOF_EFFORT = 0.3


class GroupRisks(NamedTuple):
    """For each group, the damage if all its labels may be wrong."""

    attack: Floats
    bound: Floats


def worst_flips(problem: FlipProblem, groups: Ints, n_groups: int, seed: int, effort: float) -> GroupRisks:
    """Attack and bound each group, as shares of the rows. The problem's budget plays no part.

    `groups` gives each label's group, or -1 if it cannot change. The reference must be the clean predictions.
    """
    n_rows = len(problem.reference)
    groups = problem.for_columns(groups, fill=-1)
    n_sampled = 0
    if effort:
        row_size = problem.influence.size / n_rows + problem.n_classes
        n_sampled = int(np.clip(_SAMPLED_CELLS / (n_groups * row_size), _FEWEST_ROWS, _MOST_ROWS))
    survey = Survey(problem, groups, n_groups, [], n_sampled, seed)
    best_labels, bound = _search_samples(problem, groups, survey, seed, effort)

    # A sample can mislead, so the simple choices are scored on all rows too.
    choices = [best_labels, survey.wishes, _next_classes(problem)]
    attack = Survey(problem, groups, n_groups, choices, 0, seed).turned.max(axis=0)
    risks = GroupRisks(attack / n_rows, bound / n_rows)
    _prove_highest(problem, groups, best_labels, effort, risks)
    return risks


def _next_classes(problem: FlipProblem) -> Ints:
    """A choice in which every label is wrong."""
    return (problem.labels + 1) % problem.n_classes


def _search_samples(
    problem: FlipProblem, groups: Ints, survey: Survey, seed: int, effort: float
) -> tuple[Ints, Floats]:
    """The best class found for each label, and each group's bound in rows."""
    generator = np.random.default_rng(seed)
    best_labels = survey.wishes.copy()
    bound = survey.can_turn.copy()
    searched = np.argsort(-bound, kind="stable")[: min(_MOST_SEARCHED, np.count_nonzero(bound))]
    for group in searched:
        sample = survey.sample(group)
        if not len(sample.rows):
            continue
        contest = _Contest(problem, np.flatnonzero(groups == group), sample)
        members = contest.members
        if not len(members):
            continue
        n_scores = (len(sample.rows) + len(members)) * problem.n_classes
        most_choices = min(effort, 1) * _ENUMERATED * min(1, _SHARED_BY / len(searched)) / n_scores
        if len(members) * log(problem.n_classes) <= log(most_choices):
            choices = np.indices([problem.n_classes] * len(members)).reshape(len(members), -1).T
            n_turned = contest.count_turned(choices)
            best_labels[members] = choices[n_turned.argmax()]
            if problem.solve_error is None:
                bound[group] -= sample.weights.sum() - n_turned.max()
        else:
            work = effort * _CLIMB_WORK * survey.can_turn[group] / survey.can_turn.sum()
            starts = [survey.wishes[members], _next_classes(problem)[members]]
            best_labels[members] = contest.search(starts, work, generator)
    return best_labels, bound


def _prove_highest(
    problem: FlipProblem, groups: Ints, best_labels: Ints, effort: float, risks: GroupRisks
) -> None:
    """Narrow the gaps under the highest bounds, in place."""
    attack, bound = risks
    with_gap = np.flatnonzero(attack < bound)
    n_proved = min(_MOST_PROVED, int(effort * _PROVED_CELLS / problem.influence.size))
    for group in with_gap[np.argsort(-bound[with_gap], kind="stable")][:n_proved]:
        is_member = groups == group
        variant = replace(problem, budget=int(is_member.sum()), protected=~is_member)
        proof = flip_bound(variant, effort * _PROOF_EFFORT, np.where(is_member, best_labels, problem.labels))
        attack[group] = max(attack[group], variant.damage(proof.labels))
        bound[group] = min(bound[group], proof.upper_bound)


class _Contest:
    """A sample of rows, as the scores that one group cannot change and the votes that it casts.

    A *choice* gives a class to each of the `members`: those of the group's labels that have a vote in these rows.
    """

    def __init__(self, problem: FlipProblem, members: Ints, sample: Sample) -> None:
        votes = _exact_rows(problem.influence[sample.rows])
        self.members = members[abs(votes[:, members]).sum(axis=0) > 0]
        self._votes = votes[:, self.members]
        self._weights = sample.weights
        self._held = problem.reference[sample.rows]
        self._n_classes = n_classes = problem.n_classes
        scores = dense(InfluenceMatrix(votes).by_class(problem.labels, n_classes)) - TIE * np.arange(
            n_classes
        )
        of_members = dense(InfluenceMatrix(self._votes).by_class(problem.labels[self.members], n_classes))
        self._fixed_scores = scores - of_members

    def count_turned(self, choices: Ints) -> Ints:
        """For each of the (choices, members), the rows of K that it turns."""
        predictions = self._scores(self._one_hot(choices)).argmax(axis=2)
        return np.asarray(self._weights @ (predictions != self._held[:, None]))

    def search(self, starts: list[Ints], work: float, generator: np.random.Generator) -> Ints:
        """The best choice that this much work finds, from these `starts` and a few others; at worst the first."""
        n_members = len(self.members)
        per_start = (2 * self._votes.size + _SCORE_WORK * (len(self._held) + n_members)) * self._n_classes
        n_starts = min(_MOST_STARTS, int((work / len(_TEMPERATURES) - _STEP_WORK) / per_start))
        if n_starts < 1:
            return starts[0]
        # To give all labels one class is often best, and that class is seldom one that the rows hold.
        least_held = np.argsort(np.bincount(self._held, self._weights, self._n_classes), kind="stable")
        unanimous = [np.full(n_members, new) for new in least_held[: _MOST_STARTS // 2]]
        at_random = generator.integers(self._n_classes, size=(_MOST_STARTS, n_members))
        choices = np.vstack([*starts, *unanimous, at_random])[:n_starts]
        choices = np.vstack([choices, self._climb(choices)])
        return np.asarray(choices[self.count_turned(choices).argmax()])

    def _climb(self, choices: Ints) -> Ints:
        """Let each label be a mixture of classes, and follow the slope of a smooth count of the turned rows.

        A row counts `m / sqrt(1 + m^2)` for its nearest rival's margin m, in units that shrink with the temperature.
        `TIE` only keeps the quotients finite.
        """
        logits = _START_LEAD * self._one_hot(choices)
        rows = np.arange(len(self._held))
        reach = abs(self._votes).sum(axis=1)[:, None]
        for temperature in _TEMPERATURES:
            scores = self._scores(softmax(logits, axis=2))
            of_held = scores[rows, :, self._held]
            scores[rows, :, self._held] = -np.inf
            # The place of each row's nearest rival under each choice.
            of_rivals = rows[:, None], np.arange(len(choices)), scores.argmax(axis=2)
            margins = (scores[of_rivals] - of_held) / (temperature * reach + TIE)
            margin_slopes = self._weights[:, None] / (reach + TIE) / (1 + margins**2) ** 1.5
            score_slopes = np.zeros(scores.shape)
            score_slopes[of_rivals] = margin_slopes
            score_slopes[rows, :, self._held] = -margin_slopes
            slopes = (self._votes.T @ score_slopes.reshape(len(rows), -1)).reshape(logits.shape)
            logits += slopes / (np.abs(slopes).max(axis=2, keepdims=True) + TIE)
        return np.asarray(logits.argmax(axis=2).T)

    def _one_hot(self, choices: Ints) -> Floats:
        """From (choices, members) classes to (members, choices, classes) mixtures."""
        return np.asarray(choices.T[:, :, None] == np.arange(self._n_classes), np.float64)

    def _scores(self, mixtures: Floats) -> Floats:
        """From (members, choices, classes) mixtures to (rows, choices, classes) scores."""
        cast = self._votes @ mixtures.reshape(len(mixtures), -1)
        return np.asarray(cast.reshape(-1, *mixtures.shape[1:]) + self._fixed_scores[:, None])


def _exact_rows(matrix: InfluenceMatrix) -> Matrix:
    """As exact votes, which stay sparse if the rows are."""
    if not matrix.is_sparse:
        return exact_votes(matrix.toarray())
    starts, voters, votes = stored_votes(matrix.expanded())
    return sparse.csr_array((votes, voters, starts), matrix.shape)
