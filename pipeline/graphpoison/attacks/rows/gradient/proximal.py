"""Projected and group-LASSO proximal gradient ascent on the labelled rows' features, and a random baseline.

A step that is sized by a large budget throws a row off the data, where it has no say and no gradient. So a climb
never reads the budget: it works within a radius that grows from almost nothing, and the budget only says where it
stops. A larger budget thus sees every point that a smaller one saw.
"""

from dataclasses import dataclass, replace

import numpy as np

from graphpoison.attacks.rows.gradient.manifold_response import ManifoldResponse
from graphpoison.attacks.rows.gradient.moving_rows import MovingRows
from graphpoison.attacks.rows.gradient.problem import FeatureAttack, FeatureProblem
from graphpoison.attacks.rows.gradient.propagation_response import PropagationResponse
from graphpoison.attacks.rows.gradient.response import Gradient, Response
from graphpoison.core.arrays import Floats
from graphpoison.core.progress import progress

STEPS = 40  # from the first radius to the usual one. Each solves on the graph again, so they are few
_FITS_A_STEP = 0.35  # where steps cost more than this many clean fits each, the radius grows faster
# In the kernel's length scales. Within the first radius the gain is about linear, and past the last no edge is left.
_FIRST_RADIUS, _USUAL_RADIUS, _LAST_RADIUS = 0.1, 3.0, 3000.0
# Small moves lead to local optima. So a new climb starts at so many first radii, and after each such growth.
_FIRST_CHOICE, _CHOICE_GROWTH = 9.5, 1.35
# A new climb gets this share of the steps, or the work of so many fits, before it is compared with the old one.
_CATCH_UP, _CATCH_UP_FITS = 0.5, 2.0
_ROW_COUNTS = (1, 2, 3, 4, 5, 6, 8, 10)  # the smaller budgets of rows whose climbs are repeated
_SPARE_CELLS = 4e6  # of the graph, over all those climbs: a few seconds
_SHORTEST = 0.01  # of the radius; a climb that has stalled can move on once the radius has grown
_SERIES = ("damage", "norm", "rows", "penalty")


def response_of(problem: FeatureProblem, moving: MovingRows, tolerance: float = 1e-5) -> Response:
    kind = PropagationResponse if problem.model.is_harmonic else ManifoldResponse
    return kind(problem, moving, tolerance)


def steps_for(effort: float) -> int:
    return max(2, round(STEPS * effort))


def _shrink_rows(moving: MovingRows, shift: Floats, count: int, least: float) -> tuple[Floats, float]:
    """The group LASSO's proximal step, at the lowest threshold from `least` on that leaves at most `count` rows."""
    norms = moving.row_norms(moving.clip(shift))
    order = np.argsort(-norms, kind="stable")
    # A tie at the threshold must not empty the support.
    threshold = max(least, float(norms[order[count:]].max(initial=0)) * (1 - 1e-6))
    factors = np.zeros(len(norms))
    factors[order[:count]] = np.maximum(0, 1 - threshold / np.maximum(norms[order[:count]], 1e-300))
    return shift * factors[moving.owners], threshold


@dataclass(frozen=True)
class _Point:
    shift: Floats
    damage: float
    penalty: float = 0.0  # the lambda of the step that led here


class _Climb:
    """Normalised ascent steps whose length adapts, in which at most `count` rows move."""

    def __init__(self, response: Response, start: Floats, length: float, count: int, penalty: float) -> None:
        self.response, self.problem, self.moving = response, response.problem, response.moving
        self.length, self.count, self.penalty = length, count, penalty
        self._settle(start, *response.at(start))

    def _settle(self, shift: Floats, scores: Floats, gradient: Gradient) -> None:
        self.shift, self.scores, self.softness = shift, scores, self.problem.softness(scores)
        self.ascent = gradient(self.problem.gain(scores, self.softness)[1])

    def worth(self, shift: Floats, scores: Floats) -> float:
        """The smooth gain, less the group LASSO's penalty."""
        return self.problem.gain(scores, self.softness)[0] - self.penalty * self.moving.row_norms(shift).sum()

    def or_better(self, rival: "_Climb") -> "_Climb":
        return max(
            self, rival, key=lambda own: (self.problem.damage(own.scores), self.worth(own.shift, own.scores))
        )

    def step(self, radius: float) -> _Point:
        moving, rate = self.moving, self.length / (float(np.linalg.norm(self.ascent)) or 1.0)
        trial, threshold = _shrink_rows(
            moving, self.shift + rate * self.ascent, self.count, rate * self.penalty
        )
        if not self.penalty:  # then lambda only picks the rows, which move free of its shrinkage
            shift, ascent = np.stack([self.shift, self.ascent]) * (moving.row_norms(trial) > 0)[moving.owners]
            trial = shift + self.length / (float(np.linalg.norm(ascent)) or 1.0) * ascent
        trial = moving.project(trial, radius)
        scores, gradient = self.response.at(trial)
        if self.worth(trial, scores) > self.worth(self.shift, self.scores):
            self._settle(trial, scores, gradient)
            self.length = min(2 * self.length, 4 * radius)
        else:
            self.length = max(self.length / 2.5, _SHORTEST * radius)
        return _Point(trial, self.problem.damage(scores), threshold / rate)


