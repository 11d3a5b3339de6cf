"""The certificate of one row: the fewest label changes that change its prediction."""

import numpy as np

from graphpoison.certify.margins import BLOCK_CELLS, fewest_to_leave, rival_needs, solve_slack
from graphpoison.core.arrays import Bools, Floats, Ints, row_blocks
from graphpoison.core.resources import in_threads, one_blas_thread
from graphpoison.victims.tie_rule import class_scores, exact_votes


@one_blas_thread()
def fewest_flips(
    influence: Floats,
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
    flippable = np.ones(len(labels), dtype=bool) if protected is None else ~protected
    fewest = np.empty(len(influence))

    def certify(block: slice) -> None:
        rows = np.asarray(influence[block])
        votes = exact_votes(rows)
        predicted = class_scores(votes, labels, n_classes).argmax(axis=1)
        slack = None if solve_error is None else solve_slack(rows, solve_error[block], n_classes)
        needs = rival_needs(votes, labels, n_classes, predicted, slack)
        fewest[block] = fewest_to_leave(votes, labels, flippable, predicted, needs)

    in_threads(certify, row_blocks(len(influence), len(labels), BLOCK_CELLS))
    return fewest
