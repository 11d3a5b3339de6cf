"""The only dataclasses that a stored file can hold.

A file names a class, and never a module or a function. So opening one runs no code of its maker's choosing, and a
class can move without a migration.
"""

from collections.abc import Iterator
from functools import cache
from importlib import import_module
from pkgutil import iter_modules
from typing import Any

# The classes that most files hold, each with its module, so that reading them imports no other.
_HOMES = {
    "Dataset": "data.dataset",
    "Split": "data.split",
    "Kernel": "graph.kernel",
    "Influence": "victims.influence",
    "InfluenceMatrix": "victims.influence",
    "SavedModel": "audit.model.saved",
    "RowBound": "certify.labeled_rows",
    "PartBound": "certify.parts",
    "Goal": "attacks.goal",
    "Poison": "attacks.threat",
}
# The modules of these packages list theirs in `STORED`. They are imported in turn, until a class is found.
_PACKAGES = ("data", "graph", "victims", "victims.parts", "audit.estimates")


def _listed() -> Iterator[Any]:
    """The other classes, in such an order that an early stage need not import a later one to find its own."""
    for package in _PACKAGES:
        for module in iter_modules(import_module(f"graphpoison.{package}").__path__):
            if not module.ispkg:
                yield from getattr(import_module(f"graphpoison.{package}.{module.name}"), "STORED", ())
        if package == "data":  # every declared threat may be stored too
            yield from import_module("graphpoison.attacks.threat").Threat.catalog().values()


@cache
def stored_type(name: str) -> Any:
    """The class of this name, or None if no such class may be stored."""
    if name in _HOMES:
        return getattr(import_module(f"graphpoison.{_HOMES[name]}"), name)
    return next((kind for kind in _listed() if kind.__name__ == name), None)
