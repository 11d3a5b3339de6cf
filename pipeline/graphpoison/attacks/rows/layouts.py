"""A candidate attack as a few rows on lines between anchors, and random ways to vary one."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from graphpoison.attacks.rows.anchors import Anchors, Kind
from graphpoison.core.arrays import Bools, Floats, Ints

# Each row lies `share` of the way from the anchor `start` to the anchor `end`. A moved label starts at its own place.
ROW = np.dtype([("start", np.int64), ("end", np.int64), ("share", np.float64), ("label", np.float64)])
Layout = NDArray[Any]


@dataclass(frozen=True)
class Variation:
    """The chances in here are rough. They need only give every kind of change a fair number of tries."""

    anchors: Anchors
    kind: Kind
    labels: NDArray[Any]  # the sketch's
    amounts: tuple[float, float] | None  # the lowest and the highest label; None with classes
    generator: np.random.Generator

    def _chance(self, chance: float) -> bool:
        return self.generator.random() < chance

    def _early(self, ranked: Ints) -> int:
        """One of them, most often among the first few."""
        return int(ranked[int((len(ranked) + 1) ** (self.generator.random() ** 1.5)) - 1])

    def _near(self, anchor: int, among: Ints) -> Ints:
        return among[np.argsort(self.anchors.apart[anchor, among], kind="stable")]

    def _rival(self, end: int, layout: Layout) -> int:
        """A group to bring to this anchor: the one wanted there, one that the layout spreads already, or another."""
        anchors = self.anchors
        groups = anchors.groups[: anchors.n_labeled]
        if anchors.wanted[end] in groups and self._chance(0.8):
            return int(anchors.wanted[end])
        if len(layout) and self._chance(0.4):
            row = self.generator.choice(layout)
            if self.kind == "labeled":
                return int(groups[np.abs(self.labels - row["label"]).argmin()])
            if anchors.groups[row["start"]] in groups:
                return int(anchors.groups[row["start"]])
        is_mild = (self.amounts is not None) & (groups.min() < groups) & (groups < groups.max())
        others = np.flatnonzero((groups != anchors.groups[end]) & ~is_mild)
        if not len(others) or self._chance(0.2 if self.kind == "unlabeled" else 0.05):
            return int(self.generator.choice(groups))
        return int(
            groups[
                self._early(self._near(end, others)) if self._chance(0.5) else self.generator.choice(others)
            ]
        )

    def _value(self, label: int) -> float:
        if self.amounts is None:
            return float(self.labels[label])
        return self.amounts[bool(self.labels[label] > np.median(self.labels))]

    def _place(self, allowed: Bools) -> int:
        chances = (self.anchors.chances + 1e-9) * allowed
        return int(self.generator.choice(len(chances), p=chances / chances.sum()))

    def _spacing(self, size: int) -> Floats:
        """Shares for a chain: most often all the way, or else a stretch or a clump on the way."""
        steps = (np.arange(size) + self.generator.uniform(0.3, 1)) / size
        if self._chance(0.65):
            return steps
        return np.asarray(
            np.clip(self.generator.uniform(0, 0.6) + self.generator.choice([0.02, 0.3, 0.6]) * steps, 0, 1)
        )

    def _bundle(self, size: int, layout: Layout) -> Layout:
        """Rows that work together: labels of one group at one place, or a chain from a label to that place."""
        anchors, generator = self.anchors, self.generator
        end = int(generator.choice(len(anchors.chances), p=anchors.chances))
        rivals = np.flatnonzero(anchors.groups[: anchors.n_labeled] == self._rival(end, layout))
        rivals = self._near(end, rivals) if self._chance(0.7) else generator.permutation(rivals)
        if self.amounts is not None and self._chance(0.5):
            rivals = rivals[np.argsort(-np.abs(self.labels[rivals] - self.labels.mean()), kind="stable")]
        rows = np.array([(self._early(rivals), end, 1.0, 0.0)] * size, ROW)
        if self.kind == "moved":
            rivals = rivals[~np.isin(rivals, layout["start"])][:size]
            rows = rows[: len(rivals)]
            rows["start"] = rivals
        elif self.kind == "labeled":
            rows["label"] = self._value(rows["start"][0])
        else:
            if self._chance(0.2):  # from a group's midst, and not from one of its labels
                rows["start"] = self._place(anchors.groups == anchors.groups[rivals[0]])
            rows["share"] = self._spacing(size)
        if self._chance(0.1 if self.kind == "unlabeled" else 0.3):  # they fan out over the group
            rows["end"] = [self._place(anchors.groups == anchors.groups[end]) for _ in rows]
        return rows

    def _nudged(self, layout: Layout) -> Layout:
        layout, generator = layout.copy(), self.generator
        row = generator.integers(len(layout))
        which = (
            layout["end"] == layout["end"][row]
            if self._chance(0.8 if self.kind == "unlabeled" else 0.3)
            else np.arange(len(layout)) == row
        )
        way = generator.random()
        if way < 0.25 and self.kind == "labeled":  # part of the way to a place nearby
            layout["start"][which] = self._early(
                self._near(layout["end"][row], np.flatnonzero(self.anchors.chances))[1:]
            )
            layout["share"][which] = generator.uniform(0.4, 0.9)
        elif way < 0.15 and self.kind == "unlabeled":
            layout["share"][which] = self._spacing(int(which.sum()))
        elif way < 0.25:
            layout["share"][which] = (layout["share"][which] + generator.normal(0, 0.15)).clip(0.01, 1)
        elif way < 0.45:
            layout["end"][which] = self._place(self.anchors.groups == self.anchors.groups[layout["end"][row]])
        elif way < 0.65:
            layout["end"][which] = self._early(
                self._near(layout["end"][row], np.arange(len(self.anchors.groups)))[1:]
            )
        elif way < 0.72:
            other = layout[generator.integers(len(layout))]
            for name in ROW.names or ():
                layout[name][row] = (
                    layout[name][row] if self.kind == "moved" and name == "start" else other[name]
                )
        elif self.kind == "labeled":
            label = generator.integers(len(self.labels))
            layout["label"][which] = self._value(int(label)) if self._chance(0.7) else self.labels[label]
        else:
            groups = self.anchors.groups[: self.anchors.n_labeled]
            is_fit = (groups == self.anchors.groups[layout["start"][row]]) | self._chance(0.3)
            is_fit[layout["start"] if self.kind == "moved" else []] = False
            if is_fit.any():
                layout["start"][row if self.kind == "moved" else which] = generator.choice(
                    np.flatnonzero(is_fit)
                )
        return layout

    def _grown(self, layout: Layout, count: int) -> Layout:
        """More of the same, up to `count` rows."""
        extra = layout[self.generator.integers(len(layout), size=count - len(layout))]
        if self.kind == "unlabeled" and self._chance(0.7):  # one chain gets them all, and is spaced anew
            layout = np.append(layout, extra[np.zeros(len(extra), np.int64)])
            chain = (layout["start"] == extra["start"][0]) & (layout["end"] == extra["end"][0])
            layout["share"][chain] = self._spacing(int(chain.sum()))
            return layout
        if self.kind != "moved":
            return np.append(layout, extra)
        groups = self.anchors.groups[: self.anchors.n_labeled]
        for row in extra[: self.generator.integers(len(extra)) + 1]:
            free = np.setdiff1d(np.flatnonzero(groups == groups[row["start"]]), layout["start"])
            if len(free):
                row["start"] = self._early(self._near(row["end"], free))
                layout = np.append(layout, row)
        return layout

    def joined(self, layout: Layout, other: Layout, count: int) -> Layout:
        """With the other's rows at one of its places, and as many of its own as still fit. Harms apart add up."""
        taken = other[other["end"] == self.generator.choice(other["end"])][:count]
        if self.kind == "moved":
            layout = layout[~np.isin(layout["start"], taken["start"])]
        kept = np.sort(self.generator.permutation(len(layout))[: count - len(taken)])
        return np.append(layout[kept], taken)

    def of(self, layout: Layout, count: int) -> Layout:
        """Another layout of at most `count` rows."""
        room, generator = count - len(layout), self.generator
        if len(layout) and room and self._chance(0.25):
            return self._grown(layout, count)
        if len(layout) and self._chance(0.3 if room else 0.55):
            return self._nudged(layout)
        size = int((count + 1) ** generator.random())
        if self.kind != "unlabeled" and self._chance(0.3):
            size = 1
        elif self._chance(0.5):  # chains pay only when they are long
            size = (
                max(1, count // int(generator.integers(1, 3))) if self.kind == "unlabeled" else room or size
            )
        if size > room:  # it takes the place of rows that came together, or of any
            order = np.roll(np.arange(len(layout)), generator.integers(len(layout)))
            layout = layout[np.sort(order[size - room :])]
        return np.append(layout, self._bundle(size, layout))


def affordable_shares(anchors: Anchors, layout: Layout, radius: float) -> Floats:
    """The rows' shares, all cut by one factor so that they move no further than `radius` together."""
    length = np.sqrt(np.sum(layout["share"] ** 2 * anchors.apart[layout["start"], layout["end"]]))
    return np.asarray(layout["share"] * (radius / length * (1 - 1e-9) if length > radius else 1.0))
