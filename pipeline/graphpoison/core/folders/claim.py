"""One run at a time writes to a folder, and its files take the place of the earlier run's all together.

The new files are first written to `.graphpoison/new`. Only renames follow, which need no space: the old files
to `.graphpoison/old`, the new ones into the folder, and last the new list of files over the old one. Until
that last rename every step can be undone, at once after an error, or by the next claim after a kill.
"""

import os
import shutil
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path
from typing import TypeAlias

from graphpoison.core.errors import GraphPoisonError
from graphpoison.core.files import file_fingerprint, write_text, writing
from graphpoison.core.folders import manifest
from graphpoison.core.folders.manifest import MANIFEST, STATUS, WORKSPACE, Manifest
from graphpoison.core.locks import locked
from graphpoison.core.options import in_library

_LOCK = "lock"  # the file that a run keeps locked while it writes
_PATIENCE = 0.3  # seconds; a look at whether a run is alive holds its lock for a moment

Content: TypeAlias = bytes | str | Callable[[Path], None]  # a large file writes itself, to the path given

_claims: ContextVar[tuple["Claim", ...]] = ContextVar("claims", default=())


class FolderInUseError(GraphPoisonError):
    pass


def _move(source: Path, target: Path) -> None:
    target.parent.mkdir(parents=True, exist_ok=True)
    source.replace(target)


class Claim:
    """The right to write to a folder. `beside` holds files to publish along with the results."""

    def __init__(self, folder: Path, inputs: Sequence[Path], key: str | None) -> None:
        self.folder, self._inputs, self._key = folder, inputs, key
        self._new, self._old = folder / WORKSPACE / "new", folder / WORKSPACE / "old"
        self.beside: dict[str, bytes | str] = {}
        self.keeps_status = False  # whether status.json is this run's, and not the earlier one's
        self.published: list[str] | None = None

    def _refusal(self, name: str, reason: str) -> GraphPoisonError:
        how = f" with {self._key}" if self._key and not in_library() else ""
        return GraphPoisonError(
            f"{self.folder / name} {reason}, and this run would replace it. "
            f"Move it, or choose another folder{how}."
        )

    def check(self, names: Iterable[str] = ()) -> Manifest:
        """Refuse unless the earlier run's files may go and `names` may be written. Return those files."""
        earlier = manifest.read_manifest(self.folder)
        for name in dict.fromkeys([*earlier, *names]):
            path = self.folder / name
            if not os.path.lexists(path):
                continue
            if path.exists() and any(given.exists() and given.samefile(path) for given in self._inputs):
                raise self._refusal(name, "is an input")
            if name not in earlier and not (name == STATUS and manifest.read_status(self.folder)):
                raise self._refusal(name, "was not written by graphpoison")
            if name in earlier and not manifest.is_unchanged(path, earlier[name]):
                raise self._refusal(name, "has been edited since graphpoison wrote it")
        return {name: digest for name, digest in earlier.items() if (self.folder / name).exists()}

    def _stage(self, files: Mapping[str, Content]) -> None:
        listed = {}
        for name, content in files.items():
            (self._new / name).parent.mkdir(parents=True, exist_ok=True)
            with writing(self.folder / name, self._new / name):
                if callable(content):
                    content(self._new / name)
                else:
                    (self._new / name).write_bytes(content.encode() if isinstance(content, str) else content)
            listed[name] = file_fingerprint(self._new / name)
        write_text(self._new / MANIFEST, manifest.as_text(listed))

    def tidy(self) -> None:
        """Undo a `publish` that did not reach its end, and drop what is left of one that did."""
        staged = manifest.load(self._new / MANIFEST, self.folder)
        if staged is not None and self._old.is_dir():
            for name in reversed(staged):
                if not (self._new / name).exists() and manifest.is_unchanged(
                    self.folder / name, staged[name]
                ):
                    _move(self.folder / name, self._new / name)
            earlier = manifest.load(self.folder / WORKSPACE / MANIFEST, self.folder) or {}
            for name in (STATUS, *earlier):
                if (self._old / name).exists() and not os.path.lexists(self.folder / name):
                    _move(self._old / name, self.folder / name)
        for leftover in (self._old, self._new):
            shutil.rmtree(leftover, ignore_errors=True)

    def publish(self, files: Mapping[str, Content]) -> None:
        """Make these the folder's files. The last of them comes last, and is the first to go."""
        files = {**self.beside, **files}
        try:
            self._stage(files)
            leaving = list(self.check(files))
            if not self.keeps_status and manifest.read_status(self.folder):
                leaving.insert(0, STATUS)
            self._old.mkdir()
            for name in reversed(leaving):
                _move(self.folder / name, self._old / name)
            for name in files:
                _move(self._new / name, self.folder / name)
            _move(self._new / MANIFEST, self.folder / WORKSPACE / MANIFEST)
            self.published = list(files)
        finally:
            self.tidy()
        for emptied in {(self.folder / name).parent for name in leaving} - {self.folder}:
            with suppress(OSError):
                emptied.rmdir()

    def list_earlier_files(self) -> None:
        """Give a folder of release 0.1.0 its list, while the status that tells its files is still there."""
        path = self.folder / WORKSPACE / MANIFEST
        if manifest.load(path, self.folder) is None:
            write_text(path, manifest.as_text(manifest.read_manifest(self.folder)))


@contextmanager
def _locked(folder: Path, patience: float) -> Iterator[None]:
    with ExitStack() as held:
        try:
            held.enter_context(locked(folder / WORKSPACE / _LOCK, patience))
        except TimeoutError:
            raise FolderInUseError(
                f"Another run is writing to {folder}. Wait for it to end, or choose another folder."
            ) from None
        yield


def was_ever_claimed(folder: Path) -> bool:
    return (folder / WORKSPACE).is_dir()


@contextmanager
def claimed(
    folder: Path,
    names: Sequence[str] = (),
    inputs: Sequence[Path] = (),
    key: str | None = None,
    patience: float = _PATIENCE,
) -> Iterator[Claim]:
    """Hold `folder`, or go on holding it if an enclosing block does.

    `names` are files that the run is sure to write, so that a refusal can come before the work. `inputs` are
    the files that it reads, and `key` is the config key that chose the folder.
    """
    for held in _claims.get():
        if held.folder.resolve() == folder.resolve():
            yield held
            return
    claim = Claim(folder, inputs, key)
    if names and not was_ever_claimed(folder):  # a refusal then leaves no trace
        claim.check(names)
    with _locked(folder, patience):
        claim.tidy()
        claim.list_earlier_files()
        if names:
            claim.check(names)
        token = _claims.set((*_claims.get(), claim))
        try:
            yield claim
        finally:
            _claims.reset(token)
