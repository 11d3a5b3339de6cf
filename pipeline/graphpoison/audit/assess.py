"""The layer on top of the five stages: from an evaluation to the labels to check, the estimates and the advice."""

from dataclasses import fields, replace

import numpy as np

from graphpoison.attacks.threat import FittedVictim
from graphpoison.audit.annotators import Annotators, judge_annotators, with_risks_to_vote
from graphpoison.audit.assessment import Assessment, LabelNext, Review
from graphpoison.audit.comparison import compare_models
from graphpoison.audit.data_checks import (
    leak_warning,
    leaking_column,
    marker_warning,
    repeats_warning,
    stranded_warning,
)
from graphpoison.audit.estimates.novelty import node_points
from graphpoison.audit.estimates.trust import Trust
from graphpoison.audit.label_next import choose_rows, doubts
from graphpoison.audit.payoff import weigh_effort
from graphpoison.audit.review import review_black_box, review_labels
from graphpoison.audit.verification.defence import Defence
from graphpoison.certify.parts import PartBound
from graphpoison.certify.worst_case import WorstCase
from graphpoison.core.progress import progress
from graphpoison.stages.evaluation.result import Evaluation, LabelProblems, Proof
from graphpoison.stages.solves import Solves


@progress("Reviewing the labels")
def assess(evaluation: Evaluation, solves: Solves) -> Assessment:
    """The evaluation, with what its plan's `review` asks for. `solves` has the run's fits, for rivals to share.

    Any run against bad labels gets its suspects and its labels to verify. An audit gets the rest too.
    """
    result = Assessment(**{field.name: getattr(evaluation, field.name) for field in fields(evaluation)})
    if result.problems is not None:
        result = _with_review(result, result.problems, solves)
    elif result.plan.threat.spares_verified:
        result = replace(result, review=review_black_box(result.plan, solves, _victim(result)))
    if (
        result.review is not None
        and result.split.annotators is not None
        and np.any(result.split.annotators != "")
    ):
        result = replace(result, annotators=_annotators(result, result.review))
    if result.review is not None and result.plan.review.compares_models:
        result = replace(result, comparison=compare_models(result, solves))
    result = _with_estimates(result)
    if result.plan.review.keeps_model:
        result = replace(result, leaking_column=leaking_column(result.split))
    stranded = stranded_warning(result.split, result.kernel, result.trust)
    possible = [_defence_warning(result), stranded, leak_warning(result.leaking_column)]
    if result.plan.review.keeps_model:
        possible += [marker_warning(result.split), repeats_warning(result.split)]
    warnings = [warning for warning in possible if warning is not None]
    return replace(result, warnings=(*result.warnings, *warnings), is_stranded=stranded is not None)


def _victim(result: Assessment) -> FittedVictim:
    return FittedVictim(result.split, result.plan.model, result.kernel, result.influence)


def _with_review(result: Assessment, problems: LabelProblems, solves: Solves) -> Assessment:
    """Add the review of a victim that has a K."""
    assert result.proof is not None
    plan = result.plan
    victim = _victim(result)
    review = review_labels(plan, solves, victim, problems, result.proof, result.poison)
    proof = _with_attack_of(review.defence, result.proof)
    return replace(result, proof=proof, review=review)


def _with_attack_of(defence: Defence | None, proof: Proof) -> Proof:
    """An attack that spares the verified labels works without them too, and is sometimes the best found."""

    def strongest(point: WorstCase) -> WorstCase:
        if defence is None or point.budget < proof.worst.budget or defence.attack <= point.attack:
            return point
        return replace(point, attack=defence.attack, labels=defence.labels)

    return replace(proof, worst=strongest(proof.worst), curve=[strongest(point) for point in proof.curve])


def _with_estimates(result: Assessment) -> Assessment:
    """Add each row's confidence and novelty, and the rows to label, as far as the plan asks for them."""
    plan = result.plan
    review = result.review
    if not plan.review.keeps_model and (review is None or not plan.review.n_label):
        return result
    split = result.split.without_truth()
    points = node_points(split, result.kernel, result.influence)
    n_wrong = 0.0 if review is None else review.suspects.n_wrong_at_least
    trust = Trust.of(split, points, result.influence, n_wrong)
    if plan.review.keeps_model:
        result = replace(result, trust=trust)
    if review is None or not plan.review.n_label:
        return result
    doubt = doubts(split, result.kernel.weights, result.influence.rows, trust.confidence)
    nodes = choose_rows(
        points, doubt, split.labeled_once, plan.review.n_label, plan.request.seed, split.set_aside
    )
    if not len(nodes):
        return result
    listed = nodes[:0] if result.to_verify is None else result.to_verify
    payoff = weigh_effort(review.suspects, listed, result.quality.leave_one_out, trust.many_unfamiliar)
    return replace(result, label_next=LabelNext(nodes, payoff))


def _annotators(result: Assessment, review: Review) -> Annotators:
    """One who can overturn a firm premise may change every class. No such ceiling exists in regression."""
    request = result.plan.request
    problem = None if result.problems is None else result.problems.against_clean
    found = judge_annotators(
        result.split, result.influence, problem, review.suspects, request.seed, request.effort
    )
    if result.proof is not None and isinstance(result.proof.row_bound, PartBound):
        found = with_risks_to_vote(found, _victim(result), result.score.rows, request.seed, request.effort)
    if result.split.classes is None or found.bound is None:
        return found
    is_unbounded = np.isin(found.names, list(result.premises.by_annotator))
    return replace(found, bound=np.where(is_unbounded, 1.0, found.bound))


def _defence_warning(result: Assessment) -> str | None:
    tolerable_error = result.plan.request.tolerable_error
    if tolerable_error is None or result.defence is None or result.defence.bound <= tolerable_error:
        return None
    return (
        f"No verification proves an error of {tolerable_error:g}: with every label verified it is still "
        f"{result.defence.bound:.4g}."
    )
