"""A candidate attack, or *layout*, as a few rows on lines between anchors; and the random mutations of one."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from graphpoison.attacks.rows.anchors import Anchors, Kind
from graphpoison.attacks.rows.sketch import Sketch
from graphpoison.core.arrays import Bools, Floats, Ints

# Each row lies `share` of the way from the anchor `start` to the anchor `end`. A moved label starts at its own place,
# and a chain of unlabelled rows mostly at a label. Only an inserted labelled row uses `label`.
ROW = np.dtype([("start", np.int64), ("end", np.int64), ("share", np.float64), ("label", np.float64)])
Layout = NDArray[Any]
EMPTY = np.empty(0, ROW)


def affordable_shares(anchors: Anchors, layout: Layout, radius: float) -> Floats:
    """The rows' shares, all cut by one factor so that they move no further than `radius` together."""
    length = np.sqrt(np.sum(layout["share"] ** 2 * anchors.apart[layout["start"], layout["end"]]))
    if length <= radius:
        return np.asarray(layout["share"])
    return np.asarray(layout["share"] * (radius / length * (1 - 1e-9)))  # rounding must not pass the budget


@dataclass(frozen=True)
class Mutations:
    """Random changes to layouts of at most `count` rows. No label is ever moved twice.

    Each chance stands at the choice that it governs. They were tuned together on benchmarks/rows.py, so judge a change
    on other seeds than its own.
    """

    sketch: Sketch
    anchors: Anchors
    kind: Kind
    count: int
    generator: np.random.Generator
    prospects: Ints | None  # see `Prospects.best`

    def fresh(self) -> Layout:
        """Mostly one bundle. A chain gets all the rows, as a short one would lose to any long one."""
        if self.kind == "labeled" and len(self.anchors.group_means) > 2 and self._chance(0.3):
            return self._takeover()
        size = self.count if self.kind == "unlabeled" else self._bundle_size(self.count)
        return self._bundle(size, EMPTY)

    def of(self, layout: Layout, others: list[Layout]) -> Layout:
        """A variant of `layout`, which may take rows from one of the `others`."""
        other = others[int(self.generator.integers(len(others)))]
        if not len(layout):
            return self._with_bundle(layout)
        if self.count > 1 and len(other) and self._chance(0.2):
            return self._joined(layout, other)
        has_room = len(layout) < self.count
        if has_room and self._chance(0.25):
            return self._grown(layout)
        if self._chance(0.3 if has_room else 0.55):
            return self._nudged(layout)
        return self._with_bundle(layout)

    # Adding rows

    def _takeover(self) -> Layout:
        """One label at the means of several other groups, which bundles with labels of their own seldom add up to."""
        anchors = self.anchors
        label = int(self.generator.integers(anchors.n_labeled))
        means = self.generator.permutation(anchors.group_means)
        is_own = anchors.groups[means] == anchors.label_groups[label]
        ends = means if is_own.all() else means[~is_own][: self.generator.integers(2, 5)]
        rows = np.array([(label, 0, 1.0, self._harmful_value(label))] * self.count, ROW)
        rows["end"] = np.sort(np.resize(ends, self.count))
        return rows

    def _with_bundle(self, layout: Layout) -> Layout:
        """With a new bundle. If there is no room, it replaces consecutive rows, which mostly came together."""
        room = self.count - len(layout)
        size = self._bundle_size(room)
        if size > room:
            order = np.roll(np.arange(len(layout)), self.generator.integers(len(layout)))
            layout = layout[np.sort(order[size - room :])]
        return np.append(layout, self._bundle(size, layout))

    def _bundle_size(self, room: int) -> int:
        size = int((self.count + 1) ** self.generator.random())
        if self.kind != "unlabeled" and self._chance(0.3):
            return 1
        if not self._chance(0.5):
            return size
        if self.kind == "unlabeled":  # chains pay only when they are long
            return max(1, self.count // int(self.generator.integers(1, 3)))
        return room or size

    def _bundle(self, size: int, layout: Layout) -> Layout:
        """Rows that work together: labels of one group at one place, or a chain from a label to that place."""
        if self.prospects is not None and self._chance(0.6):
            end, group = self.prospects[self._early(np.arange(len(self.prospects)))]
            rivals = self._nearest_first(end, np.flatnonzero(self.anchors.label_groups == group))
        else:
            end = self.generator.choice(len(self.anchors.chances), p=self.anchors.chances)
            rivals = self._rival_labels(end, layout)
        rows = np.array([(self._early(rivals), end, 1.0, 0.0)] * size, ROW)
        if self.kind == "moved":
            free = rivals[~np.isin(rivals, layout["start"])][:size]
            rows = rows[: len(free)]
            rows["start"] = free
        elif self.kind == "labeled":
            rows["label"] = self._harmful_value(rows["start"][0])
        else:
            if self._chance(0.2):  # from a group's midst, and not from one of its labels
                rows["start"] = self._place_like(rivals[0])
            rows["share"] = self._chain_shares(size)
        if self._chance(0.3, for_chains=0.1):  # they fan out over the group
            rows["end"] = [self._place_like(end) for _ in rows]
        return rows

    def _rival_group(self, place: int, layout: Layout) -> int:
        """A group to bring to this place: the one wanted there, one that the layout spreads already, or another."""
        anchors = self.anchors
        groups = anchors.label_groups
        if anchors.wanted[place] in groups and self._chance(0.8):
            return int(anchors.wanted[place])
        if len(layout) and self._chance(0.4):
            row = self.generator.choice(layout)
            if self.kind == "labeled":
                return int(groups[np.abs(self.sketch.labels - row["label"]).argmin()])
            if anchors.groups[row["start"]] in groups:
                return int(anchors.groups[row["start"]])
        is_rival = groups != anchors.groups[place]
        if self.sketch.rule.n_classes is None:  # a middling value does little harm anywhere
            is_rival &= np.isin(groups, [groups.min(), groups.max()])
        rivals = np.flatnonzero(is_rival)
        if not len(rivals) or self._chance(0.05, for_chains=0.2):
            return int(self.generator.choice(groups))
        if self._chance(0.5):
            return int(groups[self._early(self._nearest_first(place, rivals))])
        return int(groups[self.generator.choice(rivals)])

    def _rival_labels(self, place: int, layout: Layout) -> Ints:
        """The labels of such a group, those to try most often first."""
        rivals = np.flatnonzero(self.anchors.label_groups == self._rival_group(place, layout))
        rivals = (
            self._nearest_first(place, rivals) if self._chance(0.7) else self.generator.permutation(rivals)
        )
        if self.sketch.rule.n_classes is None and self._chance(0.5):  # extreme values pull hardest
            deviations = np.abs(self.sketch.labels[rivals] - self.sketch.labels.mean())
            return rivals[np.argsort(-deviations, kind="stable")]
        return rivals

    def _grown(self, layout: Layout) -> Layout:
        """With more rows like those that it has."""
        extra = layout[self.generator.integers(len(layout), size=self.count - len(layout))]
        if self.kind == "unlabeled" and self._chance(0.7):  # one chain gets them all, and is spaced anew
            layout = np.append(layout, np.full(len(extra), extra[0]))
            in_chain = (layout["start"] == extra["start"][0]) & (layout["end"] == extra["end"][0])
            layout["share"][in_chain] = self._chain_shares(int(in_chain.sum()))
            return layout
        if self.kind != "moved":
            return np.append(layout, extra)
        groups = self.anchors.label_groups
        for row in extra[: self.generator.integers(len(extra)) + 1]:
            free = np.setdiff1d(np.flatnonzero(groups == groups[row["start"]]), layout["start"])
            if len(free):
                row["start"] = self._early(self._nearest_first(row["end"], free))
                layout = np.append(layout, row)
        return layout

    def _joined(self, layout: Layout, other: Layout) -> Layout:
        """With the other's rows at one of its places, since harms in different places add up."""
        taken = other[other["end"] == self.generator.choice(other["end"])][: self.count]
        if self.kind == "moved":
            layout = layout[~np.isin(layout["start"], taken["start"])]
        kept = np.sort(self.generator.permutation(len(layout))[: self.count - len(taken)])
        return np.append(layout[kept], taken)

    # Changing rows

    def _nudged(self, layout: Layout) -> Layout:
        """With one small change to a random row, or to all that share its end."""
        layout = layout.copy()
        row = int(self.generator.integers(len(layout)))
        end = layout["end"][row]
        chosen = np.arange(len(layout)) == row
        if self._chance(0.3, for_chains=0.8):
            chosen = layout["end"] == end
        draw = self.generator.random()
        if draw < 0.15 and self.kind == "unlabeled":
            layout["share"][chosen] = self._chain_shares(int(chosen.sum()))
        elif draw < 0.25:
            self._slide(layout, chosen, end)
        elif draw < 0.45:
            layout["end"][chosen] = self._place_like(end)
        elif draw < 0.65:
            layout["end"][chosen] = self._neighbour(end, np.flatnonzero(self.anchors.can_be_end))
        elif draw < 0.72:
            self._copy_another(layout, row)
        elif self.kind == "labeled":
            label = int(self.generator.integers(len(self.sketch.labels)))
            value = self._harmful_value(label) if self._chance(0.7) else self.sketch.labels[label]
            layout["label"][chosen] = value
        else:
            self._change_start(layout, chosen, row)
        return layout

    def _slide(self, layout: Layout, chosen: Bools, end: int) -> None:
        if self.kind == "labeled":  # it is tied to no line, so it goes part of the way to a place nearby
            layout["start"][chosen] = self._neighbour(end, np.flatnonzero(self.anchors.chances))
            layout["share"][chosen] = self.generator.uniform(0.4, 0.9)
        else:
            layout["share"][chosen] = (layout["share"][chosen] + self.generator.normal(0, 0.15)).clip(0.01, 1)

    def _copy_another(self, layout: Layout, row: int) -> None:
        start = layout["start"][row]
        layout[row] = layout[self.generator.integers(len(layout))]
        if self.kind == "moved":
            layout["start"][row] = start

    def _change_start(self, layout: Layout, chosen: Bools, row: int) -> None:
        """To another label, mostly of the same group."""
        is_allowed = self.anchors.label_groups == self.anchors.groups[layout["start"][row]]
        if self._chance(0.3):
            is_allowed[:] = True
        if self.kind == "moved":
            is_allowed[layout["start"]] = False
            chosen = np.arange(len(layout)) == row
        if is_allowed.any():
            layout["start"][chosen] = self.generator.choice(np.flatnonzero(is_allowed))

    # Random choices

    def _chance(self, chance: float, for_chains: float | None = None) -> bool:
        if self.kind == "unlabeled" and for_chains is not None:
            chance = for_chains
        return self.generator.random() < chance

    def _early(self, ranked: Ints) -> int:
        """One of them, most often among the first few."""
        return int(ranked[int((len(ranked) + 1) ** (self.generator.random() ** 1.5)) - 1])

    def _nearest_first(self, anchor: int, among: Ints) -> Ints:
        return among[np.argsort(self.anchors.apart[anchor, among], kind="stable")]

    def _neighbour(self, anchor: int, among: Ints) -> int:
        return self._early(self._nearest_first(anchor, among)[1:])

    def _place_like(self, anchor: int) -> int:
        """An anchor of the same group; a labelled row only if the group has no other."""
        in_group = self.anchors.groups == self.anchors.groups[anchor]
        chances = np.where(in_group & self.anchors.can_be_end, self.anchors.chances + 1e-9, 0.0)
        return int(self.generator.choice(len(chances), p=chances / chances.sum()))

    def _harmful_value(self, label: int) -> float:
        """This label's class; or in regression, the end of the labels' range on its side."""
        labels = self.sketch.labels
        if self.sketch.rule.n_classes is not None:
            return float(labels[label])
        all_labels = self.sketch.objective.clean.split.labels
        return float(all_labels.max() if labels[label] > np.median(labels) else all_labels.min())

    def _chain_shares(self, size: int) -> Floats:
        """Even steps: most often all the way, or else over a stretch or in a clump on the way."""
        steps = (np.arange(size) + self.generator.uniform(0.3, 1)) / size
        if self._chance(0.65):
            return steps
        first = self.generator.uniform(0, 0.6)
        length = self.generator.choice([0.02, 0.3, 0.6])
        return np.asarray(np.clip(first + length * steps, 0, 1))
