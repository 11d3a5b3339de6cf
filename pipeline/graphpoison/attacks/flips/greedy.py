"""The paper's greedy attack: flip, one at a time, the label that wins the most rows."""

import numpy as np

from graphpoison.arrays import Ints
from graphpoison.attacks.flips.checks import check_flip_problem
from graphpoison.attacks.flips.objective import Board
from graphpoison.attacks.flips.sampling import largest_board, read_arena
from graphpoison.attacks.problem import FlipProblem, LabelAttack


def greedy_path(board: Board, budget: int, ranks: Ints | None = None) -> list[Ints]:
    """The labels after 0, 1, ... flips. A step is taken even at a loss, as a later one may repay it."""
    path, state = [board.labels], board.clean.copy()
    order = np.arange(len(board.labels)) if ranks is None else np.argsort(ranks[board.positions])
    for _ in range(min(budget, len(board.labels))):
        if board.wins(state) == board.n_rows:
            break
        labels = path[-1].copy()
        wins = board.wins_after(state)
        wins[board.flipped(labels)] = -1
        place, new = divmod(int(wins[order].argmax()), board.n_classes)
        label = int(order[place])
        board.move(state, label, labels[label], new)
        labels[label] = new
        path.append(labels)
    return path


def greedy(problem: FlipProblem) -> LabelAttack:
    """Maximise the damage of at most `budget` flips, by the best prefix of the greedy sequence.

    Ties go to the label of lowest rank, then the first class. Past about 16 million entries of K the flips are
    chosen on a fixed sample of rows, and the prefix on all rows. `history["damage"][k]` is the damage
    after k flips.
    """
    check_flip_problem(problem)
    n_rows = len(problem.reference)
    # A sample must not depend on the budget, or a larger budget could end with less damage.
    arena = read_arena(problem, drop_settled=n_rows <= largest_board(problem))
    path = greedy_path(arena.board, problem.budget, problem.ranks)
    wins = arena.count_wins(path)
    return LabelAttack(arena.spell_out(path[int(np.argmax(wins))]), {"damage": (wins / n_rows).tolist()})
