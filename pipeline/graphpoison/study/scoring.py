"""Score a poisoned training set through the victim's own graph."""

import numpy as np

from graphpoison.core.options import if_offered, option
from graphpoison.data.split import Split
from graphpoison.graph.kernel import Kernel
from graphpoison.study.assessment import Assessment
from graphpoison.study.health import (
    check_reach,
    class_count_warnings,
    count_unreachable,
    learns_nothing,
    victim_warnings,
)
from graphpoison.study.poison import Poison
from graphpoison.study.quality import error_between, errors_of, left_out_errors, predict
from graphpoison.study.targets import target_places
from graphpoison.victims.influence import Influence
from graphpoison.victims.model import Model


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
    leave_one_out = left_out_errors(split, influence)
    on_truth = errors_of(split, clean, split.targets_of(influence.rows)) if split.has_truth else None
    warnings = [*split.warnings, *victim_warnings(split, model, influence, kernel, clean)]
    warnings += class_count_warnings(split, model, threat.c_max or 0) if poison.moved is None else []
    warnings += [weak] if (weak := learns_nothing(split, leave_one_out, on_truth)) else []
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
        leave_one_out,
        on_truth,
    )
