"""The command that repeats an audit with something changed."""

import shlex
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from graphpoison.core.options import option


def audit_command(typed: Sequence[str], folder: Path, **changes: Any) -> str:
    """`typed` is what followed `graphpoison audit`. The new run gets a folder of its own."""
    if "verified" in changes:
        changes["verified"] = folder / "verify.csv"
    replaced = tuple(f"{option(name)}{mark}" for name in changes for mark in "=.")
    kept = [text for text in typed[1:] if not text.lstrip("+").startswith((*replaced, "hydra.run.dir="))]
    return shlex.join(["graphpoison", "audit", typed[0], *kept, *(option(*pair) for pair in changes.items())])
