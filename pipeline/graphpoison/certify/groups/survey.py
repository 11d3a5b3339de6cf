"""One pass over K, which finds the rows that each group of labels can turn.

With no limit on the number of flips, a row's worst case is simple: take the group's votes out, and give their absolute
sum to the nearest rival. The same pass scores some choices of labels for all groups at once, each group on its own.
All sums are in the exact votes of the tie rule.
"""

from collections.abc import Iterator
from math import inf, isnan
from typing import NamedTuple

import numpy as np

from graphpoison.attacks.labels.flips.votes import read_slack
from graphpoison.attacks.problem import FlipProblem
from graphpoison.certify.per_row import Voters, clear_listed, need_of
from graphpoison.core.arrays import Bools, Floats, Ints, row_blocks
from graphpoison.core.compiled import compiled
from graphpoison.victims.parts.tie_rule import TIE, exact_votes, leader, stored_votes, tally

_N_RANKS = 1 << 31  # so many that rows seldom share one
_ANY_GROUP = -1  # stands for a row that the error of the solve alone may turn


class Sample(NamedTuple):
    """Some rows of K that one group can turn."""

    rows: Ints
    weights: Ints  # how many equal rows each stands for


class _Block(NamedTuple):
    """Distinct rows of K, as exact votes in CSR form."""

    starts: Ints
    voters: Voters
    votes: Floats
    rows: Ints  # one row of K for each
    weights: Ints  # and how many it stands for
    slack: Floats  # the votes to allow for the error of the solve


class _Pairs(NamedTuple):
    """Each row of a block, with each group that can turn it."""

    rows: Ints
    groups: Ints
    turned: Bools  # (pairs, choices) whether each choice of the group's labels does


class _Wishes(NamedTuple):
    """For each label, a running majority (Boyer and Moore, 1991) of the classes that would harm its rows most."""

    classes: Ints
    lead: Floats


class _Scratch(NamedTuple):
    """For one row at a time. The entries of each group are linked in a chain."""

    scores: Floats  # (classes,) see `tally`
    listed: Ints
    present: Ints  # the groups that have a vote in the row
    last_entry: Ints  # (groups,) or -1
    entry_before: Ints  # (entries,) the one before it in its group, or -1
    reach: Floats  # (groups,) the sum of its absolute votes


class Survey:
    """What each group can do to the rows of a problem whose reference is the clean predictions.

    `groups` gives each label's group, or -1 if it cannot change. Each of the `choices` gives every label a class.
    """

    def __init__(
        self,
        problem: FlipProblem,
        groups: Ints,
        n_groups: int,
        choices: list[Ints],
        n_sampled: int,
        seed: int,
    ) -> None:
        n_labels = len(groups)
        labels = np.array(problem.labels, np.int64)
        choice_array = np.array(choices, np.int64).reshape(len(choices), n_labels)
        wishes = _Wishes(labels.copy(), np.zeros(n_labels))
        scratch = _Scratch(
            scores=np.full(problem.n_classes, np.nan),
            listed=np.empty(problem.n_classes, np.int64),
            present=np.empty(n_groups, np.int64),
            last_entry=np.full(n_groups, -1),
            entry_before=np.empty(n_labels, np.int64),
            reach=np.empty(n_groups),
        )
        self.can_turn = np.zeros(n_groups)  # rows of K, each under the labels that suit it best
        self.turned = np.zeros((len(choices), n_groups))  # rows of K, under each choice
        # For each label, the class that most of the rows in its group's reach call for.
        self.wishes = wishes.classes
        self._n_sampled = n_sampled
        self._generator = np.random.default_rng(seed)
        # Lines of groups, random ranks, rows and weights, sorted by the first two.
        self._sampled = np.empty((4, 0), np.int64)

        for block in _blocks(problem):
            room = len(block.votes) + len(block.rows)
            pairs = _Pairs(
                rows=np.empty(room, np.int64),
                groups=np.empty(room, np.int64),
                turned=np.zeros((room, len(choices)), bool),
            )
            n_pairs = _scan(block, groups, labels, choice_array, scratch, wishes, pairs)
            self._add(block, _Pairs._make(array[:n_pairs] for array in pairs))

    def sample(self, group: int) -> Sample:
        """At most `n_sampled` of the rows that the group can turn, drawn at random."""
        groups, _, rows, weights = self._sampled
        start, stop = np.searchsorted(groups, [group, group + 1])
        return Sample(rows[start:stop], weights[start:stop])

    def _add(self, block: _Block, pairs: _Pairs) -> None:
        n_groups = len(self.can_turn)
        has_group = pairs.groups != _ANY_GROUP
        in_doubt = pairs.rows[~has_group]
        rows, groups, turned = (array[has_group] for array in pairs)
        weights = block.weights[rows]
        # A row in doubt counts once for every group.
        self.can_turn += np.bincount(groups, np.where(np.isin(rows, in_doubt), 0, weights), n_groups)
        self.can_turn += block.weights[in_doubt].sum()
        for totals, is_turned in zip(self.turned, turned.T, strict=True):
            totals += np.bincount(groups[is_turned], weights[is_turned], n_groups)
        if self._n_sampled:
            self._add_to_samples(groups, block.rows[rows], weights)

    def _add_to_samples(self, groups: Ints, rows: Ints, weights: Ints) -> None:
        """Each pair gets a random rank, and a group keeps its pairs of lowest rank."""
        ranks = self._generator.integers(_N_RANKS, size=len(rows))
        candidates = np.hstack([self._sampled, [groups, ranks, rows, weights]])
        groups, ranks, _, _ = candidates
        order = np.argsort(groups * _N_RANKS + ranks, kind="stable")
        place_in_group = np.arange(len(order)) - np.searchsorted(groups[order], groups[order])
        self._sampled = candidates[:, order[place_in_group < self._n_sampled]]


