"""From a section of the config to the victim, solver, threat or transfer model that it names.

A section names one of ours by its `name`, or a *piece* of the user's own code by its `_target_`. Nothing else in a
config can name code.
"""

import inspect
import sys
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cache, partial
from importlib import import_module
from types import ModuleType
from typing import Any

from graphpoison.attacks.custom.solver import CustomSolver
from graphpoison.attacks.custom.threat import CustomThreat
from graphpoison.attacks.goal import Goal
from graphpoison.attacks.solvers import Solver
from graphpoison.attacks.threat import Threat
from graphpoison.core.errors import GraphPoisonError
from graphpoison.run.config.schema import ConstraintSection, DeclaredSection, OtherModel, TransferModels
from graphpoison.run.fingerprints import fingerprint, module_sources, source_hashes
from graphpoison.stages.planning.other_models import (
    as_other,
    by_name,
    is_estimator,
    named_transfer,
    named_victim,
    transfer_model,
)
from graphpoison.stages.request import OtherVictim
from graphpoison.victims.black_box import UserEstimator
from graphpoison.victims.custom import CustomModel
from graphpoison.victims.model import Model


@dataclass(frozen=True)
class _Piece:
    function: Any  # with its options bound; or an instance of the user's class
    source_hash: str  # of its source files, its name in them and its options


def _locate(group: str, target: str) -> Any:
    module, _, name = target.rpartition(".")
    try:
        found = getattr(import_module(module), name)
    except (ImportError, AttributeError, ValueError, SyntaxError) as error:
        raise GraphPoisonError(
            f"{group}._target_={target} cannot be loaded ({error}). Write it as module.name, with the module "
            "in the config folder, in the working directory or on PYTHONPATH."
        ) from None
    if not callable(found):
        raise GraphPoisonError(f"{group}._target_={target} is neither a function nor a class. Name one.")
    return found


@cache
def _loaded_source(module: ModuleType) -> list[tuple[str, str]]:
    """Hashed once, as it is loaded once: an edit during a sweep must not lend its hash to the old code."""
    if module.__name__.startswith("sklearn."):  # its version says as much as its hundreds of files
        return [("sklearn", sys.modules["sklearn"].__version__)]
    return source_hashes(module_sources(module.__name__))


def _check_options(group: str, target: str, found: Any, options: dict[str, Any]) -> None:
    signature = inspect.signature(found)
    try:
        if inspect.isclass(found):
            signature.bind(**options)
        elif group in ("solver", "layout"):  # it is called with one argument
            signature.bind(None, **options)
        else:  # these functions take several forms
            signature.bind_partial(**options)
    except TypeError as error:
        raise GraphPoisonError(f"{target} does not fit its YAML file: {error}. Fix either one.") from None


def _load(section: DeclaredSection, group: str, offered: Mapping[str, Any] | None = None) -> _Piece | None:
    """The user's piece, if the section names one. The section is given its `code_hash`, and a name if it has none.

    A class is built from the section's options, and from those `offered` values that it asks for. A function gets
    the options as keywords.
    """
    options = section.options
    if "_target_" not in options:
        return None
    target = str(options.pop("_target_"))
    options.pop("_partial_", None)  # Hydra's way to ask for what is done with any function here
    found = _locate(group, target)
    is_class = inspect.isclass(found)
    if is_class and offered:
        parameters = inspect.signature(found).parameters
        options |= {name: value for name, value in offered.items() if name in parameters}
    _check_options(group, target, found, options)
    function = found(**options) if is_class else partial(found, **options)
    is_model = group == "transfer" or (group == "victim" and is_estimator(function))
    if not callable(function) and not is_model:
        raise GraphPoisonError(f"The class {target} has no __call__ method. Add one.")

    module, _, name = target.rpartition(".")
    source = _loaded_source(sys.modules[module])
    section.code_hash = fingerprint(source)
    if section.name in ("", "auto"):
        section.name = name
    return _Piece(function, fingerprint(target, options, source))


def _as_victim(section: DeclaredSection, piece: _Piece, whom: str) -> OtherVictim:
    """A `_target_` is an estimator's class, a function that makes an estimator, or one that makes K from a layout."""
    estimator = piece.function
    if callable(estimator) and not hasattr(estimator, "fit"):
        parameters = inspect.signature(estimator).parameters.values()
        if any(wanted.default is wanted.empty and wanted.kind != wanted.VAR_KEYWORD for wanted in parameters):
            _check_options("layout", section.name, estimator, {})
            return OtherVictim(CustomModel(section.name, function=estimator, source_hash=piece.source_hash))
        estimator = estimator()
    other = as_other(estimator, whom)
    if isinstance(other.model, UserEstimator):
        other = replace(other, model=replace(other.model, name=section.name, source_hash=piece.source_hash))
    return other


def build_victim(section: DeclaredSection) -> Model:
    if piece := _load(section, "victim"):
        return _as_victim(section, piece, f"The victim {section.name}").model
    return Model.named(section.name, **_victim_options(section))


def _victim_options(section: DeclaredSection) -> dict[str, Any]:
    """A `model` among them that is a section of its own is built too, and is given its `code_hash`."""
    options = section.options
    if isinstance(given := options.get("model"), dict):
        inner = DeclaredSection(name=str(given.get("name", "")))
        inner = inner.model_copy(update={key: given[key] for key in given.keys() - {"name"}})
        options["model"] = build_victim(inner)
        given.update(inner.model_dump(exclude_unset=True))
    return options


def build_solver(section: DeclaredSection) -> Solver[Any]:
    if piece := _load(section, "solver"):
        return CustomSolver(section.name, function=piece.function, source_hash=piece.source_hash)
    return Solver.named(section.name, **section.options)


def build_threat(section: ConstraintSection, goal: Goal) -> Threat:
    budgets: dict[str, Any] = {"c_max": section.c_max, "d_max": section.d_max}
    if piece := _load(section, "constraint", budgets):
        return CustomThreat(name=section.name, function=piece.function, goal=goal, **budgets)
    return Threat.chosen(section.name, goal, **budgets, **with_tuples(section.options))


def with_tuples(options: Mapping[str, Any]) -> dict[str, Any]:
    """The options with tuples for their lists, as frozen dataclasses hold them."""
    return {name: tuple(value) if isinstance(value, list) else value for name, value in options.items()}


def _as_section(model: OtherModel) -> DeclaredSection:
    return DeclaredSection(name=model) if isinstance(model, str) else model


def build_attacker_victim(model: OtherModel | None) -> OtherVictim | None:
    """The victim that the attacker believes in, if that is not the true one."""
    if model is None:
        return None
    section = _as_section(model)
    if "_target_" in section.options:
        return OtherVictim(build_victim(section))
    return named_victim("attacker_victim", section.name, _victim_options(section))


def _transfer_model(section: DeclaredSection) -> OtherVictim:
    if piece := _load(section, "transfer"):
        return _as_victim(section, piece, transfer_model(section.name))
    return named_transfer(section.name, _victim_options(section))


def build_transfer(models: TransferModels) -> dict[str, OtherVictim]:
    """The models to refit on the poisoned data, by name."""
    if isinstance(models, dict):
        return by_name((name, _transfer_model(_as_section(model))) for name, model in models.items())
    sections = [_as_section(model) for model in models or ()]
    built = [_transfer_model(section) for section in sections]  # first, as loading a piece may name it
    return by_name(zip([section.name for section in sections], built, strict=True))
