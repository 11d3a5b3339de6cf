"""The git commits of graphpoison and of the user's project, as they are when a run starts."""

import subprocess
from functools import cache
from pathlib import Path
from typing import Any

_CHECKOUT = Path(__file__).resolve().parents[4]
_PATIENCE = 10  # seconds; a run does not wait longer for git, as on a slow network disk


def _git(folder: Path, *arguments: str) -> str | None:
    """None where there is no git, no repository or no commit."""
    command = ["git", "--no-optional-locks", "-C", str(folder), *arguments]  # parallel jobs must not lock it
    try:
        done = subprocess.run(command, capture_output=True, timeout=_PATIENCE, check=True)
    except (OSError, subprocess.SubprocessError):
        return None
    return done.stdout.decode(errors="replace").strip()


def _has_changes(folder: Path) -> bool | None:
    """Of the files that git does not know only Python's count, since every run leaves new results."""
    edited = _git(folder, "status", "--porcelain", "--untracked-files=no")
    new = _git(folder, "ls-files", "--others", "--exclude-standard", "--", ":/*.py")
    return None if edited is None or new is None else bool(edited or new)


@cache
def commits(project: Path) -> dict[str, Any]:
    """Asked once in a process, which also loads its code only once."""
    found = {"commit": _git(_CHECKOUT, "rev-parse", "HEAD") if (_CHECKOUT / ".git").exists() else None}
    if commit := _git(project, "rev-parse", "HEAD"):
        return found | {"project_commit": commit, "project_has_changes": _has_changes(project)}
    return found
