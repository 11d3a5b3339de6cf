"""Stage 2: the graph's recipe. A Gaussian graph's weights are left to the solver, which never holds them all."""

from graphpoison.data.split import Split
from graphpoison.graph.kernel import Kernel
from graphpoison.study.graphs import build_kernel
from graphpoison.workflow.config.settings import Settings
from graphpoison.workflow.storage.solves import CachedSolves


def kernel(settings: Settings, split: Split) -> Kernel:
    return build_kernel(settings.spec, CachedSolves(), split)
