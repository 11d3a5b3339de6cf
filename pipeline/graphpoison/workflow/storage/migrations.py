"""Bring what an earlier release stored up to today's format, one version at a time.

To change a format, append a function to its list. The format's version is one more than the list's length.
"""

from collections.abc import Callable
from typing import Any

from graphpoison.core.errors import GraphPoisonError


class NewerFormatError(GraphPoisonError):
    pass


def _solver_leaves_the_threat(record: dict[str, Any]) -> None:
    """Version 1 kept the solver and its settings in the attack's `Threat`."""
    value = record["value"]
    if isinstance(value, dict) and value.get("type") == "Poison":
        threat = value["fields"]["threat"]["fields"]
        value["fields"]["solver"] = threat.pop("solver")
        for name in ("seed", "effort", "steps"):
            del threat[name]


MIGRATIONS: dict[str, list[Callable[[dict[str, Any]], None]]] = {
    "bundle": [_solver_leaves_the_threat],
    "status": [],
    "metrics": [],  # report/metrics.py writes its version, which also stands for the tables beside it
    "dvc_settings": [],
}


def version(kind: str) -> int:
    return len(MIGRATIONS[kind]) + 1


def upgraded(kind: str, record: dict[str, Any], source: object) -> dict[str, Any]:
    """A file's parsed content, changed in place to today's format. The file itself stays as it is."""
    stored = record.get("format_version", 1)
    if stored > version(kind):
        raise NewerFormatError(f"{source} was written by a newer graphpoison. Upgrade to read it.")
    for migrate in MIGRATIONS[kind][stored - 1 :]:
        migrate(record)
    return record | {"format_version": version(kind)}
