"""The strongest attack on edges: surrogates propose changes in growing stages, and fresh fits choose among them.

No stage reads the budget, which only cuts the last one short. So a larger budget passes through every whole stage
of a smaller one, and keeps the most harmful.
"""

from dataclasses import dataclass

import numpy as np

from graphpoison.attacks.edges.changes import Changes
from graphpoison.attacks.edges.problem import EdgeAttack, EdgeProblem
from graphpoison.attacks.edges.ranking import best_changes
from graphpoison.attacks.edges.surrogate import FADING, HARMONIC, SMOOTHING, Kind, Surrogate
from graphpoison.core.arrays import Floats
from graphpoison.core.errors import GraphPoisonError
from graphpoison.core.options import option
from graphpoison.core.progress import progress
from graphpoison.core.resources import one_blas_thread, require_memory
from graphpoison.victims.influence import Influence

# Fits and solves cost more on more nodes. So with each node, a stage between two fits adds this share of the changes
# so far, within these limits. Likewise a round, whose changes are chosen together, without regard to each other.
_STAGE_GROWTH, _STAGE_GROWTH_RANGE = 1 / 2500, (0.05, 3.0)
_ROUND_GROWTH, _ROUND_GROWTH_RANGE = 1 / 20_000, (0.15, 1.0)
_NODES_A_CHANGE = 2000  # on more nodes, no round is as small as one change
_ENTRIES_A_NODE = 20  # a graph with more costs a round as much as one with more nodes
_LEAST_EFFORT = 0.1  # a stage then takes nearly all of any budget
_CONTEST = (
    128  # changes; where stages double, only the winner there goes on. Smoothing pays only from about here
)
_ARRAYS = 16  # of a score for each node and class, that are held at once
_SHORTLIST = 8  # where a round makes one change, so many are worked out exactly
_WEAKEST = 0.1  # of a round's leading gains; a weaker change waits for a fresh ranking


@dataclass(frozen=True)
class _Fit:
    """The real victim after some changes."""

    changes: Changes
    influence: Influence
    scores: Floats  # of every node; 0 where it has none
    harm: float


def _measured(problem: EdgeProblem, changes: Changes, influence: Influence) -> _Fit:
    """A row that has lost its prediction wins the attacker nothing."""
    rule, labels, n_nodes = problem.rule, problem.labels, problem.weights.shape[0]
    scores, predictions = np.zeros((n_nodes, problem.n_classes or 1)), np.full(n_nodes, np.nan)
    predictions[influence.rows] = rule.predict(influence.matrix, labels)
    found = predictions[problem.rows]
    if problem.n_classes is None:
        scores[influence.rows, 0], scores[problem.labeled, 0] = predictions[influence.rows], labels
        harm = float(np.sqrt(np.mean(np.nan_to_num(found - problem.reference) ** 2)))
        harm = -harm if problem.targeted else harm
    else:
        scores[influence.rows], scores[problem.labeled, labels] = rule.scores(influence.matrix, labels), 1.0
        scores += rule.head_starts
        harm = float(np.mean(((found == problem.reference) == problem.targeted) & ~np.isnan(found)))
    return _Fit(changes, influence, scores, -np.inf if problem.targeted and np.isnan(found).any() else harm)


