"""The models that a run names beside its victim, and scikit-learn's way of fitting those that are estimators."""

import re
import warnings
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from graphpoison.core.arrays import Ints, dense
from graphpoison.core.catalog import either
from graphpoison.core.errors import GraphPoisonError
from graphpoison.core.options import option
from graphpoison.core.resources import require_memory
from graphpoison.data.split import Split
from graphpoison.stages.request import OtherVictim, Request
from graphpoison.victims.custom import CustomModel
from graphpoison.victims.model import Model

BUILT_IN = "logistic_regression"
_ENOUGH_STEPS = 1000  # scikit-learn's 100 often stop short on features that are not standardised
_LONGEST_NAME = 100  # MLflow takes 250 characters for a metric's whole name
_REHEARSED = 1000  # labels, and as many other rows: a fit to so few takes a moment


def named_victim(key: str, name: Any, options: Mapping[str, Any], others: Iterable[str] = ()) -> OtherVictim:
    if name not in (names := [*others, *Model.catalog()]):
        raise GraphPoisonError(f"{option(key)} has no model {name!r}. Choose {either(names)}.")
    return OtherVictim(Model.named(name, **options))


def named_transfer(name: Any, options: Mapping[str, Any]) -> Any:
    if name != BUILT_IN:
        return named_victim("transfer", name, options, [BUILT_IN])
    from sklearn.linear_model import LogisticRegression

    estimator = LogisticRegression(max_iter=_ENOUGH_STEPS)
    for unknown in sorted(options.keys() - estimator.get_params().keys())[:1]:
        raise GraphPoisonError(f"{BUILT_IN} has no option {unknown}. It has scikit-learn's, such as C.")
    return estimator.set_params(**options)


def as_other(model: Any) -> Any:
    """One of our estimators as the victim that it stands for, with its own graph. Any other stays as it is."""
    if not hasattr(model, "_make_request") or isinstance(model, type):
        return model
    if model._kind is CustomModel:
        raise GraphPoisonError("A victim made from a matrix cannot be fitted again. Give an estimator.")
    own = model._make_request()
    return OtherVictim(own.model, {"kernel": own.kernel, "gamma": own.gamma, "k": own.k})


def metric_name(name: str) -> str:
    """A model's name with only what MLflow allows in a metric's."""
    return re.sub(r"[^\w-]+", "_", name).strip("_")[:_LONGEST_NAME]


def by_name(models: Iterable[tuple[str, Any]]) -> dict[str, Any]:
    """The models of a `transfer`, once it is sure that each can be fitted and told from the others."""
    found: dict[str, Any] = {}
    for name, model in models:
        if metric_name(name) in map(metric_name, found):
            raise GraphPoisonError(
                f"{option('transfer')} has two models that are named like {name!r}. Give it as {{name: model}}, "
                "with a name of letters and digits for each."
            )
        is_estimator = hasattr(model, "fit") and hasattr(model, "predict") and not isinstance(model, type)
        if not is_estimator and not isinstance(model, OtherVictim):
            raise GraphPoisonError(
                f"The transfer model {name} is no estimator. Give an object with fit and predict, such as SVC()."
            )
        found[name] = model
    return found


def attackers_model(model: Model) -> str:
    return f"The attacker's model, {model.name},"


def check_task(request: Request, task: str) -> None:
    """The refusals that need no data."""
    models = {f"The transfer model {name}": model for name, model in request.transfer.items()}
    if request.attacker_victim is not None:
        models[attackers_model(request.attacker_victim.model)] = request.attacker_victim
    for whom, model in models.items():
        if isinstance(model, OtherVictim):
            fits = task in model.model.tasks
        else:
            other_kind = "regressor" if task == "classification" else "classifier"
            fits = getattr(_tags(model), "estimator_type", None) != other_kind
        if not fits:
            fix = "ridge" if task == "regression" else BUILT_IN
            raise GraphPoisonError(f"{whom} cannot do {task}. Choose another, such as {fix}.")


