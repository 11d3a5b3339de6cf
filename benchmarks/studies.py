"""Run the steps of a study in this process, and print Markdown tables."""

from dataclasses import replace
from typing import Any

from benchmarks.harness import data_file


def line(*cells: Any, digits: int = 3) -> None:
    print(
        "| " + " | ".join(f"{c:.{digits}f}" if isinstance(c, float) else str(c) for c in cells) + " |",
        flush=True,
    )


def heading(*names: str) -> None:
    print()
    line(*names)
    line(*["---"] * len(names))


def read(name: str, **options: Any) -> Any:
    from graphpoison.data.dataset import ReadOptions
    from graphpoison.data.io.read import read_dataset

    return read_dataset(data_file(name), ReadOptions(**options))


class Study:
    """One split of a data set. Its victims share their graphs and solves."""

    def __init__(self, dataset: Any, **options: Any) -> None:
        from graphpoison.stages.preprocess import preprocess
        from graphpoison.stages.request import Request
        from graphpoison.stages.solves import Solves

        self.request = Request(**{"scale": "auto", "curve": False, "n_verify": 0} | options)
        self.split, self.solves = preprocess(self.request, dataset), Solves()

    def fit(self, victim: str | None = None, **options: Any) -> Any:
        """Fit this victim, or the one that an audit picks, and return its Influence."""
        from graphpoison.stages.table import run_stages
        from graphpoison.victims.model import Model

        self.request = replace(self.request, model=victim and Model.named(victim, **options))
        self.kernel = run_stages(self.request, self.solves, self.split, until="kernel")
        self.influence = run_stages(self.request, self.solves, self.split, self.kernel, until="fit")
        return self.influence

    def attack(self, c_max: int | None = None, effort: float = 0) -> Any:
        """The Assessment of the victim that was fitted last."""
        from graphpoison.attacks.labels.threats import AutoThreat
        from graphpoison.attacks.solvers import Auto
        from graphpoison.audit.assess import assess
        from graphpoison.stages.table import run_stages

        request = replace(self.request, threat=AutoThreat(c_max=c_max), solver=Auto(effort), effort=effort)
        return assess(run_stages(request, self.solves, self.split, self.kernel, self.influence), self.solves)
