"""A request, resolved once against the data. The stages and the audit read the plan, and make no choices.

The rules by which it chooses are in `planning/`.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from graphpoison.attacks.threat import Threat
from graphpoison.core.errors import GraphPoisonError
from graphpoison.core.options import option
from graphpoison.data.split import Split
from graphpoison.graph.kernel import Kernel
from graphpoison.stages.planning import refusals
from graphpoison.stages.planning.defaults import ReviewPlan, choose_victim, plan_review, requested_victim
from graphpoison.stages.planning.graphs import kernel_name, kernel_recipe
from graphpoison.stages.planning.other_models import attackers_model, blamed_on, transfer_model
from graphpoison.stages.request import OtherVictim, Request
from graphpoison.stages.solves import Solves
from graphpoison.victims.black_box import BlackBox
from graphpoison.victims.model import Model


@dataclass(frozen=True)
class Plan:
    request: Request  # for the options that had nothing to resolve
    task: str
    n_labeled: int
    model: Model
    kernel: Kernel  # its name, gamma and k; the kernel stage adds the weights
    threat: Threat  # with every budget filled in
    knows_truth: bool  # whether the attacker has the unlabelled rows' true labels
    review: ReviewPlan  # what follows the five stages
    stand_in: "Plan | None" = None  # the victim that the attacker believes in, if that is another
    transfer: Mapping[str, "Plan"] = field(default_factory=dict)  # by name

    @property
    def tuned(self) -> bool:
        """Whether the labels' values chose gamma."""
        return self.request.gamma == "auto" and self.kernel.gamma is not None and self.model.is_linear


def make_plan(request: Request, solves: Solves, split: Split, kernel: Kernel | None = None) -> Plan:
    """Choose the victim, its graph and the budgets, or refuse the request. No label's value decides the victim.

    `kernel` is a graph that has been built already.
    """
    threat = request.threat.for_task(split.task).with_share_counted(split)
    model = requested_victim(request) or choose_victim(split.without_labels())
    refusals.check_data(request, model, threat, split)
    recipe = kernel or kernel_name(request, split, model)
    threat.check_victim(model, recipe.name)
    refusals.check_gradient(request, model, recipe.name)
    if kernel is None:
        refusals.check_room(model, threat, split, recipe.name)
        recipe = kernel_recipe(request, solves, split, model, recipe)
    threat = threat.with_budgets(split, recipe)
    knows_truth = split.has_truth and request.knowledge != "estimated_labels"
    review = plan_review(request, split, threat.c_max)
    return Plan(request, split.task, len(split.labeled), model, recipe, threat, knows_truth, review)


def with_other_models(plan: Plan, solves: Solves, split: Split) -> Plan:
    """The plan with the attacker's model and the transfer models. One that cannot work is refused before any fit."""
    request = plan.request
    refusals.check_other_models(request, split.task)
    stand_in = _stand_in(plan, solves, split)
    transfer = {}
    for name, other in request.transfer.items():
        with blamed_on(transfer_model(name)):
            transfer[name] = _plan_for(other, plan, solves, split)
            if isinstance(other.model, BlackBox):
                other.model.rehearse(split, request.seed)
    return replace(plan, stand_in=stand_in, transfer=transfer)


def _plan_for(other: OtherVictim, plan: Plan, solves: Solves, split: Split) -> Plan:
    """Another victim on the same scaled rows. Its kernel is `plan.kernel` itself, if it shares the run's graph."""
    model = other.model
    if not plan.model.can_refit:
        raise GraphPoisonError("A victim made from a matrix has no rows to fit another model to.")
    model.check(split.task, split.features is not None)
    other_plan = replace(plan, model=model)
    if other.graph or not model.uses_graph or plan.kernel.name == "none":
        request = replace(plan.request, own_graph=None, attacker_gamma=None, **other.graph)
        recipe = kernel_recipe(request, solves, split, model, kernel_name(request, split, model))
        other_plan = replace(other_plan, request=request, kernel=recipe)
    refusals.check_room(model, plan.threat, split, other_plan.kernel.name)
    return other_plan


def _stand_in(plan: Plan, solves: Solves, split: Split) -> Plan | None:
    """None, unless the attacker is wrong about the model or its graph."""
    request = plan.request
    gamma = request.attacker_gamma
    k = request.attacker_k
    believed = request.attacker_victim
    if believed is None:
        if gamma is not None and plan.kernel.gamma is None:
            raise GraphPoisonError(f"This victim's graph has no gamma. Leave out {option('attacker_gamma')}.")
        if gamma in (None, plan.kernel.gamma) and k in (None, plan.kernel.k):
            return None
        believed = OtherVictim(plan.model)
    with blamed_on(attackers_model(believed.model)):
        if gamma is not None:
            refusals.check_believed_graph(believed.model, split, "attacker_gamma")
            believed = replace(believed, graph={"kernel": "gaussian", "gamma": gamma})
        elif k is not None:
            refusals.check_believed_graph(believed.model, split, "attacker_k", k)
            has_shortcuts = believed.graph.get("kernel", plan.kernel.name) == "small_world"
            believed = replace(believed, graph={"kernel": "small_world" if has_shortcuts else "knn", "k": k})
        stand_in = _plan_for(believed, plan, solves, split)
        plan.threat.check_victim(stand_in.model, stand_in.kernel.name)
        has_gradient = stand_in.model.has_feature_attack and stand_in.kernel.gamma is not None
        if request.solver.follows_gradient and not has_gradient:
            raise GraphPoisonError(f"It has no gradient to follow. Choose {option('solver', 'auto')}.")
    return stand_in
