"""The proof against changed labelled rows, in the form in which all proofs are reported."""

import numpy as np

from graphpoison.certify.classes import LOST, ClassRisks
from graphpoison.certify.labeled_rows import RowBound
from graphpoison.certify.worst_case import WorstCase
from graphpoison.data.remarks import counted
from graphpoison.data.split import Split
from graphpoison.stages.evaluation.result import Proof, Score


def row_proof(bound: RowBound, split: Split, found: Score, budget: int, n_changed: int) -> Proof:
    """Its attack is the run's own, which makes only some of the changes that the bound covers."""
    assert split.n_classes is not None
    clean = found.clean
    is_right = clean == split.targets_of(found.rows) if split.has_truth else np.ones(len(clean), bool)
    most_wrong = int(np.sum(~is_right)) + bound.most_turned(is_right, budget)
    worst = WorstCase(budget, found.error.poisoned, most_wrong / len(clean), split.labels)

    n_rows = np.bincount(clean, minlength=split.n_classes)
    most = np.array([bound.most_turned(clean == own, budget) for own in range(split.n_classes)])
    taken = np.bincount(clean[found.poisoned != clean], minlength=split.n_classes) / np.maximum(n_rows, 1)
    classes = ClassRisks(
        n_rows, taken, most / np.maximum(n_rows, 1), np.where(taken >= LOST, n_changed, np.inf)
    )
    are = "is" if budget == 1 else "are"
    scope = f"up to {counted(budget, 'labelled row')} {are} relabelled, moved by any distance, inserted or deleted"
    return Proof(scope, worst, [], bound.fewest[bound.groups], classes, row_bound=bound)