def _blocks(problem: FlipProblem) -> Iterator[_Block]:
    matrix = problem.influence
    if matrix.is_sparse and problem.solve_error is None:
        stored = matrix.distinct_rows()
        used, rows, weights = np.unique(stored.index, return_index=True, return_counts=True)
        for block in row_blocks(len(rows), matrix.size // len(rows)):
            no_slack = np.zeros(len(rows[block]))
            yield _Block(*stored_votes(stored.rows[used[block]]), rows[block], weights[block], no_slack)
        return
    n_rows, n_labels = matrix.shape
    for block in row_blocks(n_rows, n_labels):
        votes = exact_votes(matrix[block].toarray())
        slack = read_slack(problem, block)
        yield _Block(
            starts=np.arange(len(votes) + 1) * n_labels,
            voters=np.tile(np.arange(n_labels, dtype=np.int32), len(votes)),
            votes=votes.ravel(),
            rows=np.arange(block.start, block.stop),
            weights=np.ones(len(votes), np.int64),
            slack=np.zeros(len(votes)) if slack is None else slack,
        )


class _Chain(NamedTuple):
    """The votes of one group in one row."""

    voters: Voters  # of the whole row
    votes: Floats
    entry_before: Ints
    last_entry: int


@compiled
def _scan(
    block: _Block,
    groups: Ints,
    labels: Ints,
    choices: Ints,
    scratch: _Scratch,
    wishes: _Wishes,
    pairs: _Pairs,
) -> int:
    """Fill `pairs` and return their number, and move the `wishes` on. `choices` has the shape (choices, labels)."""
    scores, listed, present, last_entry, entry_before, reach = scratch
    n_pairs = 0
    for row, slack in enumerate(block.slack):
        voters = block.voters[block.starts[row] : block.starts[row + 1]]
        votes = block.votes[block.starts[row] : block.starts[row + 1]]
        n_listed = tally(voters, votes, labels, scores, listed)
        held = leader(scores, listed, n_listed)
        _, clean_need = _nearest_rival(scores, listed[:n_listed], held)
        if clean_need <= slack:
            pairs.rows[n_pairs] = row
            pairs.groups[n_pairs] = _ANY_GROUP
            n_pairs += 1

        n_present = _link_groups(voters, votes, groups, scratch)
        for group in present[:n_present]:
            chain = _Chain(voters, votes, entry_before, last_entry[group])
            last_entry[group] = -1
            if 2 * reach[group] < clean_need - slack:
                continue
            _cast(chain, labels, -1.0, scores)
            rival, need = _nearest_rival(scores, listed[:n_listed], held)
            if reach[group] >= need - slack:
                _add_wishes(chain, rival, held, wishes)
                for choice in range(len(choices)):
                    n_listed = _list_classes(chain, choices[choice], scores, listed, n_listed)
                    _cast(chain, choices[choice], 1.0, scores)
                    pairs.turned[n_pairs, choice] = leader(scores, listed, n_listed) != held
                    _cast(chain, choices[choice], -1.0, scores)
                pairs.rows[n_pairs] = row
                pairs.groups[n_pairs] = group
                n_pairs += 1
            _cast(chain, labels, 1.0, scores)
        clear_listed(scores, listed[:n_listed])
    return n_pairs


@compiled
def _nearest_rival(scores: Floats, listed: Ints, held: int) -> tuple[int, float]:
    """That class, and its need."""
    nearest = held
    least_need = inf
    for rival in listed:
        if rival != held and need_of(scores, held, rival) < least_need:
            nearest = rival
            least_need = need_of(scores, held, rival)
    return nearest, least_need


@compiled
def _link_groups(voters: Voters, votes: Floats, groups: Ints, scratch: _Scratch) -> int:
    """Chain the entries of each group in one row, and return the number of groups present."""
    _, _, present, last_entry, entry_before, reach = scratch
    n_present = 0
    for entry in range(len(voters)):
        group = groups[voters[entry]]
        if group < 0:
            continue
        if last_entry[group] < 0:
            present[n_present] = group
            n_present += 1
            reach[group] = 0.0
        entry_before[entry] = last_entry[group]
        last_entry[group] = entry
        reach[group] += abs(votes[entry])
    return n_present


@compiled
def _cast(chain: _Chain, labels: Ints, sign: float, scores: Floats) -> None:
    """Add the votes to the `scores` of these labels' classes, or with the `sign` -1 take them out."""
    entry = chain.last_entry
    while entry >= 0:
        scores[labels[chain.voters[entry]]] += sign * chain.votes[entry]
        entry = chain.entry_before[entry]


@compiled
def _list_classes(chain: _Chain, labels: Ints, scores: Floats, listed: Ints, n_listed: int) -> int:
    """List those of these labels' classes that `tally` left out, and return the new count."""
    entry = chain.last_entry
    while entry >= 0:
        new = labels[chain.voters[entry]]
        if isnan(scores[new]):
            scores[new] = -TIE * new
            listed[n_listed] = new
            n_listed += 1
        entry = chain.entry_before[entry]
    return n_listed


@compiled
def _add_wishes(chain: _Chain, rival: int, held: int, wishes: _Wishes) -> None:
    """A positive vote harms the row by joining the `rival`, and a negative one by joining the `held` class."""
    entry = chain.last_entry
    while entry >= 0:
        label = chain.voters[entry]
        vote = chain.votes[entry]
        wish = rival if vote > 0 else held
        wishes.lead[label] += abs(vote) if wish == wishes.classes[label] else -abs(vote)
        if wishes.lead[label] < 0:
            wishes.classes[label] = wish
            wishes.lead[label] = -wishes.lead[label]
        entry = chain.entry_before[entry]
