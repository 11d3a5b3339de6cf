"""Requests that cannot be carried out, told before any heavy work."""

from typing import Any

from graphpoison.attacks.solvers import Solver
from graphpoison.attacks.threat import Threat
from graphpoison.core.catalog import either
from graphpoison.core.errors import GraphPoisonError
from graphpoison.core.options import option
from graphpoison.data.split import Split
from graphpoison.stages.planning.defaults import named_victim
from graphpoison.stages.request import Request
from graphpoison.victims.blend import Blend
from graphpoison.victims.label_propagation import LabelPropagation
from graphpoison.victims.model import Model


def _check_solver(solver: Solver[Any], threat: Threat, task: str) -> None:
    chosen, fits = option("solver", solver.name), solver.fits(threat.problem_type)
    if fits and (solver.can_aim or not threat.goal.rows):
        return
    fitting = {name: kind for name, kind in Solver[Any].catalog().items() if kind.fits(threat.problem_type)}
    if fits:
        aiming = [name for name, kind in fitting.items() if kind.can_aim]
        raise GraphPoisonError(f"{chosen} cannot aim at a target. Choose {either(aiming)}.")
    others = [name for name, kind in Threat.fitting(task).items() if solver.fits(kind.problem_type)]
    raise GraphPoisonError(
        f"{chosen} does not fit {task} with {option('constraint', threat.name)}. "
        f"Choose {either(list(fitting))}"
        + (f"; or keep it with the constraint {either(others)}." if others else ".")
    )


def check_gradient(request: Request, model: Model, kernel: str) -> None:
    """Before the data is read, `kernel` may still be "auto"."""
    if request.attacker_victim is not None:  # belief.py checks the model that the gradient is of
        return
    if request.solver.follows_gradient and not (model.has_feature_attack and kernel in ("auto", "gaussian")):
        able = [name for name, kind in Model.catalog().items() if kind.has_feature_attack]
        raise GraphPoisonError(
            f"{option('solver', 'proximal')} follows a gradient, so it needs {option('kernel', 'gaussian')} and "
            f"the victim {either(able)}. Choose those, or {option('solver', 'auto')}."
        )


def check_task(request: Request, model: Model, threat: Threat, task: str) -> None:
    """The refusals that need no data."""
    model.check(task)
    _check_solver(request.solver, threat, task)
    threat.check_victim(model, request.kernel)
    check_gradient(request, model, request.kernel)
    if request.verified is not None and not threat.spares_verified:
        raise GraphPoisonError(
            f"Verified labels do not stop an attacker from {threat.subject.lower()}. Leave out {option('verified')}."
        )
    if request.scale_target and request.verified is not None and task == "regression":
        raise GraphPoisonError(
            f"Verified labels are in the data's own units. Set {option('scale_target', False)} to use them."
        )
    if request.n_verify is not None and request.tolerable_error is not None:
        raise GraphPoisonError(f"Give {option('n_verify')} or {option('tolerable_error')}, not both.")
    if task == "classification" and (request.tolerable_error or 0) > 1:
        raise GraphPoisonError(f"{option('tolerable_error')} is a share from 0 to 1: write 0.05 for 5%.")


def check_early(request: Request, task: str) -> None:
    """Refuse what cannot work on any data of this task."""
    threat = request.threat.for_task(task)
    # An audit's own choice is not known yet, and reads the features of a ready graph that has some.
    likely = Blend() if request.kernel == "precomputed" else LabelPropagation()
    check_task(request, named_victim(request) or likely, threat, task)


def check_data(request: Request, model: Model, threat: Threat, split: Split) -> None:
    """All refusals that can be made before the graph is built."""
    model.check(split.task, split.features is not None)
    if threat.needs_features and split.features is None:
        others = [name for name, kind in Threat.fitting(split.task).items() if not kind.needs_features]
        raise GraphPoisonError(
            f"{option('constraint', threat.name)} needs features, and this victim's data has none. "
            f"Choose {either(others)}."
        )
    check_task(request, model, threat, split.task)
    if request.knowledge == "true_labels" and not split.has_truth:
        raise GraphPoisonError(
            f"{option('knowledge', request.knowledge)} needs the unlabelled rows' true labels, and this data "
            f"has none. Choose {option('knowledge', 'estimated_labels')}."
        )
    if split.answers is not None and not threat.spares_verified:
        raise GraphPoisonError(
            f"{threat.subject} needs one label for each row. Keep one, or attack the labels."
        )
    n_labeled = len(split.labeled)
    threat.check_count(n_labeled)
    if "c_max" in threat.budgets:
        request.solver.check_size(split.n_unverified, split.n_classes, threat.count(split))
    if threat.goal.rows:
        threat.goal.nodes(split)
    if (request.n_verify or 0) > n_labeled:
        raise GraphPoisonError(
            f"{option('n_verify', request.n_verify)} is more than the {n_labeled} labelled rows. Lower it."
        )
