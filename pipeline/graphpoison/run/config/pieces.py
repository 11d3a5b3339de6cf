"""The user's own pieces, named by `_target_` in their config. Nothing else can name code."""

import inspect
import sys
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache, partial
from importlib import import_module
from types import ModuleType
from typing import Any

from graphpoison.core.errors import GraphPoisonError
from graphpoison.run.fingerprints import fingerprint, module_sources, source_hashes


@dataclass(frozen=True)
class Plugin:
    piece: Any
    code_hash: str  # of its source files
    source_hash: str  # of those, its name in them and its options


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


def load_plugin(
    group: str, target: str, options: dict[str, Any], offered: Mapping[str, Any] | None = None
) -> Plugin:
    """A class is built from the options, and its instance is the piece. A function gets them as keywords.

    `offered` are further values, for a class that asks for them.
    """
    found = _locate(group, target)
    options = {key: value for key, value in options.items() if key != "_partial_"}  # Hydra's way to say so
    signature, is_class = inspect.signature(found), inspect.isclass(found)
    try:
        if is_class:
            options |= {key: value for key, value in (offered or {}).items() if key in signature.parameters}
            signature.bind(**options)
        elif group in ("constraint", "transfer"):  # their functions take several forms
            signature.bind_partial(**options)
        else:
            signature.bind(None, **options)
    except TypeError as error:
        raise GraphPoisonError(f"{target} does not fit its YAML file: {error}. Fix either one.") from None
    piece = found(**options) if is_class else partial(found, **options)
    if not callable(piece) and group != "transfer":
        raise GraphPoisonError(f"The class {target} has no __call__ method. Add one.")
    source = _loaded_source(sys.modules[target.rpartition(".")[0]])
    return Plugin(piece, fingerprint(source), fingerprint(target, options, source))
