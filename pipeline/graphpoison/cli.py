"""The `graphpoison` command. Imports are late, so that each command loads only what it uses."""

import argparse
import os
import re
import signal
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any, NoReturn

from graphpoison import __version__
from graphpoison.core import progress
from graphpoison.core.errors import GraphPoisonError, describe, printable
from graphpoison.run.tracking import tracker

_LEFT_TO_HYDRA = ("--hydra-help", "--shell-completion", "-sc")


def _usage(text: str) -> GraphPoisonError:
    return GraphPoisonError(f"Usage: graphpoison {text}. See --help.")


class _Flags(argparse.ArgumentParser):
    """Hydra's own flags, which may stand anywhere among the other arguments."""

    def __init__(self) -> None:
        super().__init__(add_help=False, allow_abbrev=False)
        self.add_argument("--multirun", "-m", action="store_true")
        self.add_argument("--config-dir", "-cd", type=Path)
        self.add_argument("--config-path", "-cp", type=Path)
        self.add_argument("--config-name", "-cn", default="config")
        self.add_argument("--cfg", "-c", choices=("job", "hydra", "all"))
        self.add_argument("--package", "-p")
        self.add_argument("--resolve", action="store_true")
        self.add_argument("--info", "-i", nargs="?", const="all")

    def error(self, message: str) -> NoReturn:
        raise GraphPoisonError(f"{message[0].upper()}{message[1:]}. See --help.")


def _session(flags: argparse.Namespace) -> Any:
    from graphpoison.run.config.composing import CONF, hydra_session

    return hydra_session(flags.config_path or CONF, flags.config_dir, flags.config_name)


def _show(hydra: Any, flags: argparse.Namespace, overrides: list[str], sweep: bool) -> int:
    """`--cfg` and `--info`. Of a sweep they list the jobs, and show the first."""
    if sweep:
        from graphpoison.run.sweep.grids import grid, sweep_config

        config = sweep_config(hydra, overrides)
        jobs = grid(hydra, overrides, config.hydra.sweeper.get("params"))
        for number, job in enumerate(jobs):
            print(printable(f"# job {number}: {' '.join(' '.join(job).split())}"))
        print("# Job 0 has this config:")
        overrides = [*config.hydra.overrides.hydra, *jobs[0]]
    if flags.cfg:
        hydra.show_config(overrides, flags.cfg, flags.package, flags.resolve)
    else:
        hydra.show_info(overrides, flags.info)
    return 0


def _run(flags: argparse.Namespace, arguments: list[str], audited: str | None = None) -> int:
    overrides = [re.sub(r"^\+experiment=", "experiment=", text) for text in arguments]
    only_shows = flags.cfg or flags.info
    has_preset = any(text.startswith("experiment=") for text in overrides)
    sweep = flags.multirun or "hydra.mode=MULTIRUN" in overrides or has_preset
    if sweep and not any(text.startswith("hydra.sweep.dir=") for text in overrides):
        overrides = [re.sub("^hydra.run.dir=", "hydra.sweep.dir=", text) for text in overrides]
    for unknown in (text for text in overrides if text.startswith("-")):
        raise GraphPoisonError(f"There is no option {unknown}. Settings are written key=value: see --help.")
    if (flags.package or flags.resolve) and not flags.cfg:
        raise _usage("--cfg job [--package KEY] [--resolve] [overrides]")
    with tracker.in_background(preload=not only_shows and "tracking.enabled=false" not in overrides):
        from graphpoison.run.config.composing import as_typed
        from graphpoison.run.single import audit_overrides, run_once

        overrides = as_typed(overrides, sweep)
        if audited is not None:
            overrides = audit_overrides(audited, overrides)
        with _session(flags) as hydra:
            if only_shows:
                return _show(hydra, flags, overrides, sweep)
            if not sweep:
                places = {name: getattr(flags, name) for name in ("config_dir", "config_path", "config_name")}
                own = [
                    f"--{name.replace('_', '-')}={at}"
                    for name, at in places.items()
                    if at not in (None, "config")
                ]
                return run_once(hydra, overrides, () if audited is None else [audited, *arguments, *own])
            from graphpoison.run.sweep.run import run_sweep

            return run_sweep(hydra, overrides)


