"""Every example in a docstring of the package gives what it shows."""

import doctest
from importlib import import_module
from pathlib import Path

import pytest

import graphpoison

PACKAGE = Path(graphpoison.__file__).parent
PROMPT = ">>> "
FILES = sorted(path for path in PACKAGE.rglob("*.py") if PROMPT in path.read_text(encoding="utf-8"))


@pytest.mark.parametrize("path", FILES, ids=lambda path: path.relative_to(PACKAGE).as_posix())
def test_docstring_examples(path):
    name = ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts).removesuffix(".__init__")
    outcome = doctest.testmod(import_module(name))
    assert outcome.failed == 0
    # doctest passes over a docstring that it cannot trace to the module, as a decorator can cause.
    assert outcome.attempted == path.read_text(encoding="utf-8").count(PROMPT)
