"""A terminal gets one living line, and a log gets plain ones."""

import io
import sys
import time

import pytest

from graphpoison.core import progress
from graphpoison.core.errors import print_warning


class Stream(io.StringIO):
    is_terminal = False

    def isatty(self):
        return self.is_terminal

    def wait_for(self, text):
        """Without a call into `progress`, as inside one long computation."""
        for _ in range(2000):
            if text in self.getvalue():
                return
            time.sleep(0.005)
        pytest.fail(f"{text!r} never came: {self.getvalue()!r}")

    def screen(self):
        lines = []
        for written in self.getvalue().split("\n"):
            line = ""
            for part in written.split("\r"):
                line = part + line[len(part) :]
            lines.append(line.rstrip())
        return lines


@pytest.fixture
def watch(monkeypatch):
    def start(is_terminal, **settings):
        stream = Stream()
        stream.is_terminal = is_terminal
        monkeypatch.setattr(sys, "stderr", stream)
        quick = {"_enabled": True, "_SHOWN_AFTER": 0, "_LOGGED_AFTER": 0, "_TICK": 0.002}
        for name, value in (quick | settings).items():
            monkeypatch.setattr(progress, name, value)
        return stream

    return start


def test_a_terminal_is_told_the_steps_and_is_left_clean(watch):
    stream = watch(True)
    with progress.progress("Fitting"):
        stream.wait_for("Fitting |")
        with progress.progress("Solving", 4) as bar:
            bar.update(3)
            stream.wait_for("Fitting: Solving:  75%")
            print_warning("odd")
    assert stream.screen() == ["warning: odd", ""]


def test_a_log_gets_one_plain_line_for_each_long_step(watch):
    stream = watch(False)
    with progress.progress("Fitting"):
        stream.wait_for("Fitting")
        with progress.progress("Solving", 4):
            stream.wait_for("Solving")
            time.sleep(0.02)
        time.sleep(0.02)
    assert stream.getvalue() == "Fitting ...\nFitting: Solving ...\n"


@pytest.mark.parametrize("is_terminal", [True, False])
@pytest.mark.parametrize("settings", [{"_enabled": False}, {"_SHOWN_AFTER": 1e3, "_LOGGED_AFTER": 1e3}])
def test_the_library_and_short_steps_are_silent(watch, is_terminal, settings):
    stream = watch(is_terminal, **settings)
    with progress.progress("Fitting"):
        time.sleep(0.02)
    assert stream.getvalue() == ""
