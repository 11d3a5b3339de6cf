"""Where a new label would do most harm, estimated for all places and classes at once.

A label's *footprint* is the weight that propagation would give it in each watched row. These are found once, on the
clean graph, and are laid over the scores of any layout. That is rough, so it only decides what the sketch tries first.
"""

from itertools import pairwise

import numpy as np

from graphpoison.attacks.rows.anchors import Anchors, Kind
from graphpoison.attacks.rows.sketch import Sketch, SketchedFit
from graphpoison.core.arrays import Floats, Ints

_BEST = 200  # pairs of a place and a group
_CHAIN_RESISTANCE = 1.0  # between a label and the end of a chain of unlabelled rows; an edge weighs up to 1
# Within each of these ranges, a row's gain is taken as proportional to the new label's weight in it.
_WEIGHT_RANGES = (0, 0.02, 0.05, 0.1, 0.2, 0.35, 0.6, 1)


class Prospects:
    def __init__(self, sketch: Sketch, anchors: Anchors, kind: Kind) -> None:
        self.sketch = sketch
        self.anchors = anchors
        self.kind = kind
        self.groups = np.unique(anchors.label_groups)
        places = slice(anchors.n_labeled, None)
        edges = sketch.rewiring.to_old(anchors.to_nodes[places])
        self.footprints = sketch.graph.footprints(edges, _CHAIN_RESISTANCE if kind == "unlabeled" else 0.0)
        to_labels = anchors.apart[places, : anchors.n_labeled]
        nearest = [to_labels[:, anchors.label_groups == group].min(axis=1) for group in self.groups]
        self.to_groups = np.column_stack(nearest) + 1e-100  # squared

    def best(self, fit: SketchedFit, radius: float) -> Ints:
        """Lines of an anchor and the group to bring there, the most harmful first."""
        gains = self._regression_gains(fit) if self.sketch.rule.n_classes is None else self._class_gains(fit)
        if self.kind == "unlabeled":  # a long chain is weak
            gains /= self.to_groups + np.median(self.to_groups) / 10
        elif self.kind == "moved":  # a label that stops short of its place does little
            gains *= np.minimum(1, radius**2 / self.to_groups) ** 2
        places, groups = np.unravel_index(np.argsort(-gains, axis=None, kind="stable")[:_BEST], gains.shape)
        return np.column_stack([self.anchors.n_labeled + places, self.groups[groups]])

    def _regression_gains(self, fit: SketchedFit) -> Floats:
        """(places, groups) changes in the sum of squared errors, with the sign that the attacker wants."""
        sketch = self.sketch
        predictions = (fit.matrix @ fit.labels)[:, None]
        targets = [sketch.labels[self.anchors.label_groups == group].mean() for group in self.groups]
        pulls = targets - predictions
        errors = predictions - sketch.reference[:, None]
        return np.asarray(
            -sketch.sign * (self.footprints @ (2 * errors * pulls) + self.footprints**2 @ pulls**2)
        )

    def _class_gains(self, fit: SketchedFit) -> Floats:
        """(places, groups) changes in the sum of the rows' gains."""
        sketch = self.sketch
        leads = sketch.leads(fit)
        margins = leads.min(axis=1, keepdims=True)
        is_reference = self.groups == sketch.reference[:, None]
        gains = np.zeros(self.to_groups.shape)
        for low, high in pairwise(_WEIGHT_RANGES):
            weight = (low + high) / 2
            diluted = (1 - weight) * margins
            if_rival = np.minimum(diluted, (1 - weight) * leads[:, self.groups] - weight)
            after = np.where(is_reference, diluted + weight, if_rival)
            changes = sketch.row_gains(after) - sketch.row_gains(margins)
            in_range = (low < self.footprints) & (self.footprints <= high)
            gains += (self.footprints * in_range) @ changes / weight
        return gains
