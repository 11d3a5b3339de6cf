"""Victims, solvers and threats are found by the `name` of a class in their package, most often in `NAME.py`."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from importlib import import_module
from pkgutil import iter_modules
from typing import Any, ClassVar, Self

from graphpoison.core.checks import Checked
from graphpoison.core.errors import GraphPoisonError
from graphpoison.core.options import option


def either(names: Sequence[str]) -> str:
    """The names as in "a, b or c"."""
    return names[0] if len(names) == 1 else f"{', '.join(names[:-1])} or {names[-1]}"


@dataclass(frozen=True)
class Declared(Checked):
    """Its fields are its options, its class attributes say what it supports, and its docstring is its help."""

    package: ClassVar[str]  # where the classes of this family are
    name = ""  # a base class has none

    @classmethod
    def _modules(cls) -> list[str]:
        """Those that may declare one, by their names within `package`."""
        modules = iter_modules(import_module(cls.package).__path__)
        return [module.name for module in modules if not module.ispkg]

    @classmethod
    def _declared_in(cls, module: str) -> dict[str, type[Self]]:
        members = vars(import_module(f"{cls.package}.{module}")).values()
        subclasses = [member for member in members if isinstance(member, type) and issubclass(member, cls)]
        return {kind.name: kind for kind in subclasses if kind.name}

    @classmethod
    def catalog(cls) -> dict[str, type[Self]]:
        """Every class of this family, by name."""
        kinds = {name: kind for module in cls._modules() for name, kind in cls._declared_in(module).items()}
        return dict(sorted(kinds.items()))

    @classmethod
    def kind(cls, name: Any) -> type[Self]:
        """The class of this name."""
        found = None
        if name in cls._modules():  # its own module is tried first, which spares loading the others
            found = cls._declared_in(name).get(name)
        found = found or cls.catalog().get(str(name))
        if found is None:
            raise GraphPoisonError(
                f"There is no {option(cls.prefix[:-1], name)}. Choose {either(list(cls.catalog()))}."
            )
        return found

    @classmethod
    def option_names(cls) -> list[str]:
        return [field.name for field in fields(cls)]

    @classmethod
    def named(cls, name: Any, **options: Any) -> Self:
        """An instance of the class of this name. An option that it lacks is refused."""
        kind = cls.kind(name)
        for key in options:
            if key not in kind.option_names():
                raise GraphPoisonError(
                    f"{option(cls.prefix[:-1], name)} has no {option(cls.prefix + key)}. Leave it out."
                )
        return kind(**options)

    @property
    def options(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self.option_names()}

    @property
    def identity(self) -> tuple[Any, ...]:
        """All that its results depend on, besides this package's code: its part of a cache key."""
        return self.name, self.options
