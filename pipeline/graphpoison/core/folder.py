"""A folder of results belongs to one run at a time, and no file of the user's is ever replaced in it.

The manifest, `.graphpoison/files.json`, lists the files that graphpoison wrote, with their SHA-256. A run may replace
only those, and only while they are unedited.

A run's files take the place of the earlier run's all together. They are first written to `.graphpoison/new`. Only
renames follow, which need no space: the old files to `.graphpoison/old`, the new ones into the folder, and last the
new manifest over the old one. Until that last rename every step can be undone, at once after an error, or by the
next claim after a kill.
"""

import json
import os
import shutil
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path, PurePosixPath
from typing import Any, TypeAlias

from graphpoison.core.errors import GraphPoisonError
from graphpoison.core.files import file_fingerprint, locked, write_text, writing
from graphpoison.core.options import in_library

Manifest: TypeAlias = dict[str, str]  # file name -> hash, in the order of writing
Content: TypeAlias = bytes | str | Callable[[Path], None]  # a large file writes itself, to the path given

WORKSPACE = ".graphpoison"
_MANIFEST = "files.json"
STATUS = "status.json"
MODEL = "model.npz"  # an audit's stored model, which holds the user's rows

_MANIFEST_VERSION = 1
_LOCK_TIMEOUT = 0.3  # seconds; a process that checks whether a run is alive holds its lock for a moment

# Release 0.1.0 wrote no manifest, so its files are known by their names.
_LEGACY_RESULTS = (
    "budget.png", "certified.png", "result.png", "history.png", "images.png", "rows.png", "report.html",
    "perturbation.csv", "predictions.csv", "curve.csv", "verify.csv", "suspects.csv", "fragile.csv",
    "moved_rows.csv", "history.csv", "poisoned_features.npz", "metrics.json",
)  # fmt: skip
_LEGACY_COPY_SECONDS = 5.0  # copying such a folder may shuffle the times of its files by this much

_open_claims: ContextVar[tuple["Claim", ...]] = ContextVar("open_claims", default=())


class FolderInUseError(GraphPoisonError):
    """Another process holds the folder."""


def _read_json(path: Path) -> dict[str, Any]:
    """Empty if the file is absent or holds no JSON object."""
    try:
        content = json.loads(path.read_bytes())
    except (OSError, ValueError):
        return {}
    return content if isinstance(content, dict) else {}


def raw_status(folder: Path) -> dict[str, Any]:
    """status.json, in whatever format it has. Empty if there is none, or if another program wrote it."""
    status = _read_json(folder / STATUS)
    is_ours = {"format_version", "code_hash", "state"} <= status.keys()
    return status if is_ours else {}


def is_inside(folder: Path, name: object) -> bool:
    """Whether `name` is a path within `folder`. A list of files may come from anywhere, and must not reach out."""
    if not isinstance(name, str) or ".." in PurePosixPath(name).parts:
        return False
    return (folder / name).parent.resolve().is_relative_to(folder.resolve())


def is_unchanged(path: Path, digest: str) -> bool:
    """Whether the file is still as the manifest lists it. DVC may have put a link to its cache in the file's place."""
    return path.is_file() and file_fingerprint(path) == digest


def _write_manifest(path: Path, manifest: Manifest) -> None:
    write_text(path, json.dumps({"format_version": _MANIFEST_VERSION, "files": manifest}, indent=2) + "\n")


def _load_manifest(path: Path, folder: Path) -> Manifest | None:
    record = _read_json(path)
    if not isinstance(record.get("files"), dict):
        return None
    if record.get("format_version") != _MANIFEST_VERSION:
        raise GraphPoisonError(
            f"{folder} was written by a newer graphpoison. Upgrade, or choose another folder."
        )
    return {name: digest for name, digest in record["files"].items() if is_inside(folder, name)}


def _legacy_names(folder: Path) -> list[str]:
    status = raw_status(folder)
    names = []
    if str(status.get("name")).startswith("sweep: "):  # that release marked a sweep in no other way
        names += ["multirun.yaml", "sweep.png", "sweep.csv"]
    elif status:
        names += [".hydra/config.yaml", ".hydra/hydra.yaml", ".hydra/overrides.yaml"]
    if "files" in status:
        return [*names, *status["files"]]
    # `Result.save` left no status, and a failed rerun left one that does not list the earlier results.
    if {"format_version", "poisoned_error"} <= _read_json(folder / "metrics.json").keys():
        config = folder / "config.yaml"
        if config.is_file() and config.read_bytes().startswith(b"format_version:"):
            names.append(config.name)
        names += _LEGACY_RESULTS
    return names


def _legacy_digest(path: Path) -> str:
    """The file's hash, or one that no file has if the user seems to have edited it."""
    if path.name == "verify.csv":
        header = path.read_bytes().partition(b"\n")[0]
        if header not in (b"row,label,rank", b"row,label,rank,id"):
            return "edited"
    written_last = path.with_name("metrics.json")
    if written_last.exists() and path.stat().st_mtime > written_last.stat().st_mtime + _LEGACY_COPY_SECONDS:
        return "edited"
    return file_fingerprint(path)


def read_manifest(folder: Path) -> Manifest:
    """The files that graphpoison wrote in `folder`, each with its hash at that time."""
    manifest = _load_manifest(folder / WORKSPACE / _MANIFEST, folder)
    if manifest is not None:
        return manifest
    names = (name for name in _legacy_names(folder) if is_inside(folder, name))
    return {name: _legacy_digest(folder / name) for name in names if (folder / name).is_file()}


def _move(source: Path, target: Path) -> None:
    target.parent.mkdir(parents=True, exist_ok=True)
    source.replace(target)


