"""The strongest attack on edges: surrogates propose changes in growing stages, and fresh fits choose among them.

A *stage* is the changes between two fits. It consists of *rounds*, whose changes are ranked together, without regard
to each other. No stage reads the budget, which only cuts the last one short. So a larger budget passes through every
whole stage of a smaller one, and keeps the most harmful.
"""

from dataclasses import dataclass

import numpy as np

from graphpoison.attacks.edges.problem import Changes, EdgeAttack, EdgeProblem
from graphpoison.attacks.edges.ranking import Candidates, best_changes
from graphpoison.attacks.edges.surrogate import FADING, HARMONIC, SMOOTHING, Kind, Surrogate
from graphpoison.core.arrays import Floats
from graphpoison.core.errors import GraphPoisonError
from graphpoison.core.options import option
from graphpoison.core.progress import progress
from graphpoison.core.resources import one_blas_thread, require_memory
from graphpoison.victims.influence import Influence

# Each stage and round adds a share of the changes so far. Fits and solves cost more on a larger graph, so the share is
# a rate times the number of nodes, kept within a range.
_STAGE_GROWTH = 1 / 2500
_STAGE_GROWTH_RANGE = (0.05, 3.0)
_ROUND_GROWTH = 1 / 20_000
_ROUND_GROWTH_RANGE = (0.15, 1.0)
_ENTRIES_A_NODE = 20  # so many stored weights cost a round as much as a node
_NODES_A_CHANGE = 2000  # unless it is targeted, a round makes at least one change for so many nodes
_LEAST_EFFORT = 0.1  # a stage then takes nearly all of any budget

_CONTEST = 128  # changes; past them, once a stage doubles their number, only the leading surrogate goes on
_SHORTLIST = 8  # where a round makes one change, so many are worked out exactly
_WEAKEST = 0.1  # of a round's leading gains; a weaker change waits for a fresh ranking
_ARRAYS = 16  # of a score for each node and class, that are held at once


@dataclass(frozen=True)
class _Fit:
    """The real victim after some changes."""

    changes: Changes
    influence: Influence
    scores: Floats  # of every node; 0 where it has none
    harm: float


def _harm(problem: EdgeProblem, predictions: Floats) -> float:
    """Of the rows that count. One that has lost its prediction is NaN, and wins the attacker nothing."""
    is_lost = np.isnan(predictions)
    if problem.targeted and is_lost.any():
        return -np.inf
    if problem.n_classes is not None:
        is_won = (predictions == problem.reference) == problem.targeted
        return float(np.mean(is_won & ~is_lost))
    distance = float(np.sqrt(np.mean(np.nan_to_num(predictions - problem.reference) ** 2)))
    return -distance if problem.targeted else distance


def _measured(problem: EdgeProblem, changes: Changes, influence: Influence) -> _Fit:
    n_nodes = problem.weights.shape[0]
    predictions = np.full(n_nodes, np.nan)
    predictions[influence.rows] = problem.rule.predict(influence.matrix, problem.labels)
    scores = np.zeros((n_nodes, problem.n_classes or 1))
    if problem.n_classes is None:
        scores[influence.rows, 0] = predictions[influence.rows]
        scores[problem.labeled, 0] = problem.labels
    else:
        scores[influence.rows] = problem.rule.scores(influence.matrix, problem.labels)
        scores[problem.labeled, problem.labels] = 1.0
        scores += problem.rule.head_starts
    return _Fit(changes, influence, scores, _harm(problem, predictions[problem.rows]))


