"""Run one measurement in a fresh process, and report it."""

import json
import os
import shutil
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import psutil

ROOT = Path(__file__).resolve().parents[1]


@dataclass(frozen=True)
class Measured:
    seconds: float
    gigabytes: float  # peak resident memory, of the process and its children together
    result: Any
    processor_seconds: float = 0


def data_file(name: str) -> Path:
    path = Path(os.environ.get("GRAPHPOISON_DATA", ".")).absolute() / name
    if not path.exists():
        raise FileNotFoundError(f"{name} is not in $GRAPHPOISON_DATA")
    return path


def _watch(pid: int, peak: list[int], done: threading.Event) -> None:
    while not done.wait(0.25):
        with suppress(psutil.Error):
            process = psutil.Process(pid)
            peak[0] = max(peak[0], sum(p.memory_info().rss for p in [process, *process.children(True)]))


class Bench:
    def __init__(self, scratch: Path) -> None:
        self.scratch, self.disagreements = scratch, 0
        self.environment = os.environ | {
            "GRAPHPOISON_CACHE": str(scratch / "cache"),
            "GRAPHPOISON_DATA": str(data_file("")),
            "PYTHONPATH": os.pathsep.join([str(ROOT), str(ROOT / "pipeline")]),
            "MLFLOW_DISABLE_TELEMETRY": "true",
        }
        for name in ("MLFLOW_TRACKING_URI", "PYTHONDONTWRITEBYTECODE"):
            self.environment.pop(name, None)

    def python(self, *arguments: str) -> Measured:
        with tempfile.TemporaryFile("w+") as out, tempfile.TemporaryFile("w+") as errors:
            start, peak, done = time.perf_counter(), [0], threading.Event()
            command = [sys.executable, *arguments]
            process = subprocess.Popen(
                command, cwd=self.scratch, env=self.environment, stdout=out, stderr=errors
            )
            threading.Thread(target=_watch, args=(process.pid, peak, done), daemon=True).start()
            _, process.returncode, usage = os.wait4(process.pid, 0)
            seconds = time.perf_counter() - start
            done.set()
            out.seek(0)
            errors.seek(0)
            if process.returncode:
                raise RuntimeError(f"{' '.join(arguments)} failed:\n{errors.read()[-2000:]}")
            own_peak = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
            return Measured(
                seconds, max(peak[0], own_peak) / 1e9, out.read(), usage.ru_utime + usage.ru_stime
            )

    def call(self, function: Callable[..., Any], *arguments: Any) -> Measured:
        """`function` times itself, leaving out its loading, and returns a dictionary with `seconds`."""
        name = function.__name__
        script = f"import json; from {function.__module__} import {name}; print(json.dumps({name}(*{arguments!r})))"
        measured = self.python("-c", script)
        result = json.loads(measured.result.splitlines()[-1])
        return Measured(result["seconds"], measured.gigabytes, result)

    def command(self, *overrides: str) -> Measured:
        """The whole command, from start to exit. The result is its metrics with its stages' seconds."""
        folder = Path(tempfile.mkdtemp(dir=self.scratch))
        key = "hydra.sweep.dir" if "-m" in overrides else "hydra.run.dir"
        measured = self.python("-m", "graphpoison", *overrides, f"{key}={folder}")
        result = {"folder": folder, "stages": json.loads((folder / "status.json").read_text()).get("seconds")}
        result["processor_seconds"] = measured.processor_seconds
        if "-m" not in overrides:
            result |= json.loads((folder / "metrics.json").read_text())
        return Measured(measured.seconds, measured.gigabytes, result)

    def forget_solves(self) -> None:
        """The next run is a first run, parsing aside."""
        for entry in (self.scratch / "cache" / "entries").glob("*.npz"):
            if not entry.name.startswith("data-"):
                entry.unlink()

    def forget_store(self) -> None:
        shutil.rmtree(self.scratch / "outputs", ignore_errors=True)

    def agree(self, what: str, holds: bool) -> None:
        self.disagreements += not holds
        print(f"{'agree' if holds else 'DISAGREE'}: {what}", flush=True)


def fastest(runs: Iterable[Measured]) -> Measured:
    return min(runs, key=lambda run: run.seconds)


def show(name: str, measured: Measured, against: float | None = None, of: str = "") -> None:
    ratio = "" if against is None else f"{measured.seconds / against:6.2f} x {of}"
    print(f"{name:<58}{measured.seconds:8.1f} s {measured.gigabytes:6.2f} GB  {ratio}", flush=True)
