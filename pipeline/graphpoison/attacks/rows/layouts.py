"""A candidate attack, or *layout*, as a few rows on lines between anchors; and the random mutations of one."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from graphpoison.attacks.rows.anchors import Anchors, Kind
from graphpoison.attacks.rows.sketch import Sketch
from graphpoison.core.arrays import Floats, Ints

# Each row lies `share` of the way from the anchor `start` to the anchor `end`. `label` is the labelled row that is
# moved, or whose label is copied, or from which a chain of unlabelled rows sets out. Only a copy may start elsewhere.
ROW = np.dtype([("label", np.int64), ("start", np.int64), ("end", np.int64), ("share", np.float64)])
Layout = NDArray[Any]
EMPTY = np.empty(0, ROW)

_SOMETIMES = 0.3  # the chance of the less promising way, wherever a mutation has two
_SLIDE = 0.15  # the standard deviation of a change to a row's share


def affordable_shares(anchors: Anchors, layout: Layout, radius: float) -> Floats:
    """The rows' shares, all cut by one factor so that they move no further than `radius` together."""
    length = np.sqrt(np.sum(layout["share"] ** 2 * anchors.apart[layout["start"], layout["end"]]))
    if length <= radius:
        return np.asarray(layout["share"])
    return np.asarray(layout["share"] * (radius / length * (1 - 1e-9)))  # rounding must not pass the budget


