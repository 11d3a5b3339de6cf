"""The certificate of one row: the fewest label changes that change its prediction."""

import numpy as np

from graphpoison.attacks.labels.flips.votes import BLOCK_CELLS, ranked_votes, read_slack, read_votes
from graphpoison.attacks.problem import FlipProblem
from graphpoison.certify.margins import fewest_to_leave, rival_needs
from graphpoison.certify.sparse.needs import fewest_flips_of_rows
from graphpoison.core.arrays import Bools, Floats, Ints, row_blocks
from graphpoison.core.resources import in_threads, one_blas_thread
from graphpoison.victims.influence import InfluenceMatrix


@one_blas_thread()
def fewest_flips(
    influence: InfluenceMatrix | Floats,
    labels: Ints,
    n_classes: int,
    protected: Bools | None = None,
    solve_error: Floats | None = None,
) -> Floats:
    """For each row, the fewest changes of unprotected labels that change its prediction; inf if none can.

    A prediction changes exactly when some rival class beats it. Against one rival each label has a best
    new class, whatever the others do, so the largest gains taken in order are the shortest way there.
    The sums are exact, and so is the count.

    With `solve_error` the count is a lower bound that holds for every K within that error, and it is 0
    where even the clean prediction is uncertain.

    >>> fewest_flips(np.array([[0.3, 0.3, 0.3, 0.1], [0.1, 0.1, 0.1, 0.7]]), np.array([0, 0, 0, 1]), 2)
    array([2., 1.])
    """
    influence = InfluenceMatrix.of(influence)
    problem = FlipProblem(
        influence, labels, n_classes, np.zeros(0, np.int64), 0, False, protected, solve_error
    )
    flippable, fewest = problem.flippable, np.empty(influence.shape[0])

    if solve_error is None and influence.is_sparse:
        stored = influence.distinct_rows()
        fewest, scratch = (
            np.empty(stored.rows.shape[0]),
            (np.full(n_classes, np.nan), np.empty(n_classes, np.int64)),
        )
        fewest_flips_of_rows(*ranked_votes(stored.rows), labels.astype(np.int64), flippable, *scratch, fewest)
        return fewest[stored.index]

    def certify(block: slice) -> None:
        votes, scores = read_votes(problem, block)
        predicted = scores.argmax(axis=1)
        needs = rival_needs(scores, predicted, read_slack(problem, block))
        fewest[block] = fewest_to_leave(votes, labels, flippable, predicted, needs)

    in_threads(certify, row_blocks(len(fewest), len(labels), BLOCK_CELLS))
    return fewest
