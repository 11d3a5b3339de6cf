from dataclasses import dataclass

from graphpoison.attacks.solvers.degree import Degree


@dataclass(frozen=True)
class PageRank(Degree):
    """Baseline: the labels of highest PageRank."""

    name = "pagerank"
