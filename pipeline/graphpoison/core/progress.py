"""What the command is waiting for, on standard error. The library is silent.

A terminal gets one line that names the steps under way, with a bar for the innermost. A thread redraws it, so it
stays alive inside one long call. A log gets a plain line for each step that takes long, and nothing else.
"""

import os
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field

_SHOWN_AFTER = 1.0  # seconds; the line of a shorter step would only flicker
_LOGGED_AFTER = 4.0  # seconds; shorter steps would fill a log
_TICK = 0.2  # seconds between redraws
_USUAL_WIDTH = 80  # of a terminal that does not tell its own
_SLIDER = 12  # characters, in which a mark moves while the amount of work is unknown

_enabled = False


@dataclass(eq=False)
class Bar:
    """One step under way. Without a `total` or a `unit`, it shows only that time passes."""

    description: str
    total: float | None
    unit: str | None
    n: float = 0  # done so far
    start: float = field(default_factory=time.monotonic)
    is_logged: bool = False

    def update(self, done: float = 1) -> None:
        self.n += done

    @property
    def seconds(self) -> float:
        return time.monotonic() - self.start

    def text(self, title: str, width: int) -> str:
        from tqdm import tqdm

        if not self.total and not self.unit:
            position = int(self.seconds / _TICK) % _SLIDER
            mark = "#".rjust(position + 1).ljust(_SLIDER)
            return f"{title} |{mark}| {tqdm.format_interval(self.seconds)}"
        return tqdm.format_meter(
            self.n,
            self.total,
            self.seconds,
            ncols=width,
            prefix=title,
            ascii=True,
            unit=self.unit or "step",
            unit_scale=self.unit == "B",
            bar_format=None if self.unit else "{l_bar}{bar}| {elapsed}<{remaining}",
        )


class _Display:
    """The steps under way in this process, and the line that shows them."""

    def __init__(self) -> None:
        self.lock = threading.RLock()
        self.bars: list[Bar] = []  # the outermost first
        self._n_drawn = 0  # characters now on the line
        self._is_ticking = False

    def _put(self, line: str) -> None:
        """The cursor goes back to the start, so that what another process prints replaces the line."""
        if line or self._n_drawn:
            print(f"\r{line.ljust(self._n_drawn)}", end="\r", file=sys.stderr, flush=True)
        self._n_drawn = len(line)

    def _draw(self) -> None:
        width = _USUAL_WIDTH
        with suppress(OSError):
            width = os.get_terminal_size(sys.stderr.fileno()).columns or width
        self._n_drawn = min(self._n_drawn, width - 1)  # a line that wraps cannot be erased
        shown = [bar for bar in self.bars if bar.seconds >= _SHOWN_AFTER]
        if not shown:
            self._put("")
            return
        title = ": ".join(bar.description for bar in shown[-2:])
        if len(title) > width - 2 * _SLIDER:  # it would leave no room for the bar
            title = shown[-1].description
        self._put(shown[-1].text(title, width - 1)[: width - 1])

    def _log(self) -> None:
        long = [bar for bar in self.bars if bar.seconds >= _LOGGED_AFTER]
        if long and not long[-1].is_logged:
            print(f"{': '.join(bar.description for bar in long)} ...", file=sys.stderr, flush=True)
            for bar in long:
                bar.is_logged = True

    def refresh(self) -> None:
        with self.lock, suppress(OSError, ValueError):  # a closed stream must not cost the result
            if not self.bars:
                self._put("")
            elif sys.stderr.isatty():
                self._draw()
            else:
                self._log()

    def _tick(self) -> None:
        while True:
            time.sleep(_TICK)
            with self.lock:
                self._is_ticking = bool(self.bars)
                if not self._is_ticking:
                    return
                self.refresh()

    def add(self, bar: Bar) -> None:
        with self.lock:
            self.bars.append(bar)
            if not self._is_ticking:
                with suppress(RuntimeError):  # a limit on threads or memory
                    threading.Thread(target=self._tick, daemon=True).start()
                    self._is_ticking = True

    def remove(self, bar: Bar) -> None:
        with self.lock:
            self.bars = [other for other in self.bars if other is not bar]
            if not self.bars:
                self.refresh()

    def write(self, text: str) -> None:
        with self.lock:
            self._put("")
            print(text, file=sys.stderr)


_display = _Display()
if hasattr(os, "register_at_fork"):  # a child has no ticking thread, and may inherit a lock that is held
    os.register_at_fork(after_in_child=_display.__init__)  # type: ignore[misc]


def enable() -> None:
    """Show progress from now on. Only the command does this."""
    global _enabled
    _enabled = True


@contextmanager
def progress(description: str, total: float | None = None, unit: str | None = None) -> Iterator[Bar]:
    """Name the step that this block, or this decorated function, runs. A `total` adds a percentage."""
    bar = Bar(description, total, unit)
    if not _enabled:
        yield bar
        return
    try:
        _display.add(bar)
        yield bar
    finally:
        _display.remove(bar)


def write(text: str) -> None:
    """A line on standard error, clear of any bar."""
    _display.write(text)


def explain_wait(text: str) -> None:
    """Tell the user of the command why it waits."""
    if _enabled:
        write(text)
