"""The models that a request names beside its victim: the one that the attacker believes in, and those for transfer.

Each is an `OtherVictim` or, for transfer, any estimator with `fit` and `predict`.
"""

import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from graphpoison.core.catalog import either
from graphpoison.core.errors import GraphPoisonError
from graphpoison.core.options import option
from graphpoison.stages.request import OtherVictim
from graphpoison.victims.custom import CustomModel
from graphpoison.victims.estimators import LOGISTIC_REGRESSION, logistic_regression
from graphpoison.victims.model import Model

_LONGEST_NAME = 100  # MLflow takes 250 characters for a metric's whole name


def named_victim(key: str, name: Any, options: Mapping[str, Any], others: Iterable[str] = ()) -> OtherVictim:
    """The victim that the option `key` names. `others` are further names that it takes, for the message."""
    names = [*others, *Model.catalog()]
    if name not in names:
        raise GraphPoisonError(f"{option(key)} has no model {name!r}. Choose {either(names)}.")
    return OtherVictim(Model.named(name, **options))


def named_transfer(name: Any, options: Mapping[str, Any]) -> Any:
    if name == LOGISTIC_REGRESSION:
        return logistic_regression(options)
    return named_victim("transfer", name, options, [LOGISTIC_REGRESSION])


def as_other(model: Any) -> Any:
    """One of our estimators as the victim that it stands for, with its own graph. Any other stays as it is."""
    if not hasattr(model, "_make_request") or isinstance(model, type):
        return model
    if model._kind is CustomModel:
        raise GraphPoisonError("A victim made from a matrix cannot be fitted again. Give an estimator.")
    request = model._make_request()
    return OtherVictim(request.model, {"kernel": request.kernel, "gamma": request.gamma, "k": request.k})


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
                f"{transfer_model(name)} is no estimator. Give an object with fit and predict, such as SVC()."
            )
        found[name] = model
    return found


def attackers_model(model: Model) -> str:
    return f"The attacker's model, {model.name},"


def transfer_model(name: str) -> str:
    return f"The transfer model {name}"


@contextmanager
def blamed_on(whom: str) -> Iterator[None]:
    """A refusal within speaks of "the victim", so it is told which model is meant."""
    try:
        yield
    except GraphPoisonError as error:
        raise type(error)(f"{whom} cannot be used. {error}") from None
