"""How a message spells an option: as a config key in the command, and as an argument in the library.

Code that cannot know its caller writes `option("c_max")`. That reads `constraint.c_max`, unless a public
function of the library is running, and then it reads `c_max`.
"""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from functools import wraps
from inspect import signature
from typing import Any, TypeVar, cast

Function = TypeVar("Function", bound=Callable[..., Any])

_SECTIONS = {
    "dataset": "path target labels features scale scale_target max_rows id_column drop categorical no_label "
    "missing header encoding delimiter decimal sheet text embedding graph annotator",
    "task": "threshold",
    "split": "n_labeled n_held_out",
    "kernel": "gamma k",
    "constraint": "c_max d_max clip",
    "solver": "steps",
    "proof": "effort curve",
    "defense": "n_verify tolerable_error verified compare n_label fail_above fail_class_above",
}
_KEYS = {name: f"{section}.{name}" for section, names in _SECTIONS.items() for name in names.split()}
_KEYS |= {f"attacker_{name}": f"knowledge.{name}" for name in ("gamma", "k", "victim")} | {
    "targets": "goal.rows"
}

_arguments: ContextVar[frozenset[str] | None] = ContextVar("arguments", default=None)
_passed: ContextVar[frozenset[str]] = ContextVar("passed", default=frozenset())
_renamed: ContextVar[Mapping[str, str] | None] = ContextVar("renamed", default=None)


def in_library() -> bool:
    return _arguments.get() is not None


def option(name: str, value: object = None) -> str:
    """The option's name, with a value if one is given: `dataset.scale=standard`, or `scale='standard'`.

    An option of one victim or solver is named with its group, as in `victim.votes`.
    """
    name = (_renamed.get() or {}).get(name, name)
    if in_library():
        name = name.rpartition(".")[2]
        return name if value is None else f"{name}={value!r}"
    key = _KEYS.get(name, name)
    return key if value is None else f"{key}={str(value).lower() if isinstance(value, bool) else value}"


@contextmanager
def options_renamed(names: Mapping[str, str]) -> Iterator[None]:
    """Within this block, a message that asks for one of these options names the other in its place."""
    token = _renamed.set(names)
    try:
        yield
    finally:
        _renamed.reset(token)


def if_offered(name: str, advice: str) -> str:
    """The advice, unless it is about an option that the running library function does not have."""
    arguments = _arguments.get()
    return advice if arguments is None or name.rpartition(".")[2] in arguments else ""


def passed_arguments() -> frozenset[str]:
    """The keywords that the caller of the running library function wrote, also where one repeats its default."""
    return _passed.get()


def names_its_arguments(function: Function) -> Function:
    """Mark a public function, or an estimator's method, so that messages name Python arguments."""
    own = frozenset(signature(function).parameters)

    @wraps(function)
    def public(*args: Any, **kwargs: Any) -> Any:
        token = _arguments.set(own | frozenset(vars(args[0]) if "self" in own else ()))
        passed = _passed.set(frozenset(kwargs))
        try:
            return function(*args, **kwargs)
        finally:
            _arguments.reset(token)
            _passed.reset(passed)

    return cast(Function, public)
