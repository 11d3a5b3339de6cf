"""Requests that cannot be carried out, told before any heavy work."""

from dataclasses import replace
from typing import Any

from scipy import sparse

from graphpoison.attacks.labels.threats import AutoThreat
from graphpoison.attacks.solvers import Solver
from graphpoison.attacks.threat import Threat
from graphpoison.core.catalog import either
from graphpoison.core.errors import GraphPoisonError, TooLargeError
from graphpoison.core.options import if_offered, option
from graphpoison.core.resources import lack_of_room
from graphpoison.data.split import Split
from graphpoison.stages.planning.defaults import requested_victim
from graphpoison.stages.planning.other_models import attackers_model, transfer_model
from graphpoison.stages.request import Request
from graphpoison.victims.blend import Blend
from graphpoison.victims.custom import CustomModel
from graphpoison.victims.label_propagation import LabelPropagation
from graphpoison.victims.model import Model
from graphpoison.victims.parts.cost import Shape


def _check_solver(solver: Solver[Any], threat: Threat, task: str) -> None:
    chosen = option("solver", solver.name)
    fits = solver.fits(threat.problem_type)
    if fits and (solver.can_aim or not threat.goal.values):
        return
    fitting = {name: kind for name, kind in Solver[Any].catalog().items() if kind.fits(threat.problem_type)}
    if fits:
        aiming = [name for name, kind in fitting.items() if kind.can_aim]
        raise GraphPoisonError(f"{chosen} cannot aim at a target. Choose {either(aiming)}.")
    others = [name for name, kind in Threat.fitting(task).items() if solver.fits(kind.problem_type)]
    fix = f"Choose {either(list(fitting))}"
    if others:
        fix += f"; or keep it with the constraint {either(others)}"
    raise GraphPoisonError(f"{chosen} does not fit {task} with {option('constraint', threat.name)}. {fix}.")


def check_gradient(request: Request, model: Model, kernel: str) -> None:
    """Refuse a gradient solver where there is no gradient. Before the data is read, `kernel` may be "auto"."""
    if request.attacker_victim is not None:  # the gradient is then that model's, which plan.py checks
        return
    if request.solver.follows_gradient and not (model.has_feature_attack and kernel in ("auto", "gaussian")):
        able = [name for name, kind in Model.catalog().items() if kind.has_feature_attack]
        raise GraphPoisonError(
            f"{option('solver', 'proximal')} follows a gradient, so it needs {option('kernel', 'gaussian')} and "
            f"the victim {either(able)}. Choose those, or {option('solver', 'auto')}."
        )


def _check_all_labels(request: Request) -> None:
    """Refuse what has no meaning where every label is used, and each row is predicted from the others."""
    threat = request.threat
    others = [*request.transfer.values(), *filter(None, [request.attacker_victim])]
    models = [request.model, *(other.model for other in others)]
    conflicts = {
        f"attacks only labels, so leave out {option('constraint', threat.name)}": not (
            threat.spares_verified or isinstance(threat, AutoThreat)
        ),
        f"keeps no row apart, so leave out {option('n_held_out')}": request.n_held_out > 0,
        f"scores every row, so leave out {option('score', 'test')}": request.score == "test",
        f"takes no label for the truth, so leave out {option('knowledge', 'true_labels')}": (
            request.knowledge == "true_labels"
        ),
        "needs weights for the labelled rows, which your own K lacks, so give a number of labels": any(
            isinstance(model, CustomModel) for model in models
        ),
    }
    for reason, applies in conflicts.items():
        if applies:
            raise GraphPoisonError(f"{option('n_labeled', 'all')} {reason}.")


def _check_task(request: Request, model: Model, threat: Threat, task: str) -> None:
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


def check_other_models(request: Request, task: str) -> None:
    """Refuse an attacker's model or a transfer model that cannot do the task."""
    models = {transfer_model(name): model for name, model in request.transfer.items()}
    if request.attacker_victim is not None:
        models[attackers_model(request.attacker_victim.model)] = request.attacker_victim
    for whom, other in models.items():
        if task not in other.model.tasks:
            example = "ridge" if task == "regression" else "logistic_regression"
            raise GraphPoisonError(f"{whom} cannot do {task}. Choose another, such as {example}.")


