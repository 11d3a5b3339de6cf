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


def _each_threat_has_a_class(record: dict[str, Any]) -> None:
    """Version 2 had one `Threat` for all constraints, and its `Poison` repeated two of the settings."""
    value = record["value"]
    if isinstance(value, dict) and value.get("type") == "Poison":
        poison, threat = value["fields"], value["fields"]["threat"]
        own, moved = threat["fields"], poison.pop("moved")
        classes = {"l0": "Flips", "l2": "Shifts", "l0_l2": "FewShifts", "feature_l2": "MovedRows"}
        threat["type"] = classes.get(own.pop("constraint"), "FewMovedRows")
        own["goal"] = {
            "type": "Goal",
            "fields": {"rows": own.pop("target_rows"), "values": own.pop("target_values")},
        }
        if moved is None:
            del own["clip"]
        poison["changed"] = {"dict": {} if moved is None else {"features": moved}}
        del poison["knew_truth"], poison["solver"]


def _split_loses_its_drawn_count(record: dict[str, Any]) -> None:
    """A `Split` kept the number of labels that had been chosen for it. Today that is one of its premises."""
    value = record["value"]
    if isinstance(value, dict) and value.get("type") == "SavedModel":
        value = value["fields"]["split"]
    if isinstance(value, dict) and value.get("type") == "Split":
        value["fields"].pop("n_drawn", None)


_RENAMED_TYPES = {"RepeatedRows": "InfluenceMatrix", "Ballot": "Voting"}
_RENAMED_FIELDS = {
    "Influence": {"peers": "leave_one_out"},
    "BalancedRows": {"ballot": "voting"},
    "NeighboursMean": {"own": "labeled_matrix"},
    "Ranking": {"listeners": "label_profiles"},
}


def _rename(tree: Any) -> None:
    """Give the dataclasses in this tree, and their fields, the names that they have had since release 0.3."""
    if isinstance(tree, list):
        for item in tree:
            _rename(item)
    elif isinstance(tree, dict):
        if isinstance(tree.get("type"), str) and "fields" in tree:
            tree["type"] = _RENAMED_TYPES.get(tree["type"], tree["type"])
            names = _RENAMED_FIELDS.get(tree["type"], {})
            tree["fields"] = {names.get(name, name): value for name, value in tree["fields"].items()}
        _rename(list(tree.values()))


def _to_release_0_3(record: dict[str, Any]) -> None:
    _split_loses_its_drawn_count(record)
    _rename(record["value"])


MIGRATIONS: dict[str, list[Callable[[dict[str, Any]], None]]] = {
    "bundle": [_solver_leaves_the_threat, _each_threat_has_a_class, _to_release_0_3],
    "model": [_to_release_0_3],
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
