"""A request, resolved once against the data. The steps read the plan, and make no choices of their own."""

from dataclasses import dataclass

from graphpoison.data.split import Split
from graphpoison.graph.kernel import Kernel
from graphpoison.study import refusals
from graphpoison.study.affordable import check_room
from graphpoison.study.defaults import choose_victim
from graphpoison.study.graphs import kernel_name, kernel_recipe
from graphpoison.study.request import Request
from graphpoison.study.solves import Solves
from graphpoison.threats.threat import Threat
from graphpoison.victims.label_propagation import LabelPropagation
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


def _named_victim(request: Request, threat: Threat) -> Model | None:
    """The victim, unless the data has to decide."""
    if request.model is not None:
        return request.model
    if threat.usual_victim is not None:
        return Model.named(threat.usual_victim)
    # Whoever sets up a graph of their own means to propagate labels over it.
    sets_graph = request.kernel not in ("auto", "precomputed") or request.gamma != "distances"
    return LabelPropagation() if sets_graph else None


def check_early(request: Request, task: str) -> None:
    """Refuse what cannot work on any data of this task."""
    threat = request.threat.for_task(task)
    refusals.check_task(request, _named_victim(request, threat) or LabelPropagation(), threat, task)


def make_plan(request: Request, solves: Solves, split: Split, kernel: Kernel | None = None) -> Plan:
    """`kernel` is a graph that has been built already. No label's value has a say in the victim."""
    threat = request.threat.for_task(split.task)
    model = _named_victim(request, threat) or choose_victim(split.without_labels())
    refusals.check_data(request, model, threat, split)
    name, notes = kernel_name(request, split, model, threat) if kernel is None else (kernel.name, ())
    threat.check_victim(model, name)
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
