"""The content of `metrics.json`. Programs rely on its keys, and their order is that of a sweep's columns."""

from typing import Any, TypeAlias

import numpy as np

from graphpoison.audit.assessment import Assessment
from graphpoison.audit.verdict import proven_harm, safe_budget, verdict_of
from graphpoison.data.verified import outcomes
from graphpoison.stages.evaluation.quality import Quality, errors_of
from graphpoison.stages.evaluation.result import Harm
from graphpoison.stages.planning.other_models import metric_name

Metrics: TypeAlias = dict[str, Any]

FORMAT_VERSION = 1
# An audit picks its own graph and victim, and programs must find the same keys whichever it picks.
_OF_SOME_MODELS = ("gamma", "knn_recall", "row_sum_error", "solve_error", "repaired_error")


def harm_metrics(harm: Harm | None, prefix: str = "") -> Metrics:
    """The errors before and after the attack, or nothing."""
    if harm is None:
        return {}
    return {f"{prefix}clean_error": harm.clean, f"{prefix}poisoned_error": harm.poisoned}


def quality_metrics(quality: Quality) -> Metrics:
    """A model's errors without any attack. Those that are not known are None."""
    found: Metrics = {}
    for name, errors in (("leave_one_out", quality.leave_one_out), ("clean", quality.on_truth)):
        found[f"{name}_error"] = None if errors is None else errors.plain
        found[f"{name}_balanced_error"] = None if errors is None else errors.balanced
    return found


def _of_the_budget(result: Assessment) -> Metrics:
    """The budget and the graph, and what can be done within that budget."""
    threat = result.plan.threat
    found: Metrics = {
        "c_max": threat.c_max,
        "d_max": threat.d_max,
        "gamma": result.kernel.gamma,
        "knn_recall": result.kernel.recall,
    }
    if threat.d_max is not None and not threat.is_user_code:  # which may mean anything by it
        found["perturbation_norm"] = float(np.linalg.norm(threat.sizes(result.split, result.poison)))
    if result.proof is not None:
        found["strongest_attack"] = result.proof.worst.attack
    if result.defence is not None:
        found["n_verified"] = len(result.defence.positions)
        found["verified_error"] = result.defence.attack
        found["verified_upper_bound"] = result.defence.bound
        found["randomly_verified_error"] = result.defence.random_attack
    return found


def _of_the_solve(result: Assessment) -> Metrics:
    influence = result.influence
    scored = result.split.scored_nodes
    n_scored = len(scored) - result.poison.n_newly_labeled(scored)
    found: Metrics = {"n_unreachable": n_scored - len(result.score.rows)}
    if result.plan.model.averages:
        found["row_sum_error"] = influence.row_sum_error()
    if influence.solve_error is not None:
        found["solve_error"] = float(influence.solve_error.max())
    found["inductive_n_unreachable"] = result.score.n_held_out_unreachable
    return found


def _further_measures(result: Assessment) -> Metrics:
    split = result.split
    score = result.score
    found = harm_metrics(score.held_out, "inductive_") | harm_metrics(score.on_targets, "target_")
    found["other_sign_error"] = score.other_sign_error
    if result.proof is not None and split.classes:
        found["certified_share"] = result.proof.certified_share(result.proof.worst.budget)
    if result.review is not None:
        found["repaired_error"] = result.review.repaired_error
    found |= {f"solver_{name}": float(value) for name, value in result.poison.details.items()}
    found |= quality_metrics(result.quality)
    del found["clean_error"]  # the score's is kept, as it is on the same rows as the poisoned error
    if split.has_truth:
        errors = errors_of(split, score.poisoned, split.targets_of(score.rows))
        found["poisoned_balanced_error"] = errors.balanced
    if split.verified is not None:
        found["n_protected"] = len(split.verified) - len(split.set_aside)
        found["n_corrected"] = outcomes(split).count("corrected")
    return found


def _of_the_verdict(result: Assessment) -> Metrics:
    found: Metrics = {"verdict": verdict_of(result).word, "proven_harm": proven_harm(result)}
    if result.proof is not None:
        found["n_failed_premises"] = len(result.premises.failed)
    if result.classes is not None:
        found["class_attack"] = float(result.classes.attack.max())
        found["class_upper_bound"] = float(result.classes.bound.max())
        found["n_lost_classes"] = int(result.classes.lost.sum())
    if result.review is not None:
        found["estimated_n_wrong"] = result.review.mistakes.count
    if result.trust is not None:
        found["n_unfamiliar"] = int(result.trust.unfamiliar[result.split.predicted_nodes].sum())
    if result.annotators is not None and result.annotators.bound is not None:
        found["annotator_upper_bound"] = float(result.annotators.bound.max())
    return found


def metrics(result: Assessment) -> Metrics:
    """The keys that every run has, which may be None, and those that apply to this one."""
    found = {
        "format_version": FORMAT_VERSION,
        "metric": result.metric,
        **harm_metrics(result.score.error),
        "upper_bound": result.upper_bound,
        "optimal": result.optimal,
        "n_rows": len(result.split.rows),
        "n_labeled": len(result.split.labeled),
        "n_changed": result.plan.threat.n_changed(result.split, result.poison),
    }
    optional = _of_the_budget(result) | _of_the_solve(result) | _further_measures(result)
    found |= {name: value for name, value in optional.items() if value is not None}
    if result.plan.review.gives_advice:
        for name in _OF_SOME_MODELS:
            found.setdefault(name, None)
    found |= _of_the_verdict(result)
    for other in result.transfer:
        prefix = f"transfer_{metric_name(other.model)}_"
        found |= harm_metrics(other.error, prefix)
        found |= harm_metrics(other.on_targets, f"{prefix}target_")
    found["safe_budget"] = safe_budget(result)
    return found
