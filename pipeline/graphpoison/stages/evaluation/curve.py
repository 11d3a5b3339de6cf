"""The harm at smaller budgets, where no fixed K can give it: from the run's one search, and a fresh fit for each."""

from collections.abc import Iterator
from contextlib import suppress
from math import ceil

from graphpoison.attacks.threat import FittedVictim, Poison
from graphpoison.core.errors import GraphPoisonError
from graphpoison.core.progress import progress
from graphpoison.data.split import Split
from graphpoison.stages.evaluation.proofs import most_error
from graphpoison.stages.evaluation.result import CurvePoint, Proof, Score
from graphpoison.stages.evaluation.scoring import score
from graphpoison.stages.plan import Plan

_STEPS = 8  # each costs a fit. A run at 20% then has points at 5% and 10%, as papers report


def refitted_curve(
    plan: Plan, victim: FittedVictim, poison: Poison, harm: Score, proof: Proof | None
) -> list[CurvePoint]:
    """From no change up to the run's own attack, whose score is `harm`.

    An attack is allowed at every larger budget too. So each point has the most harm so far, and the curve never falls.
    """
    more_harmful = min if plan.threat.goal.is_targeted else max
    error = harm.error.clean
    target_error = None if harm.on_targets is None else harm.on_targets.clean

    def point(budget: float) -> CurvePoint:
        bound = None if proof is None else proof.worst.bound
        if proof is not None and proof.row_bound is not None:
            bound = min(proof.worst.bound, most_error(proof.row_bound, victim, harm, int(budget)))
        return CurvePoint(budget, error, bound, target_error)

    points = {0.0: point(0)}
    for budget, scored in [*_smaller_scores(plan, victim, poison), (plan.threat.budget, harm)]:
        error = max(error, scored.error.poisoned)
        if scored.on_targets is not None and target_error is not None:
            target_error = more_harmful(target_error, scored.on_targets.poisoned)
        points[budget] = point(budget)
    return list(points.values())


def _smaller_scores(plan: Plan, victim: FittedVictim, poison: Poison) -> Iterator[tuple[float, Score]]:
    attacks = _smaller_attacks(victim.split, poison)
    with progress("Sweeping the budget", len(attacks)) as bar:
        for attack in attacks:
            with suppress(GraphPoisonError):  # a victim that refuses the data has no error to plot
                yield attack.threat.budget, score(plan, victim, attack)
            bar.update()


def _smaller_attacks(split: Split, poison: Poison) -> list[Poison]:
    """Those that the search found on its way, and beyond the last of them, the run's own cut down."""
    threat = poison.threat
    budgets = [threat.budget * step / _STEPS for step in range(1, _STEPS)]
    if threat.swept_budget == "c_max":
        budgets = sorted(set(map(int, budgets)))
    passed = max((attack.threat.budget for attack in poison.earlier), default=0)
    cut = [threat.at_budget(budget).cut_down(split, poison) for budget in budgets if budget > passed]
    stride = max(1, ceil(len(poison.earlier) / (1.5 * _STEPS)))
    return [*poison.earlier[::stride], *filter(None, cut)]
