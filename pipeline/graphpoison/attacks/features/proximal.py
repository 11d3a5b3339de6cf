"""Projected and group-LASSO proximal gradient ascent on the labelled rows' features, and a random baseline."""

import numpy as np

from graphpoison.attacks.features.manifold_response import ManifoldResponse
from graphpoison.attacks.features.moving_rows import MovingRows
from graphpoison.attacks.features.problem import FeatureAttack, FeatureProblem
from graphpoison.attacks.features.propagation_response import PropagationResponse
from graphpoison.attacks.features.response import Gradient, Response
from graphpoison.core.arrays import Floats
from graphpoison.core.progress import progress

STEPS = 40  # each solves on the graph again, so they are few
_FITS_A_STEP = 0.35  # where steps cost more than this many clean fits each, fewer are taken


def response_of(problem: FeatureProblem, moving: MovingRows, tolerance: float = 1e-5) -> Response:
    kind = PropagationResponse if problem.model.name == "label_propagation" else ManifoldResponse
    return kind(problem, moving, tolerance)


def _random_shift(problem: FeatureProblem, moving: MovingRows, seed: int, radius: float) -> Floats:
    generator = np.random.default_rng(seed)
    noise = generator.standard_normal(len(moving.values))
    noise *= np.isin(moving.owners, generator.permutation(len(problem.labeled))[: problem.budget])
    # Twice the length, so that the budget is still spent when the valid range cuts half of it off.
    return moving.project(noise * (2 * radius / (np.linalg.norm(noise) or 1.0)), radius)


def random_features(problem: FeatureProblem, seed: int) -> FeatureAttack:
    moving = MovingRows(problem)
    return FeatureAttack(moving.moved(_random_shift(problem, moving, seed, problem.radius)))


def _shrink_rows(moving: MovingRows, shift: Floats, count: int) -> tuple[Floats, float]:
    """The group LASSO's proximal step, at the least threshold that leaves `count` rows."""
    norms = moving.row_norms(moving.clip(shift))
    order = np.argsort(-norms, kind="stable")
    threshold = float(norms[order[count]]) * (1 - 1e-6)  # a tie at the threshold must not empty the support
    factors = np.zeros(len(norms))
    factors[order[:count]] = 1 - threshold / np.maximum(norms[order[:count]], 1e-300)
    return shift * factors[moving.owners], threshold


class _Climb:
    """Normalised ascent steps whose length adapts, remembering the best point that is within the budget."""

    def __init__(self, problem: FeatureProblem, seed: int) -> None:
        self.problem, self.moving = problem, MovingRows(problem)
        self.response = response_of(problem, self.moving)
        self.history: dict[str, list[float]] = {"damage": [], "norm": [], "rows": [], "penalty": []}
        self.best, self.best_damage = np.zeros(len(self.moving.values)), -np.inf
        self.length, self.penalty = problem.radius / 3, 0.0
        self._settle(self.best, *self._evaluate(self.best))
        if (
            problem.n_classes is None
            and not problem.targeted
            and self.best_damage <= 1e-9 * np.abs(problem.labels).max()
        ):
            # Measured from its own predictions the gain has no slope at the start, so start a little aside.
            aside = _random_shift(problem, self.moving, seed, problem.radius / 100)
            self._settle(aside, *self._evaluate(aside))

    def _n_rows(self, shift: Floats) -> int:
        return int(np.count_nonzero(self.moving.row_norms(shift)))

    def _evaluate(self, shift: Floats) -> tuple[Floats, Gradient]:
        scores, gradient = self.response.at(shift)
        allowed = self.problem.budget is None or self._n_rows(shift) <= self.problem.budget
        if allowed and self.problem.damage(scores) >= self.best_damage:
            self.best, self.best_damage = shift, self.problem.damage(scores)
        return scores, gradient

    def _settle(self, shift: Floats, scores: Floats, gradient: Gradient) -> None:
        self.shift, self.softness = shift, self.problem.softness(scores)
        self.gain, slope = self.problem.gain(scores, self.softness)
        self.ascent = gradient(slope)

    def step(self, count: int) -> None:
        """One step, after which at most `count` rows have moved."""
        moving, radius, ascent = self.moving, self.problem.radius, self.ascent
        n_rows = self._n_rows(self.shift)
        if n_rows == count:  # the rows are chosen, and move free of the penalty's shrinkage
            ascent = ascent * (moving.row_norms(self.shift) > 0)[moving.owners]
        size = float(np.linalg.norm(ascent)) or 1.0
        trial = self.shift + self.length / size * ascent
        if self._n_rows(trial) > count:
            length = np.linalg.norm(trial)
            trial, threshold = _shrink_rows(moving, trial, count)
            trial *= length / (
                np.linalg.norm(trial) or 1.0
            )  # the penalty picks rows; it must not save budget
            self.penalty = threshold * size / self.length
        trial = moving.project(trial, radius)
        scores, gradient = self._evaluate(trial)
        if n_rows > count or self.problem.gain(scores, self.softness)[0] > self.gain:
            self._settle(trial, scores, gradient)
            self.length = min(1.5 * self.length, 4 * radius) if n_rows <= count else radius / 3
        else:
            self.length /= 2.5
        now = (
            abs(self.best_damage),
            float(np.linalg.norm(self.shift)),
            self._n_rows(self.shift),
            self.penalty,
        )
        for series, value in zip(self.history.values(), now, strict=True):
            series.append(float(value))


def _row_count(n_labeled: int, budget: int, done: float) -> int:
    """How many rows may move: at first all, then ever fewer as the penalty rises, and last the budget."""
    return round(n_labeled * (budget / n_labeled) ** float(np.clip((done - 0.25) / 0.45, 0, 1)))


def proximal(problem: FeatureProblem, seed: int = 0, steps: int = STEPS) -> FeatureAttack:
    """Projected gradient ascent. With a budget of rows, it follows the group LASSO's path down to that many."""
    n_labeled = len(problem.labeled)
    if problem.radius == 0 or problem.budget == 0:
        return FeatureAttack(problem.features[problem.labeled])
    budget, climb = min(problem.budget or n_labeled, n_labeled), _Climb(problem, seed)
    with progress("Moving features", 1.0) as bar:
        done = 0.0
        for step in range(1, steps + 1):
            previous, done = done, min(1.0, max(step, climb.response.fits_spent() / _FITS_A_STEP) / steps)
            count = _row_count(n_labeled, budget, done)
            climb.step(count)
            bar.update(done - previous)
            if done == 1 or (count == budget and climb.length < 1e-3 * problem.radius):
                break
    details = {
        "factorisations": float(climb.response.n_factorisations),
        "solves": float(climb.response.n_solves),
    }
    return FeatureAttack(climb.moving.moved(climb.best), climb.history, details)
