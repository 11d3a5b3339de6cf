"""How cells are compared: what counts as the same word, as a number, and as a gap."""

import math
import re
import unicodedata
from collections.abc import Iterable
from difflib import SequenceMatcher
from functools import lru_cache
from typing import TypeVar

Key = TypeVar("Key")

# Zero-width marks and the soft hyphen, which make words that look equal differ.
_INVISIBLE = dict.fromkeys(map(ord, "\u200b\u200e\u200f\u2060\ufeff\u00ad"))
# Full-width forms, the typographic apostrophe and the minus sign.
_LOOKALIKES = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)} | {0x2019: ord("'"), 0x2212: ord("-")}
# Stricter than Python's `float`, which also takes `1_000` and `nan`.
_NUMBER = re.compile(r"[+-]?((\d+\.?\d*|\.\d+)(e[+-]?\d+)?|inf|infinity)", re.IGNORECASE | re.ASCII)
# A whole number as pandas and numpy.savetxt write it among floats.
_AS_FLOAT = re.compile(r"-?(0|[1-9]\d{0,14})\.0+|-?\d\.\d{6,}e\+\d\d", re.ASCII)
_SHORTEST_WORD = 3  # letters; shorter names, such as A and B, all differ by one
_ALIKE = 0.9  # the share of letters that two long names have in common, from which one passes for the other

QUOTED = r"""'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*\""""  # a text in either kind of quotes, with escapes

# How spreadsheets, R, pandas and databases write a missing value.
GAPS = frozenset({"", "?", "na", "n/a", "n.a.", "#n/a", "<na>", "nan", "-nan", "nat", "null", "\\n"})
LITERAL_GAPS = frozenset({"", "?"})  # the only ones among values that the input declares
# Among words these can be real values ("none", "mild", "severe"), so they are gaps only among numbers.
GAPS_AMONG_NUMBERS = frozenset({"none", "unknown", "missing", "-", "--", ".", "\u2013", "\u2014"})


def tidy(text: str) -> str:
    """Without stray spaces and invisible characters."""
    if not text.isascii():
        text = unicodedata.normalize("NFC", text.translate(_INVISIBLE))
    return " ".join(text.split())


def fold(text: str) -> str:
    """The form in which two spellings of one word are equal."""
    text = tidy(text).casefold()
    return text if text.isascii() else text.translate(_LOOKALIKES)


def name_key(name: str) -> str:
    """A column name without case, spaces and punctuation."""
    return re.sub(r"[\W_]", "", fold(name)) or fold(name)


def to_number(text: str) -> float | None:
    text = fold(text)
    return float(text) if _NUMBER.fullmatch(text) else None


def identity(text: str) -> str | float:
    """A key that is equal for `1`, `+1` and `1.0`, and for `Spam` and `spam `."""
    number = to_number(text)
    if number is None:
        return fold(text)
    if math.isfinite(number) and abs(number) >= 2**53:  # as floats, neighbouring codes this long would merge
        return fold(text)
    return number


def loose_identity(text: str) -> str | float:
    """As `identity`, but also without the full stop that some exports put at the end of each line."""
    key = identity(text)
    return key.removesuffix(".") if isinstance(key, str) else key


@lru_cache(maxsize=4096)  # requests to a server repeat their categories
def category_key(text: str, is_literal: bool) -> str:
    """The form in which two spellings of one category are equal."""
    return tidy(text) if is_literal else str(loose_identity(text))


def is_fraction(text: str) -> bool:
    number = to_number(text)
    return number is not None and not number.is_integer()


def is_slip_for(text: str, name: str) -> bool:
    """Whether `text` may be `name`, mistyped or cut short. Names whose digits differ, as codes do, are no slips.

    >>> [is_slip_for(text, "card_lost") for text in ("Card lost", "crad_lost", "card_l", "card", "card_lost2")]
    [True, True, True, False, False]
    """
    typed = name_key(text)
    meant = name_key(name)
    if typed == meant:
        return to_number(text) is None  # -1 is not 1
    if re.findall(r"\d+", typed) != re.findall(r"\d+", meant):
        return False
    if meant.startswith(typed) and not re.match(re.escape(fold(text)) + r"[\W_]", fold(name)):
        return True
    # One letter that is added, dropped, changed or moved leaves two words equal, once each may lose a letter.
    shortened = [
        {word[:place] + word[place + 1 :] for place in range(len(word) + 1)} for word in (typed, meant)
    ]
    is_one_off = bool(shortened[0] & shortened[1]) and len(meant) >= _SHORTEST_WORD
    return is_one_off or SequenceMatcher(None, typed, meant).ratio() >= _ALIKE


def identities(texts: Iterable[object]) -> set[str | float]:
    return {identity(str(text)) for text in texts}


def positions_of(keys: Iterable[Key]) -> dict[Key, list[int]]:
    positions: dict[Key, list[int]] = {}
    for position, key in enumerate(keys):
        positions.setdefault(key, []).append(position)
    return positions


def spell(value: object) -> str:
    """A typed cell as text. Gaps turn whole numbers into floats, so 3.0 is spelled 3."""
    if isinstance(value, str):
        return str(value)
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return ""
    if isinstance(value, bytes):
        return value.decode(errors="replace")
    return str(value).removesuffix(".0")


def node_name(value: object) -> str:
    """An id in the form that is compared: `2` and `2.0` are one, but `02` and `1.10` stay as they are."""
    text = tidy(spell(value))
    if _AS_FLOAT.fullmatch(text) and float(text).is_integer():
        return str(int(float(text)))
    return text


def class_index(classes: tuple[str, ...], value: object) -> int | None:
    """The class that `value` spells, whatever its letter case or number format."""
    if str(value) in classes:
        return classes.index(str(value))
    return next((index for index, name in enumerate(classes) if identity(name) == identity(str(value))), None)


def finite_number(value: object) -> float | None:
    try:
        number = float(str(value))
    except ValueError:
        return None
    return number if math.isfinite(number) else None
