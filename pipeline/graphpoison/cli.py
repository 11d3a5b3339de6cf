"""The `graphpoison` command. Imports are late, so that each command loads only what it uses."""

import argparse
import io
import os
import re
import signal
import sys
from collections.abc import Iterable
from pathlib import Path
from typing import Any, NoReturn

from graphpoison import __version__
from graphpoison.core import progress
from graphpoison.core.errors import GraphPoisonError, describe, printable
from graphpoison.core.files import cache_folder
from graphpoison.run.tracking import tracker

_LEFT_TO_HYDRA = ("--hydra-help", "--shell-completion", "-sc")
_OVERRIDE = r"(hydra|tracking|dataset)\..*="
_USAGE = {
    "predict": "predict FOLDER FILE [overrides]",
    "explain": "explain FOLDER ROW [FILE]",
    "redraw": "redraw FOLDER [metric=NAME] [x=KEY]",
    "ui": "ui [--port NUMBER]",
    "cache": "cache [clear]",
    "stage": "stage NAME",
}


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


def _config_flags(flags: argparse.Namespace) -> list[str]:
    """The flags that say where the config is, for a command that repeats this one."""
    words = []
    if flags.config_dir:
        words.append(f"--config-dir={flags.config_dir}")
    if flags.config_path:
        words.append(f"--config-path={flags.config_path}")
    if flags.config_name != "config":
        words.append(f"--config-name={flags.config_name}")
    return words


def _show(hydra: Any, flags: argparse.Namespace, overrides: list[str], sweep: bool) -> None:
    """`--cfg` and `--info`. Of a sweep they list the jobs, and show the first."""
    if sweep:
        from graphpoison.run.sweep.grids import grid, sweep_config

        config = sweep_config(hydra, overrides)
        jobs = grid(hydra, overrides, config.hydra.sweeper.get("params"))
        for number, job in enumerate(jobs):
            one_line = " ".join(" ".join(job).split())
            print(printable(f"# job {number}: {one_line}"))
        print("# Job 0 has this config:")
        overrides = [*config.hydra.overrides.hydra, *jobs[0]]
    if flags.cfg:
        hydra.show_config(overrides, flags.cfg, flags.package, flags.resolve)
    else:
        hydra.show_info(overrides, flags.info)


def _sets(overrides: list[str], key: str) -> bool:
    return any(text.startswith(f"{key}=") for text in overrides)


def _run(flags: argparse.Namespace, arguments: list[str], audited: str | None = None) -> int:
    """One run or a sweep. `audited` is the file, if the command is `audit`."""
    for text in arguments:
        if text.startswith("-"):
            raise GraphPoisonError(f"There is no option {text}. Settings are written key=value: see --help.")
    if (flags.package or flags.resolve) and not flags.cfg:
        raise _usage("--cfg job [--package KEY] [--resolve] [overrides]")
    overrides = [re.sub(r"^\+experiment=", "experiment=", text) for text in arguments]
    sweep = flags.multirun or "hydra.mode=MULTIRUN" in overrides or _sets(overrides, "experiment")
    if sweep and not _sets(overrides, "hydra.sweep.dir"):
        overrides = [re.sub(r"^hydra\.run\.dir=", "hydra.sweep.dir=", text) for text in overrides]
    only_shows = flags.cfg or flags.info
    # The tracker starts first, so that it imports MLflow while this process imports the rest.
    with tracker.in_background(preload=not only_shows and "tracking.enabled=false" not in overrides):
        from graphpoison.run.config.composing import as_typed
        from graphpoison.run.single import audit_overrides, run_once

        overrides = as_typed(overrides, sweep)
        typed_audit = []
        if audited is not None:
            overrides = audit_overrides(audited, overrides)
            typed_audit = [audited, *arguments, *_config_flags(flags)]
        with _session(flags) as hydra:
            if only_shows:
                _show(hydra, flags, overrides, sweep)
                return 0
            if sweep:
                from graphpoison.run.sweep.run import run_sweep

                return run_sweep(hydra, overrides)
            return run_once(hydra, overrides, typed_audit)


def _paper(flags: argparse.Namespace, arguments: list[str]) -> int:
    if flags.multirun or flags.cfg or flags.info:
        raise _usage("paper [key=value ...], without -m, --cfg or --info")
    with tracker.in_background(preload="tracking.enabled=false" not in arguments), _session(flags) as hydra:
        from graphpoison.run.paper.run import run_paper

        return run_paper(hydra, arguments)


def _compose_and_run(arguments: list[str]) -> int:
    """The commands that compose a config, and so take Hydra's flags."""
    flags, arguments = _Flags().parse_known_args(arguments)
    match arguments:
        case ["audit"]:
            raise _usage("audit FILE [overrides]")
        case ["audit", file, *overrides]:
            return _run(flags, overrides, audited=file)
        case ["paper", *options]:
            return _paper(flags, options)
    return _run(flags, arguments)


def _ui(arguments: list[str]) -> None:
    from graphpoison.run.tracking.ui import DEFAULT_PORT, serve

    match " ".join(arguments).replace("=", " ").split():
        case []:
            serve(DEFAULT_PORT)
        case ["--port" | "-p" | "port", port] if port.isdigit():
            serve(int(port))
        case _:
            raise _usage(_USAGE["ui"])


