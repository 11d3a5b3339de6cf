"""The models that a request names beside its victim: the one that the attacker believes in, and those for transfer."""

import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from graphpoison.core.catalog import either
from graphpoison.core.errors import GraphPoisonError
from graphpoison.core.options import option
from graphpoison.stages.request import OtherVictim
from graphpoison.victims.black_box import UserEstimator
from graphpoison.victims.custom import CustomModel
from graphpoison.victims.logistic_regression import LogisticRegression, as_in_scikit_learn
from graphpoison.victims.model import Model
from graphpoison.victims.parts.estimators import last_step, sees_all_rows

_LONGEST_NAME = 100  # MLflow takes 250 characters for a metric's whole name


def named_victim(key: str, name: Any, options: Mapping[str, Any]) -> OtherVictim:
    """The victim that the option `key` names."""
    if name not in Model.catalog():
        raise GraphPoisonError(
            f"{option(key)} has no model {name!r}. Choose {either(list(Model.catalog()))}."
        )
    return OtherVictim(Model.named(name, **options))


def named_transfer(name: Any, options: Mapping[str, Any]) -> OtherVictim:
    """As `named_victim`, except that logistic regression has scikit-learn's options and defaults."""
    if name == LogisticRegression.name:
        return OtherVictim(UserEstimator(name, as_in_scikit_learn(options)))
    return named_victim("transfer", name, options)


def is_estimator(model: Any) -> bool:
    can_answer = hasattr(model, "predict") or (hasattr(model, "fit") and sees_all_rows(model))
    return hasattr(model, "fit") and can_answer and not isinstance(model, type)


def user_estimator(model: Any, whom: str, raw_rows: Any = None) -> UserEstimator:
    """`whom` starts the message if it is no estimator."""
    if not is_estimator(model):
        raise GraphPoisonError(f"{whom} is no estimator. Give an object with fit and predict, such as SVC().")
    return UserEstimator(type(last_step(model)).__name__, model, raw_rows=raw_rows)


def as_other(model: Any, whom: str) -> OtherVictim:
    """An estimator as a victim. One of ours brings its own graph."""
    if not hasattr(model, "_make_request") or isinstance(model, type):
        return OtherVictim(user_estimator(model, whom))
    if model._kind is CustomModel:
        raise GraphPoisonError("A victim made from a matrix cannot be fitted again. Give an estimator.")
    request = model._make_request()
    return OtherVictim(request.model, {"kernel": request.kernel, "gamma": request.gamma, "k": request.k})


def metric_name(name: str) -> str:
    """A model's name with only what MLflow allows in a metric's."""
    return re.sub(r"[^\w-]+", "_", name).strip("_")[:_LONGEST_NAME]


def by_name(models: Iterable[tuple[str, OtherVictim]]) -> dict[str, OtherVictim]:
    """The models of a `transfer`, once it is sure that each can be told from the others."""
    found: dict[str, OtherVictim] = {}
    for name, model in models:
        if metric_name(name) in map(metric_name, found):
            raise GraphPoisonError(
                f"{option('transfer')} has two models that are named like {name!r}. Give it as {{name: model}}, "
                "with a name of letters and digits for each."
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
