"""The plan of another victim on the same rows: the one that the attacker believes in, or a transfer model."""

import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace

from graphpoison.core.errors import GraphPoisonError
from graphpoison.core.options import option
from graphpoison.data.split import Split
from graphpoison.graph.kernel import Kernel
from graphpoison.stages.plan import Plan
from graphpoison.stages.planning.affordable import check_room
from graphpoison.stages.planning.graphs import kernel_name, kernel_recipe
from graphpoison.stages.refitting.other_models import attackers_model, check_task, rehearse
from graphpoison.stages.request import OtherVictim
from graphpoison.stages.solves import Solves


@contextmanager
def blamed_on(whom: str, own_options: Iterable[str] = ()) -> Iterator[None]:
    """A refusal within speaks of "the victim", so it is told which model is meant.

    `own_options` are those that the attacker has its own of, and that a fix must name as such.
    """
    try:
        yield
    except GraphPoisonError as error:
        text = str(error)
        for name in own_options:
            text = re.sub(rf"(?<=lower |raise ){re.escape(option(name))}\b", option(f"attacker_{name}"), text)
        raise type(error)(f"{whom} cannot be used. {text}") from None


def plan_for(other: OtherVictim, plan: Plan, solves: Solves, split: Split) -> Plan:
    """Its kernel is `plan.kernel` itself, if it shares the run's graph. The scaling is always the run's."""
    model, request = other.model, plan.request
    if not plan.model.can_refit:
        raise GraphPoisonError("A victim made from a matrix has no rows to fit another model to.")
    model.check(split.task, split.features is not None)
    if model.uses_graph and not other.graph and plan.kernel.name != "none":
        own = replace(plan, model=model)
    else:
        request = replace(request, own_graph=None, attacker_gamma=None, **other.graph)
        kernel = kernel_recipe(request, solves, split, model, Kernel(kernel_name(request, split, model)[0]))
        own = replace(plan, request=request, model=model, kernel=kernel)
    check_room(model, plan.threat, split, own.kernel.name)
    return own


def believed_plan(plan: Plan, solves: Solves, split: Split) -> Plan:
    """`plan` itself, unless the attacker is wrong about the model or its graph."""
    request, kernel = plan.request, plan.kernel
    other, gamma, k = request.attacker_victim, request.attacker_gamma, request.attacker_k
    if other is None:
        if gamma is not None and kernel.gamma is None:
            raise GraphPoisonError(f"This victim's graph has no gamma. Leave out {option('attacker_gamma')}.")
        if gamma in (None, kernel.gamma) and k in (None, kernel.k):
            return plan
        other = OtherVictim(plan.model)
    if gamma is not None:
        other = replace(other, graph={"kernel": "gaussian", "gamma": gamma})
    elif k is not None:
        has_shortcuts = other.graph.get("kernel", kernel.name) == "small_world"
        other = replace(other, graph={"kernel": "small_world" if has_shortcuts else "knn", "k": k})
    with blamed_on(attackers_model(other.model)):
        given = option("attacker_gamma" if k is None else "attacker_k")
        if (gamma or k) and not other.model.uses_graph:
            raise GraphPoisonError(f"It has no graph. Leave out {given}.")
        if (gamma or k) and split.features is None:
            raise GraphPoisonError(f"This data has no features to build its graph from. Leave out {given}.")
        if (k or 0) >= len(split.rows):
            raise GraphPoisonError(f"There are only {len(split.rows):,} rows. Lower {given}.")
        own = plan_for(other, plan, solves, split)
        plan.threat.check_victim(own.model, own.kernel.name)
        if request.solver.follows_gradient and not (own.model.has_feature_attack and own.kernel.gamma):
            raise GraphPoisonError(f"It has no gradient to follow. Choose {option('solver', 'auto')}.")
    return own


def check_other_models(plan: Plan, solves: Solves, split: Split) -> None:
    """Refuse, before the victim is fitted, each model that cannot work on this data."""
    check_task(plan.request, split.task)
    believed_plan(plan, solves, split)
    for name, model in plan.request.transfer.items():
        with blamed_on(f"The transfer model {name}"):
            if isinstance(model, OtherVictim):
                plan_for(model, plan, solves, split)
            else:
                rehearse(model, split, plan.request.seed)
