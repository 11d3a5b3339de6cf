"""What the threats that move or insert rows share. They change K, so a fresh fit scores them."""

from dataclasses import dataclass

import numpy as np

from graphpoison.attacks.problem import Answer
from graphpoison.attacks.rows.problem import Target
from graphpoison.core.arrays import Floats, Matrix, dense
from graphpoison.core.catalog import either
from graphpoison.core.errors import GraphPoisonError
from graphpoison.core.options import option
from graphpoison.data.split import Split
from graphpoison.threats.threat import Poison, Scene, Threat
from graphpoison.victims.model import Model

_READ_ONLY_THE_GRAPH = ("community_vote", "label_propagation", "label_spreading", "poisson")


@dataclass(frozen=True)
class RowThreat(Threat):
    needs_features = True
    clip: bool | tuple[float, float] = False

    def __post_init__(self) -> None:
        super().__post_init__()
        if not isinstance(self.clip, bool) and not (np.size(self.clip) == 2 and self.clip[0] < self.clip[1]):
            raise GraphPoisonError(f"{option('clip')} takes true, false, or two numbers with low < high.")

    def check_victim(self, model: Model, kernel: str) -> None:
        if kernel == "precomputed" and model.name in _READ_ONLY_THE_GRAPH:
            able = [name for name in Model.catalog() if name not in _READ_ONLY_THE_GRAPH]
            raise GraphPoisonError(
                f"{self.subject} cannot harm {option('victim', model.name)} on a ready graph, where it reads no "
                f"features. Choose {option('kernel', 'knn')}, or the victim {either(able)}."
            )

    def limits(self, features: Matrix) -> tuple[Floats, Floats]:
        """Each column's valid range: the one in `clip`, or else the data's."""
        if isinstance(self.clip, bool):
            return dense(features.min(axis=0)).ravel(), dense(features.max(axis=0)).ravel()
        return np.full(features.shape[1], float(self.clip[0])), np.full(
            features.shape[1], float(self.clip[1])
        )

    def poisoned_data(self, split: Split, poison: Poison) -> Split:
        raise NotImplementedError

    def target(self, scene: Scene) -> Target:
        def refit(answer: Answer) -> Scene:
            assert scene.refit is not None
            return scene.refit(self.poisoned_data(scene.split, self.apply(scene.split, answer)))

        places, reference = self.goal.aim(scene.split, scene.influence)
        return Target(scene, refit, scene.influence.rows[places], reference, bool(self.goal.rows))
