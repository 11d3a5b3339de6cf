"""The paper's probabilistic attack: learn a chance of flipping for each label, then flip the likeliest."""

import numpy as np

from graphpoison.attacks.flips.checks import check_flip_problem, check_whole_number
from graphpoison.attacks.flips.objective import Board, Reals
from graphpoison.attacks.flips.rounding import ranked_flips, top_flips, with_flips
from graphpoison.attacks.flips.sampling import read_arena, sample_size
from graphpoison.attacks.problem import FlipProblem, LabelAttack

DEFAULT_STEPS = 200
_TEMPERATURE = 0.5  # tau of the Gumbel softmax
_LEARNING_RATE = 0.25
_LOGIT_LIMIT = 12.0
_LEAN = 2.0
_ROUND_EVERY = 10
_SERIES = ("loss", "soft_damage", "lambda")
# Two chains for each pair: T times the typical margin, and the expected flips, in budgets, that lambda seeks.
_CHAINS = [(sharpness, spend) for sharpness in (3.0, 12.0) for spend in (1.0, 1.5) for _ in range(2)]


def _softmax(logits: Reals) -> Reals:
    weights = np.exp(np.maximum(logits - logits.max(axis=2, keepdims=True), -30))
    return weights / weights.sum(axis=2, keepdims=True)


def _through_softmax(chances: Reals, gradient: Reals) -> Reals:
    return chances * (gradient - (chances * gradient).sum(axis=2, keepdims=True))


def _flip_chances(board: Board, chances: Reals) -> Reals:
    """alpha, (chains, labels)."""
    return 1 - chances[:, np.arange(len(board.labels)), board.labels]


def sampled_loss(
    board: Board, logits: Reals, noise: Reals, sharpness: Reals, penalty: Reals
) -> tuple[Reals, Reals]:
    """-damage(z) + lambda/2 |alpha|^2 and its gradient in `logits` (chains, labels, classes).

    z is the Gumbel-softmax draw that `noise` makes; with two classes it is the paper's sigmoid.
    """
    draw = _softmax((logits + noise) / _TEMPERATURE)
    damage, slope = board.soft_damage(draw, sharpness)
    chances = _softmax(logits)
    alpha = _flip_chances(board, chances)
    penalty_slope = np.zeros_like(logits)
    penalty_slope[:, np.arange(len(board.labels)), board.labels] = -penalty[:, None] * alpha
    gradient = _through_softmax(chances, penalty_slope) - _through_softmax(draw, slope) / _TEMPERATURE
    return penalty / 2 * (alpha**2).sum(axis=1) - damage, gradient


def probabilistic(problem: FlipProblem, seed: int = 0, steps: int = DEFAULT_STEPS) -> LabelAttack:
    """Minimise -E[damage] + lambda/2 |alpha|^2 over chances alpha of flipping, and flip the top `budget`.

    Several chains of Adam run side by side. Each steers its lambda until its expected number of flips is a
    set multiple of the budget. The best rounding of any chain is kept, and the history is that chain's:
    its `loss`, which rises whenever `lambda` does, and the `soft_damage` of each draw.
    """
    check_flip_problem(problem)
    check_whole_number(seed, "seed")
    check_whole_number(steps, "steps", least=1)
    arena = read_arena(problem, seed, most_rows=sample_size(problem))
    board = arena.board
    budget = min(problem.budget, len(board.labels))
    if budget == 0 or board.n_rows == 0:
        return LabelAttack(arena.spell_out(board.labels), {name: [] for name in _SERIES})

    rng = np.random.default_rng(seed)
    sharpness, spend = np.array(_CHAINS, dtype=np.float32).T
    sharpness = sharpness / board.typical_margin
    wanted = np.minimum(spend * budget, len(board.labels))
    own = board.labels[:, None] == np.arange(board.n_classes)
    chance = np.minimum(wanted / len(board.labels), 0.5)[:, None, None]
    logits = np.log(np.where(own, 1 - chance, chance / (board.n_classes - 1)))
    # Harm to one class helps the others, so a chain settles on one direction early. Start them on different ones.
    leaning = rng.permutation(board.n_classes)[np.arange(len(_CHAINS)) % board.n_classes]
    logits += _LEAN * (leaning[:, None, None] == np.arange(board.n_classes)).astype(np.float32)
    penalty = np.full(len(_CHAINS), 0.3 / budget, dtype=np.float32)
    mean, square = np.zeros_like(logits), np.zeros_like(logits)
    records = []
    best_wins, best_chain, best_chances, best_penalty = -1, 0, logits[0], 0.0
    for step in range(1, steps + 1):
        noise = rng.gumbel(size=logits.shape).astype(np.float32)
        loss, gradient = sampled_loss(board, logits, noise, sharpness, penalty)
        chances = _softmax(logits)
        records.append((loss, penalty / 2 * (_flip_chances(board, chances) ** 2).sum(axis=1) - loss, penalty))
        mean += 0.1 * (gradient - mean)
        square += 0.01 * (gradient**2 - square)
        stride = mean / (1 - 0.9**step) / (np.sqrt(square / (1 - 0.99**step)) + 1e-10)
        logits = np.clip(logits - _LEARNING_RATE * stride, -_LOGIT_LIMIT, _LOGIT_LIMIT)
        chances = _softmax(logits)
        excess = np.clip(_flip_chances(board, chances).sum(axis=1) / wanted - 1, -1, 1)
        penalty = np.clip(penalty * np.exp(0.2 * excess), 1e-8, 1e4)
        if step % _ROUND_EVERY == 0 or step == steps:
            wins = board.count_wins([top_flips(board, chain, budget) for chain in chances])
            if wins.max() > best_wins:
                best_wins, best_chain = wins.max(), int(wins.argmax())
                best_chances, best_penalty = chances[best_chain], float(penalty[best_chain])

    # The budget is "at most": the least likely of the top flips stay only if they help.
    order, new_classes = ranked_flips(board, best_chances)
    labels = arena.best_of([with_flips(board, order[:size], new_classes) for size in range(budget + 1)])
    return LabelAttack(
        arena.spell_out(labels),
        dict(zip(_SERIES, np.array(records)[:, :, best_chain].T.tolist(), strict=True)),
        {"lambda": best_penalty, "sharpness": float(sharpness[best_chain])},
    )