def _sizes(problem: EdgeProblem, done: int, effort: float) -> tuple[int, int]:
    """How many changes a stage and a round make, after `done`."""
    n_nodes = problem.weights.shape[0]
    least = max(1, n_nodes // _NODES_A_CHANGE) if not problem.targeted else 1
    stage = np.clip(_STAGE_GROWTH * n_nodes, *_STAGE_GROWTH_RANGE) * done / effort
    size = max(n_nodes, problem.weights.nnz / _ENTRIES_A_NODE)
    one_round = np.clip(_ROUND_GROWTH * size, *_ROUND_GROWTH_RANGE) * done / effort
    return max(least, round(stage)), max(least, round(one_round))


def _round(surrogate: Surrogate, made: Changes, size: int) -> Changes:
    problem, seen = surrogate.problem, surrogate.seen(surrogate.scores)
    softness = problem.softness(seen)
    slope = problem.gain(seen, softness)[1]
    if problem.n_classes is None and not problem.targeted and not slope.any():
        # Measured from its own predictions the gain has no slope at the start. Go where there is most room.
        slope += 1.0 if problem.labels.max() - seen.mean() > seen.mean() - problem.labels.min() else -1.0
    changes, gains = best_changes(surrogate, slope, made, max(size, _SHORTLIST))
    if not len(changes):
        return changes
    if size == 1:
        worths = []
        for column, row in surrogate.each_alone(changes[:_SHORTLIST]):
            after = surrogate.seen(surrogate.scores + np.outer(column, row))
            worths.append(problem.damage(after) + problem.gain(after, softness)[0] * bool(problem.n_classes))
        return changes[np.array([np.argmax(worths)])]
    # Two changes at one node would count the same gain twice.
    chosen, is_used = list[int](), np.zeros(len(surrogate.scores), bool)
    for place, ends in enumerate(changes.ends[gains >= _WEAKEST * np.median(gains[: 1 + size // 4])]):
        if len(chosen) < size and not is_used[ends].any():
            is_used[ends] = surrogate.is_free[ends]
            chosen.append(place)
    return changes[np.array(chosen)]


def _stage(problem: EdgeProblem, kind: Kind, start: _Fit, end: int, effort: float) -> _Fit | None:
    """The victim's fit after `end` changes, or None if there is no further change, or the victim refuses it."""
    made = start.changes
    surrogate = Surrogate(problem, kind, made.applied(problem.weights), start.influence, start.scores)
    while len(made) < min(end, problem.budget):
        if not len(more := _round(surrogate, made, _sizes(problem, len(made), effort)[1])):
            break
        more = more[: min(end, problem.budget) - len(made)]
        surrogate.change(more)
        made += more
    if made is start.changes:
        return None
    try:
        return _measured(problem, made, problem.refit(surrogate.weights))
    except GraphPoisonError:
        return None


def _is_done(problem: EdgeProblem, fit: _Fit) -> bool:
    return len(fit.changes) >= problem.budget or (problem.n_classes is not None and fit.harm == 1)


@one_blas_thread()
def search_edges(problem: EdgeProblem, effort: float = 1.0) -> EdgeAttack:
    effort = max(effort, _LEAST_EFFORT)
    require_memory(
        8 * _ARRAYS * problem.weights.shape[0] * (problem.n_classes or 1),
        "The search for edges",
        f"Choose {option('solver', 'dice')}, or use fewer classes.",
    )
    kinds = [HARMONIC] if problem.is_propagation else [HARMONIC, FADING, SMOOTHING]
    fit = _measured(problem, Changes.none(), problem.influence)
    best, harm, n_fits = fit.changes, fit.harm, 0
    history: dict[str, list[float]] = {"damage": [abs(harm)], "edges": [0.0]}
    with progress("Changing edges", problem.budget) as bar:
        while not _is_done(problem, fit):
            done, softness = len(fit.changes), problem.softness(fit.scores[problem.rows])
            end = done + _sizes(problem, done, effort)[0]
            tried = {kind: own for kind in kinds if (own := _stage(problem, kind, fit, end, effort))}
            if not tried:
                break
            worths = {
                kind: (own.harm, problem.gain(own.scores[problem.rows], softness)[0])
                for kind, own in tried.items()
            }
            winner = max(worths, key=worths.__getitem__)
            fit, n_fits = tried[winner], n_fits + len(tried)
            kinds = [winner] if end >= max(2 * done, _CONTEST) else kinds
            if fit.harm > harm:
                best, harm = fit.changes, fit.harm
            history["damage"].append(abs(harm))
            history["edges"].append(float(len(fit.changes)))
            bar.update(len(fit.changes) - done)
    return EdgeAttack(best, history, {"fits": float(n_fits)})
