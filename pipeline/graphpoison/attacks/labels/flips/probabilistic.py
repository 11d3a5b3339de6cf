"""The paper's probabilistic attack: learn a chance of flipping for each label, then flip the likeliest.

Each flip is relaxed to a Gumbel-softmax draw, and the logits of the chances descend
-E[damage] + lambda/2 |alpha|^2 by Adam, where alpha holds each label's chance of being flipped.
Logits and chances have the shape (chains, classes, labels).
"""

from dataclasses import dataclass

import numpy as np

from graphpoison.attacks.labels.flips.objective import Scores, best_on_all_rows
from graphpoison.attacks.labels.flips.smooth import LEAST_EXPONENT, Reals, SmoothDamage
from graphpoison.attacks.labels.flips.table import VoteTable, read_table, sample_of
from graphpoison.attacks.problem import FlipProblem, LabelAttack
from graphpoison.core.arrays import Ints
from graphpoison.core.resources import one_blas_thread


@dataclass(frozen=True)
class Tuning:
    """The settings that users do not choose. The rates are matched to `DEFAULT_STEPS`."""

    # For each chain: T times the typical margin, and the expected flips, in budgets, that its lambda seeks.
    sharpness: tuple[float, ...] = (3, 3, 3, 3, 12, 12, 12, 12)
    spending: tuple[float, ...] = (1, 1, 1.5, 1.5, 1, 1, 1.5, 1.5)
    start_bias: float = 2.0  # on the logits of each chain's preferred class: odds of about 7
    logit_limit: float = 12.0  # a chance never gets so near 0 or 1 that it cannot come back
    learning_rate: float = 0.25  # a logit can cross its whole range in half of the default steps
    mean_decay: float = 0.9  # Adam's beta 1
    square_decay: float = 0.99  # Adam's beta 2, which is shorter than usual, as the run is short
    first_penalty: float = 0.3  # lambda times the budget: about what an attack does in all
    penalty_rate: float = 0.2  # the most that log lambda moves in a step, so that it follows the logits
    penalty_range: tuple[float, float] = (1e-8, 1e4)  # beyond it, single precision loses one term of the loss
    round_every: int = 10  # steps; the likeliest flips change little in fewer


DEFAULT_STEPS = 200
_TEMPERATURE = 0.5  # tau of the Gumbel softmax, as in the paper
_TUNING = Tuning()
_TINY = 1e-10  # keeps a division or a logarithm finite
_SERIES = ("loss", "soft_damage", "lambda")  # the history's columns, in the order recorded


def _softmax(logits: Reals) -> Reals:
    weights = np.exp(np.maximum(logits - logits.max(axis=1, keepdims=True), LEAST_EXPONENT))
    return weights / weights.sum(axis=1, keepdims=True)


def _through_softmax(chances: Reals, gradient: Reals) -> Reals:
    return chances * (gradient - (chances * gradient).sum(axis=1, keepdims=True))


def _flip_chances(labels: Ints, chances: Reals) -> Reals:
    """alpha, (chains, labels)."""
    return 1 - chances[:, labels, np.arange(len(labels))]


def sampled_loss(
    smooth: SmoothDamage,
    logits: Reals,
    noise: Reals,
    sharpness: Reals,
    penalty: Reals,
    turn: int,
    temperature: float = _TEMPERATURE,
) -> tuple[Reals, Reals, Reals]:
    """-damage(z) + lambda/2 |alpha|^2, its gradient in `logits`, and damage(z).

    z is the Gumbel-softmax draw that `noise` makes; with two classes it is the paper's sigmoid.
    """
    labels = smooth.table.labels
    draw = _softmax((logits + noise) / temperature)
    damage, slope = smooth(draw, sharpness, turn)
    chances = _softmax(logits)
    alpha = _flip_chances(labels, chances)
    penalty_slope = np.zeros_like(logits)
    penalty_slope[:, labels, np.arange(len(labels))] = -penalty[:, None] * alpha
    gradient = _through_softmax(chances, penalty_slope) - _through_softmax(draw, slope) / temperature
    return penalty / 2 * (alpha**2).sum(axis=1) - damage, gradient, damage


def _likeliest_flips(clean: Ints, chances: Reals, sizes: range) -> list[Ints]:
    """For one chain: the labels after its likeliest flips, for each number of them in `sizes`."""
    chances = chances.copy()
    chances[clean, np.arange(len(clean))] = -np.inf
    order = np.argsort(-chances.max(axis=0), kind="stable")
    found = []
    for size in sizes:
        labels = clean.copy()
        labels[order[:size]] = chances[:, order[:size]].argmax(axis=0)
        found.append(labels)
    return found


