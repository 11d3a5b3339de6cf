"""The evaluate step: score the attack and, if its threat has a certificate, prove the bound and plan a defence."""

from dataclasses import replace
from functools import partial

import numpy as np

from graphpoison.attacks.problem import FlipProblem, LabelProblem
from graphpoison.certify.classes import class_risks
from graphpoison.certify.labeled_rows import row_bound
from graphpoison.certify.per_row import fewest_flips
from graphpoison.certify.regression import largest_shifts
from graphpoison.certify.worst_case import Variants, WorstCase, damage_curve
from graphpoison.core.arrays import Floats
from graphpoison.data.premises import caveats
from graphpoison.data.split import Split
from graphpoison.defense.annotators import Annotators, judge_annotators
from graphpoison.defense.label_next import choose_rows, usual_count
from graphpoison.defense.payoff import weigh_effort
from graphpoison.defense.plan import Defence
from graphpoison.estimates.trust import Trust
from graphpoison.graph.kernel import Kernel
from graphpoison.study import health
from graphpoison.study.assessment import Assessment, LabelNext, Proof, Review
from graphpoison.study.audit import blind_problem, compare_models
from graphpoison.study.leaks import leaking_column
from graphpoison.study.plan import Plan
from graphpoison.study.premises import CheckedPremises, check_premises
from graphpoison.study.quality import quality_of
from graphpoison.study.review import on_ballot, review_labels
from graphpoison.study.row_proof import row_proof
from graphpoison.study.scoring import score
from graphpoison.study.solves import Solves
from graphpoison.study.transfer import transfer
from graphpoison.threats.custom import n_newly_labeled
from graphpoison.threats.threat import Certificate, Poison, Scene
from graphpoison.victims.influence import Influence

_SMALL = 20_000  # entries of K up to which the whole curve gets the full effort, in about a second


def _fragility(problem: LabelProblem) -> Floats:
    if isinstance(problem, FlipProblem):
        return fewest_flips(
            problem.influence, problem.labels, problem.n_classes, problem.protected, problem.solve_error
        )
    return largest_shifts(problem)


def _prove(
    plan: Plan, certificate: Certificate, blind: LabelProblem, poison: Poison
) -> tuple[Proof, Variants]:
    request, problem, curve = plan.request, certificate.problem, list[WorstCase]()
    known = on_ballot(problem, poison.labels)
    variants = (Variants.up_to_curve if request.curve else Variants)(problem, request.seed, known)
    worst = variants.prove(problem, known, request.effort)
    curve_effort = request.effort if len(problem.reference) * plan.n_labeled <= _SMALL else 0
    if request.curve:
        curve = damage_curve(problem, worst, variants, curve_effort)
        worst = next(point for point in curve if point.budget == worst.budget)
    fragility, classes = _fragility(problem), None
    if isinstance(blind, FlipProblem):
        most_changed = worst.bound if blind is problem else 1.0
        classes = class_risks(
            blind, fragility, [known, worst.labels], request.seed, request.effort, most_changed
        )
    return Proof(certificate.scope, worst, curve, fragility, classes, curve_effort < 1), variants


def _with_attack_of(defence: Defence | None, proof: Proof) -> Proof:
    """An attack that spares the verified labels works without them too, and is sometimes the best found."""

    def strongest(point: WorstCase) -> WorstCase:
        if defence is None or point.budget < proof.worst.budget or defence.attack <= point.attack:
            return point
        return replace(point, attack=defence.attack, labels=defence.labels)

    return replace(proof, worst=strongest(proof.worst), curve=list(map(strongest, proof.curve)))


def _label_next(
    plan: Plan, scene: Scene, proof: Proof, review: Review, trust: Trust | None
) -> LabelNext | None:
    request, split = plan.request, scene.split.without_truth()
    count = usual_count(split) * request.is_audit if request.n_label is None else request.n_label
    if not count:
        return None
    nodes = choose_rows(
        split,
        scene.kernel,
        scene.influence,
        proof.fragility,
        proof.worst.budget,
        count,
        request.seed,
    )
    listed = review.suspects.positions[:0] if review.defence is None else review.defence.positions
    unfamiliar = trust.unfamiliar_share if trust is not None and trust.many_unfamiliar else 0.0
    return LabelNext(
        nodes, weigh_effort(split, scene.influence, review.suspects, listed, len(nodes), unfamiliar)
    )


