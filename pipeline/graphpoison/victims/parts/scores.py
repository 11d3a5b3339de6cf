"""Class scores as users get them."""

import numpy as np

from graphpoison.core.arrays import Floats, Ints
from graphpoison.victims.matrix import InfluenceMatrix, has_entries
from graphpoison.victims.parts.decision import Rule


def agreeing_scores(matrix: InfluenceMatrix, labels: Ints, n_classes: int) -> Floats:
    """(rows, classes) scores whose argmax follows the tie rule. NaN for a row that no label reaches."""
    rule = Rule(n_classes)
    scores, winners = rule.scores(matrix, labels), rule.predict(matrix, labels)
    tied = np.flatnonzero(scores.argmax(axis=1) != winners)
    scores[tied, winners[tied]] = np.nextafter(scores[tied].max(axis=1), np.inf)
    scores[~has_entries(matrix)] = np.nan
    return scores
