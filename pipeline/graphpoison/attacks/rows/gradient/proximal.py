"""Projected and group-LASSO proximal gradient ascent on the labelled rows' features (Liu et al., 2019).

A step that is sized by a large budget throws a row off the data, where it has no influence and no gradient. So an
ascent never reads the budget: it works within a radius that grows from almost nothing, and the budget only says where
it stops. A larger budget thus sees every point that a smaller one saw. Small moves lead to local optima, so at some
radii a restart from the clean rows competes with the ascent so far.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from graphpoison.attacks.rows.gradient.moving_rows import MovingRows
from graphpoison.attacks.rows.gradient.response import Evaluation, Response, response_of
from graphpoison.attacks.rows.problem import FeatureAttack, MoveProblem
from graphpoison.core.arrays import Floats
from graphpoison.core.progress import progress

# The radius, in length scales of the kernel. It grows from the first to the usual one in `_STEPS` steps.
_STEPS = 40
_FIRST_RADIUS = 0.1  # within it, the gain is about linear
_USUAL_RADIUS = 3.0
_LAST_RADIUS = 3000.0  # past it, a moved row has no edge left
_FITS_A_STEP = 0.35  # if a step costs more than this many clean fits, the radius grows faster
_SHORTEST_STEP = 0.01  # of the radius, so that a stalled ascent moves on once the radius has grown

# Restarts
_FIRST_RESTART = 9.5  # times the first radius
_RESTART_GROWTH = 1.35  # of the radius, from one restart to the next
_RESTART_STEPS = 0.5  # of all steps, before a restart is compared with the old ascent
_RESTART_FITS = 2.0  # and at most the work of so many clean fits

# With a budget of rows, these smaller budgets get an ascent too, so that none of them does more harm.
_ROW_COUNTS = (1, 2, 3, 4, 5, 6, 8, 10)
_SPARE_CELLS = 4e6  # entries of the graph, summed over those ascents, which keeps them to a few seconds


def steps_for(effort: float) -> int:
    return max(2, round(_STEPS * effort))


class _Shrunk(NamedTuple):
    shift: Floats
    threshold: float


def _shrink_rows(moving: MovingRows, shift: Floats, count: int, least: float) -> _Shrunk:
    """The group LASSO's proximal step, at the lowest threshold from `least` on that leaves at most `count` rows."""
    norms = moving.row_norms(moving.clip(shift))
    kept, dropped = np.split(np.argsort(-norms, kind="stable"), [count])
    # Just below the largest dropped row, since a tie at the threshold must not empty the support.
    threshold = max(least, float(norms[dropped].max(initial=0)) * (1 - 1e-6))
    factors = np.zeros(len(norms))
    factors[kept] = np.maximum(0, 1 - threshold / np.maximum(norms[kept], 1e-300))
    return _Shrunk(shift * factors[moving.owners], threshold)


@dataclass(frozen=True)
class _Point:
    shift: Floats
    damage: float
    penalty: float = 0.0  # the lambda of the step that led here


class _Ascent:
    """Normalised gradient steps whose length adapts, in which at most `count` rows move."""

    def __init__(self, response: Response, start: Floats, length: float, count: int, penalty: float) -> None:
        self.response = response
        self.problem = response.problem
        self.moving = response.moving
        self.length = length
        self.count = count
        self.penalty = penalty
        self._move_to(start, response.at(start))

    def _move_to(self, shift: Floats, evaluation: Evaluation) -> None:
        self.shift = shift
        self.scores = evaluation.scores
        self.softness = self.problem.softness(self.scores)
        self.gradient = evaluation.gradient(self.problem.gain(self.scores, self.softness).slope)

    def _penalised_gain(self, shift: Floats, scores: Floats) -> float:
        gain = self.problem.gain(scores, self.softness).value
        return gain - self.penalty * float(self.moving.row_norms(shift).sum())

    def _rate(self, gradient: Floats) -> float:
        return self.length / (float(np.linalg.norm(gradient)) or 1.0)

    def or_better(self, rival: "_Ascent") -> "_Ascent":
        def merit(ascent: _Ascent) -> tuple[float, float]:
            return self.problem.damage(ascent.scores), self._penalised_gain(ascent.shift, ascent.scores)

        return max(self, rival, key=merit)

    def step(self, radius: float) -> _Point:
        """Try one step, and keep it if it gains. Returns the point that was tried."""
        moving = self.moving
        rate = self._rate(self.gradient)
        trial = self.shift + rate * self.gradient
        trial, threshold = _shrink_rows(moving, trial, self.count, rate * self.penalty)
        if not self.penalty:  # then lambda only picks the rows, which move free of its shrinkage
            is_picked = (moving.row_norms(trial) > 0)[moving.owners]
            gradient = np.where(is_picked, self.gradient, 0.0)
            trial = np.where(is_picked, self.shift, 0.0) + self._rate(gradient) * gradient
        trial = moving.project(trial, radius)
        evaluation = self.response.at(trial)
        if self._penalised_gain(trial, evaluation.scores) > self._penalised_gain(self.shift, self.scores):
            self._move_to(trial, evaluation)
            self.length = min(2 * self.length, 4 * radius)
        else:
            self.length = max(self.length / 2.5, _SHORTEST_STEP * radius)
        return _Point(trial, self.problem.damage(evaluation.scores), threshold / rate)


class _Restart(NamedTuple):
    shift: Floats  # where it got to
    n_steps: int


