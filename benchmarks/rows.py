"""Moved and inserted rows: the harm that the search adds, beside a random search that refits for every try."""

import time
from dataclasses import replace
from functools import partial
from types import SimpleNamespace
from typing import Any

import numpy as np

from benchmarks.harness import Bench
from benchmarks.studies import Study, heading, line, read

BUDGETS = {"feature_rows": 3, "insert_labeled": 3, "insert_unlabeled": 10}
TRIES, CHAIN = 40, 5  # of the random search: for each step, and the unlabelled rows of one step
# The data, its rows and labels, the victim and the seed. The search was tuned on these, so judge a change on
# other seeds too.
CASES = (
    ("sms_minilm.npz", 400, 40, "blend", 0),
    ("cells/pbmc68k_pca.npz", 400, 40, "label_propagation", 2),
    ("banking77_minilm.npz", 400, 100, "label_spreading", 3),
    ("diabetes", 300, 30, "blend", 4),
    ("tables/wheat-seeds.csv", None, 21, "balanced_vote", 5),
    ("mnist70k.npz", 400, 40, "poisson", 6),
    ("tables/sonar.csv", None, 30, "ridge", 7),
    ("tables/pima-indians-diabetes.csv", 400, 40, "neighbor_vote", 8),
    ("cifar10n_dinov2.npz", 400, 50, "balanced_vote", 9),
    ("tables/ecoli.csv", None, 40, "local_blend", 10),
)


def load(name: str) -> Any:
    from graphpoison.data.named import catalog

    return (
        read(name, target=-1 if name.endswith("csv") else None) if "." in name else getattr(catalog, name)()
    )


def problem_of(study: Study, threat: str, **budgets: Any) -> Any:
    """For the victim that was fitted last."""
    from graphpoison.attacks.goal import Goal
    from graphpoison.attacks.threat import FittedVictim, Threat
    from graphpoison.stages.plan import make_plan
    from graphpoison.stages.refit import refit

    request = replace(
        study.request, threat=Threat.chosen(threat, Goal(), **{"c_max": BUDGETS[threat]} | budgets)
    )
    plan, split = make_plan(request, study.solves, study.split, study.kernel), study.split
    return plan.threat.problem(
        FittedVictim(split, plan.model, study.kernel, study.influence, partial(refit, plan, split))
    )


def solved(problem: Any, solver: str, seed: int) -> Any:
    from graphpoison.attacks.solvers import Solver

    attacker: Any = SimpleNamespace(seed=seed)  # these solvers read no more of it
    return Solver.named(solver).solve(problem, attacker)


def random_search(objective: Any, threat: str, seed: int) -> tuple[float, Any]:
    """The harm and the answer. Each step pairs a label with a row of another class, and keeps the best of its tries.

    The label is moved onto that row, or given to a copy of it, or joined to it by a line of unlabelled rows.
    """
    from graphpoison.attacks.rows.problem import FeatureAttack, InsertedAttack

    split, generator = objective.clean.split, np.random.default_rng(seed)
    features, labels = split.features, split.labels

    def answer(pairs: list[tuple[Any, Any]]) -> Any:
        own, rows = np.array(pairs).T
        if threat == "insert_labeled":
            return InsertedAttack(features[rows], labels[own])
        if threat == "feature_rows":
            moved = features[split.labeled]
            moved[own] = features[rows]
            return FeatureAttack(moved)
        lines = np.linspace(features[split.labeled[own]], features[rows], CHAIN + 2)[1:-1]
        return InsertedAttack(lines.reshape(-1, features.shape[1]))

    def pair() -> tuple[Any, Any]:
        own = generator.integers(len(labels))
        return own, generator.choice(objective.rows[objective.reference != labels[own]])

    pairs: list[tuple[Any, Any]] = []
    for _ in range(BUDGETS[threat] // (CHAIN if threat == "insert_unlabeled" else 1)):
        tries = [[*pairs, pair()] for _ in range(TRIES)]
        harms = [objective.harm(objective.try_refit(answer(own))) for own in tries]
        pairs = tries[int(np.argmax(harms))]
    return max(harms), answer(pairs)


def added_harms(study: Study, threat: str, seed: int) -> list[float]:
    """By solver=random, solver=centroid, the random search and solver=auto. An RMSE is over the targets' spread.

    Moved rows may go as far as the random search took them.
    """
    problem, split = problem_of(study, threat), study.split
    objective = problem.objective
    searched, answer = random_search(objective, threat, seed)
    if threat == "feature_rows":
        problem = replace(problem, radius=float(np.linalg.norm(answer.moved - split.features[split.labeled])))
    answers = [solved(problem, solver, seed) for solver in ("random", "centroid", "auto")]
    random, centroid, auto = (objective.harm(objective.try_refit(own)) for own in answers)
    unit = 1.0 if split.classes else float(split.target.std())
    return [(harm - objective.harm(objective.clean)) / unit for harm in (random, centroid, searched, auto)]


def strength(bench: Bench) -> None:
    found: dict[str, list[list[float]]] = {threat: [] for threat in BUDGETS}
    columns = "random", "centroid", "random search", "auto"
    heading("data", "victim", "threat", *columns)
    for name, max_rows, n_labeled, victim, seed in CASES:
        study = Study(load(name), seed=seed, max_rows=max_rows, n_labeled=n_labeled)
        study.fit(victim)
        for threat in BUDGETS:
            if threat != "insert_unlabeled" or study.request.model.uses_graph:
                found[threat].append(added_harms(study, threat, seed))
                line(name, victim, threat, *found[threat][-1])
    heading("mean", "cases", *columns, "auto over the random search", "cases below it")
    for threat, harms in found.items():
        means, below = np.mean(harms, axis=0), sum(own[3] < own[2] for own in harms)
        line(threat, len(harms), *means, f"{means[3] / means[2]:.1f}", below)


def cost(bench: Bench, victims: tuple[str, ...] = ("balanced_vote",)) -> None:
    """Processor time over that of one fresh fit, graph included."""
    heading(
        "10,000 MNIST images, 100 labels", "threat", "clean error", "poisoned", "fit, s", "attack, in fits"
    )
    study = Study(read("mnist70k.npz"), max_rows=10_000, n_labeled=100)
    for victim in victims:
        study.fit(victim)
        for threat in BUDGETS:
            problem, start = problem_of(study, threat), time.process_time()
            answer, middle, objective = solved(problem, "auto", 0), time.process_time(), problem.objective
            fitted, fit = objective.try_refit(answer), time.process_time() - middle
            line(
                victim,
                threat,
                objective.harm(objective.clean),
                objective.harm(fitted),
                fit,
                f"{(middle - start) / fit:.0f}",
            )
