"""A two-layer graph convolutional network. `parts/network.py` trains it."""

from dataclasses import dataclass
from typing import Any

from graphpoison.core.checks import NonNegative, Positive, Share, Size
from graphpoison.core.errors import GraphPoisonError
from graphpoison.core.options import option
from graphpoison.data.split import Split
from graphpoison.victims.black_box import BlackBox


@dataclass(frozen=True)
class GCN(BlackBox):
    """A two-layer graph convolutional network (Kipf and Welling, 2017). It has no bound."""

    name = "gcn"
    needs_features = False
    uses_graph = True
    sketched_as = "blend"
    hidden: Size = 16
    epochs: Size = 200
    dropout: Share = 0.5
    learning_rate: Positive = 0.01
    weight_decay: NonNegative = 5e-4

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.dropout == 1:
            raise GraphPoisonError(f"{option('victim.dropout', 1)} drops every unit. Choose less than 1.")

    def estimator(self, split: Split) -> Any:
        from graphpoison.victims.parts.network import Network  # late, as it loads scikit-learn

        return Network(has_classes=split.classes is not None, **self.options)