class Claim:
    """The right to write to a folder. `claimed` grants it."""

    def __init__(self, folder: Path, inputs: Sequence[Path], key: str | None) -> None:
        self.folder = folder
        self.extra_files: Mapping[str, Content] = {}  # published along with the results
        self.keeps_status = False  # whether status.json is this run's, and not the earlier one's
        self.has_published = False
        self._inputs = inputs
        self._key = key
        self._manifest = folder / WORKSPACE / _MANIFEST
        self._new = folder / WORKSPACE / "new"
        self._old = folder / WORKSPACE / "old"

    def _refusal(self, name: str, reason: str) -> GraphPoisonError:
        how = f" with {self._key}" if self._key and not in_library() else ""
        return GraphPoisonError(
            f"{self.folder / name} {reason}, and this run would replace it. "
            f"Move it, or choose another folder{how}."
        )

    def _is_input(self, path: Path) -> bool:
        return path.exists() and any(given.exists() and given.samefile(path) for given in self._inputs)

    def check(self, names: Iterable[str]) -> list[str]:
        """Refuse unless the earlier run's files may go and `names` may be written. Return those files' names."""
        earlier = read_manifest(self.folder)
        for name in dict.fromkeys([*earlier, *names]):
            path = self.folder / name
            if not os.path.lexists(path):
                continue
            if self._is_input(path):
                raise self._refusal(name, "is an input")
            if name in earlier:
                if not is_unchanged(path, earlier[name]):
                    raise self._refusal(name, "has been edited since graphpoison wrote it")
            elif name != STATUS or not raw_status(self.folder):
                raise self._refusal(name, "was not written by graphpoison")
        return [name for name in earlier if (self.folder / name).exists()]

    def _stage(self, files: Mapping[str, Content]) -> None:
        for name, content in files.items():
            staged = self._new / name
            staged.parent.mkdir(parents=True, exist_ok=True)
            with writing(self.folder / name, staged):
                if callable(content):
                    content(staged)
                else:
                    staged.write_bytes(content.encode() if isinstance(content, str) else content)
        _write_manifest(self._new / _MANIFEST, {name: file_fingerprint(self._new / name) for name in files})

    def _roll_back(self, staged: Manifest) -> None:
        for name in reversed(staged):
            was_moved_in = not (self._new / name).exists() and is_unchanged(self.folder / name, staged[name])
            if was_moved_in:
                _move(self.folder / name, self._new / name)
        earlier = _load_manifest(self._manifest, self.folder) or {}
        for name in (STATUS, *earlier):
            if (self._old / name).exists() and not os.path.lexists(self.folder / name):
                _move(self._old / name, self.folder / name)

    def _tidy(self) -> None:
        """Undo a `publish` that did not reach its end, and drop what is left of one that did."""
        staged = _load_manifest(self._new / _MANIFEST, self.folder)
        if staged is not None and self._old.is_dir():
            self._roll_back(staged)
        for leftover in (self._old, self._new):
            shutil.rmtree(leftover, ignore_errors=True)

    def recover(self) -> None:
        """Put the folder in order after a killed run, or after release 0.1.0."""
        self._tidy()
        if _load_manifest(self._manifest, self.folder) is None:  # now, while the old status names the files
            _write_manifest(self._manifest, read_manifest(self.folder))

    def adopt(self, name: str, digest: str) -> None:
        """List a file that another program has put there as ours, so that a later run may replace it."""
        _write_manifest(self._manifest, read_manifest(self.folder) | {name: digest})

    def publish(self, files: Mapping[str, Content]) -> None:
        """Make these the folder's files. The last of them arrives last, so it shows that all are there."""
        files = {**self.extra_files, **files}
        try:
            self._stage(files)
            leaving = self.check(files)
            if not self.keeps_status and raw_status(self.folder):
                leaving.insert(0, STATUS)
            self._old.mkdir()
            for name in reversed(leaving):
                _move(self.folder / name, self._old / name)
            for name in files:
                _move(self._new / name, self.folder / name)
            _move(self._new / _MANIFEST, self._manifest)
            self.has_published = True
        finally:
            self._tidy()
        for subfolder in {(self.folder / name).parent for name in leaving} - {self.folder}:
            with suppress(OSError):  # it is not empty
                subfolder.rmdir()


def was_ever_claimed(folder: Path) -> bool:
    return (folder / WORKSPACE).is_dir()


@contextmanager
def claimed(
    folder: Path,
    names: Sequence[str] = (),
    inputs: Sequence[Path] = (),
    key: str | None = None,
    timeout: float = _LOCK_TIMEOUT,
) -> Iterator[Claim]:
    """Hold `folder` for a `with` block, or go on holding it if an enclosing block does.

    `names` are files that the run is sure to write, so that a refusal can come before the work. `inputs` are the
    files that it reads, and `key` is the config key that chose the folder. If another process holds the folder
    for more than `timeout` seconds, this raises `FolderInUseError`.
    """
    for claim in _open_claims.get():
        if claim.folder.resolve() == folder.resolve():
            yield claim
            return
    claim = Claim(folder, inputs, key)
    if names and not was_ever_claimed(folder):  # before the lock's file is made, so a refusal leaves no trace
        claim.check(names)
    with ExitStack() as stack:
        try:
            stack.enter_context(locked(folder / WORKSPACE / "lock", timeout))
        except TimeoutError:
            raise FolderInUseError(
                f"Another run is writing to {folder}. Wait for it to end, or choose another folder."
            ) from None
        claim.recover()
        if names:
            claim.check(names)
        token = _open_claims.set((*_open_claims.get(), claim))
        stack.callback(_open_claims.reset, token)
        yield claim
