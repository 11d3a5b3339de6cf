"""Stage 4, attack: from what the attacker knows to a poisoned training set. This is the paper's equation 2:

    maximise    | g(K' (y_l + delta_y)) - h(y_u) |^2    over delta_y and delta_x within the budget,

where K' is K after the labelled rows have moved by delta_x, g turns scores into predictions, and h is the truth or
an estimate of it. The threat says what may change and poses the problem, and the solver answers it.

The attacker knows what its `Split` holds, and no more. One with estimated labels is given
`split.without_truth()`, in which the true labels of the unlabelled rows do not exist. Nor is it told which of them
are test nodes, so it aims at all.
"""

from dataclasses import replace
from functools import partial

from graphpoison.attacks.labels.black_box import attack_black_box
from graphpoison.attacks.labels.threats import LabelThreat
from graphpoison.attacks.solvers import Attacker
from graphpoison.attacks.threat import FittedVictim, Poison
from graphpoison.core.arrays import Floats
from graphpoison.core.options import options_renamed
from graphpoison.data.split import Split
from graphpoison.graph.kernel import Kernel
from graphpoison.stages.plan import Plan
from graphpoison.stages.planning.other_models import attackers_model, blamed_on
from graphpoison.stages.refit import fit_other, refit
from graphpoison.stages.solves import Solves
from graphpoison.victims.influence import Influence


def attack(plan: Plan, solves: Solves, split: Split, kernel: Kernel, influence: Influence) -> Poison:
    """The solver's answer to the threat's problem, on the victim that the attacker believes in."""
    victim = FittedVictim(split, plan.model, kernel, influence)
    if plan.stand_in is not None:
        victim = _fit_stand_in(plan.stand_in, plan, solves, victim)
    known = split if plan.knows_truth else replace(split.without_truth(), test_rows=None)
    victim = replace(victim, split=known, refit=partial(refit, plan.stand_in or plan, known))

    def centrality(measure: str) -> Floats:
        return solves.centrality(split, victim.kernel, measure)[split.labeled]

    threat = plan.threat
    rows = victim.influence.rows[threat.goal.places(known, victim.influence.rows)]
    attacker = Attacker(plan.request.seed, centrality, known, victim.kernel, rows)
    solver = plan.request.solver
    if isinstance(threat, LabelThreat) and not victim.model.is_linear:
        return threat.apply(split, attack_black_box(threat, victim, solver, attacker))
    return threat.apply(split, solver.solve(threat.problem(victim), attacker))


def _fit_stand_in(stand_in: Plan, plan: Plan, solves: Solves, victim: FittedVictim) -> FittedVictim:
    """The victim that the attacker believes in. A refusal names the attacker's gamma or k, where that was given."""
    renamed = {}
    if plan.request.attacker_gamma is not None:
        renamed["gamma"] = "attacker_gamma"
    if plan.request.attacker_k is not None:
        renamed["k"] = "attacker_k"
    with blamed_on(attackers_model(stand_in.model)), options_renamed(renamed):
        return fit_other(stand_in, plan, solves, victim.split, victim.kernel)
