"""The paper's probabilistic attack: learn a chance of flipping for each label, then flip the likeliest."""

import numpy as np

from graphpoison.attacks.labels.flips.objective import Objective, Scores, best_on_all_rows
from graphpoison.attacks.labels.flips.rounding import ranked_flips, top_flips, with_flips
from graphpoison.attacks.labels.flips.smooth import LEAST_EXPONENT, Reals, SmoothDamage
from graphpoison.attacks.labels.flips.table import read_table, sample_of
from graphpoison.attacks.problem import FlipProblem, LabelAttack
from graphpoison.core.arrays import Ints
from graphpoison.core.resources import one_blas_thread

DEFAULT_STEPS = 200  # a short run, to which the rates below are matched
_TEMPERATURE = 0.5  # tau of the Gumbel softmax, as in the paper
_LEARNING_RATE = 0.25  # a logit can cross its whole range in half of the default steps
_LOGIT_LIMIT = 12.0  # a chance never gets so near 0 or 1 that it cannot come back
_START_BIAS = 2.0  # on the logits of each chain's preferred class, so that chains differ: odds of about 7
_MEAN_DECAY, _SQUARE_DECAY = 0.9, 0.99  # Adam's; the second is shorter than usual, as the run is short
_TINY = 1e-10  # keeps a division or a logarithm finite
_FIRST_PENALTY = 0.3  # lambda times the budget: about what an attack does in all
_PENALTY_RATE = 0.2  # the most that log lambda moves in a step, so it follows the logits
_PENALTY_RANGE = (1e-8, 1e4)  # beyond it one term of the loss is lost in single precision
_ROUND_EVERY = 10  # steps; the likeliest flips change little in fewer
_SERIES = ("loss", "soft_damage", "lambda")  # the history's columns, in the order recorded
# Two chains for each pair: T times the typical margin, and the expected flips, in budgets, that lambda seeks.
_CHAINS = [(sharpness, spend) for sharpness in (3.0, 12.0) for spend in (1.0, 1.5) for _ in range(2)]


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
    """-damage(z) + lambda/2 |alpha|^2, its gradient in `logits` (chains, classes, labels), and damage(z).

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


def learn_flips(
    smooth: SmoothDamage,
    seed: int,
    steps: int,
    fixed_penalty: float | None = None,
    temperature: float = _TEMPERATURE,
) -> tuple[list[Ints], dict[str, list[float]], dict[str, float]]:
    """The labels after the likeliest 0, 1, ... flips of the best chain, with that chain's history and details."""
    table, rng = smooth.table, np.random.default_rng(seed)
    objective, scores = Objective.of(table, table.problem.budget), Scores(table)
    classes = np.arange(table.n_classes)[:, None]
    sharpness, spend = np.array(_CHAINS, dtype=np.float32).T
    wanted = np.minimum(spend * objective.budget, len(table.labels))
    chance = np.minimum(wanted / len(table.labels), 0.5)[:, None, None]
    logits = np.log(np.where(table.labels == classes, 1 - chance, chance / (table.n_classes - 1)))
    # Harm to one class helps the others, so a chain settles on one direction early. Start them on different ones.
    preferred = rng.permutation(table.n_classes)[np.arange(len(_CHAINS)) % table.n_classes]
    logits += _START_BIAS * (preferred[:, None, None] == classes).astype(np.float32)
    first = _FIRST_PENALTY / objective.budget if fixed_penalty is None else fixed_penalty
    penalty = np.full(len(_CHAINS), first, dtype=np.float32)
    mean, square = np.zeros_like(logits), np.zeros_like(logits)
    records = []
    best_wins, best_chain, best_chances, best_penalty = -1, 0, logits[0], 0.0
    for step in range(1, steps + 1):
        noise = -np.log(-np.log(rng.random(logits.shape, dtype=np.float32) + _TINY))  # Gumbel's
        loss, gradient, damage = sampled_loss(smooth, logits, noise, sharpness, penalty, step, temperature)
        records.append((loss, damage, penalty))
        mean += (1 - _MEAN_DECAY) * (gradient - mean)
        square += (1 - _SQUARE_DECAY) * (gradient**2 - square)
        stride = mean / (1 - _MEAN_DECAY**step) / (np.sqrt(square / (1 - _SQUARE_DECAY**step)) + _TINY)
        logits = np.clip(logits - _LEARNING_RATE * stride, -_LOGIT_LIMIT, _LOGIT_LIMIT)
        chances = _softmax(logits)
        if fixed_penalty is None:
            excess = np.clip(_flip_chances(table.labels, chances).sum(axis=1) / wanted - 1, -1, 1)
            penalty = np.clip(penalty * np.exp(_PENALTY_RATE * excess), *_PENALTY_RANGE)
        if step % _ROUND_EVERY == 0 or step == steps:
            wins = scores.wins(top_flips(objective, chances))
            if wins.max() > best_wins:
                best_wins, best_chain = wins.max(), int(wins.argmax())
                best_chances, best_penalty = chances[best_chain], float(penalty[best_chain])

    order, new_classes = ranked_flips(objective, best_chances)
    return (
        [with_flips(objective, order[:size], new_classes) for size in range(objective.budget + 1)],
        dict(zip(_SERIES, np.array(records)[:, :, best_chain].T.tolist(), strict=True)),
        {"lambda": best_penalty, "sharpness": float(sharpness[best_chain]) / smooth.typical_margin},
    )


def probabilistic(
    problem: FlipProblem,
    seed: int = 0,
    steps: int = DEFAULT_STEPS,
    penalty: float | None = None,
    temperature: float = _TEMPERATURE,
) -> LabelAttack:
    """Minimise -E[damage] + lambda/2 |alpha|^2 over chances alpha of flipping, and flip the top `budget`.

    Several chains of Adam run side by side. Unless `penalty` fixes lambda, each steers its own until its expected
    number of flips is a set multiple of the budget. The best rounding of any chain is kept, and the history is that
    chain's: its `loss`, which rises whenever `lambda` does, and the `soft_damage` of each draw.
    """
    table = read_table(problem, seed)
    if table.n_rows == 0:
        return LabelAttack(table.spell_out(table.labels), history={name: [] for name in _SERIES})
    with one_blas_thread():
        path, history, details = learn_flips(
            SmoothDamage(sample_of(table, seed)), seed, steps, penalty, temperature
        )
    # The budget is "at most": the least likely of the top flips stay only if they help.
    return LabelAttack(table.spell_out(best_on_all_rows(table, path)), history=history, details=details)