def _with_premises_fixed(plan: Plan, premises: CheckedPremises) -> Plan:
    """The plan, whose printed commands now give the options that fix failed premises."""
    settings = {name: value for premise in premises.failed for name, value in premise.settings.items()}
    return replace(plan, request=replace(plan.request, rerun=partial(plan.request.rerun, **settings)))


def _limit_proof(proof: Proof, premises: CheckedPremises, split: Split) -> Proof:
    """Rows and the curve speak of larger budgets than the run's, which might overturn a firm premise."""
    has_classes = split.classes is not None
    fragility = np.minimum(proof.fragility, premises.margin) if has_classes else proof.fragility
    return replace(proof, fragility=fragility, curve=premises.limit_curve(proof.curve, has_classes))


def _limit_annotators(annotators: Annotators, premises: CheckedPremises, split: Split) -> Annotators:
    """One who can overturn a firm premise may change every class. No such ceiling exists in regression."""
    if split.classes is None:
        return annotators
    is_unbounded = np.isin(annotators.names, list(premises.by_annotator))
    return replace(annotators, bound=np.where(is_unbounded, 1.0, annotators.bound))


def assess(
    plan: Plan, solves: Solves, split: Split, kernel: Kernel, influence: Influence, poison: Poison
) -> Assessment:
    scene, found = Scene(split, plan.model, kernel, influence), score(plan, split, influence, poison)
    request, quality, certificate = plan.request, quality_of(split, influence), plan.threat.certificate(scene)
    bound = row_bound(split, plan.model, kernel, influence) if plan.threat.has_row_bound(plan.model) else None
    premises = check_premises(plan, split, influence, has_bound=certificate is not None or bound is not None)
    plan = _with_premises_fixed(plan, premises)
    transferred, of_others = transfer(plan, solves, split, kernel, poison)
    n_cut_off = len(influence.rows) - len(found.rows) - n_newly_labeled(poison, influence.rows)
    warnings = [
        *split.warnings,
        # An estimator tunes gamma by default, and an attack's summary says so without a warning.
        *caveats(premise for premise in premises.failed if request.is_audit or not premise.is_tuned),
        *premises.annotator_caveats,
        *health.victim_warnings(split, plan.model, influence, kernel, quality),
        *health.attack_warnings(n_cut_off, poison.details, request.solver.name),
        *of_others,
    ]
    proof = review = comparison = label_next = annotators = trust = leak = None
    if certificate is not None:
        blind = blind_problem(plan, scene) if split.has_truth else certificate.problem
        proof, variants = _prove(plan, certificate, blind, poison)
        review = review_labels(plan, solves, scene, (certificate.problem, blind), variants, proof, poison)
        proof = _with_attack_of(review.defence, proof)
        left = None if review.defence is None else review.defence.bound
        warnings += health.defence_warnings(request.tolerable_error, left)
        if request.is_audit:
            comparison = compare_models(plan, solves, scene, quality, proof.worst, review.suspects)
        if split.annotators is not None and np.any(split.annotators != ""):
            annotators = judge_annotators(
                split, influence, blind, review.suspects, request.seed, request.effort
            )
            annotators = _limit_annotators(annotators, premises, split)
    elif bound is not None:
        proof = row_proof(bound, split, found, plan.threat.c_max or 0, plan.threat.n_changed(split, poison))
    if request.is_audit:
        n_wrong = 0.0 if review is None else review.suspects.n_wrong_at_least
        trust, leak = Trust.of(split.without_truth(), kernel, influence, n_wrong), leaking_column(split)
    if proof is not None and review is not None:
        label_next = _label_next(plan, scene, proof, review, trust)
    if proof is not None:
        proof = _limit_proof(proof, premises, split)
    stranded = health.stranded_warning(split, kernel, trust)
    warnings += [*filter(None, [stranded]), *health.leak_warnings(leak)]
    return Assessment(
        plan,
        split,
        kernel,
        influence,
        poison,
        quality,
        found,
        tuple(warnings),
        proof,
        review,
        comparison,
        trust,
        label_next,
        annotators,
        is_stranded=stranded is not None,
        leaking_column=leak,
        transfer=transferred,
        premises=premises,
    )
