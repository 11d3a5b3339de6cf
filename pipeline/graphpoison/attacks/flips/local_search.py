"""The strongest flip attack here: several starts, each improved by swaps."""

from collections.abc import Sequence

import numpy as np

from graphpoison.arrays import Ints
from graphpoison.attacks.flips.checks import check_effort, check_flip_problem, check_start, check_whole_number
from graphpoison.attacks.flips.exhaustive import count_flip_sets, exhaustive
from graphpoison.attacks.flips.greedy import greedy, greedy_path
from graphpoison.attacks.flips.objective import Board
from graphpoison.attacks.flips.probabilistic import probabilistic
from graphpoison.attacks.flips.sampling import Arena, read_arena, sample_size
from graphpoison.attacks.flips.starts import class_divisions, redirections, relax, row_captures
from graphpoison.attacks.flips.swaps import descend, improve, overshoot
from graphpoison.attacks.problem import FlipProblem, LabelAttack
from graphpoison.progress import progress

_QUICK_WORK = 4e8  # for one descent, in the meter's units; a core does about 5e9 a second
_ANNEAL_WORK = 2e9


def cheap_to_enumerate(problem: FlipProblem, effort: float) -> bool:
    n_flippable = int(problem.flippable.sum())
    stems = count_flip_sets(n_flippable, problem.n_classes, problem.budget - 1)
    cost_of_stem = (len(problem.reference) * n_flippable / 2 + 100_000) * (problem.n_classes - 1)
    return stems * cost_of_stem <= (1e9 if effort >= 1 else 5e7)


def leaders(board: Board, candidates: list[Ints], count: int) -> list[Ints]:
    """Up to `count` good candidates, best first, preferring those that share few flips with a better one."""
    kept: list[Ints] = []
    alike: list[Ints] = []
    for index in np.argsort(-board.count_wins(candidates), kind="stable"):
        labels = candidates[index]
        flipped = board.flipped(labels)
        if any(np.array_equal(labels, other) for other in kept + alike):
            continue
        shared = max((np.count_nonzero(labels[flipped] == other[flipped]) for other in kept), default=-1)
        (alike if shared > 0.7 * len(flipped) else kept).append(labels)
        if len(kept) == count:
            break
    return (kept + alike)[:count]


def quick_search(board: Board, budget: int, starts: list[Ints], rng: np.random.Generator) -> list[Ints]:
    """A few local optima from the cheap starts and from `starts`, best first."""
    path = greedy_path(board, budget)
    divisions = class_divisions(board, budget)
    origins = [
        *leaders(board, divisions, 3),
        divisions[len(divisions) // 2],
        *row_captures(board, budget, 4, rng),
    ]
    candidates = [*starts, path[int(board.count_wins(path).argmax())], *divisions]
    candidates += relax(board, budget, origins, steps=11)
    found = [improve(board, labels, budget, _QUICK_WORK) for labels in leaders(board, candidates, 3)]
    if redirected := redirections(board, leaders(board, found, 1)[0]):
        found.append(improve(board, leaders(board, redirected, 1)[0], budget, _QUICK_WORK))
    return leaders(board, found, 3)


def _thorough_search(
    board: Board, budget: int, starts: list[Ints], effort: float, rng: np.random.Generator
) -> list[Ints]:
    """Local optima from many starts, the best of them annealed; best first."""
    found = list(starts)
    rounds = int(np.ceil(effort))
    share = effort / rounds
    n_origins, n_descents, n_anneals = (int(np.ceil(share * most)) for most in (32, 10, 5))
    with progress("Searching flips", rounds * (n_descents + n_anneals)) as bar:
        for _ in range(rounds):
            origins = leaders(board, found, 4)
            origins += row_captures(board, budget, n_origins * 4 // max(2, board.n_classes // 2), rng)
            origins += redirections(board, origins[0])[:n_descents]
            relaxed = relax(board, budget, origins, steps=31)
            for labels in leaders(board, relaxed + starts, n_descents):
                found.append(improve(board, labels, budget, _QUICK_WORK))
                bar.update()
            for labels in redirections(board, leaders(board, found, 1)[0])[:n_descents]:
                found.append(improve(board, labels, budget, _QUICK_WORK))
            for turn in range(n_anneals):
                # The last turn goes to the best so far, whichever start it came from.
                labels = leaders(board, found, n_anneals)[: (turn + 1) % n_anneals or 1][-1]
                found.append(improve(board, labels, budget, _ANNEAL_WORK, 60 * budget, rng))
                bar.update()
            for extra in range(1, n_anneals):
                found.append(overshoot(board, leaders(board, found, 1)[0], budget, extra, _QUICK_WORK))
    return leaders(board, found, 4)


def _without_needless_flips(arena: Arena, labels: Ints) -> Ints:
    """Take back flips until each one that is left wins a row, judged on all rows."""
    clean = arena.board.labels

    def without(chosen: Ints) -> Ints:
        fewer = labels.copy()
        fewer[chosen] = clean[chosen]
        return fewer

    while len(flipped := arena.board.flipped(labels)):
        wins = arena.count_wins([labels, *(without(label) for label in flipped)])
        needless = flipped[np.argsort(-wins[1:], kind="stable")][: np.count_nonzero(wins[1:] >= wins[0])]
        if len(needless) == 0:
            break
        # Flips that can each go may not all go together.
        labels = arena.best_of([without(needless[:size]) for size in range(1, len(needless) + 1)])
    return labels


def local_search(
    problem: FlipProblem, seed: int = 0, effort: float = 1.0, starts: Sequence[Ints] = ()
) -> LabelAttack:
    """Maximise the damage of at most `budget` flips, by swaps from several starts.

    `effort` scales the work, which is counted and not timed, so a seed fixes the answer. At 0 only the cheap
    starts are tried. From 1 on the answer is never below `greedy` or `probabilistic`. It is never below any
    of `starts`, which are poisoned labels within the budget, and it holds no flip that wins nothing.
    Problems small enough are enumerated, and then `details["enumerated"]` is 1.
    """
    check_flip_problem(problem)
    check_whole_number(seed, "seed")
    check_effort(effort)
    for start in starts:
        check_start(problem, start)
    if problem.budget == 0 or cheap_to_enumerate(problem, effort):
        return LabelAttack(exhaustive(problem).labels, details={"enumerated": 1.0})

    given = [np.asarray(start, dtype=np.int64) for start in starts]
    if effort >= 1:
        given += [greedy(problem).labels, probabilistic(problem, seed).labels]
    arena = read_arena(problem, seed, most_rows=sample_size(problem))
    board, rng = arena.board, np.random.default_rng(seed)
    budget = min(problem.budget, len(board.labels))
    given = [labels[board.positions] for labels in given]
    found: list[Ints] = []
    if board.n_rows:
        found = quick_search(board, budget, given, rng)
    if board.n_rows and effort > 0:
        found = _thorough_search(board, budget, found + given, effort, rng)
        if not arena.complete:
            # A larger sample tells apart swaps that the search's own sample could not.
            arena = read_arena(problem, seed)
            found = leaders(arena.board, found + given, 2)
        found.append(descend(arena.board, found[0], budget, 3 * _ANNEAL_WORK * effort))
    labels = _without_needless_flips(arena, arena.best_of([board.labels, *given, *found]))
    return LabelAttack(arena.spell_out(labels), details={"enumerated": 0.0})