def _study(arguments: list[str]) -> int:
    """The commands that compose a config."""
    flags, arguments = _Flags().parse_known_args(arguments)
    match arguments:
        case ["audit"]:
            raise _usage("audit FILE [overrides]")
        case ["audit", file, *overrides]:
            return _run(flags, overrides, audited=file)
        case ["paper", *options]:
            if flags.multirun or flags.cfg or flags.info:
                raise _usage("paper [key=value ...], without -m, --cfg or --info")
            with (
                tracker.in_background(preload="tracking.enabled=false" not in options),
                _session(flags) as hydra,
            ):
                from graphpoison.run.paper.run import run_paper

                return run_paper(hydra, options)
    return _run(flags, arguments)


def _ui(arguments: list[str]) -> int:
    from graphpoison.run.tracking.ui import serve

    match " ".join(arguments).replace("=", " ").split():
        case []:
            serve(5000)
        case ["--port" | "-p" | "port", port] if port.isdigit():
            serve(int(port))
        case _:
            raise _usage("ui [--port NUMBER]")
    return 0


def _log(arguments: list[str]) -> int:
    from graphpoison.run.tracking.runs import log_missed

    return log_missed([Path(text) for text in arguments or ["outputs"]])


def _cache(arguments: list[str]) -> int:
    from graphpoison.core.files import cache_folder
    from graphpoison.run import cache

    if arguments not in ([], ["clear"]):
        raise _usage("cache [clear]")
    if arguments:
        cache.trim(0)
    sizes = [status.st_size for _, status in cache.entries()]
    print(f"{cache_folder()}: {len(sizes)} entries, {sum(sizes) / 1e9:.2f} of {cache.cap_bytes() / 1e9:g} GB")
    return 0


def _stage(arguments: list[str]) -> int:
    from graphpoison.run.dvc.stages import run_stage

    if len(arguments) != 1:
        raise _usage("stage NAME")
    return run_stage(arguments[0])


def _predict(arguments: list[str]) -> int:
    from graphpoison.run.stored_model import predict_file

    if len(arguments) < 2 or (
        arguments[1].startswith(("hydra.", "tracking.", "dataset.")) and "=" in arguments[1]
    ):
        raise _usage("predict FOLDER FILE [overrides]")
    return predict_file(arguments[0], arguments[1], arguments[2:])


def _explain(arguments: list[str]) -> int:
    from graphpoison.run.stored_model import explain_row

    if len(arguments) < 2 or any(
        not text.startswith(("hydra.run.dir=", "tracking.")) for text in arguments[2:]
    ):
        raise _usage("explain FOLDER ROW")
    return explain_row(*arguments[:2])  # it writes and sends nothing, so those two keys do no harm


def _ask_hydra() -> int:
    import hydra

    from graphpoison.run.config.composing import CONF

    def show(_: object) -> None:
        """Hydra answers these flags before it would call this."""

    hydra.main(str(CONF), "config", version_base="1.3")(show)()
    return 0


_COMMANDS: dict[str, Callable[[list[str]], int]] = {
    "predict": _predict,
    "explain": _explain,
    "ui": _ui,
    "log": _log,
    "cache": _cache,
    "stage": _stage,
}


def _dispatch(arguments: list[str]) -> int:
    if "--help" in arguments or "-h" in arguments:
        from graphpoison.run.help import help_text

        print(help_text(), end="")
        return 0
    if "--version" in arguments:
        print(f"graphpoison {__version__}")
        return 0
    if any(argument in _LEFT_TO_HYDRA for argument in arguments):
        return _ask_hydra()
    if arguments and arguments[0] in _COMMANDS:
        return _COMMANDS[arguments[0]](arguments[1:])
    return _study(arguments)


def main(arguments: list[str] | None = None) -> int:
    progress.enable()
    if arguments is None:  # the process is ours: let `kill` end it as cleanly as Ctrl-C does
        sys.stdout.reconfigure(errors="backslashreplace")  # type: ignore[union-attr]
        signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        return _dispatch(sys.argv[1:] if arguments is None else arguments)
    except KeyboardInterrupt:
        print("\nInterrupted. Finished solves are cached, so the same command resumes.", file=sys.stderr)
        return 130
    except (GraphPoisonError, OSError, MemoryError) as error:
        if os.environ.get("HYDRA_FULL_ERROR") == "1":
            raise
        print(f"error: {printable(describe(error))}", file=sys.stderr)
        return 1
