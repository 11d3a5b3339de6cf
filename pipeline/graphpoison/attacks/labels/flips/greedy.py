"""The paper's greedy attack: flip, one at a time, the label that wins the most rows."""

import numpy as np

from graphpoison.attacks.labels.flips.objective import Objective, Scores, wins_on_all_rows
from graphpoison.attacks.labels.flips.table import VoteTable, most_rows_held, read_table
from graphpoison.attacks.problem import FlipProblem, LabelAttack
from graphpoison.core.arrays import Ints


def greedy_path(table: VoteTable) -> list[Ints]:
    """The labels after 0, 1, ... flips. A step is taken even at a loss, as a later one may repay it."""
    objective = Objective.of(table, table.problem.budget)
    scores = Scores(table)
    order = np.arange(len(table.labels))
    if table.problem.ranks is not None:
        order = np.argsort(table.problem.ranks[table.positions])
    path = [table.labels]
    while len(path) <= objective.budget and scores.wins(path[-1]) < table.total_weight:
        labels = path[-1].copy()
        place, new = divmod(int(objective.wins_by_flip(scores, labels)[order].argmax()), table.n_classes)
        labels[order[place]] = new
        path.append(labels)
    return path


def greedy(problem: FlipProblem) -> LabelAttack:
    """Maximise the damage of at most `budget` flips, by the best prefix of the greedy sequence.

    Ties go to the label of lowest rank, then the first class. Past about 16 million entries of K the flips are
    chosen on a fixed sample of rows, and the prefix on all rows. `history["damage"][k]` is the damage
    after k flips.
    """
    # A sample must not depend on the budget, or a larger budget could end with less damage.
    table = read_table(problem, drop_settled=len(problem.reference) <= most_rows_held(problem))
    path = greedy_path(table)
    damage = wins_on_all_rows(table, path) / len(problem.reference)
    return LabelAttack(table.spell_out(path[int(damage.argmax())]), history={"damage": damage.tolist()})
