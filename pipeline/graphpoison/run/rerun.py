"""The command that repeats an audit with something changed."""

import shlex
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from hydra.core.override_parser.types import Quote, QuotedString

from graphpoison.core.options import option


def audit_command(typed: Sequence[str], folder: Path, **changes: Any) -> str:
    """`typed` is what followed `graphpoison audit`. The new run gets a folder of its own."""
    if changes.get("verified") == "both":
        names = (QuotedString(str(folder / name), Quote.double) for name in ("verify.csv", "label_next.csv"))
        changes["verified"] = f"[{','.join(name.with_quotes() for name in names)}]"
    elif "verified" in changes:
        changes["verified"] = folder / "verify.csv"
    # Another victim has other options, while a threshold outlasts naming the task.
    replaced = [f"{option(name)}=" for name in changes] + ["victim."] * ("victim" in changes)
    kept = [text for text in typed[1:] if not text.lstrip("+").startswith((*replaced, "hydra.run.dir="))]
    return shlex.join(["graphpoison", "audit", typed[0], *kept, *(option(*pair) for pair in changes.items())])