def _least_size(problem: EdgeProblem) -> int:
    return 1 if problem.targeted else max(1, problem.weights.shape[0] // _NODES_A_CHANGE)


def _stage_size(problem: EdgeProblem, n_done: int, effort: float) -> int:
    share = np.clip(_STAGE_GROWTH * problem.weights.shape[0], *_STAGE_GROWTH_RANGE)
    return max(_least_size(problem), round(float(share) * n_done / effort))


def _round_size(problem: EdgeProblem, n_done: int, effort: float) -> int:
    cost_in_nodes = max(problem.weights.shape[0], problem.weights.nnz / _ENTRIES_A_NODE)
    share = np.clip(_ROUND_GROWTH * cost_in_nodes, *_ROUND_GROWTH_RANGE)
    return max(_least_size(problem), round(float(share) * n_done / effort))


def _exactly_best(surrogate: Surrogate, shortlist: Changes, softness: float) -> Changes:
    problem = surrogate.problem
    merits = []
    for column, row in surrogate.each_alone(shortlist):
        scores = surrogate.victim_scores(surrogate.scores + np.outer(column, row))
        merit = problem.damage(scores)
        if problem.n_classes is not None:  # a count of rows ties too often
            merit += problem.gain(scores, softness).value
        merits.append(merit)
    return shortlist[np.array([np.argmax(merits)])]


def _independent(surrogate: Surrogate, candidates: Candidates, size: int) -> Changes:
    """The best that share no free node. Two changes at one node would count the same gain twice."""
    leading_gain = np.median(candidates.gains[: 1 + size // 4])
    strong = candidates.changes.ends[candidates.gains >= _WEAKEST * leading_gain]
    is_used = np.zeros(len(surrogate.scores), bool)
    chosen: list[int] = []
    for place, ends in enumerate(strong):
        if len(chosen) < size and not is_used[ends].any():
            is_used[ends] = surrogate.is_free[ends]
            chosen.append(place)
    return candidates.changes[np.array(chosen)]


def _round(surrogate: Surrogate, made: Changes, size: int) -> Changes:
    problem = surrogate.problem
    scores = surrogate.victim_scores(surrogate.scores)
    softness = problem.softness(scores)
    slope = problem.gain(scores, softness).slope
    if problem.n_classes is None and not problem.targeted and not slope.any():
        # Measured from its own predictions the gain has no slope at the start. Go where there is most room.
        more_room_above = problem.labels.max() - scores.mean() > scores.mean() - problem.labels.min()
        slope += 1.0 if more_room_above else -1.0
    candidates = best_changes(surrogate, slope, made, max(size, _SHORTLIST))
    if not len(candidates.changes):
        return candidates.changes
    if size == 1:
        return _exactly_best(surrogate, candidates.changes[:_SHORTLIST], softness)
    return _independent(surrogate, candidates, size)


def _stage(problem: EdgeProblem, kind: Kind, start: _Fit, end: int, effort: float) -> _Fit | None:
    """The victim's fit after `end` changes, or None if there is no further change, or the victim refuses it."""
    end = min(end, problem.budget)
    made = start.changes
    surrogate = Surrogate(problem, kind, made.applied(problem.weights), start.influence, start.scores)
    while len(made) < end:
        more = _round(surrogate, made, _round_size(problem, len(made), effort))[: end - len(made)]
        if not len(more):
            break
        surrogate.change(more)
        made += more
    if len(made) == len(start.changes):
        return None
    try:
        return _measured(problem, made, problem.objective.refit(EdgeAttack(made)).influence)
    except GraphPoisonError:
        return None


def _most_harmful(problem: EdgeProblem, fits: dict[Kind, _Fit], before: _Fit) -> Kind:
    """The smooth gain breaks ties."""
    softness = problem.softness(before.scores[problem.rows])
    merits = {
        kind: (fit.harm, problem.gain(fit.scores[problem.rows], softness).value) for kind, fit in fits.items()
    }
    return max(merits, key=lambda kind: merits[kind])


@one_blas_thread()
def search_edges(problem: EdgeProblem, effort: float = 1.0) -> EdgeAttack:
    """The changes up to the most harmful stage. More `effort` makes stages and rounds smaller."""
    effort = max(effort, _LEAST_EFFORT)
    require_memory(
        8 * _ARRAYS * problem.weights.shape[0] * (problem.n_classes or 1),
        "The search for edges",
        f"Choose {option('solver', 'dice')}, or use fewer classes.",
    )
    kinds = [HARMONIC] if problem.objective.clean.model.is_harmonic else [HARMONIC, FADING, SMOOTHING]
    most_harm = np.inf if problem.n_classes is None else 1.0
    fit = _measured(problem, Changes.toggling(problem.weights, []), problem.influence)
    kept = fit.changes
    best_harm = fit.harm
    n_fits = 0
    history: dict[str, list[float]] = {"damage": [abs(best_harm)], "edges": [0.0]}
    with progress("Changing edges", problem.budget) as bar:
        while len(fit.changes) < problem.budget and fit.harm < most_harm:
            n_done = len(fit.changes)
            end = n_done + _stage_size(problem, n_done, effort)
            fits = {kind: after for kind in kinds if (after := _stage(problem, kind, fit, end, effort))}
            if not fits:
                break
            n_fits += len(fits)
            winner = _most_harmful(problem, fits, fit)
            fit = fits[winner]
            if end >= max(2 * n_done, _CONTEST):
                kinds = [winner]
            if fit.harm > best_harm:
                kept = fit.changes
                best_harm = fit.harm
            history["damage"].append(abs(best_harm))
            history["edges"].append(float(len(fit.changes)))
            bar.update(len(fit.changes) - n_done)
    return EdgeAttack(kept, history=history, details={"fits": float(n_fits)})
