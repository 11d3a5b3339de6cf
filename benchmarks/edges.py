"""The attack on edges beside DICE and chance, and what it costs in fits."""

import time
from dataclasses import replace
from typing import Any

import numpy as np

from benchmarks.harness import Bench, data_file
from benchmarks.studies import Study, heading, line, read

SHARE = 0.05  # of the edges
BASELINE_SEEDS = range(3)
VICTIMS = (
    *("label_propagation", "blend", "sgc", "label_spreading", "poisson"),
    *("balanced_vote", "local_blend", "community_vote", "manifold_regularization"),
)


def _error(study: Study, solver: str, seed: int = 0) -> tuple[Any, float]:
    """The clean and poisoned errors, and the attack step's processor time."""
    from graphpoison.attacks.edges.threats import Edges
    from graphpoison.attacks.solvers import Solver
    from graphpoison.attacks.threat import FittedVictim
    from graphpoison.stages.evaluation.scoring import score
    from graphpoison.stages.plan import make_plan
    from graphpoison.stages.table import run_stages

    threat = Edges(round(SHARE * study.split.weights.nnz / 2))
    request = replace(study.request, threat=threat, solver=Solver.named(solver), seed=seed)
    start = time.process_time()
    poison = run_stages(request, study.solves, study.split, study.kernel, study.influence, until="attack")
    seconds, plan = time.process_time() - start, make_plan(request, study.solves, study.split, study.kernel)
    victim = FittedVictim(study.split, plan.model, study.kernel, study.influence)
    return score(plan, victim, poison).error, seconds


def compare(name: str, dataset: Any, victims: tuple[str, ...], **options: Any) -> None:
    for victim in victims:
        Study(dataset, **options).fit(victim)  # so that no compiling is timed
        study, start = Study(dataset, **options), time.process_time()
        study.fit(victim)
        fit, (error, seconds) = time.process_time() - start, _error(study, "auto")
        chance, dice = (
            float(np.mean([_error(study, solver, seed)[0].poisoned for seed in BASELINE_SEEDS]))
            for solver in ("random", "dice")
        )
        times = f"{(error.poisoned - error.clean) / (dice - error.clean):.0f}" if dice > error.clean else "-"
        line(name, victim, error.clean, chance, dice, error.poisoned, times, f"{seconds / fit:.0f}")


def edges(_: Bench) -> None:
    heading("graph", "victim", "clean", "random", "DICE", "attack", "times DICE's harm", "time in fits")
    cora = read("graphs/cora.npz")
    compare("Cora", cora, VICTIMS)
    compare("Cora, estimated labels", cora, VICTIMS[:3], knowledge="estimated_labels")
    compare("PubMed", read("graphs/pubmed.npz"), VICTIMS[:3])
    departments = data_file("graphs/email-Eu-core-department-labels.txt")
    compare("email-Eu-core", read("graphs/email-Eu-core.txt", labels=departments), VICTIMS[:2], n_labeled=200)
