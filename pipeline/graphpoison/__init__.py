"""How far can a few bad labels break graph-based semi-supervised learning?

Fit a victim and `attack` it, or `audit` a table in one call. Only the names here are public.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from graphpoison.core.errors import GraphPoisonError, GraphPoisonWarning

if TYPE_CHECKING:
    from graphpoison.api.attacking import attack
    from graphpoison.api.auditing import audit
    from graphpoison.api.black_box import BlackBox, PartitionVote
    from graphpoison.api.estimators import (
        GCN,
        SGC,
        BalancedVote,
        Blend,
        CommunityVote,
        KernelVote,
        LabelPropagation,
        LabelSpreading,
        LocalBlend,
        ManifoldRegularization,
        NeighborVote,
        PoissonLearning,
        RidgeRegression,
    )
    from graphpoison.api.result import Result
    from graphpoison.api.victim import from_influence
    from graphpoison.audit.model.file import load

__version__ = "0.3.0"
__all__ = [
    "GCN",
    "SGC",
    "BalancedVote",
    "BlackBox",
    "Blend",
    "CommunityVote",
    "GraphPoisonError",
    "GraphPoisonWarning",
    "KernelVote",
    "LabelPropagation",
    "LabelSpreading",
    "LocalBlend",
    "ManifoldRegularization",
    "NeighborVote",
    "PartitionVote",
    "PoissonLearning",
    "Result",
    "RidgeRegression",
    "attack",
    "audit",
    "from_influence",
    "load",
]

# The package `audit/` has the name of the public function. Python binds a package here only when it first loads it,
# so loading and unbinding it now leaves the name to the function for good.
import_module("graphpoison.audit")
del globals()["audit"]


def __getattr__(name: str) -> Any:
    # Loaded on first use, so that the command starts without scikit-learn.
    if name not in __all__:
        raise AttributeError(f"module 'graphpoison' has no attribute {name!r}")
    home = {
        "attack": "api.attacking",
        "audit": "api.auditing",
        "BlackBox": "api.black_box",
        "from_influence": "api.victim",
        "load": "audit.model.file",
        "PartitionVote": "api.black_box",
        "Result": "api.result",
    }.get(name, "api.estimators")
    return getattr(import_module(f"graphpoison.{home}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
