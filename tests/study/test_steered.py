from itertools import permutations
from pathlib import Path

import numpy as np
import pytest

from graphpoison.data.dataset import ReadOptions
from graphpoison.data.io.from_arrays import dataset_from_memory
from graphpoison.data.io.read import read_dataset
from graphpoison.data.split import make_split
from graphpoison.data.task import classes_or_amounts, stays_classes
from graphpoison.study.plan import make_plan
from graphpoison.study.request import Request
from graphpoison.study.solves import Solves
from graphpoison.study.steered import steered_choices, with_choices_fixed
from graphpoison.workflow.rerun import audit_command

NEAR_A_BELL = np.repeat(np.arange(12), [3, 8, 13, 19, 16, 16, 11, 19, 4, 5, 4, 2])


def split_of(labels, n_unlabeled=5, task="auto", **how):
    y = [*labels, *[None] * n_unlabeled]
    X = np.random.default_rng(0).random((len(y), 2))
    return make_split(dataset_from_memory(X, y, options=ReadOptions(task)), **how)


def test_no_flip_changes_a_task_that_is_said_to_stay():
    rng, outcomes = np.random.default_rng(0), set()
    for noise in np.geomspace(2, 30, 24).astype(int):
        labels = np.append(NEAR_A_BELL, np.repeat(np.arange(12.0), rng.integers(noise, size=12)))
        if classes_or_amounts(labels).are_classes:
            firsts = np.unique(labels, return_index=True)[1]
            flipped = (np.append(np.delete(labels, at), labels[to]) for at, to in permutations(firsts, 2))
            outcomes.add((stays_classes(labels, 1), all(classes_or_amounts(own)[0] for own in flipped)))
    assert outcomes == {(True, True), (False, True), (False, False)}


@pytest.mark.parametrize(
    ("labels", "how", "budget", "expected"),
    [
        (NEAR_A_BELL, {}, 6, {"task": "classification"}),
        (NEAR_A_BELL, {}, 0, {}),
        (NEAR_A_BELL, {"task": "classification"}, 6, {}),
        ([f"c{label}" for label in NEAR_A_BELL], {}, 6, {}),
        (np.arange(100) % 10, {}, 30, {}),
        (np.arange(1200) % 12, {}, 30, {}),
        ([*np.arange(40) % 4, 2.5], {}, 0.6, {"task": "regression"}),
        ([*np.arange(40) % 4, 2.5], {"unit_target": True}, 0.2, {"task": "regression"}),
        ([*np.arange(40) % 4, 2.5], {}, 0.4, {}),
        (np.linspace(0, 4, 50), {}, 9, {}),
    ],
)
def test_the_task_is_named_where_the_budget_might_change_it(labels, how, budget, expected):
    assert steered_choices(split_of(labels, **how), budget) == expected


def test_the_split_is_named_where_it_has_read_the_labels():
    order = np.random.default_rng(0).permutation(300)

    def split_with(rare, **how):
        return split_of(np.where(np.isin(np.arange(300), order[rare]), "fraud", "ok"), 0, **how)

    assert steered_choices(split_with([79, 200]), 1) == {"n_labeled": 80}
    assert steered_choices(split_with([5, 79]), 1) == {"n_labeled": 30}
    assert steered_choices(split_with([5, 6, 79]), 1) == {}
    assert steered_choices(split_with([79, 200], n_labeled=80), 1) == {}


def test_the_commands_fix_the_task_and_keep_a_threshold():
    def rerun(**changes):
        return audit_command(
            ["a.csv", "task=auto", "task.threshold={1:0.3}", "victim.votes=3"], Path(), **changes
        )

    split = split_of(NEAR_A_BELL)
    plan, (warning,) = with_choices_fixed(
        make_plan(Request(is_audit=True, rerun=rerun), Solves(), split), split
    )
    assert "set task=classification" in warning
    command = "graphpoison audit a.csv 'task.threshold={1:0.3}' task=classification victim=blend"
    assert plan.request.rerun(victim="blend") == command


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("task12.csv", {"task": "classification"}),
        ("task12_one.csv", {"task": "regression"}),
        ("rare.csv", {"n_labeled": 404}),
        ("rare_804.csv", {"n_labeled": 100}),
    ],
)
def test_shared_inputs(shared, name, expected):
    assert steered_choices(make_split(read_dataset(shared / "inputs" / name, ReadOptions())), 1) == expected
