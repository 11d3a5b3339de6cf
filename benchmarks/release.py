"""Attack, proof and defence of this checkout and of release 89ee77e, on the same K.

The release chooses each case's graph and victim, and computes K. It is unpacked from the history by git.
"""

import io
import os
import subprocess
import tarfile
import time
from collections.abc import Callable
from dataclasses import replace
from importlib import import_module
from typing import Any

import numpy as np

from benchmarks.harness import ROOT, Bench, Measured, data_file, fastest

RELEASE = "89ee77e"
_LONG_ENOUGH = 30  # seconds of the release. Shorter cases are noisy, so both sides repeat them in turn
CASES = {  # a file that it needs, and the release's command, where {} is the folder of the data
    "wine": ("tables", "audit {}/tables/winequality-red.csv dataset.target=quality"),
    "cora": ("cora_edges.csv", "audit {}/cora_edges.csv dataset.labels={}/cora_labels.csv"),
    "abalone": ("tables", "audit {}/tables/abalone.csv dataset.target=-1 task=classification"),
    "mnist70k": ("mnist70k.npz", "audit {}/mnist70k.npz"),
    "mnist": ("mnist.scale.bz2", "dataset=mnist constraint.c_max=10"),
    "rcv1": ("rcv1_standin.svm.bz2", "dataset=rcv1 dataset.path={}/rcv1_standin.svm.bz2 constraint.c_max=29"),
}


def save_problem(arguments: list[str], path: str) -> dict[str, float]:
    """Run the release's command as far as the attack, and keep the problem that it was about to solve."""
    from graphpoison import cli

    def save(problem: Any, *_: Any) -> None:
        np.savez(path, **{name: value for name, value in vars(problem).items() if value is not None})
        raise KeyboardInterrupt

    import_module("graphpoison.study.poison").local_search = save
    cli.main([*arguments, "tracking.enabled=false"])
    return {"seconds": 0}


def load_problem(path: str) -> Any:
    from graphpoison.attacks.problem import FlipProblem

    with np.load(path) as saved:
        return FlipProblem(**{name: value if value.ndim else value.item() for name, value in saved.items()})


def after_k(path: str, in_release: bool) -> dict[str, Any]:
    """The steps of a default run that follow K, with all that they load late, the compiled kernels too."""
    from graphpoison.defense.plan import plan_defence

    worst = import_module(f"graphpoison.{'defense' if in_release else 'certify'}.worst_case")
    per_row = import_module(f"graphpoison.{'defense.radius' if in_release else 'certify.per_row'}")
    tie_rule = import_module(f"graphpoison.victims.{'votes' if in_release else 'tie_rule'}")
    problem = load_problem(path)
    influence, labels, n_classes = problem.influence, problem.labels, problem.n_classes
    blind = replace(problem, reference=tie_rule.predict_classes(influence, labels, n_classes))
    n_verify = min(len(labels) // 5, max(5, 2 * problem.budget))

    start = time.perf_counter()
    attack = worst.strongest_attack(problem, 0, 1)
    # Where the release takes a seed, this checkout takes the tables that its steps share.
    shared = 0 if in_release else worst.Variants.up_to_curve(problem, 0, attack)
    own = (worst if in_release else shared).prove(problem, attack, 1)
    curve = worst.damage_curve(problem, own, shared, 0)
    own = next(point for point in curve if point.budget == own.budget)
    per_row.fewest_flips(influence, labels, n_classes, None, problem.solve_error)
    defence = plan_defence(problem, blind, own, n_verify, None, shared, 1)
    return {
        "seconds": time.perf_counter() - start,
        "figures": [own.attack, own.bound, defence.attack, defence.bound],
        "curve": [point.attack for point in curve],
    }


def _release_bench(bench: Bench) -> Bench:
    """A bench whose processes import the release."""
    folder = bench.scratch / RELEASE
    if not folder.exists():
        archive = subprocess.run(["git", "archive", RELEASE], cwd=ROOT, capture_output=True)
        if archive.returncode:
            raise FileNotFoundError(f"commit {RELEASE} is not in this checkout's history")
        with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
            files.extractall(folder, filter="data")
    release = Bench(folder)
    release.environment["PYTHONPATH"] = os.pathsep.join([str(folder / "pipeline"), str(ROOT)])
    release.environment["PYTHONSAFEPATH"] = (
        "1"  # or its own benchmarks, in the working folder, would come first
    )
    return release


def side_by_side(name: str) -> Callable[[Bench], None]:
    def suite(bench: Bench) -> None:
        release = _release_bench(bench)
        print("Each cell gives the release, then this checkout.\n")
        print(
            "| case | seconds | times less | attack | bound | verified: attack | bound | curve: most lost |"
        )
        print("| --- " * 8 + "|")
        needs, command = CASES[name]
        data_file(needs)
        path = str(bench.scratch / f"{name}.npz")
        release.call(save_problem, [word.format(data_file("")) for word in command.split()], path)
        bench.call(after_k, path, False)  # compiles whatever is not stored yet
        runs: list[tuple[Measured, Measured]] = []
        while sum(run.seconds for run, _ in runs) < _LONG_ENOUGH:
            runs.append((release.call(after_k, path, True), bench.call(after_k, path, False)))
        old, new = (fastest(side).result for side in zip(*runs, strict=True))
        pairs = [f"{a:.4f}, {b:.4f}" for a, b in zip(old["figures"], new["figures"], strict=True)]
        times = f"{old['seconds']:.1f}, {new['seconds']:.1f} | {old['seconds'] / new['seconds']:.1f}"
        lost = np.subtract(old["curve"], new["curve"]).max()
        print(f"| {name} | {times} | {' | '.join(pairs)} | {lost:.4f} |", flush=True)
        if max(old["figures"][0], new["figures"][0]) > min(old["figures"][1], new["figures"][1]):
            bench.agree("each attack is within both bounds", False)

    return suite
