"""The strongest attack by moved or inserted rows: vary layouts on the sketch, and confirm the best by fresh fits.

The search climbs a ladder of round budgets. Each rung starts from the best layouts of those below it, and draws
random numbers of its own. So a run repeats every run whose budget is a lower rung, and does at least their harm.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import product
from math import floor, inf, log10, sqrt
from typing import Any

import numpy as np

from graphpoison.attacks.rows.anchors import Anchors, Kind
from graphpoison.attacks.rows.baselines import insert_at_centre, insert_at_random, move_to_centre
from graphpoison.attacks.rows.gradient.moving_rows import with_rows
from graphpoison.attacks.rows.gradient.problem import FeatureAttack
from graphpoison.attacks.rows.gradient.proximal import proximal, steps_for
from graphpoison.attacks.rows.layouts import ROW, Layout, Variation, affordable_shares
from graphpoison.attacks.rows.points import on_the_way
from graphpoison.attacks.rows.problem import InsertedAttack, InsertProblem, MoveProblem, Target
from graphpoison.attacks.rows.sketch import Sketch
from graphpoison.core.arrays import Floats, Matrix
from graphpoison.core.errors import GraphPoisonError
from graphpoison.core.progress import progress

_COUNTS = (1, 2, 3, 4, 5, 6, 8, 10, 15, 20, 30, 50)  # the sketch grows with the rows, so it takes no more
_RADII = (1, 2, 3, 5, 8)  # times a power of ten
_TRIES = 200  # on the sketch, for each rung; on 10,000 rows they cost less than a fit
_TRIES_PER_ROW = {
    "moved": 60,
    "labeled": _TRIES,
    "unlabeled": 25,
}  # and at most so many, as few rows have few options
_ROWS_FITTED = 10_000  # for each rung, in all of its fits
_MOST_FITS, _MOST_FITS_IF_UNLIKE = 3, 9  # for each rung; more where another victim stands in on the sketch
_SMALL = 2000  # rows; up to here a fit is so cheap that both ladders are climbed, and both methods are run
_PARENTS = 4
# On a table of about these rows and columns, a fit costs only some five tries, and fits take the place of tries.
_CHEAP_ROWS, _CHEAP_COLUMNS = 400, 1000
_FEW_ROWS = 300  # below this, there are ever fewer places to tell apart
_EXTRA_FITS, _EXTRA_FITS_IF_UNLIKE = 12, 40  # for each rung on such a table
_TRIES_SAVED, _TRIES_SAVED_IF_UNLIKE = 0.3, 0.8  # the share that pays for them
_JOINED = 0.2  # of all variants, those that take rows from another good layout


def _cheapness(features: Matrix) -> float:
    """From 0 to 1, how far extra fits are worth their cost. It is counted and not timed, so that results repeat."""
    n_rows = features.shape[0]
    width = max(1.0, features.size / n_rows / _CHEAP_COLUMNS)
    return float(min(1.0, (n_rows / _FEW_ROWS) ** 2, (_CHEAP_ROWS / n_rows) ** 2 / width))


@dataclass(frozen=True)
class _Confirmed:
    harm: tuple[float, float]  # the real harm, and the smooth one to break its ties
    answer: Any
    layout: Layout


class _Search:
    def __init__(
        self, target: Target, kind: Kind, limits: tuple[Floats, Floats] | None, seed: int, effort: float
    ) -> None:
        generator, split = np.random.default_rng(seed), target.clean.split
        self.target, self.kind, self.seed = target, kind, seed
        self.sketch = Sketch(target, generator)
        self.anchors = Anchors(self.sketch, limits, kind, generator, effort)
        if (
            kind != "moved" and len(split.rows) <= _SMALL
        ):  # with only one ladder to climb, there is time to spare
            effort *= 2
        self.amounts = None if split.classes else (float(split.labels.min()), float(split.labels.max()))
        self.effort, self.is_unlike = effort, self.sketch.model is not target.clean.model
        most = _MOST_FITS_IF_UNLIKE if self.is_unlike else _MOST_FITS
        self.n_fits = max(1, round(effort * min(_ROWS_FITTED / len(split.rows), most)))
        assert split.features is not None
        self.cheapness = _cheapness(split.features)
        self.usual_distance = sqrt(np.median(self.anchors.apart[: self.anchors.n_labeled]))
        self.gains: dict[bytes, float] = {}
        self.fits_spent, self.harms = 0, list[float]()
        empty = np.empty(0, ROW)
        self.best = self.nothing = _Confirmed(self._harm(target.clean), self.answer(empty, inf), empty)

    def _harm(self, fitted: Any) -> tuple[float, float]:
        return self.target.harm(fitted), -inf if fitted is None else self.sketch.real_gain(fitted)

    def answer(self, layout: Layout, radius: float) -> Any:
        split = self.target.clean.split
        starts, ends = self.anchors.points[layout["start"]], self.anchors.points[layout["end"]]
        points = on_the_way(starts, ends, affordable_shares(self.anchors, layout, radius))
        if self.kind == "moved":
            assert split.features is not None
            return FeatureAttack(
                with_rows(split.features[split.labeled], self.sketch.kept[layout["start"]], points)
            )
        labels = layout["label"].astype(split.labels.dtype) if self.kind == "labeled" else None
        return InsertedAttack(points, labels)

    def confirm(self, answer: Any, layout: Layout) -> _Confirmed:
        self.fits_spent += 1
        found = _Confirmed(self._harm(self.target.tried(answer)), answer, layout)
        self.best = max(self.best, found, key=lambda own: own.harm)
        return found

    def _gain(self, layout: Layout, radius: float) -> float:
        anchors, sketch, starts = self.anchors, self.sketch, layout["start"]
        line = starts, layout["end"], affordable_shares(anchors, layout, radius)
        moved, labels = (
            starts[:0],
            layout["label"].astype(sketch.labels.dtype) if self.kind == "labeled" else None,
        )
        if self.kind == "moved":
            moved, labels = starts, sketch.labels[starts]
        with suppress(GraphPoisonError, np.linalg.LinAlgError), np.errstate(all="ignore"):
            if len(layout) and np.isfinite(
                gain := sketch.gain(anchors.mixed(*line), anchors.squared_distances(*line), labels, moved)
            ):
                return gain
        return -inf

    def _ranked(self, layouts: Sequence[Layout], radius: float) -> list[Layout]:
        """Best first on the sketch, and only one of equal gains, which most often mean equal rows."""
        distinct = {}
        for own in layouts:
            key = own.tobytes() + affordable_shares(self.anchors, own, radius).tobytes()
            if key not in self.gains:
                self.gains[key] = self._gain(own, radius)
            distinct[self.gains[key]] = own
        return [distinct[gain] for gain in sorted(distinct, reverse=True)]

    def _spending(self, count: int, radius: float) -> tuple[int, int]:
        """A rung's tries on the sketch, and its fits beyond the usual ones."""
        tries = min(_TRIES, _TRIES_PER_ROW[self.kind] * count)
        saved, fits = (
            (_TRIES_SAVED_IF_UNLIKE, _EXTRA_FITS_IF_UNLIKE) if self.is_unlike else (_TRIES_SAVED, _EXTRA_FITS)
        )
        # Fits pay best where a row can reach most places, and where the rows are few, though enough for a chain.
        share = min(1.0, radius / self.usual_distance if self.usual_distance else 1.0) ** 2
        share *= min(1.0, 3 / count) * (tries / _TRIES if self.kind == "unlabeled" else 1.0)
        tries_left = self.effort * tries * (1 - saved * self.cheapness)
        return max(5, round(tries_left)), int(self.effort * self.cheapness * share * fits)

    def rung(self, count: int, radius: float, starts: Sequence[Layout]) -> list[Layout]:
        """The layouts to go on from: the best by fresh fits, in order, and then the best on the sketch."""
        generator = np.random.default_rng([self.seed, count, int(np.float64(radius).view(np.int64))])
        variation = Variation(self.anchors, self.kind, self.sketch.labels, self.amounts, generator)

        def vary(layout: Layout, others: Sequence[Layout]) -> Layout:
            other = others[int(generator.integers(len(others)))]
            if count > 1 and len(layout) and len(other) and generator.random() < _JOINED:
                return variation.joined(layout, other, count)
            return variation.of(layout, count)

        n_tries, n_extra = self._spending(count, radius)
        parents = self._ranked(starts, radius)
        for step in range(n_tries):
            is_fresh = len(starts[0]) == 0 and step < n_tries // 2
            parent = self.nothing.layout if is_fresh else parents[int(len(parents) * generator.random() ** 3)]
            parents = self._ranked([*parents, vary(parent, starts)], radius)[:_PARENTS]
        # The sketch may be wrong. So of several fits, most go to variants of what has proved best.
        found = [self.confirm(self.answer(own, radius), own) for own in parents[: (self.n_fits + 3) // 3]]
        fitted = {own.layout.tobytes() for own in found}
        for step in range(self.n_fits + n_extra - len(found)):
            leaders = [own.layout for own in sorted(found, key=lambda own: own.harm, reverse=True)[:_PARENTS]]
            leader = starts[0] if step <= n_extra // 3 else leaders[0]
            variants = [vary(leader, [*starts, *leaders]) for _ in range(3)]
            if not self.is_unlike or step >= n_extra:  # a stand-in would hide what only the victim minds
                variants = self._ranked(variants, radius)
            for own in [own for own in variants if own.tobytes() not in fitted][:1]:
                fitted.add(own.tobytes())
                found.append(self.confirm(self.answer(own, radius), own))
        found.sort(key=lambda own: own.harm, reverse=True)
        return [*(own.layout for own in found[: 1 + min(n_extra, _PARENTS)]), parents[0]]

    def climb(
        self, counts: Sequence[int], radii: Sequence[float], baseline: Callable[[int, float], Any]
    ) -> None:
        reached: dict[tuple[int, int], list[Layout]] = {}
        with progress("Placing rows", len(counts) * len(radii)) as bar:
            for (row, count), (column, radius) in product(enumerate(counts), enumerate(radii)):
                below = [*reached.get((row - 1, column), ()), *reached.get((row, column - 1), ())]
                reached[row, column] = self.rung(count, radius, below or [self.nothing.layout])
                if self.n_fits > 2 or (count, radius) == (counts[-1], radii[-1]):
                    self.confirm(baseline(count, radius), self.nothing.layout)
                self.harms.append(abs(self.best.harm[0]))
                bar.update()

    def result(self) -> Any:
        return replace(
            self.best.answer, history={"damage": self.harms}, details={"fits": float(self.fits_spent)}
        )


def _counts(budget: int) -> list[int]:
    return [*(count for count in _COUNTS[:-1] if count < budget), min(budget, _COUNTS[-1])]


def _radii(anchors: Anchors, count: int, budget: float) -> list[float]:
    """From a step that may change a row's neighbours, to the budget or to where `count` rows can go anywhere."""
    apart = anchors.apart[: anchors.n_labeled]
    if not apart.any():
        return [budget]
    least, most = sqrt(np.median(apart[apart > 0])) / 3, sqrt(count * apart.max())
    powers = range(floor(log10(least)), floor(log10(most)) + 2)
    rungs = [own for power in powers for step in _RADII if (own := float(f"{step}e{power}")) >= least]
    rungs = rungs[: 1 + int(np.searchsorted(rungs, most))]
    return [*(own for own in rungs[:-1] if own < budget), min(budget, rungs[-1])]


def move_rows(problem: MoveProblem, seed: int, effort: float) -> FeatureAttack:
    target, nothing = problem.target, FeatureAttack(problem.features[problem.labeled])
    if problem.radius == 0 or problem.budget == 0:
        return nothing
    found, is_small = [], problem.features.shape[0] <= _SMALL
    if problem.gamma:
        answer = proximal(problem, seed, steps_for(effort))
        found.append((target.harm(target.tried(answer)), answer))
    if is_small or not problem.gamma:
        search = _Search(target, "moved", problem.limits, seed, effort)
        counts = _counts(problem.budget or len(problem.labeled))
        counts = counts if is_small and problem.budget else counts[-1:]
        search.climb(
            counts,
            _radii(search.anchors, counts[-1], problem.radius),
            lambda count, radius: move_to_centre(replace(problem, budget=count, radius=radius)),
        )
        if (problem.budget or len(problem.labeled)) > _COUNTS[-1]:
            search.confirm(move_to_centre(problem), search.nothing.layout)
        found.append((search.best.harm[0], search.result()))
    return max([*found, (target.harm(target.clean), nothing)], key=lambda pair: pair[0])[1]


def insert_rows(problem: InsertProblem, seed: int, effort: float) -> InsertedAttack:
    if problem.budget == 0:
        return insert_at_random(problem, seed)
    search = _Search(
        problem.target, "labeled" if problem.are_labeled else "unlabeled", problem.limits, seed, effort
    )
    search.climb(
        _counts(problem.budget), [inf], lambda count, _: insert_at_centre(replace(problem, budget=count))
    )
    if problem.budget > _COUNTS[-1]:
        repeated = np.resize(search.best.layout, problem.budget * bool(len(search.best.layout)))
        search.confirm(search.answer(repeated, inf), repeated)
        search.confirm(insert_at_centre(problem), search.nothing.layout)
    answer: InsertedAttack = search.result()
    return answer
