"""Fail a build on a run's verdict. It reads only metrics.json, so it serves a single run, a stage and a sweep."""

from collections.abc import Mapping
from typing import Any

from graphpoison.core import progress
from graphpoison.core.options import option
from graphpoison.report.wording import limit
from graphpoison.run.config.settings import DefenseSection

FAILED = 3  # the exit status; 1 is for errors, and shells keep 2 for wrong usage


def reasons_to_fail(gate: DefenseSection, metrics: Mapping[str, Any]) -> list[str]:
    if gate.fail_above is None and gate.fail_class_above is None:
        return []
    if metrics["proven_harm"] is None:
        return ["this threat has no proven bound"]
    reasons = ["the verdict is unreliable"] * (metrics["verdict"] == "unreliable")
    if metrics.get("n_failed_premises"):
        reasons.append("the bound assumes something that the attacker could change, as its verdict says")
    for key, share, what in (
        ("fail_above", metrics["proven_harm"], "the proven harm is"),
        ("fail_class_above", metrics.get("class_upper_bound"), "a class may lose"),
    ):
        if (most := getattr(gate, key)) is None:
            continue
        if share is None:
            reasons.append(f"amounts have no classes for {option(key)}, so use {option('fail_above')}")
        elif share > most:
            reasons.append(f"{what} {limit(share, 'changed_share')}, above {option(key, most)}")
    return reasons


def exit_status(gate: DefenseSection, metrics: Mapping[str, Any], whose: str = "") -> int:
    """0, or `FAILED` with a line that says why."""
    if reasons := reasons_to_fail(gate, metrics):
        progress.write(f"failed{whose}: {'; '.join(reasons)}. All files are written.")
        return FAILED
    if gate.fail_above is not None and gate.fail_class_above is None and metrics.get("n_lost_classes"):
        progress.write(
            f"passed{whose}, but a class can be lost. {option('fail_class_above')} would fail on that."
        )
    return 0
