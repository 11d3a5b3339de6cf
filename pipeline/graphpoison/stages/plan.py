"""A request, resolved once against the data. The steps read the plan, and make no choices of their own."""

from dataclasses import dataclass

from graphpoison.attacks.threat import Threat
from graphpoison.data.split import Split
from graphpoison.graph.kernel import Kernel
from graphpoison.stages.planning import refusals
from graphpoison.stages.planning.affordable import check_room
from graphpoison.stages.planning.defaults import choose_victim, named_victim
from graphpoison.stages.planning.graphs import kernel_name, kernel_recipe
from graphpoison.stages.request import Request
from graphpoison.stages.solves import Solves
from graphpoison.victims.model import Model


@dataclass(frozen=True)
class Plan:
    request: Request  # for the options that had nothing to resolve
    task: str
    n_labeled: int
    model: Model
    kernel: Kernel  # its name, gamma and k; the kernel step adds the weights
    threat: Threat  # with every budget filled in
    knows_truth: bool  # whether the attacker has the unlabelled rows' true labels

    @property
    def tuned(self) -> bool:
        """Whether the labels' values chose gamma."""
        return self.request.gamma == "auto" and self.kernel.gamma is not None


def make_plan(request: Request, solves: Solves, split: Split, kernel: Kernel | None = None) -> Plan:
    """`kernel` is a graph that has been built already. No label's value has a say in the victim."""
    threat = request.threat.for_task(split.task)
    model = named_victim(request) or choose_victim(split.without_labels())
    refusals.check_data(request, model, threat, split)
    name, notes = kernel_name(request, split, model) if kernel is None else (kernel.name, ())
    threat.check_victim(model, name)
    refusals.check_gradient(request, model, name)
    if kernel is None:
        check_room(model, threat, split, name)
    kernel = kernel or kernel_recipe(request, solves, split, model, Kernel(name, notes=notes))
    knows_truth = split.has_truth and request.knowledge != "estimated_labels"
    return Plan(
        request,
        split.task,
        len(split.labeled),
        model,
        kernel,
        threat.with_budgets(split, kernel),
        knows_truth,
    )