class _Search:
    """One ascent of all rows, and then ascents of a few that it chooses. It keeps the best point within the budget."""

    def __init__(self, problem: MoveProblem, steps: int, penalty: float) -> None:
        self.problem = problem
        self.moving = MovingRows(problem)
        self.steps = steps
        self.penalty = penalty
        self.radii = [_FIRST_RADIUS / float(np.sqrt(problem.gamma))]
        self.restarts: dict[float, _Restart] = {}  # by radius
        self.best = _Point(np.zeros(len(self.moving.values)), -np.inf)
        self.history: dict[str, list[float]] = {"damage": [], "norm": [], "rows": [], "penalty": []}
        self.details = {"factorisations": 0.0, "solves": 0.0}

    def _step(self, ascent: _Ascent, radius: float) -> None:
        problem = self.problem
        point = ascent.step(radius)
        if problem.budget is not None and ascent.count > problem.budget:
            return
        if np.linalg.norm(point.shift) > problem.radius:
            shift = self.moving.project(point.shift, problem.radius)
            cut_back = replace(point, shift=shift, damage=problem.damage(ascent.response.at(shift).scores))
            # A larger budget sees only the whole step. Keeping a better, shorter one would let this budget beat it.
            is_fair = cut_back.damage <= point.damage or radius == self.radii[0]
            point = cut_back if is_fair else self.best
        if point.damage >= self.best.damage:
            self.best = point
        norms = self.moving.row_norms(self.best.shift)
        self.history["damage"].append(abs(self.best.damage))
        self.history["norm"].append(float(np.linalg.norm(norms)))
        self.history["rows"].append(float(np.count_nonzero(norms)))
        self.history["penalty"].append(self.best.penalty)

    def _restarted(self, response: Response, start: Floats, radius: float, count: int, steps: int) -> _Ascent:
        ascent = _Ascent(response, start, radius / 3, count, self.penalty)
        for _ in range(steps):
            self._step(ascent, radius)
        return ascent

    def _count_work(self, response: Response) -> None:
        self.details["factorisations"] += response.n_factorisations
        self.details["solves"] += response.n_solves

    def ascend_all_rows(self, seed: int) -> None:
        """It also lays down the radii, up to the first that reaches the budget, and the restarts."""
        problem = self.problem
        first = self.radii[0]
        last = min(problem.radius, first * _LAST_RADIUS / _FIRST_RADIUS)
        response = response_of(problem, self.moving)
        start = self.best.shift
        self.best = _Point(start, problem.damage(response.at(start).scores))
        is_flat = self.best.damage <= 1e-9 * np.abs(problem.labels).max()
        if problem.n_classes is None and not problem.targeted and is_flat:
            # Measured from its own predictions the gain has no slope at the start, so start a little aside.
            start = self.moving.random_shift(seed, first / 10)
        self.restarts[first] = _Restart(start, 0)
        ascent = _Ascent(response, start, first, len(problem.labeled), self.penalty)
        # With a budget of rows, half of the work is kept for `ascend_few_rows`.
        fits_a_step = _FITS_A_STEP if problem.budget is None else _FITS_A_STEP / 2
        steps_done = 0.0
        fits_on_restarts = 0.0
        while True:
            radius = self.radii[-1]
            self._step(ascent, radius)
            if radius >= max(_FIRST_RESTART * first, _RESTART_GROWTH * max(self.restarts)):
                fits_before = response.fits_spent()
                affordable = _RESTART_FITS * response.n_evaluations / fits_before
                steps = int(min(_RESTART_STEPS * self.steps, affordable))
                rival = self._restarted(response, start, radius, ascent.count, steps)
                self.restarts[radius] = _Restart(rival.shift, steps)
                ascent = ascent.or_better(rival)
                fits_on_restarts += response.fits_spent() - fits_before
            if radius >= last:
                break
            steps_done = max(steps_done + 1, (response.fits_spent() - fits_on_restarts) / fits_a_step)
            self.radii.append(first * (_USUAL_RADIUS / _FIRST_RADIUS) ** (steps_done / self.steps))
        self._count_work(response)

    def ascend_few_rows(self, count: int) -> None:
        """The rows that are best to move a little are seldom the best to move far, so each restart picks new ones."""
        moving = self.moving
        response = response_of(self.problem, moving)  # anew, so that no other ascent affects its rounding
        ascent = None
        for radius in self.radii:
            if ascent is not None:
                self._step(ascent, radius)
            if radius in self.restarts:
                restart = self.restarts[radius]
                is_picked = moving.row_norms(_shrink_rows(moving, restart.shift, count, 0).shift) > 0
                start = np.where(is_picked[moving.owners], restart.shift, 0.0)
                rival = self._restarted(response, start, radius, count, 1 + restart.n_steps // 2)
                ascent = rival if ascent is None else ascent.or_better(rival)
        self._count_work(response)


def proximal(problem: MoveProblem, seed: int = 0, steps: int = _STEPS, penalty: float = 0.0) -> FeatureAttack:
    """Maximise the smooth gain less `penalty` times the sum of the rows' moves, and return the most harmful point.

    With a budget of rows, the penalty rises wherever more would move. `steps` sets how slowly the radius grows.
    """
    if problem.radius == 0 or problem.budget == 0:
        return FeatureAttack(problem.features[problem.labeled])
    search = _Search(problem, steps, penalty)
    counts = []
    if problem.budget is not None:
        affordable = _ROW_COUNTS[: int(_SPARE_CELLS / problem.features.shape[0] ** 2)]
        counts = [*(count for count in affordable if count < problem.budget), problem.budget]
    with progress("Moving features", 1 + len(counts)) as bar:
        search.ascend_all_rows(seed)
        for count in counts:
            bar.update(1)
            if count < len(problem.labeled):
                search.ascend_few_rows(count)
    return FeatureAttack(
        search.moving.moved(search.best.shift), history=search.history, details=search.details
    )
