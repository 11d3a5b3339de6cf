"""Which pays more for each row looked up: checking the listed labels, or labelling new rows.

Fixing a wrong label gains more than adding a right one. So a label that is likely wrong is checked first, and else new
rows are labelled, until the model has hardly an error left.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from graphpoison.audit.suspects.count import LIKELY
from graphpoison.audit.suspects.finder import Suspects
from graphpoison.core.arrays import Ints
from graphpoison.stages.evaluation.quality import Errors

_NEGLIGIBLE = 0.01  # a balanced error, or in regression a share of a constant's error


@dataclass(frozen=True)
class Payoff:
    n_worth_checking: int  # of the listed labels, from the top
    advice: Literal["check", "label", "stop"]


def _is_negligible(errors: Errors) -> bool:
    if errors.balanced is None:
        return errors.plain <= _NEGLIGIBLE * errors.of_a_constant
    return errors.balanced <= _NEGLIGIBLE


def weigh_effort(suspects: Suspects, listed: Ints, errors: Errors | None, has_gaps: bool) -> Payoff:
    """`listed` are the positions of the labels to check, and `errors` are on the labels when each is left out.

    Those say nothing of rows far from every label. `has_gaps` is whether there are many of them.
    """
    likely = np.flatnonzero(np.isin(listed, suspects.positions[suspects.chance > LIKELY]))
    if len(likely):
        return Payoff(int(likely[-1]) + 1, "check")
    is_done = errors is not None and _is_negligible(errors) and not has_gaps
    return Payoff(0, "stop" if is_done else "label")
