"""Kernels are stored, are never stale, and run where nothing can be stored."""

import sys
from pathlib import Path

import pytest

from graphpoison.core import compiled, progress

SOURCE = """
from graphpoison.core.compiled import compiled

FACTOR = {factor}

@compiled
def scaled(x):
    return x * FACTOR {operation} 1

@compiled
def twice_scaled(x):
    return scaled(scaled(x))
"""


@pytest.fixture
def fresh_run(tmp_path, monkeypatch, capsys):
    """Define the functions anew, as another process would. Gives `twice_scaled(1)` and whether it said to wait."""
    monkeypatch.setattr(progress, "_enabled", True)
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))

    def run(factor=2, operation="+", name="some_loops"):
        compiled._folder.cache_clear()
        compiled._explain_wait.cache_clear()
        module = type(sys)(name)
        monkeypatch.setitem(sys.modules, module.__name__, module)
        exec(compile(SOURCE.format(factor=factor, operation=operation), __file__, "exec"), vars(module))
        return module.twice_scaled(1), "Compiling" in capsys.readouterr().err

    yield run
    compiled._folder.cache_clear()


def test_stored_code_is_used_until_a_callee_or_its_constant_changes(fresh_run):
    assert fresh_run() == (7, True)
    assert fresh_run() == (7, False)
    assert fresh_run(factor=3) == (13, True)
    assert fresh_run(operation="-") == (1, True)


def test_a_function_that_has_moved_does_not_load_code_that_imports_its_old_module(fresh_run):
    fresh_run()
    del sys.modules["some_loops"]
    assert fresh_run(name="moved_loops") == (7, True)


def test_a_file_cut_short_is_compiled_again(fresh_run, tmp_path):
    fresh_run()
    (stored,) = tmp_path.glob("compiled/*.nbc")
    stored.write_bytes(stored.read_bytes()[:100])
    assert fresh_run()[0] == 7
    assert [fresh_run(), fresh_run()] == [(7, True), (7, False)]


def test_a_read_only_install_uses_the_cache_folder_or_else_none(fresh_run, tmp_path, monkeypatch):
    # No folder can be made below a file, even by root.
    (blocked := tmp_path / "file").touch()
    monkeypatch.delenv("NUMBA_CACHE_DIR")
    monkeypatch.setattr(compiled, "__file__", str(blocked / "core" / "compiled.py"))
    monkeypatch.setenv("GRAPHPOISON_CACHE", str(tmp_path / "cache"))
    assert [fresh_run(), fresh_run()] == [(7, True), (7, False)]
    assert list(Path(tmp_path / "cache" / "compiled").iterdir())
    monkeypatch.setenv("GRAPHPOISON_CACHE", str(blocked))
    assert [fresh_run(), fresh_run()] == [(7, True), (7, True)]
