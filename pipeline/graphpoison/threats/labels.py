"""What the threats to labels share. They leave K as it is, so a bound can be proved."""

from dataclasses import dataclass, replace

from graphpoison.attacks.problem import Answer, LabelAttack, LabelProblem
from graphpoison.data.split import Split
from graphpoison.threats.goal import Goal
from graphpoison.threats.threat import Certificate, Poison, Scene, Threat


@dataclass(frozen=True)
class LabelThreat(Threat):
    subject = "Changing labels"
    spares_verified = True

    def problem(self, scene: Scene) -> LabelProblem:
        raise NotImplementedError

    def _fault(self, split: Split) -> str:
        """What is the matter with a bad label, such as "wrong"."""
        raise NotImplementedError

    def apply(self, split: Split, answer: Answer) -> Poison:
        assert isinstance(answer, LabelAttack)
        labels = answer.labels[: len(split.labeled)]  # any others stand for thresholds
        return Poison(self, labels, {}, answer.history, answer.details)

    def certificate(self, scene: Scene) -> Certificate:
        split = scene.split
        labels = f"the {split.n_unverified:,} {'labels' if split.verified is None else 'unverified labels'}"
        some = labels if self.c_max is None else f"up to {min(self.c_max, split.n_unverified)} of {labels}"
        scope = f"{some} {'is' if self.c_max == 1 else 'are'} {self._fault(split)}"
        # The bound speaks of the victim, and takes no account of the attacker's goal.
        return Certificate(replace(self, goal=Goal()).problem(scene), scope)
