"""The content of `metrics.json`."""

from typing import Any

import numpy as np

from graphpoison.audit.assessment import Assessment
from graphpoison.audit.verdict import proven_harm, verdict_of
from graphpoison.core.arrays import Columns
from graphpoison.data.verified import outcomes
from graphpoison.report.tables import error_columns
from graphpoison.stages.evaluation.quality import errors_of
from graphpoison.stages.evaluation.result import Harm
from graphpoison.stages.planning.other_models import metric_name

FORMAT_VERSION = 1
# An audit picks its own graph and victim, and programs must find the same keys whichever it picks.
_OF_SOME_MODELS = ("gamma", "knn_recall", "row_sum_error", "solve_error", "repaired_error")


def _both(prefix: str, harm: Harm | None) -> dict[str, float]:
    return (
        {} if harm is None else {f"{prefix}clean_error": harm.clean, f"{prefix}poisoned_error": harm.poisoned}
    )


def _where_they_apply(result: Assessment) -> dict[str, Any]:
    """None where one does not."""
    split, influence, score, proof, threat = (
        result.split,
        result.influence,
        result.score,
        result.proof,
        result.plan.threat,
    )
    found: dict[str, Any] = {
        "c_max": threat.c_max,
        "d_max": threat.d_max,
        "gamma": result.kernel.gamma,
        "knn_recall": result.kernel.recall,
        "perturbation_norm": None
        if threat.d_max is None or threat.is_user_code  # which may mean anything by it
        else float(np.linalg.norm(threat.sizes(split, result.poison))),
        "strongest_attack": proof and proof.worst.attack,
    }
    if (defence := result.defence) is not None:
        found |= {
            "n_verified": len(defence.positions),
            "verified_error": defence.attack,
            "verified_upper_bound": defence.bound,
            "randomly_verified_error": defence.random_attack,
        }
    n_labeled = len(split.labeled_once) + result.poison.n_newly_labeled(influence.rows)
    found |= {
        "n_unreachable": len(split.rows) - n_labeled - len(score.rows),
        "row_sum_error": influence.row_sum_error() if result.plan.model.averages else None,
        "solve_error": None if influence.solve_error is None else float(influence.solve_error.max()),
        "inductive_n_unreachable": score.n_held_out_unreachable,
        **_both("inductive_", score.held_out),
        **_both("target_", score.on_targets),
        "other_sign_error": score.other_sign_error,
        "certified_share": proof.certified_share(proof.worst.budget) if proof and split.classes else None,
        "repaired_error": result.review and result.review.repaired_error,
        **{f"solver_{name}": float(value) for name, value in result.poison.details.items()},
        **error_columns(result.quality) | {"clean_error": None},
    }
    if split.has_truth:
        found["poisoned_balanced_error"] = errors_of(
            split, score.poisoned, split.targets_of(score.rows)
        ).balanced
    if split.verified is not None:
        found |= {"n_protected": len(split.verified), "n_corrected": outcomes(split).count("corrected")}
    return found


def _verdict(result: Assessment) -> dict[str, Any]:
    found: dict[str, Any] = {"verdict": verdict_of(result).word, "proven_harm": proven_harm(result)}
    if result.proof is not None:
        found["n_failed_premises"] = len(result.premises.failed)
    if (risks := result.classes) is not None:
        found |= {
            "class_attack": float(risks.attack.max()),
            "class_upper_bound": float(risks.bound.max()),
            "n_lost_classes": int(risks.lost.sum()),
        }
    if result.review is not None:
        found["estimated_n_wrong"] = result.review.mistakes.count
    if result.trust is not None:
        found["n_unfamiliar"] = int(np.delete(result.trust.unfamiliar, result.split.labeled).sum())
    if result.annotators is not None:
        found["annotator_upper_bound"] = float(result.annotators.bound.max())
    return found


def transfer_table(result: Assessment) -> Columns:
    lines: list[dict[str, Any]] = [
        {"model": own.model, **_both("", own.error), **_both("target_", own.on_targets)}
        for own in result.transfer
    ]
    names = lines[0] if lines else ("model", "clean_error", "poisoned_error")
    return {name: [line[name] for line in lines] for name in names}


def metrics(result: Assessment) -> dict[str, Any]:
    split = result.split
    found = {
        "format_version": FORMAT_VERSION,
        "metric": result.metric,
        **_both("", result.score.error),
        "upper_bound": result.upper_bound,
        "optimal": result.optimal,
        "n_rows": len(split.rows),
        "n_labeled": len(split.labeled),
        "n_changed": result.plan.threat.n_changed(split, result.poison),
        **{name: value for name, value in _where_they_apply(result).items() if value is not None},
    }
    found |= {name: None for name in _OF_SOME_MODELS if name not in found and result.plan.review.gives_advice}
    found |= _verdict(result)
    for own in result.transfer:
        prefix = f"transfer_{metric_name(own.model)}_"
        found |= _both(prefix, own.error) | _both(f"{prefix}target_", own.on_targets)
    return found
