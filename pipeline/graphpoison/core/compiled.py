"""Small loops, compiled by numba on first use and kept on disk.

A `@compiled` function writes into arrays that its caller allocates, and returns a number or nothing. It runs
without the GIL, so `resources.in_threads` can spread blocks of work over the cores, and without fast-math, so it
rounds as written. It may read numeric constants and call other compiled functions by their bare names. Always pass
it the same types, down to the layout of each array: every other combination is compiled anew. Indices are not checked.

numba's own cache goes by the date of the function's file, and so misses an edit to a callee or a constant in
another file. It also runs a damaged file. Here each signature has one file, named by a digest of all that went into
it, and checked before it is loaded.
"""

import hashlib
import os
import pickle
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache, cached_property, update_wrapper
from inspect import unwrap
from pathlib import Path
from types import CodeType, FunctionType
from typing import Any, TypeVar, cast

import numpy as np

from graphpoison.core import progress
from graphpoison.core.files import atomic, cache_folder

Function = TypeVar("Function", bound=Callable[..., Any])

# With NumPy's error model a division by zero gives an infinity, so loops hold no check and can be vectorised.
# The functions allocate nothing, so they need no runtime, whose reference counts would slow every view of a row.
_OPTIONS = {"nogil": True, "fastmath": False, "error_model": "numpy", "no_cfunc_wrapper": True, "_nrt": False}
# Raised for an absent file or a full disk, or by a numba whose private names have changed. None of these matters,
# as the function is then compiled anew.
_STORAGE_ERRORS = (OSError, AttributeError, TypeError)

_loading = threading.RLock()
_seconds_loading = 0.0  # that this process has spent on importing numba, and on compiling or loading code


def working_seconds() -> float:
    """A clock that stands still while code is compiled or loaded, so that the first job is timed like the rest."""
    return time.perf_counter() - _seconds_loading


@contextmanager
def _off_the_clock() -> Iterator[None]:
    """One thread at a time, so that no second is counted twice."""
    global _seconds_loading
    with _loading:
        start = time.perf_counter()
        try:
            yield
        finally:
            _seconds_loading += time.perf_counter() - start


@cache
def _folder() -> Path | None:
    """Where compiled code is kept: the first of these places that can be written."""
    places = [Path(__file__).parents[1] / "__pycache__", cache_folder()]
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        places.insert(0, Path(chosen))
    for parent in places:
        try:
            (parent / "compiled").mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=parent / "compiled").close()
        except OSError:
            continue
        return parent / "compiled"
    return None


@cache
def _explain_wait() -> None:
    advice = "Later runs skip this."
    if _folder() is None:
        advice = "To keep them, point GRAPHPOISON_CACHE at a writable folder."
    progress.explain_wait(f"Compiling the inner loops for this machine, which takes some seconds. {advice}")


