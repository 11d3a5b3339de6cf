"""Bring what an earlier release stored up to today's format, one version at a time.

To change a format, append a function to its list. The format's version is one more than the list's length.
Each function changes a file's parsed JSON in place. In a bundle, a dataclass is `{"type": name, "fields": {...}}`.
"""

from collections.abc import Callable
from typing import Any

from graphpoison.core.errors import GraphPoisonError


class NewerFormatError(GraphPoisonError):
    """The file is in a format that this release does not know yet."""


def _fields_of(tree: Any, type_name: str) -> dict[str, Any]:
    """The fields of a stored dataclass of this name. Empty if the tree holds anything else."""
    if isinstance(tree, dict) and tree.get("type") == type_name:
        fields: dict[str, Any] = tree["fields"]
        return fields
    return {}


def _solver_leaves_the_threat(record: dict[str, Any]) -> None:
    """Version 1 kept the solver and its settings in the attack's `Threat`."""
    if poison := _fields_of(record["value"], "Poison"):
        threat = poison["threat"]["fields"]
        poison["solver"] = threat.pop("solver")
        for name in ("seed", "effort", "steps"):
            del threat[name]


def _each_threat_has_a_class(record: dict[str, Any]) -> None:
    """Version 2 had one `Threat` for all constraints, and its `Poison` repeated two of the settings."""
    poison = _fields_of(record["value"], "Poison")
    if not poison:
        return
    threat = poison["threat"]["fields"]
    classes = {"l0": "Flips", "l2": "Shifts", "l0_l2": "FewShifts", "feature_l2": "MovedRows"}
    poison["threat"]["type"] = classes.get(threat.pop("constraint"), "FewMovedRows")
    goal = {"rows": threat.pop("target_rows"), "values": threat.pop("target_values")}
    threat["goal"] = {"type": "Goal", "fields": goal}
    moved = poison.pop("moved")
    if moved is None:
        poison["changed"] = {"dict": {}}
        del threat["clip"]
    else:
        poison["changed"] = {"dict": {"features": moved}}
    del poison["knew_truth"], poison["solver"]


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
            for name in ("delimiter", "skipped_rows"):  # new rows are read without them
                _fields_of(tree, "TableLayout").pop(name, None)
            tree["fields"] = {names.get(name, name): value for name, value in tree["fields"].items()}
        _rename(list(tree.values()))


def _simpler_estimates(model: dict[str, Any]) -> None:
    """A model of release 0.2 keeps its marks for the audit's rows. New rows are judged by today's novelty."""
    if trust := _fields_of(model.get("trust"), "Trust"):
        trust["unfamiliar"] = trust.pop("familiarity")["fields"]["marked"]
        del trust["calibration"]["fields"]["nearness"]  # a centred term, so the others hold without it


def _to_release_0_3(record: dict[str, Any]) -> None:
    value = record["value"]
    _simpler_estimates(_fields_of(value, "SavedModel"))
    split = _fields_of(value, "SavedModel").get("split", value)
    _fields_of(split, "Split").pop("n_drawn", None)  # how many labels were drawn; now one of its premises
    _rename(value)


MIGRATIONS: dict[str, list[Callable[[dict[str, Any]], None]]] = {
    "bundle": [_solver_leaves_the_threat, _each_threat_has_a_class, _to_release_0_3],
    "model": [_to_release_0_3],
    "status": [],
    "metrics": [],  # report/metrics.py writes its version, which also stands for the tables beside it
    "dvc_settings": [],
}


def version(kind: str) -> int:
    """The version in which this kind of file is written today."""
    return len(MIGRATIONS[kind]) + 1


def upgraded(kind: str, record: dict[str, Any], source: object) -> dict[str, Any]:
    """A file's parsed content, changed in place to today's format. The file, `source`, stays as it is."""
    stored = record.get("format_version", 1)
    if stored > version(kind):
        raise NewerFormatError(f"{source} was written by a newer graphpoison. Upgrade to read it.")
    for migrate in MIGRATIONS[kind][stored - 1 :]:
        migrate(record)
    return record | {"format_version": version(kind)}
