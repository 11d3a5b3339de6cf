"""Which pays more for each row looked up: checking the listed labels, or labelling new rows."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from graphpoison.core.arrays import Ints
from graphpoison.data.split import Split
from graphpoison.defense.suspects import Suspects
from graphpoison.victims.decision import Rule
from graphpoison.victims.influence import Influence


@dataclass(frozen=True)
class Payoff:
    """The gains are estimated falls in error: a share of the predictions, or RMSE in the labels' units."""

    n_worth_checking: int  # of the listed labels, from the top
    checking_gain: float  # from checking those
    labelling_gain: float  # from all the new labels
    advice: Literal["check", "label", "stop"]


def weigh_effort(split: Split, influence: Influence, suspects: Suspects, listed: Ints, n_new: int) -> Payoff:
    labels = split.labels
    guesses = Rule.of(split).predict(influence.peers, labels)
    unit = float(labels.std()) if split.classes is None else 1.0
    error = np.mean(guesses != labels) if split.classes else np.sqrt(np.mean((guesses - labels) ** 2))
    labelling = float(error * 0.4 * n_new / (len(labels) + n_new))
    gains = np.zeros(len(labels))
    gains[suspects.positions] = 0.3 * unit * suspects.chance * suspects.influence * (suspects.chance > 0.25)
    n_worth = int(np.flatnonzero(gains[listed]).max(initial=-1)) + 1
    checking = float(gains[listed].sum())
    if max(checking, labelling) < 0.002 * unit:
        return Payoff(n_worth, checking, labelling, "stop")
    checks = checking / max(n_worth, 1) > labelling / max(n_new, 1)
    return Payoff(n_worth, checking, labelling, "check" if checks else "label")
