from dataclasses import dataclass

import numpy as np

from graphpoison.attacks.problem import FlipProblem
from graphpoison.data.split import Split
from graphpoison.threats.labels import LabelThreat
from graphpoison.threats.threat import Scene
from graphpoison.victims.decision import Rule


@dataclass(frozen=True)
class Flips(LabelThreat):
    """At most c_max labels change class."""

    name = "l0"
    budgets = from_recipe = ("c_max",)
    tasks = ("classification",)
    problem_type = FlipProblem

    def problem(self, scene: Scene) -> FlipProblem:
        split, influence, targeted = scene.split, scene.influence, bool(self.goal.rows)
        places, reference = self.goal.aim(split, influence)
        matrix, labels, protected = Rule.of(split).ballot(
            influence.matrix[places] if targeted else influence.matrix, split.labels, split.protected
        )
        ranks = split.draw_ranks
        return FlipProblem(
            matrix,
            labels,
            len(split.classes or ()),
            reference,
            self.c_max or 0,
            targeted,
            protected,
            None if targeted else influence.solve_error,
            None if ranks is None else np.append(ranks, np.arange(len(ranks), len(labels))),
        )

    def action(self, split: Split) -> str:
        return f"Changing {self.c_max} of the {len(split.labeled):,} labels"

    def _fault(self, split: Split) -> str:
        return "changed" if split.has_truth else "wrong"
