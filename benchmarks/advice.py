"""What following an audit's advice on the model does to the true error, which the advice never sees."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from benchmarks.harness import Bench
from benchmarks.studies import Study, heading, line, read

TABLES = "ecoli glass ionosphere oil-spill pima-indians-diabetes sonar winequality-red adult-test mammography"
OTHERS = "cells/pbmc68k_pca.npz graphs/cora_ml_binary.npz sms_minilm.npz"
# The labels, of which None is the usual number, and the seed. The rule was chosen on other seeds.
SIZES = ((None, 200), (None, 201), (600, 202), (600, 203))
PLANTED = 0.05  # the share of wrong labels


def _datasets() -> Iterator[Any]:
    for name in TABLES.split():
        yield read(f"tables/{name}.csv", target=-1, task="classification")
    for name in OTHERS.split():
        yield replace(read(name), labeled=None)
    yield read("tables/telco-churn.csv", target="Churn")
    yield read("cadata")
    yield read("tables/abalone.csv", target=-1, task="regression")
    yield read("tables/diamonds.csv", target="price")


def _with_errors(split: Any, seed: int) -> Any:
    """A few labels get another class, or are moved by four standard deviations."""
    generator = np.random.default_rng(seed)
    labels = split.labels.copy()
    bad = generator.permutation(len(labels))[: round(PLANTED * len(labels))]
    if split.classes is None:
        labels[bad] += 4 * labels.std() * generator.choice([-1, 1], len(bad))
    else:
        labels[bad] = (labels[bad] + generator.integers(1, split.n_classes, len(bad))) % split.n_classes
    return split.with_labels(labels)


def _change(study: Study, victim: str | None) -> float | None:
    """If the advice is to switch: in the mean of the plain and the balanced error, or in the RMSE over a constant's."""
    from graphpoison.attacks.solvers import Random
    from graphpoison.audit.comparison import compare_models
    from graphpoison.stages.table import run_stages
    from graphpoison.victims.model import Model

    request = replace(study.request, model=victim and Model.named(victim), solver=Random(), effort=0)
    comparison = compare_models(run_stages(request, study.solves, study.split), study.solves)
    if not comparison.advises_switch:
        return None
    before = comparison.candidates[0].quality.on_truth
    after = comparison.recommended.quality.on_truth
    if study.split.classes is None:
        return (after.plain - before.plain) / before.of_a_constant
    return (after.plain + after.balanced - before.plain - before.balanced) / 2


def recommendation(_: Bench) -> None:
    changes: dict[str, list[float | None]] = {}
    for dataset in _datasets():
        for n_labeled, seed in SIZES:
            n_labeled = n_labeled and min(n_labeled, len(dataset.target) // 2)
            study = Study(dataset, seed=seed, max_rows=1500, n_labeled=n_labeled)
            changes.setdefault("the default", []).append(_change(study, None))
            changes.setdefault("label propagation", []).append(_change(study, "label_propagation"))
            study.split = _with_errors(study.split, seed)
            changes.setdefault("the default, with wrong labels", []).append(_change(study, None))
    heading(
        "model in use", "audits", "told to switch", "error fell", "error rose", "mean change", "worst change"
    )
    for name, found in changes.items():
        switches = np.array([change for change in found if change is not None])
        figures = (float(switches.mean()), float(switches.max())) if len(switches) else ("", "")
        line(name, len(found), len(switches), np.sum(switches < 0), np.sum(switches > 0), *figures)
