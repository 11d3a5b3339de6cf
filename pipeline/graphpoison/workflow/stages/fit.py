"""Stage 3: the victim's influence matrix K, cached by the content of all that it depends on."""

from functools import partial

from graphpoison.arrays import Floats, Ints
from graphpoison.data.split import Split
from graphpoison.graph.kernel import Kernel
from graphpoison.study.attacker import Solves
from graphpoison.study.health import check_reach
from graphpoison.victims.influence import Influence
from graphpoison.victims.model import AVERAGING_VICTIMS, Model
from graphpoison.workflow.config.settings import Settings
from graphpoison.workflow.stages.kernel import graph_key
from graphpoison.workflow.storage import cache

_latest = cache.Latest()


def influence_key(split: Split, kernel: Kernel, model: Model, labeled: Ints) -> str:
    """The labels' values play no part in K. A k-nearest-neighbour graph follows from the rows and k."""
    return graph_key("influence", split, kernel.name, kernel.gamma, kernel.k, model, labeled)


class CachedSolves(Solves):
    def influence(self, split: Split, kernel: Kernel, model: Model) -> Influence:
        solve = partial(super().influence, split, kernel, model)
        return cache.cached(influence_key(split, kernel, model, split.labeled), solve)

    def centrality(self, split: Split, kernel: Kernel, measure: str) -> Floats:
        key = graph_key(measure, split, kernel.name, kernel.gamma, kernel.k)
        return cache.cached(key, partial(super().centrality, split, kernel, measure))


def fit(settings: Settings, split: Split, kernel: Kernel) -> Influence:
    model = settings.model
    key = influence_key(split, kernel, model, split.labeled)
    influence = _latest.get(key, lambda: CachedSolves().influence(split, kernel, model))
    if model.name in AVERAGING_VICTIMS:
        influence.check_row_sums()
    check_reach(split, influence, kernel)
    return influence
