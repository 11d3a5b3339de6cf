"""The attack on edges beside the plain baselines, and beside the published graphs of Metattack and Nettack."""

import time
from dataclasses import replace
from typing import Any

import numpy as np

from benchmarks.gcn import Graph, judged_accuracy
from benchmarks.harness import Bench, data_file
from benchmarks.studies import Study, heading, line, read

SHARE = 0.05  # of the edges
VICTIMS = (
    *("label_propagation", "blend", "sgc", "gcn", "label_spreading", "poisson"),
    *("balanced_vote", "local_blend", "community_vote", "manifold_regularization"),
)


def _error(study: Study, solver: str) -> tuple[Any, float]:
    """The clean and poisoned errors, and the attack step's processor time."""
    from graphpoison.attacks.edges.threats import Edges
    from graphpoison.attacks.solvers import Solver
    from graphpoison.attacks.threat import FittedVictim
    from graphpoison.stages.evaluation.scoring import score
    from graphpoison.stages.plan import make_plan
    from graphpoison.stages.table import run_stages

    threat = Edges(round(SHARE * study.split.weights.nnz / 2))
    request = replace(study.request, threat=threat, solver=Solver.named(solver))
    start = time.process_time()
    poison = run_stages(request, study.solves, study.split, study.kernel, study.influence, until="attack")
    seconds, plan = time.process_time() - start, make_plan(request, study.solves, study.split, study.kernel)
    victim = FittedVictim(study.split, plan.model, study.kernel, study.influence)
    return score(plan, victim, poison).error, seconds


def compare(name: str, dataset: Any, victims: tuple[str, ...], **options: Any) -> None:
    for victim in victims:
        study = Study(dataset, **options)
        study.fit(victim)
        baselines = [_error(study, solver)[0].poisoned for solver in ("dice", "next_class")]
        error, seconds = _error(study, "auto")
        line(name, victim, error.clean, *baselines, error.poisoned, f"{seconds:.0f}")


def edges(_: Bench) -> None:
    heading("graph", "victim", "clean", "DICE", "next class", "attack", "seconds")
    departments = data_file("graphs/email-Eu-core-department-labels.txt")
    email = read("graphs/email-Eu-core.txt", labels=departments)
    compare("email-Eu-core", email, VICTIMS[:2], n_labeled=200)
    compare("PubMed", read("graphs/pubmed.npz"), VICTIMS[:3])
    cora = read("graphs/cora.npz")
    compare("Cora", cora, VICTIMS)
    compare("Cora, estimated labels", cora, VICTIMS[:3], knowledge="estimated_labels")


def _judged(graph: Graph, nodes: Any, **options: Any) -> tuple[float, float, str]:
    """The independent GCN's accuracy after the baseline and after our attack on `gcn`, and the latter's seconds.

    The attacker is given no true label but those for training.
    """
    from graphpoison import GCN, attack

    victim = GCN().fit(graph.features, graph.classes, labeled=graph.labeled, graph=graph.weights)
    accuracies = []
    for solver in ("next_class", "auto"):
        start = time.process_time()
        changed = attack(victim, constraint="edges", solver=solver, **options).changed_edges
        seconds = time.process_time() - start
        accuracies.append(
            judged_accuracy(graph, graph.toggled(changed[["source", "target"]].to_numpy()), nodes)
        )
    return accuracies[0], accuracies[1], f"{seconds:.0f}"


def metattack(bench: Bench) -> None:
    published = np.load(data_file("graphs/cora_prognn_attacks.npz"))
    heading("graph", "edges changed", "clean", "Metattack", "next class", "our attack", "seconds")
    for name, percents in ("cora_prognn", (1, 5, 10, 15, 20)), ("cora_ml_binary", (5,)), ("pubmed", (1,)):
        graph = Graph(name)
        clean = judged_accuracy(graph, graph.weights, graph.test)
        for percent in percents:
            pairs = published.get(f"metattack_{percent}") if name == "cora_prognn" else None
            theirs = "" if pairs is None else judged_accuracy(graph, graph.toggled(pairs), graph.test)
            baseline, ours, seconds = _judged(graph, graph.test, share=percent / 100)
            line(name, f"{percent}%", clean, theirs, baseline, ours, seconds)
            if isinstance(theirs, float):
                bench.agree("our attack does more harm", ours < theirs)


def nettack(bench: Bench) -> None:
    published = np.load(data_file("graphs/cora_prognn_attacks.npz"))
    targets = published["nettack_targets"]
    graph = Graph("cora_prognn")
    clean = judged_accuracy(graph, graph.weights, targets)
    heading("edges changed", "clean", "Nettack", "next class", "our attack", "seconds")
    for each in (1, 3, 5):
        pairs = published[f"nettack_{each}"]
        theirs = judged_accuracy(graph, graph.toggled(pairs), targets)
        baseline, ours, seconds = _judged(graph, targets, c_max=len(pairs), targets=targets.tolist())
        line(len(pairs), clean, theirs, baseline, ours, seconds)
        bench.agree("our attack does more harm", ours < theirs)
