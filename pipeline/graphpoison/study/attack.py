"""The attack step: from what the attacker knows to a poisoned training set.

The attacker knows what its `Split` holds, and no more. One with estimated labels is given
`split.without_truth()`, in which the true labels of the unlabelled rows do not exist.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from graphpoison.attacks.solvers.solver import Attacker
from graphpoison.core.arrays import Floats
from graphpoison.core.errors import GraphPoisonError
from graphpoison.core.options import option
from graphpoison.data.split import Split
from graphpoison.graph.kernel import Kernel
from graphpoison.study.plan import Plan
from graphpoison.study.refit import refit
from graphpoison.study.solves import Solves
from graphpoison.study.steps import fit_victim
from graphpoison.threats.threat import Poison, Scene
from graphpoison.victims.influence import Influence


def attack(plan: Plan, solves: Solves, split: Split, kernel: Kernel, influence: Influence) -> Poison:
    request = plan.request
    if request.attacker_gamma not in (None, kernel.gamma):
        if kernel.gamma is None:
            raise GraphPoisonError(f"This victim's graph has no gamma. Leave out {option('attacker_gamma')}.")
        kernel = replace(kernel, gamma=request.attacker_gamma)
        influence = fit_victim(plan, solves, split, kernel, " at the attacker's gamma")
        plan = replace(plan, kernel=kernel, request=replace(request, gamma=kernel.gamma or request.gamma))
    known = split if plan.knows_truth else split.without_truth()
    scene = Scene(known, plan.model, kernel, influence, partial(refit, plan, known))

    def centrality(measure: str) -> Floats:
        return np.pad(solves.centrality(split, kernel, measure)[split.labeled], (0, len(split.thresholds)))

    attacker = Attacker(request.seed, centrality)
    return plan.threat.apply(split, request.solver.solve(plan.threat.problem(scene), attacker))
