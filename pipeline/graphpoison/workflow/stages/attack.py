"""Stage 4: the attacker, who gets only what its knowledge allows."""

from graphpoison.data.split import Split
from graphpoison.graph.kernel import Kernel
from graphpoison.study.poison import Poison, poison
from graphpoison.victims.influence import Influence
from graphpoison.workflow.config.settings import Settings
from graphpoison.workflow.storage.solves import CachedSolves


def attack(settings: Settings, split: Split, kernel: Kernel, influence: Influence) -> Poison:
    return poison(settings.spec, CachedSolves(), split, kernel, influence)
