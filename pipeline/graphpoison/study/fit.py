"""The fit step: the victim's influence matrix K."""

from graphpoison.data.split import Split
from graphpoison.graph.kernel import Kernel
from graphpoison.study.health import check_reach
from graphpoison.study.solves import Solves
from graphpoison.study.spec import Spec
from graphpoison.victims.influence import Influence


def fit_victim(spec: Spec, solves: Solves, split: Split, kernel: Kernel) -> Influence:
    influence = solves.influence(split, kernel, spec.victim(split))
    check_reach(split, influence, kernel)
    return influence