def _nested(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _nested(constant)


def _globals(function: Any) -> dict[str, Any]:
    """The names of its module that the function uses, with their values."""
    known = function.__globals__
    names = (name for code in _nested(function.__code__) for name in code.co_names)
    return {name: known[name] for name in names if name in known}


def _ingredients(function: Any) -> Iterator[object]:
    """The function's code, and the constants, compiled functions and intrinsics that it names."""
    for code in _nested(function.__code__):
        constants = [value for value in code.co_consts if not isinstance(value, CodeType)]
        yield code.co_code, code.co_names, constants
    for value in _globals(function).values():
        if isinstance(value, _Compiled):
            yield value.digest
        elif isinstance(value, np.ndarray):  # its text would leave out entries and digits
            yield value.dtype, value.shape, value.tobytes()
        elif getattr(value, "__module__", "").startswith("graphpoison.") and callable(value):
            inner = unwrap(value)  # an intrinsic or its helper, or else a class
            if isinstance(inner, FunctionType):
                yield from _ingredients(inner)
            else:
                yield inner.__name__
        else:
            yield getattr(value, "__name__", value)


def _spelled(kind: Any) -> str:
    """A type of numba's in full. Its own text lacks a named tuple's module and the order of its fields."""
    members = [_spelled(member) for member in getattr(kind, "types", ())]
    return repr((str(kind), getattr(kind, "instance_class", None), getattr(kind, "fields", None), members))


class _Store:
    """Takes the place of a numba function's cache. A file is a checksum, and then what numba would store."""

    def __init__(self, name: str, digest: str) -> None:
        self.name = name
        self.digest = digest
        self.cache_path = _folder()  # numba reads this attribute

    def _file(self, types: Any, codegen: Any) -> Path:
        processor = codegen.magic_tuple()
        key = repr((self.digest, [_spelled(kind) for kind in types], processor))
        key_hash = hashlib.sha256(key.encode()).hexdigest()[:24]
        return Path(self.cache_path or "", f"{self.name}-{key_hash}.bin")

    @staticmethod
    def _checksum(file: Path, content: bytes) -> bytes:
        return hashlib.sha256(file.name.encode() + content).hexdigest().encode()

    def load_overload(self, types: Any, context: Any) -> Any:
        """The stored code, or None. Unlike numba's own cache, this does not set up the compiler, which is slow."""
        from numba.core.compiler import CompileResult

        with suppress(*_STORAGE_ERRORS):
            if self.cache_path:
                file = self._file(types, context.codegen())
                checksum, _, content = file.read_bytes().partition(b"\n")
                if checksum == self._checksum(file, content):
                    return CompileResult._rebuild(context, *pickle.loads(content))
        _explain_wait()
        return None

    def save_overload(self, types: Any, result: Any) -> None:
        from numba.core.serialize import dumps

        with suppress(*_STORAGE_ERRORS):
            # Dynamic globals are addresses, which hold only in this process.
            if self.cache_path and not result.library.has_dynamic_globals:
                file = self._file(types, result.codegen)
                content = dumps(result._reduce())
                with atomic(file) as scratch:
                    scratch.write_bytes(self._checksum(file, content) + b"\n" + content)


class _Compiled:
    """Stands for a function until its first call, so that importing it does not import numba."""

    def __init__(self, function: Any, is_inlined: bool) -> None:
        update_wrapper(self, function)
        self.function = function
        self.is_inlined = is_inlined
        self.loaded: Any = None

    def __call__(self, *arguments: Any) -> Any:
        if self.loaded is None:
            with _off_the_clock():
                if self.loaded is None:  # another thread may have been quicker
                    self.loaded = self._load()
        return self.loaded(*arguments)

    @cached_property
    def digest(self) -> str:
        """A hash of the code with all that it uses, and of the compiler and its settings."""
        import llvmlite
        import numba

        compiler = (sys.implementation.cache_tag, numba.__version__, llvmlite.__version__)
        settings = (_OPTIONS, self.is_inlined, numba.config.BOUNDSCHECK)
        module = self.function.__module__  # stored code imports it, so a moved function is compiled anew
        parts = (compiler, settings, module, *_ingredients(self.function))
        return hashlib.sha256(repr(parts).encode()).hexdigest()

    def _dispatcher(self, **options: bool) -> Any:
        import numba

        used = _globals(self.function)
        callees = {name: value._callee for name, value in used.items() if isinstance(value, _Compiled)}
        function = FunctionType(self.function.__code__, self.function.__globals__ | callees)
        return numba.njit(**_OPTIONS, **options)(function)

    @cached_property
    def _callee(self) -> Any:
        """The function as other compiled functions call it. It is stored as a part of them."""
        return self._dispatcher(no_cpython_wrapper=True, forceinline=self.is_inlined)

    def _load(self) -> Any:
        import numba

        if numba.config.DISABLE_JIT:  # for a debugger; like compiled code, it does not warn of infinities
            return np.errstate(all="ignore")(self.function)
        dispatcher = self._dispatcher()
        dispatcher._cache = _Store(self.function.__name__, self.digest)
        dispatcher.compile = _off_the_clock()(dispatcher.compile)  # numba calls it for each new signature
        return dispatcher


def compiled(function: Function) -> Function:
    """Compile `function` when it is first called. Arguments go by position."""
    return cast(Function, _Compiled(function, is_inlined=False))


def inlined(function: Function) -> Function:
    """As `compiled`, for one that an inner loop calls: passing it arrays would cost more than its work."""
    return cast(Function, _Compiled(function, is_inlined=True))
