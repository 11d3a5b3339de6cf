"""`status.json`: how far a job or a sweep got, and where MLflow has it."""

import json
from pathlib import Path
from typing import Any

from graphpoison.files import write_text

FORMAT_VERSION = 1
NAME = "status.json"


def read_status(folder: Path) -> dict[str, Any]:
    """Empty if nothing has started there."""
    try:
        return dict(json.loads((folder / NAME).read_text(encoding="utf-8")))
    except (OSError, ValueError, TypeError):
        return {}


def write_status(folder: Path, status: dict[str, Any]) -> None:
    write_text(folder / NAME, json.dumps({"format_version": FORMAT_VERSION} | status, indent=2) + "\n")


def update_status(folder: Path, **changes: Any) -> None:
    write_status(folder, read_status(folder) | changes)