def _first_logits(table: VoteTable, expected_flips: Reals, rng: np.random.Generator) -> Reals:
    """Harm to one class helps the others, so a chain settles on one direction early. Each leans to another class."""
    classes = np.arange(table.n_classes)[:, None]
    chance = np.minimum(expected_flips / len(table.labels), 0.5)[:, None, None]
    logits = np.log(np.where(table.labels == classes, 1 - chance, chance / (table.n_classes - 1)))
    chains = np.arange(len(logits))
    preferred = rng.permutation(table.n_classes)[chains % table.n_classes]
    logits[chains, preferred] += _TUNING.start_bias
    return logits


class _Adam:
    """The step of Kingma and Ba (2015), before it is scaled by the learning rate."""

    def __init__(self, logits: Reals) -> None:
        self._mean = np.zeros_like(logits)
        self._square = np.zeros_like(logits)

    def stride(self, gradient: Reals, step: int) -> Reals:
        self._mean += (1 - _TUNING.mean_decay) * (gradient - self._mean)
        self._square += (1 - _TUNING.square_decay) * (gradient**2 - self._square)
        mean = self._mean / (1 - _TUNING.mean_decay**step)
        square = self._square / (1 - _TUNING.square_decay**step)
        return mean / (np.sqrt(square) + _TINY)


@one_blas_thread()
def probabilistic_on(
    table: VoteTable,
    seed: int,
    steps: int = DEFAULT_STEPS,
    fixed_penalty: float | None = None,
    temperature: float = _TEMPERATURE,
) -> LabelAttack:
    """As `probabilistic`, for a problem whose table has been read with the same seed."""
    if table.n_rows == 0:
        return LabelAttack(table.spell_out(table.labels), history={name: [] for name in _SERIES})
    rng = np.random.default_rng(seed)
    smooth = SmoothDamage(sample_of(table, seed))
    scores = Scores(smooth.table)
    budget = min(table.problem.budget, len(table.labels))
    sharpness = np.array(_TUNING.sharpness, dtype=np.float32)
    expected_flips = np.minimum(np.array(_TUNING.spending, dtype=np.float32) * budget, len(table.labels))
    logits = _first_logits(table, expected_flips, rng)
    first_penalty = _TUNING.first_penalty / budget if fixed_penalty is None else fixed_penalty
    penalty = np.full(len(logits), first_penalty, dtype=np.float32)
    adam = _Adam(logits)

    records = []
    best_wins = -1
    for step in range(1, steps + 1):
        gumbel = -np.log(-np.log(rng.random(logits.shape, dtype=np.float32) + _TINY))
        loss, gradient, damage = sampled_loss(smooth, logits, gumbel, sharpness, penalty, step, temperature)
        records.append((loss, damage, penalty))
        logits = logits - _TUNING.learning_rate * adam.stride(gradient, step)
        logits = np.clip(logits, -_TUNING.logit_limit, _TUNING.logit_limit)
        chances = _softmax(logits)
        if fixed_penalty is None:
            excess = np.clip(_flip_chances(table.labels, chances).sum(axis=1) / expected_flips - 1, -1, 1)
            penalty = np.clip(penalty * np.exp(_TUNING.penalty_rate * excess), *_TUNING.penalty_range)
        if step % _TUNING.round_every == 0 or step == steps:
            whole_budget = range(budget, budget + 1)
            rounded = [_likeliest_flips(table.labels, chain, whole_budget)[0] for chain in chances]
            wins = scores.wins_of_each(rounded)
            if wins.max() > best_wins:
                best_wins = wins.max()
                best_chain = int(wins.argmax())
                best_chances = chances[best_chain]
                best_penalty = float(penalty[best_chain])

    # The budget is "at most": the least likely of the top flips stay only if they help.
    labels = best_on_all_rows(table, _likeliest_flips(table.labels, best_chances, range(budget + 1)))
    history = dict(zip(_SERIES, np.array(records)[:, :, best_chain].T.tolist(), strict=True))
    details = {"lambda": best_penalty, "sharpness": float(sharpness[best_chain]) / smooth.typical_margin}
    return LabelAttack(table.spell_out(labels), history=history, details=details)


def probabilistic(
    problem: FlipProblem,
    seed: int = 0,
    steps: int = DEFAULT_STEPS,
    penalty: float | None = None,
    temperature: float = _TEMPERATURE,
) -> LabelAttack:
    """Minimise -E[damage] + lambda/2 |alpha|^2 over chances alpha of flipping, and flip the top `budget`.

    Several chains of Adam run side by side. Unless `penalty` fixes lambda, each steers it until its expected
    number of flips is a set multiple of the budget. The best rounding of any chain is kept, and the history is that
    chain's: its `loss`, which rises whenever `lambda` does, and the `soft_damage` of each draw.
    """
    return probabilistic_on(read_table(problem, seed), seed, steps, penalty, temperature)
