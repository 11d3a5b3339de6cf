"""The attack step: from what the attacker knows to a poisoned training set.

The attacker knows what its `Split` holds, and no more. One with estimated labels is given
`split.without_truth()`, in which the true labels of the unlabelled rows do not exist.
"""

from functools import partial

import numpy as np

from graphpoison.attacks.solvers.solver import Attacker
from graphpoison.core.arrays import Floats
from graphpoison.data.split import Split
from graphpoison.graph.kernel import Kernel
from graphpoison.study.belief import believed_plan, blamed_on
from graphpoison.study.other_models import attackers_model
from graphpoison.study.plan import Plan
from graphpoison.study.refit import refit
from graphpoison.study.solves import Solves
from graphpoison.study.steps import fit_other
from graphpoison.threats.threat import Poison, Scene
from graphpoison.victims.influence import Influence


def attack(plan: Plan, solves: Solves, split: Split, kernel: Kernel, influence: Influence) -> Poison:
    request = plan.request
    if (believed := believed_plan(plan, solves, split)) is not plan:
        given = [name for name in ("gamma", "k") if getattr(request, f"attacker_{name}") is not None]
        with blamed_on(attackers_model(believed.model), given):
            kernel, influence = fit_other(believed, plan, solves, split, kernel)
        plan = believed
    known = split if plan.knows_truth else split.without_truth()
    scene = Scene(known, plan.model, kernel, influence, partial(refit, plan, known))

    def centrality(measure: str) -> Floats:
        return np.pad(solves.centrality(split, kernel, measure)[split.labeled], (0, len(split.thresholds)))

    rows = plan.threat.goal.nodes(split)[0] if plan.threat.goal.rows else influence.rows
    attacker = Attacker(request.seed, centrality, known, kernel, rows)
    return plan.threat.apply(split, request.solver.solve(plan.threat.problem(scene), attacker))
