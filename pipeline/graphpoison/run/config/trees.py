"""Nested config dictionaries."""

from pathlib import Path
from typing import Any

INPUT_KEYS = ("dataset.path", "dataset.labels", "dataset.features", "defense.verified")  # they name files


def flatten(tree: dict[str, Any], prefix: str = "") -> dict[str, Any]:
    """Dotted keys as they are typed: a group's `name` goes under the group's own key."""
    flat: dict[str, Any] = {}
    for key, value in tree.items():
        if isinstance(value, list) and any(isinstance(item, dict) for item in value):
            value = dict(enumerate(value))
        if isinstance(value, dict):
            flat |= flatten(value, f"{prefix}{key}.")
        else:
            flat[prefix[:-1] if key == "name" and prefix else f"{prefix}{key}"] = value
    return flat


def named_inputs(tree: dict[str, Any]) -> list[Path]:
    """The files that a job's config asks it to read."""
    flat = flatten(tree)
    named = (flat[key] if isinstance(flat[key], list) else [flat[key]] for key in INPUT_KEYS if flat.get(key))
    return [Path(str(name)).expanduser() for names in named for name in names]


def targets(tree: dict[str, Any]) -> dict[str, Any]:
    """The code that a job's config names, by key."""
    return {key: value for key, value in flatten(tree).items() if key.endswith("._target_")}
