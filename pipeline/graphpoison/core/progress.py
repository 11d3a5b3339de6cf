"""Progress bars on standard error: off in the library, on in the command."""

import sys
from typing import Any

_enabled = False


def enable() -> None:
    global _enabled
    _enabled = True


def progress(description: str, total: float | None = None, unit: str | None = None) -> Any:
    """A tqdm bar that appears once a step has run for two seconds. Without `unit` it shows a percentage."""
    from tqdm import tqdm

    return tqdm(
        desc=description,
        total=total,
        unit=unit or "step",
        unit_scale=unit == "B",
        bar_format="{l_bar}{bar}| {elapsed}<{remaining}" if total and not unit else None,
        disable=not _enabled,
        delay=2,
        leave=False,
        mininterval=0.2 if sys.stderr.isatty() else 10,
    )


def say(text: str) -> None:
    """Tell the user of the command why it waits."""
    if _enabled:
        from tqdm import tqdm

        tqdm.write(text, file=sys.stderr)
