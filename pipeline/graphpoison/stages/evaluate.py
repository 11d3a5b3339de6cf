"""Stage 5, evaluate: score the attack, and prove how much any other within the budget could do.

The score is the objective of the paper's equation 2, on the real victim: the error rate or the RMSE of its poisoned
predictions, against the truth where that is known and else against its clean predictions. The proofs are our addition.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from graphpoison.attacks.threat import FittedVictim, Poison
from graphpoison.certify.parts import PartBound
from graphpoison.core.options import option
from graphpoison.data.premises import caveats
from graphpoison.data.remarks import counted
from graphpoison.data.split import Split
from graphpoison.graph.kernel import Kernel
from graphpoison.stages.evaluation.curve import refitted_curve
from graphpoison.stages.evaluation.premises import CheckedPremises, check_premises
from graphpoison.stages.evaluation.proofs import label_proof, vote_bound, vote_proof
from graphpoison.stages.evaluation.quality import attack_warnings, quality_of, victim_warnings
from graphpoison.stages.evaluation.result import Evaluation, Proof
from graphpoison.stages.evaluation.scoring import score, transfer
from graphpoison.stages.plan import Plan
from graphpoison.stages.solves import Solves
from graphpoison.victims.black_box import BlackBox
from graphpoison.victims.influence import Influence


def evaluate(
    plan: Plan, solves: Solves, split: Split, kernel: Kernel, influence: Influence, poison: Poison
) -> Evaluation:
    """The harm that `poison` does to the victim and to any other models, and the bound if the threat has one."""
    threat = plan.threat
    if isinstance(plan.model, BlackBox) and _judges_labels(plan, split):
        influence = replace(influence, leave_one_out=plan.model.out_of_fold(split, kernel, plan.request.seed))
    victim = FittedVictim(split, plan.model, kernel, influence)
    harm = score(plan, victim, poison)
    quality = quality_of(split, influence)
    transferred, transfer_warnings = transfer(plan, solves, victim, poison)

    proof = problems = None
    if plan.model.is_linear and (certificate := threat.certificate(victim)):
        proof, problems = label_proof(plan, victim, certificate, poison)
    elif (bound := vote_bound(plan, victim)) is not None:
        proof = vote_proof(bound, victim, harm, poison, plan.request.effort)
    premises = check_premises(plan, split, influence, has_bound=proof is not None)
    if proof is not None:
        proof = _within_premises(proof, premises, split)
    curve = []
    if plan.request.curve and not (proof and proof.curve):
        curve = refitted_curve(plan, victim, poison, harm, proof)

    reached = np.intersect1d(influence.rows, split.scored_nodes)
    n_cut_off = len(reached) - len(harm.rows) - poison.n_newly_labeled(reached)
    warnings = (
        *split.warnings,
        # Estimators tune gamma by default. Outside an audit the summary says so, and no warning does.
        *caveats(premise for premise in premises.failed if plan.review.gives_advice or not premise.is_tuned),
        *premises.annotator_caveats,
        *victim_warnings(split, plan.model, influence, kernel, quality),
        *_too_few_parts(proof),
        *attack_warnings(n_cut_off, poison.details, plan.request.solver.name),
        *transfer_warnings,
    )
    # Each command that the advice prints is to include the options that fix the failed premises.
    fixes = {name: value for premise in premises.failed for name, value in premise.settings.items()}
    plan = replace(plan, request=replace(plan.request, rerun=partial(plan.request.rerun, **fixes)))
    return Evaluation(
        plan,
        split,
        kernel,
        influence,
        poison,
        quality,
        harm,
        warnings,
        proof,
        transfer=transferred,
        premises=premises,
        problems=problems,
        refitted_curve=curve,
    )


def _too_few_parts(proof: Proof | None) -> list[str]:
    if proof is None or not isinstance(bound := proof.row_bound, PartBound):
        return []
    if proof.worst.budget <= bound.most_withstood or proof.n_safe(proof.worst.budget):
        return []
    return [
        f"With {counted(len(bound.is_exposed), 'part')}, the proof reaches a budget of {bound.most_withstood} at "
        f"most. Lower {option('c_max')}, or raise {option('victim.parts')}."
    ]


def _judges_labels(plan: Plan, split: Split) -> bool:
    """Whether anything needs each label's prediction from the others, which costs a black box several fits."""
    if split.predicts_labeled:  # the fit has made them already
        return False
    return plan.review.keeps_model or plan.threat.spares_verified or not split.has_truth


def _within_premises(proof: Proof, premises: CheckedPremises, split: Split) -> Proof:
    """The rows' proofs and the curve reach beyond the run's budget. Cap them where a premise could fail."""
    has_classes = split.classes is not None
    fragility = np.minimum(proof.fragility, premises.margin) if has_classes else proof.fragility
    return replace(proof, fragility=fragility, curve=premises.limit_curve(proof.curve, has_classes))
