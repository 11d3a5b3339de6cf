"""What a proof assumes because it was inferred from data that the attacker controls.

A bound speaks of one fixed K. But the task, the list of classes, a column's role or the value that fills a gap is told
from the file, and a changed file may be told otherwise. So the step that infers such a thing records a `Premise`, with
the least that might overturn it. Every bound then checks the premises against its own `Adversary`.
"""

from collections.abc import Iterable
from dataclasses import dataclass, field
from math import inf
from typing import Any

_MOST_NAMED = 3  # premises in one sentence; the others are counted


@dataclass(frozen=True)
class Adversary:
    """The attacker that one bound speaks of."""

    n_changes: float  # labels, or labelled rows
    distance: float = inf  # how far regression targets may move, in l2 norm
    changes_rows: bool = False  # it may also move, insert and delete labelled rows
    classes: frozenset[int] | None = None  # an annotator's: those whose labels are all theirs


@dataclass(frozen=True)
class Premise:
    """Its numbers are lower bounds. By default any one change overturns it, so a careless record errs safely."""

    claim: str  # such as "the task stays regression"
    fix: str  # a sentence that says how to take it out of the attacker's reach
    n_labels: float = 1  # the fewest changed labels that might overturn it
    n_rows: float = 1  # the same for labelled rows that are relabelled, moved, inserted or deleted
    distance: float = 0.0  # how far regression targets must move as well
    of_class: int | None = None  # the labels that must change are this class's
    settings: dict[str, Any] = field(default_factory=dict)  # options that fix it, for the commands we print
    is_tuned: bool = False  # the model was fitted to the labels' values, so ordinary mistakes change it too

    def cost(self, adversary: Adversary) -> float:
        """The fewest changes of this adversary's kind that might overturn it, whatever its budget."""
        if self.distance > adversary.distance:
            return inf
        if self.of_class is not None and adversary.classes is not None:
            return 0 if self.of_class in adversary.classes else inf
        return self.n_rows if adversary.changes_rows else self.n_labels

    def falls_to(self, adversary: Adversary) -> bool:
        return self.cost(adversary) <= adversary.n_changes


def row_premise(claim: str, fix: str, n_rows: float = 1) -> Premise:
    """A premise about the features, which no change of labels alone can overturn."""
    return Premise(claim, fix, n_labels=inf, n_rows=n_rows)


def claims(premises: Iterable[Premise]) -> str:
    """Their claims as one clause."""
    texts = [premise.claim for premise in premises]
    clause = ", and ".join(texts[:_MOST_NAMED])
    if len(texts) > _MOST_NAMED:
        clause += f" (with {len(texts) - _MOST_NAMED:,} more such)"
    return clause


def caveats(premises: Iterable[Premise], bound: str = "The bound") -> list[str]:
    """What the reader of a bound must know of these failed premises. Those with the same fix share a sentence.

    >>> caveats([Premise("the task stays regression", "Set task=regression.")])
    ['The bound holds only if the task stays regression, and that is not certain. Set task=regression.']
    """
    by_fix: dict[str, list[Premise]] = {}
    for premise in premises:
        by_fix.setdefault(premise.fix, []).append(premise)
    return [
        f"{bound} holds only if {claims(group)}, and that is not certain. {fix}"
        for fix, group in by_fix.items()
    ]


STORED = (Premise,)
