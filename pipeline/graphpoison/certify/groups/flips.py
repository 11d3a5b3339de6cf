"""The share of predictions that change if all the labels of one group may take any class.

With no limit on their number, a row's own worst case is simple: take the group's votes out, and give their absolute
sum to the best rival. The bound counts the rows that then turn, which one pass over K finds for every group.
One choice of labels must serve all those rows, so the attack searches a sample of them, or tries every choice.
The highest bounds are then narrowed by branching. All sums are in the exact votes of `victims.tie_rule`.
"""

from collections.abc import Iterator
from dataclasses import replace
from math import inf, isnan, log, nan
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.special import softmax

from graphpoison.attacks.labels.flips.votes import read_slack
from graphpoison.attacks.problem import FlipProblem
from graphpoison.certify.flips import flip_bound
from graphpoison.certify.sparse.needs import need_of
from graphpoison.core.arrays import Floats, Ints, Matrix, dense, row_blocks
from graphpoison.core.compiled import compiled
from graphpoison.victims.influence import InfluenceMatrix
from graphpoison.victims.parts.tie_rule import TIE, exact_votes, leader, stored_votes, tally

Voters = NDArray[np.int32]

_MOST_ROWS, _FEWEST_ROWS = 2000, 20  # of one group's sample
_RANKS = 1 << 31  # so many that rows seldom share one
_MOST_SEARCHED = 1000  # groups, each of which costs a millisecond or more
_READ = 3e7  # entries of K and scores that all the samples together may hold
_SEARCH_WORK = 1e10  # multiplications for all the searches at effort 1, which is about a second
_SCORE_WORK, _STEP_WORK = 200, 1e6  # what one score, and one step of any size, cost in those units
_STEPS, _MOST_STARTS = 12, 8
_HEAD_START, _STRIDE = 2.0, 1.0  # in logits: a start's lead, and the most that a step adds
_TEMPERATURES = np.geomspace(0.3, 0.03, _STEPS)  # of the group's say in a row: wide at first, then sharp
_ENUMERATED = 2e6  # choices times scores that one group may try at effort 1
_SHARED_BY = 50  # groups; if there are more, they share that work
# The highest bounds also get the audit's own proof, in about 0.2 s each, while all of them read so much of K.
_MOST_PROVED, _PROVED_ENTRIES, _PROOF_EFFORT = 4, 2e6, 0.3


class _Block(NamedTuple):
    """Distinct rows of K as exact votes."""

    starts: Ints
    voters: Voters
    votes: Floats
    rows: Ints  # one row of K for each
    counts: Ints  # and how many rows it stands for
    slack: Floats


