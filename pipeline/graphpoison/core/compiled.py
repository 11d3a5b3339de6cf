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
from collections.abc import Callable, Iterator
from contextlib import suppress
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
_loading = threading.Lock()
# An absent file or a full disk, or a numba whose private names have changed. The code is then just compiled.
_NOT_STORED = (OSError, AttributeError, TypeError)


@cache
def _folder() -> Path | None:
    """Where compiled code is kept: beside the bytecode, or else in the first folder that can be written."""
    chosen = [Path(name) for name in [os.environ.get("NUMBA_CACHE_DIR")] if name]
    for parent in (*chosen, Path(__file__).parents[1] / "__pycache__", cache_folder()):
        try:
            (parent / "compiled").mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=parent / "compiled").close()
        except OSError:
            continue
        return parent / "compiled"
    return None


@cache
def _explain_wait() -> None:
    again = (
        "Later runs skip this."
        if _folder()
        else "To keep them, point GRAPHPOISON_CACHE at a writable folder."
    )
    progress.say(f"Compiling the inner loops for this machine, which takes some seconds. {again}")


def _nested(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _nested(constant)


def _globals(function: Any) -> dict[str, Any]:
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
            yield from _ingredients(inner) if isinstance(inner, FunctionType) else [inner.__name__]
        else:
            yield getattr(value, "__name__", value)


def _spelled(kind: Any) -> str:
    """A type of numba's in full. Its own text lacks a named tuple's module and the order of its fields."""
    members = [_spelled(member) for member in getattr(kind, "types", ())]
    return repr((str(kind), getattr(kind, "instance_class", None), getattr(kind, "fields", None), members))


class _Store:
    """Takes the place of a numba function's cache. A file is a checksum, and then what numba would store."""

    def __init__(self, name: str, digest: str) -> None:
        self.name, self.digest, self.cache_path = name, digest, _folder()

    def _file(self, types: Any, codegen: Any) -> Path:
        key = repr((self.digest, [_spelled(kind) for kind in types], codegen.magic_tuple()))  # the processor
        return Path(self.cache_path or "", f"{self.name}-{hashlib.sha256(key.encode()).hexdigest()[:24]}.bin")

    @staticmethod
    def _checksum(file: Path, content: bytes) -> bytes:
        return hashlib.sha256(file.name.encode() + content).hexdigest().encode()

    def load_overload(self, types: Any, context: Any) -> Any:
        """numba would set up its whole compiler first, which triples the wait. Stored code needs none of that."""
        from numba.core.compiler import CompileResult

        with suppress(*_NOT_STORED):
            file = self._file(types, context.codegen())
            checksum, _, content = (file.read_bytes() if self.cache_path else b"").partition(b"\n")
            if checksum == self._checksum(file, content):
                return CompileResult._rebuild(context, *pickle.loads(content))
        _explain_wait()
        return None

    def save_overload(self, types: Any, result: Any) -> None:
        from numba.core.serialize import dumps

        with suppress(*_NOT_STORED):
            if self.cache_path and not result.library.has_dynamic_globals:  # addresses of this process
                file, content = self._file(types, result.codegen), dumps(result._reduce())
                with atomic(file) as scratch:
                    scratch.write_bytes(self._checksum(file, content) + b"\n" + content)


class _Compiled:
    def __init__(self, function: Any, is_inlined: bool) -> None:
        update_wrapper(self, function)
        self.function, self.is_inlined = function, is_inlined
        self.loaded: Any = None

    def __call__(self, *arguments: Any) -> Any:
        if self.loaded is None:
            with _loading:
                self.loaded = self.loaded or self._load()
        return self.loaded(*arguments)

    @cached_property
    def digest(self) -> str:
        """Of the code with all that it uses, and of the compiler and its settings."""
        import llvmlite
        import numba

        compiler = sys.implementation.cache_tag, numba.__version__, llvmlite.__version__
        settings = _OPTIONS, self.is_inlined, numba.config.BOUNDSCHECK
        module = self.function.__module__  # loading imports it, so a function that has moved is another
        parts = compiler, settings, module, *_ingredients(self.function)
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

        if numba.config.DISABLE_JIT:  # for a debugger. Compiled code is silent about infinities too.
            return np.errstate(all="ignore")(self.function)
        dispatcher = self._dispatcher()
        dispatcher._cache = _Store(self.function.__name__, self.digest)
        return dispatcher


def compiled(function: Function) -> Function:
    """Compile `function` when it is first called. Arguments go by position."""
    return cast(Function, _Compiled(function, False))


def inlined(function: Function) -> Function:
    """As `compiled`, for one that an inner loop calls: passing it arrays would cost more than its work."""
    return cast(Function, _Compiled(function, True))
