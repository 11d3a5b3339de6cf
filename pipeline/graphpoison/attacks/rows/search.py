"""The strongest attack by moved or inserted rows: mutate layouts on the sketch, and confirm the best by fresh fits.

A row's effect depends on whose neighbour it becomes, so in general there is no gradient to follow. The search works in
stages, through a grid of round budgets. Each stage starts from the best layouts of the next smaller budgets, and draws
its own random numbers. So a run repeats every run whose budget is on the grid below it, and does at least their harm.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from itertools import product
from math import floor, inf, log10, sqrt
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from graphpoison.attacks.objectives import RefitObjective
from graphpoison.attacks.rows.anchors import Anchors, Kind
from graphpoison.attacks.rows.baselines import insert_at_centre, insert_at_random, move_to_centre
from graphpoison.attacks.rows.gradient.proximal import proximal, steps_for
from graphpoison.attacks.rows.layouts import EMPTY, Layout, Mutations, affordable_shares
from graphpoison.attacks.rows.problem import (
    FeatureAttack,
    InsertedAttack,
    InsertProblem,
    Limits,
    MoveProblem,
    on_the_way,
    with_rows,
)
from graphpoison.attacks.rows.sketch import Sketch
from graphpoison.attacks.threat import FittedVictim
from graphpoison.core.arrays import Matrix
from graphpoison.core.errors import GraphPoisonError
from graphpoison.core.progress import progress

# The grid of budgets
_COUNTS = (1, 2, 3, 4, 5, 6, 8, 10, 15, 20, 30, 50)  # the sketch grows with the new rows, so it takes no more
_RADII = (1, 2, 3, 5, 8)  # times a power of ten

_PARENTS = 4  # the best layouts, which are mutated further
_SCREENED = 3  # mutations, of which the best on the sketch gets a fit

# The work of a stage, at effort 1. It is counted and not timed, so that results repeat.
_SMALL = 2000  # rows; up to here a fit is so cheap that the search can afford every stage and every method
_TRIES = 200  # on the sketch, at most
_TRIES_PER_ROW = {"moved": 60, "labeled": 200, "unlabeled": 25}  # since few new rows have few options
_FEWEST_TRIES = 5
_ROWS_FITTED = 10_000  # at most, summed over the usual fits
# Extra fits replace some tries on a table of up to about these rows and columns. They fade out on a larger one, where
# they are dear, and under `_FEW_ROWS`, where there are few places to tell apart.
_CHEAP_ROWS = 400
_CHEAP_COLUMNS = 1000
_FEW_ROWS = 300
_FEW_NEW_ROWS = 3  # with more, each extra fit tells less


class _Fits(NamedTuple):
    usual: int
    extra: int
    tries_saved: float  # the share of the tries that pays for the extra fits


_FITS = _Fits(usual=3, extra=12, tries_saved=0.3)
_FITS_WITH_STAND_IN = _Fits(usual=9, extra=40, tries_saved=0.8)  # the sketch ranks less well then


class _Work(NamedTuple):
    n_tries: int
    n_fits: int
    n_extra_fits: int


@dataclass(frozen=True, order=True)
class _Confirmed:
    harm: float  # by a fresh fit
    smooth_gain: float  # of that fit, to break ties
    answer: Any = field(compare=False)
    layout: Layout = field(compare=False)


class _Search:
    def __init__(
        self, objective: RefitObjective, kind: Kind, limits: Limits | None, seed: int, effort: float
    ) -> None:
        self.objective = objective
        self.features: Matrix = objective.clean.split.features
        self.kind = kind
        self.seed = seed
        self.effort = effort
        generator = np.random.default_rng(seed)
        self.sketch = Sketch(objective, generator)
        self.anchors = Anchors(self.sketch, limits, kind, generator, effort)
        self.gains: dict[bytes, float] = {}  # on the sketch, of every layout that was tried
        self.fits_spent = 0
        self.history: list[float] = []
        self.best = self._scored(objective.clean, self.answer(EMPTY, inf), EMPTY)

    def _labels(self, layout: Layout) -> NDArray[Any] | None:
        if self.kind == "moved":
            return np.asarray(self.sketch.labels[layout["start"]])
        if self.kind == "labeled":
            return np.asarray(layout["label"], self.sketch.labels.dtype)
        return None

    def answer(self, layout: Layout, radius: float) -> Any:
        starts = self.anchors.points[layout["start"]]
        ends = self.anchors.points[layout["end"]]
        points = on_the_way(starts, ends, affordable_shares(self.anchors, layout, radius))
        if self.kind != "moved":
            return InsertedAttack(points, self._labels(layout))
        clean = self.features[self.objective.clean.split.labeled]
        return FeatureAttack(with_rows(clean, self.sketch.kept_labels[layout["start"]], points))

    def _scored(self, fitted: FittedVictim | None, answer: Any, layout: Layout) -> _Confirmed:
        smooth_gain = -inf if fitted is None else self.sketch.gain_of_fit(fitted)
        return _Confirmed(self.objective.harm(fitted), smooth_gain, answer, layout)

    def confirm(self, answer: Any, layout: Layout = EMPTY) -> _Confirmed:
        """Score it by a fresh fit, and keep it if it is the best so far."""
        self.fits_spent += 1
        confirmed = self._scored(self.objective.try_refit(answer), answer, layout)
        self.best = max(self.best, confirmed)
        return confirmed

    def _gain(self, layout: Layout, radius: float) -> float:
        """On the sketch. A layout that the sketch cannot solve ranks last."""
        if not len(layout):
            return -inf
        shares = affordable_shares(self.anchors, layout, radius)
        key = layout.tobytes() + shares.tobytes()
        if key not in self.gains:
            points = self.anchors.mixed(layout["start"], layout["end"], shares)
            squared = self.anchors.squared_distances(layout["start"], layout["end"], shares)
            moved = layout["start"] if self.kind == "moved" else EMPTY["start"]
            try:
                with np.errstate(all="ignore"):
                    gain = self.sketch.gain(points, squared, self._labels(layout), moved)
            except (GraphPoisonError, np.linalg.LinAlgError):
                gain = -inf
            self.gains[key] = gain if np.isfinite(gain) else -inf
        return self.gains[key]

    def _ranked(self, layouts: list[Layout], radius: float) -> list[Layout]:
        """Best first on the sketch, and only one of equal gains, which most often mean equal rows."""
        by_gain = {self._gain(layout, radius): layout for layout in layouts}
        return [by_gain[gain] for gain in sorted(by_gain, reverse=True)]

    def _work(self, count: int, radius: float) -> _Work:
        """For a stage in which `count` rows may move by `radius` together."""
        n_rows = self.features.shape[0]
        effort = self.effort
        if self.kind != "moved" and n_rows <= _SMALL:  # without radii there are few stages
            effort *= 2
        width = max(1.0, self.features.size / n_rows / _CHEAP_COLUMNS)
        cheapness = min(1.0, (n_rows / _FEW_ROWS) ** 2, (_CHEAP_ROWS / n_rows) ** 2 / width)
        fits = _FITS_WITH_STAND_IN if self.sketch.has_stand_in else _FITS
        tries = min(_TRIES, _TRIES_PER_ROW[self.kind] * count)

        # Extra fits pay best where a row can reach most places, and where the rows are few, though enough for a chain.
        usual_distance = sqrt(np.median(self.anchors.apart[: self.anchors.n_labeled]))
        reach = min(1.0, radius / usual_distance) if usual_distance else 1.0
        payoff = reach**2 * min(1.0, _FEW_NEW_ROWS / count)
        if self.kind == "unlabeled":
            payoff *= tries / _TRIES
        return _Work(
            n_tries=max(_FEWEST_TRIES, round(effort * tries * (1 - fits.tries_saved * cheapness))),
            n_fits=max(1, round(effort * min(_ROWS_FITTED / n_rows, fits.usual))),
            n_extra_fits=int(effort * cheapness * payoff * fits.extra),
        )

    def _evolve(self, starts: list[Layout], mutations: Mutations, radius: float, tries: int) -> list[Layout]:
        """The best layouts on the sketch, in order."""
        parents = self._ranked(starts, radius)
        for step in range(tries):
            if not len(starts[0]) and step < tries // 2:  # the first stage begins with fresh layouts
                parent = EMPTY
            else:
                parent = parents[int(len(parents) * mutations.generator.random() ** 3)]  # most often the best
            parents = self._ranked([*parents, mutations.of(parent, starts)], radius)[:_PARENTS]
        return parents

    def _stage(self, count: int, radius: float, starts: list[Layout], work: _Work) -> list[Layout]:
        """The layouts to go on from: the best by fresh fits, in order, and then the best on the sketch."""
        generator = np.random.default_rng([self.seed, count, int(np.float64(radius).view(np.int64))])
        mutations = Mutations(self.sketch, self.anchors, self.kind, count, generator)
        sketched = self._evolve(starts, mutations, radius, work.n_tries)
        confirmed: dict[bytes, _Confirmed] = {}

        def confirm(layout: Layout) -> None:
            confirmed[layout.tobytes()] = self.confirm(self.answer(layout, radius), layout)

        def leaders(n_leaders: int) -> list[Layout]:
            return [found.layout for found in sorted(confirmed.values(), reverse=True)[:n_leaders]]

        # The sketch may be wrong. So it gets a third of the fits, and the rest go to mutations of what proves best.
        for layout in sketched[: 1 + work.n_fits // 3]:
            confirm(layout)
        for step in range(work.n_fits + work.n_extra_fits - len(confirmed)):
            best = leaders(_PARENTS)
            # The smaller budget's best may lead further than anything that the sketch prefers.
            parent = starts[0] if step <= work.n_extra_fits // 3 else best[0]
            candidates = [mutations.of(parent, [*starts, *best]) for _ in range(_SCREENED)]
            # A stand-in would screen out what harms only the real victim, so extra fits go unscreened then.
            if not self.sketch.has_stand_in or step >= work.n_extra_fits:
                candidates = self._ranked(candidates, radius)
            untried = [layout for layout in candidates if layout.tobytes() not in confirmed]
            if untried:
                confirm(untried[0])
        return [*leaders(1 + min(work.n_extra_fits, _PARENTS)), sketched[0]]

    def run(self, counts: list[int], radii: list[float], baseline: Callable[[int, float], Any]) -> None:
        """A stage for each count and radius. The `baseline` competes in each, or in the last if fits are costly."""
        reached: dict[tuple[int, int], list[Layout]] = {}
        with progress("Placing rows", len(counts) * len(radii)) as bar:
            for (row, count), (column, radius) in product(enumerate(counts), enumerate(radii)):
                starts = [*reached.get((row - 1, column), ()), *reached.get((row, column - 1), ())]
                work = self._work(count, radius)
                reached[row, column] = self._stage(count, radius, starts or [EMPTY], work)
                if work.n_fits > 2 or (count, radius) == (counts[-1], radii[-1]):
                    self.confirm(baseline(count, radius))
                self.history.append(abs(self.best.harm))
                bar.update()

    def result(self) -> Any:
        details = {"fits": float(self.fits_spent)}
        return replace(self.best.answer, history={"damage": self.history}, details=details)


def _counts(budget: int) -> list[int]:
    last = min(budget, _COUNTS[-1])
    return [*(count for count in _COUNTS if count < last), last]


def _radii(anchors: Anchors, count: int, budget: float) -> list[float]:
    """From a step that may change a row's neighbours, to the budget or to where `count` rows can go anywhere."""
    squared = anchors.apart[: anchors.n_labeled]
    if not squared.any():
        return [budget]
    least = sqrt(np.median(squared[squared > 0])) / 3
    enough = sqrt(count * squared.max())
    powers = range(floor(log10(least)), floor(log10(enough)) + 2)
    grid = [float(f"{radius}e{power}") for power in powers for radius in _RADII]
    last = min(budget, next(radius for radius in grid if radius >= enough))
    return [*(radius for radius in grid if least <= radius < last), last]


