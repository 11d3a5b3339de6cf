"""The paper's greedy attack: flip, one at a time, the label that wins the most rows."""

import numpy as np

from graphpoison.attacks.labels.flips.objective import Objective, wins_on_all_rows
from graphpoison.attacks.labels.flips.swaps import Walk
from graphpoison.attacks.labels.flips.table import most_rows_held, read_table
from graphpoison.attacks.problem import FlipProblem, LabelAttack
from graphpoison.core.arrays import Ints


def greedy_path(objective: Objective) -> list[Ints]:
    """The labels after 0, 1, ... flips. A step is taken even at a loss, as a later one may repay it."""
    table, ranks = objective.table, objective.table.problem.ranks
    order = np.arange(len(table.labels)) if ranks is None else np.argsort(ranks[table.positions])
    path, walk = [table.labels], Walk(objective, table.labels)
    while len(path) <= objective.budget and walk.wins() < table.total_weight:
        place, new = divmod(int(walk.options()[order].argmax()), table.n_classes)
        walk.labels[order[place]] = new
        path.append(walk.labels.copy())
    return path


def greedy(problem: FlipProblem) -> LabelAttack:
    """Maximise the damage of at most `budget` flips, by the best prefix of the greedy sequence.

    Ties go to the label of lowest rank, then the first class. Past about 16 million entries of K the flips are
    chosen on a fixed sample of rows, and the prefix on all rows. `history["damage"][k]` is the damage
    after k flips.
    """
    # A sample must not depend on the budget, or a larger budget could end with less damage.
    table = read_table(problem, drop_settled=len(problem.reference) <= most_rows_held(problem))
    path = greedy_path(Objective.of(table, problem.budget))
    damage = wins_on_all_rows(table, path) / len(problem.reference)
    return LabelAttack(table.spell_out(path[int(damage.argmax())]), history={"damage": damage.tolist()})
