"""scikit-learn's models as a careful user would fit them: each is tuned by cross-validation on its labels."""

import warnings
from typing import Any

import numpy as np

STRENGTHS = 4.0 ** np.arange(-1, 7)  # C times the features' total variance, or that variance over alpha
MANY_LABELS = 1000  # from here on three folds are as good as five


def _negative_brier_score(model: Any, features: Any, labels: Any) -> float:
    """It is steadier than accuracy on few labels, and allows a class that the fold has not seen."""
    is_given = labels[:, None] == model.classes_
    return -float(np.mean(np.sum((model.predict_proba(features) - is_given) ** 2, axis=1)))


def _tuned(model: Any, grid: dict[str, Any], features: Any, labels: Any) -> Any:
    from sklearn.base import is_classifier
    from sklearn.model_selection import GridSearchCV, KFold, StratifiedKFold

    kind = StratifiedKFold if is_classifier(model) else KFold
    folds = kind(3 if len(labels) >= MANY_LABELS else 5, shuffle=True, random_state=0)
    scoring = _negative_brier_score if is_classifier(model) else "neg_mean_squared_error"
    with warnings.catch_warnings(
        action="ignore"
    ):  # of rare classes, and of weak penalties that converge slowly
        return GridSearchCV(model, grid, scoring=scoring, cv=folds).fit(features, labels).best_estimator_


def linear(features: Any, labels: Any, has_classes: bool = True) -> Any:
    """Logistic regression, or ridge regression, with the best of eight penalties."""
    from sklearn.linear_model import LogisticRegression, Ridge

    from graphpoison.graph.distances import total_variance

    strengths = STRENGTHS / total_variance(features)
    if has_classes:
        return _tuned(LogisticRegression(max_iter=300), {"C": strengths}, features, labels)
    return _tuned(Ridge(), {"alpha": 4 / strengths}, features, labels)


def boosting(features: Any, labels: Any, has_classes: bool = True) -> Any:
    """Gradient-boosted trees, with the best of two depths and two numbers of rounds."""
    from sklearn.ensemble import HistGradientBoostingClassifier, HistGradientBoostingRegressor

    kind = HistGradientBoostingClassifier if has_classes else HistGradientBoostingRegressor
    model = kind(learning_rate=0.15, min_samples_leaf=5, l2_regularization=1, early_stopping=False)
    return _tuned(model, {"max_depth": [2, 5], "max_iter": [20, 80]}, features, labels)


def neighbours(features: Any, labels: Any, has_classes: bool = True) -> Any:
    """The nearest labels' vote, with the best number of voters, who count equally or by their distance."""
    from sklearn.neighbors import KNeighborsClassifier, KNeighborsRegressor

    kind = KNeighborsClassifier if has_classes else KNeighborsRegressor
    counts = [count for count in (1, 3, 7, 15, 31) if 2 * count <= len(labels)]
    return _tuned(kind(), {"n_neighbors": counts, "weights": ["uniform", "distance"]}, features, labels)
