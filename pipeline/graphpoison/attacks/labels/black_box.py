"""Label attacks on a victim that has no K: search on each linear stand-in, and let fresh fits decide.

The best attack is then improved by a large-neighbourhood search (Shaw, 1998). A random part of it is kept, a stand-in
spends the rest of the budget anew, and a fresh fit says whether that does more harm.
"""

from collections.abc import Iterator
from dataclasses import replace
from math import sqrt
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from graphpoison.attacks.labels.partition import attack_partition_vote
from graphpoison.attacks.labels.threats import LabelThreat
from graphpoison.attacks.objectives import RefitObjective
from graphpoison.attacks.problem import Answer, FlipProblem, LabelAttack, LabelProblem
from graphpoison.attacks.solvers import Attacker, Auto, Solver
from graphpoison.attacks.threat import FittedVictim
from graphpoison.core.arrays import Ints, sample_rows
from graphpoison.core.progress import progress
from graphpoison.victims.black_box import N_FOLDS, BlackBox
from graphpoison.victims.influence import Influence, InfluenceMatrix
from graphpoison.victims.partition_vote import PartitionVote
from graphpoison.victims.parts.decision import Rule
from graphpoison.victims.parts.stand_ins import affordable_rows, stand_ins

_STEPS = 36  # of the improvement at effort 1, each with one fit at most
_KEPT = (0.5, 0.9)  # the range of the share of an attack that a step keeps
_STAND_IN_EFFORT = 0.1  # a stand-in's own optimum is worth little, as it is not the victim's


class _Tried(NamedTuple):
    harm: float
    pressure: float  # breaks ties in harm: how far the scores have moved the attacker's way
    labels: NDArray[Any]


def _sample(objective: RefitObjective) -> Ints:
    """The places, among the rows that count, of those that the stand-ins predict."""
    if objective.has_targets:
        return np.arange(len(objective.rows))
    return sample_rows(len(objective.rows), affordable_rows(objective.clean.split))


def _problems(threat: LabelThreat, objective: RefitObjective, seed: int) -> Iterator[LabelProblem]:
    """The threat's problem on each stand-in, with harm measured from the real victim's reference."""
    victim = objective.clean
    assert isinstance(victim.model, BlackBox)
    sample = _sample(objective)
    nodes = np.sort(objective.rows[sample])
    clean = objective.predictions(victim)[sample]
    no_weights = InfluenceMatrix(sparse.csr_array((len(victim.split.labeled),) * 2))
    for matrix in stand_ins(victim.model, victim.split, victim.kernel, nodes, seed):
        problem = threat.problem(replace(victim, influence=Influence(matrix, nodes, no_weights)))
        reference = objective.reference[sample]
        if isinstance(problem, FlipProblem):
            yield replace(problem, reference=reference)
        else:  # so that the stand-in starts from the victim's own residuals
            yield replace(problem, reference=reference + (problem.influence @ problem.labels - clean))


def _rest_of(problem: LabelProblem, labels: NDArray[Any], generator: np.random.Generator) -> LabelProblem:
    """The problem that is left once a random part of the attack `labels` is made."""
    changed = generator.permutation(np.flatnonzero(labels != problem.labels))
    kept = changed[: int(len(changed) * generator.uniform(*_KEPT))]
    start = problem.labels.copy()
    start[kept] = labels[kept]
    protected = np.zeros(len(start), bool) if problem.protected is None else problem.protected.copy()
    protected[kept] = True
    budget = None if problem.budget is None else problem.budget - len(kept)
    rest = replace(problem, labels=start, protected=protected, budget=budget, memo={})  # type: ignore[arg-type]
    if isinstance(rest, FlipProblem):
        return rest
    return replace(rest, radius=sqrt(max(0, rest.radius**2 - np.square(start - problem.labels).sum())))


class _Search:
    def __init__(self, objective: RefitObjective, attacker: Attacker) -> None:
        self.objective = objective
        self.attacker = attacker
        self.tried: dict[bytes, _Tried] = {}
        self.history: list[float] = []

    @property
    def best(self) -> _Tried:
        return max(self.tried.values(), key=lambda tried: (tried.harm, tried.pressure))

    def _pressure(self, fitted: FittedVictim | None) -> float:
        if fitted is None or fitted.split.classes is None:
            return 0.0
        places = np.searchsorted(fitted.influence.rows, self.objective.rows)
        scores = Rule.of(fitted.split).scores(fitted.influence.matrix, fitted.split.labels)
        of_reference = float(scores[places, self.objective.reference].mean())
        return of_reference if self.objective.targeted else -of_reference

    def confirm(self, labels: NDArray[Any]) -> float:
        """The harm that these labels do, from a fresh fit unless they have had one."""
        key = labels.tobytes()
        if key not in self.tried:
            fitted = self.objective.try_refit(LabelAttack(labels))
            self.tried[key] = _Tried(self.objective.harm(fitted), self._pressure(fitted), labels)
            self.history.append(abs(self.best.harm))
        return self.tried[key].harm

    def solve(self, problem: LabelProblem, effort: float) -> NDArray[Any]:
        answer = Auto(effort).solve(problem, self.attacker)
        assert isinstance(answer, LabelAttack)
        return answer.labels

    def try_stand_in(self, problem: LabelProblem) -> float:
        labels = self.solve(problem, _STAND_IN_EFFORT)
        if isinstance(problem, FlipProblem):
            return self.confirm(labels)
        return max(self.confirm(labels), self.confirm(2 * problem.labels - labels))


def attack_black_box(
    threat: LabelThreat, victim: FittedVictim, solver: Solver[Any], attacker: Attacker
) -> Answer:
    """The most harmful labels that the search finds. Any solver but `auto` runs once, on the first stand-in."""
    objective = RefitObjective.of(threat, victim)
    problems = _problems(threat, objective, attacker.seed)
    if not isinstance(solver, Auto):
        return solver.solve(next(problems), replace(attacker, rows=objective.rows[_sample(objective)]))

    if isinstance(victim.model, PartitionVote):
        return attack_partition_vote(objective, attacker.seed, solver.effort)

    search = _Search(objective, attacker)
    generator = np.random.default_rng(attacker.seed)
    ranked = sorted(problems, key=search.try_stand_in, reverse=True)
    search.confirm(ranked[0].labels)  # no change at all, which an attack on a stand-in may fall short of
    fits_per_step = 1 + N_FOLDS if victim.split.predicts_labeled else 1
    n_steps = round(_STEPS * solver.effort / fits_per_step)
    with progress("Fitting the poisoned model", n_steps) as bar:
        for _ in range(n_steps):
            problem = ranked[int(len(ranked) * generator.random() ** 2)]  # most often one of the best
            search.confirm(search.solve(_rest_of(problem, search.best.labels, generator), 0))
            bar.update()
    details = {"fits": float(len(search.tried))}
    return LabelAttack(search.best.labels, history={"damage": search.history}, details=details)
