"""The user's own solver or victim, named by `_target_` in their config. Nothing else can name code."""

import inspect
import sys
from collections.abc import Callable
from functools import cache, partial
from importlib import import_module
from types import ModuleType
from typing import Any

from graphpoison.core.errors import GraphPoisonError
from graphpoison.workflow.storage.fingerprints import fingerprint
from graphpoison.workflow.storage.sources import module_sources, source_hashes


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
    return source_hashes(module_sources(module.__name__))


def load_plugin(group: str, target: str, options: dict[str, Any]) -> tuple[Callable[[Any], Any], str]:
    """A function of one argument, and a hash of its source and options.

    A class is built from the options, and its instance is called. A function gets them as keywords.
    """
    found = _locate(group, target)
    options = {key: value for key, value in options.items() if key != "_partial_"}  # Hydra's way to say so
    try:
        inspect.signature(found).bind(*([] if inspect.isclass(found) else [None]), **options)
    except TypeError as error:
        raise GraphPoisonError(f"{target} does not fit its YAML file: {error}. Mend either one.") from None
    function = found(**options) if inspect.isclass(found) else partial(found, **options)
    if not callable(function):
        raise GraphPoisonError(f"The class {target} has no __call__ method. Add one.")
    return function, fingerprint(target, options, _loaded_source(sys.modules[target.rpartition(".")[0]]))
