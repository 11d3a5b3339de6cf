"""How strong the attacks, the bounds and the defence are on the public data."""

import csv
from dataclasses import replace
from functools import partial

import numpy as np

from benchmarks.dense import rcv1
from benchmarks.harness import Bench, data_file
from benchmarks.studies import heading, line

MNIST = ["dataset=mnist17"]
ALONE = ("proof.curve=false", "defense.n_verify=0", "tracking.enabled=false")


def _sweep(bench: Bench, *overrides: str) -> list[dict[str, str]]:
    with (bench.command("-m", *overrides, *ALONE).result["folder"] / "sweep.csv").open() as file:
        return list(csv.DictReader(file))


_line = partial(line, digits=4)


def strength(bench: Bench) -> None:
    data_file("mnist.scale.bz2")
    cases = [
        ("mnist17", MNIST, 50, "1,2,5,8,10"),
        ("mnist17", MNIST, 100, "2,3,10,20"),
        ("mnist17", MNIST, 1000, "5,10,30"),
    ]
    cases += [
        ("rcv1", rcv1(), 1000, "2,5,10,29"),
        ("digits10", ["dataset=digits10"], 100, "2,5"),
        ("mnist", ["dataset=mnist"], 200, "2,10"),
        ("digits10, balanced vote", ["dataset=digits10", "victim=balanced_vote"], 100, "2,5"),
        ("mnist, balanced vote", ["dataset=mnist", "victim=balanced_vote"], 200, "10"),
    ]
    heading(
        "data",
        "labels",
        "clean",
        "flips",
        "greedy",
        "probabilistic",
        "auto",
        "bound, effort 1",
        "bound, effort 0.1",
    )
    for name, data, n_labels, budgets in cases:
        lines = _sweep(
            bench,
            *data,
            f"split.n_labeled={n_labels}",
            f"constraint.c_max={budgets}",
            "solver=greedy,probabilistic,auto",
        )
        for trio in zip(lines[::3], lines[1::3], lines[2::3], strict=True):
            errors, bounds = (
                [float(line[key]) for line in trio] for key in ("poisoned_error", "upper_bound")
            )
            _line(
                name, n_labels, float(trio[0]["clean_error"]), trio[0]["c_max"], *errors, bounds[2], bounds[0]
            )
            if not max(errors) == errors[2] <= min(bounds):
                bench.agree("auto is the strongest, and within every bound", False)


def column_sum_rule(overrides: list[str], n_verify: int) -> dict[str, float]:
    """The attack that is left when the labels with the largest column sums of K are verified."""
    from graphpoison.attacks.threat import FittedVictim
    from graphpoison.certify.worst_case import strongest_attack
    from graphpoison.run.cache import CachedSolves
    from graphpoison.run.config.composing import hydra_session, job_tree
    from graphpoison.run.config.settings import read_settings
    from graphpoison.run.inputs import read_split
    from graphpoison.stages.fit import fit_victim
    from graphpoison.stages.plan import make_plan

    with hydra_session() as hydra:
        settings = read_settings(job_tree(hydra.compose(overrides)))
    split = read_split(settings)
    plan = make_plan(settings.request, solves := CachedSolves(), split)
    problem = plan.threat.problem(
        FittedVictim(split, plan.model, plan.kernel, fit_victim(plan, solves, split, plan.kernel))
    )
    sums = problem.influence.toarray().sum(axis=0)
    problem = replace(problem, protected=sums >= np.sort(sums)[-n_verify])
    return {"seconds": 0, "attack": problem.damage(strongest_attack(problem, 0, 1))}


def defence(bench: Bench) -> None:
    data_file("mnist.scale.bz2")
    cases = [("mnist17", MNIST, 50, 3, 2), ("mnist17", MNIST, 100, 3, 5), ("rcv1", rcv1(), 1000, 10, 50)]
    cases.append(("digits10", ["dataset=digits10"], 100, 5, 10))
    heading(
        "data", "labels", "flips", "attack", "verified", "then: attack", "bound", "column sums", "at random"
    )
    for name, data, n_labels, c_max, n_verify in cases:
        job = [*data, f"split.n_labeled={n_labels}", f"constraint.c_max={c_max}"]
        found = bench.command(*job, f"defense.n_verify={n_verify}", "proof.curve=false").result
        after = (
            found["verified_error"],
            found["verified_upper_bound"],
            bench.call(column_sum_rule, job, n_verify).result["attack"],
        )
        _line(
            name, n_labels, c_max, found["poisoned_error"], n_verify, *after, found["randomly_verified_error"]
        )

    solvers = ("auto", "greedy", "probabilistic", "degree", "pagerank", "random")
    print(
        "\nerror when poisoned > after correcting as many top suspects as there were flips; mean of seeds 3 to 5"
    )
    heading("data", "labels", "flips", "clean", *solvers)
    for name, data, n_labels, c_max, _ in cases[1:]:
        job = [
            *data,
            f"split.n_labeled={n_labels}",
            f"constraint.c_max={c_max}",
            "proof.effort=0",
            "seed=3,4,5",
        ]
        lines = _sweep(bench, *job, f"solver={','.join(solvers)}")

        def mean(solver: str, key: str, lines: list[dict[str, str]] = lines) -> float:
            return float(
                np.mean(
                    [float(line[key] or line["clean_error"]) for line in lines if line["solver"] == solver]
                )
            )

        pairs = (
            f"{mean(solver, 'poisoned_error'):.3f} > {mean(solver, 'repaired_error'):.3f}"
            for solver in solvers
        )
        _line(name, n_labels, c_max, f"{mean('auto', 'clean_error'):.3f}", *pairs)