class _Search:
    """One climb of all rows, and climbs of a few that it chooses. It keeps the best point within the budget."""

    def __init__(self, problem: FeatureProblem, steps: int, penalty: float) -> None:
        self.problem, self.moving, self.steps, self.penalty = problem, MovingRows(problem), steps, penalty
        self.radii = [_FIRST_RADIUS / float(np.sqrt(problem.gamma))]
        self.choices: dict[
            float, tuple[Floats, int]
        ] = {}  # by radius: where a new climb got, in how many steps
        self.best = _Point(np.zeros(len(self.moving.values)), -np.inf)
        self.history: dict[str, list[float]] = {name: [] for name in _SERIES}
        self.details = {"factorisations": 0.0, "solves": 0.0}

    def _step(self, climb: _Climb, radius: float) -> None:
        problem, moving, point = self.problem, self.moving, climb.step(radius)
        if climb.count > (problem.budget or climb.count):
            return
        if np.linalg.norm(point.shift) > problem.radius:
            shift = moving.project(point.shift, problem.radius)
            cut = replace(point, shift=shift, damage=problem.damage(climb.response.at(shift)[0]))
            # Cut back to the budget, it may not outdo the whole step, which is all that a larger budget sees.
            point = cut if cut.damage <= point.damage or radius == self.radii[0] else self.best
        self.best = point if point.damage >= self.best.damage else self.best
        norms = moving.row_norms(self.best.shift)
        now = abs(self.best.damage), float(np.linalg.norm(norms)), int(np.sum(norms > 0)), self.best.penalty
        for series, value in zip(self.history.values(), now, strict=True):
            series.append(float(value))

    def _caught_up(self, response: Response, start: Floats, radius: float, count: int, steps: int) -> _Climb:
        climb = _Climb(response, start, radius / 3, count, self.penalty)
        for _ in range(steps):
            self._step(climb, radius)
        return climb

    def _count_work(self, response: Response) -> None:
        self.details["factorisations"] += response.n_factorisations
        self.details["solves"] += response.n_solves

    def climb_all(self, seed: int) -> None:
        """It also lays down the radii, up to the first that reaches the budget."""
        problem, first, start = self.problem, self.radii[0], self.best.shift
        response = response_of(problem, self.moving)
        self.best = _Point(start, problem.damage(response.at(start)[0]))
        is_flat = self.best.damage <= 1e-9 * np.abs(problem.labels).max()
        if problem.n_classes is None and not problem.targeted and is_flat:
            # Measured from its own predictions the gain has no slope at the start, so start a little aside.
            start = self.moving.random_shift(seed, first / 10)
        self.choices[first] = start, 0
        climb = _Climb(response, start, first, len(problem.labeled), self.penalty)
        fits_a_step, done, aside = _FITS_A_STEP / (1 if problem.budget is None else 2), 0.0, 0.0
        while True:
            self._step(climb, radius := self.radii[-1])
            if radius >= max(_FIRST_CHOICE * first, _CHOICE_GROWTH * max(self.choices)):
                before = response.fits_spent()
                steps = int(min(_CATCH_UP * self.steps, _CATCH_UP_FITS * response.n_points / before))
                rival = self._caught_up(response, start, radius, climb.count, steps)
                self.choices[radius], climb = (rival.shift, steps), climb.or_better(rival)
                aside += response.fits_spent() - before
            if radius >= min(problem.radius, first * _LAST_RADIUS / _FIRST_RADIUS):
                return self._count_work(response)
            done = max(done + 1, (response.fits_spent() - aside) / fits_a_step)
            self.radii.append(first * (_USUAL_RADIUS / _FIRST_RADIUS) ** (done / self.steps))

    def climb_few(self, count: int) -> None:
        """The rows that are best to move a little are seldom the best to move far, so new ones compete."""
        moving, climb = self.moving, None
        response = response_of(self.problem, moving)  # its own, so that no other climb changes its rounding
        for radius in self.radii:
            if climb is not None:
                self._step(climb, radius)
            if radius in self.choices:
                shift, steps = self.choices[radius]
                kept = moving.row_norms(_shrink_rows(moving, shift, count, 0)[0]) > 0
                rival = self._caught_up(response, shift * kept[moving.owners], radius, count, 1 + steps // 2)
                climb = rival if climb is None else climb.or_better(rival)
        self._count_work(response)


def proximal(
    problem: FeatureProblem, seed: int = 0, steps: int = STEPS, penalty: float = 0.0
) -> FeatureAttack:
    """Proximal gradient ascent on the gain less `penalty` times the sum of the rows' moves.

    With a budget of rows, the penalty rises wherever more would move. Smaller budgets of rows are tried too, as far
    as the graph's size allows, so that none of those does more harm.
    """
    if problem.radius == 0 or problem.budget == 0:
        return FeatureAttack(problem.features[problem.labeled])
    search = _Search(problem, steps, penalty)
    counts = []
    if problem.budget is not None:
        smaller = _ROW_COUNTS[: int(_SPARE_CELLS / problem.features.shape[0] ** 2)]
        counts = [count for count in sorted({*smaller, problem.budget}) if count <= problem.budget]
    with progress("Moving features", 1 + len(counts)) as bar:
        search.climb_all(seed)
        for count in counts:
            bar.update(1)
            if count < len(problem.labeled):
                search.climb_few(count)
    return FeatureAttack(search.moving.moved(search.best.shift), search.history, search.details)
