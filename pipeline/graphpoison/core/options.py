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

# The options whose name in the library is the last part of their config key, by the config's section.
_SECTIONS = {
    "dataset": "path target labels features scale scale_target max_rows id_column drop categorical no_label "
    "missing header encoding delimiter decimal sheet text embedding graph annotator largest_component",
    "task": "threshold",
    "split": "n_labeled n_held_out score",
    "kernel": "gamma k",
    "constraint": "c_max share d_max clip",
    "solver": "steps",
    "proof": "effort curve",
    "defense": "n_verify tolerable_error verified compare n_label fail_above fail_class_above",
}
_CONFIG_KEYS = {
    **{name: f"{section}.{name}" for section, names in _SECTIONS.items() for name in names.split()},
    "attacker_gamma": "knowledge.gamma",
    "attacker_k": "knowledge.k",
    "attacker_victim": "knowledge.victim",
    "targets": "goal.rows",
}

# The arguments that the library's running function has, or None outside one.
_arguments: ContextVar[frozenset[str] | None] = ContextVar("arguments", default=None)
_passed: ContextVar[frozenset[str]] = ContextVar("passed", default=frozenset())  # those that it was given
# Set by `options_renamed`.
_renamed: ContextVar[Mapping[str, str] | None] = ContextVar("renamed", default=None)


def in_library() -> bool:
    """Whether the caller is Python code, and not the command."""
    return _arguments.get() is not None


def option(name: str, value: object = None) -> str:
    """The option's name, with a value if one is given: `dataset.scale=standard`, or `scale='standard'`.

    An option of one victim or solver is named with its group, as in `victim.votes`.
    """
    name = (_renamed.get() or {}).get(name, name)
    if in_library():
        name = name.rpartition(".")[2]
        return name if value is None else f"{name}={value!r}"
    key = _CONFIG_KEYS.get(name, name)
    if value is None:
        return key
    if isinstance(value, bool):
        value = str(value).lower()
    return f"{key}={value}"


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
    is_offered = arguments is None or name.rpartition(".")[2] in arguments
    return advice if is_offered else ""


def passed_arguments() -> frozenset[str]:
    """The keywords that the caller of the running library function wrote, also where one repeats its default."""
    return _passed.get()


def names_its_arguments(function: Function) -> Function:
    """Mark a public function, or an estimator's method, so that messages name Python arguments."""
    parameters = frozenset(signature(function).parameters)

    @wraps(function)
    def public(*args: Any, **kwargs: Any) -> Any:
        arguments = parameters
        if "self" in parameters:  # an estimator keeps its constructor's arguments as attributes
            arguments |= frozenset(vars(args[0]))
        arguments_token = _arguments.set(arguments)
        passed_token = _passed.set(frozenset(kwargs))
        try:
            return function(*args, **kwargs)
        finally:
            _arguments.reset(arguments_token)
            _passed.reset(passed_token)

    return cast(Function, public)