def _cache(clears: bool) -> None:
    from graphpoison.run import cache

    if clears:
        cache.trim(0)
    sizes = [status.st_size for _, status in cache.entries()]
    print(f"{cache_folder()}: {len(sizes)} entries, {sum(sizes) / 1e9:.2f} of {cache.cap_bytes() / 1e9:g} GB")


def _help_entry(kind: Any, supports: Iterable[str]) -> str:
    """Two lines on a victim, threat or solver: what it is, and then what it is for and its options."""
    summary = (kind.__doc__ or "").partition("\n")[0]
    options = "".join(f"; {kind.prefix}{name}" for name in kind.option_names())
    return f"  {kind.name:<25}{summary}\n  {'':<25}For {', '.join(supports)}{options}"


def help_text() -> str:
    """The text of `--help`. Its lists of constraints, solvers and victims come from their declarations."""
    from graphpoison.attacks.solvers import Solver
    from graphpoison.attacks.threat import Threat
    from graphpoison.victims.model import Model

    threats = [kind for kind in Threat.catalog().values() if kind.name != "auto"]
    solver_entries = []
    for solver in Solver[Any].catalog().values():
        served = [threat.name for threat in threats if solver.fits(threat.problem_type)]
        solver_entries.append(_help_entry(solver, served))
    template = Path(__file__).with_name("help.txt").read_text(encoding="utf-8")
    return template.format(
        constraints="\n".join(_help_entry(threat, threat.tasks) for threat in threats),
        solvers="\n".join(solver_entries),
        victims="\n".join(_help_entry(victim, victim.tasks) for victim in Model.catalog().values()),
    )


def _leave_to_hydra() -> None:
    import hydra

    from graphpoison.run.config.composing import CONF

    hydra.main(str(CONF), "config", version_base="1.3")(lambda _: None)()  # it answers before any task runs


def _dispatch(arguments: list[str]) -> int:
    harmless = ("hydra.run.dir=", "tracking.")  # for `explain`, which writes and sends nothing
    match arguments:
        case _ if "--help" in arguments or "-h" in arguments:
            print(help_text(), end="")
        case _ if "--version" in arguments:
            print(f"graphpoison {__version__}")
        case _ if any(argument in _LEFT_TO_HYDRA for argument in arguments):
            _leave_to_hydra()
        # An override in the place of the file means that the file was forgotten.
        case ["predict", folder, file, *overrides] if not re.match(_OVERRIDE, file):
            from graphpoison.run.stored_model import predict_file

            predict_file(folder, file, overrides)
        case ["explain", folder, row, *overrides] if all(text.startswith(harmless) for text in overrides):
            from graphpoison.run.stored_model import explain_row

            explain_row(folder, row)
        case ["explain", folder, row, file, *overrides] if not re.match(_OVERRIDE, file):
            from graphpoison.run.stored_model import explain_row

            explain_row(folder, row, file, overrides)
        case ["redraw", folder, *options] if all(text.startswith(("metric=", "x=")) for text in options):
            from graphpoison.run.sweep.redraw import redraw

            redraw(Path(folder), **dict(text.split("=", 1) for text in options))
        case ["log", *folders]:
            from graphpoison.run.tracking.runs import log_missed

            log_missed([Path(folder) for folder in folders or ["outputs"]])
        case ["stage", name]:
            from graphpoison.run.dvc.stages import run_stage

            return run_stage(name)
        case ["ui", *options]:
            _ui(options)
        case ["cache"] | ["cache", "clear"]:
            _cache(clears="clear" in arguments)
        case [command, *_] if command in _USAGE:
            raise _usage(_USAGE[command])
        case _:
            return _compose_and_run(arguments)
    return 0


class _Pipe(io.FileIO):
    """Drops what is written once its reader has left, as `head` does."""

    def write(self, data: Any) -> int:
        try:
            return super().write(data)
        except BrokenPipeError:
            return len(data)


def _make_printing_safe() -> None:
    """Neither a closed pipe nor a letter that the terminal lacks may fail a run."""
    if not sys.stdout.isatty():
        pipe = io.BufferedWriter(_Pipe(sys.stdout.fileno(), "w", closefd=False))
        sys.stdout = io.TextIOWrapper(pipe, sys.stdout.encoding, line_buffering=True)
    sys.stdout.reconfigure(errors="backslashreplace")  # type: ignore[union-attr]


def main(arguments: list[str] | None = None) -> int:
    """Run the command, and return its exit status. Without `arguments` it takes those of the process."""
    progress.enable()
    if arguments is None:  # the process is ours: let `kill` end it as cleanly as Ctrl-C does
        _make_printing_safe()
        signal.signal(signal.SIGTERM, signal.default_int_handler)
        arguments = sys.argv[1:]
    try:
        return _dispatch(arguments)
    except KeyboardInterrupt:
        print(
            "\nInterrupted. Finished solves and jobs are kept, so the same command resumes.", file=sys.stderr
        )
        return 128 + signal.SIGINT  # as shells report it
    except (GraphPoisonError, OSError, MemoryError, ModuleNotFoundError) as error:
        if os.environ.get("HYDRA_FULL_ERROR") == "1":
            raise
        print(f"error: {printable(describe(error))}", file=sys.stderr)
        return 1
