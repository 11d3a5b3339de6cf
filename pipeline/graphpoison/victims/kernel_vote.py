"""The kernel vote: equal votes that stand in for kernel ridge regression on smoothed features.

It has the parts of `local_blend.py`, in other proportions. A row takes many votes, and the graph's walks weigh little.
So classes that overlap are averaged as widely as a linear model would average them. Where the classes are many, a row
takes only about as many votes as a class has labels, which keeps the proof tight. No setting is tuned on the labels.
"""

from dataclasses import dataclass

import numpy as np

from graphpoison.graph.base import Graph
from graphpoison.victims.local_blend import LocalBlend

_VOTES_PER_LABEL = 1.5  # of an average class
# Up to ten classes count as two, so that a bound on them needs no premise about their number.
_UNCOUNTED_CLASSES = 8
_VOTE_RANGE = (3, 94)  # more would loosen the proof and fill the memory
_GRAPH_VOTES = 2.0  # the walks reach only the nearest labels, which are a noisy guide where classes overlap


@dataclass(frozen=True)
class KernelVote(LocalBlend):
    """Equal votes that stand in for kernel ridge regression, on features smoothed over the graph."""

    name = "kernel_vote"

    def _usual_votes(self, n_labeled: int, n_classes: int | None) -> int:
        n_counted = max(2, (n_classes or 0) - _UNCOUNTED_CLASSES)
        return int(np.clip(_VOTES_PER_LABEL * n_labeled / n_counted, *_VOTE_RANGE))

    def _graph_votes(self, graph: Graph) -> float:
        return _GRAPH_VOTES

    def counts_classes(self, n_labeled: int, n_classes: int) -> bool:
        # The votes only fall as the classes grow, so the two ends decide for every number between them.
        return self._n_votes(n_labeled, n_classes) != self._n_votes(n_labeled, 2)
