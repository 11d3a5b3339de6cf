"""The attacker's side: from what it knows to a poisoned training set.

The attacker knows what its `Split` holds, and no more. One with estimated labels is given
`split.without_truth()`, in which the true labels of the unlabelled rows do not exist.
"""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from graphpoison.attacks.problem import FlipProblem, LabelProblem, ShiftProblem
from graphpoison.attacks.solvers.solver import Attacker
from graphpoison.core.arrays import Floats, Matrix, dense
from graphpoison.core.errors import GraphPoisonError
from graphpoison.core.options import option
from graphpoison.data.split import Split
from graphpoison.graph.kernel import Kernel
from graphpoison.study.health import check_reach
from graphpoison.study.quality import predict
from graphpoison.study.solves import Solves
from graphpoison.study.spec import Spec
from graphpoison.study.targets import target_places
from graphpoison.study.threat import Threat
from graphpoison.victims.influence import Influence
from graphpoison.victims.model import Model


@dataclass(frozen=True)
class Poison:
    threat: Threat  # with every budget filled in
    labels: NDArray[Any]
    moved: Matrix | None = None  # the labelled rows' features, after a feature attack
    history: dict[str, list[float]] = field(default_factory=dict)
    details: dict[str, float] = field(default_factory=dict)
    knew_truth: bool = False
    solver: str = "auto"


def _aim(split: Split, influence: Influence, threat: Threat) -> tuple[Any, NDArray[Any]]:
    """The rows of K that count, and their reference: the targets, the truth, or else the clean predictions."""
    if threat.target_rows:
        return target_places(split, threat, influence.rows)
    if split.has_truth:
        return slice(None), split.targets_of(influence.rows)
    return slice(None), predict(influence.matrix, split.labels, split.n_classes)


def label_problem(split: Split, influence: Influence, threat: Threat) -> LabelProblem:
    places, reference = _aim(split, influence, threat)
    matrix, targeted = influence.matrix[places], bool(threat.target_rows)
    error = None if targeted else influence.solve_error
    if split.n_classes is not None:
        return FlipProblem(
            matrix,
            split.labels,
            split.n_classes,
            reference,
            threat.c_max or 0,
            targeted,
            split.protected,
            error,
            split.draw_ranks,
        )
    radius = threat.d_max or 0.0
    return ShiftProblem(
        matrix,
        split.labels,
        reference,
        radius,
        threat.c_max,
        targeted,
        split.protected,
        error,
        influence.peers,
    )


def _limits(features: Matrix, clip: bool | tuple[float, float]) -> tuple[Floats, Floats] | None:
    if isinstance(clip, bool):
        return (dense(features.min(axis=0)).ravel(), dense(features.max(axis=0)).ravel()) if clip else None
    return np.full(features.shape[1], float(clip[0])), np.full(features.shape[1], float(clip[1]))


def _feature_problem(split: Split, influence: Influence, threat: Threat, model: Model, kernel: Kernel) -> Any:
    from graphpoison.attacks.features.problem import FeatureProblem

    assert kernel.gamma is not None
    places, reference = _aim(split, influence, threat)
    return FeatureProblem(
        model=model,
        features=split.features,
        gamma=kernel.gamma,
        labeled=split.labeled,
        labels=split.labels,
        n_classes=split.n_classes,
        rows=influence.rows[places],
        reference=reference,
        radius=threat.d_max or 0.0,
        budget=threat.c_max,
        targeted=bool(threat.target_rows),
        limits=_limits(split.features, threat.clip),
    )


def poison(spec: Spec, solves: Solves, split: Split, kernel: Kernel, influence: Influence) -> Poison:
    """The attack step. The solver gets the attacker's own view of the labels and of the graph."""
    model, threat = spec.victim(split), spec.threat.with_budgets(split, kernel.gamma)
    if spec.attacker_gamma not in (None, kernel.gamma):
        if kernel.gamma is None:
            raise GraphPoisonError(f"This victim's graph has no gamma. Leave out {option('attacker_gamma')}.")
        kernel = replace(kernel, gamma=spec.attacker_gamma)
        influence = solves.influence(split, kernel, model)
        check_reach(split, influence, kernel, " at the attacker's gamma")
    known = split.without_truth() if spec.knowledge == "estimated_labels" else split
    attacker = Attacker(spec.seed, lambda measure: solves.centrality(split, kernel, measure)[split.labeled])
    if threat.moves_features:
        found = spec.solver.solve(_feature_problem(known, influence, threat, model, kernel), attacker)
        labels, moved = split.labels, found.moved
    else:
        found = spec.solver.solve(label_problem(known, influence, threat), attacker)
        labels, moved = found.labels, None
    return Poison(threat, labels, moved, found.history, found.details, known.has_truth, spec.solver.name)