def _search_moves(problem: MoveProblem, seed: int, effort: float) -> _Search:
    search = _Search(problem.objective, "moved", problem.limits, seed, effort)
    budget = problem.budget or len(problem.labeled)
    counts = _counts(budget)
    if problem.budget is None or problem.features.shape[0] > _SMALL:
        counts = counts[-1:]
    radii = _radii(search.anchors, counts[-1], problem.radius)
    search.run(
        counts, radii, lambda count, radius: move_to_centre(replace(problem, budget=count, radius=radius))
    )
    if budget > counts[-1]:
        search.confirm(move_to_centre(problem))
    return search


def move_rows(problem: MoveProblem, seed: int, effort: float) -> FeatureAttack:
    """The most harmful of the gradient attack, where there is one, the search, and no change at all."""
    objective = problem.objective
    unchanged = FeatureAttack(problem.features[problem.labeled])
    if problem.radius == 0 or problem.budget == 0:
        return unchanged
    found: list[tuple[float, FeatureAttack]] = []
    if problem.gamma:
        answer = proximal(problem, seed, steps_for(effort))
        found.append((objective.harm(objective.try_refit(answer)), answer))
    if not problem.gamma or problem.features.shape[0] <= _SMALL:
        search = _search_moves(problem, seed, effort)
        found.append((search.best.harm, search.result()))
    found.append((objective.harm(objective.clean), unchanged))
    return max(found, key=lambda pair: pair[0])[1]


def insert_rows(problem: InsertProblem, seed: int, effort: float) -> InsertedAttack:
    """The most harmful rows that the search finds, which may be fewer than the budget, or none."""
    if problem.budget == 0:
        return insert_at_random(problem, seed)  # no rows, in the right form
    kind: Kind = "labeled" if problem.are_labeled else "unlabeled"
    search = _Search(problem.objective, kind, problem.limits, seed, effort)
    counts = _counts(problem.budget)
    search.run(counts, [inf], lambda count, _: insert_at_centre(replace(problem, budget=count)))
    if problem.budget > counts[-1]:
        if len(search.best.layout):
            repeated = np.resize(search.best.layout, problem.budget)
            search.confirm(search.answer(repeated, inf), repeated)
        search.confirm(insert_at_centre(problem))
    answer: InsertedAttack = search.result()
    return answer
