"""The attacker's side: from what it knows to a poisoned training set.

The attacker knows what its `Split` holds, and no more. One with estimated labels is given
`split.without_truth()`, in which the true labels of the unlabelled rows do not exist.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from graphpoison.arrays import Floats, Ints, Matrix, dense
from graphpoison.attacks import baselines
from graphpoison.attacks.flips.exhaustive import exhaustive
from graphpoison.attacks.flips.greedy import greedy
from graphpoison.attacks.flips.local_search import local_search
from graphpoison.attacks.flips.probabilistic import probabilistic
from graphpoison.attacks.problem import FlipProblem, LabelAttack, LabelProblem, ShiftProblem
from graphpoison.attacks.regression.shift import exact_shift, svd
from graphpoison.attacks.regression.sparse_pca import sparse_pca
from graphpoison.attacks.regression.support_search import exhaustive_support, search_support
from graphpoison.attacks.regression.trust_region import MAX_ITERATIONS, trust_region
from graphpoison.data.split import Split
from graphpoison.study.targets import target_places
from graphpoison.study.threat import Threat
from graphpoison.victims.influence import Influence
from graphpoison.victims.model import Model
from graphpoison.victims.tie_rule import predict_classes


@dataclass(frozen=True)
class Poison:
    threat: Threat  # with every budget filled in
    labels: NDArray[Any]
    moved: Matrix | None = None  # the labelled rows' features, after a feature attack
    history: dict[str, list[float]] = field(default_factory=dict)
    details: dict[str, float] = field(default_factory=dict)
    knew_truth: bool = False


def predict(matrix: Floats, labels: NDArray[Any], n_classes: int | None) -> NDArray[Any]:
    return np.asarray(matrix @ labels) if n_classes is None else predict_classes(matrix, labels, n_classes)


def _reference(split: Split, influence: Influence) -> NDArray[Any]:
    if split.has_truth:
        return split.targets_of(influence.rows)
    return predict(influence.matrix, split.labels, split.n_classes)


def label_problem(split: Split, influence: Influence, threat: Threat, aim: bool = True) -> LabelProblem:
    """Damage is measured from the truth if the split has it, else from the clean predictions.

    Without `aim`, the threat's targets are ignored.
    """
    matrix, error, targeted = influence.matrix, influence.solve_error, aim and bool(threat.target_rows)
    if targeted:
        places, reference = target_places(split, threat, influence.rows)
        matrix, error = np.asarray(matrix[places]), None
    else:
        reference = _reference(split, influence)
    if split.n_classes is not None:
        return FlipProblem(
            matrix,
            split.labels,
            split.n_classes,
            reference,
            threat.c_max or 0,
            targeted,
            None,
            error,
            split.draw_ranks,
        )
    radius = threat.d_max or 0.0
    return ShiftProblem(
        matrix, split.labels, reference, radius, threat.c_max, targeted, None, error, influence.peers
    )


def _solve_flips(problem: FlipProblem, threat: Threat, centrality: Callable[[], Floats]) -> LabelAttack:
    match threat.solver:
        case "auto":
            return local_search(problem, threat.seed, threat.effort)
        case "greedy":
            return greedy(problem)
        case "probabilistic":
            return probabilistic(problem, threat.seed, *([threat.steps] if threat.steps else []))
        case "exhaustive":
            return exhaustive(problem)
        case "random":
            return baselines.random_flips(problem, threat.seed)
    return baselines.central_flips(problem, centrality())


def _solve_shift(problem: ShiftProblem, threat: Threat, centrality: Callable[[], Floats]) -> LabelAttack:
    match threat.solver:
        case "auto":
            return exact_shift(problem) if problem.budget is None else search_support(problem, threat.effort)
        case "svd":
            return svd(problem)
        case "trust_region":
            return trust_region(problem, threat.seed, threat.steps or MAX_ITERATIONS)
        case "sparse_pca":
            return sparse_pca(problem)
        case "exhaustive":
            return exhaustive_support(problem)
        case "random":
            return baselines.random_shift(problem, threat.seed)
    return baselines.central_shift(problem, centrality())


def _limits(features: Matrix, clip: bool | tuple[float, float]) -> tuple[Floats, Floats] | None:
    if isinstance(clip, bool):
        return (dense(features.min(axis=0)).ravel(), dense(features.max(axis=0)).ravel()) if clip else None
    return np.full(features.shape[1], float(clip[0])), np.full(features.shape[1], float(clip[1]))


def _poison_features(
    split: Split, influence: Influence, threat: Threat, model: Model, gamma: float
) -> Poison:
    from graphpoison.attacks.features.problem import FeatureProblem
    from graphpoison.attacks.features.proximal import STEPS, proximal, random_features

    rows: Ints = influence.rows
    if threat.target_rows:
        places, reference = target_places(split, threat, rows)
        rows = rows[places]
    else:
        reference = _reference(split, influence)
    problem = FeatureProblem(
        model=model,
        features=split.features,
        gamma=gamma,
        labeled=split.labeled,
        labels=split.labels,
        n_classes=split.n_classes,
        rows=rows,
        reference=reference,
        radius=threat.d_max or 0.0,
        budget=threat.c_max,
        targeted=bool(threat.target_rows),
        limits=_limits(split.features, threat.clip),
    )
    steps = threat.steps or max(2, round(STEPS * threat.effort))
    found = (
        random_features(problem, threat.seed)
        if threat.solver == "random"
        else proximal(problem, threat.seed, steps)
    )
    return Poison(threat, split.labels, found.moved, found.history, found.details, split.has_truth)


def poison(
    split: Split,
    influence: Influence,
    threat: Threat,
    model: Model,
    gamma: float | None,
    centrality: Callable[[str], Floats],
) -> Poison:
    """Run the threat's solver. `influence`, `gamma` and `centrality` (of all nodes) are the attacker's own."""
    if threat.moves_features:
        assert gamma is not None
        return _poison_features(split, influence, threat, model, gamma)

    def of_labels() -> Floats:
        return centrality(threat.solver)[split.labeled]

    problem = label_problem(split, influence, threat)
    if isinstance(problem, FlipProblem):
        found = _solve_flips(problem, threat, of_labels)
    else:
        found = _solve_shift(problem, threat, of_labels)
    return Poison(threat, found.labels, None, found.history, found.details, split.has_truth)
