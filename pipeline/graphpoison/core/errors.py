"""The errors and the one warning that users are meant to see, and their text."""

import errno
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from graphpoison.core import progress


class GraphPoisonError(ValueError):
    """Input or settings that cannot be used. The message names the cause and the fix."""


class TooLargeError(GraphPoisonError):
    """Work that this machine has no room for."""


class GraphPoisonWarning(UserWarning):
    """A result that stands, but should be read with care."""


def describe(error: BaseException) -> str:
    """Any error as a message for the user, with the fix where one is known."""
    if isinstance(error, GraphPoisonError):
        return str(error)
    if isinstance(error, MemoryError):
        detail = f" ({error})" if str(error) else ""
        return f"Memory ran out{detail}. Give the run more, or use fewer rows with dataset.max_rows."
    if isinstance(error, ModuleNotFoundError):
        return f"{error}. Install its package, or all of graphpoison's dependencies with `pip install .` in its source."
    if isinstance(error, OSError):
        fix = "Check the path, its permissions and the disk."
        if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):  # a full disk, quota or file
            fix = "Free some space there, or write to another disk."
        return f"{error.filename or 'A file'}: {error.strerror or error}. {fix}"
    return f"{type(error).__name__}: {error}".removesuffix(": ")


def printable(text: str) -> str:
    """The text without control characters, with which a user's data could steer the terminal."""
    return re.sub(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]", "?", text)


def print_warning(text: object) -> None:
    progress.write(printable(f"warning: {text}"))


@contextmanager
def plain_warnings() -> Iterator[None]:
    """Show each `GraphPoisonWarning` as the command does: on one line, without a place in the source."""
    with warnings.catch_warnings(action="always", category=GraphPoisonWarning):
        show_as_usual = warnings.showwarning

        def show(message: Any, category: type[Warning], *place: Any, **more: Any) -> None:
            if issubclass(category, GraphPoisonWarning):
                print_warning(message)
            else:
                show_as_usual(message, category, *place, **more)

        warnings.showwarning = show
        yield
