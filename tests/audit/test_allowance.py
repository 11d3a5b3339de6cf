"""The arithmetic of a comparison's allowance, with models whose costs are given."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import sparse

from graphpoison.audit.comparison import Allowance
from graphpoison.stages.planning.refusals import shape_of
from graphpoison.victims.parts.cost import Cost, Shape
from report.staged import staged

SHAPE = Shape(10_000, 10, 2, 3, 3, "knn")


def model(work, **more):
    return SimpleNamespace(cost=lambda _: Cost(0, work, **more))


@pytest.mark.parametrize(
    ("in_use", "rivals", "admitted"),
    [
        (model(2), [model(7.1), model(4), model(3), model(0.1)], [False, True, True, False]),
        (model(100), [model(4.6), model(4.5)], [False, True]),
        (model(0, shared_work=4), [model(5.1), model(5, shared_work=4)], [False, True]),
        (model(0), [model(1, shared_work=9), *[model(1, shared_work=7)] * 3], [False, True, True, False]),
        (model(0, is_dense=False), [model(9.1), model(9)], [False, True]),
        (model(0), [model(9), model(1.49, is_dense=False), model(1.51, is_dense=False)], [True, True, False]),
    ],
)
def test_nine_seconds_are_shared_and_a_solve_is_paid_for_once(in_use, rivals, admitted):
    allowance = Allowance(in_use, SHAPE)
    assert [allowance.admits(rival, SHAPE) for rival in rivals] == admitted


@pytest.mark.parametrize(
    ("features", "sizes"),
    [(None, (0, 0)), (np.eye(9, 3), (3, 3)), (sparse.csr_array(np.eye(9, 3)), (3, 1 / 3))],
)
def test_the_size_of_a_job(features, sizes):
    assert shape_of(replace(staged().split, features=features), "knn") == Shape(9, 4, 2, *sizes, "knn")
