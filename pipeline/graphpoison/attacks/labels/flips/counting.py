"""The compiled loops that count wrong rows: those that are not predicted to be of their reference class.

All take `scores` (classes, rows) as they stand under the labels `held`, and bring both up to each of
`candidates` (candidates, labels) in turn, at a cost that grows with the number of labels that differ.
The other arrays are those of `VoteTable`, where no comparison of two scores is ever a draw.
"""

from math import inf

import numpy as np
from numpy.typing import NDArray

from graphpoison.core.arrays import Floats, Ints
from graphpoison.core.compiled import compiled


@compiled
def _relabel(scores: Floats, held: Ints, labels: Ints, votes: Floats) -> None:
    for label in range(len(labels)):
        if labels[label] != held[label]:
            old, new, vote = scores[held[label]], scores[labels[label]], votes[label]
            for row in range(len(vote)):
                old[row] -= vote[row]
                new[row] += vote[row]
            held[label] = labels[label]


@compiled
def _measure_leads(scores: Floats, reference: Ints, weights: Ints, leads: Floats) -> int:
    """Write each row's lead, its reference class's score less the best other one. Returns the wrong rows."""
    for row in range(len(leads)):
        leads[row] = -inf
    for rival in range(len(scores)):
        score = scores[rival]
        for row in range(len(leads)):
            other = -inf if reference[row] == rival else score[row]
            leads[row] = other if other > leads[row] else leads[row]
    wrong = 0
    for row in range(len(leads)):
        leads[row] = scores[reference[row], row] - leads[row]
        wrong += weights[row] * (leads[row] < 0)
    return wrong


@compiled
def count_wrong(
    scores: Floats,
    held: Ints,
    candidates: Ints,
    votes: Floats,
    reference: Ints,
    weights: Ints,
    leads: Floats,
    counts: Ints,
) -> None:
    """Write the wrong rows under each candidate into `counts`."""
    for index in range(len(candidates)):
        _relabel(scores, held, candidates[index], votes)
        counts[index] = _measure_leads(scores, reference, weights, leads)


@compiled
def count_after_decisive_votes(
    scores: Floats,
    held: Ints,
    candidates: Ints,
    votes: Floats,
    reference: Ints,
    weights: Ints,
    leads: Floats,
    largest: Floats,
    ranked_votes: Floats,
    voters: NDArray[np.int32],
    gaps: Floats,
    counts: Ints,
) -> int:
    """Add to `counts` (candidates, labels, classes + 1) the wrong rows after one more flip.

    The count for giving a label some class is the entry of that class plus the last entry, which all classes
    share. A flip moves a lead by at most twice its vote, so each row reads its votes by falling size and stops at
    half its lead. Returns the number of votes read.
    """
    n_classes, n_read = len(scores), 0
    for index in range(len(candidates)):
        _relabel(scores, held, candidates[index], votes)
        wrong, count = _measure_leads(scores, reference, weights, leads), counts[index]
        for label in range(len(held)):
            count[label, n_classes] += wrong
        for row in range(len(leads)):
            needed = abs(leads[row]) / 2
            if largest[row] < needed:
                continue
            # A gap is how far a class is ahead of the reference. `top` has the first, `second` is the next.
            own, weight = reference[row], weights[row]
            first, second, top = -inf, -inf, 0
            for rival in range(n_classes):
                gap = -inf if rival == own else scores[rival, row] - scores[own, row]
                gaps[rival] = gap
                top = rival if gap > first else top
                lower = gap if gap < first else first
                second = lower if lower > second else second
                first = gap if gap > first else first
            leader = top if first > 0 else own
            for rank in range(len(held)):
                vote, label = ranked_votes[row, rank], voters[row, rank]
                if abs(vote) < needed:
                    break
                n_read += 1
                old = held[label]
                if (
                    old != leader and 0 < vote < 2 * needed
                ):  # it counts twice only by leaving the class that leads
                    continue
                # Take the vote from its class: that lowers one gap, or raises all if the class is the reference.
                rise = vote if old == own else 0.0
                of_top = first - vote if old == top else first + rise
                of_rest = second + rise
                if old != top and gaps[old] - vote > of_rest:
                    of_rest = gaps[old] - vote
                best = of_top if of_top > of_rest else of_rest
                count[label, n_classes] += weight * ((best > 0) - (first > 0))
                # Give it to a new class. That matters if the class is the reference, if the vote lifts the
                # class ahead, or if a negative vote drags down the only class that is ahead.
                count[label, own] += weight * ((best > vote) - (best > 0))
                if best < 0 < best + vote:
                    if second + rise + vote < 0:
                        count[label, top] += weight
                    else:
                        for rival in range(n_classes):
                            count[label, rival] += weight * (gaps[rival] + rise + vote > 0)
                elif of_top + vote < 0 < of_top and of_rest < 0:
                    count[label, top] -= weight
    return n_read


@compiled
def count_after_every_vote(
    scores: Floats,
    held: Ints,
    candidates: Ints,
    votes: Floats,
    signed_weights: Ints,
    firsts: Ints,
    gaps: Floats,
    counts: Ints,
) -> None:
    """For two classes: add to `counts` (candidates, labels) the signed weight of the rows that class 1 has
    after one more flip. Labels before a candidate's entry in `firsts` are skipped.
    """
    for index in range(len(candidates)):
        _relabel(scores, held, candidates[index], votes)
        for row in range(len(gaps)):
            gaps[row] = scores[0, row] - scores[1, row]
        for label in range(firsts[index], len(held)):
            vote, step, total = votes[label], 2.0 - 4.0 * held[label], 0
            for row in range(len(gaps)):
                weight = signed_weights[row]
                total += weight if gaps[row] < step * vote[row] else 0
            counts[index, label] += total
