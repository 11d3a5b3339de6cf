"""What a reader has to tell the user, and the wording that its messages share."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import TypeAlias

from graphpoison.core.options import if_offered, option
from graphpoison.data.premises import Premise

# Names a data row as the user would look it up: "people.csv, line 12".
Place: TypeAlias = Callable[[int], str]


@dataclass
class Remarks:
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    premises: list[Premise] = field(default_factory=list)


def row_place(source: str) -> Place:
    return lambda row: f"{source}, row {row}"


def quoted(text: object) -> str:
    """A user's text, cut short and with control characters escaped."""
    text = str(text)
    return repr(text if len(text) <= 40 else text[:37] + "...")


def listed(items: Iterable[object], most: int = 8) -> str:
    """Quote the first `most` items, and count the rest."""
    items = list(items)
    rest = f" and {len(items) - most:,} more" if len(items) > most else ""
    return ", ".join(quoted(item) for item in items[:most]) + rest


def counted(count: int, noun: str) -> str:
    ending = "" if count == 1 else "es" if noun.endswith("s") else "s"
    return f"{count:,} {noun}{ending}"


def hint(name: str, advice: str) -> str:
    """The advice, with the option's name in place of its first {}; nothing if the caller has no such option."""
    return if_offered(name, advice.replace("{}", option(name), 1))
