from dataclasses import dataclass, replace
from math import sqrt
from typing import Any

import numpy as np
from scipy import sparse

from graphpoison.attacks.features.problem import FeatureAttack, FeatureProblem
from graphpoison.attacks.problem import Answer
from graphpoison.core.arrays import Columns, Floats, Matrix, dense
from graphpoison.core.catalog import either
from graphpoison.core.errors import GraphPoisonError
from graphpoison.core.options import option
from graphpoison.data.split import Split
from graphpoison.graph.distances import squared_norms
from graphpoison.graph.kernel import Kernel
from graphpoison.threats.threat import Poison, Scene, Threat
from graphpoison.victims.model import Model

# A row that moves so many of the Gaussian kernel's length scales keeps exp(-9) of its weight to where it was.
_LENGTH_SCALES = 3


@dataclass(frozen=True)
class MovedRows(Threat):
    """The labelled rows' features move by at most d_max in Frobenius norm."""

    name = "feature_l2"
    budgets = ("d_max",)
    problem_type = FeatureProblem
    subject = "Moving features"
    usual_victim, usual_kernel = "label_propagation", "gaussian"
    clip: bool | tuple[float, float] = False

    def __post_init__(self) -> None:
        super().__post_init__()
        if not isinstance(self.clip, bool) and not (np.size(self.clip) == 2 and self.clip[0] < self.clip[1]):
            raise GraphPoisonError(f"{option('clip')} takes true, false, or two numbers with low < high.")

    def check_victim(self, model: Model, kernel: str) -> None:
        if not model.has_feature_attack or kernel not in ("auto", "gaussian"):
            able = [name for name, kind in Model.catalog().items() if kind.has_feature_attack]
            raise GraphPoisonError(
                f"{option('constraint', self.name)} does not fit this victim and graph. Feature attacks "
                f"need {option('kernel', 'gaussian')}, and the victim {either(able)}."
            )

    def usual_distance(self, split: Split, kernel: Kernel, count: int) -> float:
        return _LENGTH_SCALES / sqrt(kernel.gamma or 1)

    def _limits(self, features: Matrix) -> tuple[Floats, Floats] | None:
        if self.clip is True:
            return dense(features.min(axis=0)).ravel(), dense(features.max(axis=0)).ravel()
        if self.clip is False:
            return None
        return np.full(features.shape[1], float(self.clip[0])), np.full(
            features.shape[1], float(self.clip[1])
        )

    def problem(self, scene: Scene) -> FeatureProblem:
        assert scene.kernel.gamma is not None
        split = scene.split
        places, reference = self.goal.aim(split, scene.influence)
        return FeatureProblem(
            model=scene.model,
            features=split.features,
            gamma=scene.kernel.gamma,
            labeled=split.labeled,
            labels=split.labels,
            n_classes=split.n_classes,
            rows=scene.influence.rows[places],
            reference=reference,
            radius=self.d_max or 0.0,
            budget=self.c_max,
            targeted=bool(self.goal.rows),
            limits=self._limits(split.features),
        )

    def apply(self, split: Split, answer: Answer) -> Poison:
        assert isinstance(answer, FeatureAttack)
        return Poison(self, split.labels, {"features": answer.moved}, answer.history, answer.details)

    def poisoned_data(self, split: Split, poison: Poison) -> Split:
        from graphpoison.attacks.features.moving_rows import with_rows

        return replace(split, features=with_rows(split.features, split.labeled, poison.changed["features"]))

    def action(self, split: Split) -> str:
        return f"Moving the {len(split.labeled):,} labelled rows' features by {self.d_max:g}"

    def sizes(self, split: Split, poison: Poison) -> Floats:
        assert split.features is not None
        clean, moved = split.features[split.labeled], poison.changed["features"]
        return np.sqrt(squared_norms((sparse.csr_array(moved) if sparse.issparse(clean) else moved) - clean))

    def tables(self, split: Split, poison: Poison) -> dict[str, Columns]:
        distances = self.sizes(split, poison)
        order = np.argsort(-distances, kind="stable")[: np.count_nonzero(distances)]
        columns: Columns = {
            "label": split.spelled(split.labels[order]),
            "distance": distances[order].tolist(),
        }
        return {"moved_rows.csv": split.about(split.labeled[order], columns)}

    def arrays(self, split: Split, poison: Poison) -> dict[str, dict[str, Any]]:
        """The labelled rows as the victim sees them, scaled. Sparse ones are in `scipy.sparse.load_npz`'s layout."""
        moved = split.in_callers_columns(poison.changed["features"])
        parts = {"X": moved}
        if sparse.issparse(moved):
            parts = {name: getattr(moved, name) for name in ("data", "indices", "indptr", "shape", "format")}
        return {"poisoned_features.npz": {"rows": split.rows[split.labeled], **parts}}


@dataclass(frozen=True)
class FewMovedRows(MovedRows):
    """At most c_max labelled rows move, by at most d_max in Frobenius norm."""

    name = "feature_rows"
    budgets, from_recipe = ("c_max", "d_max"), ("c_max",)  # type: ignore[assignment]

    def action(self, split: Split) -> str:
        return f"Moving the features of {self.c_max} of the {len(split.labeled):,} labelled rows by {self.d_max:g}"