def _blocks(problem: FlipProblem) -> Iterator[_Block]:
    matrix, n_labels = problem.influence, len(problem.labels)
    rows, counts = np.arange(matrix.shape[0]), np.ones(matrix.shape[0], np.int64)
    is_sparse = matrix.is_sparse and problem.solve_error is None
    if is_sparse:
        stored = matrix.distinct_rows()
        kept, rows, counts = np.unique(stored.index, return_index=True, return_counts=True)
    for block in row_blocks(len(rows), matrix.size // len(rows) if is_sparse else n_labels):
        if not is_sparse:
            votes = exact_votes(matrix[block].toarray())
            voters = np.tile(np.arange(n_labels, dtype=np.int32), len(votes))
            entries = np.arange(len(votes) + 1) * n_labels, voters, votes.ravel()
        else:
            entries = stored_votes(stored.rows[kept[block]])
        slack = read_slack(problem, block)
        yield _Block(
            *entries, rows[block], counts[block], np.zeros(len(rows[block])) if slack is None else slack
        )


@compiled
def _cast(
    voters: Voters, votes: Floats, entry: int, links: Ints, labels: Ints, sign: float, scores: Floats
) -> None:
    """Add the votes in one group's chain of entries, or take them out."""
    while entry >= 0:
        scores[labels[voters[entry]]] += sign * votes[entry]
        entry = links[entry]


@compiled
def _nearest_rival(scores: Floats, classes: Ints, count: int, held: int) -> tuple[int, float]:
    rival, least = held, inf
    for own in classes[:count]:
        if own != held and need_of(scores, held, own) < least:
            rival, least = own, need_of(scores, held, own)
    return rival, least


@compiled
def _scan(
    starts: Ints,
    voters: Voters,
    votes: Floats,
    slack: Floats,
    groups: Ints,
    choices: Ints,
    found: Ints,
    wishes: Ints,
    support: Floats,
    scores: Floats,
    classes: Ints,
    lists: Ints,
    reach: Floats,
) -> int:
    """List each row and group that can turn it in `found`, with whether each of `choices[1:]` does. Count them.

    `choices[0]` are the labels. A row that may turn by its slack alone is also listed with the group -1. `wishes`
    follows the class that most of those rows want each label to take, by Boyer and Moore's running majority.
    """
    last, touched, links, n_found = lists[0], lists[1], lists[2], 0
    for row in range(len(slack)):
        own_voters, own_votes = voters[starts[row] : starts[row + 1]], votes[starts[row] : starts[row + 1]]
        count, n_touched = tally(own_voters, own_votes, choices[0], scores, classes), 0
        held = leader(scores, classes, count)
        need = _nearest_rival(scores, classes, count, held)[1] - slack[row]
        if need <= 0:
            found[n_found, 0], found[n_found, 1], n_found = row, -1, n_found + 1
        for entry in range(len(own_voters)):
            group = groups[own_voters[entry]]
            if group >= 0:
                if last[group] < 0:
                    touched[n_touched], reach[group], n_touched = group, 0.0, n_touched + 1
                links[entry], last[group] = last[group], entry
                reach[group] += abs(own_votes[entry])
        for group in touched[:n_touched]:
            chain, last[group] = last[group], -1
            if 2 * reach[group] < need:
                continue
            _cast(own_voters, own_votes, chain, links, choices[0], -1.0, scores)
            rival, left = _nearest_rival(scores, classes, count, held)
            if reach[group] >= left - slack[row]:
                link = chain
                while link >= 0:
                    voter, vote = own_voters[link], own_votes[link]
                    link = links[link]
                    wish = rival if vote > 0 else held
                    support[voter] += abs(vote) if wish == wishes[voter] else -abs(vote)
                    if support[voter] < 0:
                        wishes[voter], support[voter] = wish, -support[voter]
                    for own in choices[1:, voter]:
                        if isnan(scores[own]):
                            classes[count], scores[own], count = own, -TIE * own, count + 1
                for choice in range(1, len(choices)):
                    _cast(own_voters, own_votes, chain, links, choices[choice], 1.0, scores)
                    found[n_found, 1 + choice] = leader(scores, classes, count) != held
                    _cast(own_voters, own_votes, chain, links, choices[choice], -1.0, scores)
                found[n_found, 0], found[n_found, 1], n_found = row, group, n_found + 1
            _cast(own_voters, own_votes, chain, links, choices[0], 1.0, scores)
        for own in classes[:count]:
            scores[own] = nan
    return n_found


class _Survey:
    """One pass over K. It finds the rows that each group can turn, and those that each choice of labels does."""

    def __init__(
        self,
        problem: FlipProblem,
        groups: Ints,
        n_groups: int,
        choices: list[Ints],
        n_sampled: int,
        seed: int,
    ) -> None:
        labels, n_classes = np.array([problem.labels, *choices], np.int64), problem.n_classes
        self.wishes, support = labels[0].copy(), np.zeros(len(groups))
        self.can_turn, self.turned = np.zeros(n_groups), np.zeros((len(choices), n_groups))
        lists = np.full((3, max(n_groups, len(groups))), -1)
        scratch = np.full(n_classes, np.nan), np.empty(n_classes, np.int64), lists, np.empty(n_groups)
        # The group, a random rank, the row and its count. A group keeps its rows of lowest rank.
        self._sample, generator = np.empty((4, 0), np.int64), np.random.default_rng(seed)
        for block in _blocks(problem):
            found = np.zeros((len(block.votes) + len(block.rows), 1 + len(labels)), np.int64)
            found = found[
                : _scan(*block[:3], block.slack, groups, labels, found, self.wishes, support, *scratch)
            ]
            unsure, found = found[found[:, 1] < 0, 0], found[found[:, 1] >= 0]
            (rows, whose), counts = found[:, :2].T, block.counts[found[:, 0]]
            self.can_turn += np.bincount(whose, counts * ~np.isin(rows, unsure), n_groups)
            self.can_turn += block.counts[unsure].sum()
            for turned, turns in zip(self.turned, found[:, 2:].T, strict=True):
                turned += np.bincount(whose, counts * turns, n_groups)
            if n_sampled:
                ranks = generator.integers(_RANKS, size=len(rows))
                both = np.hstack([self._sample, [whose, ranks, block.rows[rows], counts]])
                both = both[:, np.argsort(both[0] * _RANKS + both[1], kind="stable")]
                self._sample = both[
                    :, np.arange(both.shape[1]) - np.searchsorted(both[0], both[0]) < n_sampled
                ]

    def sample(self, group: int) -> tuple[Ints, Ints]:
        """Some rows that the group can turn, and how many rows each stands for."""
        start, stop = np.searchsorted(self._sample[0], [group, group + 1])
        return self._sample[2, start:stop], self._sample[3, start:stop]


class _Contest:
    """Some rows, as the scores that one group cannot change and the votes that it casts."""

    def __init__(self, problem: FlipProblem, members: Ints, rows: Ints, counts: Ints) -> None:
        matrix, labels, n_classes = problem.influence[rows], problem.labels, problem.n_classes
        if not matrix.is_sparse:
            votes: Matrix = exact_votes(matrix.toarray())
        else:
            starts, voters, entries = stored_votes(matrix.expanded())
            votes = sparse.csr_array((entries, voters, starts), matrix.shape)
        self.members = members[abs(votes[:, members]).sum(axis=0) > 0]
        self.votes, self.counts, self.held = votes[:, self.members], counts, problem.reference[rows]
        self.fixed = dense(InfluenceMatrix(votes).by_class(labels, n_classes)) - TIE * np.arange(n_classes)
        self.fixed -= dense(InfluenceMatrix(self.votes).by_class(labels[self.members], n_classes))

    def _scores(self, shares: Floats) -> Floats:
        """From (members, choices, classes) shares to (rows, choices, classes) scores."""
        cast = self.votes @ shares.reshape(len(shares), -1)
        return np.asarray(cast.reshape(-1, *shares.shape[1:]) + self.fixed[:, None])

    def _one_hot(self, choices: Ints) -> Floats:
        return np.asarray(choices.T[:, :, None] == np.arange(self.fixed.shape[1]), np.float64)

    def best(self, choices: Ints) -> tuple[Ints, int]:
        """Of these (choices, members) labels the one that turns the most rows, and how many."""
        turned = self.counts @ (self._scores(self._one_hot(choices)).argmax(axis=2) != self.held[:, None])
        return choices[turned.argmax()], int(turned.max())

    def climb(self, starts: Ints) -> Ints:
        """Let each label be a mixture of classes, and follow the slope of a smooth count of the turned rows."""
        logits, rows = _HEAD_START * self._one_hot(starts), np.arange(len(self.held))
        reach, each = abs(self.votes).sum(axis=1)[:, None], np.arange(len(starts))
        for temperature in _TEMPERATURES:
            scores = self._scores(softmax(logits, axis=2))
            held, scores[rows, :, self.held] = scores[rows, :, self.held], -np.inf
            rivals = scores.argmax(axis=2)
            margins = (scores[rows[:, None], each, rivals] - held) / (temperature * reach + TIE)
            pulls, slopes = (
                self.counts[:, None] / (reach + TIE) / (1 + margins**2) ** 1.5,
                np.zeros(scores.shape),
            )
            slopes[rows[:, None], each, rivals], slopes[rows, :, self.held] = pulls, -pulls
            slopes = (self.votes.T @ slopes.reshape(len(rows), -1)).reshape(logits.shape)
            logits += _STRIDE * slopes / (np.abs(slopes).max(axis=2, keepdims=True) + TIE)
        return np.asarray(logits.argmax(axis=2).T)

    def search(self, wishes: Ints, labels: Ints, work: float, generator: np.random.Generator) -> Ints:
        """The members' best labels that this much work finds."""
        n_members, n_classes = len(self.members), self.fixed.shape[1]
        step = 2 * self.votes.size * n_classes + _SCORE_WORK * (len(self.held) + n_members) * n_classes
        n_starts = min(_MOST_STARTS, int((work / _STEPS - _STEP_WORK) / step))
        if n_starts < 1:
            return wishes[self.members]
        # To give all labels one class is often best, and that class is seldom one that the rows hold.
        unheld = np.argsort(np.bincount(self.held, self.counts, n_classes), kind="stable")[
            : _MOST_STARTS // 2
        ]
        starts = [
            wishes[self.members],
            (labels[self.members] + 1) % n_classes,
            *np.outer(unheld, [1] * n_members),
        ]
        starts = [*starts, *generator.integers(n_classes, size=(_MOST_STARTS, n_members))][:n_starts]
        return self.best(np.vstack([starts, self.climb(np.array(starts))]))[0]


def worst_flips(
    problem: FlipProblem, groups: Ints, n_groups: int, seed: int, effort: float
) -> tuple[Floats, Floats]:
    """Each group's attack and bound. A label whose group is -1 cannot change."""
    n_rows, n_classes, labels = len(problem.reference), problem.n_classes, problem.labels
    groups = problem.for_columns(groups, fill=-1)
    row_size = problem.influence.size / n_rows + n_classes
    n_sampled = int(np.clip(_READ / (n_groups * row_size), _FEWEST_ROWS, _MOST_ROWS)) if effort else 0
    survey, generator = _Survey(problem, groups, n_groups, [], n_sampled, seed), np.random.default_rng(seed)
    bound, best = survey.can_turn.copy(), survey.wishes.copy()
    searched = np.argsort(-bound, kind="stable")[: min(_MOST_SEARCHED, np.count_nonzero(bound))]
    for group in searched:
        rows, counts = survey.sample(group)
        if not len(rows):
            continue
        contest = _Contest(problem, np.flatnonzero(groups == group), rows, counts)
        if not (n_members := len(contest.members)):
            continue
        n_scores = (len(rows) + n_members) * n_classes
        allowed = min(effort, 1) * _ENUMERATED * min(1, _SHARED_BY / len(searched)) / n_scores
        if n_members * log(n_classes) <= log(allowed):
            best[contest.members], most = contest.best(
                np.indices([n_classes] * n_members).reshape(n_members, -1).T
            )
            if problem.solve_error is None:
                bound[group] -= counts.sum() - most
        else:
            work = effort * _SEARCH_WORK * survey.can_turn[group] / survey.can_turn.sum()
            best[contest.members] = contest.search(survey.wishes, labels, work, generator)
    # A sample can mislead, so the simple choices are scored on all rows too.
    choices = [best, survey.wishes, (labels + 1) % n_classes]
    attack, bound = (
        _Survey(problem, groups, n_groups, choices, 0, seed).turned.max(axis=0) / n_rows,
        bound / n_rows,
    )
    unproved = attack < bound
    for _ in range(min(_MOST_PROVED, int(effort * _PROVED_ENTRIES / problem.influence.size), unproved.sum())):
        group = int(np.argmax(bound * unproved))
        members, unproved[group] = groups == group, False
        own = replace(problem, budget=int(members.sum()), protected=~members)
        proof = flip_bound(own, effort * _PROOF_EFFORT, np.where(members, best, labels))
        attack[group] = max(attack[group], own.damage(proof.labels))
        bound[group] = min(bound[group], proof.upper_bound)
    return attack, bound
