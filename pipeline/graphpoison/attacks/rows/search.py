"""The strongest attack by moved or inserted rows: mutate layouts on the sketch, and confirm the best by fresh fits.

A row's effect depends on whose neighbour it becomes, so a gradient can only refine a good layout. The search works in
stages, through a grid of round budgets. Each stage starts from the best layouts of the next smaller budgets, and draws
its own random numbers. So a run repeats every run whose budget is on the grid below it, and does at least their harm.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import product
from math import ceil, floor, inf, log10, sqrt
from typing import Any

import numpy as np
from numpy.typing import NDArray

from graphpoison.attacks.objectives import RefitObjective
from graphpoison.attacks.rows.anchors import Anchors, Kind
from graphpoison.attacks.rows.ascent import ascended
from graphpoison.attacks.rows.baselines import insert_at_centre, insert_at_random, move_to_centre
from graphpoison.attacks.rows.gradient.proximal import proximal, steps_for
from graphpoison.attacks.rows.layouts import EMPTY, Layout, Mutations, affordable_shares
from graphpoison.attacks.rows.problem import (
    FeatureAttack,
    InsertedAttack,
    InsertProblem,
    Limits,
    MoveProblem,
    with_rows,
)
from graphpoison.attacks.rows.prospects import Prospects
from graphpoison.attacks.rows.sketch import NewRows, Sketch
from graphpoison.attacks.threat import FittedVictim
from graphpoison.core.arrays import Ints, Matrix
from graphpoison.core.errors import GraphPoisonError
from graphpoison.core.progress import progress

# The grid of budgets
_COUNTS = (1, 2, 3, 4, 5, 6, 8, 10, 15, 20, 30, 50)  # the sketch grows with the new rows, so it takes no more
_RADII = (1, 2, 3, 4, 5, 6, 8)  # times a power of ten

_PARENTS = 4  # the best layouts, which are mutated further

# The work of a stage, at effort 1. It is counted and not timed, so that results repeat.
_SMALL = 2000  # rows; up to here a fit is so cheap that the search can afford every stage and every method
_TRIES = {"moved": 60, "labeled": 110, "unlabeled": 200}  # on the sketch. Moved rows have more stages
_FEWEST_TRIES = 5
_SHORT_CHAIN = 8  # unlabelled rows; fewer have few options, and get fewer tries
_TRIES_PER_FRESH = 6  # so many tries bring one fresh layout, and one mutation of those
_ASCENT_STEPS = 12
# Where another victim stands in on the sketch, real fits judge further mutations.
_TRIES_PER_FIT = 6
_ROWS_FITTED = 10_000  # at most, summed over those fits
_BLACK_BOX_FITS = 5  # of those, for a victim whose fit may take minutes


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
        self.n_rows = len(objective.clean.split.rows)
        self.is_black_box = not objective.clean.model.is_linear
        self.kind = kind
        self.limits = limits
        self.seed = seed
        self.effort = effort
        generator = np.random.default_rng(seed)
        self.sketch = Sketch(objective, generator)
        self.anchors = Anchors(self.sketch, limits, kind, generator, effort)
        self.prospects = Prospects(self.sketch, self.anchors, kind) if self.sketch.model.uses_graph else None
        self.gains: dict[bytes, float] = {}  # on the sketch, of every layout that was tried
        self.confirmed: dict[bytes, _Confirmed] = {}
        self.fits_spent = 0
        self.best = self._scored(objective.clean, self.answer(EMPTY, inf), EMPTY)
        self.best_by_stage: dict[tuple[int, float], _Confirmed] = {}  # the best so far, by count and radius

    # From a layout to its rows

    def _key(self, layout: Layout, radius: float) -> bytes:
        return layout.tobytes() + affordable_shares(self.anchors, layout, radius).tobytes()

    def _labels(self, layout: Layout) -> NDArray[Any] | None:
        if self.kind == "moved":
            return np.asarray(self.sketch.labels[layout["start"]])
        if self.kind == "labeled":
            return np.asarray(layout["label"], self.sketch.labels.dtype)
        return None

    def _rows(self, layout: Layout, radius: float) -> NewRows:
        lines = layout["start"], layout["end"], affordable_shares(self.anchors, layout, radius)
        to_nodes, apart = self.anchors.squared_distances(*lines)
        moved = layout["start"] if self.kind == "moved" else EMPTY["start"]
        return NewRows(partial(self.anchors.mixed, *lines), to_nodes, apart, self._labels(layout), moved)

    def answer(self, layout: Layout, radius: float, points: Matrix | None = None) -> Any:
        """With its rows where the layout has them, or at these `points`."""
        if points is None:
            shares = affordable_shares(self.anchors, layout, radius)
            points = self.anchors.mixed(layout["start"], layout["end"], shares)
        if self.kind != "moved":
            return InsertedAttack(points, self._labels(layout))
        split = self.objective.clean.split
        assert split.features is not None
        places = self.sketch.kept_labels[layout["start"]]
        return FeatureAttack(with_rows(split.features[split.labeled], places, points))

    # Fresh fits

    def _scored(self, fitted: FittedVictim | None, answer: Any, layout: Layout) -> _Confirmed:
        smooth_gain = -inf if fitted is None else self.sketch.gain(self.sketch.watched_part(fitted))
        return _Confirmed(self.objective.harm(fitted), smooth_gain, answer, layout)

    def confirm(self, answer: Any, layout: Layout = EMPTY) -> _Confirmed:
        """Score it by a fresh fit, and keep it if it is the best so far."""
        self.fits_spent += 1
        confirmed = self._scored(self.objective.try_refit(answer), answer, layout)
        self.best = max(self.best, confirmed)
        return confirmed

    def _confirm_once(self, layout: Layout, radius: float) -> _Confirmed:
        key = self._key(layout, radius)
        if key not in self.confirmed:  # an answer may hold all the labelled rows, so only the best are kept
            self.confirmed[key] = replace(self.confirm(self.answer(layout, radius), layout), answer=None)
        return self.confirmed[key]

    # The sketch

    def _gain(self, layout: Layout, radius: float) -> float:
        """On the sketch. A layout that the sketch cannot solve ranks last."""
        key = self._key(layout, radius)
        if len(layout) and key not in self.gains:
            gain = -inf
            with _unless_unsolvable():
                gain = self.sketch.gain(self.sketch.fit(self._rows(layout, radius)))
            self.gains[key] = gain if np.isfinite(gain) else -inf
        return self.gains.get(key, -inf)

    def _ranked(self, layouts: list[Layout], radius: float) -> list[Layout]:
        """Best first on the sketch, and only one of equal gains, which most often mean equal rows."""
        by_gain = {self._gain(layout, radius): layout for layout in layouts}
        return [by_gain[gain] for gain in sorted(by_gain, reverse=True)]

    def _best_places(self, layout: Layout, radius: float) -> Ints | None:
        """For labels beside those of this layout. A chain more often replaces another than joins it."""
        if self.prospects is None:
            return None
        fit = self.sketch.watched_part(self.objective.clean)
        if self.kind != "unlabeled" and self._gain(layout, radius) > -inf:
            fit = self.sketch.fit(self._rows(layout, radius))
        return self.prospects.best(fit, radius)

    def _evolve(
        self, starts: list[Layout], mutations: Mutations, radius: float, n_tries: int
    ) -> list[Layout]:
        """The best layouts on the sketch, in order."""
        parents = self._ranked(starts, radius)
        for _ in range(n_tries):
            parent = parents[int(len(parents) * mutations.generator.random() ** 3)]  # most often the best
            parents = self._ranked([*parents, mutations.of(parent, starts)], radius)[:_PARENTS]
        return parents

    def _n_tries(self, count: int, is_first: bool) -> int:
        tries = self.effort * _TRIES[self.kind]
        if self.kind == "unlabeled":
            tries *= min(1, count / _SHORT_CHAIN) ** 1.5
        elif is_first:  # it has no layout to start from
            tries *= 2
        return max(_FEWEST_TRIES, round(tries))

    def _sketched(
        self, starts: list[Layout], mutations: Mutations, radius: float, n_tries: int
    ) -> list[Layout]:
        """The best that grow from `starts` and from fresh layouts, which first get some tries to catch up."""
        n_fresh = ceil(n_tries / _TRIES_PER_FRESH)
        fresh = [mutations.fresh() for _ in range(n_fresh)]
        fresh = self._evolve(self._ranked(fresh, radius)[:_PARENTS], mutations, radius, n_fresh)
        return self._evolve([*starts, *fresh], mutations, radius, n_tries - 2 * n_fresh)

    # The stages

    def _stage(self, count: int, radius: float, starts: list[Layout], seed: list[int]) -> list[Layout]:
        """The layouts to go on from: the best by fresh fits, and then the best on the sketch."""
        places = self._best_places(starts[0], radius)
        mutations = Mutations(
            self.sketch, self.anchors, self.kind, count, np.random.default_rng(seed), places
        )
        n_tries = self._n_tries(count, is_first=not len(starts[0]))
        sketched = self._sketched(starts, mutations, radius, n_tries)
        is_new = self._key(sketched[0], radius) not in self.confirmed
        best = self._confirm_once(sketched[0], radius)
        if self.sketch.has_stand_in:
            best = max(best, self._confirm_once(starts[0], radius))
            affordable = _BLACK_BOX_FITS if self.is_black_box else _ROWS_FITTED / self.n_rows
            for _ in range(int(min(n_tries / _TRIES_PER_FIT, self.effort * affordable))):
                mutated = mutations.of(best.layout, [*starts, *sketched])
                best = max(best, self._confirm_once(mutated, radius))
        if self.kind != "unlabeled" and is_new and len(best.layout):
            self._ascend(best.layout, radius)
        return [best.layout, *sketched[:2]]

    def _ascend(self, layout: Layout, radius: float) -> None:
        points = None
        with _unless_unsolvable():
            n_steps = ceil(self.effort * _ASCENT_STEPS)
            points = ascended(self.sketch, self._rows(layout, radius), self.limits, radius, n_steps)
        if points is not None:
            self.confirm(self.answer(layout, radius, points), layout)

    def run(self, counts: list[int], radii: list[float], baseline: Callable[[int, float], Any]) -> None:
        """A stage for each count and radius. The `baseline` competes in each, or in the last if fits are costly.

        One that is off the grid draws the random numbers of the next on it, so that luck alone does not put it ahead.
        """
        reached: dict[tuple[int, int], list[Layout]] = {}
        with progress("Placing rows", len(counts) * len(radii)) as bar:
            for (row, count), (column, radius) in product(enumerate(counts), enumerate(radii)):
                starts = [*reached.get((row - 1, column), ()), *reached.get((row, column - 1), ())]
                reached[row, column] = self._stage(count, radius, starts or [EMPTY], [self.seed, row, column])
                if self.n_rows <= _SMALL or (count, radius) == (counts[-1], radii[-1]):
                    self.confirm(baseline(count, radius))
                self.best_by_stage[count, radius] = self.best
                bar.update()

    def result(self, earlier: dict[float, Any]) -> Any:
        history = {"damage": [abs(found.harm) for found in self.best_by_stage.values()]}
        details = {"fits": float(self.fits_spent)}
        return replace(self.best.answer, history=history, details=details, earlier=earlier)

    def by_count(self, budget: int) -> dict[float, Any]:
        """The answers within the counts below `budget`."""
        return {count: found.answer for (count, _), found in self.best_by_stage.items() if count < budget}


@contextmanager
def _unless_unsolvable() -> Iterator[None]:
    """Rows in odd places may be too much for the sketch, which ends only the work on those."""
    with suppress(GraphPoisonError, np.linalg.LinAlgError), np.errstate(all="ignore"):
        yield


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


def _search_moves(problem: MoveProblem, seed: int, effort: float) -> tuple[float, FeatureAttack]:
    """The harm and the answer."""
    search = _Search(problem.objective, "moved", problem.limits, seed, effort)
    budget = problem.budget or len(problem.labeled)
    counts = _counts(budget)
    if problem.budget is None or search.n_rows > _SMALL or search.is_black_box:
        counts = counts[-1:]
    radii = _radii(search.anchors, counts[-1], problem.radius)
    search.run(
        counts, radii, lambda count, radius: move_to_centre(replace(problem, budget=count, radius=radius))
    )
    if budget > counts[-1]:
        search.confirm(move_to_centre(problem))
    if problem.budget is not None:
        return search.best.harm, search.result(search.by_count(problem.budget))
    stages = search.best_by_stage.items()
    by_radius = {radius: found.answer for (_, radius), found in stages if radius < problem.radius}
    return search.best.harm, search.result(by_radius)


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
        found.append(_search_moves(problem, seed, effort))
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
    answer: InsertedAttack = search.result(search.by_count(problem.budget))
    return answer
