"""The kinds of number that options take. The library and the config are both checked by these.

Each kind is a type annotation that pydantic can check, with a message that says what would be accepted.
"""

from collections.abc import Callable
from dataclasses import dataclass, fields
from functools import cache
from numbers import Integral, Real
from typing import Annotated, Any, ClassVar, Literal, get_args, get_origin, get_type_hints

from pydantic import BeforeValidator, TypeAdapter, ValidationError
from pydantic_core import PydanticCustomError

from graphpoison.core.errors import GraphPoisonError
from graphpoison.core.options import option

_LARGEST = 1e100  # budgets are squared and summed, which must not overflow


def _number(kind: type, wanted: Any, fits: Callable[[Any], bool]) -> BeforeValidator:
    """Accept a number of Python's or NumPy's that `fits`, and convert it to `kind`. `wanted` describes it."""
    accepted = Integral if kind is int else Real

    def check(value: Any) -> Any:
        is_number = isinstance(value, accepted) and not isinstance(value, bool)
        if not is_number or not fits(value):  # NaN fits nothing
            raise PydanticCustomError("number", wanted)
        return kind(value)

    return BeforeValidator(check)


Count = Annotated[int, _number(int, "a whole number, 0 or more", lambda x: x >= 0)]
Size = Annotated[int, _number(int, "a whole number, 1 or more", lambda x: x >= 1)]
NonNegative = Annotated[float, _number(float, "a number from 0 to 1e100", lambda x: 0 <= x <= _LARGEST)]
Positive = Annotated[float, _number(float, "a finite number above 0", lambda x: 0 < x < float("inf"))]
Fraction = Annotated[float, _number(float, "a number between 0 and 1", lambda x: 0 < x < 1)]
Share = Annotated[float, _number(float, "a share from 0 to 1, such as 0.05 for 5%", lambda x: 0 <= x <= 1)]


def refusal(name: str, problems: list[Any]) -> GraphPoisonError:
    """One sentence from all that pydantic found wrong with one value."""
    wanted = dict.fromkeys(problem["msg"].removeprefix("Input should be ") for problem in problems)
    return GraphPoisonError(
        f"{name}={problems[0]['input']!r} cannot be used. It should be {', or '.join(wanted)}."
    )


def _has_rule(annotation: Any) -> bool:
    return get_origin(annotation) in (Annotated, Literal) or any(map(_has_rule, get_args(annotation)))


@cache
def _rules(owner: Any) -> dict[str, TypeAdapter[Any]]:
    """The check for each field of the dataclass `owner` that has one."""
    annotations = get_type_hints(owner, include_extras=True)
    names = [field.name for field in fields(owner)]
    return {name: TypeAdapter(annotations[name]) for name in names if _has_rule(annotations[name])}


@dataclass(frozen=True)
class Checked:
    """A dataclass that checks each field whose type is one of the kinds above, or a `Literal`."""

    prefix: ClassVar[str] = ""  # what a message puts before the name of a field, such as "victim."

    def __post_init__(self) -> None:
        for name, rule in _rules(type(self)).items():  # type: ignore[arg-type]
            try:
                object.__setattr__(self, name, rule.validate_python(getattr(self, name)))
            except ValidationError as error:
                raise refusal(option(self.prefix + name), error.errors()) from None