def _tags(estimator: Any) -> Any:
    return estimator.__sklearn_tags__() if hasattr(estimator, "__sklearn_tags__") else None


def _last_step(estimator: Any) -> Any:
    return (
        _last_step(estimator.steps[-1][1]) if hasattr(estimator, "steps") and _tags(estimator) else estimator
    )


def _is_semi_supervised(estimator: Any) -> bool:
    last = _last_step(estimator)
    theirs = any(kind.__module__.startswith("sklearn.semi_supervised") for kind in type(last).__mro__)
    return bool(getattr(last, "semi_supervised", theirs))


def _fresh(estimator: Any, seed: int) -> Any:
    """An unfitted copy, in which the run's seed stands wherever none is set."""
    from sklearn.base import clone

    fresh = clone(estimator, safe=False)
    settings = fresh.get_params() if hasattr(fresh, "get_params") else {}
    unset = [key for key, value in settings.items() if key.endswith("random_state") and value is None]
    if unset:
        fresh.set_params(**dict.fromkeys(unset, seed % 2**32))
    return fresh


def _fit_and_predict(estimator: Any, split: Split, rows: Ints) -> Any:
    features, labels, tags = split.features, split.labels, _tags(estimator)
    assert features is not None
    if sparse.issparse(features) and tags is not None and not tags.input_tags.sparse:
        require_memory(16 * np.prod(features.shape), "A dense copy of the features", "Choose another model.")
        features = dense(features)
    elif sparse.issparse(features) and features.nnz < 2**31:  # some of scikit-learn refuses longer indices
        parts = features.data, features.indices.astype(np.int32), features.indptr.astype(np.int32)
        features = sparse.csr_array(parts, shape=features.shape)
    if not _is_semi_supervised(estimator):
        estimator.fit(features[split.labeled], labels.copy())
        return estimator.predict(features[rows])
    nodes = np.append(split.labeled, rows)
    order = np.argsort(nodes, kind="stable")
    unknown = np.full(len(rows), np.nan if split.classes is None else -1)
    estimator.fit(features[nodes[order]], np.append(labels, unknown)[order])
    found = getattr(_last_step(estimator), "transduction_", None)
    if found is None or -1 in found:  # self-training leaves the rows that it was unsure of
        return estimator.predict(features[rows])
    return np.asarray(found)[order >= len(labels)]


def estimator_predictions(
    estimator: Any, split: Split, rows: Ints, seed: int
) -> tuple[NDArray[Any], list[str]]:
    """A fresh copy's predictions for the unlabelled `rows`, and its warnings. It sees no other unlabelled row."""
    if split.features is None:
        raise GraphPoisonError("It needs features, and this victim's data has none.")
    if (
        split.classes is not None and len(np.unique(split.labels)) == 1
    ):  # most classifiers refuse to learn this
        return np.full(len(rows), split.labels[0]), []
    with warnings.catch_warnings(record=True, action="always") as caught:
        try:
            found = np.asarray(_fit_and_predict(_fresh(estimator, seed), split, rows), dtype=np.float64)
        except (ValueError, TypeError) as error:
            raise GraphPoisonError(f"It says: {' '.join(str(error).split())[:300]}") from None
    allowed = np.isfinite(found) if split.classes is None else np.isin(found, np.arange(len(split.classes)))
    if found.size != len(rows) or not allowed.all():
        wanted = "finite number" if split.classes is None else "class"
        raise GraphPoisonError(f"It did not predict one {wanted} for each row.")
    return found.ravel(), [str(own.message).strip().partition("\n")[0] for own in caught or ()]


def rehearse(estimator: Any, split: Split, seed: int) -> None:
    """Let it refuse the data now, and not after the attack. With many labels, that would cost a whole fit."""
    if split.features is None or len(split.labeled) <= _REHEARSED:
        rows = np.delete(np.arange(len(split.rows)), split.labeled)[:_REHEARSED]
        estimator_predictions(estimator, split, rows, seed)
