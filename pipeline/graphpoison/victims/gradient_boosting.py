"""Gradient-boosted trees on binned features (Friedman, 2001; Ke et al., 2017), as scikit-learn fits them."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from graphpoison.core.checks import Size
from graphpoison.data.split import Split
from graphpoison.victims.black_box import N_FOLDS, BlackBox
from graphpoison.victims.parts.cost import Cost, Shape, sparse_cost

_USUAL_LEAF = 20  # labels, as in scikit-learn
_LEAVES_PER_CLASS = 4  # with larger leaves, the trees could not tell the classes of a few labels apart
# A fit's time for each tree, column and label. Seeking a tree's splits costs as much as some more labels.
_SECONDS_PER_ENTRY = 5e-9
_SPLIT_LABELS = 20_000


@dataclass(frozen=True)
class GradientBoosting(BlackBox):
    """Gradient-boosted trees on the features. It uses no graph, and has no bound."""

    name = "gradient_boosting"
    rounds: Size = 100

    @property
    def reads_class_count(self) -> bool:
        return True

    def cost(self, shape: Shape) -> Cost:
        n_trees = self.rounds * (shape.n_classes or 1)
        entries = n_trees * shape.n_columns * (shape.n_labeled + _SPLIT_LABELS)
        return sparse_cost(shape, 0, work=(N_FOLDS + 1) * _SECONDS_PER_ENTRY * entries)

    def estimator(self, split: Split) -> Any:
        from sklearn.ensemble import HistGradientBoostingClassifier, HistGradientBoostingRegressor

        kind = HistGradientBoostingRegressor if split.classes is None else HistGradientBoostingClassifier
        n_leaves = _LEAVES_PER_CLASS * (split.n_classes or 2)
        leaf = int(np.clip(len(split.labeled) // n_leaves, 1, _USUAL_LEAF))
        return kind(max_iter=self.rounds, min_samples_leaf=leaf, early_stopping=False)
