"""`graphpoison stage NAME`: one stage, from the files of those before it, and the run that the last one leaves.

DVC must not own the run's folder. Its checkouts delete whatever else lies in a folder that is an output, and the whole
folder if its cache lacks the data, whatever `persist` and .dvcignore say. So DVC keeps only the few files that every
run writes, and an archive of the whole run, from which `graphpoison stage unpack` brings back the others.
"""

import hashlib
import os
import shutil
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any
from zipfile import BadZipFile, ZipFile

from graphpoison.core.errors import GraphPoisonError
from graphpoison.core.files import atomic, write_text
from graphpoison.core.folder import STATUS, claimed, is_inside, is_unchanged, read_manifest
from graphpoison.core.progress import progress
from graphpoison.core.storage import bundle
from graphpoison.run.cache import CachedSolves
from graphpoison.run.config.settings import Settings
from graphpoison.run.dvc.configure import configure, configured
from graphpoison.run.dvc.dependencies import FOLDER, check_code
from graphpoison.run.inputs import read_split
from graphpoison.stages.table import STAGES, run_stages

RESULT = FOLDER / "result"
ARCHIVE = FOLDER / "evaluate.zip"


def _pack() -> None:
    with claimed(RESULT), atomic(ARCHIVE) as path, ZipFile(path, "w", strict_timestamps=False) as archive:
        for name in (STATUS, *read_manifest(RESULT)):
            archive.write(RESULT / name, name)


def _results_in(archive: ZipFile) -> list[str]:
    return [name for name in archive.namelist() if name != STATUS and is_inside(RESULT, name)]


def _adopt_checked_out_files() -> None:
    """List as ours the files that DVC has put there from another run. They would else pass for the user's edits."""
    with suppress(FileNotFoundError, BadZipFile), ZipFile(ARCHIVE) as archive, claimed(RESULT) as claim:
        for name in _results_in(archive):
            with archive.open(name) as file:
                digest = hashlib.file_digest(file, "sha256").hexdigest()  # type: ignore[call-overload]
            if is_unchanged(RESULT / name, digest):
                claim.adopt(name, digest)


def _extract(archive: ZipFile, name: str, path: Path) -> None:
    with archive.open(name) as source, path.open("wb") as target:
        shutil.copyfileobj(source, target)


def _unpack() -> None:
    """Make the archived run the folder's, by the rules of any new run: no file of the user's is replaced."""
    _adopt_checked_out_files()
    try:
        with ZipFile(ARCHIVE) as archive, claimed(RESULT, [STATUS]) as claim:
            status = archive.read(STATUS).decode()
            claim.publish({name: partial(_extract, archive, name) for name in _results_in(archive)})
            write_text(RESULT / STATUS, status)
    except (FileNotFoundError, BadZipFile, KeyError):
        raise GraphPoisonError(f"{ARCHIVE} is missing or damaged. Run `dvc pull` or `dvc repro`.") from None
    print(f"Results: {RESULT}")


def _evaluate(settings: Settings, done: list[Any]) -> int:
    # Late, so that the other stages start without Matplotlib.
    from graphpoison.run.job import recorded, run_job
    from graphpoison.run.single import print_result
    from graphpoison.run.tracking import tracker

    name = f"dvc {os.environ.get('DVC_EXP_NAME', 'repro')}"
    _adopt_checked_out_files()
    with tracker.in_background(preload=settings.tracking.enabled), recorded(RESULT, settings.tree(), name):
        result = run_job(settings, RESULT, *done)
        exit_status = print_result(result, settings, RESULT)
    _pack()
    return exit_status


def run_stage(name: str) -> int:
    """Run one of the five stages, or `configure` or `unpack`, and return the exit status."""
    if name == "configure":
        configure()
        return 0
    if name == "unpack":
        _unpack()
        return 0
    names = [stage.name for stage in STAGES]
    if name not in names:
        raise GraphPoisonError(
            f"There is no stage {name}. Choose from configure, {', '.join(names)}, unpack."
        )
    position = names.index(name)
    settings = configured()
    check_code(settings, STAGES[position])
    with progress("Loading the earlier stages"):
        done = [bundle.load(FOLDER / f"{earlier}.npz") for earlier in names[:position]]
    if name == "evaluate":
        return _evaluate(settings, done)
    if name == "preprocess":
        output = read_split(settings)
    else:
        output = run_stages(settings.request, CachedSolves(), *done, until=name)
    with progress("Writing the results"):
        bundle.save(FOLDER / f"{name}.npz", output)
    return 0
