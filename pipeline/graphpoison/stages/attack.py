"""Stage 4, attack: from what the attacker knows to a poisoned training set. This is the paper's equation 2:

    maximise    | g(K' (y_l + delta_y)) - h(y_u) |^2    over delta_y and delta_x within the budget,

where K' is K after the labelled rows have moved by delta_x, g turns scores into predictions, and h is the truth or
an estimate of it. The threat says what may change and poses the problem, and the solver answers it.

The attacker knows what its `Split` holds, and no more. One with estimated labels is given
`split.without_truth()`, in which the true labels of the unlabelled rows do not exist.
"""

from functools import partial

import numpy as np

from graphpoison.attacks.solvers import Attacker
from graphpoison.attacks.threat import FittedVictim, Poison
from graphpoison.core.arrays import Floats
from graphpoison.data.split import Split
from graphpoison.graph.kernel import Kernel
from graphpoison.stages.fit import fit_other
from graphpoison.stages.plan import Plan
from graphpoison.stages.refitting.belief import believed_plan, blamed_on
from graphpoison.stages.refitting.other_models import attackers_model
from graphpoison.stages.refitting.refit import refit
from graphpoison.stages.solves import Solves
from graphpoison.victims.influence import Influence


def attack(plan: Plan, solves: Solves, split: Split, kernel: Kernel, influence: Influence) -> Poison:
    request = plan.request
    if (believed := believed_plan(plan, solves, split)) is not plan:
        given = [name for name in ("gamma", "k") if getattr(request, f"attacker_{name}") is not None]
        with blamed_on(attackers_model(believed.model), given):
            kernel, influence = fit_other(believed, plan, solves, split, kernel)
        plan = believed
    known = split if plan.knows_truth else split.without_truth()
    victim = FittedVictim(known, plan.model, kernel, influence, partial(refit, plan, known))

    def centrality(measure: str) -> Floats:
        return np.pad(solves.centrality(split, kernel, measure)[split.labeled], (0, len(split.thresholds)))

    rows = plan.threat.goal.nodes(split)[0] if plan.threat.goal.rows else influence.rows
    attacker = Attacker(request.seed, centrality, known, kernel, rows)
    return plan.threat.apply(split, request.solver.solve(plan.threat.problem(victim), attacker))
