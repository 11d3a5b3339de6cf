"""What a feature attack is given, and what is said and saved of it."""

import io
from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse

from graphpoison import GraphPoisonError
from graphpoison.attacks.goal import Goal
from graphpoison.attacks.rows.threats import FewMovedRows, MovedRows
from graphpoison.attacks.threat import FittedVictim, Poison
from graphpoison.core.arrays import dense
from graphpoison.graph.kernel import Kernel
from graphpoison.victims.model import Model
from report.staged import LABELED, POINTS, SCORED, staged

RESULT = staged()
SPLIT = RESULT.split
MOVED = POINTS[LABELED] + [[0, 2], [0, 0], [0, 0], [3, -4]]


def problem(threat):
    return threat.problem(
        FittedVictim(SPLIT, Model.named("label_propagation"), Kernel("gaussian", 0.5), RESULT.influence)
    )


def test_the_usual_budget_is_three_length_scales():
    kernel = Kernel("gaussian", 0.05)
    assert (
        MovedRows().with_budgets(SPLIT, kernel).action(SPLIT) == "Moving the 4 labelled rows' features by 13"
    )
    assert (
        FewMovedRows().with_budgets(SPLIT, kernel).action(SPLIT)
        == "Moving the features of 1 of the 4 labelled rows by 13"
    )


def test_the_attacker_gets_the_budget_and_the_goal():
    plain, aimed = problem(MovedRows(d_max=0)), problem(FewMovedRows(2, 1.5, goal=Goal((105,), ("b",))))
    assert (plain.radius, plain.budget, plain.targeted, plain.limits) == (0, None, False, None)
    assert (plain.rows.tolist(), plain.reference.tolist()) == (SCORED.tolist(), [0, 1, 0, 1, 1])
    assert (aimed.radius, aimed.budget, aimed.targeted, aimed.gamma) == (1.5, 2, True, 0.5)
    assert (aimed.rows.tolist(), aimed.reference.tolist()) == ([5], [1])


@pytest.mark.parametrize(("clip", "limits"), [(True, [[0, 0], [8, 64]]), ((-1, 2), [[-1, -1], [2, 2]])])
def test_the_limits_of_each_column(clip, limits):
    assert np.array(problem(MovedRows(d_max=1, clip=clip)).limits).tolist() == limits


@pytest.mark.parametrize("clip", [(1, 1), (2, 1), (0, 1, 2), 1])
def test_limits_that_are_no_range_are_refused(clip):
    with pytest.raises(GraphPoisonError, match="two numbers with low < high"):
        MovedRows(clip=clip)


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
def test_the_rows_that_moved_are_listed_farthest_first_and_saved(form):
    threat, split = MovedRows(d_max=6), replace(SPLIT, features=form(POINTS))
    poison = Poison(threat, split.labels, {"features": form(MOVED)})
    assert threat.tables(split, poison) == {
        "moved_rows.csv": {"row": [106, 100], "label": ["b", "a"], "distance": [5, 2]}
    }
    assert threat.n_changed(split, poison) == 2
    after = dense(threat.poisoned_data(split, poison).features)
    assert (after[LABELED].tolist(), after[SCORED].tolist()) == (MOVED.tolist(), POINTS[SCORED].tolist())
    arrays, file = threat.arrays(split, poison)["poisoned_features.npz"], io.BytesIO()
    np.savez(file, **arrays)
    file.seek(0)
    saved = np.load(file)["X"] if form is np.asarray else sparse.load_npz(file).toarray()
    assert (arrays["rows"].tolist(), saved.tolist()) == ([100, 102, 104, 106], MOVED.tolist())
