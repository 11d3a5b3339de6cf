"""The `graphpoison` command. Imports are late, so that each command loads only what it uses."""

import os
import re
import signal
import sys
from collections.abc import Callable
from pathlib import Path

from graphpoison import __version__, progress
from graphpoison.errors import GraphPoisonError, describe, printable
from graphpoison.workflow.tracking import tracker

_SWEEP_FLAGS = ("-m", "--multirun")
_HYDRA_FLAGS = ("--cfg", "-c", "--info", "-i", "--hydra-help", "--shell-completion", "-sc")


def _usage(text: str) -> GraphPoisonError:
    return GraphPoisonError(f"Usage: graphpoison {text}. See --help.")


def _run(arguments: list[str], audited: str | None = None) -> int:
    arguments = [re.sub(r"^\+experiment=", "experiment=", text) for text in arguments]
    sweep = any(
        text in (*_SWEEP_FLAGS, "hydra.mode=MULTIRUN") or text.startswith("experiment=") for text in arguments
    )
    overrides = [argument for argument in arguments if argument not in _SWEEP_FLAGS]
    if sweep and not any(text.startswith("hydra.sweep.dir=") for text in overrides):
        overrides = [re.sub("^hydra.run.dir=", "hydra.sweep.dir=", text) for text in overrides]
    for unknown in (text for text in overrides if text.startswith("-")):
        raise GraphPoisonError(f"There is no option {unknown}. Settings are written key=value: see --help.")
    with tracker.in_background(wanted="tracking.enabled=false" not in overrides):
        from graphpoison.workflow.config.composing import as_typed, hydra_session
        from graphpoison.workflow.single import audit_overrides, run_once

        overrides = as_typed(overrides, sweep)
        if audited is not None:
            overrides = audit_overrides(audited, overrides)
        with hydra_session() as hydra:
            if not sweep:
                return run_once(hydra, overrides, with_report=audited is not None)
            from graphpoison.workflow.sweep.run import run_sweep

            return run_sweep(hydra, overrides)


def _audit(arguments: list[str]) -> int:
    if not arguments or arguments[0] in _SWEEP_FLAGS:
        raise _usage("audit FILE [overrides]")
    return _run(arguments[1:], audited=arguments[0])


def _paper(arguments: list[str]) -> int:
    with tracker.in_background():
        from graphpoison.workflow.paper.run import run_paper

        return run_paper(arguments)


def _ui(arguments: list[str]) -> int:
    from graphpoison.workflow.tracking.ui import serve

    match " ".join(arguments).replace("=", " ").split():
        case []:
            serve(5000)
        case ["--port" | "-p" | "port", port] if port.isdigit():
            serve(int(port))
        case _:
            raise _usage("ui [--port NUMBER]")
    return 0


def _log(arguments: list[str]) -> int:
    from graphpoison.workflow.tracking.runs import log_missed

    print(f"Sent {log_missed([Path(text) for text in arguments or ['outputs']])} runs to MLflow.")
    return 0


def _cache(arguments: list[str]) -> int:
    from graphpoison.files import cache_folder
    from graphpoison.workflow.storage import cache

    if arguments not in ([], ["clear"]):
        raise _usage("cache [clear]")
    if arguments:
        cache.trim(0)
    sizes = [status.st_size for _, status in cache.entries()]
    print(f"{cache_folder()}: {len(sizes)} entries, {sum(sizes) / 1e9:.2f} of {cache.cap_bytes() / 1e9:g} GB")
    return 0


def _stage(arguments: list[str]) -> int:
    from graphpoison.workflow.dvc import run_stage

    if len(arguments) != 1:
        raise _usage("stage NAME")
    run_stage(arguments[0])
    return 0


def _inspect_config() -> int:
    import hydra

    from graphpoison.workflow.config.composing import CONF

    def show(_: object) -> None:
        """Hydra answers these flags before it would call this."""

    hydra.main(str(CONF), "config", version_base="1.3")(show)()
    return 0


_COMMANDS: dict[str, Callable[[list[str]], int]] = {
    "audit": _audit,
    "paper": _paper,
    "ui": _ui,
    "log": _log,
    "cache": _cache,
    "stage": _stage,
}


def _dispatch(arguments: list[str]) -> int:
    if "--help" in arguments or "-h" in arguments:
        from graphpoison.help import help_text

        print(help_text(), end="")
        return 0
    if "--version" in arguments:
        print(f"graphpoison {__version__}")
        return 0
    if any(argument.partition("=")[0] in _HYDRA_FLAGS for argument in arguments):
        return _inspect_config()
    if arguments and arguments[0] in _COMMANDS:
        return _COMMANDS[arguments[0]](arguments[1:])
    return _run(arguments)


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
