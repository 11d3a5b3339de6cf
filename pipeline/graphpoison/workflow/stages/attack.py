"""Stage 4: the attacker, who gets only what its knowledge allows."""

from graphpoison.data.split import Split
from graphpoison.graph.kernel import Kernel
from graphpoison.study.attacker import run_attacker
from graphpoison.study.poison import Poison
from graphpoison.victims.influence import Influence
from graphpoison.workflow.config.settings import Settings
from graphpoison.workflow.stages.fit import CachedSolves


def attack(settings: Settings, split: Split, kernel: Kernel, influence: Influence) -> Poison:
    threat, knowledge = settings.threat(split.task), settings.knowledge
    return run_attacker(
        split, settings.model, kernel, influence, threat, knowledge.name, knowledge.gamma, CachedSolves()
    )
