"""Fail a build on a run's verdict. It reads only metrics.json, so it serves a single run, a stage and a sweep."""

from collections.abc import Mapping
from typing import Any

from graphpoison.core import progress
from graphpoison.core.options import option
from graphpoison.report.rounding import limit
from graphpoison.run.config.schema import DefenseSection

_FAILED = 3  # the exit status; 1 is for errors, and shells keep 2 for wrong usage


def reasons_to_fail(gate: DefenseSection, metrics: Mapping[str, Any]) -> list[str]:
    if gate.fail_above is None and gate.fail_class_above is None:
        return []
    harm = metrics["proven_harm"]
    if harm is None:
        return ["there is no proven bound for this model and threat"]
    reasons = []
    if metrics["verdict"] == "unreliable":
        reasons.append("the verdict is unreliable")
    if metrics.get("n_failed_premises"):
        reasons.append("the bound assumes something that the attacker could change, as its verdict says")
    if gate.fail_above is not None and harm > gate.fail_above:
        setting = option("fail_above", gate.fail_above)
        reasons.append(f"the proven harm is {limit(harm, 'changed_share')}, above {setting}")
    if gate.fail_class_above is not None:
        loss = metrics.get("class_upper_bound")
        if loss is None:
            reasons.append(
                f"regression has no classes for {option('fail_class_above')}, so use {option('fail_above')}"
            )
        elif loss > gate.fail_class_above:
            setting = option("fail_class_above", gate.fail_class_above)
            reasons.append(f"a class may lose {limit(loss, 'changed_share')}, above {setting}")
    return reasons


def exit_status(gate: DefenseSection, metrics: Mapping[str, Any], whose: str = "") -> int:
    """0, or 3 with a line that says why. `whose` names the job in that line."""
    if reasons := reasons_to_fail(gate, metrics):
        progress.write(f"failed{whose}: {'; '.join(reasons)}. All files are written.")
        return _FAILED
    if gate.fail_above is not None and gate.fail_class_above is None and metrics.get("n_lost_classes"):
        progress.write(
            f"passed{whose}, but a class can be lost. {option('fail_class_above')} would fail on that."
        )
    return 0
