"""Send run folders to MLflow, from a second process where there is one.

Importing MLflow and opening its store take longer than a small run does, so the command starts a process that
does both meanwhile. It reads one request a line. If its input ends without a goodbye, the command was killed,
and it marks the runs that were under way as failed.
"""

import json
import os
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from subprocess import PIPE, Popen
from typing import Any

from graphpoison.core.errors import GraphPoisonError, print_warning
from graphpoison.core.progress import progress

_RETRY_AFTER = 60.0  # seconds; a store that has just failed would only delay every job in turn
_DYING_TIME = 10.0  # seconds that a killed process may need to give up its locks

_process: Popen[str] | None = None
_asked = False  # whether that process has been given any request
_failed_at: float | None = None  # when the store last failed


@progress("Recording in MLflow")
def _log(folder: Path, is_parent: bool = False, end_killed: bool = False) -> None:
    """Tell the store how the folder's run stands. A store that fails must not cost the result."""
    from graphpoison.run.status import read_status
    from graphpoison.run.tracking import runs
    from graphpoison.run.tracking.store import StoreError, explained, open_store, tracking_uri

    global _failed_at
    if _failed_at is not None and time.monotonic() - _failed_at < _RETRY_AFTER:
        return
    try:
        with explained(folder):
            store = open_store(tracking_uri())
            runs.send_run(store, folder, read_status(folder), is_waiting=is_parent)
            if end_killed:
                runs.end_killed_runs(store)
    except GraphPoisonError as error:
        if isinstance(error, StoreError):  # a fault of this folder alone must not cost the next their records
            _failed_at = time.monotonic()
        print_warning(f"{error} Results stay on disk; send them later with `graphpoison log`.")


def _ask(request: str, *arguments: Any) -> bool:
    """Hand a request to the second process, and tell whether there is one to take it."""
    global _asked
    if _process is None or _process.stdin is None:
        return False
    _asked = True
    try:
        print(json.dumps([request, *arguments]), file=_process.stdin, flush=True)
    except OSError:
        return False
    return True


def watch(folder: Path) -> None:
    """Have this run marked as failed if the command is killed."""
    _ask("watch", str(folder.absolute()))


def begin(folder: Path, is_parent: bool) -> None:
    """Show the run as running. After `wait`, a parent's status holds its `run_id`."""
    is_handed_over = _ask("begin", str(folder.absolute()), is_parent)
    if is_parent and not is_handed_over:  # its jobs need its id; any other run can wait for its end
        _log(folder, is_parent)


def send(folder: Path) -> None:
    """Send a run that has ended."""
    if not _ask("send", str(folder.absolute())):
        _log(folder)


@progress("Recording in MLflow")
def wait() -> None:
    """Return once all that was sent has been dealt with."""
    if _ask("reply") and _process is not None and _process.stdout is not None:
        while _process.stdout.readline() not in ("done\n", ""):
            pass


@contextmanager
def in_background(preload: bool = True) -> Iterator[None]:
    """Keep the second process for this block. With `preload`, it imports MLflow before it is asked."""
    global _process, _asked
    command = [sys.executable, "-P", "-m", __name__, "preload" if preload else "wait"]
    one_thread = os.environ | {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}
    # In a session of its own it outlives Ctrl-C and a kill, and records the interrupted run.
    with Popen(
        command, stdin=PIPE, stdout=PIPE, text=True, env=one_thread, start_new_session=True
    ) as process:
        _process = process
        _asked = False
        try:
            yield
        finally:
            if _asked:
                _ask("goodbye")
            else:  # refused before any run began
                process.kill()
            _process = None
            with suppress(OSError):  # it may be dead, and the run is none the worse
                process.stdin.close()  # type: ignore[union-attr]


def _record_the_kill(watched: list[Path]) -> None:
    from graphpoison.run.tracking.runs import mark_killed_within

    # All folders are marked first, as the store may be slow or down.
    killed = []
    for folder in watched:
        with suppress(GraphPoisonError, OSError):  # `graphpoison log` reports it
            killed += mark_killed_within(folder, _DYING_TIME)
    for folder in killed:
        _log(folder)


def _serve() -> None:
    """The second process."""
    if "preload" in sys.argv:
        from graphpoison.run.tracking.store import import_mlflow

        import_mlflow()
    watched: list[Path] = []
    is_first = True
    for line in sys.stdin:
        match json.loads(line):
            case ["watch", folder]:
                watched.append(Path(folder))
            case ["begin", folder, is_parent]:
                _log(Path(folder), is_parent, end_killed=is_first)
                is_first = False
            case ["send", folder]:
                _log(Path(folder))
            case ["reply"]:
                with suppress(BrokenPipeError):  # the command was killed
                    print("done", flush=True)
            case ["goodbye"]:
                break
    else:  # no goodbye
        _record_the_kill(watched)
    os._exit(0)  # unloading MLflow takes a noticeable time, and all is written


if __name__ == "__main__":
    _serve()
