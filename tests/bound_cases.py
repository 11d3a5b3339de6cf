"""Cases in which an attack cannot pass for a bound, and their true worst cases in plain NumPy."""

from dataclasses import replace
from itertools import combinations, product

import numpy as np
from scipy.spatial.distance import cdist

from graphpoison import audit
from graphpoison.attacks.problem import LabelAttack, Problem
from graphpoison.attacks.solvers import Auto
from graphpoison.certify import classes
from graphpoison.certify.worst_case import Variants
from graphpoison.victims.influence import Influence

N_LABELS, N_ROWS, N_CLASSES = 15, 120, 3
TRUTH = np.arange(N_LABELS + N_ROWS) % N_CLASSES
POINTS = 2.5 * np.eye(N_CLASSES)[TRUTH] + np.random.default_rng(1).normal(size=(len(TRUTH), N_CLASSES))
LABELS, TARGETS = TRUTH[:N_LABELS], POINTS[:N_LABELS, 0] / 100

_WEIGHTS = np.exp(-cdist(POINTS, POINTS, "sqeuclidean"))
_LAPLACIAN = np.diag(_WEIGHTS.sum(axis=1)) - _WEIGHTS
K = np.linalg.solve(_LAPLACIAN[N_LABELS:, N_LABELS:], _WEIGHTS[N_LABELS:, :N_LABELS])
CLEAN = (K @ np.eye(N_CLASSES)[LABELS]).argmax(axis=1)


def weaken_attacks(monkeypatch):
    """The searches change no label, and the proof keeps quiet about the attacks that it meets."""
    prove = Variants.prove

    def clean_labels(self, problem: Problem, *_):  # a solver's annotation says which threats it fits
        return LabelAttack(problem.labels, details={"enumerated": 0.0})

    def bound_alone(self, problem, *arguments):
        found = prove(self, problem, *arguments)
        return replace(found, attack=problem.damage(problem.labels), labels=problem.labels)

    monkeypatch.setattr(Auto, "solve", clean_labels)
    monkeypatch.setattr(Variants, "attack", clean_labels)
    monkeypatch.setattr(Variants, "prove", bound_alone)
    monkeypatch.setattr(classes, "_by_weight", lambda _: np.zeros((2, 0), np.int64))


def blur_solves(monkeypatch, error):
    """Label propagation admits to this error in each row of K, which is far more than a real solve leaves."""
    exact = Influence.of
    monkeypatch.setattr(
        Influence, "of", lambda reach: replace(exact(reach), solve_error=np.full(len(reach.rows), error))
    )


def audited(labels=LABELS, **options):
    """An audit of the label propagation whose matrix is `K`."""
    y = np.append(labels, np.full(len(POINTS) - len(labels), np.nan))
    task = "regression" if labels is TARGETS else "classification"
    usual = {"labeled": np.arange(len(y)) < N_LABELS, "effort": 0, "compare": False}
    return audit(POINTS, y, victim="label_propagation", gamma=1, scale="none", task=task, **usual | options)


def lost_rows(budget, free=range(N_LABELS), reference=CLEAN, error=0):
    """(attacks, rows), for every attack. A row is lost if its lead is below the solve's `error`."""
    attacks = []
    for chosen in combinations(free, min(budget, len(free))):
        for given in product(range(N_CLASSES), repeat=len(chosen)):
            attacks.append(LABELS.copy())
            attacks[-1][list(chosen)] = given
    scores = K @ np.eye(N_CLASSES)[attacks]
    return (scores - error * np.eye(N_CLASSES)[reference]).argmax(axis=2) != reference


def worst(lost):
    return lost.mean(axis=1).max()


def worst_by_class(lost):
    return np.array([worst(lost[:, own == CLEAN]) for own in range(N_CLASSES)])
