"""The victim's side: score a poisoned training set through the victim's own graph, then prove and defend."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from graphpoison.arrays import Floats, Ints
from graphpoison.attacks.problem import FlipProblem
from graphpoison.certify.per_row import fewest_flips
from graphpoison.certify.regression import largest_shifts
from graphpoison.certify.worst_case import WorstCase, damage_curve, prove
from graphpoison.data.split import Split
from graphpoison.defense.plan import Defence, plan_defence
from graphpoison.defense.suspects import Suspects, find_suspects
from graphpoison.graph.kernel import Kernel
from graphpoison.options import if_offered, option
from graphpoison.study.health import check_reach, count_unreachable, error_between, victim_warnings
from graphpoison.study.poison import Poison, label_problem, predict
from graphpoison.study.solves import Solves
from graphpoison.study.spec import Spec
from graphpoison.study.targets import target_places
from graphpoison.victims.influence import Influence
from graphpoison.victims.model import Model

_METRICS = {  # by (task, whether the truth is known)
    ("classification", True): "error_rate",
    ("classification", False): "changed_share",
    ("regression", True): "rmse",
    ("regression", False): "rms_shift",
}
_ROUNDING = 1e-13  # of a prediction, relative to the largest label
_SMALL = 20_000  # entries of K up to which the whole curve gets the full proof effort


@dataclass(frozen=True)
class Assessment:
    split: Split
    model: Model
    kernel: Kernel
    influence: Influence
    poison: Poison
    scored: Ints  # the unlabelled nodes that have predictions
    clean: NDArray[Any]
    poisoned: NDArray[Any]
    clean_error: float
    poisoned_error: float
    extras: dict[str, float]  # further metrics, by their names in metrics.json
    warnings: tuple[str, ...]
    worst: WorstCase | None = None
    curve: list[WorstCase] = field(default_factory=list)
    fragility: Floats | None = None  # per scored node: the fewest flips, or the largest shift
    defence: Defence | None = None
    suspects: Suspects | None = None  # among the labels as given

    @property
    def metric(self) -> str:
        return _METRICS[self.split.task, self.split.has_truth]

    @property
    def upper_bound(self) -> float | None:
        return None if self.worst is None else self.worst.bound

    @property
    def optimal(self) -> bool:
        """Whether the attack meets the proven bound; in regression, up to rounding."""
        allowance = (
            0.0
            if self.split.classes
            else 1e-8 * self.poisoned_error + _ROUNDING * np.abs(self.split.labels).max()
        )
        return self.worst is not None and self.worst.bound <= self.poisoned_error + allowance


def _refit(split: Split, model: Model, kernel: Kernel, poison: Poison) -> Influence:
    from graphpoison.attacks.features.moving_rows import with_rows

    graph = kernel.graph(with_rows(split.features, split.labeled, poison.moved))
    (influence,) = model.influences(graph, [split.labeled], split.n_classes, split.held_out_features)
    check_reach(split, influence, kernel, f" once the features are poisoned (lower {option('d_max')})")
    return influence


def _inductive_errors(split: Split, before: Influence, after: Influence, poison: Poison) -> dict[str, float]:
    if before.held_out is None or after.held_out is None or split.held_out_target is None:
        return {}
    reached = before.held_out.any(axis=1) & after.held_out.any(axis=1)
    errors = {"inductive_n_unreachable": float(np.sum(~reached))}
    for name, matrix, labels in (
        ("clean", before.held_out, split.labels),
        ("poisoned", after.held_out, poison.labels),
    ):
        if reached.any():
            predictions = predict(matrix[reached], labels, split.n_classes)
            errors[f"inductive_{name}_error"] = error_between(
                predictions, split.held_out_target[reached], split.n_classes
            )
    return errors


def score(split: Split, model: Model, kernel: Kernel, influence: Influence, poison: Poison) -> Assessment:
    """Errors before and after. A feature attack is scored by fitting the victim again."""
    after = influence if poison.moved is None else _refit(split, model, kernel, poison)
    n_classes, threat = split.n_classes, poison.threat
    clean = predict(influence.matrix, split.labels, n_classes)
    warnings = [*split.warnings, *victim_warnings(split, influence, kernel, clean)]
    scored, in_before, in_after = np.intersect1d(influence.rows, after.rows, True, return_indices=True)
    if cut_off := len(influence.rows) - len(scored):
        warnings.append(
            f"The poisoned features cut {cut_off:,} rows off from every label. Both errors leave them out."
        )
    clean, poisoned = clean[in_before], predict(after.matrix, poison.labels, n_classes)[in_after]
    reference = split.targets_of(scored) if split.has_truth else clean

    extras = {"n_unreachable": float(count_unreachable(split, influence) + cut_off)}
    if model.averages:
        extras["row_sum_error"] = influence.row_sum_error()
    if influence.solve_error is not None:
        extras["solve_error"] = float(influence.solve_error.max())
    extras |= _inductive_errors(split, influence, after, poison)
    if threat.target_rows:
        places, wanted = target_places(split, threat, scored)
        extras["target_clean_error"] = error_between(clean[places], wanted, n_classes)
        extras["target_poisoned_error"] = error_between(poisoned[places], wanted, n_classes)
    elif n_classes is None and poison.moved is None and (poison.solver == "svd" or not poison.knew_truth):
        extras["other_sign_error"] = error_between(2 * clean - poisoned, reference, None)
    if poison.details.get("globally_optimal") == 0:
        warnings.append(
            f"The solver stopped short of its optimality check. Use {option('solver', 'auto')}"
            + if_offered("steps", f", or raise {option('steps')}")
            + "."
        )
    clean_error, error = (error_between(found, reference, n_classes) for found in (clean, poisoned))
    return Assessment(
        split,
        model,
        kernel,
        influence,
        poison,
        scored,
        clean,
        poisoned,
        clean_error,
        error,
        extras,
        tuple(warnings),
    )


def _default_n_verify(n_labeled: int, c_max: int | None) -> int:
    return max(1, min(n_labeled // 5, max(5, 2 * (c_max or 0))))


def assess(
    spec: Spec, solves: Solves, split: Split, kernel: Kernel, influence: Influence, poison: Poison
) -> Assessment:
    """`score`, and for a label attack the bound, the labels to verify and the suspects."""
    result = score(split, spec.victim(split), kernel, influence, poison)
    if poison.moved is not None:
        return result
    threat = replace(poison.threat, target_rows=())
    extras, warnings = dict(result.extras), list(result.warnings)
    # The bound speaks of the victim: it takes no account of the attacker's knowledge or goal.
    problem = label_problem(split, influence, threat)
    worst = prove(problem, poison.labels, spec.effort)
    curve = []
    if spec.curve:
        curve = damage_curve(problem, worst, spec.seed, spec.effort if influence.matrix.size <= _SMALL else 0)
        worst = next(point for point in curve if point.budget == worst.budget)
    if isinstance(problem, FlipProblem):
        fragility = fewest_flips(
            problem.influence, problem.labels, problem.n_classes, None, problem.solve_error
        )
        extras["certified_share"] = float(np.mean(fragility > problem.budget))
    else:
        fragility = largest_shifts(problem)

    defence = None
    if spec.n_verify != 0:
        n_verify = spec.n_verify
        if n_verify is None and spec.tolerable_error is None:
            n_verify = _default_n_verify(len(split.labeled), threat.c_max)
        blind = label_problem(split.without_truth(), influence, threat)
        defence = plan_defence(problem, blind, worst, n_verify, spec.tolerable_error, spec.seed, spec.effort)
        if spec.tolerable_error is not None and defence.bound > spec.tolerable_error:
            warnings.append(
                f"No verification proves an error of {spec.tolerable_error:g}: with every label verified "
                f"it is still {defence.bound:.4g}."
            )

    # What a user would undo by checking as many suspects of the poisoned labels as the attacker changed.
    n_changed = int(np.sum(poison.labels != split.labels))
    if n_changed and threat.c_max is not None:
        checked = find_suspects(influence.matrix, poison.labels, influence.peers, split.n_classes).positions[
            :n_changed
        ]
        repaired = poison.labels.copy()
        repaired[checked] = split.labels[checked]
        extras["repaired_error"] = problem.damage(repaired)
    return replace(
        result,
        extras=extras,
        warnings=tuple(warnings),
        worst=worst,
        curve=curve,
        fragility=fragility,
        defence=defence,
        suspects=find_suspects(influence.matrix, split.labels, influence.peers, split.n_classes),
    )
