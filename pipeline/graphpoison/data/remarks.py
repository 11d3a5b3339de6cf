"""What a reader has to tell the user, and the wording that its messages share."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import TypeAlias

from graphpoison.core.options import if_offered, option
from graphpoison.data.premises import Premise

# Names a data row as the user would look it up: "people.csv, line 12".
Place: TypeAlias = Callable[[int], str]


@dataclass
class Remarks:
    notes: list[str] = field(default_factory=list)  # how it was read
    warnings: list[str] = field(default_factory=list)  # what the user should check
    premises: list[Premise] = field(default_factory=list)

    def note(self, text: str) -> None:
        self.notes.append(text)

    def warn(self, text: str) -> None:
        self.warnings.append(text)


def row_place(source: str) -> Place:
    return lambda row: f"{source}, row {row}"


def line_place(source: str, lines: Sequence[int]) -> Place:
    """`lines` has each row's line in the file."""
    return lambda row: f"{source}, line {lines[row]}"


def quoted(text: object) -> str:
    """A user's text, cut short and with control characters escaped."""
    text = str(text)
    return repr(text if len(text) <= 40 else text[:37] + "...")


def listed(items: Iterable[object], most: int = 8, spell: Callable[[object], str] = quoted) -> str:
    """Spell the first `most` items, and count the rest."""
    items = list(items)
    text = ", ".join(map(spell, items[:most]))
    if len(items) > most:
        text += f" and {len(items) - most:,} more"
    return text


def first_few(texts: list[str]) -> str:
    shown = ", ".join(texts[:5])
    return f"{shown} and more" if len(texts) > 5 else shown


def counted(count: int, noun: str) -> str:
    """Such as "1 row", "1,200 rows" or "3 classes"."""
    if count == 1:
        return f"1 {noun}"
    ending = "es" if noun.endswith("s") else "s"
    return f"{count:,} {noun}{ending}"


def hint(name: str, advice: str) -> str:
    """The advice, with the option's name in place of its first {}; nothing if the caller has no such option."""
    return if_offered(name, advice.replace("{}", option(name), 1))
