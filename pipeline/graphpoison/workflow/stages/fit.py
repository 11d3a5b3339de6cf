"""Stage 3: the victim's influence matrix K."""

from graphpoison.data.split import Split
from graphpoison.graph.kernel import Kernel
from graphpoison.study.fit import fit_victim
from graphpoison.victims.influence import Influence
from graphpoison.workflow.config.settings import Settings
from graphpoison.workflow.storage.solves import CachedSolves


def fit(settings: Settings, split: Split, kernel: Kernel) -> Influence:
    return fit_victim(settings.spec, CachedSolves(), split, kernel)
