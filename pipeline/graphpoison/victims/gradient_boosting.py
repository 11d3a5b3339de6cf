"""Gradient-boosted trees on binned features (Friedman, 2001; Ke et al., 2017), as scikit-learn fits them."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from graphpoison.core.checks import Size
from graphpoison.data.split import Split
from graphpoison.victims.black_box import BlackBox

_USUAL_LEAF = 20  # labels, as in scikit-learn
_LEAVES_PER_CLASS = 4  # with larger leaves, the trees could not tell the classes of a few labels apart


@dataclass(frozen=True)
class GradientBoosting(BlackBox):
    """Gradient-boosted trees on the features. It uses no graph, and has no bound."""

    name = "gradient_boosting"
    rounds: Size = 100

    def estimator(self, split: Split) -> Any:
        from sklearn.ensemble import HistGradientBoostingClassifier, HistGradientBoostingRegressor

        kind = HistGradientBoostingRegressor if split.classes is None else HistGradientBoostingClassifier
        n_leaves = _LEAVES_PER_CLASS * (split.n_classes or 2)
        leaf = int(np.clip(len(split.labeled) // n_leaves, 1, _USUAL_LEAF))
        return kind(max_iter=self.rounds, min_samples_leaf=leaf, early_stopping=False)
