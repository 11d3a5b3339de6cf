"""The run's folder under DVC, which must not own it.

DVC's checkouts delete whatever else lies in a folder that is an output, and the whole folder if its cache lacks
the data, whatever `persist` and .dvcignore say. So DVC keeps only the few files that every run writes, and an
archive of the whole run, from which `graphpoison stage unpack` brings back the others.
"""

import hashlib
import shutil
from contextlib import suppress
from functools import partial
from pathlib import Path
from zipfile import BadZipFile, ZipFile

from graphpoison.core.errors import GraphPoisonError
from graphpoison.core.files import atomic, write_text
from graphpoison.core.folder import (
    MANIFEST,
    STATUS,
    WORKSPACE,
    claimed,
    is_inside,
    is_unchanged,
    read_manifest,
    write_manifest,
)
from graphpoison.run.dvc.dependencies import FOLDER

RESULT, ARCHIVE = FOLDER / "result", FOLDER / "evaluate.zip"


def pack() -> None:
    with (
        claimed(RESULT),
        atomic(ARCHIVE) as scratch,
        ZipFile(scratch, "w", strict_timestamps=False) as archive,
    ):
        for name in (STATUS, *read_manifest(RESULT)):
            archive.write(RESULT / name, name)


def _results_in(archive: ZipFile) -> list[str]:
    return [name for name in archive.namelist() if name != STATUS and is_inside(RESULT, name)]


def adopt_checked_out_files() -> None:
    """List as ours the files that DVC has put there from another run. They would else pass for the user's edits."""
    with suppress(FileNotFoundError, BadZipFile), ZipFile(ARCHIVE) as archive, claimed(RESULT):
        listed = read_manifest(RESULT)
        for name in _results_in(archive):
            with archive.open(name) as file:
                digest = hashlib.file_digest(file, "sha256").hexdigest()  # type: ignore[call-overload]
            if is_unchanged(RESULT / name, digest):
                listed[name] = digest
        write_manifest(RESULT / WORKSPACE / MANIFEST, listed)


def _extract(archive: ZipFile, name: str, path: Path) -> None:
    with archive.open(name) as source, path.open("wb") as target:
        shutil.copyfileobj(source, target)


def unpack() -> None:
    """Make the archived run the folder's, by the rules of any new run: no file of the user's is replaced."""
    adopt_checked_out_files()
    try:
        with ZipFile(ARCHIVE) as archive, claimed(RESULT, [STATUS]) as claim:
            status = archive.read(STATUS).decode()
            claim.publish({name: partial(_extract, archive, name) for name in _results_in(archive)})
            write_text(RESULT / STATUS, status)
    except (FileNotFoundError, BadZipFile, KeyError):
        raise GraphPoisonError(f"{ARCHIVE} is missing or damaged. Run `dvc pull` or `dvc repro`.") from None
    print(f"Results: {RESULT}")
