from collections.abc import Mapping
from dataclasses import dataclass, replace
from math import sqrt
from typing import Any

import numpy as np
from scipy import sparse

from graphpoison.attacks.features.problem import FeatureAttack
from graphpoison.attacks.problem import Answer
from graphpoison.attacks.rows.problem import MoveProblem
from graphpoison.core.arrays import Columns, Floats
from graphpoison.data.split import Split
from graphpoison.graph.distances import squared_norms
from graphpoison.graph.kernel import Kernel
from graphpoison.threats.rows import RowThreat
from graphpoison.threats.threat import Poison, Scene

# A row that moves so many of the Gaussian kernel's length scales keeps exp(-9) of its weight to where it was.
_LENGTH_SCALES = 3


@dataclass(frozen=True)
class MovedRows(RowThreat):
    """The labelled rows' features move by at most d_max in Frobenius norm."""

    name = "feature_l2"
    budgets = ("d_max",)
    problem_type = MoveProblem
    subject = "Moving features"

    def usual_distance(self, split: Split, kernel: Kernel, count: int) -> float:
        """Without a gamma: enough for `count` rows to go as far as two rows usually lie apart."""
        if kernel.gamma is not None:
            return _LENGTH_SCALES / sqrt(kernel.gamma)
        features = split.features
        assert features is not None
        if sparse.issparse(features):
            variance = squared_norms(features).mean() - np.square(features.mean(axis=0)).sum()
        else:
            variance = features.var(axis=0).sum()
        return sqrt(2 * max(variance, 0) * count)

    def problem(self, scene: Scene) -> MoveProblem:
        split, target = scene.split, self.target(scene)
        return MoveProblem(
            model=scene.model,
            features=split.features,
            gamma=(scene.model.has_feature_attack and scene.kernel.gamma) or 0.0,
            labeled=split.labeled,
            labels=split.labels,
            n_classes=split.n_classes,
            rows=target.rows,
            reference=target.reference,
            radius=self.d_max or 0.0,
            budget=self.c_max,
            targeted=target.targeted,
            limits=None if self.clip is False else self.limits(split.features),
            target=target,
        )

    def apply(self, split: Split, answer: Answer) -> Poison:
        assert isinstance(answer, FeatureAttack)
        return Poison(self, split.labels, {"features": answer.moved}, answer.history, answer.details)

    def poisoned_data(self, split: Split, poison: Poison) -> Split:
        from graphpoison.attacks.features.moving_rows import with_rows

        if not self.n_changed(split, poison):
            return split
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

    def arrays(self, split: Split, poison: Poison) -> Mapping[str, Mapping[str, Any]]:
        """The labelled rows as the victim sees them, scaled. Sparse ones are in `scipy.sparse.load_npz`'s layout."""
        moved = split.in_callers_columns(poison.changed["features"])
        parts = {"X": moved}
        if sparse.issparse(moved):
            parts = {name: getattr(moved, name) for name in ("data", "indices", "indptr", "shape", "format")}
        own = {"rows": split.rows[split.labeled], **parts}
        return {"poisoned_features.npz": own, **super().arrays(split, poison)}


@dataclass(frozen=True)
class FewMovedRows(MovedRows):
    """At most c_max labelled rows move, by at most d_max in Frobenius norm."""

    name = "feature_rows"
    counts_labeled_rows = True
    budgets, from_recipe = ("c_max", "d_max"), ("c_max",)  # type: ignore[assignment]

    def action(self, split: Split) -> str:
        return f"Moving the features of {self.c_max} of the {len(split.labeled):,} labelled rows by {self.d_max:g}"
