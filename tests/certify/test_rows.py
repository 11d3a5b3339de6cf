from dataclasses import replace

import numpy as np
from hypothesis import given, settings

from graphpoison.certify.rows import distinct_rows, read_groups
from proof_cases import all_attacks, losses, problems, random_problem, seeds


@settings(max_examples=60)
@given(problems, seeds)
def test_tables_count_what_the_victim_loses(problem, seed):
    attacks = all_attacks(problem)[:: 1 + seed % 7][:40]
    tables = list(read_groups(problem, [1, 20, 1000][seed % 3]))
    assert sum(table.n_covered for table in tables) == len(problem.reference)
    counts = sum(losses(table, attacks) @ table.weights for table in tables)
    assert (counts / len(problem.reference)).tolist() == [problem.damage(attack) for attack in attacks]


def test_rows_are_merged_only_if_votes_reference_and_error_agree():
    influence = np.array([[1.0, 2.0], [1.0, 2.0], [1.0, 2.0], [1.0, 2.0], [0.5, 1.0], [1.0, 2.0 + 2.0**-51]])
    problem = replace(random_problem(0, 2, 2), influence=influence, reference=np.array([0, 0, 1, 0, 1, 0]))
    rows, weights = distinct_rows(replace(problem, solve_error=np.array([0, 0, 0, 0.1, 0, 0])))
    assert (rows.tolist(), weights.tolist()) == ([0, 2, 3, 4, 5], [2, 1, 1, 1, 1])
