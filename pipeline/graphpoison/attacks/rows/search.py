"""The strongest attack by moved or inserted rows. Each is confirmed by a fresh fit."""

from graphpoison.attacks.features.problem import FeatureAttack
from graphpoison.attacks.rows.problem import InsertedAttack, InsertProblem, MoveProblem


def move_rows(problem: MoveProblem, seed: int, effort: float) -> FeatureAttack:
    target = problem.target
    found = problem.strongest(seed, effort) if problem.gamma else problem.by_centres()
    if target.harm(target.tried(found)) >= target.harm(target.clean):
        return found
    return FeatureAttack(problem.features[problem.labeled])


def insert_rows(problem: InsertProblem, seed: int, effort: float) -> InsertedAttack:
    target, found = problem.target, problem.by_centres()
    if target.harm(target.tried(found)) >= target.harm(target.clean):
        return found
    return InsertedAttack(found.features[:0], None if found.labels is None else found.labels[:0])
