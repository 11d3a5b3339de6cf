"""Kernels are stored, are never stale, and run where nothing can be stored."""

import errno
import sys
import time
from collections import namedtuple
from pathlib import Path

import numba
import numpy as np
import pytest
from scipy import sparse

from graphpoison.core import compiled, progress
from graphpoison.graph.iterative import products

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
    """Define the functions anew, as another process would. Gives `twice_scaled(x)` and whether it said to wait."""
    monkeypatch.setattr(progress, "_enabled", True)
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))

    def run(factor=2, operation="+", name="some_loops", x=1):
        compiled._folder.cache_clear()
        compiled._explain_wait.cache_clear()
        module = type(sys)(name)
        monkeypatch.setitem(sys.modules, module.__name__, module)
        exec(compile(SOURCE.format(factor=factor, operation=operation), __file__, "exec"), vars(module))
        return module.twice_scaled(x), "Compiling" in capsys.readouterr().err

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


def test_a_damaged_file_is_never_run_and_is_replaced(fresh_run, tmp_path):
    fresh_run()
    (stored,) = tmp_path.glob("compiled/*")
    whole = stored.read_bytes()
    code = whole.index(b"\x7fELF") + 64 if b"\x7fELF" in whole else len(whole) // 2
    flipped = whole[:code] + bytes([whole[code] ^ 1]) + whole[code + 1 :]
    for damaged in (flipped, whole[:code] + bytes(512) + whole[code + 512 :], whole[:100], b""):
        stored.write_bytes(damaged)
        assert [fresh_run(), fresh_run()] == [(7, True), (7, False)]


def test_code_for_one_type_never_serves_another(fresh_run, tmp_path):
    assert [fresh_run(), fresh_run(x=0.5), fresh_run(x=0.5)] == [(7, True), (5, True), (5, False)]
    one, other = tmp_path.glob("compiled/*")  # no index, which racing runs could cross
    one.rename(tmp_path / "spare")
    other.rename(one)
    (tmp_path / "spare").rename(other)
    assert [fresh_run(), fresh_run(x=0.5)] == [(7, True), (5, True)]


def test_the_order_of_a_named_tuple_s_fields_is_part_of_its_type():
    kinds = [numba.typeof(namedtuple("Range", fields)(0, 1)) for fields in ("low high", "high low")]
    assert compiled._spelled(kinds[0]) != compiled._spelled(kinds[1])


def test_an_edit_to_an_intrinsic_or_its_constant_is_seen():
    source = Path(products.__file__).read_text()

    def digest(old="", new=""):
        assert old in source
        names = {"__name__": products.__name__}
        exec(source.replace(old, new), names)
        return names["_sum_rows"].digest

    assert digest() == products._sum_rows.digest
    assert digest() not in (digest("BLOCK = 16", "BLOCK = 8"), digest("builder.fadd", "builder.fsub"))


def test_with_numba_switched_off_the_loops_run_as_python(fresh_run, tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "DISABLE_JIT", 1)
    assert fresh_run() == (7, False)
    monkeypatch.setattr(products, "_sum_rows", compiled.compiled(products._sum_rows.function))
    values = np.arange(3.0 * products.BLOCK).reshape(3, -1)
    assert (products.multiply(sparse.csr_array(2 * np.eye(3)), values) == 2 * values).all()


def test_a_full_disk_costs_only_the_storing(fresh_run, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(Path, "write_bytes", full)
    assert [fresh_run(), fresh_run()] == [(7, True), (7, True)]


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


def test_the_stages_clock_leaves_out_compiling(fresh_run):
    wall, working = time.perf_counter(), compiled.working_seconds()
    assert fresh_run()[1]
    assert 0 < compiled.working_seconds() - working < (time.perf_counter() - wall) / 2
