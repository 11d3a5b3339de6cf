"""Which files of a folder graphpoison wrote, and whether they are still as it wrote them.

`.graphpoison/files.json` lists them with their SHA-256. The first release kept no such list, so the files of its
folders are recognised by their names, and their edits by their times and columns.
"""

import json
from pathlib import Path, PurePosixPath
from typing import Any, TypeAlias

from graphpoison.core.errors import GraphPoisonError
from graphpoison.core.files import file_fingerprint

Manifest: TypeAlias = dict[str, str]  # file name -> hash, in the order of writing

FORMAT_VERSION = 1  # of the manifest, so that one from a later release is refused and not misread
WORKSPACE, MANIFEST, STATUS = ".graphpoison", "files.json", "status.json"  # stored folders have these names
MODEL = "model.npz"  # an audit's. It holds the user's rows.

# The first release kept no manifest, so its folders are known by these names and headers.
_RELEASED_RESULTS = (
    "budget.png", "certified.png", "result.png", "history.png", "images.png", "rows.png", "report.html",
    "perturbation.csv", "predictions.csv", "curve.csv", "verify.csv", "suspects.csv", "fragile.csv",
    "moved_rows.csv", "history.csv", "poisoned_features.npz", "metrics.json",
)  # fmt: skip
_RELEASED_BY_HYDRA = (".hydra/config.yaml", ".hydra/hydra.yaml", ".hydra/overrides.yaml")
_RELEASED_BY_SWEEPS = ("multirun.yaml", "sweep.png", "sweep.csv")
_RELEASED_VERIFY_HEADERS = (b"row,label,rank", b"row,label,rank,id")
_COPYING_TIME = 5.0  # seconds by which a copy of a folder may shuffle the times of its files
_EDITED = "edited"  # in the place of a hash, which no file has


def read_json(path: Path) -> dict[str, Any]:
    """Empty if the file is absent or holds no JSON object."""
    try:
        found = json.loads(path.read_bytes())
    except (OSError, ValueError):
        return {}
    return found if isinstance(found, dict) else {}


def read_status(folder: Path) -> dict[str, Any]:
    """Empty if no run has started there. Another program's status.json counts as none."""
    status = read_json(folder / STATUS)
    return status if {"format_version", "code_hash", "state"} <= status.keys() else {}


def is_inside(folder: Path, name: object) -> bool:
    """A list of files may come from anywhere, and must not reach out of its folder."""
    if not isinstance(name, str) or ".." in PurePosixPath(name).parts:
        return False
    return (folder / name).parent.resolve().is_relative_to(folder.resolve())


def as_text(manifest: Manifest) -> str:
    return json.dumps({"format_version": FORMAT_VERSION, "files": manifest}, indent=2) + "\n"


def load(path: Path, folder: Path) -> Manifest | None:
    record = read_json(path)
    if not isinstance(record.get("files"), dict):
        return None
    if record.get("format_version") != FORMAT_VERSION:
        raise GraphPoisonError(
            f"{folder} was written by a newer graphpoison. Upgrade, or choose another folder."
        )
    return {name: digest for name, digest in record["files"].items() if is_inside(folder, name)}


def _released_names(folder: Path) -> list[str]:
    status, names = read_status(folder), list[str]()
    if status:
        is_sweep = str(status.get("name")).startswith("sweep: ")
        names += _RELEASED_BY_SWEEPS if is_sweep else _RELEASED_BY_HYDRA
    if "files" in status:
        return names + status["files"]
    # `Result.save` left no status, and a failed rerun left one that does not list the earlier results.
    if {"format_version", "poisoned_error"} <= read_json(folder / "metrics.json").keys():
        config = folder / "config.yaml"
        if config.is_file() and config.read_bytes().startswith(b"format_version:"):
            names.append(config.name)
        names += _RELEASED_RESULTS
    return names


def _was_edited(path: Path) -> bool:
    if path.name == "verify.csv" and path.read_bytes().partition(b"\n")[0] not in _RELEASED_VERIFY_HEADERS:
        return True
    last = path.with_name("metrics.json")
    return last.exists() and path.stat().st_mtime > last.stat().st_mtime + _COPYING_TIME


def read_manifest(folder: Path) -> Manifest:
    if (listed := load(folder / WORKSPACE / MANIFEST, folder)) is not None:
        return listed
    paths = {name: folder / name for name in _released_names(folder) if is_inside(folder, name)}
    return {
        name: _EDITED if _was_edited(path) else file_fingerprint(path)
        for name, path in paths.items()
        if path.is_file()
    }


def is_unchanged(path: Path, digest: str) -> bool:
    return path.is_file() and not path.is_symlink() and file_fingerprint(path) == digest