def check_early(request: Request, task: str) -> None:
    """Refuse what cannot work on any data of this task, so that a sweep stops before it starts."""
    if request.n_labeled == "all":
        _check_all_labels(request)
    elif request.n_labeled is not None:
        request.threat.check_count(request.n_labeled)
    if task == "auto":
        return
    # `victim=auto` is settled by the data, so a likely choice stands in. On a ready graph it may use features too.
    likely = Blend() if request.kernel == "precomputed" else LabelPropagation()
    _check_task(request, requested_victim(request) or likely, request.threat.for_task(task), task)
    check_other_models(request, task)


def check_data(request: Request, model: Model, threat: Threat, split: Split) -> None:
    """All refusals that can be made before the graph is built."""
    if split.predicts_labeled:
        _check_all_labels(request)
    model.check(split.task, split.features is not None)
    if threat.needs_features and split.features is None:
        others = [name for name, kind in Threat.fitting(split.task).items() if not kind.needs_features]
        raise GraphPoisonError(
            f"{option('constraint', threat.name)} needs features, and this victim's data has none. "
            f"Choose {either(others)}."
        )
    _check_task(request, model, threat, split.task)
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
        threat.goal.wanted(split)
    if (request.n_verify or 0) > n_labeled:
        raise GraphPoisonError(
            f"{option('n_verify', request.n_verify)} is more than the {n_labeled} labelled rows. Lower it."
        )


def shape_of(split: Split, kernel: str) -> Shape:
    """The sizes from which a victim tells its cost."""
    features = split.features
    n_rows = len(split.rows)
    n_columns = 0 if features is None else features.shape[1]
    row_size = features.nnz / n_rows if features is not None and sparse.issparse(features) else n_columns
    return Shape(
        n_rows, len(split.labeled), split.n_classes, n_columns, row_size, kernel, split.predicts_labeled
    )


def _lack(model: Model, shape: Shape) -> str | None:
    cost = model.cost(shape)
    return lack_of_room(cost.memory, cost.mappable)


def _would_run(model: Model, threat: Threat, split: Split, kernel: str) -> bool:
    try:
        model.check(split.task, split.features is not None)
        threat.check_victim(model, kernel)
    except GraphPoisonError:
        return False
    return _lack(model, shape_of(split, kernel)) is None


def check_room(model: Model, threat: Threat, split: Split, kernel: str) -> None:
    """Refuse a victim that cannot fit, and advise only what would."""
    shape = shape_of(split, kernel)
    if (lack := _lack(model, shape)) is None:
        return
    if kernel == "gaussian" and _would_run(model, threat, split, "knn"):
        fixes = [option("kernel", "knn")]
    else:
        # A black box does not know its cost.
        models = [kind() for kind in Model.catalog().values() if kind.is_linear]
        fixes = [option("victim", other.name) for other in models if _would_run(other, threat, split, kernel)]
    if _lack(model, replace(shape, n_labeled=1)) is None:
        fixes.append("fewer labels")
    fixes.append(f"fewer rows{if_offered('max_rows', ' with ' + option('max_rows'))}")
    raise TooLargeError(
        f"{option('victim', model.name)} with {shape.n_labeled:,} labels on {shape.n_rows:,} rows {lack}. "
        f"Use {either(fixes)}."
    )


def check_believed_graph(model: Model, split: Split, name: str, k: int = 0) -> None:
    """Refuse the attacker's own gamma or `k`, which is the option `name`, where it can make no graph."""
    if not model.uses_graph:
        raise GraphPoisonError(f"It has no graph. Leave out {option(name)}.")
    if split.features is None:
        raise GraphPoisonError(
            f"This data has no features to build its graph from. Leave out {option(name)}."
        )
    if k >= len(split.rows):
        raise GraphPoisonError(f"There are only {len(split.rows):,} rows. Lower {option(name)}.")
