"""All that goes round MLflow's public interface: two private names, and its SQLite tables.

MLflow cannot create a store safely against a kill, follow a store that has been moved, or say why one does not open.
"""

import os
import sqlite3
from contextlib import closing
from importlib.metadata import version
from importlib.resources import files
from pathlib import Path
from typing import Any
from urllib.parse import quote, urlparse
from urllib.request import url2pathname

from graphpoison.core.files import atomic

ARTIFACTS = "mlflow-artifacts"  # the folder beside a SQLite store
FOLDER_TAG = "graphpoison.folder"  # leads from an MLflow run back to its folder
TRAINING_VIEW = {"mlflow.experimentKind": "custom_model_development"}  # else the UI shows traces, not runs
SHARED_VIEW = "mlflow.sharedViewState."  # starts an experiment's tag that the UI opens as `viewStateShareKey`
_WAIT_FOR_WRITERS = 30.0  # seconds; the jobs of a sweep share one SQLite file
# SQLITE_ERROR is a missing table. Other errors are about access, and say so themselves.
_DAMAGE = (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB, sqlite3.SQLITE_ERROR)


def sqlite_uri(path: Path) -> str:
    return f"sqlite:///{quote(path.as_posix(), safe='/:')}"


def create(mlflow: Any, database: Path) -> None:
    """Make an empty store, whole or not at all: half a schema could never be opened again."""
    with atomic(database) as scratch:
        mlflow.MlflowClient(sqlite_uri(scratch))._tracking_client.store.engine.dispose()


def _path(uri: str) -> Path:
    return Path(url2pathname(urlparse(uri).path))


def _is_gone(path: Path) -> bool:
    """A colleague's folder that we may not look into is not gone."""
    try:
        path.stat()
    except OSError as error:
        return isinstance(error, FileNotFoundError)
    return False


def _move_folder_tags(tables: sqlite3.Connection, experiment: int, old: Path, new: Path) -> None:
    """Point each run at its folder, if that has moved along with the store."""
    while old.name and old.name == new.name:  # up to the folder that was moved or renamed
        old = old.parent
        new = new.parent
    query = "SELECT run_uuid, value FROM tags JOIN runs USING (run_uuid) WHERE key = ? AND experiment_id = ?"
    for run, folder in tables.execute(query, [FOLDER_TAG, experiment]).fetchall():
        if not Path(folder).is_relative_to(old):
            continue
        moved = new / Path(folder).relative_to(old)
        if moved.is_dir():
            update = "UPDATE tags SET value = ? WHERE run_uuid = ? AND key = ?"
            tables.execute(update, [str(moved), run, FOLDER_TAG])


def _move_artifacts(tables: sqlite3.Connection, experiment: int, here: Path) -> None:
    update = "UPDATE experiments SET artifact_location = ? WHERE experiment_id = ?"
    tables.execute(update, [here.as_uri(), experiment])
    for table, key, column, parent in (
        ("runs", "run_uuid", "artifact_uri", here),
        ("logged_models", "model_id", "artifact_location", here / "models"),
    ):
        places = tables.execute(f"SELECT {key}, {column} FROM {table} WHERE experiment_id = ?", [experiment])
        for name, uri in places.fetchall():
            # Files that stayed behind, as when only the database was moved, are still found there.
            if uri.startswith("file:") and ((parent / name).exists() or _is_gone(_path(uri))):
                moved = (parent / name / "artifacts").as_uri()
                tables.execute(f"UPDATE {table} SET {column} = ? WHERE {key} = ?", [moved, name])


def _has_moved(tables: sqlite3.Connection, experiment: int, old: Path, here: Path) -> bool:
    """Whether this is an experiment of ours that came here with the store. A shared store holds others too."""
    sources = tables.execute(
        "SELECT runs.run_uuid, value FROM runs LEFT JOIN tags "
        "ON tags.run_uuid = runs.run_uuid AND key = 'mlflow.source.name' WHERE experiment_id = ?",
        [experiment],
    ).fetchall()
    ours = [run for run, source in sources if source == "graphpoison"]
    if any((here / run).exists() for run in ours):
        is_link = os.path.exists(old) and old.samefile(here)
        return not is_link
    # None of its files came along. It is ours only if it looks in every way as we make them, and has lost its folder.
    tags = tables.execute("SELECT key, value FROM experiment_tags WHERE experiment_id = ?", [experiment])
    has_only_our_runs = bool(ours) and len(ours) == len(sources)
    has_our_tags = TRAINING_VIEW.items() <= set(tags)
    return has_only_our_runs and has_our_tags and _is_gone(old)


def follow_move(database: Path) -> None:
    """MLflow keeps absolute paths. Once the store has been moved or copied, point ours at its new place."""
    here = database.parent / ARTIFACTS
    with closing(sqlite3.connect(database, timeout=_WAIT_FOR_WRITERS)) as tables, tables:
        elsewhere = tables.execute(
            "SELECT experiment_id, artifact_location FROM experiments "
            "WHERE artifact_location LIKE ? AND artifact_location != ?",
            [f"file:%/{ARTIFACTS}", here.as_uri()],
        )
        for experiment, location in elsewhere.fetchall():
            old = _path(location)
            if _has_moved(tables, experiment, old, here):
                _move_artifacts(tables, experiment, here)
                _move_folder_tags(tables, experiment, old, here)


def _schema_fault(database: Path, revision: str) -> str | None:
    from mlflow.store.db.utils import _get_latest_schema_revision

    if revision == _get_latest_schema_revision():
        return None
    migrations = Path(str(files("mlflow.store.db_migrations")), "versions").glob("*.py")
    if any(revision in script.read_text(encoding="utf-8") for script in migrations):
        return f"is from an older MLflow. Keep a copy, and run `mlflow db upgrade {sqlite_uri(database)}`."
    return (
        f"is from a newer MLflow than the installed {version('mlflow')}. Run `pip install --upgrade mlflow`."
    )


def fault_of(database: Path) -> str | None:
    """What is wrong with the file and how to fix it, as the rest of a sentence. It takes a full read."""
    damaged = "is damaged. Move it away, and `graphpoison log` makes a new one from the runs' folders."
    try:
        with closing(sqlite3.connect(f"{database.as_uri()}?mode=ro", uri=True, timeout=0)) as tables:
            if tables.execute("PRAGMA quick_check").fetchone() != ("ok",):
                return damaged
            stored = tables.execute("SELECT version_num FROM alembic_version").fetchone()
    except sqlite3.DatabaseError as error:
        if error.sqlite_errorcode == sqlite3.SQLITE_BUSY:
            return "is locked by another program. End that program."
        primary_code = error.sqlite_errorcode & 0xFF
        return damaged if primary_code in _DAMAGE else None
    return _schema_fault(database, stored[0]) if stored else damaged
