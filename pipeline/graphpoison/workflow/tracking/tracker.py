"""Send run folders to MLflow, from a second process where there is one.

Importing MLflow and opening its store take longer than a small run does, so the command starts a helper
process that does both meanwhile. It reads one request a line, answers each, and ends when its input does.
"""

import json
import os
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

_RETRY_AFTER = 60.0  # seconds; a store that has just failed would only delay every job in turn

_helper: "subprocess.Popen[str] | None" = None
_asked = False
_failed_at: float | None = None


def _log(folder: Path) -> None:
    from graphpoison.workflow.tracking.runs import try_logging

    global _failed_at
    if _failed_at is not None and time.monotonic() - _failed_at < _RETRY_AFTER:
        return
    if problem := try_logging(folder):
        _failed_at = time.monotonic()
        print(
            f"warning: {problem} Results stay on disk; send them later with `graphpoison log`.",
            file=sys.stderr,
        )


def _ask(**request: str) -> bool:
    global _asked
    if _helper is None or _helper.stdin is None:
        return False
    _asked = True
    try:
        print(json.dumps(request), file=_helper.stdin, flush=True)
    except OSError:
        return False
    return True


def warm_up(experiment: str) -> None:
    """Have the helper open the store now."""
    _ask(experiment=experiment)


def send(folder: Path) -> None:
    if not _ask(folder=str(folder)):
        _log(folder)


def wait() -> None:
    """Return once all that was sent has been dealt with."""
    if _ask(reply="done") and _helper is not None and _helper.stdout is not None:
        while _helper.stdout.readline() not in ("done\n", ""):
            pass


@contextmanager
def in_background(wanted: bool = True) -> Iterator[None]:
    global _helper
    if not wanted:
        yield
        return
    command = [sys.executable, "-P", "-m", __name__]
    one_thread = os.environ | {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}
    # In a session of its own it outlives Ctrl-C, and records the interrupted run.
    with subprocess.Popen(
        command,
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
        env=one_thread,
        start_new_session=True,
    ) as helper:
        _helper = helper
        try:
            yield
        finally:
            if not _asked:  # refused before any run began
                helper.kill()
            _helper = None


def _serve() -> None:
    from graphpoison.workflow.tracking.store import import_mlflow, open_store, tracking_uri

    import_mlflow()
    for line in sys.stdin:
        request = json.loads(line)
        if "folder" in request:
            _log(Path(request["folder"]))
        elif "reply" in request:
            with suppress(BrokenPipeError):  # the command was killed
                print(request["reply"], flush=True)
        else:
            with suppress(Exception):  # the first folder reports it
                open_store(tracking_uri(), request["experiment"])
    os._exit(0)  # unloading MLflow takes a noticeable time, and all is written


if __name__ == "__main__":
    _serve()