@dataclass(frozen=True)
class Mutations:
    """Random changes to layouts of at most `count` rows. No label is ever moved twice."""

    sketch: Sketch
    anchors: Anchors
    kind: Kind
    count: int
    generator: np.random.Generator

    def of(self, layout: Layout, others: Sequence[Layout]) -> Layout:
        """A variant of `layout`, which may take rows from one of the `others`."""
        other = others[int(self.generator.integers(len(others)))]
        ways = [self._with_bundle]
        if len(layout):
            ways += [self._with_bundle, self._redirected, self._slid, self._from_other_label]
            if len(layout) < self.count:
                ways += [self._grown, self._grown]
            if len(other) and self.count > 1:
                ways.append(lambda layout: self._joined(layout, other))
        return ways[self.generator.integers(len(ways))](layout)

    # The mutations

    def _with_bundle(self, layout: Layout) -> Layout:
        """With new rows that work together: labels of one group at one place, or a chain from a label to that place."""
        end = self._any_place()
        group = self._rival_group(end, layout)
        size = self._bundle_size(layout)
        layout = self._with_room(layout, size)
        labels = self._nearest_first(end, self._free_labels(group, layout))
        if not len(labels):
            return layout
        if self._sometimes():
            labels = self.generator.permutation(labels)
        elif self.sketch.rule.n_classes is None and not self._sometimes():  # extreme values pull hardest
            deviations = np.abs(self.sketch.labels[labels] - self.sketch.labels.mean())
            labels = labels[np.argsort(-deviations, kind="stable")]
        if self.kind != "moved":
            labels = np.full(size, self._early(labels))
        bundle = np.array([(label, label, end, 1.0) for label in labels[:size]], ROW)
        if self.kind == "unlabeled":
            bundle["share"] = self._chain(size)
        elif self._sometimes():  # they fan out over the group
            bundle["end"] = [self._place_like(end) for _ in bundle]
        return np.append(layout, bundle)

    def _grown(self, layout: Layout) -> Layout:
        """With more of the same."""
        row = layout[self.generator.integers(len(layout))]
        extra = np.full(self.count - len(layout), row)
        if self.kind == "moved":
            free = self._free_labels(self.anchors.groups[row["label"]], layout)
            extra = extra[: len(free)]
            extra["label"] = extra["start"] = self._nearest_first(row["end"], free)[: len(extra)]
        layout = np.append(layout, extra)
        if self.kind == "unlabeled":
            chain = self._chain_of(row, layout)
            layout["share"][chain] = self._chain(len(chain))
        return layout

    def _redirected(self, layout: Layout) -> Layout:
        """With some rows at a place nearby, or anywhere in the same group."""
        rows = self._some_rows(layout)
        end = layout["end"][rows[0]]
        layout = layout.copy()
        if self._sometimes():
            layout["end"][rows] = self._place_like(end)
        else:
            layout["end"][rows] = self._place_near(end)
        return layout

    def _slid(self, layout: Layout) -> Layout:
        """With some rows elsewhere on their lines."""
        rows = self._some_rows(layout)
        layout = layout.copy()
        if self.kind == "labeled":  # a copy is tied to no line, so it goes part of the way to a place nearby
            layout["start"][rows] = self._place_near(layout["end"][rows[0]])
            layout["share"][rows] = self.generator.uniform(0.5, 1)
        elif self.kind == "unlabeled" and not self._sometimes():
            layout["share"][rows] = self._chain(len(rows))
        else:
            layout["share"][rows] = np.clip(layout["share"][rows] + self.generator.normal(0, _SLIDE), 0, 1)
        return layout

    def _from_other_label(self, layout: Layout) -> Layout:
        """With some rows from another label: mostly of the same group, but for a copy of any."""
        rows = self._some_rows(layout)
        if self.kind == "moved":
            rows = rows[:1]
        group = self.anchors.groups[layout["label"][rows[0]]]
        if self.kind == "labeled" or self._sometimes():
            group = self.generator.choice(self.anchors.label_groups)
        labels = self._free_labels(group, layout)
        layout = layout.copy()
        if len(labels):
            layout["label"][rows] = self.generator.choice(labels)
        if self.kind != "labeled":
            layout["start"] = layout["label"]
        return layout

    def _joined(self, layout: Layout, other: Layout) -> Layout:
        """With the other's rows at one of its places, since harms in different places add up."""
        taken = other[other["end"] == self.generator.choice(other["end"])][: self.count]
        if self.kind == "moved":
            layout = layout[~np.isin(layout["label"], taken["label"])]
        return np.append(self._with_room(layout, len(taken)), taken)

    # Their random choices

    def _sometimes(self) -> bool:
        return self.generator.random() < _SOMETIMES

    def _early(self, ranked: Ints) -> int:
        """One of them, most often among the first few."""
        return int(ranked[int((len(ranked) + 1) ** (self.generator.random() ** 1.5)) - 1])

    def _nearest_first(self, anchor: int, among: Ints) -> Ints:
        return among[np.argsort(self.anchors.apart[anchor, among], kind="stable")]

    def _any_place(self) -> int:
        return int(self.generator.choice(len(self.anchors.chances), p=self.anchors.chances))

    def _place_near(self, anchor: int) -> int:
        return self._early(self._nearest_first(anchor, np.flatnonzero(self.anchors.chances))[1:])

    def _place_like(self, anchor: int) -> int:
        """A place in the same group."""
        chances = np.where(self.anchors.groups == self.anchors.groups[anchor], self.anchors.chances, 0.0)
        if not chances.any():
            return anchor
        return int(self.generator.choice(len(chances), p=chances / chances.sum()))

    def _rival_group(self, place: int, layout: Layout) -> int:
        """A group to bring to this place: the one wanted there, one that the layout spreads already, or one nearby."""
        anchors = self.anchors
        groups = anchors.label_groups
        if anchors.wanted[place] in groups and not self._sometimes():
            return int(anchors.wanted[place])
        if len(layout) and self._sometimes():
            return int(groups[self.generator.choice(layout["label"])])
        is_rival = groups != anchors.groups[place]
        if self.sketch.rule.n_classes is None:  # a middling value does little harm anywhere
            is_rival &= np.isin(groups, [groups.min(), groups.max()])
        rivals_first = np.lexsort((anchors.apart[place, : anchors.n_labeled], ~is_rival))
        return int(groups[self._early(rivals_first)])

    def _free_labels(self, group: int, layout: Layout) -> Ints:
        """The labels of this group at which a new row can start."""
        is_free = self.anchors.label_groups == group
        if self.kind == "moved":
            is_free[layout["label"]] = False
        return np.flatnonzero(is_free)

    def _bundle_size(self, layout: Layout) -> int:
        if self.kind == "unlabeled" and not self._sometimes():  # chains pay only when they are long
            return max(1, self.count // int(self.generator.integers(1, 3)))
        if len(layout) < self.count and self._sometimes():
            return self.count - len(layout)
        return int((self.count + 1) ** self.generator.random())

    def _with_room(self, layout: Layout, size: int) -> Layout:
        """Without as many consecutive rows, which mostly came together, as must go for `size` new ones."""
        n_dropped = len(layout) + size - self.count
        if n_dropped <= 0:
            return layout
        order = np.roll(np.arange(len(layout)), self.generator.integers(len(layout)))
        return layout[np.sort(order[n_dropped:])]

    def _chain(self, size: int) -> Floats:
        """Even shares for a chain: most often all the way, or else for a stretch on the way."""
        steps = (np.arange(size) + self.generator.random()) / size
        if not self._sometimes():
            return steps
        first, last = np.sort(self.generator.random(2))
        return np.asarray(first + (last - first) * steps)

    def _chain_of(self, row: Any, layout: Layout) -> Ints:
        return np.flatnonzero((layout["start"] == row["start"]) & (layout["end"] == row["end"]))

    def _some_rows(self, layout: Layout) -> Ints:
        """A chain of unlabelled rows, or a single labelled one; and sometimes the other way round."""
        row = self.generator.integers(len(layout))
        is_together = self.kind == "unlabeled"
        if self._sometimes():
            is_together = not is_together
        if is_together:
            return np.flatnonzero(layout["end"] == layout["end"][row])
        return np.array([row])
