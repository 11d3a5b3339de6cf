"""How often an audit recommends the right model, judged by truth that it never saw.

A model's *loss* is the mean of two balanced errors on the unlabelled rows: with the labels as given, and under
the quick attack of an attacker who knows the truth. In regression it is the RMSE over the standard deviation.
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
SEEDS = (20, 21, 22)  # the rule's constants were chosen on seeds 0 to 5, and on the ten tables alone
NEAR = 0.02  # a choice is right if its loss is this near the best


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


def trial(dataset: Any, seed: int) -> tuple[Any, list[float]]:
    """The audit's comparison, and each candidate's loss."""
    from graphpoison.attacks.solvers.auto import Auto
    from graphpoison.study.quality import errors_of
    from graphpoison.study.steps import run_steps

    study, losses = Study(dataset, seed=seed, max_rows=1500, solver=Auto(0), effort=0), []
    split, request = study.split, replace(study.request, is_audit=True)
    comparison = run_steps(request, study.solves, split.without_truth()).comparison
    for candidate in comparison.candidates:
        study.fit(candidate.name)
        score = study.attack().score
        truth = split.targets_of(score.rows)
        both = [errors_of(split, guesses, truth) for guesses in (score.clean, score.poisoned)]
        losses.append(
            float(
                np.mean([own.plain / truth.std() if own.balanced is None else own.balanced for own in both])
            )
        )
    return comparison, losses


def recommendation(_: Bench) -> None:
    groups: dict[str, list[Any]] = {}
    for group, dataset in _datasets():
        for seed in SEEDS:
            comparison, losses = trial(dataset, seed)
            names, best = [own.name for own in comparison.candidates], min(losses)
            recommended = names.index(comparison.recommended.name)
            regrets = [losses[place] - best for place in (recommended, 0, names.index("label_propagation"))]
            groups.setdefault(group, []).append(regrets)
    print(f"How often the choice is within {NEAR} of the best loss, and its mean excess over the best.")
    heading("data", "audits", "recommended", "always the default", "always label propagation")
    for group, regrets in (groups | {"all": sum(groups.values(), [])}).items():  # noqa: RUF017
        line(
            group,
            len(regrets),
            *(f"{np.mean(own <= NEAR):.0%}, {own.mean():.3f}" for own in np.transpose(regrets)),
        )
