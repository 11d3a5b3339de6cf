"""How often an audit recommends the right model, judged by truth that it never saw.

A model's *loss* is the mean of two balanced errors on the unlabelled rows: with the labels as given, and under
the quick attack of an attacker who knows the truth. In regression it is the RMSE over the standard deviation.
The attacker's budget is the usual one for the true labels, whatever errors are planted among them.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from benchmarks.harness import Bench
from benchmarks.studies import Study, heading, line, read

TABLES = (
    "ecoli glass ionosphere iris oil-spill pima-indians-diabetes sonar wheat-seeds winequality-red adult-test"
)
SEEDS = (20, 21, 22)  # the rule's constants were chosen on seeds 0 to 5
NEAR = 0.02  # a choice is right if its loss is this near the best
PLANTED = (0.1, 0.05)  # the share of wrong labels, with classes and with amounts
CHOICES = ("recommended", "by plain leave-one-out errors", "always the default")


def _datasets() -> Iterator[tuple[str, Any]]:
    for name in TABLES.split():
        yield "ten tables", read(f"tables/{name}.csv", target=-1, task="classification")
    for name in (
        "tables/heart_scale",
        "cells/pbmc68k_pca.npz",
        "music_crowd.npz",
        "graphs/cora_ml_binary.npz",
    ):
        yield "four other sets", replace(read(name), labeled=None)
    yield "regression", read("cadata")
    for name in ("abalone", "winequality-red"):
        yield "regression", read(f"tables/{name}.csv", target=-1, task="regression")


def _with_errors(split: Any, share: float, seed: int) -> Any:
    """That share of the labels gets another class; or is multiplied by ten, or moved by four deviations."""
    generator, target = np.random.default_rng(seed), split.target.copy()
    bad = generator.permutation(split.labeled)[: round(share * len(split.labeled))]
    if split.classes is not None:
        target[bad] = (target[bad] + generator.integers(1, split.n_classes, len(bad))) % split.n_classes
    elif seed % 2:
        target[bad] *= 10
    else:
        target[bad] += 4 * split.labels.std() * generator.choice([-1, 1], len(bad))
    return replace(split, target=target)


def trial(dataset: Any, seed: int, planted: float, n_labeled: int | None = None) -> tuple[Any, Any]:
    """The audit's comparison, and each candidate's true error without an attack and with one."""
    from graphpoison.attacks.solvers import Auto
    from graphpoison.audit.assess import assess
    from graphpoison.stages.attack import attack
    from graphpoison.stages.evaluation.quality import errors_of
    from graphpoison.stages.plan import make_plan
    from graphpoison.stages.table import run_stages
    from graphpoison.victims.parts.decision import Rule

    study, found = Study(dataset, seed=seed, max_rows=1500, n_labeled=n_labeled, solver=Auto(0), effort=0), []
    true, split = study.split, _with_errors(study.split, planted, seed)
    study.split = split
    evaluation = run_stages(replace(study.request, is_audit=True), study.solves, split.without_truth())
    comparison = assess(evaluation, study.solves).comparison
    for candidate in comparison.candidates:
        influence = study.fit(candidate.name)
        plan = make_plan(study.request, study.solves, true, study.kernel)
        poison, truth = (
            attack(plan, study.solves, split, study.kernel, influence),
            split.targets_of(influence.rows),
        )
        both = [
            errors_of(split, Rule(split.n_classes).predict(influence.matrix, labels), truth)
            for labels in (split.labels, poison.labels)
        ]
        found.append([own.plain / truth.std() if own.balanced is None else own.balanced for own in both])
    return comparison, np.array(found)


def _choices(comparison: Any) -> list[int]:
    """The model recommended, the one that plain leave-one-out errors would give, and the default."""
    from graphpoison.audit.comparison import recommend

    candidates = comparison.candidates
    return [candidates.index(own) for own in (comparison.recommended, recommend(candidates), candidates[0])]


def _all_data(has_errors: bool) -> None:
    groups: dict[str, list[Any]] = {}
    for group, dataset in _datasets():
        for seed in SEEDS:
            comparison, errors = trial(dataset, seed, has_errors * PLANTED[dataset.classes is None])
            propagation = [own.name for own in comparison.candidates].index("label_propagation")
            losses = errors.mean(axis=1)
            groups.setdefault(group, []).append(losses[[*_choices(comparison), propagation]] - losses.min())
    heading("with planted errors" if has_errors else "data", "audits", *CHOICES, "always label propagation")
    for group, regrets in (groups | {"all": sum(groups.values(), [])}).items():  # noqa: RUF017
        line(
            group,
            len(regrets),
            *(f"{np.mean(own <= NEAR):.0%}, {own.mean():.3f}" for own in np.transpose(regrets)),
        )


def _housing() -> None:
    print("\nHousing with 20 gross errors: the true RMSE over the default's, on average and at worst.")
    heading("labels", *CHOICES[:2])
    homes = read("tables/housing.csv", target="median_house_value")
    for n_labeled in (200, 400, 800):
        trials = (trial(homes, seed, 20 / n_labeled, n_labeled) for seed in range(20, 28))
        ratios = np.array(
            [errors[_choices(comparison)[:2], 0] / errors[0, 0] for comparison, errors in trials]
        )
        line(n_labeled, *(f"{own.mean():.2f}, {own.max():.2f}" for own in ratios.T))


def recommendation(_: Bench) -> None:
    print(f"How often the choice is within {NEAR} of the best loss, and its mean excess over the best.")
    _all_data(has_errors=False)
    _all_data(has_errors=True)
    _housing()
